"""The result of a sweep."""

import json
import os
from operator import attrgetter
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
from backtest.sweeps import findings, page
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.job import Scorer
from backtest.sweeps.runs import WHOLE
from backtest.sweeps.selection import Selection
from reports.core import SUMMARY
from strategies.core import nearest

FORMAT_VERSION = 1


def _table(source: str, doc: str) -> Any:
    return property(lambda sweep: attrgetter(source)(sweep).copy(), doc=doc)


class Sweep:
    """The tables of a sweep. `backtest.sweep` makes one. A table that has nothing to show is empty."""

    table = _table(
        "_comparison.table", "A row for each `point` and `resample`: its keys, statistics, `status` and dates."
    )
    comparable = _table(
        "_comparison.comparable", "The same, on the dates that all points have; it differs if `frequency` does."
    )
    walk_forward = _table("_selection.walk_forward", "The walk-forward result beside the best and the median point.")
    choices = _table("_selection.choices", "Each walk-forward choice: when, which point, and what the switch cost.")
    deflated = _table("_selection.deflated", "The best point's Sharpe and information ratios, deflated for the search.")
    resamples = _table(
        "_comparison.resamples", "Each resample's dates, assets and best point, and the overall best's rank."
    )

    def __init__(self, comparison: Comparison, source: dict[str, Any]) -> None:
        self._comparison, self._selection, self._source = comparison, Selection(comparison), source

    @property
    def best(self) -> pd.Series | None:
        """The best point in hindsight: its comparable row, named by its number. None if none is within the limits."""
        best = self._comparison.best
        return None if best is None else self._comparison.whole.astype(object).loc[best]

    def run(self, point: int, resample: str = WHOLE) -> Result:
        """One point as a full backtest, over the sweep's dates, with its trades and its report."""
        layout = self._comparison.layout
        names = [each.name for each in layout.resamples]
        if point not in range(1, len(layout.points) + 1):
            raise StudyError(f"there is no point {point!r}: they run from 1 to {len(layout.points)}")
        if resample not in names:
            raise StudyError(f"there is no resample '{resample}'; {nearest(resample, names)}")
        run = layout.runs[names.index(resample) * len(layout.points) + point - 1]
        if run.failure:
            raise StudyError(f"point {point} cannot run: {run.failure}")
        typed = {key: value for key, value in run.point.entry.items() if not isinstance(value, pd.DataFrame)}
        self._comparison.job.sources.require_unchanged()
        return execute(Scorer(self._comparison.job).plan(run), {"strategy": [typed]})

    def warnings(self) -> list[str]:
        """What should be read before the figures are trusted."""
        return [*reader_warnings(self._comparison.job.dataset.notes), *findings.warnings(self._comparison)]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables and the page, and return the path of the page."""
        comparison = self._comparison
        days = comparison.layout.resamples[0].days
        about = {
            "format_version": FORMAT_VERSION,
            "first_date": day(days[0]),
            "last_date": day(days[-1]),
            "goal": str(comparison.goal),
            "best_point": comparison.best,
            "packages": package_versions(),
            **self._source,
        }
        tables = {name: getattr(self, name) for name in ("walk_forward", "choices", "deflated", "resamples")}
        tables |= {"points": self.table, "comparable": pd.DataFrame() if comparison.same_bars else self.comparable}
        files = {f"{name}.csv": None if table.empty else table for name, table in tables.items()}
        files["sweep.json"] = json.dumps(about, indent=1, default=str)
        files["sweep.html"] = page.render(comparison, self._selection, self._source["study_text"])
        return write_files(output_folder(folder), files)

    def __repr__(self) -> str:
        return "\n".join([findings.heading(self._comparison), *conclusions(self), *self.warnings()])


def conclusions(sweep: Sweep) -> list[str]:
    comparison, selection = sweep._comparison, sweep._selection
    return [
        *findings.best(comparison),
        *findings.deflated(selection),
        *findings.walked(comparison, selection),
        *findings.resampled(comparison),
        *findings.method(comparison),
    ]


def leaders(sweep: Sweep, count: int) -> tuple[str, pd.DataFrame]:
    """The heading, and the best points as text."""
    comparison = sweep._comparison
    rows = comparison.ranking().head(count)
    figures = {SUMMARY[name].label: name for name in comparison.headline}
    cells = {
        key: [str(comparison.layout.points[point - 1].cells[key]) for point in rows.index] for key in comparison.keys
    }
    cells |= {label: [findings.figure(name, value) for value in rows[name]] for label, name in figures.items()}
    if comparison.goal.limited:
        cells["Within limits"] = ["yes" if within else "no" for within in rows["within_limits"]]
    return findings.heading(comparison), pd.DataFrame(cells, rows.index)


def output_folder(path: str | os.PathLike[str]) -> Path:
    """The folder, made if need be. One that a newer Trueweight wrote is refused."""
    folder = require_folder(path)
    index = folder / "sweep.json"
    try:
        version = int(json.loads(index.read_bytes())["format_version"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        version = FORMAT_VERSION  # Absent or damaged; nothing is read from it, and it is written anew.
    if version > FORMAT_VERSION:
        raise StudyError(f"{index} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
