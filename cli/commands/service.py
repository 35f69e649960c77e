"""`dtn service`: running under systemd."""

import os
import re
import stat
import sys
from pathlib import Path

import click
import platformdirs

from cli.context import Context, Failure, pass_context
from cli.file_io import writing
from cli.params import PATH
from dtnd.home import SYSTEM_HOME, own_home

_UNIT = """\
[Unit]
Description=Delay-tolerant networking daemon
Documentation=man:dtnd(8)
# It follows interfaces and adapters as they appear, so it waits for no network.
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
Restart=always
RestartSec=2
WatchdogSec=60
UMask=0027
NoNewPrivileges=yes
LockPersonality=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
{system_only}
[Install]
WantedBy={target}
"""
_SYSTEM_ONLY = """\
User=dtnd
Group=dtnd
StateDirectory=dtnd
StateDirectoryMode=0750
ReadWritePaths={home}
CapabilityBoundingSet=
PrivateDevices=yes
PrivateTmp=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHome=read-only
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectSystem=strict
"""
_USERS = 'u dtnd - "Delay-tolerant networking daemon" /var/lib/dtnd\nm dtnd bluetooth\n'


def _quoted(word: object) -> str:
    if not str(word).isprintable():
        raise Failure(f"{str(word)!r} cannot be written in a unit file; choose a plainer path")
    return '"' + re.sub(r'["\\]', r"\\\g<0>", str(word)).replace("%", "%%").replace("$", "$$") + '"'


def _closed_to_others() -> Path | None:
    """The first folder on the way to the program that the service's own user could not enter."""
    places = (Path(sys.executable), Path(sys.executable).resolve(), Path(__file__))
    return next(
        (it for place in places for it in reversed(place.parents) if not it.stat().st_mode & stat.S_IXOTH), None
    )


@click.group()
def service() -> None:
    """Run dtnd under systemd."""


@service.command()
@click.option("--user/--system", default=None, help="For your account, or for the machine. As root, the machine.")
@click.option(
    "--root", type=PATH, default="/", metavar="DIR", help="Write below this folder, such as a mounted SD card."
)
@pass_context
def install(context: Context, user: bool | None, root: Path) -> None:
    """Write a hardened unit. It starts nothing, and prints the commands that do.

    Settings go in dtnd.toml in the home folder.

    \b
    Examples:
      sudo dtn service install
      dtn service install --user
    """
    user = os.geteuid() != 0 if user is None else user
    home = own_home(context.home).absolute() if user or context.home else SYSTEM_HOME
    command = " ".join(map(_quoted, (sys.executable, "-P", "-m", "cli.daemon", "--home", home)))
    if user:
        unit = platformdirs.user_config_path("systemd") / "user" / "dtnd.service"
        files = {unit: _UNIT.format(command=command, system_only="", target="default.target")}
        steps = ["systemctl --user enable --now dtnd", "loginctl enable-linger"]
    else:
        unit, hardening = Path("/etc/systemd/system/dtnd.service"), _SYSTEM_ONLY.format(home=_quoted(home))
        files = {unit: _UNIT.format(command=command, system_only=hardening, target="multi-user.target")}
        files[Path("/etc/sysusers.d/dtnd.conf")] = _USERS
        steps = ["systemd-sysusers", "systemctl enable --now dtnd", "usermod -aG dtnd USER"]
    for path, text in files.items():
        (place := root / path.relative_to("/")).parent.mkdir(parents=True, exist_ok=True)
        with writing(place) as file:
            file.write(text.encode())
    if not user and (closed := _closed_to_others()):
        context.note(
            f"warning: the user dtnd cannot enter {closed}, so the service will not start; "
            "install dtnd under /opt, or use --user"
        )
    written = root / unit.relative_to("/")
    context.emit(
        {"unit": str(written), "home": str(home), "next": steps},
        f"wrote {written}; now run:",
        *(f"  {it}" for it in steps),
    )
