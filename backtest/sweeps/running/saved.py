"""Finished runs on disk. Each is named by a hash of all that it depends on, so old and new cannot be mixed."""

import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.results.about import package_versions
from backtest.sweeps.design.layout import WHOLE
from backtest.sweeps.running.job import Job, Scores
from backtest.sweeps.running.score import FAILED, STATISTICS, Score
from data_store.core import write_whole

FORMAT_VERSION = 1
_WHERE_DATA_IS = {"store", "files", "snapshot"}


def fingerprints(job: Job) -> dict[int, str]:
    """For each run that can go: a hash of its keys and dates, the data, the users' files and the package versions."""
    tables: dict[int, str] = {}

    def plain(value: Any) -> Any:
        if not isinstance(value, pd.DataFrame | pd.Series):
            return repr(value)
        if id(value) not in tables:
            tables[id(value)] = _table_hash(value)
        return tables[id(value)]

    data = {name: table for name, table in vars(job.dataset).items() if name not in ("snapshot", "notes")}
    files = {name: hashlib.sha256(content).hexdigest() for name, content in job.sources.files.items()}
    common = _hash([data, files, package_versions(), STATISTICS], plain)
    days = {each: hashlib.sha256(each.days.tobytes()).hexdigest() for each in {run.resample for run in job.runs}}
    choices = [job.choices.made.tolist(), job.choices.effective.tolist()]
    found = {}
    for place, run in enumerate(job.runs):
        if not run.failure:
            settings = run.settings
            keys = [each.model_dump(exclude=_WHERE_DATA_IS) for each in (settings.data, settings.schedule)]
            keys += [settings.account.model_dump(), settings.costs.model_dump(), {"gamma": settings.report.gamma}]
            dates = [days[run.resample], choices if run.resample.name == WHOLE else None]
            found[place] = _hash([common, sorted(run.point.entry.items()), keys, dates], plain)
    return found


def _hash(value: Any, plain: Callable[[Any], Any]) -> str:
    return hashlib.sha256(json.dumps(value, default=plain).encode()).hexdigest()[:32]


def _table_hash(table: pd.DataFrame | pd.Series) -> str:
    frame = pd.DataFrame(table)
    digest = hashlib.sha256(repr(frame.columns.tolist()).encode())
    digest.update(pd.util.hash_pandas_object(frame.index).to_numpy().tobytes())
    if all(kind.kind == "f" for kind in frame.dtypes):
        digest.update(np.ascontiguousarray(frame.to_numpy().T).reshape(-1).data)
    else:
        digest.update(frame.to_csv().encode())
    return digest.hexdigest()


class SavedPoints:
    """A folder with one `.npz` file for each finished run. A failed run is not saved, so it is tried again."""

    def __init__(self, folder: Path, names: Mapping[int, str]) -> None:
        self._folder, self._paths = folder, {place: folder / f"{name}.npz" for place, name in names.items()}

    def load(self, tell: Callable[[str], None]) -> Scores:
        self._folder.mkdir(parents=True, exist_ok=True)
        present, scores = set(self._folder.glob("*.npz")), {}
        for place, path in self._paths.items():
            try:
                if path in present:
                    scores[place] = _read(path)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                if isinstance(error, StudyError):
                    raise
                tell(f"{path} is damaged, so its point is run again.")
        if scores:
            tell(f"Resuming: {len(scores):,} of {len(self._paths):,} runs are saved in {self._folder}.")
        if others := len(present - set(self._paths.values())):
            tell(
                f"{others:,} saved runs in {self._folder} come from other keys, dates, data, rule files or package "
                "versions. They are kept, and not used."
            )
        return scores

    def save(self, scores: Scores) -> None:
        for place, score in scores.items():
            if score.status != FAILED:
                content = io.BytesIO()
                np.savez(content, format_version=FORMAT_VERSION, **vars(score))
                write_whole(self._paths[place], content.getvalue())


def _read(path: Path) -> Score:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as saved:
        if (version := int(saved["format_version"])) > FORMAT_VERSION:
            raise StudyError(
                f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight, "
                "or give another `--out`"
            )
        parts = {field.name: saved[field.name] for field in dataclasses.fields(Score)}
    return Score(**{name: part.item() if part.ndim == 0 else part for name, part in parts.items()})
