from bundle.scope import Kind, Priority
from routing.eviction import NOTICE_BYTES_PER_SOURCE
from routing.exchange import Exchange
from routing.model import Copy, Identity, Lane


def test_a_bases_oldest_receipts_make_way_for_its_revocation():
    exchange, kinds = Exchange(Identity("medic"), 1000, "relay"), [Kind.RECEIPT] * 4 + [Kind.REVOCATION]
    for number, kind in enumerate(kinds):
        copy = Copy(bytes([number]), Lane(kind, Priority.URGENT, "all"), NOTICE_BYTES_PER_SOURCE // 4, "hq")
        assert exchange.reserve(copy, 0)
        exchange.add(copy, 0)
    assert list(exchange.holdings.copies) == [bytes([number]) for number in (1, 2, 3, 4)]
