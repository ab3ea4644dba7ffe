"""The run folder on disk."""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import StudyError
from backtest.output import write_files

FORMAT_VERSION = 1
_MAIN = ("values", "targets", "trades", "events")
_BY_DATE = ("values", "risk_free", "prices", "closes")


def _file_of(table: str) -> str:
    return f"{table}.parquet" if table in _MAIN else f"details/{table}.parquet"


def write_folder(
    folder: Path, tables: Mapping[str, pd.DataFrame], about: Mapping[str, Any], summary: pd.DataFrame, report: str
) -> None:
    """`run.json` goes in last, with the checksums that tell a folder left half replaced."""
    contents = {}
    for table, frame in tables.items():
        # A column may itself be called "date", so a wide table keeps its dates apart only if it must.
        contents[table] = (frame.reset_index() if table in _BY_DATE and "date" not in frame else frame).to_parquet()
    checksums = {table: hashlib.sha256(content).hexdigest() for table, content in contents.items()}
    record = json.dumps({"format_version": FORMAT_VERSION, **about, "tables": checksums}, indent=1, default=str)
    files = {_file_of(table): content for table, content in ({"audit": None} | contents).items()}
    write_files(folder, {**files, "summary.csv": summary, "report.html": report, "run.json": record})


def read_folder(folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, and the rest of `run.json`."""
    index = folder / "run.json"
    if not index.is_file():
        raise StudyError(f"{folder} is not a run folder, as it has no run.json: give the `--out` of a run")
    try:
        about = json.loads(index.read_text(encoding="utf-8"))
        version = int(about.pop("format_version"))
        checksums = dict(about.pop("tables")) if version <= FORMAT_VERSION else {}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StudyError(f"{index} is damaged: restore it, or run the study again") from None
    if version > FORMAT_VERSION:
        raise StudyError(f"{index} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight")
    tables = {}
    for table, checksum in checksums.items():
        path = folder / _file_of(table)
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != checksum:
            raise StudyError(f"{path} is missing or is not the file that this run wrote: restore it, or run again")
        frame = pd.read_parquet(io.BytesIO(content))
        tables[table] = frame.set_index("date") if table in _BY_DATE and frame.index.name != "date" else frame
    return tables, about
