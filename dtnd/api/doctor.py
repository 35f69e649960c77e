"""The API method that says why no neighbour is found."""

from collections.abc import Iterator

import trio

from dtnd.api import node_views
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.params import Params
from dtnd.node.node import Node

OK, NOTE, PROBLEM = "ok", "note", "problem"
Finding = tuple[str, str, str]
"""What was checked, how it went, and the cause with its cure."""
_RECENT = 30.0


def _network(node: Node) -> Iterator[Finding]:
    lan, now = node.discovery.lan, trio.current_time()
    if lan is None:
        yield "mdns", NOTE, "mDNS is off; start dtnd with --discovery mdns, or name peers with `dtn peer add`"
        return
    outward = [each for each in lan.interfaces if not each.is_loopback]
    if not outward:
        yield "interface", PROBLEM, "no network interface is up with an address; join or start a Wi-Fi network"
    for each in outward:
        yield "interface", OK, f"{each.name}: {', '.join(map(str, each.addresses))}"
    if outward and all(interface.is_loopback for interface, _, _ in lan.endpoints()):
        yield "port", PROBLEM, "dtnd listens on none of these interfaces; start it without --listen"
    yield from (("port", PROBLEM, problem) for problem in lan.problems.values())
    for name in lan.blocked():
        yield "multicast", PROBLEM, f"multicast is blocked on {name}; let UDP ports 5353 and 14556 through the firewall"
    for address, failed in node.discovery.failed.items():
        if failed.until > now - _RECENT and not node.neighbours.present():
            yield (
                "port",
                PROBLEM,
                f"a node announces itself at {address}, but {failed.why}; see its firewall and its team",
            )
    if outward and not lan.blocked() and (lan.last_heard is None or lan.last_heard < now - _RECENT):
        yield (
            "multicast",
            NOTE,
            "no other node is heard: none is in range, or the network has multicast blocked, as access points that "
            "isolate their clients do; then use `dtn peer add`",
        )


def _bluetooth(node: Node) -> Iterator[Finding]:
    ble = node.discovery.ble
    if ble is None:
        yield "bluetooth", NOTE, "Bluetooth is off; start dtnd with --discovery mdns,ble"
    elif ble.radio is None or ble.adapter is None:
        yield "bluetooth", NOTE if node.discovery.lan else PROBLEM, ble.unusable or "looking for an adapter"
    elif ble.radio.problem:
        yield "bluetooth", PROBLEM, ble.radio.problem
    else:
        doing = "advertising and scanning" if ble.radio.advertising else "scanning, but it cannot advertise"
        yield "bluetooth", OK, f"{ble.adapter.name} ({ble.adapter.address}) is {doing}"


def _findings(node: Node) -> Iterator[Finding]:
    yield "daemon", OK, f"{node.keyring.name} listens on {', '.join(map(str, node.links.listening)) or 'nothing'}"
    yield from (("node", PROBLEM, problem) for problem in node_views.problems(node))
    yield from _network(node)
    yield from _bluetooth(node)
    for peer in node.peers.peers.values():
        if not peer.connected and peer.problem and str(peer.address) not in node.links.strangers():
            yield "peer", NOTE, f"{peer.address} is not reached: {peer.problem}"
    names = sorted(each.name for each in node.neighbours.present())
    yield "neighbors", OK if names else NOTE, ", ".join(names) or "none is in contact"


def doctor(connection: Connection, params: Params) -> Json:
    return {
        "findings": [
            {"check": check, "result": result, "text": text} for check, result, text in _findings(connection.node)
        ]
    }


METHODS = {"doctor": Method(doctor, ())}
