"""The daemon's log, on standard error."""

import logging
import select

from dtnd.text import printable

PATIENCE = 0.5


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


def set_up() -> None:
    handler = _NeverStuck()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    # zeroconf logs a traceback for each packet that a firewall stops; `dtn doctor` says that in one line.
    for library in ("zeroconf", "bleak", "dbus_fast"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
