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
from backtest.settings import Section
from backtest.sweeps.code_hash import CODE_HASH
from backtest.sweeps.job import Job, Scores
from backtest.sweeps.runs import WHOLE
from backtest.sweeps.score import FAILED, Score
from data_store.core import write_whole

FORMAT_VERSION = 1
_WHERE_DATA_IS = {"store", "files", "snapshot"}


def _fingerprints(job: Job) -> dict[int, str]:
    """For each run that can go: a hash of its keys and dates, the data and the users' files."""
    tables: dict[int, str] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame | pd.Series):
            if id(value) not in tables:
                tables[id(value)] = _table_hash(value)
            return tables[id(value)]
        if isinstance(value, bytes | np.ndarray):
            return hashlib.sha256(value if isinstance(value, bytes) else value.tobytes()).hexdigest()
        if isinstance(value, Section):
            return value.model_dump(exclude=_WHERE_DATA_IS)
        return dict(value) if isinstance(value, Mapping) else repr(value)

    data = {name: table for name, table in vars(job.dataset).items() if name not in ("snapshot", "notes")}
    common, layout = _hash([data, job.sources.files], plain), job.layout
    dates = {
        each: _hash([each.days, vars(layout.choices) if each.name == WHOLE else None], plain)
        for each in layout.resamples
    }
    found = {}
    for place, run in enumerate(layout.runs):
        if not run.failure:
            keys = vars(run.settings) | {"report": run.settings.report.gamma}  # The rest of it changes no figure.
            found[place] = _hash([common, sorted(run.point.entry.items()), keys, dates[run.resample]], plain)
    return found


def _hash(value: Any, plain: Callable[[Any], Any] = repr) -> str:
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

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder, self._version = folder, _hash([CODE_HASH, package_versions()])[:12]
        self._paths = {place: folder / f"{self._version}-{name}.npz" for place, name in _fingerprints(job).items()}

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
        unused = present - set(self._paths.values())
        outdated = sum(not path.name.startswith(self._version) for path in unused)
        if outdated and len(scores) < len(self._paths):
            tell(
                f"{outdated:,} saved runs in {self._folder} come from another version of Trueweight or its packages, "
                "whose results may differ. They are not used, and the points are recomputed."
            )
        if others := len(unused) - outdated:
            tell(
                f"{others:,} saved runs in {self._folder} come from other keys, dates, data or rule files. "
                "They are kept, and not used."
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
