"""A real `dtn console` process, and Chromium to look at it."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import httpx

MARKUP = "<img src=x onerror=\"document.title='pwned'\"><b>'&amp;{{7*7}}"
PHONE, DESK = {"width": 390, "height": 780}, {"width": 1400, "height": 820}
_OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
]


@contextmanager
def chromium(path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_OFFLINE) as browser:
        yield browser


class RunningConsole:
    def __init__(self, daemon, *flags, prefix=()):
        command = [sys.executable, "-P", "-m", "cli.dtn", "--home", daemon.home, "--json", "console", "--port", "0"]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        environment = {name: value for name, value in os.environ.items() if name != "DTN_GPS"}
        command = [*prefix, *command, *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=self._log, env=environment)
        line = self.process.stdout.readline()
        assert line, self.log
        started = json.loads(line)
        self.url, self.address, self.password = started["url"], started["address"], started["password"]
        self.faults = []
        self._contexts, self._http = [], None

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read().decode()

    def open(self, browser, path=None, size=DESK):
        """A page that is logged in. Script errors, and anything that the page's policy blocks, go in `faults`."""
        self._contexts.append(browser.new_context(viewport=size, base_url=self.address))
        page = self._contexts[-1].new_page()
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", lambda said: "Content Security Policy" in said.text and self.faults.append(said.text))
        page.goto(self.url)
        if path:
            page.goto(path)
        return page

    @property
    def http(self):
        """Logged in with no browser, which is far cheaper."""
        if self._http is None:
            self._http = httpx.Client(base_url=self.address, follow_redirects=True, trust_env=False, timeout=30)
            self.csrf = re.search(r'name="csrf" value="(.*?)"', self._http.get(self.url).text)[1]
        return self._http

    def post(self, path, files=None, **fields):
        return self.http.post(path, data={"csrf": self.csrf} | fields, files=files)

    def stop(self):
        for each in [*self._contexts, *filter(None, [self._http])]:
            each.close()
        self._contexts, self._http = [], None
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()
