"""Runs inside the emulated machine: two virtual controllers, the real bluetoothd, and two daemons."""

import os
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from dtnd.testing import Fleet, enrol, wait_for

AIR = Path("/tmp/bt-server-le")
EVENT, VENDOR = 0x04, 0xFF
LE_META, REMOTE_FEATURES = 0x3E, 0x04
RESET = bytes([0x01, 0x03, 0x0C, 0x00])
SLOW = 120


def plug_controller():
    """Join a new virtual adapter in the kernel to a controller in btvirt."""
    air = socket.socket(socket.AF_UNIX)
    air.connect(str(AIR))
    # btvirt is slow to make a controller, and the kernel waits only 2 s for its first answer.
    air.sendall(RESET)
    air.recv(99)
    device = os.open("/dev/vhci", os.O_RDWR)
    os.write(device, bytes([VENDOR, 0]))

    def outward():
        while packet := os.read(device, 4096):
            if packet[0] != VENDOR:
                air.sendall(packet)

    def inward():
        stream = air.makefile("rb")
        while kind := stream.read(1):
            header = stream.read(2 if kind[0] == EVENT else 4)
            body = stream.read(header[1] if kind[0] == EVENT else int.from_bytes(header[2:], "little"))
            if (kind[0], header[0], body[:1]) == (EVENT, LE_META, bytes([REMOTE_FEATURES])):
                # btvirt answers before the kernel is ready for it, as no radio could.
                time.sleep(0.3)
            with suppress(OSError):
                os.write(device, kind + header + body)

    for direction in (outward, inward):
        threading.Thread(target=direction, daemon=True).start()


def main():
    Path("/run/dbus").mkdir()
    subprocess.run(["dbus-daemon", "--system"], check=True)
    subprocess.Popen(["btvirt", "-s"], stdout=subprocess.DEVNULL)
    wait_for(AIR.exists)
    plug_controller(), plug_controller()
    Path("/tmp/main.conf").write_text("[Policy]\nAutoEnable=true\n")
    subprocess.Popen(["/usr/libexec/bluetooth/bluetoothd", "--nodetach", "--configfile", "/tmp/main.conf"])
    with Fleet(Path("/tmp/homes")) as fleet:
        try:
            daemons = [
                fleet.add("hq", "--base", "--discovery", "ble").launch(),
                fleet.add("medic", "--discovery", "ble").launch(),
            ]
            wait_for(lambda: all((each.home / "dtnd.sock").exists() for each in daemons), "the daemons", SLOW)
            base, medic = enrol([each.start() for each in daemons])
            photo = os.urandom(20_000)
            sent = [medic.client.publish({"tag": "T1"}, data, to="base", seal=True) for data in (b"red", photo)]
            wait_for(
                lambda: all(medic.client.show(each.id).state == "delivered" for each in sent), "the receipts", SLOW
            )
            assert base.client.read(sent[1].id) == photo
            # Roles are a matter of chance, so only a photo each way tries both writes and notifications.
            back = base.client.publish({}, photo, to="medic")
            wait_for(lambda: base.client.show(back.id).state == "delivered", "the photo back", SLOW)
            assert "frame" not in base.log + medic.log
            medic.client.call("team_join", invite=base.client.call("team_invite")["invite"], replace=True)
            again = medic.client.publish({"tag": "T2"}, to="base")
            wait_for(lambda: medic.client.show(again.id).state == "delivered", "a second connection", SLOW)
            print("DELIVERED over", base.client.call("neighbors")["neighbors"][0]["link"])
        finally:
            for daemon in fleet.daemons:
                print(daemon.log)


if __name__ == "__main__":
    main()
