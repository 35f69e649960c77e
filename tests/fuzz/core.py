"""The parsers of what links, files and the command line bring to a node."""

import hashlib
import io
from contextlib import suppress

from bundle import bpsec, cbor, codec, eid, fragments, sealing, transit, validation
from bundle.bpv7 import Block, Bundle, Primary
from bundle.bundle_file import read_bundles, salvage_bundles
from bundle.chain import Grant, Revocation, Role, certify, check_chain
from bundle.dataobject import DataObject, Draft
from bundle.errors import BundleError
from bundle.inspection import describe
from bundle.interests import Interest, Query
from bundle.notices import Description, Receipt
from bundle.scope import Kind, Priority
from bundle.signing import Signer
from bundle.status_report import Status, StatusReport
from convergence import mtcp
from convergence.address import Address
from convergence.ble.stream import Frame, GattStream
from convergence.lan import beacon, mdns
from convergence.tcpcl import messages as tcpcl
from convergence.tcpcl.machine import Initiated, Machine, Received
from dtnd import config, units
from dtnd.errors import NodeError
from dtnd.team.invite import Invite
from routing import messages
from routing.exchange import Exchange
from routing.meetings import Table
from routing.model import Advert, Copy, Identity, Lane, Standing
from routing.offering import ExchangeError
from routing.sim import trace

SIGNER, KEY = Signer(bytes(range(32))), bytes(16)
GRANT = Grant.issue(SIGNER, Role.BASE, SIGNER.public)
QUERY = Query((Interest("a", "b", 2),), 50)


def bundles(data):
    with suppress(BundleError):
        codec.decode(data)
    assert all(isinstance(each, BundleError) or each in data for each in salvage_bundles(io.BytesIO(data)))
    with suppress(BundleError):
        for packed in read_bundles(io.BytesIO(data)):
            bundle = codec.decode(packed)
            describe(bundle, [KEY])
            kept = validation.accept(Bundle(bundle.primary, bundle.blocks))
            codec.decode(
                codec.encode(transit.departing(fragments.shell_of(kept), 1, transit.Transit.of(kept), eid.NONE))
            )


def bundle_seeds():
    signed = DataObject.sign(Draft({"a": "b"}, "base"), "n", SIGNER, 1, 2, hashlib.sha256(b"hi").digest())
    ours = transit.departing(signed.shell(1), 1, transit.Transit(("n",)), eid.of_node("n")).with_payload(b"hi")
    report = StatusReport(((Status.DELETED, 5),), 1, eid.of_node("n"), 1, 2, (0, 9)).encode()
    plain = Bundle(Primary(eid.parse("ipn:1.2"), eid.parse("ipn:3.0"), 1, 2, 3, 2), (Block(1, 1, report),))
    secured = bpsec.add_confidentiality(bpsec.add_integrity(plain, KEY, eid.NONE, (0,)), KEY, eid.NONE, wrap_with=KEY)
    return map(codec.encode, (ours, fragments.fragment(ours, 1, b"i", 2), plain, secured))


def notices(data):
    for decode in (Receipt.decode, Description.decode, Revocation.decode, sealing.Seal.decode, StatusReport.decode):
        with suppress(BundleError):
            decode(data)
    with suppress(BundleError):
        check_chain(data, SIGNER.public, SIGNER.public)
    with suppress(BundleError):
        sealing.wraps_of(DataObject.decode(data))


def notice_seeds():
    seal = sealing.Seal(("base",), True, {b"id": b"wrapped"}).encode()
    yield from (Receipt("@base", (KEY,)).encode(), Description(1, True, (QUERY,), 5.0, bytes(32)).encode(), seal)
    yield certify(GRANT, SIGNER, SIGNER.public, "n")
    yield DataObject.sign(Draft({"a": "b"}, "ipn:1.2"), "n", SIGNER, 1, 2, bytes(32), seal).encode()


def sessions(data):
    machine = Machine(tcpcl.SessionInit(1, 100, 200, "dtn://n/"), False, 0)
    with suppress(tcpcl.ProtocolError):
        for at in range(0, len(data), 37):
            machine.feed(data[at : at + 37], 0)
            for event in list(machine.events()):
                if isinstance(event, Initiated):
                    machine.establish()
                    machine.send(bytes(150))
                elif isinstance(event, Received):
                    machine.acknowledge(event.transfer)
            machine.output(0)


def session_seeds():
    length = (tcpcl.Extension(1, (4).to_bytes(8)),)
    transfer = [
        tcpcl.Segment(2, 0, b"ab", length),
        tcpcl.Segment(1, 0, b"cd"),
        tcpcl.Ack(1, 0, 150),
        tcpcl.Refuse(2, 0),
    ]
    return [
        b"".join(
            map(tcpcl.encode, [tcpcl.SessionInit(1, 99, 999, "dtn://m/", length), *transfer, tcpcl.Terminate(0, 1)])
        )
    ]


def exchanges(data):
    with suppress(BundleError, ExchangeError):
        items = cbor.sequence(data, "the input")
        for routing in ("relay", "prophet"):
            exchange = Exchange(Identity("me"), 10_000, routing)
            for number, to in enumerate(("base", "other")):
                copy = Copy(
                    number.to_bytes(16), Lane(Kind.DATA, Priority.NORMAL, to, 0, Standing.CUSTODY, own=True), 99, "me"
                )
                exchange.reserve(copy, 0)
                exchange.add(copy, 0)
            contact = exchange.meet("peer", 0)
            for now, item in enumerate(items):
                if message := messages.decode(cbor.dumps(item)):
                    exchange.receive(contact, message, now)
                for effect in exchange.drain(now):
                    messages.encode(getattr(effect, "message", messages.Retry()))
                exchange.next_transfer(contact, now)
            exchange.part(contact, 99)


def exchange_seeds():
    table, advert = (
        Table.of("peer", 1, False, {"other": 1}),
        Advert(5, 999, {"slope": [5, 1, "hq", 1], "prophet": {"other": 9}}, (QUERY,)),
    )
    offer = messages.Offer(Lane(Kind.DATA, Priority.HIGH, "base", 1, Standing.CUSTODY), (KEY, b"x" * 16), (5, 6))
    rest = [
        messages.Answer(b"\0", 5, {0: 1}),
        messages.Tables((table,)),
        messages.TableVersions({"a": 1}),
        messages.Withdraw((KEY,)),
    ]
    return [
        b"".join(
            map(
                messages.encode,
                [messages.Hello(Identity("peer"), advert, table), offer, *rest, advert, messages.Retry()],
            )
        )
    ]


def packets(data):
    beacon.decode(data)
    list(mdns.announcements(data))
    with suppress(BundleError):
        mtcp.take_frame(bytearray(data))
    if frame := Frame.decode(data):
        GattStream(0, None).on_frame(frame)


def packet_seeds():
    name, header = b"\x01x\x0b_dtn-bundle\x04_tcp\x05local\x00", bytes.fromhex("000084000000000300000000")
    records = ((33, bytes(4) + b"\x11\xcc\xc0\x0c"), (16, b"\x14run=" + b"0" * 16), (1, bytes([192, 0, 2, 1])))
    answer = b"".join(
        name + kind.to_bytes(2) + b"\0\1\0\0\0\x78" + len(data).to_bytes(2) + data for kind, data in records
    )
    return [beacon.encode(bytes(8), 1), header + answer, cbor.dumps(b"bundle"), b"\0\0\x80\1\0"]


def texts(data):
    text = data.decode(errors="replace")
    for parse in (
        units.parse_time,
        units.parse_size,
        units.parse_rate,
        Address.parse,
        eid.parse,
        config.route_pattern,
        Invite.decode,
    ):
        with suppress(ValueError, NodeError):
            parse(text)
    with suppress(ValueError):
        trace.parse_line(text.split() or ["0"])


def text_seeds():
    invite = Invite("t", SIGNER.public, GRANT, b"", SIGNER.seed, bytes(32)).encode()
    return [
        text.encode()
        for text in (
            "1h30m",
            "64 KiB",
            "54Mbit",
            "udp://[fe80::1%a]:9",
            "ipn:1.2.3",
            "1 C M p1 0 2k",
            "1 CONN 1 2 up",
            invite,
        )
    ]


TARGETS = {
    "bundles": (bundles, bundle_seeds),
    "notices": (notices, notice_seeds),
    "sessions": (sessions, session_seeds),
    "exchanges": (exchanges, exchange_seeds),
    "packets": (packets, packet_seeds),
    "texts": (texts, text_seeds),
}
