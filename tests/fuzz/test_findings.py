import pytest

from tests.fuzz import FINDINGS, targets


@pytest.mark.parametrize("name", targets())
def test_no_seed_or_past_finding_raises_an_unexpected_error(name):
    target, seeds = targets()[name]
    for data in (*seeds(), *(path.read_bytes() for path in FINDINGS.glob(f"{name}-*"))):
        target(data)
