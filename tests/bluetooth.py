"""A stand-in for BlueZ on a private bus, which the real bleak and our real peripheral talk to."""

import os
import subprocess

from dtnd.testing import wait_for
from tests.support import program

BUS = """<busconfig><listen>unix:path={socket}</listen><policy context="default"><allow own="*"/><allow user="*"/>
<allow send_destination="*"/><allow receive_sender="*"/>{rule}</policy></busconfig>"""


class Bluetooth:
    def __init__(self, folder, rule=""):
        self._folder, self._rule, self._bluez = folder, rule, None
        self.log = folder / "bluezoo.log"
        self.env = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder / 'bus'}"}

    def __enter__(self):
        program("bluezoo")
        (self._folder / "bus.conf").write_text(BUS.format(socket=self._folder / "bus", rule=self._rule))
        command = [program("dbus-daemon"), "--nofork", f"--config-file={self._folder / 'bus.conf'}"]
        self._bus = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for((self._folder / "bus").exists)
        return self

    def plug(self, count):
        adapters = [f"--adapter=00:00:00:00:00:{number + 1:02X}" for number in range(count)]
        command = [program("bluezoo"), "--auto-enable", "--scan-interval", "1", *adapters]
        with open(self.log, "ab") as log:
            self._bluez = subprocess.Popen(command, env=os.environ | self.env, stderr=log)

    def unplug(self):
        if self._bluez:
            self._bluez.kill()
            self._bluez.wait()

    def __exit__(self, *_):
        self.unplug()
        self._bus.kill()
        self._bus.wait()
