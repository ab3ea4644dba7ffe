"""Finished runs on disk. Each is named by a hash of all that it depends on, so old and new cannot be mixed."""

import dataclasses
import functools
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.results.about import package_versions
from backtest.settings import Section
from backtest.study.python_rules import PythonRule
from backtest.sweeps.job import CODE_HASH, Scores, SweepJob
from backtest.sweeps.runs import WHOLE
from backtest.sweeps.score import FAILED, Score
from data_store.core import Finding, write_whole

FORMAT_VERSION = 1
_WHERE_DATA_IS = {"store", "files", "snapshot", "scores"}


def _fingerprints(job: SweepJob) -> dict[int, str]:
    """For each run that can go: a hash of its keys and dates, the data and the users' files."""
    tables: dict[int, str] = {}

    @functools.cache
    def rule_hash(rule: PythonRule) -> str:
        return hashlib.sha256(rule.content).hexdigest()

    def plain(value: Any) -> Any:
        """What stands for a value that JSON cannot write. Each table is hashed only once."""
        if isinstance(value, pd.DataFrame | pd.Series):
            if id(value) not in tables:
                tables[id(value)] = _table_hash(value)
            return tables[id(value)]
        if isinstance(value, PythonRule):
            return rule_hash(value)
        if isinstance(value, np.ndarray):
            value = value.tobytes()
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, Section):
            return value.model_dump(exclude=_WHERE_DATA_IS)
        return dict(value) if isinstance(value, Mapping) else repr(value)

    data = {name: table for name, table in vars(job.dataset).items() if name not in ("snapshot", "notes")}
    common = _hash([data, job.sources.files], plain)

    layout = job.layout
    dates = {}
    for resample in layout.resamples:
        choices = vars(layout.choices) if resample.name == WHOLE else None
        dates[resample] = _hash([resample.days, choices], plain)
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

    def __init__(self, folder: Path, job: SweepJob) -> None:
        self._folder = folder
        self._version = _hash([CODE_HASH, package_versions()])[:12]
        self._paths = {place: folder / f"{self._version}-{name}.npz" for place, name in _fingerprints(job).items()}

    def load(self, tell: Callable[[str], None]) -> Scores:
        """The scores of the job's runs that are saved. `tell` hears what is used, and what is not and why."""
        self._folder.mkdir(parents=True, exist_ok=True)
        present = set(self._folder.glob("*.npz"))
        scores = {}
        for place, path in self._paths.items():
            if path not in present:
                continue
            try:
                scores[place] = _read(path)
            except StudyError:
                raise
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
                tell(Finding.note("saved_run_damaged", f"{path} is damaged, so its point is run again."))

        for note in self._notes(len(scores), unused=present - set(self._paths.values())):
            tell(note)
        return scores

    def _notes(self, loaded: int, unused: set[Path]) -> Iterator[Finding]:
        if loaded:
            text = f"Resuming: {loaded:,} of {len(self._paths):,} runs are saved in {self._folder}."
            yield Finding.note("resumed", text)

        outdated = sum(not path.name.startswith(self._version) for path in unused)
        if outdated and loaded < len(self._paths):
            yield Finding.note(
                "saved_runs_outdated",
                f"{outdated:,} saved runs in {self._folder} come from another version of Trueweight or its packages, "
                "whose results may differ. They are not used, and the points are recomputed.",
            )

        others = len(unused) - outdated
        if others:
            yield Finding.note(
                "saved_runs_unused",
                f"{others:,} saved runs in {self._folder} come from other keys, dates, data or rule files. "
                "They are kept, and not used.",
            )

    def save(self, scores: Scores) -> None:
        for place, score in scores.items():
            if score.status != FAILED:
                content = io.BytesIO()
                np.savez(content, format_version=FORMAT_VERSION, **vars(score))
                write_whole(self._paths[place], content.getvalue())


def _read(path: Path) -> Score:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as saved:
        version = int(saved["format_version"])
        if version > FORMAT_VERSION:
            raise StudyError(
                f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight, "
                "or give another `--out`"
            )
        parts = {field.name: saved[field.name] for field in dataclasses.fields(Score)}
    return Score(**{name: part.item() if part.ndim == 0 else part for name, part in parts.items()})
