import pytest

from dtnd.testing import Daemon
from tests.apps import in_process
from tests.apps.browsing import RunningConsole, chromium
from tests.support import program


@pytest.fixture(autouse=True)
def commands_in_process(monkeypatch):
    """`daemon.dtn(...)` runs in this process. A test that needs a process of its own calls `tests.support.dtn`."""

    def dtn(daemon, *arguments, stdin=b""):
        return in_process.dtn("--home", daemon.home, *arguments, stdin=stdin)

    monkeypatch.setattr(Daemon, "dtn", dtn)


@pytest.fixture(scope="module")
def browser():
    """For a module only: Playwright leaves an event loop running, which would disturb others' trio tests."""
    with chromium(program("chromium")) as launched:
        yield launched


@pytest.fixture
def console(fleet):
    """`console(daemon, *flags)` starts one. None may log a traceback, and no page may have a script error."""
    started = []

    def start(daemon, *flags, prefix=()):
        started.append(RunningConsole(daemon, *flags, prefix=prefix))
        return started[-1]

    yield start
    assert [each.stop() for each in started] == [0] * len(started)
    for each in started:
        assert "Traceback" not in each.log, each.log
        assert not each.faults
