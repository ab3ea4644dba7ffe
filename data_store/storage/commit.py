"""Adding a snapshot, whole or not at all, and deleting old ones."""

import datetime as dt
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from data_store.dataset import Tables, holds_nothing
from data_store.errors import DataError
from data_store.storage.atomic import SCRATCH_SUFFIX
from data_store.storage.manifest import PART_NAME, Snapshot, read_manifest, write_manifest
from data_store.storage.parts import next_part, read_parts, write_part

LOCK_SECONDS = 600
_WRITERS = 3


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=LOCK_SECONDS):
            yield
    except Timeout:
        raise DataError(f"another import has held {folder} for {LOCK_SECONDS} s. Try again later.") from None
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"cannot write to the store {folder}: {cause}. Its last snapshot is intact.") from error


def history_of(folder: Path) -> list[Snapshot]:
    manifest = read_manifest(folder)
    return manifest.snapshots if manifest else []


def read_tables(folder: Path, snapshot: Snapshot, only: tuple[str, ...] | None = None) -> Tables:
    parts = snapshot.tables.items()
    return {name: read_parts(folder / "parts", name, files) for name, files in parts if not only or name in only}


def add_snapshot(folder: Path, held: Tables, changed: Tables, source: str) -> int:
    """Commit the tables that changed, and return the snapshot's number. The caller holds the lock."""
    history = history_of(folder)
    number = history[-1].id + 1 if history else 1
    parts: dict[Any, list[str]] = dict(history[-1].tables) if history else {}
    try:
        _delete_uncommitted(folder)  # what a killed import left
        if not history:
            write_manifest(folder, [])  # from now on, parts with no manifest can only mean damage
        (folder / "parts").mkdir(exist_ok=True)
        # One part is encoded while another waits for the disk. pandas is not safe in threads, so they get only Arrow.
        with ThreadPoolExecutor(_WRITERS) as pool:
            writing = {}
            for name, table in changed.items():
                if holds_nothing(name, table):
                    parts.pop(name, None)
                else:
                    parts[name], part = next_part(folder / "parts", name, table, held.get(name), parts.get(name, []))
                    writing[name] = pool.submit(write_part, folder / "parts", f"{name}-{number:06d}", part)
        parts |= {name: [*parts[name], file.result()] for name, file in writing.items()}
        created = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        write_manifest(folder, [*history, Snapshot(id=number, created=created, source=source, tables=parts)])
    finally:
        _delete_uncommitted(folder)
    return number


def keep_only(folder: Path, kept: list[Snapshot]) -> None:
    """Delete every other snapshot, and the files that only they need. The caller holds the lock."""
    read_tables(folder, kept[-1])  # if the newest is damaged, the older ones are the way back
    write_manifest(folder, kept)
    needed = {name for snapshot in kept for names in snapshot.tables.values() for name in names}
    for path in (folder / "parts").iterdir():
        if re.match(PART_NAME, path.name) and path.name not in needed:
            path.unlink()


def _delete_uncommitted(folder: Path) -> None:
    following = max((snapshot.id for snapshot in history_of(folder)), default=0) + 1
    for pattern in (f"parts/*-{following:06d}-*.parquet", f"parts/.*{SCRATCH_SUFFIX}", f".*{SCRATCH_SUFFIX}"):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
