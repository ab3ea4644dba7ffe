"""The run folder on disk."""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import StudyError
from backtest.output import reading_files, write_files

FORMAT_VERSION = 1
_MAIN = ("values", "targets", "trades", "events")
_BY_DATE = ("values", "risk_free", "prices", "closes", "factors")


def _file_of(table: str) -> str:
    return f"{table}.parquet" if table in _MAIN else f"details/{table}.parquet"


def write_folder(
    folder: Path,
    tables: Mapping[str, pd.DataFrame | None],
    about: Mapping[str, Any],
    summary: pd.DataFrame,
    report: str,
) -> None:
    """Write a run's files, all or none. `run.json` has the checksums that tell a damaged or replaced table."""
    contents = {table: _parquet(table, frame) for table, frame in tables.items() if frame is not None}
    checksums = {table: hashlib.sha256(content).hexdigest() for table, content in contents.items()}
    record = json.dumps({"format_version": FORMAT_VERSION, **about, "tables": checksums}, indent=1, default=str)

    # A table that this run lacks is given as None, which removes an earlier run's file.
    files = {_file_of(table): contents.get(table) for table in tables}
    write_files(folder, {**files, "summary.csv": summary, "report.html": report, "run.json": record})


def _parquet(table: str, frame: pd.DataFrame) -> bytes:
    # A wide table has its dates as a column, unless one of its own columns is called "date".
    if table in _BY_DATE and "date" not in frame:
        frame = frame.reset_index()
    return frame.to_parquet()


def read_folder(folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, and the rest of `run.json`."""
    with reading_files(folder) as read:
        index = read("run.json")
        if index is None:
            raise StudyError(f"{folder} is not a run folder, as it has no run.json: give the `--out` of a run")
        about, checksums = _parsed(index, folder / "run.json")
        contents = {table: read(_file_of(table)) or b"" for table in checksums}

    tables = {}
    for table, content in contents.items():
        if hashlib.sha256(content).hexdigest() != checksums[table]:
            path = folder / _file_of(table)
            raise StudyError(f"{path} is missing or is not the file that this run wrote: restore it, or run again")
        frame = pd.read_parquet(io.BytesIO(content))
        tables[table] = frame.set_index("date") if table in _BY_DATE and frame.index.name != "date" else frame
    return tables, about


def _parsed(index: bytes, path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """What `run.json` says of the run, and the checksum of each table."""
    try:
        about = json.loads(index)
        version = int(about.pop("format_version"))
        checksums = dict(about.pop("tables")) if version <= FORMAT_VERSION else {}
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise StudyError(f"{path} is damaged: restore it, or run the study again") from None
    if version > FORMAT_VERSION:
        raise StudyError(f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight")
    return about, checksums
