import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import atheris

from tests.fuzz import FINDINGS, targets

SLOWEST_INPUT = 10


def too_slow(*_):
    # Not an Exception, so that no parser takes it for bad input.
    raise SystemExit(f"one input took {SLOWEST_INPUT} s")


def fuzz(name, seconds):
    """Time is counted on the CPU, so that a busy machine neither cuts a run short nor makes an input look slow."""
    with atheris.instrument_imports(include=["bundle", "cli", "convergence", "dtnd", "routing"]):
        target, seeds = targets()[name]
    corpus = tempfile.TemporaryDirectory()
    starts = list(seeds())
    for number, seed in enumerate(starts):
        Path(corpus.name, str(number)).write_bytes(seed)
    end, runs = time.process_time() + seconds, 0

    def run(data):
        nonlocal runs
        if time.process_time() > end:
            print(
                f"{name}: {runs} inputs in {seconds:g} s, {len(os.listdir(corpus.name))} kept, no finding", flush=True
            )
            corpus.cleanup()
            os._exit(0)
        runs += 1
        signal.setitimer(signal.ITIMER_PROF, SLOWEST_INPUT)
        target(data)

    signal.signal(signal.SIGPROF, too_slow)
    FINDINGS.mkdir(exist_ok=True)
    options = [f"-max_len={2000 + max(map(len, starts))}", "-verbosity=0", "-report_slow_units=1200"]
    atheris.Setup([name, corpus.name, *options, f"-artifact_prefix={FINDINGS}/{name}-"], run)
    atheris.Fuzz()


duration, *chosen = sys.argv[1:]
if len(chosen) == 1:
    fuzz(chosen[0], float(duration))
sys.exit(max(subprocess.call([sys.executable, "-m", "tests.fuzz", duration, name]) for name in chosen or targets()))
