"""The result of a sweep."""

import json
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from backtest.errors import StudyError
from backtest.events import day
from backtest.output import require_folder, write_files
from backtest.results.about import package_versions
from backtest.results.execute import execute
from backtest.results.result import Result
from backtest.study.python_rules import PythonRule
from backtest.study.source import reader_findings
from backtest.sweeps import conclusions, page
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.job import Scorer
from backtest.sweeps.runs import WHOLE
from backtest.sweeps.selection import SelectionBias
from data_store.core import Finding
from reports import pages
from reports.core import SUMMARY
from strategies.catalogue import BUILT_INS
from strategies.core import nearest

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FORMAT_VERSION = 1
_ROUNDING = 1e-6


class Sweep:
    """The tables of a sweep. `backtest.sweep` makes one. A table that has nothing to show is empty."""

    def __init__(self, comparison: Comparison, source: dict[str, Any]) -> None:
        self._comparison = comparison
        self._selection = SelectionBias(comparison)
        self._source = source

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `point` and `resample`: its keys, statistics, `status` and dates."""
        return self._comparison.table.copy()

    @property
    def comparable(self) -> pd.DataFrame:
        """The same, on the dates that all points have; it differs if `frequency` does."""
        return self._comparison.comparable.copy()

    @property
    def walk_forward(self) -> pd.DataFrame:
        """The walk-forward result beside the best and the median point."""
        return self._selection.walk_forward.copy()

    @property
    def choices(self) -> pd.DataFrame:
        """Each walk-forward choice: when, which point, and what the switch cost."""
        return self._selection.choices.copy()

    @property
    def deflated(self) -> pd.DataFrame:
        """The best point's Sharpe and information ratios, deflated for the search."""
        return self._selection.deflated.copy()

    @property
    def resamples(self) -> pd.DataFrame:
        """Each resample's dates, assets and best point, and the overall best's rank."""
        return self._comparison.resamples.copy()

    @property
    def best(self) -> pd.Series | None:
        """The best point in hindsight: its comparable row, named by its number. None if none is within the limits."""
        best = self._comparison.best
        return None if best is None else self._comparison.whole.astype(object).loc[best]

    @property
    def findings(self) -> list[Finding]:
        """The warnings, and then the notes on what the sweep did to make its points comparable."""
        comparison = self._comparison
        from_reader = reader_findings(comparison.job.dataset.notes)
        return [*from_reader, *conclusions.warnings(comparison), *conclusions.notes(comparison)]

    def warnings(self) -> list[str]:
        """What should be read before the figures are trusted."""
        return [finding.message for finding in self.findings if finding.is_warning]

    def plot(self, name: str | None = None) -> "Figure":
        """One of the page's charts as a Plotly figure, which a notebook shows.

        Parameters
        ----------
        name
            The chart's title, such as "sharpe_by_window". A wrong one lists them all. By default "growth", that of
            the walk-forward choice beside the best point's; or the first chart, if there was nothing to choose.
        """
        if name is None and not self._selection.growth.empty:
            name = "growth"
        return pages.figure(page.chart_sections(self._comparison, self._selection), name)

    def run(self, point: int, resample: str = WHOLE) -> Result:
        """One point as a full backtest, over the sweep's dates, with its trades and its report."""
        job = self._comparison.job
        count = len(job.layout.points)
        names = [each.name for each in job.layout.resamples]
        if point not in range(1, count + 1):
            raise StudyError(f"there is no point {point!r}: they run from 1 to {count}")
        if resample not in names:
            raise StudyError(f"there is no resample '{resample}'; {nearest(resample, names)}")

        place = names.index(resample) * count + point - 1
        run = job.layout.runs[place]
        if run.failure:
            raise StudyError(f"point {point} cannot run: {run.failure}")
        job.sources.require_unchanged()
        entry = run.point.entry
        # A built-in describes its own keys. Only the entry knows those of a user's function.
        typed = {} if entry["use"] in BUILT_INS else json.loads(json.dumps(entry, default=repr))
        result = execute(Scorer(job).plan(run), {"strategy": [{"name": entry["name"], **typed}]})

        if isinstance(entry["use"], PythonRule):
            scored = self._comparison.table.at[place, "cagr"]
            if abs(result.summary["cagr"].iloc[0] - scored) > _ROUNDING:
                warnings.warn(
                    f"point {point} does not give the sweep's figures again: your rule, or a variable that it reads, "
                    "has changed since, or it is random. Run the sweep again",
                    stacklevel=2,
                )
        return result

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
        tables = {
            "walk_forward": self.walk_forward,
            "choices": self.choices,
            "deflated": self.deflated,
            "resamples": self.resamples,
            "points": self.table,
            "comparable": pd.DataFrame() if comparison.same_bars else self.comparable,
        }
        files = {f"{name}.csv": None if table.empty else table for name, table in tables.items()}
        files["sweep.json"] = json.dumps(about, indent=1, default=str)
        files["sweep.html"] = page.render(comparison, self._selection, self._source["study_text"])
        return write_files(output_folder(folder), files)

    def __repr__(self) -> str:
        return "\n".join([conclusions.heading(self._comparison), *summary_lines(self), *self.warnings()])


def summary_lines(sweep: Sweep) -> list[str]:
    """What the sweep shows, and what it did to make the points comparable."""
    comparison = sweep._comparison
    return [
        *conclusions.best(comparison),
        *conclusions.deflated(sweep._selection),
        *conclusions.walked(comparison, sweep._selection),
        *conclusions.resampled(comparison),
        *conclusions.notes(comparison),
    ]


def leaders(sweep: Sweep, count: int) -> tuple[str, pd.DataFrame]:
    """The heading, and the best points as text."""
    comparison = sweep._comparison
    rows = comparison.ranking().head(count)
    points = [comparison.layout.points[number - 1] for number in rows.index]

    cells = {key: [str(point.cells[key]) for point in points] for key in comparison.keys}
    for name in comparison.headline:
        cells[SUMMARY[name].label] = [conclusions.figure(name, value) for value in rows[name]]
    if comparison.goal.limited:
        cells["Within limits"] = ["yes" if within else "no" for within in rows["within_limits"]]
    return conclusions.heading(comparison), pd.DataFrame(cells, rows.index)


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
