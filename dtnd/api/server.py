"""The Unix socket, and the table of methods."""

import os
from contextlib import suppress

import trio

from convergence.link import STREAM_ERRORS
from dtnd import home, json_lines
from dtnd.api import doctor, files, objects, operations, peers, publishing, store, streams, team
from dtnd.api.connection import Connection
from dtnd.api.lines import Crowd, Lines
from dtnd.errors import NodeError
from dtnd.node.node import Node

MAX_CONNECTIONS = 256
METHODS = {
    name: method
    for module in (publishing, objects, streams, files, operations, peers, team, doctor, store)
    for name, method in module.METHODS.items()
}


async def _listen(node: Node) -> trio.SocketListener:
    sock = trio.socket.socket(trio.socket.AF_UNIX)
    try:
        with home.socket_path(node.config.home) as path:
            # The home is locked, so a socket that is there was left by a daemon that died.
            with suppress(FileNotFoundError):
                os.unlink(path)
            await sock.bind(path)
            os.chmod(path, 0o660)
        sock.listen(128)
    except OSError as error:
        sock.close()
        raise NodeError(f"cannot open {node.config.home / home.SOCKET}: {error.strerror}") from None
    return trio.SocketListener(sock)


async def serve(node: Node, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
    crowd = Crowd()

    async def talk(stream: trio.SocketStream) -> None:
        if len(crowd.members) >= MAX_CONNECTIONS:
            error = {"code": -32000, "message": f"dtnd has {MAX_CONNECTIONS} connections already; close some"}
            with suppress(*STREAM_ERRORS):
                await stream.send_all(json_lines.encode({"jsonrpc": "2.0", "id": None, "error": error}))
            return
        with Lines(stream, crowd) as lines:
            await Connection(node, lines, METHODS).run()

    listener = await _listen(node)
    task_status.started()
    try:
        await trio.serve_listeners(talk, [listener])
    finally:
        (node.config.home / home.SOCKET).unlink(missing_ok=True)
