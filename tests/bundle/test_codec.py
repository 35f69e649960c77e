import csv
import io
import itertools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundle import cbor, codec, eid, fragments, validation
from bundle.bpv7 import Block, BlockFlag, BlockType, Bundle, Crc, Flag, Primary
from bundle.bundle_file import read_bundles
from bundle.errors import BundleError, Reason
from bundle.fragments import Coverage
from bundle.status_report import Status, StatusReport
from tests.bundle.reassembly import reassemble
from tests.support import dtn, failure, rows, shared

numbers = st.integers(0, 2**64 - 1)
halves = st.integers(1, 2**32 - 2)
eids = st.one_of(
    st.builds(eid.of_node, st.text("abc-.9", min_size=1, max_size=9), st.text("xy~/", max_size=9)),
    st.lists(halves, min_size=2, max_size=3).map(lambda parts: eid.decode([2, parts], "")),
)
crcs = st.sampled_from(Crc)
primaries = st.builds(
    Primary, eids, eids, numbers, numbers, numbers, st.integers(0, 2**20).map(lambda n: n * 2), eids, crcs
)
blocks = st.builds(Block, st.integers(2, 255), numbers, st.binary(), st.integers(0, 255), crcs)
payloads = st.builds(Block, st.just(1), st.just(1), st.binary(), st.just(0), crcs)
bundles = st.builds(
    lambda primary, others, last: Bundle(primary, (*others, last)), primaries, st.lists(blocks, max_size=4), payloads
)

PRIMARY = Primary(eid.parse("ipn:9.1"), eid.parse("dtn://a/"), 1000, 1, 60_000)


def bundle_with(*extensions, primary=PRIMARY, payload=b"hello"):
    return Bundle(primary, (*extensions, Block(1, 1, payload)))


@given(bundles)
def test_a_bundle_survives_a_round_trip(bundle):
    decoded = codec.decode(codec.encode(bundle))
    assert (decoded, decoded.bad_crcs) == (bundle, ())
    assert list(read_bundles(io.BytesIO(codec.encode(bundle) * 2))) == [codec.encode(decoded)] * 2


@given(bundles, st.data())
def test_a_bundle_that_is_cut_off_is_refused(bundle, data):
    whole = codec.encode(bundle)
    with pytest.raises(BundleError):
        codec.decode(whole[: data.draw(st.integers(0, len(whole) - 1))])


def test_every_flipped_bit_is_noticed():
    whole = codec.encode(bundle_with(Block(BlockType.AGE, 2, cbor.dumps(5))))
    for bit in range(len(whole) * 8):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(BundleError):
            validation.accept(codec.decode(bytes(damaged)))


@pytest.mark.parametrize(
    "item", [b"\xc1\x01", b"\x01\x01", b"\x81" * 17 + b"\x01", b"\xa2\x01\x01\x01\x02", b"\x9b" + b"\x7f" * 8]
)
def test_tags_stray_bytes_depth_repeated_keys_and_false_lengths_are_refused(item):
    with pytest.raises(BundleError):
        cbor.loads(item, "it")


def test_both_ipn_forms_name_the_same_endpoint_and_keep_their_form():
    two, three = eid.decode([2, [977000 << 32 | 100, 1]], ""), eid.decode([2, [977000, 100, 1]], "")
    assert two == three == eid.parse("ipn:977000.100.1")
    assert (len(two.wire[1]), len(three.wire[1])) == (2, 3)
    assert eid.parse("ipn:0.0").is_null
    assert eid.parse("ipn:!.7").is_local_only


def test_a_primary_block_in_unusual_cbor_is_forwarded_as_it_came():
    usual = codec.encode(bundle_with(primary=replace(PRIMARY, crc=Crc.NONE)))
    unusual = usual.replace(b"\x88\x07", b"\x88\x18\x07")
    assert codec.encode(validation.accept(codec.decode(unusual))) == unusual != usual


def test_unknown_blocks_are_handled_by_their_flags():
    kept, discarded = Block(200, 2, b"k"), Block(201, 3, b"d", BlockFlag.DISCARD_IF_UNKNOWN)
    assert validation.accept(bundle_with(kept, discarded)) == bundle_with(kept)
    with pytest.raises(BundleError) as refusal:
        validation.accept(bundle_with(Block(200, 2, b"", BlockFlag.DELETE_BUNDLE_IF_UNKNOWN)))
    assert refusal.value.reason is Reason.BLOCK_UNSUPPORTED


@pytest.mark.parametrize(
    ("bundle", "cause"),
    [
        (bundle_with(primary=replace(PRIMARY, creation_time=0)), "no age block"),
        (bundle_with(primary=replace(PRIMARY, version=8)), "version"),
        (bundle_with(Block(7, 2, b"\x01"), Block(7, 3, b"\x01")), "more than one"),
        (bundle_with(Block(200, 2, b""), Block(201, 2, b"")), "duplicate block number"),
        (bundle_with(Block(10, 2, cbor.dumps([3, 4]))), "over its limit"),
        (bundle_with(Block(7, 2, b"\x61a")), "bundle age"),
        (Bundle(PRIMARY, (Block(200, 2, b""),)), "not the payload"),
    ],
)
def test_a_faulty_bundle_decodes_and_validation_names_the_fault(bundle, cause):
    with pytest.raises(BundleError, match=cause):
        validation.accept(codec.decode(codec.encode(bundle)))


@given(st.binary(min_size=2, max_size=300), st.data())
def test_overlapping_fragments_in_any_order_join_to_the_original(payload, data):
    whole = bundle_with(Block(200, 2, b"first only"), Block(201, 3, b"all", BlockFlag.REPLICATE), payload=payload)
    cuts = sorted({0, 1, *data.draw(st.lists(st.integers(1, len(payload) - 1))), len(payload)})
    spans = [(start, min(end + (start > 0), len(payload))) for start, end in itertools.pairwise(cuts)]
    pieces = [codec.decode(codec.encode(fragments.fragment(whole, a, payload[a:b], len(payload)))) for a, b in spans]
    assert [len(piece.blocks) for piece in pieces] == [3] + [2] * (len(pieces) - 1)
    assert codec.encode(reassemble(data.draw(st.permutations(pieces)))) == codec.encode(whole)
    with pytest.raises(BundleError, match="missing"):
        reassemble(pieces[1:])


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9))))
def test_coverage_agrees_with_a_set_of_bytes(spans):
    coverage, have = Coverage(), set()
    for start, length in spans:
        span = set(range(start, start + length))
        assert {n for gap in coverage.missing(start, start + length) for n in range(*gap)} == span - have
        coverage, have = coverage.plus(start, start + length), have | span
    assert coverage.prefix == min(set(range(60)) - have)


@given(st.sets(st.sampled_from(Status)), st.none() | numbers, eids, st.none() | st.tuples(numbers, numbers))
def test_a_status_report_survives_a_round_trip(statuses, time, source, extent):
    report = StatusReport(tuple((each, time) for each in Status if each in statuses), 6, source, 5, 7, extent)
    assert StatusReport.decode(report.encode()) == report


def test_inspect_reads_other_implementations_bundles_to_the_values_in_their_index(tmp_path):
    folder = shared("data/bundles")
    index = list(csv.DictReader((folder / "INDEX.tsv").read_text().splitlines(), delimiter="\t"))
    (tmp_path / "all").write_bytes(b"".join((folder / entry["file"]).read_bytes() for entry in index))
    same = {
        key: key for key in ("source", "destination", "sequence", "fragment_offset", "payload_length", "payload_sha256")
    }
    same |= {key: key for key in ("report_to", "previous_node", "hop_limit", "hop_count")}
    names = same | {
        "creation_time": "creation_time_ms",
        "lifetime": "lifetime_ms",
        "total_length": "fragment_total",
        "age": "bundle_age_ms",
    }
    for entry, row in zip(index, rows(dtn("--json", "inspect", tmp_path / "all")), strict=True):
        assert {key: "-" if row[key] is None else str(row[key]) for key in names} == {
            k: entry[v] for k, v in names.items()
        }
        for key, column in (("type", "block_types"), ("number", "block_numbers")):
            assert ",".join(str(block[key]) for block in row["blocks"]) == entry[column]
        assert ("duplicate block number" in str(row["warnings"])) == (entry["warnings"] != "-")
        assert bool(row["status_report"]) == bool(int(entry["bundle_flags"], 16) & Flag.ADMIN_RECORD)


def test_ions_fragments_join_in_spite_of_their_block_numbers():
    pieces = [
        validation.accept(codec.decode(shared(f"data/bundles/ion-fragment-{n}.cbor").read_bytes())) for n in (2, 1)
    ]
    whole = reassemble(pieces)
    assert whole.payload == bytes(n % 251 for n in range(400))
    assert validation.problems(whole) == []


def test_inspect_shows_a_faulty_bundle_and_says_what_is_wrong(tmp_path):
    whole = codec.encode(bundle_with())
    (tmp_path / "crc").write_bytes(whole.replace(b"hello", b"jello"))
    (tmp_path / "cut").write_bytes(whole[:-4])
    shown = dtn("inspect", tmp_path / "crc")
    assert "wrong CRC in block 1" in failure(shown)
    assert b"ipn:9.1" in shown.stdout
    assert "cut off" in failure(dtn("inspect", tmp_path / "cut"))
    assert "No such file" in failure(dtn("inspect", tmp_path / "none"))
