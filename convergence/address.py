"""Network addresses as operators type them."""

import re
from dataclasses import dataclass, field

DEFAULT_PORTS = {"tcp": 4556, "mtcp": 4224, "udp": 4556}
_FORM = re.compile(r"(?:(\w+)://)?(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|([A-Za-z0-9_.-]*))(?::([0-9]{1,5}))?/?")


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    scheme: str = "tcp"
    plain: bool = field(default=False, compare=False)
    """The scheme was written out, which marks a peer that may be other DTN software."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}" if self.plain else f"{host}:{self.port}"

    @classmethod
    def parse(cls, text: str, listening: bool = False) -> "Address":
        """A listening address may leave out the host, for all interfaces, and use port 0, for any."""
        match = _FORM.fullmatch(text.strip())
        if not match:
            raise ValueError(f"{text!r} is not an address; write HOST:PORT, with an IPv6 host in brackets")
        scheme, host = (match[1] or "tcp").lower(), match[2] or match[3]
        if scheme not in DEFAULT_PORTS:
            raise ValueError(f"{text!r} has an unknown link type; use {', '.join(f'{s}://' for s in DEFAULT_PORTS)}")
        port = int(match[4] or DEFAULT_PORTS[scheme])
        if port > 65535 or not (listening or (host and port)) or (host.isdigit() and not match[4]):
            raise ValueError(f"{text!r} needs a host, and a port from 1 to 65535, as in 192.0.2.7:4556")
        if len(host) > 253 or any(not 0 < len(label) < 64 for label in host.rstrip(".").split(".") if host):
            raise ValueError(f"{text!r} does not hold a valid host name")
        return cls(host, port, scheme, bool(match[1]))
