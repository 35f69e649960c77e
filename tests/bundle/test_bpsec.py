import base64
import json

import pytest

from bundle import bpsec, codec, eid
from bundle.errors import BundleError
from dtnd.client import DtnError
from dtnd.testing import start_all
from tests.support import dtn, failure, reaches, rows, shared


@pytest.fixture(params=range(4), ids=["A.1", "A.2", "A.3", "A.4"])
def example(request):
    found = json.loads(shared("data/rfc9173-appendix-a.json").read_text())["examples"][request.param]
    return found, {name: bytes.fromhex(key) for name, key in found["keys"].items()}


def test_the_rfcs_examples_come_out_byte_for_byte(example):
    example, keys = example
    bundle = codec.decode(bytes.fromhex(example["original_bundle"]))
    for it in reversed(example["security_blocks"]):
        shared_part = (eid.parse(it["source"]), [target["block_number"] for target in it["targets"]])
        options = {"scope": it["scope_flags"], "number": it["block_number"]}
        if it["block"] == "BIB":
            bundle = bpsec.add_integrity(bundle, keys["hmac_key"], *shared_part, variant=it["sha_variant"], **options)
        else:
            options |= {"iv": bytes.fromhex(it["iv"]), "wrap_with": keys.get("key_encryption_key")}
            bundle = bpsec.add_confidentiality(bundle, keys["content_key"], *shared_part, **options)
    assert codec.encode(bundle).hex() == example["final_bundle"]


def test_the_rfcs_examples_are_undone_and_a_changed_payload_is_not(example):
    example, keys = example

    def undo(bundle):
        for block in bpsec.in_undoing_order(bundle):
            bundle = bpsec.undo_with_any(bundle, block.number, list(keys.values()))
        return codec.encode(bundle).hex()

    final = codec.decode(bytes.fromhex(example["final_bundle"]))
    assert undo(final) == example["original_bundle"]
    with pytest.raises(BundleError):
        undo(final.with_payload(final.payload[::-1]))


def test_inspect_shows_security_blocks_and_checks_them_with_a_key(tmp_path):
    example = json.loads(shared("data/rfc9173-appendix-a.json").read_text())["examples"][2]
    (tmp_path / "b").write_bytes(bytes.fromhex(example["final_bundle"]))
    keys = [word for key in example["keys"].values() for word in ("--key", key)]
    for options, check in (([], "not checked"), (keys, "good")):
        security = rows(dtn("--json", "inspect", tmp_path / "b", *options))[0]["security"]
        assert [(each["block"], each["targets"], each["check"]) for each in security] == [
            ("BCB", [1], check),
            ("BIB", [0, 2], check),
        ]
    assert "integrity check of block 0 fails" in failure(dtn("inspect", tmp_path / "b", *keys[2:]))


def test_a_policy_protects_what_is_sent_and_is_required_of_what_comes(fleet):
    def configured(name, *rules):
        daemon = fleet.add(name, "--open")
        daemon.home.mkdir(parents=True)
        tables = (
            f'[[bpsec]]\npeer = "{peer}"\nservice = "{service}"\nkey = "{key * 32}"\nwrap = true\n'
            for peer, service, key in rules
        )
        (daemon.home / "dtnd.toml").write_text("".join(tables))
        return daemon

    sender, receiver = start_all(
        [
            configured(
                "a", ("dtn://b/secret", "bcb", "1"), ("dtn://b/signed", "bib", "2"), ("dtn://b/wrong", "bib", "3")
            ),
            configured("b", ("dtn://a/secret", "bcb", "1"), ("dtn://a/*", "bib", "2")),
        ]
    )
    text = b"in the clear" * 100_000
    for service, cause in (("wrong", "does not unwrap"), ("bare", "lacks the BIB")):
        bundle = sender.client.call("export", id=sender.client.send(f"dtn://b/{service}", b"x").id)["bundle"]
        with pytest.raises(DtnError, match=cause):
            receiver.client.call("import", bundle=bundle)
    sent = {service: sender.client.send(f"dtn://b/{service}", text, source=service) for service in ("secret", "signed")}
    on_the_wire = {
        name: base64.b64decode(sender.client.call("export", id=each.id)["bundle"]) for name, each in sent.items()
    }
    assert {name: b"in the clear" in data for name, data in on_the_wire.items()} == {"secret": False, "signed": True}
    sender.meet(receiver)
    for each in sent.values():
        reaches(receiver, each.id, "delivered")
        assert receiver.client.read(each.id) == text
    assert len(receiver.client.objects()) == 2
