"""TCP streams, dialled and accepted."""

import os
from collections.abc import Awaitable, Callable

import trio

from convergence.address import Address
from convergence.link import LinkError

DIAL_TIME = 3.0


def describe(error: BaseException) -> str:
    while isinstance(error.__cause__, OSError | BaseExceptionGroup) or isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__ or error
    if isinstance(error, OSError) and error.errno:
        return (os.strerror(error.errno) if error.errno > 0 else str(error.strerror)).lower()
    return str(error)


async def dial(address: Address) -> trio.SocketStream:
    try:
        with trio.fail_after(DIAL_TIME):
            return await trio.open_tcp_stream(address.host, address.port)
    except trio.TooSlowError:
        raise LinkError("no answer") from None
    except OSError as error:
        raise LinkError(describe(error)) from None


async def listen(address: Address) -> list[trio.SocketListener]:
    try:
        return await trio.open_tcp_listeners(address.port, host=address.host or None, backlog=128)
    except OSError as error:
        raise LinkError(f"cannot listen on {address}: {describe(error)}; choose another with --listen") from None


async def accept(
    listeners: list[trio.SocketListener], serve: Callable[[trio.SocketStream, Address], Awaitable[None]]
) -> None:
    async def accepted(stream: trio.SocketStream) -> None:
        try:
            host, port = stream.socket.getpeername()[:2]
        except OSError:
            return
        await serve(stream, Address(host, port))

    await trio.serve_listeners(accepted, listeners)
