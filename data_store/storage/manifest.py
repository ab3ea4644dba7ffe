"""`manifest.json`: the list of snapshots. Replacing it is the commit."""

import json
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from data_store.errors import DataError, listed
from data_store.storage.atomic import write_whole

FORMAT = 3
NAME = "manifest.json"
PART_NAME = r"^[a-z_]+-(\d{6,})-([0-9a-f]{8})\.parquet$"  # table, snapshot that wrote it, CRC-32

# The tables that each format added.
_Format1Table = Literal[
    "prices", "returns", "closes", "volumes", "rates", "shares", "market_caps", "undated_shares", "membership", "groups"
]
_Format2Table = Literal[
    "dividends", "splits", "fx", "currencies", "delistings", "index_weights", "identifiers", "corrections"
]
_Format3Table = Literal["scores"]


class Snapshot(BaseModel):
    """One state of the store. Each table is a base file, then patches in the order they apply."""

    model_config = ConfigDict(frozen=True)

    id: int
    created: str
    source: str
    tables: dict[
        _Format1Table | _Format2Table | _Format3Table,
        Annotated[list[Annotated[str, Field(pattern=PART_NAME)]], Field(min_length=1)],
    ]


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
    lines = ",\n".join(snapshot.model_dump_json() for snapshot in snapshots)
    write_whole(folder / NAME, f'{{"format": {_oldest_format(snapshots)}, "snapshots": [\n{lines}\n]}}\n'.encode())


def _oldest_format(snapshots: list[Snapshot]) -> int:
    """The oldest format that can hold the snapshots, so that older releases still open what they can read whole."""
    held = {name for snapshot in snapshots for name in snapshot.tables}
    if held.intersection(get_args(_Format3Table)):
        return 3
    if held.intersection(get_args(_Format2Table)):
        return 2
    return 1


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
