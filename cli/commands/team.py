"""Commands for the team: who may talk to this node, and read what is sealed."""

import os
from pathlib import Path

import click

from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import reading, writing
from cli.params import PATH

_LONGEST_FILE = 64 * 1024
_replace = click.option("--replace", is_flag=True, help="Leave the present team. This node's own records are kept.")


@click.group()
def team() -> None:
    """Create or join a team, and revoke lost devices. None of it needs a network."""


def _role_note(row: Row) -> list[str]:
    return ["to act as a base, start dtnd with --base"] if row["role"] == "base" and not row["base"] else []


@team.command()
@click.argument("name")
@_replace
@pass_context
def create(context: Context, name: str, replace: bool) -> None:
    """Create a team, with this node holding its root key.

    \b
    Example:
      dtn team create north-rescue
    """
    row = context.client.call("team_create", name=name, replace=replace)
    context.emit(
        row,
        f"created team {row['team']}; add other nodes with `dtn team invite`",
        f"keep a copy of {row['root_key_file']} somewhere safe: without it, nobody more can be invited",
    )


@team.command()
@click.option(
    "--role",
    type=click.Choice(["member", "base"]),
    default="member",
    show_default=True,
    help="A base reads sealed data, and may revoke.",
)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write it to a file that only you can read.")
@click.option("--qr", is_flag=True, help="Also show it as a QR code.")
@pass_context
def invite(context: Context, role: str, output: Path | None, qr: bool) -> None:
    """Make an invite. One can enrol a whole crew, so keep it as secret as a password.

    \b
    Examples:
      dtn team invite --qr
      dtn team invite --role base -o /media/stick/base.invite
    """
    row = context.client.call("team_invite", role=role)
    if output:
        with writing(output, 0o600) as file:
            file.write(row["invite"].encode() + b"\n")
    if qr and not context.as_json:
        import segno

        segno.make(row["invite"], error="l", boost_error=False).terminal(compact=True, border=2)
    context.emit(row, *([] if output else [row["invite"]]))
    if not context.as_json:
        context.note(f"{role} invite {row['invite_id']}; on each new node run: dtn team join {output or 'INVITE'}")


def _invite_text(given: str) -> str:
    if given != "-" and not os.path.exists(given):
        if "dtnd" not in given[:8] and ("/" in given or "." in given):
            raise Failure(f"{given[:80]}: there is no such file")
        return given
    with reading(Path(given)) as (file, _):
        data = file.read(_LONGEST_FILE)
    # An invite is ASCII, which this finds in UTF-16 and in every code page alike.
    return data.replace(b"\0", b"").decode("ascii", "ignore")


@team.command()
@click.argument("invite", nargs=-1, required=True, metavar="INVITE")
@_replace
@pass_context
def join(context: Context, invite: tuple[str, ...], replace: bool) -> None:
    """Join a team. INVITE is the line itself, a file that holds it, or - for standard input.

    \b
    Example:
      dtn team join /media/stick/crew.invite
    """
    row = context.client.call("team_join", invite=_invite_text(" ".join(invite)), replace=replace)
    context.emit(row, f"{row['name']} is in team {row['team']}, as {row['role']}", *_role_note(row))


@team.command("list")
@pass_context
def list_members(context: Context) -> None:
    """List the members that this node has heard of."""
    columns: Columns = {
        "name": lambda row: row["name"],
        "role": lambda row: row["role"],
        "key": lambda row: row["key"][:12],
        "invite": lambda row: row["invite_id"],
        "": lambda row: "REVOKED" if row["revoked"] else "",
    }
    no_team = "this node has no team; run `dtn team create NAME` or `dtn team join INVITE`"
    context.table(context.client.call("team_list")["members"], columns, no_team)


@team.command()
@click.argument("node", required=False)
@click.option("--invite", metavar="ID", help="Revoke an invite, and every node that joined or will join with it.")
@pass_context
def revoke(context: Context, node: str | None, invite: str | None) -> None:
    """Shut a node out, by its name or key. The word spreads with every contact, ahead of data.

    \b
    Examples:
      dtn team revoke medic3
      dtn team revoke --invite 5c1f09aa27b4
    """
    if (node is None) == (invite is None):
        raise click.UsageError("name either a NODE or an --invite")
    row = context.client.call("team_revoke", node=node, invite=invite and _invite_text(invite))
    names, invite_id = ", ".join(row["revoked"]) or "no node that is known here", row["invite_id"]
    if invite:
        context.emit(row, f"revoked invite {invite_id}, and with it {names}")
        return
    others = f", as did {', '.join(row['same_invite'])}" if row["same_invite"] else ""
    context.emit(
        row,
        f"revoked {names}. It joined with invite {invite_id}{others}",
        f"if that invite may be on the lost device too, run: dtn team revoke --invite {invite_id}",
    )
