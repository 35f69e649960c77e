"""The daemon process: a node and its API, until a signal stops them."""

import gc
import logging
import signal
import sys

import trio

from dtnd import logs
from dtnd.api import server
from dtnd.api.node_views import problems
from dtnd.config import Config
from dtnd.node import host
from dtnd.node.node import open_node

log = logging.getLogger(__name__)


def _set_up_process() -> None:
    logs.set_up()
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
    hang_up = [] if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else [signal.SIGHUP]
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, *hang_up) as signals:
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
            if await anext(signals) == signal.SIGHUP:
                log.warning("the terminal was closed; to outlast that, use nohup or `dtn service install`")
            log.info("stopping")
            host.notify_service_manager("STOPPING=1")
            nursery.cancel_scope.cancel()


def run(config: Config) -> None:
    _set_up_process()
    trio.run(_serve, config)
