import hashlib
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundle import sealing
from bundle.dataobject import DataObject, Draft
from bundle.errors import BundleError
from bundle.interests import Interest, Query
from bundle.signing import Signer
from bundle.store.reader import Reader
from bundle.store.records import Body, Carriage, Record
from bundle.store.writer import Batch, Writer

SIGNER = Signer()


def signed(attributes):
    return DataObject.sign(Draft(attributes, "base"), "medic", SIGNER, 0, 0, hashlib.sha256().digest())


@given(st.dictionaries(st.text(min_size=1, max_size=20), st.text(max_size=50), max_size=8))
def test_an_object_survives_a_round_trip_and_the_same_content_gets_a_new_id(attributes):
    made = signed(attributes)
    DataObject.decode(made.encode()).check_signature()
    assert DataObject.decode(made.encode()) == made
    assert signed(attributes).id != made.id


def test_no_byte_of_an_object_block_can_be_changed():
    block = signed({"colour": "red"}).encode()
    for place in range(len(block)):
        with pytest.raises(BundleError):
            DataObject.decode(block[:place] + bytes([block[place] ^ 1]) + block[place + 1 :]).check_signature()


WEIGHTED = (Interest("a", weight=3), Interest("b", "1"))


@pytest.mark.parametrize(
    ("query", "attributes", "matches"),
    [
        (Query(WEIGHTED), {"b": "1"}, True),
        (Query(WEIGHTED), {"b": "2"}, False),
        (Query(WEIGHTED, 75), {"a": ""}, True),
        (Query(WEIGHTED, 76), {"a": ""}, False),
        (Query(WEIGHTED, 26), {"b": "1"}, False),
        (Query((*WEIGHTED, Interest("c", weight=-1)), 100), {"a": "", "b": "1"}, True),
        (Query((*WEIGHTED, Interest("c", weight=-1))), {"a": "", "b": "1", "c": ""}, False),
        (Query((Interest("c", weight=-1),)), {"a": ""}, True),
    ],
)
def test_weights_thresholds_and_exclusion(query, attributes, matches):
    assert query.matches(attributes) is matches


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "store.db"
    writer, batch = Writer(path), Batch()
    for seq in range(1, 82):
        digits = [seq // 3**place % 3 for place in range(4)]
        attributes = {name: str(digit) for name, digit in zip("abcd", digits, strict=True) if digit}
        facts = (seq, seq.to_bytes(16), 0, "n", None, "base", 2, 0, 1, 0.0, 1.0, 0, 0, (), False, False, None, None)
        batch.added.append((Record(*facts, attributes, Carriage()), Body(b"", b"")))
    writer.commit(batch)
    return Reader(path), [record for record, _ in batch.added]


interests = st.builds(
    Interest, st.sampled_from("abcd"), st.sampled_from([None, "1", "2"]), st.sampled_from([-1, 1, 1, 5])
)


@given(
    query=st.builds(Query, st.lists(interests, max_size=4).map(tuple), st.sampled_from([0, 30, 60, 100])),
    size=st.integers(1, 30),
)
def test_the_index_finds_exactly_what_matches(stored, query, size):
    (reader, records), found, after = stored, [], 0
    while after is not None:
        page = reader.page(query, after, size)
        found, after = found + page.records, page.resume_after
    assert found == [record for record in records if query.matches(record.attributes)]
    if query.wanted:
        assert reader.matching_ids(query) == {record.id for record in found}


@settings(max_examples=30)
@given(st.lists(st.sampled_from([0, 1, sealing.CHUNK - 1, sealing.CHUNK, sealing.CHUNK + 1]), max_size=4))
def test_a_sealed_payload_opens_only_whole_and_in_order(sizes):
    sealer, parts = sealing.Sealer(), [os.urandom(size) for size in sizes]
    sealed = b"".join(map(sealer.update, parts)) + sealer.finish()
    assert sealing.plain_size(len(sealed)) == sum(sizes)
    assert sealing.open_chunks(sealer.content_key, sealed, 0, len(sealed)) == b"".join(parts)
    if len(sealed) > sealing.SEALED_CHUNK:
        for part in (sealed[: sealing.SEALED_CHUNK], sealed[sealing.SEALED_CHUNK :]):
            with pytest.raises(BundleError):
                sealing.open_chunks(sealer.content_key, part, 0, len(part))
