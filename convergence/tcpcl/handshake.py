"""From a fresh stream to a TCPCLv4 session: contact headers, TLS, and SESS_INIT."""

import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import trio

from bundle.bundle_file import MAX_BUNDLE
from convergence.link import STREAM_ERRORS, LinkError, Remote
from convergence.tcpcl import messages as wire
from convergence.tcpcl.machine import Initiated, Machine
from convergence.tcpcl.messages import Ending, ProtocolError
from convergence.tcpcl.session import GOODBYE_TIME, KEEPALIVE, Session
from convergence.tcpcl.tls import Overheard, Tls

DTND_EXTENSION = 0xD7D0
"""In the range for private use. Its value is the exchange's version, the run id, and any compact chain."""
EXCHANGE_VERSION = 1
RUN_ID_BYTES = 8
SEGMENT_MRU = 2 * 2**20
HANDSHAKE_TIME = 10.0


class TrustError(LinkError):
    """The two ends do not belong together."""


@dataclass(frozen=True, slots=True)
class Terms:
    """What this node brings to a handshake."""

    node_id: str
    run_id: bytes
    tls: Tls | None = None
    chain: bytes = b""
    plain_text: bool = True
    """Whether to go on with a peer when there is no TLS."""
    announce: bool = True
    """Whether to offer the dtnd exchange at all."""
    keepalive: int = KEEPALIVE
    judge: Callable[[Remote], None] = lambda remote: None
    """Raises LinkError to refuse the peer."""


async def _read_exactly(stream: trio.abc.Stream, count: int) -> bytes:
    data = b""
    while len(data) < count:
        more = await stream.receive_some(count - len(data))
        if not more:
            raise LinkError("the peer closed the connection during the handshake")
        data += more
    return data


async def _exchange_headers(stream: trio.abc.Stream, terms: Terms, active: bool) -> bool:
    """Returns whether TLS follows."""
    ours = wire.contact_header(terms.tls is not None)
    if active:
        await stream.send_all(ours)
    theirs = await _read_exactly(stream, len(ours))
    if theirs[:4] != wire.MAGIC:
        raise LinkError("the peer does not speak TCPCL")
    if not active:
        await stream.send_all(ours)
    if theirs[4] != wire.VERSION:
        if not active:
            await stream.send_all(wire.encode(wire.Terminate(0, Ending.VERSION_MISMATCH)))
        cure = "; reach ION with udp:// and µD3TN with mtcp://" if theirs[4] == 3 else ""
        raise LinkError(f"the peer speaks TCPCL version {theirs[4]}, and dtnd only version 4{cure}")
    secure = terms.tls is not None and bool(theirs[5] & wire.CAN_TLS)
    if not secure and not terms.plain_text:
        await stream.send_all(wire.encode(wire.Terminate(0, Ending.CONTACT_FAILURE)))
        if terms.tls:
            raise TrustError("it has no team; give it an invite from `dtn team invite`")
        raise TrustError("this node has no team; run `dtn team join INVITE`, or start dtnd with --open")
    return secure


def _announces(terms: Terms, remote: Remote) -> bool:
    """A team node speaks the dtnd exchange only inside TLS."""
    return terms.announce and (terms.tls is None or remote.certificate is not None)


def _introduced(remote: Remote, peer: wire.SessionInit, terms: Terms) -> Remote:
    for extension in peer.extensions if _announces(terms, remote) else ():
        if extension.type == DTND_EXTENSION:
            version, run_id, chain = (
                extension.value[:1],
                extension.value[1:][:RUN_ID_BYTES],
                extension.value[1:][RUN_ID_BYTES:],
            )
            if version != bytes([EXCHANGE_VERSION]) or len(run_id) < RUN_ID_BYTES:
                raise LinkError("the peer runs a newer dtnd, whose exchange this one cannot speak; upgrade this node")
            return replace(remote, node_id=peer.node_id, run_id=run_id, chain=chain)
    return replace(remote, node_id=peer.node_id)


async def _initiate(stream: trio.abc.Stream, terms: Terms, remote: Remote) -> Session:
    introduction = bytes([EXCHANGE_VERSION]) + terms.run_id + (terms.chain if remote.certificate else b"")
    extensions = (wire.Extension(DTND_EXTENSION, introduction),) if _announces(terms, remote) else ()
    ours = wire.SessionInit(terms.keepalive, SEGMENT_MRU, MAX_BUNDLE, terms.node_id, extensions)
    machine = Machine(ours, remote.dialled, trio.current_time())
    try:
        while machine.peer is None:
            if machine.has_output:
                await stream.send_all(machine.output(trio.current_time()))
            if machine.ending:
                raise LinkError(
                    f"{machine.ending}; it may be in a team that this node is not in, or may have revoked it"
                )
            data = await stream.receive_some()
            if not data:
                raise LinkError("the peer closed the connection during the handshake")
            machine.feed(data, trio.current_time())
            for event in machine.events():
                assert isinstance(event, Initiated)
        remote = _introduced(remote, machine.peer, terms)
        terms.judge(remote)
    except (LinkError, ProtocolError) as error:
        machine.terminate(Ending.CONTACT_FAILURE, str(error))
        await _last_words(stream, machine)
        raise error if isinstance(error, LinkError) else LinkError(str(error)) from None
    machine.establish()
    return Session(stream, machine, remote)


async def _last_words(stream: trio.abc.Stream, machine: Machine) -> None:
    try:
        with trio.move_on_after(GOODBYE_TIME / 4):
            if machine.has_output:
                await stream.send_all(machine.output(trio.current_time()))
    except STREAM_ERRORS:
        pass


async def open_session(stream: trio.abc.Stream, terms: Terms, remote: Remote) -> Session:
    """Shake hands on a fresh stream. The caller closes the stream, whatever happens."""
    try:
        return await _shake_hands(stream, terms, remote)
    except LinkError:
        # Closing with unread input would send a reset, and the peer might never see why it was refused.
        with trio.move_on_after(GOODBYE_TIME / 4), suppress(*STREAM_ERRORS):
            if isinstance(stream, trio.SocketStream):
                await stream.send_eof()
                while await stream.receive_some():
                    pass
        raise


async def _shake_hands(stream: trio.abc.Stream, terms: Terms, remote: Remote) -> Session:
    try:
        with trio.fail_after(HANDSHAKE_TIME):
            if await _exchange_headers(stream, terms, remote.dialled) and terms.tls:
                context = terms.tls.client if remote.dialled else terms.tls.server
                stream = secure = trio.SSLStream(
                    Overheard(stream), context, server_side=not remote.dialled, https_compatible=True
                )
                await secure.do_handshake()
                remote = replace(remote, certificate=secure.getpeercert(binary_form=True))
            return await _initiate(stream, terms, remote)
    except trio.TooSlowError:
        raise LinkError(f"the peer did not finish the handshake within {HANDSHAKE_TIME:.0f} s") from None
    except STREAM_ERRORS as error:
        cause = error.__cause__ or error
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
            raise TrustError(
                f"it is in another team (TLS says: {cause.reason}); one of the two must run `dtn team join INVITE`"
            ) from None
        raise LinkError(f"the connection broke during the handshake ({cause})") from None
