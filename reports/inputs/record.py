"""The record: everything that a report is made from, checked and on one calendar."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from data_store.core import Finding
from reports.errors import ReportError, unknown_name
from reports.inputs import dates
from reports.inputs.alignment import align, compound, dated_numbers, holes
from reports.inputs.long_tables import REQUIRED_COLUMNS, checked_table, net_flows
from reports.inputs.risk_free import checked_risk_free

JOBS = ("tracking", "enhanced", "risk", "return")


class AlignmentWarning(UserWarning):
    """The series were changed to fit one calendar. Its argument is the finding that is added to the record's notes."""


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Value paths and, optionally, what lies behind them.

    Ragged or time-zoned series are put on one calendar; each change is a warning and a note in the report.

    Parameters
    ----------
    values
        Account value by date, a column for each strategy; or a Series, or a dict of Series. The first row is the
        starting value. A bankrupt strategy stays at 0; one that the ledger's flows empty may be filled again.
    benchmark
        A value series, or the name of a column of `values`.
    periods_per_year
        Inferred from the dates if not given. On daily bars a year is then 365.25 calendar days.
    risk_free
        An annual rate, or a Series of returns per bar: row t is earned from t − 1 to t. A Series that is too large
        for that is read as annual rates, with a warning.
    gamma
        Risk aversion, for the certainty equivalent.
    ledger
        A row for each `strategy` and `date`, with flows, costs, taxes and exposure; docs/report.md lists the columns.
    flows
        `strategy`, `date` and `amount` of each deposit and withdrawal, if some fall between the dates of `values`.
        The money-weighted return then takes these in place of the ledger's.
    weights, contributions, diagnostics, events, findings, audit, benchmark_weights, risk_split, attribution
        Long tables; docs/report.md lists their columns.
    income, currency_returns, realised, lots, taxes, score_history, score_returns
        Likewise.
    currency
        That of their money: a code such as "USD".
    factors
        Returns by date, a column for each factor, to regress on. A column `RF` is the risk-free return.
    caveats
        Sentences that say how the data may explain a lead. The verdicts carry them.
    warning_kinds
        The kinds of event to show at the top of the report.
    groups
        Each asset's group.
    jobs
        What each strategy is judged by: "tracking" (least tracking error), "enhanced" (information ratio),
        "risk" (least volatility) or "return" (Sharpe ratio, the default).
    title, notes, assumptions, tax_assumptions, provenance
        Plain text for the report.
    baseline
        What the paired tests compare with: by default the benchmark, else the first strategy.
    seed
        For the bootstrap.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> record = reports.Record(values, risk_free=0.02, title="Our fund")
    >>> "Our fund" in reports.render(record, brief=True)
    True
    """

    values: pd.DataFrame
    benchmark: pd.Series | None = None
    periods_per_year: float | None = None
    risk_free: pd.Series | float = 0.0
    gamma: float = 3.0
    ledger: pd.DataFrame | None = None
    weights: pd.DataFrame | None = None
    contributions: pd.DataFrame | None = None
    diagnostics: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    warning_kinds: Sequence[str] = ()
    findings: pd.DataFrame | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    jobs: Mapping[str, str] = field(default_factory=dict)
    audit: pd.DataFrame | None = None
    title: str = "Strategy report"
    notes: Sequence[str] = ()
    assumptions: Mapping[str, str] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)
    baseline: str | None = None
    seed: int = 0
    caveats: Sequence[str] = ()
    benchmark_weights: pd.DataFrame | None = None
    risk_split: pd.DataFrame | None = None
    attribution: pd.DataFrame | None = None
    income: pd.DataFrame | None = None
    currency_returns: pd.DataFrame | None = None
    currency: str | None = None
    realised: pd.DataFrame | None = None
    lots: pd.DataFrame | None = None
    taxes: pd.DataFrame | None = None
    tax_assumptions: Mapping[str, str] = field(default_factory=dict)
    factors: pd.DataFrame | None = None
    flows: pd.DataFrame | None = None
    score_history: pd.DataFrame | None = None
    score_returns: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        values, benchmark, changes = _split(self.values, self.benchmark, "values")
        values, benchmark, aligned = align(values, benchmark, net_flows(checked_table(self.ledger, "ledger")))
        changes += aligned

        periods = self.periods_per_year
        if periods is None or isinstance(periods, dates.Inferred):
            changes += holes(values.index)
            periods = dates.Inferred(dates.periods_per_year(values.index))
        elif not _is_number(periods, above=0):
            raise ReportError(f"periods_per_year must be a number above zero, not {periods!r}")
        risk_free = checked_risk_free(self.risk_free, values.index, periods, changes)

        settled = {
            "values": values,
            "benchmark": benchmark,
            "periods_per_year": periods,
            "risk_free": risk_free,
            "groups": dict(self.groups),
            "jobs": dict(self.jobs),
            "notes": _with_changes(self.notes, changes),
            "caveats": _sentences(self.caveats),
            "factors": None if self.factors is None else dated_numbers(self.factors, "factors")[0],
        }
        settled |= {name: checked_table(getattr(self, name), name) for name in REQUIRED_COLUMNS}
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        self._check_settings()

    def __repr__(self) -> str:
        first, last = self.values.index[[0, -1]]
        return f"<Record of {list(self.values.columns)}, {dates.day(first)} to {dates.day(last)}>"

    @classmethod
    def from_returns(cls, returns: Any, benchmark: Any = None, **fields: Any) -> "Record":
        """A record from simple returns per bar (0.01 is 1%), the benchmark's too. Values start at 1."""
        frame, benchmark, changes = _split(returns, benchmark, "returns")
        if benchmark is not None:
            benchmark = compound(benchmark.to_frame()).iloc[:, 0]
        notes = _with_changes(fields.pop("notes", ()), changes)
        return cls(compound(frame), benchmark, notes=notes, **fields)

    def _check_settings(self) -> None:
        if not _is_number(self.gamma, above=-math.inf):
            raise ReportError(f"gamma must be a number, not {self.gamma!r}")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise ReportError(f"seed must be a whole number, zero or more, not {self.seed!r}")
        names = list(self.values.columns)
        for name, job in self.jobs.items():
            if name not in names:
                raise unknown_name("strategy", name, names)
            if job not in JOBS:
                raise unknown_name("job", job, JOBS)
        if self.benchmark is not None:
            names.append(self.benchmark.name)
        if self.baseline is not None and self.baseline not in names:
            raise unknown_name("baseline", self.baseline, names)


Values: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, pd.Series]


class RecordFields(TypedDict, total=False):
    """The fields of a `Record` but its values, as an editor sees them."""

    benchmark: pd.Series | str | None
    periods_per_year: float | None
    risk_free: pd.Series | float
    gamma: float
    ledger: pd.DataFrame | None
    weights: pd.DataFrame | None
    contributions: pd.DataFrame | None
    diagnostics: pd.DataFrame | None
    events: pd.DataFrame | None
    warning_kinds: Sequence[str]
    findings: pd.DataFrame | None
    groups: Mapping[str, str]
    jobs: Mapping[str, str]
    audit: pd.DataFrame | None
    title: str
    notes: Sequence[str]
    assumptions: Mapping[str, str]
    provenance: Mapping[str, str]
    baseline: str | None
    seed: int
    caveats: Sequence[str]
    benchmark_weights: pd.DataFrame | None
    risk_split: pd.DataFrame | None
    attribution: pd.DataFrame | None
    income: pd.DataFrame | None
    currency_returns: pd.DataFrame | None
    currency: str | None
    realised: pd.DataFrame | None
    lots: pd.DataFrame | None
    taxes: pd.DataFrame | None
    tax_assumptions: Mapping[str, str]
    factors: pd.DataFrame | None
    flows: pd.DataFrame | None
    score_history: pd.DataFrame | None
    score_returns: pd.DataFrame | None


def as_record(data: Record | Values, fields: Mapping[str, Any]) -> Record:
    """What the one-line calls accept: a record, with fields to change, or values and the fields of a new one."""
    if isinstance(data, Record):
        return replace(data, **fields) if fields else data
    return Record(data, **fields)


def _split(data: Any, benchmark: Any, what: str) -> tuple[pd.DataFrame, pd.Series | None, list[Finding]]:
    """The strategies' columns, the benchmark's series, and the notes from reading their dates."""
    frame, notes = dated_numbers(data, what)
    if benchmark is None:
        return frame, None, notes
    if isinstance(benchmark, str):
        if benchmark not in frame.columns:
            raise unknown_name("benchmark column", benchmark, frame.columns)
        if frame.shape[1] == 1:
            raise ReportError(f"{benchmark!r} is the only series, so nothing can be compared with it as a benchmark")
        return frame.drop(columns=benchmark), frame[benchmark], notes
    level, more = dated_numbers(benchmark, "benchmark")
    if level.shape[1] > 1:
        raise ReportError(f"the benchmark has {level.shape[1]} columns; give one")
    return frame, level.iloc[:, 0], notes + more


def _sentences(given: Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _with_changes(notes: Sequence[str], changes: list[Finding]) -> tuple[str, ...]:
    """The notes followed by the changes that they do not tell yet, each of which is also a Python warning."""
    known = _sentences(notes)
    new = [change for change in dict.fromkeys(changes) if change not in known]
    for change in new:
        warnings.warn(change, AlignmentWarning, stacklevel=4)
    return (*known, *new)


def _is_number(value: object, above: float) -> bool:
    return isinstance(value, Real) and above < float(value) < math.inf
