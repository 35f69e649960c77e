"""Which plain bundles get BPSec, and with which keys."""

import fnmatch
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bundle import bpsec
from bundle.bpsec import SecurityBlock
from bundle.bpv7 import BlockType, Bundle, Crc
from bundle.eid import Eid
from bundle.errors import BundleError, Reason

MAX_SECURED = 15 * 2**20
"""A secured payload is worked on in memory, whole."""
SHA = {256: 5, 384: 6, 512: 7}


@dataclass(frozen=True, slots=True)
class Rule:
    """For bundles to the endpoints that match, and required of those from them."""

    peer: str
    block_type: BlockType
    key: bytes = field(repr=False)
    wrap: bool = False
    """The key wraps a fresh one for each bundle."""
    sha: int = 384
    scope: int = bpsec.FULL_SCOPE


def rules_for(rules: Sequence[Rule], endpoint: Eid) -> list[Rule]:
    return [rule for rule in rules if fnmatch.fnmatchcase(endpoint.text, rule.peer)]


def protect(bundle: Bundle, rule: Rule) -> Bundle:
    source, wrap_with = bundle.primary.source, rule.key if rule.wrap else None
    if rule.block_type is BlockType.INTEGRITY:
        key = os.urandom(rule.sha // 8) if rule.wrap else rule.key
        return bpsec.add_integrity(bundle, key, source, variant=SHA[rule.sha], scope=rule.scope, wrap_with=wrap_with)
    key = os.urandom(32) if rule.wrap else rule.key
    return bpsec.add_confidentiality(bundle, key, source, scope=rule.scope, wrap_with=wrap_with)


def accept(bundle: Bundle, rules: Sequence[Rule]) -> Bundle:
    """At the destination, with the rules for the bundle's source: check and remove its security blocks."""
    covering = set[int]()
    for block in bpsec.in_undoing_order(bundle):
        keys = [rule.key for rule in rules if rule.block_type == block.type]
        if keys:
            current = next(each for each in bundle.blocks if each.number == block.number)
            bundle = bpsec.undo_with_any(bundle, block.number, keys)
            covering |= {block.type} if 1 in SecurityBlock.decode(current.data).targets else set()
        elif block.type == BlockType.CONFIDENTIALITY and 1 in SecurityBlock.decode(block.data).targets:
            raise BundleError(
                "its payload is encrypted, and no BPSec rule has a key for its source", Reason.FAILED_SECURITY
            )
    if rules and rules[0].block_type not in covering:
        name = "BIB" if rules[0].block_type is BlockType.INTEGRITY else "BCB"
        raise BundleError(f"its payload lacks the {name} that the BPSec policy asks for", Reason.MISSING_SECURITY)
    return (
        Bundle(bundle.primary, (*bundle.blocks[:-1], replace(bundle.blocks[-1], crc=Crc.CRC32C)))
        if covering
        else bundle
    )
