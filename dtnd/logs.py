"""The daemon's log, on standard error."""

import logging
import math
import select
import time

from dtnd.text import printable

PATIENCE = 0.5
REPEAT_AFTER = 60.0


class _OneLine(logging.Formatter):
    """Peers choose some of what is logged, and must not be able to forge lines or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class _NeverStuck(logging.StreamHandler):  # type: ignore[type-arg]
    """A pager or a paused terminal that stops reading loses lines, and does not stop the node."""

    _lost = 0

    def emit(self, record: logging.LogRecord) -> None:
        if not select.select([], [self.stream], [], 0 if self._lost else PATIENCE)[1]:
            self._lost += 1
            return
        if self._lost:
            text, self._lost = f"{self._lost} lines are missing here, since the log was not being read", 0
            super().emit(logging.makeLogRecord({"msg": text, "levelname": "WARNING"}))
        super().emit(record)


class _CannotAccept(logging.Filter):
    """Out of descriptors or memory, trio logs a traceback ten times a second."""

    _said_at = -math.inf

    def filter(self, record: logging.LogRecord) -> bool:
        if time.monotonic() < self._said_at + REPEAT_AFTER:
            return False
        self._said_at, cause = time.monotonic(), record.exc_info and record.exc_info[1]
        record.msg, record.args, record.exc_info = "new connections have to wait: %s", (cause,), None
        return True


def set_up() -> None:
    handler = _NeverStuck()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    # zeroconf logs a traceback for each packet that a firewall stops; `dtn doctor` says that in one line.
    for library in ("zeroconf", "bleak", "dbus_fast"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    logging.getLogger("trio.serve_listeners").addFilter(_CannotAccept())
