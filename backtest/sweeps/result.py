"""The result of a sweep."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import StudyError
from backtest.events import day
from backtest.output import require_folder, write_files
from backtest.results.about import package_versions
from backtest.results.execute import execute
from backtest.results.result import Result
from backtest.study.source import reader_warnings
from backtest.sweeps import page
from backtest.sweeps.design.layout import WHOLE
from backtest.sweeps.judging import wording
from backtest.sweeps.judging.verdict import Verdict
from backtest.sweeps.page.landscape import headline
from backtest.sweeps.running.job import Job, Scorer
from reports.core import SUMMARY
from strategies.core import nearest

FORMAT_VERSION = 1
_OPTIONAL_TABLES = ("comparable", "walk_forward", "choices", "deflated", "resamples")


def _table(name: str, doc: str) -> Any:
    return property(lambda sweep: getattr(sweep._verdict, name).copy(), doc=doc)


class Sweep:
    """The tables of a sweep. `backtest.sweep` makes one. A table that has nothing to show is empty."""

    table = _table("table", "A row for each `point` and `resample`: its keys, statistics, `status` and dates.")
    comparable = _table("comparable", "The same, on the dates that all points have; it differs if `frequency` does.")
    walk_forward = _table("walk_forward", "The walk-forward result beside the best and the median point.")
    choices = _table("choices", "Each walk-forward choice: when, which point, and what the switch cost.")
    deflated = _table("deflated", "The best point's Sharpe and information ratios, deflated for the search.")
    resamples = _table("resamples", "Each resample's dates, assets and best point, and the overall best's rank.")

    def __init__(self, verdict: Verdict, job: Job, source: dict[str, Any]) -> None:
        self._verdict, self._job, self._source = verdict, job, source

    @property
    def best(self) -> pd.Series | None:
        """The best point in hindsight: its comparable row, named by its number. None if none is within the limits."""
        best = self._verdict.best
        return None if best is None else self._verdict.whole.astype(object).loc[best]

    def run(self, point: int, resample: str = WHOLE) -> Result:
        """One point as a full backtest, over the sweep's dates, with its trades and its report."""
        layout = self._verdict.layout
        names = [each.name for each in layout.resamples]
        if point not in range(1, len(layout.points) + 1):
            raise StudyError(f"there is no point {point!r}: they run from 1 to {len(layout.points)}")
        if resample not in names:
            raise StudyError(f"there is no resample '{resample}'; {nearest(resample, names)}")
        run = layout.runs[names.index(resample) * len(layout.points) + point - 1]
        if run.failure:
            raise StudyError(f"point {point} cannot run: {run.failure}")
        typed = {key: value for key, value in run.point.entry.items() if not isinstance(value, pd.DataFrame)}
        self._job.sources.require_unchanged()
        return execute(Scorer(self._job).plan(run), {"strategy": [typed]})

    def warnings(self) -> list[str]:
        """What should be read before the figures are trusted."""
        return [*reader_warnings(self._job.dataset.notes), *wording.warnings(self._verdict)]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables and the page, and return the path of the page."""
        verdict = self._verdict
        days = verdict.layout.resamples[0].days
        about = {
            "format_version": FORMAT_VERSION,
            "first_date": day(days[0]),
            "last_date": day(days[-1]),
            "goal": str(verdict.goal),
            "best_point": verdict.best,
            "packages": package_versions(),
            **self._source,
        }
        tables = {name: getattr(verdict, name) for name in _OPTIONAL_TABLES} | {"points": verdict.table}
        if verdict.same_bars:
            tables["comparable"] = pd.DataFrame()
        files = {f"{name}.csv": None if table.empty else table for name, table in tables.items()}
        files["sweep.json"] = json.dumps(about, indent=1, default=str)
        files["sweep.html"] = page.render(verdict, self._source["study_text"])
        return write_files(output_folder(folder), files)

    def __repr__(self) -> str:
        return "\n".join([wording.heading(self._verdict), *findings(self), *self.warnings()])


def findings(sweep: Sweep) -> list[str]:
    parts = wording.best, wording.deflated, wording.walked, wording.resampled, wording.method
    return [line for part in parts for line in part(sweep._verdict)]


def leaders(sweep: Sweep, count: int) -> tuple[str, pd.DataFrame]:
    """The heading, and the best points as text."""
    verdict = sweep._verdict
    rows = verdict.ranking().head(count)
    figures = {SUMMARY[name].label: name for name in headline(verdict)}
    cells = {key: [str(verdict.layout.points[point - 1].cells[key]) for point in rows.index] for key in verdict.keys}
    cells |= {label: [wording.figure(name, value) for value in rows[name]] for label, name in figures.items()}
    if verdict.goal.limited:
        cells["Within limits"] = ["yes" if within else "no" for within in rows["within_limits"]]
    return wording.heading(verdict), pd.DataFrame(cells, rows.index)


def output_folder(path: str | os.PathLike[str]) -> Path:
    """The folder, made if need be. One that a newer Trueweight wrote is refused."""
    folder = require_folder(path)
    index = folder / "sweep.json"
    try:
        version = int(json.loads(index.read_bytes())["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        version = FORMAT_VERSION  # Absent or damaged; nothing is read from it, and it is written anew.
    if version > FORMAT_VERSION:
        raise StudyError(f"{index} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
