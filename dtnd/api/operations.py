"""API methods for the operator: status, neighbours, peers, routes, TTR and the router."""

from collections.abc import Callable
from typing import TypeVar

from convergence.address import Address
from dtnd.api import views
from dtnd.api.connection import Connection, Method
from dtnd.api.params import Params, ParamsError
from dtnd.api.views import Json
from dtnd.config import route_pattern
from dtnd.errors import NodeError
from dtnd.node.directory import Entry
from dtnd.node.node import Node
from routing import routers

T = TypeVar("T")
LONGEST_TTR = 365 * 86_400


def status(connection: Connection, params: Params) -> Json:
    return views.status(connection.node)


def neighbors(connection: Connection, params: Params) -> Json:
    node = connection.node
    return {"neighbors": [views.neighbour_view(node, each) for each in node.neighbours.present()]}


def transfers(connection: Connection, params: Params) -> Json:
    """Those that are large enough to go in fragments, and have begun."""
    rows, unfinished = [], connection.node.core.exchange.accepting.unfinished
    for each in connection.node.neighbours.present():
        assert each.contact
        going = [("to", it[0].copy, it[0].offset) for it in each.contact.wanted.values() if it[0].offset]
        coming = [("from", it.copy, it.received) for key, it in unfinished.items() if key in each.contact.promised]
        for direction, copy, done in (*going, *coming):
            rows.append(
                {"id": copy.id.hex(), "neighbor": each.name, "direction": direction, "done": done, "size": copy.size}
            )
    return {"transfers": rows}


def _node_view(node: Node, entry: Entry) -> Json:
    age, description = node.core.clock.now() - entry.born, entry.description
    ttr = 0.0 if description.base else None if description.ttr is None else round(description.ttr - age, 1)
    return {
        "name": entry.name,
        "key": entry.key.hex(),
        "base": description.base and (entry.member is None or entry.member.role > 0),
        "ttr": ttr,
        "overdue": ttr is not None and ttr < 0,
        "age": round(age, 1),
        "neighbor": any(each.name == entry.name for each in node.neighbours.present()),
        "revoked": node.trust.bars(entry.member),
    }


def nodes(connection: Connection, params: Params) -> Json:
    node = connection.node
    others = (entry for entry in node.directory.entries.values() if entry.key != node.keyring.signer.public)
    return {"nodes": [_node_view(node, entry) for entry in sorted(others, key=lambda entry: entry.name)]}


async def ttr(connection: Connection, params: Params) -> Json:
    core, seconds = connection.node.core, params.number("ttr")
    if "ttr" in params:
        if core.exchange.view.identity.base and seconds:
            raise NodeError("a base's time to return is always zero")
        if seconds and seconds > LONGEST_TTR:
            raise ParamsError("the time to return may be a year at most")
        core.exchange.set_ttr(seconds, core.clock.now())
        core.save_exchange()
        core.kick()
        await core.committer.flush()
    return views.ttr_view(connection.node)


async def routing(connection: Connection, params: Params) -> Json:
    core = connection.node.core
    if (name := params.get("routing", str)) is not None:
        core.exchange.set_routing(name)
        core.remember("routing", name)
        core.save_exchange()
        core.kick()
        await core.committer.flush()
    return {"routing": core.exchange.routing, "routers": routers.names()}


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
    await connection.node.core.committer.flush()
    return {"address": str(address)}


async def peer_remove(connection: Connection, params: Params) -> Json:
    address = _parsed(Address.parse, params, "address")
    connection.node.links.remove_peer(address)
    await connection.node.core.committer.flush()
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
    await node.core.committer.flush()
    return {"pattern": pattern, "peer": str(address)}


async def route_remove(connection: Connection, params: Params) -> Json:
    connection.node.peers.set_route(params.need("pattern", str), None)
    await connection.node.core.committer.flush()
    return {"pattern": params.need("pattern", str)}


METHODS = {
    "status": Method(status, ()),
    "neighbors": Method(neighbors, ()),
    "transfers": Method(transfers, ()),
    "nodes": Method(nodes, ()),
    "ttr": Method(ttr, ("ttr",)),
    "routing": Method(routing, ("routing",)),
    "peers": Method(peers, ()),
    "peer_add": Method(peer_add, ("address", "trusted")),
    "peer_remove": Method(peer_remove, ("address",)),
    "routes": Method(routes, ()),
    "route_add": Method(route_add, ("pattern", "peer")),
    "route_remove": Method(route_remove, ("pattern",)),
}
