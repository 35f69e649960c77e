"""Starting from a store that is damaged or restored. A damaged file is kept, and all that can be read is saved."""

import logging
import secrets
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

from bundle.store import repair, schema
from dtnd.errors import NodeError
from dtnd.team.keyfile import set_aside, sync_folder
from dtnd.units import format_size

log = logging.getLogger(__name__)


def _mark(store: Path) -> Path:
    return Path(f"{store}.repair")


def ask_for_repair(store: Path) -> None:
    """For damage that shows only while running: the next start mends it."""
    try:
        _mark(store).touch()
    except OSError as error:
        log.error("cannot mark the store for repair: %s", error.strerror)


def needs_repair(store: Path) -> bool:
    return _mark(store).exists()


def draft_of_backup(store: Path) -> Path:
    return store.with_name(f"backup-{secrets.token_hex(4)}.part")


def clear_leftovers(store: Path) -> None:
    """Of backups that a kill interrupted."""
    with suppress(OSError):
        for path in store.parent.glob(f"backup-{'[0-9a-f]' * 8}.part*"):
            path.unlink()


def lack_of_room(store: Path, needed: int) -> str | None:
    free = shutil.disk_usage(store.parent).free
    return f"{store.parent} needs {format_size(needed)} free but has {format_size(free)}" if free < needed else None


def note_restore(store: Path) -> None:
    """SQLite would apply the log of the store that a backup replaced to the backup, and so ruin it."""
    try:
        with open(store, "rb") as file:
            if not schema.is_backup(file.read(schema.HEADER)):
                return
    except OSError:
        return
    log.warning("%s is a backup; see 'Damage and backups' in the field guide for how later records come back", store)
    if (wal := Path(f"{store}-wal")).exists():
        log.warning("%s belongs to the store that was replaced, and is kept as %s", wal, set_aside(wal, "old").name)
        sync_folder(store.parent)


def _salvage(store: Path, fresh: Path, why: object) -> int:
    repair.remove_database(fresh)
    try:
        return repair.salvage(store, fresh)
    except (OSError, sqlite3.Error, schema.StoreError) as error:
        repair.remove_database(fresh)
        # One copy to read from, and one for what is saved.
        cause = lack_of_room(store, 2 * store.stat().st_size) or error
        raise NodeError(
            f"{store} is damaged ({why}) and cannot be repaired: {cause}; "
            "make room, or move the home folder to a larger disk"
        ) from None


def note_cut_off_log(store: Path) -> None:
    """SQLite passes over the rest in silence. After a power cut that is right, but a failing card looks the same."""
    wal, kept = Path(f"{store}-wal"), Path(f"{store}-wal.damaged")
    if wal.exists() and schema.is_cut_off(wal.stat().st_size):
        log.warning("%s is cut off; it is read up to its last whole commit, and kept as %s", wal, kept.name)
        try:
            shutil.copy(wal, kept)
        except OSError as error:
            kept.unlink(missing_ok=True)
            log.warning("cannot keep %s: %s", kept.name, error.strerror)


def recover(store: Path, why: object) -> str:
    """Returns what was done, for the operator. A power cut at any point leaves a state from which it starts again."""
    fresh = Path(f"{store}.new")
    try:
        _mark(store).touch()
        if store.exists():
            saved = _salvage(store, fresh, why)
            kept = set_aside(store)
            story = f"{store} was damaged ({why}); {saved} objects were saved, and the file is kept as {kept.name}"
        else:
            kept, story = Path(f"{store}.damaged-0"), f"{store} was being repaired; that is now done"
        for suffix in ("-wal", "-shm"):
            if Path(f"{store}{suffix}").exists():
                Path(f"{store}{suffix}").replace(f"{kept}{suffix}")
        if fresh.exists():
            fresh.replace(store)
        sync_folder(store.parent)
        _mark(store).unlink()
    except OSError as error:
        raise NodeError(f"{store} is damaged and cannot be repaired: {error.strerror}; free some disk space") from None
    log.error("%s", story)
    return story
