"""The run folder on disk."""

import hashlib
import io
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import reports
from backtest.errors import StudyError

FORMAT_VERSION = 1
_MAIN = ("values", "targets", "trades", "events")
_BY_DATE = ("values", "risk_free", "prices", "closes")


def _file_of(table: str) -> str:
    return f"{table}.parquet" if table in _MAIN else f"details/{table}.parquet"


def write_folder(
    folder: Path, tables: Mapping[str, pd.DataFrame], about: Mapping[str, Any], summary: pd.DataFrame, report: str
) -> None:
    """Write everything aside, then move it in with `run.json` last. Other files in the folder are left alone."""
    if folder.exists() and not folder.is_dir():
        raise StudyError(f"{folder} is a file: give a folder for the run")
    (folder / "details").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
        aside = Path(name)
        (aside / "details").mkdir()
        checksums = {}
        for table, frame in tables.items():
            # A column may itself be called "date", so a wide table keeps its dates apart only if it must.
            flat = frame.reset_index() if table in _BY_DATE and "date" not in frame else frame
            content = flat.to_parquet()
            (aside / _file_of(table)).write_bytes(content)
            checksums[table] = hashlib.sha256(content).hexdigest()
        reports.write_csv(summary, aside / "summary.csv")
        (aside / "report.html").write_text(report, encoding="utf-8")
        record = {"format_version": FORMAT_VERSION, **about, "tables": checksums}
        (aside / "run.json").write_text(json.dumps(record, indent=1, default=str), encoding="utf-8")
        for file in (*map(_file_of, tables), "summary.csv", "report.html", "run.json"):
            (aside / file).replace(folder / file)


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
