"""Helpers that many tests share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dtnd.client import NotFoundError
from dtnd.testing import wait_for

ROOT = Path(__file__).resolve().parent.parent


def shared(relative):
    """A path in the folder of public test data beside the checkout. Skips the test where it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}")
    return path


def program(name, installed_by_ci=True):
    """The path of an outside program. Its absence skips the test, except where CI should have installed it."""
    found = shutil.which(
        name, path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    )
    if not found and installed_by_ci and os.environ.get("CI"):
        pytest.fail(f"CI must install {name}")
    return found or pytest.skip(f"needs {name} on the PATH")


def dtn(*arguments, stdin=b"", **options):
    """Run `dtn` with no daemon of its own."""
    command = [sys.executable, "-P", "-m", "cli.dtn", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=100, **options)


def rows(finished):
    """The JSON Lines of a command that must have succeeded."""
    assert finished.returncode == 0, finished.stderr.decode()
    return [json.loads(line) for line in finished.stdout.splitlines()]


def failure(finished, status=1):
    """The one line of a command that must have failed."""
    text = finished.stderr.decode()
    assert finished.returncode == status, text
    assert len(text.splitlines()) == 1, text
    return text


def state(daemon, object_id):
    try:
        return daemon.client.show(object_id).state
    except NotFoundError:
        return None


def reaches(daemon, object_id, expected):
    wait_for(lambda: state(daemon, object_id) == expected, f"{object_id[:8]} to be {expected} at {daemon.name}")


def logs(daemon, text):
    wait_for(lambda: text in daemon.log, f"{daemon.name} to log {text!r}")
