from bundle.scope import Kind, Priority
from routing.eviction import NOTICE_BYTES_PER_SOURCE
from routing.exchange import Exchange
from routing.meetings import Table
from routing.messages import Hello, Offer, Retry, Verdict
from routing.model import Advert, Copy, Identity, Lane


def test_a_bases_oldest_receipts_make_way_for_its_revocation():
    exchange, kinds = Exchange(Identity("medic"), 1000, "relay"), [Kind.RECEIPT] * 4 + [Kind.REVOCATION]
    for number, kind in enumerate(kinds):
        copy = Copy(bytes([number]), Lane(kind, Priority.URGENT, "all"), NOTICE_BYTES_PER_SOURCE // 4, "hq")
        assert exchange.reserve(copy, 0)
        exchange.add(copy, 0)
    assert list(exchange.holdings.copies) == [bytes([number]) for number in (1, 2, 3, 4)]


def test_a_neighbour_turned_down_for_room_promised_to_another_is_asked_again():
    exchange, red = Exchange(Identity("carrier"), 1000, "relay"), Lane(Kind.DATA, Priority.URGENT, "base", 1)
    flooder, medic = contacts = [exchange.meet(name, 0) for name in ("flooder", "medic")]
    for contact, name in zip(contacts, ("flooder", "medic"), strict=True):
        exchange.receive(contact, Hello(Identity(name), Advert(), Table.of(name, 1, False, {})), 0)

    def arrives(number):
        copy = Copy(bytes([number]), red, 300, "flooder")
        assert exchange.reserve(copy, 0)
        exchange.add(copy, 0, flooder)

    def said_to_medic():
        return [it.message for it in exchange.drain(1) if getattr(it, "contact", None) is medic]

    for number in range(3):
        arrives(number)
    exchange.drain(0)
    exchange.receive(flooder, Offer(red, (bytes([3]),), (300,)), 0)
    exchange.receive(medic, Offer(Lane(Kind.DATA, Priority.NORMAL, "all", 1), (bytes([4]),), (50,)), 0)
    assert said_to_medic()[0].verdicts == bytes([Verdict.LATER])
    arrives(3)
    assert Retry() in said_to_medic()
