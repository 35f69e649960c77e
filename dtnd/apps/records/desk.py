"""The base's side: takes each request to the hospitals, and keeps at it until all of them have answered.

It keeps no file of its own. The requests and the answers in the node's store say what is left to do.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

from dtnd.apps.common import formats
from dtnd.apps.common.following import RETRY
from dtnd.apps.common.locks import alone
from dtnd.apps.records import fhir, hospitals
from dtnd.apps.records.findings import Finding, Outcome, Record
from dtnd.apps.records.hospitals import Hospital
from dtnd.apps.records.inquiries import LARGEST, REQUEST, Inquiry, answered, merged, parse_request
from dtnd.apps.routes.planning import tell_team
from dtnd.apps.triage import Casualty, copy_draft, entry_draft, find_casualty
from dtnd.client import Client, DtnError, NotRunningError, Object

KIND = "record"
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0
_ON_THE_TAG = 1500
"""Characters of each line, so that any record fits an entry."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Progress:
    inquiry: Inquiry
    problem: str | None = None
    """Why the answer has not been sent yet."""


@dataclass(slots=True)
class _Job:
    inquiry: Inquiry
    """With the findings that have been sent."""
    record: Record
    due: float = 0
    pause: float = FIRST_PAUSE
    problem: str | None = None


def _outcomes(record: Record) -> list[tuple[str, Outcome]]:
    return [(each.hospital, each.outcome) for each in record.findings]


class Desk:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._jobs: dict[str, _Job] = {}

    def take(self, found: Object) -> None:
        if found.age >= found.lifetime:
            return
        found = formats.with_payload(self._client, found, LARGEST)
        if inquiry := parse_request(found):
            inquiry = answered(self._client, inquiry)
            if not inquiry.record.is_final:
                self._jobs.setdefault(found.id, _Job(inquiry, inquiry.record))
        elif formats.is_newer(found.payload):
            _log.warning("request %s was %s", found.id[:12], formats.UPGRADE)

    def work(self, now: float) -> Iterator[Progress]:
        """Do what is due, the urgent first. Yields each change."""
        due = [job for job in self._jobs.values() if job.due <= now]
        if not due or not (configured := hospitals.configured(self._client.home)):
            return
        out_of_reach: dict[str, Finding] = {}
        for job in sorted(due, key=lambda job: job.inquiry.request.priority != "urgent"):
            job.record = self._ask(job, configured, out_of_reach)
            job.due, job.pause = now + job.pause, min(2 * job.pause, LONGEST_PAUSE)
            if _outcomes(job.record) != _outcomes(job.inquiry.record) or job.record.is_final:
                yield from self._send(job)

    def _ask(self, job: _Job, configured: Sequence[Hospital], out_of_reach: dict[str, Finding]) -> Record:
        """A hospital that cannot be reached is tried once a round, so that its time-outs do not add up."""

        def ask(hospital: Hospital) -> Finding:
            return out_of_reach.get(hospital.name) or fhir.look_up(hospital, job.inquiry.person, job.inquiry.system)

        settled = {each.hospital: each for each in job.record.findings if each.outcome is not Outcome.UNREACHABLE}
        with ThreadPoolExecutor(len(configured)) as pool:
            fresh = list(pool.map(ask, [each for each in configured if each.name not in settled]))
        out_of_reach |= {each.hospital: each for each in fresh if each.problem == fhir.NO_CONNECTION}
        return merged([*settled.values(), *fresh])

    def _send(self, job: _Job) -> Iterator[Progress]:
        inquiry = replace(job.inquiry, record=job.record)
        try:
            self._publish(inquiry)
        except NotRunningError:
            raise
        except DtnError as error:
            # Most likely the responder's description, with its key, is still on its way.
            if job.problem != (problem := str(error)):
                job.problem = problem
                yield Progress(inquiry, problem)
            return
        job.inquiry = inquiry
        if inquiry.record.is_final:
            del self._jobs[inquiry.request.id]
        yield Progress(inquiry)

    def _publish(self, inquiry: Inquiry) -> None:
        drafts = [inquiry.answer(inquiry.record.findings)]
        if inquiry.record.outcome is not Outcome.UNREACHABLE:
            casualty = self._write_on_tag(inquiry)
            if not inquiry.request.own:
                drafts += [copy_draft(entry, to=inquiry.request.source, seal=True) for entry in casualty.standing(KIND)]
        self._client.publish_many(drafts)
        tell_team(self._client, inquiry.tag)

    def _write_on_tag(self, inquiry: Inquiry) -> Casualty:
        """Returns the tag's records of this person. One of another id is not replaced: either may be the right one."""
        lines: dict[str, list[str]] = {}
        for label, text in inquiry.lines():
            lines.setdefault(label, []).append(text)
        details = {label: _shortened("; ".join(texts)) for label, texts in lines.items()}

        def of_this_person() -> Casualty | None:
            casualty = find_casualty(self._client, inquiry.tag)
            entries = casualty.entries if casualty else ()
            same = [entry for entry in entries if entry.kind == KIND and entry.details.get("id") == inquiry.person]
            return Casualty.of(same) if same else None

        known = of_this_person()
        if known and any(entry.details == details for entry in known.standing(KIND)):
            return known
        self._client.publish_many([entry_draft(inquiry.tag, KIND, details, known=known)])
        written = of_this_person()
        assert written
        return written


def _shortened(text: str) -> str:
    return text if len(text) <= _ON_THE_TAG else f"{text[:_ON_THE_TAG]}… (CUT SHORT: see `dtn records show`)"


def serve(client: Client, should_stop: Callable[[], bool] = lambda: False, once: bool = False) -> Iterator[Progress]:
    """Answer requests as they come. With `once`, only those that are held, with one try each."""
    if not client.status()["base"]:
        raise DtnError("only a base can read requests for records; run this there")
    with alone(client.home, "records", "requests are being answered already, by `dtn records serve` or the console"):
        while not should_stop():
            with suppress(NotRunningError), Client(client.home) as node, node.subscribe(f"type={REQUEST}") as requests:
                desk = Desk(node)
                for found in requests.backlog():
                    desk.take(found)
                while not should_stop():
                    yield from desk.work(time.monotonic())
                    if once:
                        return
                    patience = RETRY
                    while new := requests.receive(patience):
                        desk.take(new)
                        patience = 0
            time.sleep(RETRY)
