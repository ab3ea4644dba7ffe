"""Adding a snapshot, whole or not at all, and deleting old ones."""

import datetime as dt
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from data_store.dataset import Tables, holds_nothing
from data_store.errors import DataError
from data_store.storage.atomic import SCRATCH_SUFFIX
from data_store.storage.manifest import PART_NAME, Snapshot, read_manifest, write_manifest
from data_store.storage.parts import next_part, read_parts, write_part

LOCK_SECONDS = 600
_WRITERS = 3
_Parts = dict[str, list[str]]
"""The files of each table, by its name."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the store's lock, making its folder if need be."""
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
    """The store's snapshots, oldest first; none if it has not been made."""
    manifest = read_manifest(folder)
    return manifest.snapshots if manifest else []


def read_tables(folder: Path, snapshot: Snapshot, only: tuple[str, ...] | None = None) -> Tables:
    """A snapshot's tables, or `only` those named."""
    tables: Tables = {}
    for name, files in snapshot.tables.items():
        if only is None or name in only:
            tables[name] = read_parts(folder / "parts", name, files)
    return tables


def add_snapshot(folder: Path, held: Tables, changed: Tables, source: str, in_doubt: list[str]) -> int:
    """Commit the tables that changed, and return the snapshot's number. The caller holds the lock."""
    history = history_of(folder)
    number = history[-1].id + 1 if history else 1
    try:
        _delete_uncommitted(folder)  # what a killed import left
        if not history:
            write_manifest(folder, [])  # from now on, parts with no manifest can only mean damage
        earlier = history[-1].tables if history else {}
        parts = _write_parts(folder / "parts", number, earlier, held, changed)
        created = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        recorded = in_doubt if "splits" in parts else None
        snapshot = Snapshot(id=number, created=created, source=source, tables=parts, splits_in_doubt=recorded)
        write_manifest(folder, [*history, snapshot])
    finally:
        _delete_uncommitted(folder)
    return number


def splits_in_doubt(folder: Path, snapshot: Snapshot) -> list[str]:
    """The symbols whose splits may have been dropped.

    Release 0.2 dropped the splits that a file's closes allowed for, and left a blank column, as if there were none.
    """
    if snapshot.splits_in_doubt is not None:
        return snapshot.splits_in_doubt
    splits = read_tables(folder, snapshot, only=("splits",)).get("splits")
    return [] if splits is None else splits.columns[splits.isna().all()].tolist()


def record_splits_in_doubt(folder: Path, symbols: list[str]) -> None:
    """Note in the newest snapshot that an import which changed no data has left fewer symbols in doubt."""
    *earlier, newest = history_of(folder)
    write_manifest(folder, [*earlier, newest.model_copy(update={"splits_in_doubt": symbols})])


def _write_parts(folder: Path, number: int, earlier: _Parts, held: Tables, changed: Tables) -> _Parts:
    """Write a part for each changed table, and return the files of every table of snapshot `number`."""
    folder.mkdir(exist_ok=True)
    parts = dict(earlier)
    writing = {}
    # One part is encoded while another waits for the disk. pandas is not safe in threads, so they get only Arrow.
    with ThreadPoolExecutor(_WRITERS) as pool:
        for name, table in changed.items():
            if holds_nothing(name, table):
                parts.pop(name, None)
                continue
            kept, part = next_part(folder, name, table, held.get(name), parts.get(name, []))
            parts[name] = kept
            writing[name] = pool.submit(write_part, folder, f"{name}-{number:06d}", part)

    for name, written in writing.items():
        parts[name] = [*parts[name], written.result()]
    return parts


def keep_only(folder: Path, kept: list[Snapshot]) -> None:
    """Delete every other snapshot, and the files that only they need. The caller holds the lock."""
    read_tables(folder, kept[-1])  # if the newest is damaged, the older ones are the way back
    write_manifest(folder, kept)
    needed = {name for snapshot in kept for names in snapshot.tables.values() for name in names}
    for path in (folder / "parts").iterdir():
        if re.match(PART_NAME, path.name) and path.name not in needed:
            path.unlink()


def _delete_uncommitted(folder: Path) -> None:
    """Delete scratch files, and the parts of the snapshot that would follow the last in the manifest."""
    following = max((snapshot.id for snapshot in history_of(folder)), default=0) + 1
    for pattern in (f"parts/*-{following:06d}-*.parquet", f"parts/.*{SCRATCH_SUFFIX}", f".*{SCRATCH_SUFFIX}"):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
