"""Starting from a damaged store: the file is kept, and all that can be read from it is saved."""

import logging
import shutil
from pathlib import Path

from bundle.store import repair, schema
from dtnd.errors import NodeError
from dtnd.team.keyfile import set_aside, sync_folder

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
            for suffix in ("", "-wal", "-shm"):
                Path(f"{fresh}{suffix}").unlink(missing_ok=True)
            saved = repair.salvage(store, fresh)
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
