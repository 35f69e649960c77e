"""`dtn demo`: four real daemons on loopback, and the story of their records."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from cli.context import Context, Failure, pass_context
from cli.params import PATH
from dtnd.client import Object
from dtnd.testing import Daemon, Fleet, wait_for

SAMPLES = Path(__file__).with_name("demo_casualties")
"""Made-up casualties, one file for each responder."""


def _dtn(daemon: Daemon, *arguments: str | Path) -> str:
    finished = daemon.dtn(*arguments)
    if finished.returncode:
        raise Failure(finished.stderr.decode(errors="replace").strip().removeprefix("dtn: "))
    return finished.stdout.decode()


def _own(daemons: Iterable[Daemon]) -> list[Object]:
    return [each for daemon in daemons for each in daemon.client.objects() if each.own]


class _Story:
    def __init__(self, context: Context, fleet: Fleet) -> None:
        self._context = context
        self._began = time.monotonic()
        self.tell("Starting a base, two responders and a carrier, and making them a team.")
        self.base, *self.responders, self.carrier = fleet.team(
            "base --base", "medic1", "medic2", "carrier", name="demo"
        )

    def tell(self, text: str) -> None:
        if not self._context.as_json:
            print(f"{time.monotonic() - self._began:5.1f} s  {text}", flush=True)

    def triage(self, casualties: Path | None) -> None:
        for responder in self.responders:
            responder.client.call("ttr", ttr=2 * 3600)
        self.carrier.client.call("ttr", ttr=600)
        self.tell("The responders will be out for 2 hours; the carrier will be back in 10 minutes.")
        files = [casualties] if casualties else [SAMPLES / f"{each.name}.csv" for each in self.responders]
        for responder, file in zip(self.responders, files, strict=False):
            _dtn(responder, "triage", "import", file)
            self.tell(
                f"{responder.name} tags {len(_own([responder]))} casualties. Out of everyone's range, they are waiting."
            )

    def visit(self, other: Daemon, whose: list[Daemon], state: str, text: str) -> None:
        """The carrier stays in contact until all records of `whose` are in that state."""
        self.carrier.meet(other)
        wait_for(lambda: all(each.state == state for each in _own(whose)), f"the records to be {state}")
        self.carrier.part(other)
        self.tell(text.format(name=other.name, count=len(_own(whose))))

    def carry(self) -> None:
        for responder in self.responders:
            self.visit(
                responder,
                [responder],
                "carried",
                "The carrier passes {name} and takes {count} records. They are carried.",
            )
        self.carrier.kill()
        self.tell("The carrier's battery dies (kill -9).")
        self.tell(f"It starts again, with {self.carrier.start().client.status()['objects']} records on its disk.")
        published = len(_own(self.responders))
        self.carrier.meet(self.base)
        wait_for(lambda: self.base.client.status()["objects"] == published, "the base to have the records")
        wait_for(lambda: self.carrier.client.status()["objects"] == 0, "the base's receipts")
        self.carrier.part(self.base)
        self.tell(f"At the base it delivers {published} records, gets receipts, and deletes its copies.")
        for responder in self.responders:
            self.visit(
                responder,
                [responder],
                "delivered",
                "Back in the field, {name} gets receipts: {count} records are delivered.",
            )

    def result(self) -> dict[str, Any]:
        own = _own(self.responders)
        return {
            "published": len(own),
            "delivered": len({each.id for each in own} & {each.id for each in self.base.client.objects()}),
            "receipts": sum(each.state == "delivered" for each in own),
            "casualties": [json.loads(line) for line in _dtn(self.base, "--json", "triage", "list").splitlines()],
        }


def _serve_console(context: Context, base: Daemon, port: int) -> None:
    command = [*base.command, *(["--json"] if context.as_json else []), "console", "--port", str(port)]
    with subprocess.Popen(command) as console:
        try:
            if console.wait():
                sys.exit(1)
        finally:
            console.terminate()


@click.command()
@click.option("--casualties", type=PATH, metavar="FILE", help="A casualty file for the first responder to import.")
@click.option("--console", is_flag=True, help="Afterwards, keep the nodes running behind the base's console.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="PORT", help="The console's; any free one if not given."
)
@pass_context
def demo(context: Context, casualties: Path | None, console: bool, port: int) -> None:
    """Watch triage records travel to a base that their authors never meet.

    It runs four real daemons on loopback, in a temporary folder.

    \b
    Examples:
      dtn demo
      dtn demo --casualties bus.csv --console
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dtn-demo-")))
        try:
            story = _Story(context, stack.enter_context(Fleet(folder)))
            story.triage(casualties)
            story.carry()
        except (TimeoutError, RuntimeError) as error:
            raise Failure(f"the demo did not finish: {error}") from None
        result = story.result()
        if not context.as_json:
            print(f"\nThe base's list:\n\n{_dtn(story.base, 'triage', 'list')}")
        context.emit(
            result, f"{result['published']} published, {result['delivered']} delivered, {result['receipts']} receipted."
        )
        if console:
            for responder in story.responders:
                story.carrier.meet(responder)
            story.carrier.meet(story.base)
            _serve_console(context, story.base, port)
