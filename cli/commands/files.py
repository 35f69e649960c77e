"""Commands that carry bundles on a USB stick."""

from collections.abc import Iterator
from pathlib import Path

import click
import pybase64

from bundle import codec, fragments
from bundle.bundle_file import salvage_bundles
from bundle.errors import BundleError
from cli.commands.objects import SHORT_ID, listing
from cli.context import Context, Failure, Row, pass_context
from cli.file_io import reading_seekable, writing
from cli.params import PATH
from dtnd.client import DtnError, NotFoundError, NotRunningError

_PIECE = 2**20
_WHOLE = 4 * 2**20


@click.command()
@click.argument("ids", nargs=-1, metavar="[ID]...")
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE", help="The file to write.")
@click.option("--expired", is_flag=True, help="Also those whose lifetime is over, for `dtn import --expired`.")
@pass_context
def export(context: Context, ids: tuple[str, ...], output: Path, expired: bool) -> None:
    """Write objects to a file of bundles, for `dtn import` on another node.

    With no ID it writes all that is held, and the receipts, so that a stick brings those back too. Sealed payloads stay
    sealed. Attributes and other payloads can be read by whoever has the file.

    \b
    Example:
      dtn export -o /media/stick/records.dtn
    """
    client, count, unreadable = context.client, 0, list[str]()
    rows = [client.call("show", id=each) for each in ids] if ids else _all_to_export(context, expired)
    with writing(output) as file, context.progress("exporting", sum(row["size"] for row in rows)) as advance:
        for row in rows:
            offset = 0
            try:
                while offset is not None:
                    part = client.call("export", id=row["id"], offset=offset, expired=expired)
                    advance(file.write(pybase64.b64decode(part["bundle"], validate=True)))
                    offset = part["next"]
                count += row["kind"] in ("data", "plain")
            except DtnError as error:
                if ids or isinstance(error, NotRunningError):
                    raise
                if not isinstance(error, NotFoundError):
                    unreadable.append(f"{row['id'][:SHORT_ID]}: {error}")
    context.note("warning: attributes, and payloads that are not sealed, are readable by whoever has this file")
    if str(output) != "-":
        context.emit({"exported": count, "file": str(output)}, f"wrote {count} objects to {output}")
    if unreadable:
        raise Failure(f"{len(unreadable)} objects are left out, among them {unreadable[0]}")


def _all_to_export(context: Context, expired: bool) -> list[Row]:
    """Revocations first, so that they bear on the rest."""
    rows, late, aimless = list[Row](), list[Row](), list[Row]()
    for row in listing(context.client, all=True):
        if not row["held"] or (row["revoked"] and row["kind"] in ("receipt", "description")):
            continue
        # Only its target or its author takes an expired object.
        has_taker = row["own"] or row["to"] not in ("all", "interested")
        (rows if row["age"] < row["lifetime"] else late if has_taker else aimless).append(row)
    if late and not expired:
        context.note(f"note: {len(late)} objects are left out, since their lifetime is over; see --expired")
    if aimless and expired:
        context.note(f"note: {len(aimless)} expired objects are left out, as no node takes them; see `dtn get`")
    return sorted(rows + late if expired else rows, key=lambda row: row["kind"] != "revocation")


def _in_pieces(data: bytes) -> Iterator[bytes]:
    """A bundle too large for one API message goes as fragments."""
    if len(data) <= _WHOLE:
        yield data
        return
    bundle = codec.decode(data)
    if bundle.bad_crcs:
        raise BundleError("wrong CRC")
    payload, start = bundle.payload, bundle.primary.fragment_offset or 0
    shell, total = fragments.shell_of(bundle), bundle.primary.total_length or len(payload)
    for at in range(0, len(payload), _PIECE):
        yield codec.encode(fragments.fragment(shell, start + at, payload[at : at + _PIECE], total))


@click.command("import")
@click.argument("file", type=PATH)
@click.option("--trusted", is_flag=True, help="Take unsigned bundles too, even in a team.")
@click.option("--expired", is_flag=True, help="Take signed objects for or by this node even if their lifetime is over.")
@pass_context
def import_(context: Context, /, file: Path, **options: bool) -> None:
    """Read a file of bundles. Each is checked as if a neighbour had sent it; a bad one does not stop the rest.

    \b
    Example:
      dtn import /media/stick/records.dtn
    """
    client, outcomes, refusals, number = context.client, dict[str, str](), list[str](), 0
    with reading_seekable(file) as (source, size), context.progress("importing", size) as advance:
        for number, data in enumerate(salvage_bundles(source), 1):
            if isinstance(data, BundleError):
                refusals.append(str(data))
                continue
            try:
                for piece in _in_pieces(data):
                    result = client.call("import", bundle=pybase64.b64encode_as_string(piece), **options)
                    if not result["notice"] and outcomes.get(result["id"]) != "new":
                        outcomes[result["id"]] = result["outcome"]
            except NotRunningError:
                raise
            except (DtnError, BundleError) as error:
                refusals.append(f"bundle {number}: {error}")
            advance(len(data))
    new, known, partial = (list(outcomes.values()).count(outcome) for outcome in ("new", "known", "partial"))
    if not number and not refusals:
        raise Failure(f"{file} is empty")
    if outcomes or not refusals:
        unfinished = f"; {partial} still lack fragments" if partial else ""
        row = {"imported": new, "known": known, "partial": partial, "refused": len(refusals)}
        context.emit(row, f"imported {new} objects; {known} were here already{unfinished}")
    if refusals:
        raise Failure(
            f"{file}: {refusals[0]}" + (f" (and {len(refusals) - 1} more were refused)" if refusals[1:] else "")
        )
