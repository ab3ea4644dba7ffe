"""The result of a run."""

import os
from functools import cached_property
from html import escape
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pandas as pd

import reports
from backtest.errors import AuditError, StudyError
from backtest.events import WARNINGS, day
from backtest.results import audit, folder, tables
from backtest.results.feature_tables import COLUMNS as FEATURE_COLUMNS
from backtest.results.record import bare_record, full_record, with_codes
from data_store.core import Finding
from reports.core import plot, subjects
from strategies.core import nearest

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def _table(name: str, doc: str) -> Any:
    return property(lambda result: result.table(name), doc=doc)


class Result:
    """The tables of a run. `backtest.run` and `backtest.load` make one.

    Examples
    --------
    >>> import backtest
    >>> result = backtest.run("sample.toml")
    >>> result.values.columns.tolist()
    ['tracker', 'benchmark']
    >>> result.save("out").name
    'report.html'
    """

    values = _table("values", "Date by strategy, and `benchmark` scaled to the starting value.")
    targets = _table("targets", "`strategy`, `date` of the decision, `asset`, `weight`; zeros left out.")
    trades = _table("trades", "`strategy`, `date`, `asset`, signed `shares`, `price`, `cost`.")
    events = _table("events", '`strategy` ("" for the whole run), `date`, `kind`, `asset`, `detail`.')
    ledger = _table("ledger", "For each strategy and date: cash, gain, interest, flow and each kind of cost.")
    weights = _table("weights", "What was really held after each trade, each quarter and on the last date.")
    diagnostics = _table("diagnostics", "`strategy`, `date` of the decision, `name`, `value`.")

    def __init__(self, source: Any, audited: pd.DataFrame | None = None) -> None:
        self._source = source
        self._audited = audited

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run folder, by its file's name. One of a feature that the run lacks has no rows."""
        if name not in tables.NAMES:
            raise StudyError(f"there is no table '{name}'; {nearest(name, tables.NAMES)}")
        table = getattr(self._source, name)
        return pd.DataFrame(columns=FEATURE_COLUMNS[name]) if table is None else table

    @property
    def about(self) -> dict[str, Any]:
        """What `run.json` holds: the resolved study, the data snapshot, package versions and the seed."""
        return self._source.about

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row of statistics for each strategy; NaN where one is undefined."""
        if isinstance(self._source, tables.RunTables):
            return self._source.summary
        return reports.summary(bare_record(self.table, self.about))

    @property
    def record(self) -> reports.Record:
        """The run as the `reports` package takes it."""
        return full_record(self, self._audited)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the run folder, and return the path of its report."""
        saved = self._tables | {"audit": self._audited}
        folder.write_folder(Path(path), saved, self.about, self.summary, reports.render(self.record))
        return Path(path) / "report.html"

    def plot(self, name: str = "growth", strategy: str | None = None) -> "Figure":
        """One of the report's charts as a Plotly figure, which a notebook shows.

        Parameters
        ----------
        name
            The chart's title up to any comma, such as "drawdown" or "rolling_beta". A wrong one lists them all.
        strategy
            For a chart that each strategy has its own of, such as "weights_over_time". By default the first.
        """
        return plot(self.record, name, strategy)

    def audit(self) -> pd.DataFrame:
        """Replay every fill through vectorbt, and add the differences to the report. A mismatch is an `AuditError`."""
        found = audit.audit(self)
        for name, difference in zip(found["strategy"], found["largest_difference"], strict=True):
            if not difference <= audit.TOLERANCE:
                raise AuditError(
                    f"the audit failed: vectorbt's value of '{name}' differs from ours by a relative {difference:.1e}, "
                    f"over {audit.TOLERANCE:.0e}. Do not rely on this run"
                )
        self._audited = found
        return found

    def to_vectorbt(self, name: str) -> Any:
        """One strategy's fills as a `vectorbt.Portfolio`. It has no interest, annual fees, deposits or withdrawals."""
        if name not in self.about["jobs"]:
            raise StudyError(f"there is no strategy '{name}'; {nearest(name, self.about['jobs'])}")
        return audit.replay(self, name)

    def findings(self) -> list[Finding]:
        """The warnings, and then the caveats on the comparison, each with a `code`, a `severity` and a `text`."""
        caveats = with_codes(self, "caveats")
        notes = [Finding.note(code or "caveat", text) for text, code in caveats.itertuples(index=False)]
        return self._warnings() + notes

    def warnings(self) -> list[str]:
        """What should be read before the figures are trusted: a line for each thing said, by strategy."""
        return [warning.text for warning in self._warnings()]

    def _warnings(self) -> list[Finding]:
        """One for each group of a strategy's events that are about the same thing. Its code is their kind."""
        events = with_codes(self, "events")
        serious = events[events["kind"].isin([str(kind) for kind in WARNINGS])]
        found = []
        for (strategy, kind, _), alike in serious.groupby(["strategy", "kind", subjects(serious)], sort=False):
            first = alike.iloc[0]
            times = f"{len(alike)} times from" if len(alike) > 1 else "on"
            what = f"{kind.replace('_', ' ')} {times} {day(first['date'])}"
            parts = [part for part in (strategy, what, first["asset"], first["detail"]) if part]
            found.append(Finding.warning(kind, ": ".join(parts)))
        return found

    @property
    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {name: getattr(self._source, name) for name in tables.NAMES}

    def __reduce__(self) -> tuple[Any, ...]:
        source = SimpleNamespace(about=self.about, **self._tables)
        return Result, (source, self._audited)

    def __repr__(self) -> str:
        return "\n".join([self.heading, reports.format_summary(self.summary).T.to_string(), *self.warnings()])

    def _repr_html_(self) -> str:

        lines = "".join(f"<p><b>Warning:</b> {escape(line)}</p>" for line in self.warnings())
        table = reports.format_summary(self.summary).to_html(escape=True, border=0)
        return f'<p>{escape(self.heading)}</p><div style="overflow-x:auto" class="tex2jax_ignore">{table}</div>{lines}'

    @property
    def heading(self) -> str:
        against = f", against {self.about['benchmark']}" if self.about["benchmark"] else ""
        return f"{day(self.values.index[0])} to {day(self.values.index[-1])}{against}"


def load(path: str | os.PathLike[str]) -> Result:
    """Open a run folder.

    Parameters
    ----------
    path
        A folder that `backtest run` or `Result.save` wrote, in this release or an earlier one.

    Examples
    --------
    >>> import backtest
    >>> _ = backtest.run("sample.toml").save("out")
    >>> backtest.load("out").summary.index.tolist()
    ['tracker']
    """
    saved, about = folder.read_folder(Path(path))
    every_table = dict.fromkeys(FEATURE_COLUMNS) | saved
    return Result(SimpleNamespace(about=about, **every_table), saved.get("audit"))
