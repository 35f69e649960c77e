"""`dtn records`: a casualty's emergency record, from the hospitals by way of the base."""

import re
import time
from dataclasses import asdict, replace
from pathlib import Path

import click

from cli.apps._extras import need_base
from cli.apps.triage import TAG
from cli.context import Columns, Context, Failure, pass_context
from cli.params import PATH, TIME, Parsed
from dtnd.apps.records import hospitals, inquiries
from dtnd.apps.records.inquiries import Inquiry
from dtnd.home import find_home

ID = Parsed("id", inquiries.parse_id)
_HOSPITALS: Columns = {
    "name": lambda row: row["name"],
    "url": lambda row: row["url"],
    "system": lambda row: row["system"],
}


@click.group()
def records() -> None:
    """Fetch a casualty's blood type, allergies and conditions from the hospitals, by way of the base.

    \b
    Examples:
      dtn records hospital add general https://HOST/fhir   at the base
      dtn records serve                                    at the base
      dtn records ask T17 12345678Z                        in the field
      dtn records show T17
    """


def _show(context: Context, inquiry: Inquiry) -> None:
    context.details(inquiry.to_json(), [("tag", inquiry.tag), *inquiry.lines()])


@records.command()
@click.argument("tag", type=TAG)
@click.argument("person", type=ID, metavar="PERSON-ID")
@click.option("--system", type=ID, metavar="URI", help="The kind of id, as FHIR names it; else each hospital's own.")
@click.option("--wait", type=TIME, help="Wait this long for every hospital's answer.")
@pass_context
def ask(context: Context, tag: str, person: str, system: str | None, wait: float | None) -> None:
    """Ask for the record of the person whose identity document was found with a tag.

    \b
    Examples:
      dtn records ask T17 12345678Z
      dtn records ask T17 9434765919 --system https://fhir.nhs.uk/Id/nhs-number --wait 2m
    """
    client = context.client
    inquiry = inquiries.ask(client, tag, person, system or "")
    if wait:
        deadline = time.monotonic() + wait
        with client.subscribe(f"type={inquiries.ANSWER}", passive=True) as answers:
            while not inquiry.record.is_final and answers.receive(min(max(0, deadline - time.monotonic()), 86_400)):
                inquiry = inquiries.answered(client, inquiry)
        inquiry = replace(inquiry, request=client.show(inquiry.request.id))
    _show(context, inquiry)
    if wait and not inquiry.record.is_final:
        raise Failure(f"the answer is not complete yet; the request stands, so see `dtn records show {tag}` later")


@records.command()
@click.argument("tag", type=TAG, required=False)
@pass_context
def show(context: Context, tag: str | None) -> None:
    """Show the requests that this node may read, with their answers.

    \b
    Examples:
      dtn records show
      dtn --json records show T17
    """
    found = inquiries.read_inquiries(context.client, tag)
    for at, inquiry in enumerate(found):
        if at and not context.as_json:
            print()
        _show(context, inquiry)
    if not found:
        context.note("no record has been asked for" + (f" on tag {tag}" if tag else ""))


@records.command()
@click.option("--once", is_flag=True, help="Try each waiting request once, and end.")
@pass_context
def serve(context: Context, once: bool) -> None:
    """At a base: answer requests as they come, and ask again any hospital that is out of reach.

    A base's console does this by itself.

    \b
    Example:
      dtn records serve
    """
    need_base("httpx")
    from dtnd.apps.records import desk

    if not hospitals.configured(context.client.home):
        raise Failure("there is no hospital to ask; run `dtn records hospital add NAME URL`")
    for done in desk.serve(context.client, once=once):
        # This is a log, so it names no person and no diagnosis.
        inquiry, record = done.inquiry, done.inquiry.record
        problems = [f"{each.hospital}: {each.problem}" for each in record.findings if each.problem]
        problems += [f"not sent yet: {done.problem}"] if done.problem else []
        row = {"tag": inquiry.tag, "to": inquiry.request.source, "outcome": record.outcome, "final": record.is_final}
        line = "; ".join([f"{inquiry.tag} for {inquiry.request.source}: {record.outcome}", *problems])
        context.emit(row | {"problems": problems}, line)


@records.group()
def hospital() -> None:
    """The hospitals that this base asks.

    \b
    Example:
      dtn records hospital add general https://HOST/fhir --token-file general.token
    """


def _name(text: str) -> str:
    if not re.fullmatch(r"\S.{0,63}", text) or not text.isprintable():
        raise ValueError(f"{text[:40]!r} is not a name; write 1 to 64 printable characters")
    return text


@hospital.command()
@click.argument("name", type=Parsed("name", _name))
@click.argument("url", type=Parsed("url", hospitals.parse_url))
@click.option("--system", type=ID, metavar="URI", help="The kind of id to search for, where a request names none.")
@click.option("--token-file", type=PATH, metavar="FILE", help="Holds a bearer token; read at each look-up.")
@click.option("--ca-file", type=PATH, metavar="FILE", help="Who signed its certificate; else the system's list.")
@click.option("--cert-file", type=PATH, metavar="FILE", help="A client certificate and its key, as PEM.")
@pass_context
def add(context: Context, /, name: str, url: str, system: str | None, **files: Path | None) -> None:
    """Add a hospital's FHIR R4 server, or replace the one of that name.

    \b
    Example:
      dtn records hospital add general https://HOST/fhir --system https://fhir.nhs.uk/Id/nhs-number
    """
    for path in filter(None, files.values()):
        path.open("rb").close()
    added = hospitals.Hospital(name, url, system or "", **{key: str(it.absolute()) for key, it in files.items() if it})
    hospitals.add(find_home(context.home), added)
    context.emit(asdict(added), f"added {name}")


@hospital.command("list")
@pass_context
def list_hospitals(context: Context) -> None:
    """List the hospitals.

    \b
    Example:
      dtn records hospital list
    """
    context.table(map(asdict, hospitals.configured(find_home(context.home))), _HOSPITALS, "there are no hospitals")


@hospital.command()
@click.argument("name")
@pass_context
def remove(context: Context, name: str) -> None:
    """Stop asking a hospital.

    \b
    Example:
      dtn records hospital remove general
    """
    hospitals.remove(find_home(context.home), name)
    context.emit({"name": name}, f"removed {name}")
