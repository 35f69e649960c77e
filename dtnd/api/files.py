"""API methods for bundles that travel on a USB stick."""

from collections.abc import Callable

import pybase64

from dtnd.api.connection import AfterCommit, Connection, Json, Method
from dtnd.api.objects import find_held
from dtnd.api.params import MAX_DATA, Params
from dtnd.errors import NodeError
from dtnd.node.intake import Origin, Result
from routing.model import Standing

MAX_IMPORTED = 4 * 2**20


def export(connection: Connection, params: Params) -> Json:
    node, offset = connection.node, params.count("offset", 0)
    record = find_held(node, params.need("id", str))
    copy = node.core.copies.get(record.id)
    if copy is None or (copy.lane.standing is Standing.EXPIRED and not params.flag("expired")):
        raise NodeError(f"the lifetime of object {record.id.hex()[:12]} is over; add --expired, or use `dtn get`")
    departure = node.departures.prepare(copy)
    offset = min(offset, departure.size)
    length = min(departure.size - offset, MAX_DATA if departure.may_fragment else departure.size)
    bundle = node.departures.slice(
        departure, offset, length, node.departures.transit(copy) if departure.is_object else None
    )
    return {
        "bundle": pybase64.b64encode_as_string(bundle),
        "next": offset + length if offset + length < departure.size else None,
    }


def import_bundle(connection: Connection, params: Params) -> AfterCommit:
    node, data, results = connection.node, params.data("bundle", MAX_IMPORTED), list[Result]()

    def start(done: Callable[[Exception | None], None]) -> None:
        def answer(result: Result) -> None:
            results.append(result)
            done(result.failure)

        node.intake.take(data, Origin("a file", None, params.flag("trusted"), params.flag("expired")), answer)

    def result() -> Json:
        object_id = results[0].id
        assert object_id
        copy = node.core.copies.get(object_id)
        is_partial = object_id in node.core.exchange.accepting.unfinished
        outcome = "new" if results[0].is_new else "partial" if is_partial else "known"
        return {
            "id": object_id.hex(),
            "outcome": outcome,
            "notice": not is_partial and (copy is None or copy.lane.is_notice),
        }

    return AfterCommit(start, result)


METHODS = {
    "export": Method(export, ("id", "offset", "expired")),
    "import": Method(import_bundle, ("bundle", "trusted", "expired"), pipelined=True),
}
