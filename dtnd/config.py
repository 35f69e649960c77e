"""The daemon's settings: `dtnd.toml` in the home folder, overridden by flags."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundle import eid
from bundle.bpsec_policy import SHA, Rule
from bundle.bpv7 import BlockType
from convergence.address import Address
from dtnd import units
from dtnd.errors import NodeError
from dtnd.text import suggest
from routing import routers

FILE = "dtnd.toml"
DISCOVERY = ("mdns", "ble")
SMALLEST_STORE = 1000


@dataclass(frozen=True, slots=True)
class Config:
    home: Path
    name: str | None = None
    base: bool | None = None
    """None if neither a flag nor the file says."""
    listen: tuple[Address, ...] = (Address("", 4556),)
    peers: tuple[Address, ...] = ()
    trusted: tuple[Address, ...] = ()
    routes: tuple[tuple[str, Address], ...] = ()
    discovery: tuple[str, ...] = DISCOVERY
    ble_adapter: str | None = None
    routing: str | None = None
    routing_is_forced: bool = False
    """A flag overrides the last `dtn routing`, which overrides the file."""
    store_limit: int = 4 * 10**9
    open: bool = False
    ipn: int | None = None
    status_reports: bool = False
    bpsec: tuple[Rule, ...] = ()


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("it must be true or false")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("it must be text in quotes")
    return value


def _texts(value: object) -> list[str]:
    return [_text(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _discovery(value: object) -> tuple[str, ...]:
    kinds = [kind.strip().lower() for text in _texts(value) for kind in text.split(",")]
    if kinds != ["none"] and not set(kinds) <= set(DISCOVERY):
        raise ValueError("it must be mdns, ble, both with a comma between, or none")
    return tuple(kind for kind in DISCOVERY if kind in kinds)


def _routing(value: object) -> str:
    routers.find(_text(value))
    return _text(value)


def _store_limit(value: object) -> int:
    size = units.parse_size(str(value))
    if not SMALLEST_STORE <= size <= 2**50:
        raise ValueError("it must be from 1kB to 1000TB")
    return size


def _routes(value: object) -> tuple[tuple[str, Address], ...]:
    if not isinstance(value, dict):
        raise ValueError('it must be a table, with lines like "ipn:9.*" = "udp://192.0.2.9:4556"')
    return tuple((route_pattern(pattern), Address.parse(_text(peer))) for pattern, peer in value.items())


def route_pattern(text: str) -> str:
    if not text.startswith(("dtn:", "ipn:", "*")) or len(text) > eid.MAX_LENGTH or text.count("*") > 4:
        raise ValueError(f"{text[:80]!r} is not an endpoint pattern; write it like 'ipn:9.*' or 'dtn://ward/*'")
    return text if set(text) & set("*?[") else eid.parse(text).text


def _bpsec(value: object) -> tuple[Rule, ...]:
    if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
        raise ValueError("each rule must be a table that starts with [[bpsec]]")
    return tuple(map(_bpsec_rule, value))


def _bpsec_rule(table: dict[str, Any]) -> Rule:
    known, services = (
        ("peer", "service", "key", "wrap", "sha", "scope"),
        {"bib": BlockType.INTEGRITY, "bcb": BlockType.CONFIDENTIALITY},
    )
    for name in table.keys() - set(known):
        raise ValueError(f"there is no setting {name!r}; {suggest(name, known)}")
    if not {"peer", "service", "key"} <= table.keys() or _text(table["service"]).lower() not in services:
        raise ValueError('a rule needs a peer, a key, and a service that is "bib" or "bcb"')
    service, wrap, sha, scope = (
        services[table["service"].lower()],
        _flag(table.get("wrap", False)),
        table.get("sha", 384),
        table.get("scope", 7),
    )
    try:
        key = bytes.fromhex(_text(table["key"]))
    except ValueError:
        raise ValueError("the key must be in hex") from None
    if len(key) < 16 or ((wrap or service is BlockType.CONFIDENTIALITY) and len(key) not in (16, 32)):
        raise ValueError("the key must be 16 or 32 bytes; an HMAC key that wraps nothing may be longer")
    if sha not in tuple(SHA) or scope not in range(8):
        raise ValueError("sha must be 256, 384 or 512, and scope from 0 to 7")
    return Rule(route_pattern(_text(table["peer"])), service, key, wrap, int(sha), int(scope))


def _ipn(value: object) -> int:
    if type(value) is not int or not 0 < value < 2**32 - 1:
        raise ValueError("it must be a node number from 1 to 4294967294")
    return value


SETTINGS: dict[str, Callable[[Any], Any]] = {
    "name": eid.node_name,
    "base": _flag,
    "listen": lambda value: tuple(Address.parse(text, listening=True) for text in _texts(value)),
    "peers": lambda value: tuple(map(Address.parse, _texts(value))),
    "trusted": lambda value: tuple(map(Address.parse, _texts(value))),
    "routes": _routes,
    "discovery": _discovery,
    "ble_adapter": _text,
    "routing": _routing,
    "store_limit": _store_limit,
    "open": _flag,
    "ipn": _ipn,
    "status_reports": _flag,
    "bpsec": _bpsec,
}


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise NodeError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise NodeError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise NodeError(f"{path} is not valid TOML: {error}") from None


def load(home: Path, flags: Mapping[str, Any]) -> Config:
    """`flags` holds settings that are parsed already."""
    path, settings = home / FILE, {}
    for key, value in _read(path).items():
        if key not in SETTINGS:
            raise NodeError(f"{path}: there is no setting {key!r}; {suggest(key, SETTINGS)}")
        try:
            settings[key] = SETTINGS[key](value)
        except ValueError as error:
            raise NodeError(f"{path}: {key}: {error}") from None
    return Config(home, **{**settings, **flags}, routing_is_forced="routing" in flags)
