"""`manifest.json`: the list of snapshots. Replacing it is the commit."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from data_store.errors import DataError, listed
from data_store.storage.atomic import write_whole

FORMAT = 3
NAME = "manifest.json"
PART_NAME = r"^[a-z_]+-(\d{6,})-([0-9a-f]{8})\.parquet$"  # table, snapshot that wrote it, CRC-32

_FIRST_FORMAT = {
    **dict.fromkeys(("prices", "returns", "closes", "volumes", "rates", "shares", "market_caps"), 1),
    **dict.fromkeys(("undated_shares", "membership", "groups"), 1),
    **dict.fromkeys(("dividends", "splits", "fx", "currencies", "delistings"), 2),
    **dict.fromkeys(("index_weights", "identifiers", "corrections"), 2),
    **dict.fromkeys(("scores", "actions"), 3),
}
"""Every table, and the first format that has it."""


def _known_table(name: str) -> str:
    if name not in _FIRST_FORMAT:
        raise ValueError(f"unknown table {name!r}")
    return name


_TableName = Annotated[str, AfterValidator(_known_table)]
_Files = Annotated[list[Annotated[str, Field(pattern=PART_NAME)]], Field(min_length=1)]


class Snapshot(BaseModel):
    """One state of the store. Each table is a base file, then patches in the order they apply."""

    model_config = ConfigDict(frozen=True)

    id: int
    created: str
    source: str
    tables: dict[_TableName, _Files]
    splits_in_doubt: list[str] | None = None
    """The symbols whose splits an earlier release may have dropped. None in what such a release wrote."""


class Manifest(BaseModel):
    model_config = ConfigDict(frozen=True)

    format: Literal[1, 2, 3]
    snapshots: list[Snapshot]


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None where no store was ever made."""
    path = folder / NAME
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is a file, but a store is a folder. Name a folder for the store.")
    # Parts are listed first: a first import writes the manifest before them, and may be running now.
    has_parts = any(folder.glob("parts/*-*-*.parquet"))
    if not path.exists():
        if has_parts:
            raise DataError(f"{path} is missing, though the store has data. Restore it from a backup.")
        return None
    try:
        content = json.loads(path.read_bytes())
        version = content.get("format") if isinstance(content, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise DataError(
                f"{path} has format version {version}, and this Trueweight reads up to {FORMAT}. Upgrade Trueweight."
            )
        return Manifest.model_validate(content)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError, ValidationError):
        raise DataError(f"{path} is damaged. Restore it from a backup, or import into a new store.") from None


def write_manifest(folder: Path, snapshots: list[Snapshot]) -> None:
    """The format is the oldest that can hold the snapshots, so that older releases read what they can read whole."""
    version = max((_FIRST_FORMAT[name] for snapshot in snapshots for name in snapshot.tables), default=1)
    lines = ",\n".join(snapshot.model_dump_json(exclude_none=True) for snapshot in snapshots)
    write_whole(folder / NAME, f'{{"format": {version}, "snapshots": [\n{lines}\n]}}\n'.encode())


def find_snapshot(folder: Path, wanted: int | None) -> Snapshot:
    """The snapshot with that number, or the newest."""
    manifest = read_manifest(folder)
    if manifest is None or not manifest.snapshots:
        raise DataError(f"there is no store at {folder}. Make one with: backtest data import FILE --store {folder}")
    for snapshot in reversed(manifest.snapshots):
        if wanted in (None, snapshot.id):
            return snapshot
    kept = listed(snapshot.id for snapshot in reversed(manifest.snapshots))
    cause = "it was pruned" if wanted in range(1, manifest.snapshots[-1].id) else "there never was one"
    raise DataError(f"the store {folder} has no snapshot {wanted}: {cause}. It has {kept}.")
