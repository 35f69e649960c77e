"""Objects, as the API shows them."""

import pybase64

from bundle import scope, sealing
from bundle.bpv7 import DTN_EPOCH
from bundle.chain import Role
from bundle.scope import NOTICES, Kind
from bundle.store.records import Carriage, Gone, Record
from dtnd.api.connection import Json
from dtnd.errors import SealedError
from dtnd.node.core import carriage_of
from dtnd.node.node import Node
from dtnd.units import format_time
from routing.model import Standing

INLINE = 64 * 1024
PRIORITY_NAMES = [priority.name.lower() for priority in scope.Priority]
_KINDS = [kind.name.lower() for kind in Kind]


def fate(node: Node, record: Record) -> tuple[Gone | None, Carriage]:
    """What has become of a record, including what is not on disk yet."""
    if copy := node.core.copies.get(record.id):
        return None, carriage_of(copy)
    return node.core.departed.get(record.id) or (record.gone, record.carriage)


def state_of(record: Record, gone: Gone | None, carriage: Carriage) -> str:
    if carriage.receipt_by or (carriage.for_here and scope.target_of(record.to) is None and gone is not Gone.DROPPED):
        return "delivered"
    if gone is Gone.EXPIRED or carriage.standing == Standing.EXPIRED:
        return "expired"
    if gone is Gone.DROPPED:
        return "dropped"
    came_from_a_holder = not record.own and bool(record.path)
    return "carried" if carriage.given_to or came_from_a_holder else "waiting"


def payload_size(record: Record) -> int:
    return sealing.plain_size(record.size) if record.sealed else record.size


def object_view(node: Node, record: Record) -> Json:
    gone, carriage = fate(node, record)
    return {
        "id": record.id.hex(),
        "source": record.source,
        "to": record.to,
        "attributes": record.attributes,
        "priority": PRIORITY_NAMES[record.priority],
        "size": payload_size(record),
        "hops": record.hops,
        "age": round(max(0.0, node.core.clock.now() - record.born), 3),
        "lifetime": record.lifetime,
        "state": state_of(record, gone, carriage),
        "kind": _KINDS[record.kind],
        "created": record.created / 1000 + DTN_EPOCH if record.created else None,
        "own": record.own,
        "held": gone is None,
        "sealed": record.sealed,
        "verified": record.invite is not None or (record.own and record.author is not None),
        "revoked": node.trust.is_revoked(record.author, record.invite, Role(record.role or 0)),
        "by_base": bool(record.role) or (node.keyring.team is None and record.author is not None),
    }


def with_payload(node: Node, record: Record, view: Json) -> Json:
    if view["held"] and view["size"] <= INLINE:
        try:
            view["payload"] = pybase64.b64encode_as_string(node.seals.read(record, 0, INLINE))
        except SealedError:
            view["payload"] = None
    return view


def _why_here(node: Node, record: Record, gone: Gone | None, carriage: Carriage) -> str:
    name, copy = node.keyring.name, node.core.copies.get(record.id)
    target = "a base" if record.to == scope.BASE else record.to
    if gone is Gone.CLEARED:
        ended = f"{carriage.receipt_by} has receipted it" if carriage.receipt_by else "it was handed on"
        return f"this node's copy is deleted: {ended}"
    if gone is Gone.DROPPED:
        return "this node's copy was dropped, to make room or by the operator"
    if gone or copy is None:
        return "its lifetime ended, and this node's copy is deleted"
    if record.kind in NOTICES:
        return "it spreads to every node"
    if carriage.receipt_by == name:
        return "it was delivered here" + (", and a base keeps what it is given" if record.to == scope.BASE else "")
    if copy.awaited:
        return "a durable subscription has not acknowledged it yet"
    if carriage.receipt_by:
        return f"{carriage.receipt_by} has receipted it; it is kept while there is room"
    if carriage.standing == Standing.EXPIRED:
        return "its lifetime ended, so it is no longer carried, but it is kept"
    if copy.lane.target is None:
        whom = "every node" if record.to == scope.ALL else ", ".join(sorted(copy.lane.audience)) or "whoever subscribes"
        return f"it is carried for {whom} until its lifetime ends"
    if carriage.standing == Standing.SPARE:
        again = (
            f", and is sent again in {format_time(copy.wake - node.core.clock.now())} if none comes"
            if carriage.wake
            else ""
        )
        return f"another node carries it; this spare waits for the receipt from {target}{again}"
    if carriage.given_to:
        return f"others have copies, and no receipt from {target} has come back yet"
    if copy.unconfirmed:
        return "it was written to a link that has no acknowledgements, so it may have arrived; the copy is kept"
    if record.to.startswith("ipn:") and not node.peers.route_for(record.to):
        return f"no static route matches {record.to}; see `dtn route add`"
    if not node.neighbours.present():
        return f"it waits for a contact that leads to {target}; there is no neighbour now"
    for contact in node.core.exchange.contacts:
        is_target = contact.neighbour and copy.lane.target in contact.neighbour.identity.addresses
        if contact.neighbour and is_target and (copy in contact.declined or copy.lane in contact.neighbour.room):
            return f"{contact.neighbour.name} is in contact, but has no room for it"
    if any(record.id in contact.under_way for contact in node.core.exchange.contacts):
        return "it is being sent now"
    return f"no neighbour is a better way to {target} with room for it, by the {node.core.exchange.routing} router"


def story(node: Node, record: Record) -> Json:
    """An object, with where it has been and why it is still here."""
    gone, carriage = fate(node, record)
    return object_view(node, record) | {
        "path": [*record.path, node.keyring.name],
        "given_to": list(carriage.given_to),
        "receipt_by": carriage.receipt_by,
        "author": record.author and record.author.hex(),
        "why": _why_here(node, record, gone, carriage),
    }
