"""Joining fragments on disk. What has come is kept across contacts and restarts, and checked as a whole at the end."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import trio

from bundle.errors import BundleError
from bundle.fragments import Coverage
from bundle.scope import INTERESTED, Kind, Priority
from bundle.store.records import Body, Partial
from bundle.store.schema import StoreError
from dtnd.errors import NoRoomError
from dtnd.node.admissions import ROW_OVERHEAD, Admission
from dtnd.node.core import Core
from dtnd.node.payload import new_blob
from routing.accepting import Unfinished
from routing.model import Copy, Lane

MAX_UNFINISHED = 256
MAX_GAPS = 1024
LATE_TIME = 3600.0
"""How long the fragments of an object that is imported after its lifetime wait for the rest."""
_READ = 2**20

Failed = Callable[[BundleError | NoRoomError | StoreError | None], None]


@dataclass(slots=True)
class _Work:
    blob: int
    shell: bytes
    progress: Unfinished
    coverage: Coverage = field(default_factory=Coverage)
    checking: bool = False
    first: Admission | None = None
    """From the fragment at offset 0, whose blocks the whole takes."""


class Assembly:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._accepting = core.exchange.accepting
        self._works: dict[bytes, _Work] = {}
        self._nursery: trio.Nursery | None = None
        core.hooks.abandoned.append(self._abandoned)
        core.hooks.failed.append(self._not_stored)

    def load(self) -> None:
        partials, uploads = self._core.reader.unfinished()
        self._core.committer.batch.abandoned.update(uploads)
        for part in partials:
            # Only its space matters until the next fragment tells the rest again.
            lane = Lane(Kind.DATA, Priority.BULK, INTERESTED)
            copy = Copy(part.id, lane, part.size + len(part.shell) + ROW_OVERHEAD, "", part.expires)
            self._core.exchange.holdings.charge(lane, copy.source, copy.size)
            progress = self._accepting.unfinished[part.id] = Unfinished(copy, part.coverage.prefix)
            self._works[part.id] = _Work(part.blob, part.shell, progress, part.coverage)

    async def run(self, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        async with trio.open_nursery() as self._nursery:
            task_status.started()
            await trio.sleep_forever()

    def discard(self, object_id: bytes) -> None:
        if object_id in self._works:
            self._accepting.abandon(object_id)
            self._abandoned(object_id)

    def _abandoned(self, object_id: bytes) -> None:
        if object_id not in self._accepting.unfinished and (work := self._works.pop(object_id, None)):
            self._core.committer.batch.abandoned.add(work.blob)
            self._core.committer.soon()

    def _not_stored(self, admission: Admission) -> None:
        if isinstance(admission.body.payload, int):
            self._core.committer.batch.abandoned.add(admission.body.payload)

    def _work_for(self, admission: Admission) -> _Work:
        object_id = admission.copy.id
        self._abandoned(object_id)
        if object_id not in self._works:
            if len(self._works) >= MAX_UNFINISHED:
                self.discard(next(iter(self._works)))
            self._core.reserve(admission)
            copy, now = admission.copy, self._core.clock.now()
            waiting = copy if copy.expires > now else replace(copy, expires=now + LATE_TIME)
            progress = self._accepting.unfinished[object_id] = Unfinished(waiting)
            self._works[object_id] = _Work(new_blob(), b"", progress)
        return self._works[object_id]

    def add(
        self,
        admission: Admission,
        offset: int,
        data: bytes,
        in_order: bool,
        done: Failed,
        complete: Callable[[Admission], None],
    ) -> None:
        """Calls `complete` if this fragment finishes the object, and otherwise, or if that fails, `done`."""
        heading = admission.heading
        known = self._works.get(heading.id)
        # A neighbour takes the answer to its last fragment to mean that all of the object is here.
        if (known and known.checking) or (in_order and offset > (known.coverage.prefix if known else 0)):
            raise NoRoomError("the fragment does not follow on from what is here")
        work, committer = self._work_for(admission), self._core.committer
        if len(work.coverage.ranges) > MAX_GAPS:
            self.discard(heading.id)
            raise BundleError(f"its fragments leave more than {MAX_GAPS} gaps")
        if not work.shell or (offset == 0 and not work.coverage.prefix):
            work.shell, work.first = admission.body.shell, admission if offset == 0 else None
            part = Partial(heading.id, work.blob, heading.size, admission.copy.expires, work.shell, work.coverage)
            committer.batch.begun[work.blob] = part
        for start, end in work.coverage.missing(offset, offset + len(data)):
            committer.batch.pieces.append((work.blob, start, data[start - offset : end - offset]))
        work.coverage = work.coverage.plus(offset, offset + len(data))
        work.progress.received = work.coverage.prefix
        work.checking = work.coverage.prefix == heading.size
        # From a dtnd every fragment has all blocks, and the last one tells how this neighbour gives it.
        whole = admission if in_order else work.first or admission
        finish = partial(self._finish, work, whole, done, complete) if work.checking else None

        def written(error: StoreError | None) -> None:
            if error or self._works.get(heading.id) is not work:
                if self._works.get(heading.id) is work:
                    self.discard(heading.id)
                done(error or NoRoomError("its earlier fragments had to be given up"))
            elif finish and self._nursery:
                self._nursery.start_soon(finish)
            else:
                done(None)

        committer.soon(written, len(data))

    async def _finish(
        self, work: _Work, admission: Admission, done: Failed, complete: Callable[[Admission], None]
    ) -> None:
        core, heading = self._core, admission.heading
        try:
            digest = hashlib.sha256()
            for at in range(0, heading.size if heading.signed else 0, _READ):
                digest.update(core.reader.read(work.blob, at, min(_READ, heading.size - at)))
                await trio.lowlevel.checkpoint()
            if self._accepting.unfinished.get(heading.id) is not work.progress:
                raise NoRoomError("its fragments had to be given up")
            if heading.signed:
                heading.signed.check_payload(digest.digest())
            payload = core.reader.read(work.blob, 0, heading.size) if admission.copy.lane.is_notice else work.blob
        except (BundleError, NoRoomError, StoreError) as error:
            if self._works.get(heading.id) is work:
                self.discard(heading.id)
            done(error)
            return
        del self._works[heading.id], self._accepting.unfinished[heading.id]
        core.exchange.release(work.progress.copy)
        core.exchange.holdings.charge(admission.copy.lane, admission.copy.source, admission.copy.size)
        # The chain in an object's block was checked only in the fragments that came just now.
        shell = admission.body.shell if heading.signed else work.shell
        admission.reserved, admission.body, admission.shell = True, Body(shell, payload), None
        try:
            complete(admission)
        except (BundleError, StoreError) as error:
            core.exchange.release(admission.copy)
            done(error)
        if core.pending.get(heading.id) is not admission or admission.body.payload != work.blob:
            core.committer.batch.abandoned.add(work.blob)
