"""API methods for the operator: status, neighbours, TTR and the router."""

from dtnd.api import node_views
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.params import Params, ParamsError
from dtnd.errors import NodeError
from dtnd.node.directory import Entry
from dtnd.node.node import Node
from routing import routers

LONGEST_TTR = 365 * 86_400


def status(connection: Connection, params: Params) -> Json:
    return node_views.status(connection.node)


def neighbors(connection: Connection, params: Params) -> Json:
    node = connection.node
    return {"neighbors": [node_views.neighbour_view(node, each) for each in node.neighbours.present()]}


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
        await core.committer.flush_change()
    return node_views.ttr_view(connection.node)


async def routing(connection: Connection, params: Params) -> Json:
    core = connection.node.core
    if (name := params.get("routing", str)) is not None:
        core.exchange.set_routing(name)
        core.remember("routing", name)
        core.save_exchange()
        core.kick()
        await core.committer.flush_change()
    return {"routing": core.exchange.routing, "routers": routers.names()}


METHODS = {
    "status": Method(status, ()),
    "neighbors": Method(neighbors, ()),
    "transfers": Method(transfers, ()),
    "nodes": Method(nodes, ()),
    "ttr": Method(ttr, ("ttr",)),
    "routing": Method(routing, ("routing",)),
}
