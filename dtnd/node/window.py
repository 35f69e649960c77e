"""How much may be unacknowledged on a link, and how large a fragment is.

The window follows the delay of acknowledgements, so that about a quarter of a second of data is ever queued, whatever
the link's speed and however large the buffers below it. That is the longest that a red tag waits.
"""

TARGET_DELAY = 0.25
SMALLEST_FRAGMENT = 2 * 1024
LARGEST_FRAGMENT = 2**20
LARGEST_WINDOW = 4 * 2**20
FIRST_WINDOW = 16 * 1024
_FRAGMENTS_PER_WINDOW = 3


class Window:
    def __init__(self, slow: bool) -> None:
        self._size = float(2 * SMALLEST_FRAGMENT if slow else FIRST_WINDOW)
        self._least_delay: float | None = None
        self.in_flight = 0

    @property
    def is_open(self) -> bool:
        return self.in_flight < self._size

    @property
    def fragment(self) -> int:
        return int(min(max(self._size / _FRAGMENTS_PER_WINDOW, SMALLEST_FRAGMENT), LARGEST_FRAGMENT))

    def sent(self, size: int) -> int:
        """Returns what is now in flight, which `acknowledged` wants back."""
        self.in_flight += size
        return self.in_flight

    def acknowledged(self, size: int, ahead: int, delay: float) -> None:
        """`ahead` bytes, these among them, crossed the link in `delay` seconds."""
        self.in_flight -= size
        # A slow disk or a long path delays even the smallest bundle, and no smaller window would help with that.
        if ahead <= SMALLEST_FRAGMENT:
            self._least_delay = delay if self._least_delay is None else min(self._least_delay, delay)
        allowed = TARGET_DELAY + (self._least_delay or 0.0)
        fitting = ahead * allowed / max(delay, 1e-4)
        if fitting > self._size:
            self._size = min(self._size + size, fitting, LARGEST_WINDOW)
        elif delay > allowed:
            self._size = max(fitting, self._size - size, 2 * SMALLEST_FRAGMENT)
