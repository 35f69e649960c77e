from pathlib import Path

import pytest

from tests.fuzz import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_no_seed_or_past_finding_raises_an_unexpected_error(name):
    target, seeds = TARGETS[name]
    findings = [path.read_bytes() for path in Path(__file__).with_name("fuzz_findings").glob(f"{name}-*")]
    for data in (*seeds(), *findings):
        target(data)
