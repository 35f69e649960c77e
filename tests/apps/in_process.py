"""`dtn` inside the test's own process, which saves starting Python and importing an app for each command."""

import io
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from cli import context
from cli.dtn import dtn as command
from tests import support


def dtn(*arguments, stdin=b""):
    """As `tests.support.dtn`. A command that needs a real pipe, or takes over signals, still gets a process."""
    if stdin or {"-", "console", "uplink"} & set(arguments):
        return support.dtn(*arguments, stdin=stdin)
    words = ["dtn", *map(str, arguments)]
    output, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch.multiple("sys", argv=words, stdin=io.TextIOWrapper(io.BytesIO())),
        redirect_stdout(output),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        context.run(command)
    return subprocess.CompletedProcess(words, ended.value.code, output.buffer.getvalue(), errors.buffer.getvalue())


def run(daemon, *arguments):
    """The rows of a command that must succeed."""
    return support.rows(dtn("--home", daemon.home, "--json", *arguments))
