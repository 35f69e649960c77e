"""Making this node's own objects: seal, hash, sign, and hand to the store."""

import itertools
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace

from bundle import bpsec_policy, eid, scope
from bundle.bpsec_policy import MAX_SECURED, Rule
from bundle.bpv7 import ALL_REPORTS, Block, BlockType, Bundle, Crc, Primary
from bundle.dataobject import MAX_PAYLOAD, DataObject, Draft, plain_id
from bundle.scope import Kind
from dtnd.errors import NodeError
from dtnd.node.admissions import Admission, Heading, Journey, admission_for
from dtnd.node.clock import dtn_time
from dtnd.node.committer import Done
from dtnd.node.core import Core
from dtnd.node.payload import Payload
from dtnd.node.seals import SealRequest, Seals
from dtnd.team.keyring import Keyring
from dtnd.units import format_size


class Publisher:
    def __init__(self, core: Core, keyring: Keyring, seals: Seals, policy: Sequence[Rule]) -> None:
        self._policy = policy
        self._core = core
        self._keyring = keyring
        self._seals = seals
        self.leaves_team: Callable[[str], bool] = lambda to: False
        """Whether a static route or a trusted plain neighbour takes that endpoint."""
        # From a random start, so that a reset clock never repeats a bundle's identity at a foreign node.
        self._sequence = itertools.count(secrets.randbits(31))

    def payload(self, seal: SealRequest | None = None, data: bytes = b"") -> Payload:
        if seal:
            self._seals.check(seal)
        payload = Payload(self._core, seal, min(self._core.exchange.holdings.limit, MAX_PAYLOAD))
        payload.write(data)
        return payload

    def sign(self, draft: Draft, payload: Payload, stored: tuple[bytes | int, bytes], flags: int = 0) -> Admission:
        """`stored` is what `payload.finish` gave. `flags` are those of the primary block."""
        keyring, (body, digest) = self._keyring, stored
        seal = self._seals.seal(payload.seal, payload.sealer.content_key) if payload.seal and payload.sealer else None
        chain = keyring.team.chain if keyring.team else None
        signed = DataObject.sign(draft, keyring.name, keyring.signer, dtn_time(), payload.size, digest, seal, chain)
        shell = signed.shell(next(self._sequence))
        if flags:
            report_to = shell.primary.source if flags & ALL_REPORTS else eid.NONE
            shell = Bundle(replace(shell.primary, flags=flags, report_to=report_to), shell.blocks)
        heading = Heading.of_object(signed, keyring.team.me if keyring.team else None)
        return admission_for(heading, Journey(self._core.clock.now(), own=True), shell, body)

    def to_endpoint(
        self, draft: Draft, source: eid.Eid, payload: Payload, stored: tuple[bytes | int, bytes], flags: int
    ) -> Admission:
        """A bundle with no object block. Members refuse those, so one that stays inside a team is signed instead."""
        size, body = payload.size, stored[0]
        if ":" not in draft.to:
            raise NodeError(f"{draft.to!r} is not an endpoint ID; write dtn://NODE/SERVICE or ipn:NODE.SERVICE")
        report_to = self.node_id_like(source) if flags & ALL_REPORTS else eid.NONE
        destination, lifetime = scope.destination_of(draft.to), round(draft.lifetime * 1000)
        primary = Primary(destination, source, dtn_time(), next(self._sequence), lifetime, flags, report_to)
        shell = Bundle(primary, (Block(BlockType.PAYLOAD, 1, b"", crc=Crc.CRC32C),))
        whole = shell.with_payload(body) if isinstance(body, bytes) else shell
        heading = Heading.of_plain(plain_id(primary, size, b""), whole, size)
        heading = heading._replace(draft=replace(heading.draft, priority=draft.priority))
        if self._keyring.team and not self.leaves_team(draft.to):
            return self.sign(replace(heading.draft, kind=Kind.DATA), payload, stored, flags)
        if rules := bpsec_policy.rules_for(self._policy, destination):
            if size > MAX_SECURED:
                raise NodeError(f"BPSec covers payloads of up to {format_size(MAX_SECURED)}; send it in parts")
            secured = bpsec_policy.protect(shell.with_payload(self._core.reader.read(body, 0, size)), rules[0])
            shell, body = secured.with_payload(b""), secured.payload
            payload.abandon()
        return admission_for(heading, Journey(self._core.clock.now(), own=True), shell, body)

    def node_id_like(self, other: eid.Eid) -> eid.Eid:
        """This node's ID, in the other endpoint's scheme where it has one."""
        aliases = self._core.exchange.view.identity.aliases
        if other.text.startswith("ipn:") and aliases:
            return eid.parse(f"{min(aliases)}.0")
        return eid.of_node(self._keyring.name)

    def publish(self, draft: Draft, data: bytes, done: Done) -> Admission:
        """For notices, which the store limit does not bind."""
        payload = Payload(self._core, None, MAX_PAYLOAD)
        payload.write(data)
        admission = self.sign(draft, payload, payload.finish())
        self._core.admit([admission], done)
        return admission
