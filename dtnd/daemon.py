"""The daemon process: a node and its API, until a signal stops them."""

import gc
import logging
import signal
import sys

import trio

from dtnd.api import server
from dtnd.api.node_views import problems
from dtnd.config import Config
from dtnd.node import host
from dtnd.node.node import open_node
from dtnd.text import printable

log = logging.getLogger(__name__)


class _OneLine(logging.Formatter):
    """Peers choose some of what is logged, and must not be able to forge lines or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def _set_up_process() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    # zeroconf logs a traceback for each packet that a firewall stops; `dtn doctor` says that in one line.
    for library in ("zeroconf", "bleak", "dbus_fast"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    # The store's thread needs the interpreter lock after every statement, and by default waits 5 ms for it.
    sys.setswitchinterval(0.0005)
    gc.set_threshold(20_000, 20, 50)
    # A start makes an object for each stored copy and no garbage, so collecting waits until it is over.
    gc.disable()
    host.tune_heap()


async def _feed_watchdog(interval: float) -> None:
    while True:
        host.notify_service_manager("WATCHDOG=1")
        await trio.sleep(interval)


async def _serve(config: Config) -> None:
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with open_node(config) as node, trio.open_nursery() as nursery:
            await nursery.start(server.serve, node)
            gc.freeze()
            gc.enable()
            role = "base" if node.core.exchange.view.identity.base else "node"
            listening = ", ".join(map(str, node.links.listening)) or "nothing"
            log.info("%s %s is up in %s, listening on %s", role, node.keyring.name, config.home, listening)
            for problem in problems(node):
                log.warning("%s", problem)
            host.notify_service_manager("READY=1")
            if interval := host.watchdog_interval():
                nursery.start_soon(_feed_watchdog, interval)
            await anext(signals)
            log.info("stopping")
            host.notify_service_manager("STOPPING=1")
            nursery.cancel_scope.cancel()


def run(config: Config) -> None:
    _set_up_process()
    trio.run(_serve, config)
