"""The node and its neighbours, as the API shows them."""

import trio

from bundle import eid
from dtnd.api.connection import Json
from dtnd.api.object_views import PRIORITY_NAMES
from dtnd.node.clock import dtn_time
from dtnd.node.companion import Companion
from dtnd.node.node import Node
from routing import eviction
from routing.model import Standing

_NEARLY_FULL = 0.85


def _seconds(value: float | None) -> float | None:
    return None if value is None else round(value, 1)


def neighbour_view(node: Node, companion: Companion) -> Json:
    now, contact, link = node.core.clock.now(), companion.contact, companion.active
    assert contact and contact.neighbour and link
    return {
        "name": companion.name,
        "link": link.remote.kind,
        "ttr": _seconds(contact.neighbour.ttr(now)),
        "address": link.remote.address,
        "links": sorted({each.remote.kind for each in companion.links}),
        "base": contact.neighbour.identity.base,
        "plain": contact.routes is not None,
        "clone": contact.routes is None and node.neighbours.is_clone(companion),
        "connected_for": _seconds(now - companion.since),
        "last_seen": _seconds(trio.current_time() - max(each.heard_at for each in companion.links)),
        "bytes_sent": companion.past_sent + sum(each.bytes_sent for each in companion.links),
        "bytes_received": companion.past_received + sum(each.bytes_received for each in companion.links),
        "sending": len(contact.under_way),
        "receiving": len(contact.promised),
    }


def ttr_view(node: Node) -> Json:
    ttr = node.core.exchange.view.clock.ttr(node.core.clock.now())
    return {"ttr": _seconds(ttr), "overdue": ttr is not None and ttr < 0}


def _stranded(node: Node) -> int:
    """This node's records for a base whose lifetime ended with no receipt. Carriers have deleted their copies."""
    if node.core.exchange.view.identity.base:
        return 0
    return sum(
        not copy.receipt_by
        for lane, queue in node.core.exchange.holdings.queues.items()
        if lane.own and lane.pinned and lane.for_base and lane.standing is Standing.EXPIRED
        for copy in queue
    )


def problems(node: Node) -> list[str]:
    """What stands between this node and its job, each with its cure."""
    found, team = [*node.repairs], node.keyring.team
    if team is None and not node.trust.is_open:
        found.append(
            "this node has no team, so it talks to no one; run `dtn team join INVITE` or `dtn team create NAME`, "
            "or start dtnd with --open"
        )
    if team and node.trust.bars(team.me):
        found.append("this node is revoked; it needs a new home folder and a new invite")
    if node.config.base and not node.trust.may_be_base:
        found.append(
            "this node is not acting as a base, since its invite is a member's; `dtn team join --replace` a base's"
        )
    if node.config.base is None and node.core.saved.get("base"):
        found.append(
            "this node was a base and is not one now; start dtnd with --base or put `base = true` in dtnd.toml, "
            "or else start it once with --no-base"
        )
    if stranded := _stranded(node):
        found.append(
            f"{stranded} of this node's records expired before a base receipted them; take them there with "
            "`dtn export --expired` and `dtn import --expired`, or see `dtn drop`"
        )
    holdings = node.core.exchange.holdings
    if eviction.pinned_bytes(holdings) > holdings.limit * _NEARLY_FULL:
        found.append(
            "the store is full, or nearly, of records that may not be dropped; raise --store-limit, or see `dtn drop`"
        )
    if node.core.committer.failure:
        found.append(str(node.core.committer.failure))
    found += [f"no contact with {address}: {why}" for address, why in node.links.strangers().items()]
    clones = {each.name for each in node.neighbours.present() if neighbour_view(node, each)["clone"]}
    return found + [
        f"two running nodes are called {name}; a cloned card needs a new home folder" for name in sorted(clones)
    ]


def status(node: Node) -> Json:
    core, team = node.core, node.keyring.team
    queues = dict.fromkeys(PRIORITY_NAMES, 0)
    waiting = unreceipted = _stranded(node)
    for lane, queue in core.exchange.holdings.queues.items():
        unreceipted += queue.count if lane.for_base and lane.standing < Standing.DONE else 0
        if not lane.is_notice and lane.standing < Standing.SPARE:
            queues[PRIORITY_NAMES[lane.priority]] += queue.count
            waiting += queue.count if lane.own and lane.pinned else 0
    return {
        "name": node.keyring.name,
        "node_id": eid.of_node(node.keyring.name).text,
        "base": core.exchange.view.identity.base,
        "routing": core.exchange.routing,
        **ttr_view(node),
        "neighbors": len(node.neighbours.present()),
        "objects": sum(queue.count for lane, queue in core.exchange.holdings.queues.items() if not lane.is_notice),
        "waiting": waiting,
        "unreceipted": unreceipted,
        "queues": queues,
        "store_used": core.exchange.holdings.used,
        "store_limit": core.exchange.holdings.limit,
        "team": team and team.name,
        "role": team and team.me.role.name.lower(),
        "open": node.trust.is_open,
        "ipn": node.config.ipn,
        "listen": [str(address) for address in node.links.listening],
        "uptime": _seconds(core.clock.now() - node.started),
        "clock_believable": dtn_time() != 0,
        "counters": {
            key: core.counters[key]
            for key in ("published", "received", "sent", "dropped", "expired", "refused", "rejected")
        },
        "problems": problems(node),
    }
