"""The reference traces, and The ONE's results on them."""

import csv
import sys
import time
from functools import cache

from routing.sim import study, trace
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "data" / "traces"
ROUTERS = {
    "DirectDelivery": "direct",
    "Epidemic": "epidemic",
    "FirstContact": "first-contact",
    "MaxProp": "maxprop",
    "MaxProp-cached": "maxprop",
    "Prophet": "prophet",
    "SprayAndWait": "spray-and-wait",
}
DURATION = 6000


def need_traces():
    if not FOLDER.exists():
        sys.exit("this needs the reference traces in ../shared/data/traces")


@cache
def load(name, load="thesis"):
    messages = "messages.txt.gz" if load == "thesis" else "messages-light.txt.gz"
    return trace.read(FOLDER / name / "contacts.txt.gz", FOLDER / name / messages)


def the_ones_results():
    """By trace, load and router. Where the stock MaxProp has no result, the one with cached costs stands in."""
    results = {}
    for file in ("results-maxprop-cached.tsv", "results.tsv"):
        for row in csv.DictReader((FOLDER / file).read_text().splitlines(), delimiter="\t"):
            if row["created"] != "timeout":
                results[row["trace"], row["load"], ROUTERS[row["router"]]] = row
    return results


def timed(run):
    began = time.process_time()
    return study.simulate(run), time.process_time() - began


def verdict(met):
    return "met" if met else "MISSED"
