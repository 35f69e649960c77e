"""Running the console."""

import logging
import signal
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import trio
from hypercorn.config import Config
from hypercorn.trio import serve

from dtnd.apps.common.following import keep_running
from dtnd.apps.console.app import find_views, make_app
from dtnd.apps.console.login import Logins
from dtnd.apps.console.state import Console, Settings

_AFTER_A_FAULT = 5.0
_log = logging.getLogger(__name__)


def server_config(listener: socket.socket, certificate: Path | None, key: Path | None) -> Config:
    """Takes over the socket. Raises OSError if the certificate cannot be used."""
    config = Config()
    config.certfile, config.keyfile = (str(certificate), str(key or certificate)) if certificate else (None, None)
    config.create_ssl_context()
    config.alpn_protocols = ["http/1.1"]
    config.bind = [f"fd://{listener.detach()}"]
    config.errorlog, config.include_server_header = _log, False
    return config


async def _in_background(job: Callable[[Console], Awaitable[object]], console: Console) -> None:
    while True:
        try:
            await keep_running(partial(job, console))
        except Exception:
            # One view's fault must not take the board away.
            _log.exception("a view's background job failed, and will start again")
            await trio.sleep(_AFTER_A_FAULT)


async def run_console(settings: Settings, config: Config, password: str, ready: Callable[[], None]) -> None:
    """Until SIGTERM or SIGINT."""
    views = find_views()
    console = Console(settings, {name for view in views for name in view.types})

    async def start() -> None:
        await console.loaded.wait()
        for view in views:
            if view.background:
                nursery.start_soon(_in_background, view.background, console)
        await nursery.start(serve, cast(Any, make_app(console, views, Logins(password))), config)
        ready()

    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(_in_background, Console.follow, console)
            nursery.start_soon(start)
            await anext(signals)
            nursery.cancel_scope.cancel()
