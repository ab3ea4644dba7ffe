"""The record behind a report, from anyone's files of values, returns and rates."""

import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_store
from backtest.analysis.report_flows import AccountHistory, read_account_history
from backtest.errors import StudyError
from data_store.core import Finding, read_dataset
from reports import Record, ReportError
from reports.core import accrued, compound

_MIXED = "For values beside returns, name the files of returns with --returns, and drop --as."
_WEEK = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Files:
    """What to read. `reading` holds reader options, and `flows` names a column of deposits and withdrawals."""

    values: list[Path]
    returns: list[Path]
    reading: dict[str, Any]
    flows: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None


def record_of_files(files: Files, benchmark: str | None, tell: Callable[[str], None], **fields: Any) -> Record:
    """The series on one calendar, from just before the start to just after the end. `tell` gets the reader's notes."""
    accounts = _accounts(files, benchmark)
    tables = [account.table for account in accounts.values()]
    notes: list[str] = [account.note for account in accounts.values()]
    without_flows = [file for file in files.values if file not in accounts]
    for kind, paths in (("prices", without_flows), ("returns", files.returns)):
        if paths:
            table, own_notes = _read(paths, kind, files)
            tables.append(table)
            notes += own_notes

    # One series of values beside a file of returns can only be there to compare with.
    if benchmark is None and files.returns and not accounts and len(tables) == 2 and tables[0].shape[1] == 1:
        benchmark = tables[0].columns[0]
        notes.append(Finding.note("benchmark_assumed", f"{benchmark!r} is the benchmark (--benchmark)"))
    for note in notes:
        tell(note)

    names = ", ".join(file.name for file in (*files.values, *files.returns))
    # An account's flows would hide how it moves beside the others, which is what its dates are matched by.
    stand_ins = {one.name: one.growth if one.name == benchmark else one.tags for one in accounts.values()}
    values = _around(pd.concat(tables, axis=1, sort=True).assign(**stand_ins), files.start, files.end)
    fields = {"title": names, "provenance": {"Read from": "\n".join(notes)}} | fields
    try:
        record = Record(values, benchmark, **fields)
        return _with_flows(record, [one for one in accounts.values() if one.name != benchmark])
    except ReportError as error:
        raise ReportError(f"{names}: {error}") from None


def _accounts(files: Files, benchmark: str | None) -> dict[Path, AccountHistory]:
    """Those files of values that also have deposits and withdrawals."""
    accounts = {}
    for file in files.values:
        account = read_account_history(file, files.flows, benchmark, files.reading)
        if account is not None:
            accounts[file] = account
    if files.flows is not None and not accounts:
        raise StudyError(f"--flows {files.flows!r}: no file of values has a column of that name beside its dates")
    return accounts


def _with_flows(record: Record, accounts: list[AccountHistory]) -> Record:
    """The record with these accounts' own values in place of their tags, and with their flows."""
    if not accounts:
        return record
    values = record.values.copy()
    ledgers = []
    flows = []
    for account in accounts:
        values[account.name], ledger, dated = account.on_calendar(record.values[account.name])
        ledgers.append(ledger)
        flows.append(dated)
    return replace(record, values=values, ledger=pd.concat(ledgers), flows=pd.concat(flows))


def _around(values: pd.DataFrame, start: dt.date | None, end: dt.date | None) -> pd.DataFrame:
    """The values without the history far outside the period, whose gaps need not be refused.

    A margin stays on each side, as a date may yet be moved to the end of the period that it stands for.
    """
    first = None
    if start is not None:
        earlier = [column.loc[: pd.Timestamp(start)].dropna().index[-2:] for _, column in values.items()]
        first = min((dates[0] - _WEEK for dates in earlier if len(dates)), default=None)
    last = None if end is None else pd.Timestamp(end) + _WEEK + pd.offsets.MonthEnd(0)
    near = values.loc[first:last]
    return near if (near.count() > 2).all() else values


def _read(paths: list[Path], kind: str, files: Files) -> tuple[pd.DataFrame, list[str]]:
    """The files as values, and the notes on them."""
    options: dict[str, Any] = {"kind": kind, **files.reading}
    try:
        dataset = read_dataset(paths, **options)
        return dataset.prices, list(dataset.notes)
    except data_store.DataError as error:
        tried = {file: _with_bankruptcy(file, kind, files.reading) for file in paths}
        wiped_out = {file: table for file, table in tried.items() if table is not None}
        if not wiped_out:
            if len(paths) > 1 and any(_is_other_kind(file, options) for file in paths):
                raise data_store.DataError(f"{error} {_MIXED}") from None
            raise

    tables = list(wiped_out.values())
    bankrupt = Finding.note("read_as_bankrupt", "a series that falls to zero and stays there is read as bankrupt")
    notes: list[str] = [bankrupt.about(str(file)) for file in wiped_out]
    others = [file for file in paths if file not in wiped_out]
    if others:
        dataset = read_dataset(others, **options)
        tables.append(dataset.prices)
        notes += dataset.notes
    return pd.concat(tables, axis=1, sort=True), notes


def _is_other_kind(file: Path, options: dict[str, Any]) -> bool:
    """Whether a file that was taken for prices can only be read as returns, or the reverse."""

    def reads_as(kind: str) -> bool:
        as_kind: dict[str, Any] = {**options, "kind": kind}
        try:
            read_dataset(file, **as_kind)
        except data_store.DataError:
            return False
        return True

    other = "prices" if options["kind"] == "returns" else "returns"
    return not reads_as(options["kind"]) and reads_as(other)


def _with_bankruptcy(file: Path, kind: str, reading: dict[str, Any]) -> pd.DataFrame | None:
    """The file's values, if what keeps them from being prices is a series that is wiped out for good."""
    try:
        table = data_store.read_table(file, **reading)
    except data_store.DataError:
        return None
    floor = -1 if kind == "returns" else 0
    ended = (table == floor).cummax()
    later = table.where(ended.shift(fill_value=False)).fillna(0)
    is_bankruptcy = ended.any(axis=None) and not (table < floor).any(axis=None) and not later.any(axis=None)
    if not is_bankruptcy or ended.iloc[0].any():
        return None
    return compound(table) if kind == "returns" else table


def with_rates(record: Record, file: Path, rate_per: Any, tell: Callable[[str], None]) -> Record:
    """The record with the risk-free rate of a file, such as FRED's or Kenneth French's."""
    dataset = read_dataset(file, kind="rate", rate_per=rate_per)
    if dataset.rates.shape[1] != 1:
        raise StudyError(f"--risk-free {file} has {dataset.rates.shape[1]} rates: give a file with one")
    for note in dataset.notes:
        tell(note)

    rates = dataset.rates.iloc[:, 0].dropna()
    dates = record.values.index
    usual_gap = rates.index.diff().fillna(pd.Timedelta(0))[-5:].max()
    notes = []
    if dates[-1] - rates.index[-1] > pd.Timedelta(days=31) + 2 * usual_gap:
        text = f"The risk-free rates end on {rates.index[-1].date()}; the last is used from there on."
        notes.append(Finding.note("rates_end_early", text))
        warnings.warn(text, stacklevel=2)
    earned = accrued(rates, dates, record.periods_per_year or 0)
    return replace(record, risk_free=earned, notes=(*record.notes, *notes))
