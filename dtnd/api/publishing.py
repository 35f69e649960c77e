"""API methods that make objects."""

import secrets
from dataclasses import dataclass
from functools import partial

import trio

from bundle import eid, scope
from bundle.bpv7 import Flag
from bundle.dataobject import DEFAULT_LIFETIME, Draft
from bundle.scope import Priority
from bundle.sealing import MAX_READERS
from bundle.status_report import Status
from dtnd.api.connection import AfterCommit, Connection, Json, Method
from dtnd.api.object_views import object_view
from dtnd.api.params import Params, ParamsError
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.admissions import Admission
from dtnd.node.node import Node
from dtnd.node.payload import Payload
from dtnd.node.seals import SealRequest

MAX_UPLOADS = 4
MAX_MANY = 10_000
_PRIORITIES = {priority.name.lower(): priority for priority in Priority}
_REPORTS = {status.name.lower(): status.value for status in Status}
_OBJECT = ("attributes", "to", "priority", "lifetime", "seal", "allow_open")


def _draft(params: Params) -> Draft:
    priority, lifetime, to = params.get("priority", str), params.number("lifetime"), params.get("to", str)
    if priority is not None and priority not in _PRIORITIES:
        raise ParamsError(f"'priority' must be one of {', '.join(_PRIORITIES)}")
    return Draft(
        params.get("attributes", dict) or {},
        scope.INTERESTED if to is None else to,
        _PRIORITIES[priority or "normal"],
        DEFAULT_LIFETIME if lifetime is None else lifetime,
    )


def _seal(params: Params, draft: Draft) -> SealRequest | None:
    if not params.raw("seal"):
        return None
    target = scope.target_of(draft.to)
    if params.raw("seal") is True:
        readers = [scope.BASE if target in (None, scope.ANY_BASE) else str(target)]
    else:
        readers = list(dict.fromkeys(params.texts("seal")))
    if len(readers) > MAX_READERS:
        raise ParamsError(f"a payload can be sealed to {MAX_READERS} readers at most")
    return SealRequest(tuple(map(eid.node_name, readers)), params.flag("allow_open"))


def _signed(node: Node, params: Params) -> Admission:
    draft = _draft(params)
    payload = node.publisher.payload(_seal(params, draft), params.data("payload"))
    return node.publisher.sign(draft, payload, payload.finish())


def _view(node: Node, admission: Admission) -> Json:
    assert admission.stored
    return object_view(node, admission.stored)


def publish(connection: Connection, params: Params) -> AfterCommit:
    node = connection.node
    params.need("attributes", dict)
    admission = _signed(node, params)
    return AfterCommit(partial(node.core.admit, [admission]), partial(_view, node, admission))


async def publish_many(connection: Connection, params: Params) -> Json:
    node, given, admissions = connection.node, params.need("objects", list), []
    if len(given) > MAX_MANY:
        raise ParamsError(f"one call publishes {MAX_MANY} objects at most")
    for each in given:
        admissions.append(_signed(node, Params(each, "payload", *_OBJECT)))
        if not len(admissions) % 64:
            await trio.lowlevel.checkpoint()
    await node.core.committer.wait_for(partial(node.core.admit, admissions))
    return {"objects": [_view(node, admission) for admission in admissions]}


@dataclass(slots=True)
class _Upload:
    draft: Draft
    payload: Payload
    stated: int
    written: int = 0

    def check_whole(self) -> None:
        if self.written < self.stated:
            raise ParamsError(f"the upload has {self.written} of its stated {self.stated} bytes; begin it again")


def _uploads(connection: Connection) -> dict[int, _Upload]:
    def abandon_all() -> None:
        for upload in uploads.values():
            upload.payload.abandon()

    if "uploads" not in connection.state:
        connection.cleanup.callback(abandon_all)
    uploads: dict[int, _Upload] = connection.state.setdefault("uploads", {})
    return uploads


def upload_begin(connection: Connection, params: Params) -> Json:
    node, uploads, draft = connection.node, _uploads(connection), _draft(params)
    if len(uploads) >= MAX_UPLOADS:
        raise NodeError(f"one connection may have {MAX_UPLOADS} uploads under way; finish or cancel one")
    payload, number = node.publisher.payload(_seal(params, draft)), secrets.randbits(31)
    payload.check_size(size := params.count("size", 0))
    uploads[number] = _Upload(draft, payload, size)
    return {"upload": number}


def _take_upload(connection: Connection, params: Params) -> _Upload:
    upload = _uploads(connection).pop(params.need("upload", int), None)
    if upload is None:
        raise NotFoundError("there is no such upload on this connection; it may have failed")
    return upload


def upload_write(connection: Connection, params: Params) -> Json:
    upload = _take_upload(connection, params)
    with upload.payload.or_abandoned():
        upload.payload.write(data := params.data("data"))
    upload.written += len(data)
    _uploads(connection)[params.need("upload", int)] = upload
    return {}


async def upload_finish(connection: Connection, params: Params) -> Json:
    node, upload = connection.node, _take_upload(connection, params)
    with upload.payload.or_abandoned():
        upload.check_whole()
        stored = await upload.payload.settle()
        admission = node.publisher.sign(upload.draft, upload.payload, stored)
        node.core.reserve(admission)
    await node.core.committer.wait_for(partial(node.core.admit, [admission]))
    return _view(node, admission)


def upload_cancel(connection: Connection, params: Params) -> Json:
    _take_upload(connection, params).payload.abandon()
    return {}


def _source(node: Node, destination: eid.Eid, service: str | None) -> eid.Eid:
    own = node.publisher.node_id_like(destination)
    if service is None:
        return own
    source = eid.parse(
        service if ":" in service else f"{own.text.removesuffix('0') if own.text[0] == 'i' else own}{service}"
    )
    if source.node not in node.core.exchange.view.identity.addresses:
        raise ParamsError(f"{source} is not an endpoint of this node")
    return source


async def send(connection: Connection, params: Params) -> Json:
    node, draft, flags = connection.node, _draft(params), 0
    destination = eid.parse(params.need("to", str))
    for name in params.texts("reports"):
        if name not in _REPORTS:
            raise ParamsError(f"'reports' may hold {', '.join(_REPORTS)}")
        flags |= _REPORTS[name] | Flag.STATUS_TIME
    source = _source(node, destination, params.get("source", str))
    upload = None if params.get("upload", int) is None else _take_upload(connection, params)
    payload = upload.payload if upload else node.publisher.payload(data=params.data("payload"))
    with payload.or_abandoned():
        if upload:
            upload.check_whole()
        stored = await payload.settle()
        admission = node.publisher.to_endpoint(draft, source, payload, stored, flags)
        node.core.reserve(admission)
    await node.core.committer.wait_for(partial(node.core.admit, [admission]))
    return _view(node, admission)


METHODS = {
    "publish": Method(publish, ("payload", *_OBJECT), pipelined=True),
    "publish_many": Method(publish_many, ("objects",)),
    "upload_begin": Method(upload_begin, ("size", *_OBJECT)),
    "upload_write": Method(upload_write, ("upload", "data")),
    "upload_finish": Method(upload_finish, ("upload",)),
    "upload_cancel": Method(upload_cancel, ("upload",)),
    "send": Method(send, ("to", "payload", "upload", "source", "priority", "lifetime", "reports")),
}
