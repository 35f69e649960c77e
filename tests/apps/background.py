"""A `dtn` command that keeps running."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from dtnd.testing import wait_for


class Running:
    def __init__(self, daemon, *arguments):
        self._log = Path(tempfile.mkdtemp(dir=daemon.home.parent)) / "output"
        command = [sys.executable, "-P", "-m", "cli.dtn", "--home", daemon.home, "--json", *map(str, arguments)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        print(self._log.read_text())

    def rows(self, **wanted):
        assert self.process.poll() is None, self._log.read_text()
        rows = map(json.loads, self._log.read_text().split("\n")[:-1])
        return [row for row in rows if wanted.items() <= row.items()]

    def says(self, count=1, **wanted):
        return wait_for(lambda: self.rows(**wanted)[count - 1 :], f"it to print {wanted}")[0]
