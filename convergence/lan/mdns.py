"""DNS-SD under the name that RFC 9174 registers.

zeroconf announces this node and answers queries. Its browser is not used: it reports a peer only once however often
that returns, and does not tell on which link a record came, which is needed to keep from being sent elsewhere. So
answers are read with its packet parser from our own socket.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_address

from zeroconf import DNSAddress, DNSIncoming, DNSOutgoing, DNSQuestion, DNSService, DNSText, IPVersion, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

from convergence.lan.interfaces import Interface

PORT = 5353
SERVICE = "_dtn-bundle._tcp.local."
_LABEL = b"\x0b_dtn-bundle"
_RUN = b"run="
_TYPE_PTR, _CLASS_IN = 12, 1
_MOST_ADDRESSES = 8


@dataclass(frozen=True, slots=True)
class Announcement:
    run_id: bytes
    port: int
    addresses: tuple[str, ...]


def query() -> bytes:
    outgoing = DNSOutgoing(0)
    outgoing.add_question(DNSQuestion(SERVICE, _TYPE_PTR, _CLASS_IN))
    return outgoing.packets()[0]


def _run_id(text: bytes) -> bytes | None:
    try:
        run_id = bytes.fromhex(text.partition(_RUN)[2][:16].decode())
    except ValueError:
        return None
    return run_id if len(run_id) == 8 else None


def announcements(packet: bytes) -> Iterator[Announcement]:
    """Those of dtnd nodes. Other DTN software is spoken to only where the operator asks."""
    if _LABEL not in packet or not (incoming := DNSIncoming(packet)).is_response():
        return
    records = [record for record in incoming.answers() if record.ttl]
    run_ids = {it.key: _run_id(it.text) for it in records if isinstance(it, DNSText)}
    hosts = [it for it in records if isinstance(it, DNSAddress) and len(it.address) in (4, 16)]
    for record in records:
        if isinstance(record, DNSService) and record.key.endswith(SERVICE) and (run_id := run_ids.get(record.key)):
            addresses = sorted((it.address for it in hosts if it.key == record.server_key), key=len)
            yield Announcement(run_id, record.port, tuple(str(ip_address(it)) for it in addresses[:_MOST_ADDRESSES]))


async def announce(run_id: bytes, port: int, interfaces: list[Interface], addresses: list[str]) -> AsyncZeroconf:
    """On the asyncio thread. The records name this run only: no node name, no team, nothing that it carries."""
    ipv4 = [address for each in interfaces if (address := each.own(4))]
    ipv6 = [each.index for each in interfaces if each.own(6)]
    version = IPVersion.All if ipv4 and ipv6 else IPVersion.V4Only if ipv4 else IPVersion.V6Only
    name = f"dtnd-{run_id.hex()}"
    properties = {"txtvers": "1", "protovers": "4", "run": run_id.hex()}
    info = ServiceInfo(
        SERVICE, f"{name}.{SERVICE}", port, properties=properties, server=f"{name}.local.", parsed_addresses=addresses
    )
    responder = AsyncZeroconf([*ipv4, *ipv6], ip_version=version)
    try:
        # The name is random, so the second that probing for a clash takes is saved.
        await responder.async_register_service(info, cooperating_responders=True)
    except BaseException:
        await responder.async_close()
        raise
    return responder
