"""Group commit: whatever is asked for while one transaction syncs goes into the next."""

import logging
from collections.abc import Callable

import trio

from bundle.store.schema import StoreError
from bundle.store.writer import Batch, Writer
from dtnd.node.wakeup import Wakeup

log = logging.getLogger(__name__)

Done = Callable[[StoreError | None], None]
MAX_WAITING_BYTES = 4 * 2**20
MAX_WAITING = 512
RETRY_AFTER = 2.0


class Committer:
    def __init__(self, writer: Writer, prepare: Callable[[Batch], None], recovered: Callable[[], None]) -> None:
        """`prepare` adds the last changes to a batch before it is written."""
        self._writer = writer
        self._prepare = prepare
        self._recovered = recovered
        self.batch = Batch()
        self.failure: StoreError | None = None
        self._waiting: list[Done] = []
        self._bytes = 0
        self._wakeup = Wakeup()
        self._taken = trio.Event()

    def soon(self, done: Done | None = None, size: int = 0) -> None:
        """Commit the batch. `done` is called once all that is in it now is on disk, or has failed."""
        if done:
            self._waiting.append(done)
        self._bytes += size
        self._wakeup()

    async def flush(self) -> None:
        await self.wait_for(self.soon)

    async def flush_change(self) -> None:
        """For a change that has taken effect already, and that a later commit saves if this one fails."""
        try:
            await self.flush()
        except StoreError as error:
            raise StoreError(f"the change is in force, but is not saved yet: {error}") from None

    async def wait_for(self, start: Callable[[Done], object]) -> None:
        """Start something that reports to a `Done`, and raise if it fails."""
        finished, errors = trio.Event(), []

        def done(error: StoreError | None) -> None:
            errors.append(error)
            finished.set()

        start(done)
        await finished.wait()
        if errors[0]:
            raise errors[0]

    async def keep_up(self) -> None:
        """Holds back whoever brings data faster than the disk takes it."""
        while self._bytes > MAX_WAITING_BYTES or len(self._waiting) > MAX_WAITING:
            await self._taken.wait()

    async def run(self) -> None:
        while True:
            await self._wakeup.wait(RETRY_AFTER if self.failure else float("inf"))
            await self.commit()

    async def commit(self) -> None:
        with trio.CancelScope(shield=True):
            self._prepare(self.batch)
            batch, waiting, had_data = self.batch, self._waiting, self._bytes > 0
            self.batch, self._waiting, self._bytes = Batch(), [], 0
            self._wakeup.clear()
            self._taken.set()
            self._taken = trio.Event()
            error = None
            try:
                await trio.to_thread.run_sync(self._writer.commit, batch)
            except StoreError as failure:
                if str(failure) != str(self.failure):
                    log.error("%s", failure)
                error = self.failure = failure
                self.batch.keep_after_failure(batch)
            for done in waiting:
                done(error)
            if self.failure and not error:
                self._recovered()
                if had_data:
                    self.failure = None
                    log.info("the store takes data again")
