"""Bluetooth through the real kernel stack and bluetoothd, in an emulated machine that borrows this one's files."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, program

FIRST_STAGE = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module; done
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,cache=loose,msize=512000,ro host /host
for folder in tmp run var/lib/bluetooth; do /busybox mount -t tmpfs none /host/$folder; done
/busybox mount -t proc none /host/proc; /busybox mount -t sysfs none /host/sys
/busybox mount -t devtmpfs none /host/dev
/busybox ip link set lo up
exec /busybox switch_root /host /bin/sh -c 'export PATH=/usr/sbin:/usr/bin PYTHONPATH={root}; cd {root}
modprobe hci_vhci; {python} -m tests.links.qemu_guest; echo o > /proc/sysrq-trigger; read never'
"""


def make_initramfs(folder, release):
    depends = [
        program("modprobe", False),
        "--set-version",
        release,
        "--show-depends",
        "--all",
        "virtio_pci",
        "9pnet_virtio",
        "9p",
    ]
    lines = subprocess.run(depends, capture_output=True, text=True, check=True).stdout.splitlines()
    modules = list(dict.fromkeys(Path(line.split()[1]) for line in lines if line.startswith("insmod")))
    (folder / "host").mkdir(parents=True)
    for file in (*modules, program("busybox", False)):
        shutil.copy(file, folder)
    (folder / "init").write_text(
        FIRST_STAGE.format(modules=" ".join(each.name for each in modules), root=ROOT, python=sys.executable)
    )
    (folder / "init").chmod(0o755)
    names = "\n".join(path.name for path in folder.iterdir()).encode()
    return subprocess.run(
        [program("cpio", False), "-o", "-H", "newc"], input=names, cwd=folder, capture_output=True, check=True
    ).stdout


@pytest.mark.slow
@pytest.mark.timeout(1000)
def test_a_record_crosses_the_real_bluetooth_stack(tmp_path):
    qemu, _ = program("qemu-system-x86_64", False), program("btvirt", False)
    kernel = max(Path("/boot").glob("vmlinuz-*"), default=None) or pytest.skip("needs a Debian kernel in /boot")
    (tmp_path / "initramfs").write_bytes(make_initramfs(tmp_path / "files", kernel.name.removeprefix("vmlinuz-")))
    share = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
    machine = [
        "-accel",
        "tcg",
        "-cpu",
        "max",
        "-m",
        "1024",
        "-nic",
        "none",
        "-nographic",
        "-no-reboot",
        "-virtfs",
        share,
    ]
    boot = ["-kernel", kernel, "-initrd", tmp_path / "initramfs", "-append", "console=ttyS0 quiet panic=-1"]
    with open(tmp_path / "console", "wb") as file:
        subprocess.run([qemu, *machine, *boot], stdin=subprocess.DEVNULL, stdout=file, timeout=900, check=True)
    print(console := (tmp_path / "console").read_text(errors="replace"))
    assert "DELIVERED over ble" in console
