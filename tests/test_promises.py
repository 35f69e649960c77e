"""What a release made public, stored or said must work in every later one. Add to these; never change what is here."""

import inspect
import json
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import click
import pytest

from cli import manual
from cli.daemon import dtnd
from cli.dtn import dtn
from convergence.tcpcl import handshake
from convergence.tcpcl import messages as wire
from dtnd import client, config, testing
from dtnd.api.server import METHODS
from dtnd.node import control
from dtnd.testing import Fleet, wait_for
from routing import router
from routing.messages import Answer
from tests import json_keys
from tests.relay import Wire
from tests.support import logs, reaches, rows

RELEASES = Path(__file__).with_name("releases")
PAYLOAD = bytes(range(256)) * 8


def python_names():
    exported = [
        (client, client.__all__),
        (router, router.__all__),
        (testing, ["Daemon", "Fleet", "enrol", "start_all", "wait_for"]),
    ]
    for module, names in exported:
        for name in names:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            members = (
                [(f"{path}.{key}", it) for key, it in vars(thing).items() if key[0] != "_"]
                if inspect.isclass(thing)
                else []
            )
            for label, member in [(path, thing), *members]:
                yield label
                if inspect.isfunction(member):
                    yield from (f"{label}({each})" for each in inspect.signature(member).parameters if each != "self")


def public_surface():
    top = click.Context(dtn, info_name="dtn")
    for command, ctx in [(dtnd, click.Context(dtnd, info_name="dtnd")), (dtn, top), *manual.commands(dtn, top)]:
        yield ctx.command_path
        options = (each for each in command.params if isinstance(each, click.Option))
        yield from (f"{ctx.command_path} {flag}" for each in options for flag in (*each.opts, *each.secondary_opts))
    for name, method in METHODS.items():
        yield from (f"api {name} {param}".strip() for param in ("", *method.params))
    yield from (f"dtnd.toml {key}" for key in config.SETTINGS)
    yield from python_names()


@pytest.fixture(params=sorted(path.name for path in RELEASES.glob("*")))
def release(request):
    return RELEASES / request.param


def test_no_public_name_has_gone(release):
    assert set((release / "public.txt").read_text().splitlines()) - set(public_surface()) == set()


def test_no_json_key_has_gone(fleet, release):
    assert set((release / "json-keys.txt").read_text().splitlines()) - json_keys.gather(fleet) == set()


def test_its_home_opens_whole_and_its_invite_still_enrols(fleet, release):
    base, newcomer = fleet.add("hq"), fleet.add("newcomer")
    shutil.copytree(release / "home", base.home)
    testing.start_all([base, newcomer])
    expected = json.loads((release / "objects.json").read_text())
    assert [[each.id, each.state, each.attributes] for each in base.client.objects()] == expected
    assert {base.client.read(each.id) for each in base.client.objects("sample")} == {PAYLOAD}
    assert [(each["tag"], each["name"]) for each in rows(base.dtn("--json", "triage", "list"))] == [
        ("T1", "unknown adult")
    ]
    assert base.client.call("subscriptions")["subscriptions"][0]["unacknowledged"] == 2
    assert (base.client.status()["routing"], base.client.status()["store_limit"]) == ("prop2ttr", 5_000_000)
    newcomer.client.call("team_join", invite=(release / "invite.txt").read_text())
    newcomer.meet(base)
    reaches(newcomer, newcomer.client.publish({}, to="base").id, "delivered")


@pytest.mark.parametrize("lost", ["store.db", "revoked.key"])
def test_its_revocations_hold_from_either_place(fleet, release, lost):
    base = fleet.add("hq")
    shutil.copytree(release / "home", base.home, ignore=shutil.ignore_patterns(lost))
    with pytest.raises(client.DtnError, match="that invite is revoked"):
        base.start().client.call("team_join", invite=(release / "revoked-invite.txt").read_text())


def connect(daemon):
    return socket.create_connection(("127.0.0.1", int(daemon.address.rpartition(":")[2])))


def test_its_side_of_a_contact_is_understood(fleet, release):
    (base,) = fleet.open("hq --base")
    with connect(base) as sock:
        sock.sendall((release / "contact.bin").read_bytes())
        (arrived,) = wait_for(base.client.objects)
        assert (arrived.source, base.client.read(arrived.id), base.neighbours()) == ("medic", PAYLOAD, ["medic"])


def test_a_peer_of_a_newer_format_is_refused_clearly(fleet):
    (node,) = fleet.open("hq")
    newer = wire.Extension(handshake.DTND_EXTENSION, bytes([handshake.EXCHANGE_VERSION + 1]) + bytes(8))
    with connect(node) as sock:
        sock.sendall(wire.contact_header(False) + wire.encode(wire.SessionInit(0, 999, 999, "dtn://later/", (newer,))))
        logs(node, "newer dtnd")
    assert node.neighbours() == []


def record_a_contact(fleet):
    """What a medic sends up to its first record, without its answers, which fit only the base that it met."""
    medic, base = fleet.open("medic", "hq --base")
    sent = medic.client.publish({"sample": "1"}, PAYLOAD, to="base")
    medic.meet(tap := Wire(base, record=(said := bytearray())))
    reaches(medic, sent.id, "delivered")
    at, kept = 6, [bytes(said[:6])]
    while PAYLOAD not in kept[-1]:
        message, end = wire.parse(said, at, 2**20)
        is_control = isinstance(message, wire.Segment) and message.data.startswith(control.OPENING)
        if not isinstance(message, wire.Ack) and not (is_control and isinstance(control.unwrap(message.data), Answer)):
            kept.append(bytes(said[at:end]))
        at = end
    medic.part(tap)
    return b"".join(kept)


def freeze(folder):
    """Write the fixtures of a new release: `python -m tests.test_promises VERSION`. Its keys guard nothing."""
    folder.mkdir(parents=True)
    (folder / "public.txt").write_text("\n".join(sorted(set(public_surface()))) + "\n")
    with tempfile.TemporaryDirectory() as scratch, Fleet(Path(scratch)) as fleet:
        (folder / "json-keys.txt").write_text("\n".join(sorted(json_keys.gather(fleet))) + "\n")
    with tempfile.TemporaryDirectory() as scratch, Fleet(Path(scratch)) as fleet:
        (folder / "contact.bin").write_bytes(record_a_contact(fleet))
        base, medic = fleet.team("hq --base", "medic")
        base.client.subscribe("sample", name="app").close()
        base.client.call("routing", routing="prop2ttr")
        rows(medic.dtn("--json", "triage", "new", "--tag", "T1", "--colour", "red", "--name", "unknown adult"))
        medic.meet(base)
        for seal in (False, True):
            reaches(medic, medic.client.publish({"sample": "é"}, PAYLOAD, to="base", seal=seal).id, "delivered")
        (folder / "revoked-invite.txt").write_text(revoked := base.client.call("team_invite")["invite"] + "\n")
        base.client.call("team_revoke", invite=revoked)
        (folder / "invite.txt").write_text(base.client.call("team_invite")["invite"] + "\n")
        (folder / "objects.json").write_text(
            json.dumps([[each.id, each.state, each.attributes] for each in base.client.objects()])
        )
        base.stop()
        shutil.copytree(base.home, folder / "home", ignore=shutil.ignore_patterns("*.lock", "*.copy", "*.pem"))
        (folder / "home" / "dtnd.toml").write_text('name = "hq"\nbase = true\nstore_limit = "5MB"\nrouting = "ttr"\n')


if __name__ == "__main__":
    freeze(RELEASES / sys.argv[1])
