"""A signal that can be given again and again."""

import trio


class Wakeup:
    """For one waiter. A call while it is busy makes its next wait return at once."""

    def __init__(self) -> None:
        self._event = trio.Event()

    def __call__(self) -> None:
        self._event.set()

    async def wait(self, timeout: float = float("inf")) -> None:
        with trio.move_on_after(max(0.0, timeout)):
            await self._event.wait()
        self.clear()

    def clear(self) -> None:
        self._event = trio.Event()
