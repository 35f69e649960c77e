"""The API's lines and parameters, and the config file, on a real node."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path

import trio
from pybase64 import b64encode_as_string

from dtnd import config
from dtnd.api import server
from dtnd.api.connection import INTERNAL_ERROR, Connection
from dtnd.api.lines import Crowd, Lines
from dtnd.errors import NodeError
from dtnd.node.node import open_node
from tests.fuzz.core import bundle_seeds

# These two would dial whatever address the fuzzer made up. The target `texts` has their parsers.
METHODS = {name: it for name, it in server.METHODS.items() if name not in ("peer_add", "route_add")}
NAMES = sorted(METHODS)
VALUES = [
    *(None, True, False, 0, 1, -1, 2**31, 2**63, 10**30, 0.5, 1e308, [], {}, [None], [[]], [{}], {"a": 1}, {"a": "b"}),
    *("", "a", "é", "\0", "\ud800", "x" * 5000, "aGk=", "00" * 16, ["00" * 16], ["\ud800"], {"\ud800": "\0"}),
    *("base", "all", "n", "urgent", "ttr", "prop999ttr", "ipn:1.2", "dtn://n/a", "dtn:none", "ipn:!.1", "a:1"),
    *(["base"], ["n", "base"], ["state"], ["delivered"], [{"name": "a"}], [{"name": "a", "weight": -1}]),
    *([{"attributes": {"a": "b"}}], [{"attributes": {}, "seal": True}]),
    *map(b64encode_as_string, bundle_seeds()),
]
FROM_AN_ANSWER = ("id", "upload", "subscription", "invite")
LAST = b'\n{"id":"the end","method":"status"}\n'


def request_from(line, earlier):
    """JSON goes as it is. Otherwise a byte picks the method, and one more each of its parameters."""
    if not line or line[0] in b'{["':
        return line
    name, params = NAMES[line[0] % len(NAMES)], {}
    for key, choice in zip(METHODS[name].params, line[1:], strict=False):
        if choice < len(VALUES):
            params[key] = VALUES[choice]
        elif choice >= 240:
            params[key] = earlier.get(FROM_AN_ANSWER[choice % 4])
        elif choice >= 224:
            params[key] = line[8:].decode(errors="replace")
    return json.dumps({"id": 1, "method": name, "params": params}).encode()


async def ask(app, line, earlier):
    await app.send_all(line + LAST)
    received = b""
    while b'{"jsonrpc":"2.0","id":"the end","result"' not in received or not received.endswith(b"\n"):
        received += (more := await app.receive_some())
        assert more and b'"code":%d' % INTERNAL_ERROR not in received, received
    for answer in map(json.loads, received.splitlines()):
        if isinstance(answer, dict) and isinstance(answer.get("result"), dict):
            earlier |= answer["result"]


async def converse(home, data):
    app, daemon = map(trio.SocketStream, trio.socket.socketpair())
    async with app, daemon, open_node(config.Config(home, "n", listen=(), discovery=(), open=True, ipn=1)) as node:
        with Lines(daemon, Crowd()) as lines:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(Connection(node, lines, METHODS).run)
                earlier = {}
                for line in data.split(b"\n")[:40]:
                    await ask(app, request_from(line, earlier), earlier)
                nursery.cancel_scope.cancel()


def scratch():
    return tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None)


def requests(data):
    with scratch() as home:
        trio.run(converse, Path(home), data)


def request_seeds():
    def line(name, /, **params):
        choices = (params.get(key, ...) for key in METHODS[name].params)
        picked = [200 if it is ... else 240 + it[0] if type(it) is tuple else VALUES.index(it) for it in choices]
        return bytes([128 // len(NAMES) * len(NAMES) + len(NAMES) + NAMES.index(name), *picked])

    published, upload = line("publish", attributes={"a": "b"}, payload="aGk="), line("upload_begin")
    subscribed = line("subscribe", interests=[{"name": "a"}], name="a")
    for name, method in METHODS.items():
        known = {key: (place,) for place, key in enumerate(FROM_AN_ANSWER) if key in method.params}
        yield b"\n".join([upload, subscribed, published, line(name, **known)])
    yield b"\n".join([line("team_create", name="a"), line("team_invite"), line("team_join", invite=(3,)), published])
    yield b'[{"jsonrpc":"2.0","id":1.5,"method":"list","params":{"interests":[{"name":"a","value":"\\u00e9"}]}},7]'


def settings(data):
    with scratch() as home, suppress(NodeError):
        Path(home, config.FILE).write_bytes(data)
        config.load(Path(home), {})


def setting_seeds():
    yield b'name="n"\nbase=true\nlisten=[":1","udp://[::1]:2"]\npeers="a:1"\ndiscovery="mdns,ble"\nipn=5\n'
    yield b'routing="prop2ttr"\nstore_limit=5e6\ntrusted=["mtcp://a"]\nble_adapter="hci0"\n[routes]\n"ipn:9.*"="a:1"\n'
    yield b'[[bpsec]]\npeer="ipn:9.*"\nservice="bib"\nkey="%s"\nwrap=true\nsha=256\nscope=7\n' % (b"00" * 16)


TARGETS = {"requests": (requests, request_seeds), "settings": (settings, setting_seeds)}
