import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from dtnd.testing import Fleet
from tests.bluetooth import Bluetooth
from tests.namespaces import Network, need_namespaces

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Under nohup every process that a test starts would ignore SIGHUP too. A handler, unlike that, is not inherited.
if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture
def fleet(tmp_path):
    """Real daemons. Whatever a test does to them, none may log a traceback."""
    with Fleet(tmp_path / "homes") as daemons:
        yield daemons
    for daemon in daemons.daemons:
        print(f"--- {daemon.name}\n{daemon.log[-4000:]}")
    assert not [daemon.name for daemon in daemons.daemons if "Traceback" in daemon.log]


@pytest.fixture
def network():
    need_namespaces()
    with Network() as made:
        yield made


@pytest.fixture
def bluetooth(tmp_path):
    with Bluetooth(tmp_path) as made:
        yield made


@pytest.fixture
def small_disk(tmp_path):
    need_namespaces()
    (folder := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "none", folder], check=True)
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
