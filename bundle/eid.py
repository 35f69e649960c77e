"""Endpoint IDs: the dtn scheme of RFC 9171, the ipn scheme in both forms of RFC 9758, and node names."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from bundle import cbor
from bundle.errors import BundleError

DTN, IPN = 1, 2
MAX_LENGTH = 1024
_LOCAL_NODE = 2**32 - 1
_LOCAL_ADDRESS = f"ipn:{_LOCAL_NODE}"
_DTN_PATH = re.compile(r"//([!-.0-~]+)(/[!-~]*)?")
_IPN_TEXT = re.compile(r"ipn:(?:([0-9]{1,10})\.)?([0-9]{1,20}|!)\.([0-9]{1,20})")
_NODE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")


@dataclass(frozen=True, slots=True)
class Eid:
    """Equal by meaning; `wire` keeps the form that it came in."""

    text: str
    node: str = field(compare=False)
    """What tells the node apart: its name, or `ipn:NUMBER`. Empty for the null endpoint."""
    wire: tuple[int, Any] = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text

    @property
    def is_null(self) -> bool:
        return not self.node

    @property
    def is_local_only(self) -> bool:
        """RFC 9758's LocalNode, which must never leave the node."""
        return self.node == _LOCAL_ADDRESS


NONE = Eid("dtn:none", "", (DTN, 0))


@lru_cache(maxsize=1024)
def _dtn(path: str) -> Eid:
    match = _DTN_PATH.fullmatch(path) if len(path) <= MAX_LENGTH else None
    if not match:
        raise BundleError(f"{'dtn:' + path[:80]!r} is not an endpoint ID; write dtn://NODE/SERVICE")
    return Eid(f"dtn://{match[1]}{match[2] or '/'}", match[1], (DTN, path))


def _ipn(parts: tuple[int, ...]) -> Eid:
    allocator, node = parts[:2] if len(parts) == 3 else divmod(parts[0], 2**32)
    if max(allocator, node) >= 2**32 or parts[-1] >= 2**64:
        raise BundleError("an ipn endpoint ID holds a number that is too large")
    if allocator == node == 0:
        return Eid(NONE.text, "", (IPN, parts))
    address = f"ipn:{allocator}.{node}" if allocator else f"ipn:{node}"
    return Eid(f"{address}.{parts[-1]}", address, (IPN, parts))


def parse(text: str) -> Eid:
    scheme, _, rest = text.partition(":")
    if scheme.lower() == "dtn":
        return NONE if rest == "none" else _dtn(rest if rest.count("/") != 2 else rest + "/")
    match = _IPN_TEXT.fullmatch(text.lower())
    if not match:
        raise BundleError(f"{text[:80]!r} is not an endpoint ID; write dtn://NODE/SERVICE or ipn:NODE.SERVICE")
    allocator, node = int(match[1] or 0), _LOCAL_NODE if match[2] == "!" else int(match[2])
    if match[1] and max(allocator, node) >= 2**32:
        raise BundleError(f"{text!r} holds a number that is too large")
    # Two elements, because deployed nodes refuse three.
    return _ipn(((allocator << 32) + node, int(match[3])))


def decode(item: object, what: str) -> Eid:
    scheme, part = cbor.array(item, what, 2, 2)
    if cbor.uint(scheme, what) == DTN:
        return NONE if type(part) is int and part == 0 else _dtn(cbor.expect(part, str, what))
    if scheme == IPN:
        return _ipn(tuple(cbor.uint(number, what) for number in cbor.array(part, what, 2, 3)))
    raise BundleError(f"{what} has the unknown URI scheme {scheme}")


def of_node(name: str, service: str = "") -> Eid:
    return _dtn(f"//{name}/{service}")


def node_name(value: object) -> str:
    if type(value) is not str or not _NODE_NAME.fullmatch(value):
        raise BundleError(
            f"{str(value)[:80]!r} is not a node name; use up to 63 letters, digits, '.', '_' or '-', "
            "starting with a letter or digit"
        )
    return value
