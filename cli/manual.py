"""Writes the man pages that come from the code itself: `python -m cli.manual man`."""

import inspect
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from cli.daemon import dtnd
from cli.dtn import dtn
from dtnd.api.server import METHODS

_DATE = "2026-12-21"
_SEE_ALSO = ".SH SEE ALSO\n.BR dtn (1),\n.BR dtnd.toml (5),\n.BR dtnd\\-api (7),\n.BR dtnd (8)"
_STATUS = """.SH EXIT STATUS
0 on success.
1 on a failure, with one line on standard error that gives the cause and the cure.
2 for wrong usage.
.SH ENVIRONMENT
.TP
.B DTN_HOME
The node's folder, unless \\-\\-home is given."""
_API = """.SH DESCRIPTION
Apps talk to the daemon over the Unix socket dtnd.sock in its home folder.
The protocol is JSON\\-RPC 2.0, with one message a line and parameters by name.
Requests may be pipelined, and are answered in order.
Times are seconds, and bytes are base64.
The results, notifications and errors are described in docs/api.md.
.SH METHODS"""


def _text(text: str) -> str:
    escaped = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("`", "\\(ga")
    plain = "".join(each if each.isascii() else f"\\[u{ord(each):04X}]" for each in escaped)
    return "\n".join(("\\&" + line if line.startswith(".") else line).rstrip() for line in plain.splitlines())


def _described(command: click.Command, ctx: click.Context) -> Iterator[str]:
    for number, paragraph in enumerate(inspect.cleandoc(command.help or "").split("\n\n")):
        yield from [".PP"] * bool(number)
        yield from (".nf", _text(paragraph[2:]), ".fi") if paragraph.startswith("\b") else (_text(paragraph),)
    for record in filter(
        None, (each.get_help_record(ctx) for each in command.params if isinstance(each, click.Option))
    ):
        yield from (".TP", f"\\fB{_text(record[0])}\\fR", _text(record[1]))


def commands(group: click.Command, parent: click.Context) -> Iterator[tuple[click.Command, click.Context]]:
    """Every command below a group, depth first."""
    if isinstance(group, click.Group):
        for command in filter(None, (group.get_command(parent, name) for name in group.list_commands(parent))):
            if not command.hidden:
                yield command, (ctx := click.Context(command, parent, command.name))
                yield from commands(command, ctx)


def _usage(command: click.Command, ctx: click.Context) -> str:
    return _text(" ".join([ctx.command_path, *command.collect_usage_pieces(ctx)]))


def _page(name: str, section: int, summary: str, body: list[str]) -> str:
    head = [f".TH {name.upper()} {section} {_DATE} dtnd", ".SH NAME", f"{_text(name)} \\- {summary}"]
    return "\n".join(filter(None, [*head, *body, _SEE_ALSO])) + "\n"


def _command_page(command: click.Command, section: int, summary: str) -> str:
    ctx = click.Context(command, info_name=command.name)
    body = [".SH SYNOPSIS", _usage(command, ctx), ".SH DESCRIPTION", *_described(command, ctx)]
    below = [line for each in commands(command, ctx) for line in (f".SS {_usage(*each)}", *_described(*each))]
    return _page(str(command.name), section, summary, [*body, *([".SH COMMANDS"] if below else []), *below, _STATUS])


def pages() -> dict[str, str]:
    methods = [
        line for name, it in METHODS.items() for line in (".TP", f".B {name}", ", ".join(it.params) or "No parameters.")
    ]
    return {
        "dtn.1": _command_page(dtn, 1, "operate a delay\\-tolerant networking node"),
        "dtnd.8": _command_page(dtnd, 8, "delay\\-tolerant networking daemon"),
        "dtnd-api.7": _page("dtnd-api", 7, "the local API of dtnd", [_API, *methods]),
    }


if __name__ == "__main__":
    for file, text in pages().items():
        (Path(sys.argv[1]) / file).write_text(text)
