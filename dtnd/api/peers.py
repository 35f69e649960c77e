"""API methods for peers that are dialled by address, and for static routes."""

from collections.abc import Callable
from typing import TypeVar

from convergence.address import Address
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.params import Params, ParamsError
from dtnd.config import route_pattern

T = TypeVar("T")


def _parsed(parse: Callable[[str], T], params: Params, name: str) -> T:
    try:
        return parse(params.need(name, str))
    except ValueError as error:
        raise ParamsError(str(error)) from None


def peers(connection: Connection, params: Params) -> Json:
    return {
        "peers": [
            {
                "address": str(it.address),
                "connected": it.connected,
                "trusted": it.trusted,
                "problem": None if it.connected else it.problem,
            }
            for it in connection.node.peers.peers.values()
        ]
    }


async def peer_add(connection: Connection, params: Params) -> Json:
    address = _parsed(Address.parse, params, "address")
    connection.node.links.add_peer(address, params.flag("trusted"))
    await connection.node.core.committer.flush_change()
    return {"address": str(address)}


async def peer_remove(connection: Connection, params: Params) -> Json:
    address = _parsed(Address.parse, params, "address")
    connection.node.links.remove_peer(address)
    await connection.node.core.committer.flush_change()
    return {"address": str(address)}


def routes(connection: Connection, params: Params) -> Json:
    return {"routes": [{"pattern": pattern, "peer": str(via)} for pattern, via in connection.node.peers.routes.items()]}


async def route_add(connection: Connection, params: Params) -> Json:
    node, pattern, address = (
        connection.node,
        _parsed(route_pattern, params, "pattern"),
        _parsed(Address.parse, params, "peer"),
    )
    if address not in node.peers.peers:
        node.links.add_peer(address, trusted=False)
    node.peers.set_route(pattern, address)
    await node.core.committer.flush_change()
    return {"pattern": pattern, "peer": str(address)}


async def route_remove(connection: Connection, params: Params) -> Json:
    connection.node.peers.set_route(params.need("pattern", str), None)
    await connection.node.core.committer.flush_change()
    return {"pattern": params.need("pattern", str)}


METHODS = {
    "peers": Method(peers, ()),
    "peer_add": Method(peer_add, ("address", "trusted")),
    "peer_remove": Method(peer_remove, ("address",)),
    "routes": Method(routes, ()),
    "route_add": Method(route_add, ("pattern", "peer")),
    "route_remove": Method(route_remove, ("pattern",)),
}
