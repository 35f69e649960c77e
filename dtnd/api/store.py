"""API methods for the store as a whole."""

import os
from functools import partial

import pybase64
import trio

from bundle.store import repair
from bundle.store.schema import StoreError
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.params import MAX_DATA, Params
from dtnd.errors import NodeError
from dtnd.node import recovery


async def check(connection: Connection, params: Params) -> Json:
    core = connection.node.core
    core.check_in_place()
    checked = await trio.to_thread.run_sync(repair.check, core.path, abandon_on_cancel=True)
    if checked.problems:
        recovery.ask_for_repair(core.path)
    return {"ok": not checked.problems, "objects": checked.objects, "problems": checked.problems}


async def backup_begin(connection: Connection, params: Params) -> Json:
    """The copy is read through the API, so the daemon never writes where an app tells it to."""
    core = connection.node.core
    core.check_in_place()
    path = recovery.draft_of_backup(core.path)
    if short := recovery.lack_of_room(core.path, core.exchange.holdings.used):
        raise NodeError(f"a backup is first made in the home folder, and {short}; `dtn export` needs none")
    try:
        await trio.to_thread.run_sync(repair.backup, core.path, path)
        if earlier := connection.state.get("backup"):
            earlier.close()
        connection.state["backup"] = file = connection.cleanup.enter_context(open(path, "rb"))  # noqa: SIM115
    except OSError as error:
        raise NodeError(f"the copy cannot be made in {path.parent}: {error.strerror}") from None
    except StoreError as error:
        raise StoreError(f"the copy cannot be made in {path.parent}: {error}") from None
    finally:
        repair.remove_database(path)
    return {"size": os.fstat(file.fileno()).st_size}


async def backup_read(connection: Connection, params: Params) -> Json:
    if "backup" not in connection.state:
        raise NodeError("call store_backup first, on this connection")
    data = await trio.to_thread.run_sync(partial(connection.state["backup"].read, MAX_DATA))
    return {"data": pybase64.b64encode_as_string(data)}


METHODS = {
    "store_check": Method(check, ()),
    "store_backup": Method(backup_begin, ()),
    "store_backup_read": Method(backup_read, ()),
}
