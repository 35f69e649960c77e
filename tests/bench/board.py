"""How soon a new red shows on a board of 5,000 casualties. Run: python -m tests.bench.board"""

import os
import random
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.triage import Colour, entry_draft
from dtnd.testing import Fleet, wait_for
from tests.apps.browsing import RunningConsole, chromium

CASUALTIES, TRIALS = 5000, 30
# In the page, so that the time that the test driver takes to look is not counted.
NOTE_WHEN_SHOWN = """() => {
    window.shownAt = {};
    new MutationObserver(() => {
        const tags = [...document.querySelectorAll("#casualties .tag")].slice(0, 10).map((each) => each.textContent);
        requestAnimationFrame(() => tags.forEach((tag) => { shownAt[tag] ??= Date.now() / 1000; }));
    }).observe(document.getElementById("casualties"), { childList: true });
}"""
dice = random.Random(1)


def place():
    return Position(47.3 + dice.random() / 10, 8.5 + dice.random() / 10)


def casualty_file():
    rows = (f"T{at},{dice.choice(list(Colour))},{place()},Casualty {at},leg: fracture" for at in range(CASUALTIES))
    return "\n".join(["tag,colour,lat,lon,name,injuries", *rows]).encode()


def timed(label, job):
    start = time.perf_counter()
    result = job()
    print(f"{label}: {time.perf_counter() - start:.2f} s")
    return result


def new_red(page, medic, tag):
    """From before the responder publishes it, which is earlier than its arrival."""
    start = time.time()
    medic.client.publish_many([entry_draft(tag, "assessment", {"name": tag}, colour=Colour.RED, fix=Fix(place()))])
    return page.wait_for_function("tag => shownAt[tag]", arg=tag, polling=20).json_value() - start


def measure(base, medic, browser):
    timed(
        f"import of {CASUALTIES}", lambda: medic.dtn("triage", "import", "-", stdin=casualty_file()).check_returncode()
    )
    medic.meet(base)
    wait_for(lambda: base.client.status()["objects"] == CASUALTIES, "the base to have them all", 300)
    assert timed("list at the base", lambda: base.dtn("--json", "triage", "list")).stdout.count(b"\n") == CASUALTIES
    site = timed("start of the console", lambda: RunningConsole(base))
    try:
        page = site.open(browser)
        page.wait_for_selector(f"#map[data-shown='{CASUALTIES}']")
        page.evaluate(NOTE_WHEN_SHOWN)
        process = psutil.Process(site.process.pid)
        before = sum(process.cpu_times()[:2])
        delays = [new_red(page, medic, f"NEW{at}") for at in range(TRIALS)]
        print(f"new red, {TRIALS} back to back: median {statistics.median(delays):.2f} s, worst {max(delays):.2f} s")
        cpu = (sum(process.cpu_times()[:2]) - before) / TRIALS
        print(f"console: {cpu * 1000:.0f} ms of CPU for each, {process.memory_info().rss / 1e6:.0f} MB")
    finally:
        site.stop()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Fleet(Path(folder)) as fleet,
        chromium(shutil.which("chromium")) as it,
    ):
        measure(*fleet.team("hq --base", "medic"), it)
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
