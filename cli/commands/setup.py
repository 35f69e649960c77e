"""Commands that fit dtnd into a system."""

import os
import re
import sys
from pathlib import Path

import click
import platformdirs
from click.shell_completion import get_completion_class

from cli.context import Context, Failure, pass_context
from cli.params import PATH, writing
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
    written = root / unit.relative_to("/")
    context.emit(
        {"unit": str(written), "home": str(home), "next": steps},
        f"wrote {written}; now run:",
        *(f"  {it}" for it in steps),
    )


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print the script that completes dtn's commands in a shell.

    \b
    Example:
      dtn completion bash > ~/.local/share/bash-completion/completions/dtn
    """
    script = get_completion_class(shell)
    assert script
    click.echo(script(ctx.find_root().command, {}, "dtn", "_DTN_COMPLETE").source())
