"""The result of a run."""

import json
import os
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

import reports
from backtest.errors import AuditError, StudyError
from backtest.events import WARNINGS, day
from backtest.results import audit, folder, tables
from strategies.core import nearest


def _table(name: str, doc: str) -> Any:
    return property(lambda result: result.table(name), doc=doc)


class Result:
    """The tables of a run. `backtest.run` and `backtest.load` make one."""

    values = _table("values", "Date by strategy, and `benchmark` scaled to the starting value.")
    targets = _table("targets", "`strategy`, `date` of the decision, `asset`, `weight`; zeros left out.")
    trades = _table("trades", "`strategy`, `date`, `asset`, signed `shares`, `price`, `cost`.")
    events = _table("events", '`strategy` ("" for the whole run), `date`, `kind`, `asset`, `detail`.')
    ledger = _table("ledger", "For each strategy and date: cash, gain, interest, flow and each kind of cost.")
    weights = _table("weights", "What was really held after each trade, each quarter and on the last date.")
    diagnostics = _table("diagnostics", "`strategy`, `date` of the decision, `name`, `value`.")

    def __init__(self, source: Any, audited: pd.DataFrame | None = None) -> None:
        self._source, self._audited = source, audited

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run folder, by its file's name."""
        if name not in tables.NAMES:
            raise StudyError(f"there is no table '{name}'; {nearest(name, tables.NAMES)}")
        return getattr(self._source, name)

    @property
    def about(self) -> dict[str, Any]:
        """What `run.json` holds: the resolved study, the data snapshot, package versions and the seed."""
        return self._source.about

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row of statistics for each strategy; NaN where one is undefined."""
        return reports.summary(bare_record(self))

    @property
    def record(self) -> reports.Record:
        """The run as the `reports` package takes it."""
        about, report = self.about, self.about["study"]["report"]
        return bare_record(
            self,
            **{name: self.table(name) for name in ("weights", "contributions", "diagnostics", "events", "findings")},
            **{key: about[key] for key in ("groups", "jobs", "assumptions")},
            **{key: report[key] for key in ("title", "baseline", "seed")},
            notes=[*report["notes"], *about.get("notes", ())],
            warning_kinds=[str(kind) for kind in WARNINGS],
            audit=self._audited,
            provenance=_provenance(about),
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the run folder, and return the path of its report."""
        saved = {name: self.table(name) for name in tables.NAMES}
        if self._audited is not None:
            saved["audit"] = self._audited
        folder.write_folder(Path(path), saved, self.about, self.summary, reports.render(self.record))
        return Path(path) / "report.html"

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

    def warnings(self) -> list[str]:
        """A line for each kind of event, by strategy, that should be read before the figures are trusted."""
        lines = []
        serious = self.events[self.events["kind"].isin([str(kind) for kind in WARNINGS])]
        for (strategy, kind), events in serious.groupby(["strategy", "kind"], sort=False):
            first = events.iloc[0]
            times = f"{len(events)} times from" if len(events) > 1 else "on"
            parts = (
                strategy,
                f"{kind.replace('_', ' ')} {times} {day(first['date'])}",
                first["asset"],
                first["detail"],
            )
            lines.append(": ".join(part for part in parts if part))
        return lines

    def __reduce__(self) -> tuple[Any, ...]:
        source = SimpleNamespace(about=self.about, **{name: self.table(name) for name in tables.NAMES})
        return Result, (source, self._audited)

    def __repr__(self) -> str:
        return "\n".join([self.heading, reports.format_summary(self.summary).T.to_string(), *self.warnings()])

    def _repr_html_(self) -> str:
        from html import escape

        lines = "".join(f"<p><b>Warning:</b> {escape(line)}</p>" for line in self.warnings())
        table = reports.format_summary(self.summary).to_html(escape=True, border=0)
        return f'<p>{escape(self.heading)}</p><div style="overflow-x:auto" class="tex2jax_ignore">{table}</div>{lines}'

    @property
    def heading(self) -> str:
        against = f", against {self.about['benchmark']}" if self.about["benchmark"] else ""
        return f"{day(self.values.index[0])} to {day(self.values.index[-1])}{against}"


def load(path: str | os.PathLike[str]) -> Result:
    """Open a run folder."""
    saved, about = folder.read_folder(Path(path))
    return Result(SimpleNamespace(about=about, **saved), saved.get("audit"))


def bare_record(result: Result, **more: Any) -> reports.Record:
    """What the statistics need of a run, without the tables that only the report shows."""
    values, about = result.values, result.about
    if len(values) < 2:
        raise StudyError(
            f"the data ends on the first fill, {day(values.index[0])}, so there is no return to report: "
            "shorten `window` or `lag`, or give more history"
        )
    return reports.Record(
        values.drop(columns="benchmark", errors="ignore"),
        values["benchmark"].rename(about["benchmark"]) if "benchmark" in values else None,
        periods_per_year=None if about.get("calendar_time") else about["periods_per_year"],
        risk_free=result.table("risk_free")["risk_free"],
        gamma=about["study"]["report"]["gamma"],
        ledger=result.ledger,
        **more,
    )


def _provenance(about: dict[str, Any]) -> dict[str, str]:
    snapshot = "" if about["snapshot"] is None else f"store snapshot {about['snapshot']}; "
    return {
        "Data": f"{snapshot}SHA-256 of the aligned prices {about['prices_sha256']}",
        "Packages": ", ".join(f"{name} {version}" for name, version in about["packages"].items()),
        "Seed": str(about["seed"]),
        "Study": about["study_text"] or json.dumps(about["study"], ensure_ascii=False),
    }
