"""`check`: every test of the data, as one table of faults with their remedies."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import PLAIN_SPLIT, adjustments, by_quote, paired
from data_store.corrections import Correction
from data_store.dataset import Dataset
from data_store.quality.days import bad_days
from data_store.quality.series import Fault, log_moves, series_faults
from data_store.quality.terms import misfits
from data_store.shell import quoted

_MOST_DISAGREEMENTS = 3  # of one symbol; more are one finding


class _Row(NamedTuple):
    """A row of the table that `check` returns."""

    symbol: str
    date: pd.Timestamp
    kind: str
    detail: str
    remedy: str


def check(prices: pd.DataFrame | Dataset, *, store: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Find bad days, gaps, stale runs, spikes that reverse, likely unadjusted splits and other huge jumps.

    Each series is judged at its own frequency. Given a `Dataset`, it also compares dividends, splits and declared
    actions with the prices.

    Returns the columns `symbol` ("" for a whole day), `date`, `kind`, `detail` and `remedy`: the
    command that would mend the fault, if it is one, in the folder `store`.

    Parameters
    ----------
    prices
        Adjusted prices, date by symbol; or a `Dataset`.
    store
        The folder to name in the remedies.

    Examples
    --------
    >>> from data_store import check, read_files
    >>> prices = read_files("listings.csv").prices.copy()
    >>> prices.loc["2022-03-01", "ACME"] *= 10
    >>> check(prices)[["symbol", "kind"]].values.tolist()
    [['ACME', 'spike']]
    """
    data = prices if isinstance(prices, Dataset) else Dataset(prices)
    values = np.asfortranarray(data.prices.to_numpy(float))
    days = data.prices.index.to_numpy().astype("datetime64[D]")
    moves = log_moves(values)

    found = [_bad_day(pd.Timestamp(days[row]), detail) for row, detail in bad_days(moves)]
    bad_dates = {row.date for row in found}
    with_closes = set(data.closes.columns.tolist())
    by_symbol = zip(data.prices.columns.tolist(), series_faults(values, moves, days), strict=True)
    for symbol, (own_days, faults) in by_symbol:
        rows = [_with_remedy(symbol, own_days, fault) for fault in faults]
        rows = [row for row in rows if row.kind != "spike" or row.date not in bad_dates]
        if symbol in with_closes and len(own_days) > 1:
            rows += _disagreements(data, symbol)
        found += sorted(rows, key=lambda row: (row.date, row.kind))

    for action, finding in misfits(data):
        words = ["--symbol", action.symbol, "--date", f"{action.date:%Y-%m-%d}", "--withdraw", "--reason", finding.code]
        remedy = f"backtest data correct {' '.join(map(quoted, words))}"
        found.append(_Row(action.symbol, action.date, finding.code, finding.text, remedy))

    table = _as_table(found)
    if store is not None:
        table["remedy"] += f" --store {quoted(str(store))}"
    return table


def _as_table(rows: list[_Row]) -> pd.DataFrame:
    dtypes = {"symbol": None, "date": "datetime64[us]", "kind": str, "detail": str, "remedy": str}
    columns = {name: pd.Index([getattr(row, name) for row in rows], dtype=dtype) for name, dtype in dtypes.items()}
    return pd.DataFrame(columns)


def _bad_day(day: pd.Timestamp, detail: str) -> _Row:
    return _Row("", day, "bad_day", detail, Correction("void", date=day, reason="bad day").command())


def _with_remedy(symbol: str, days: np.ndarray, fault: Fault) -> _Row:
    day = pd.Timestamp(days[fault.at])
    name = str(symbol)
    if fault.kind == "gap":
        remedy = f"backtest data fetch {quoted(name)} --start {day:%Y-%m-%d}"
    elif fault.wrong:
        first, last = (pd.Timestamp(days[at]) for at in fault.wrong)
        until = last if last > first else None
        remedy = Correction("void", name, first, until, reason=fault.kind).command()
    else:
        remedy = Correction("split", name, day, ratio=fault.ratio, reason=fault.kind).command()
    return _Row(symbol, day, fault.kind, fault.detail, remedy)


def _disagreements(data: Dataset, symbol: str) -> Iterator[_Row]:
    """Dates on which the step in adjusted / raw is not the one that the dividend and the split call for."""
    if symbol not in data.dividends and symbol not in data.splits:
        return
    dates, closes, prices = paired(data.closes[symbol], data.prices[symbol])
    if len(dates) < 2:
        return
    dividends = by_quote("dividends", data.dividends, symbol, dates)
    splits = by_quote("splits", data.splits, symbol, dates)
    steps, error = adjustments(closes, prices)

    # In logs: the step that the split leaves, and what the dividend explains of it.
    seen = np.log(steps / splits)
    reinvested = np.log1p(dividends / closes)
    # Some vendors, such as Yahoo, take the dividend from the previous close.
    previous_closes = np.r_[np.inf, closes[:-1]]
    deducted = -np.log(np.maximum(1 - dividends * splits / previous_closes, 1e-9))
    miss = np.minimum(np.abs(seen - reinvested), np.abs(seen - deducted))
    wrong = miss > error + 0.05 * reinvested + 1e-3

    # An action of a kind that the source does not report is no disagreement.
    if symbol not in data.dividends:
        wrong &= (np.abs(seen) > PLAIN_SPLIT) | (splits != 1)
    if symbol not in data.splits:
        wrong &= (np.abs(seen) < PLAIN_SPLIT) | (dividends > 0)

    rows = np.flatnonzero(wrong)
    count = len(rows)
    if count > _MOST_DISAGREEMENTS:
        largest = np.abs(seen - reinvested)[rows].argmax()
        rows = rows[[largest]]
    for at in rows:
        actions = f"a dividend of {dividends[at]:g}"
        if splits[at] != 1:
            actions += f" and a split of {splits[at]:g}"
        earned = splits[at] * (closes[at] + dividends[at]) / closes[at - 1] - 1
        adjusted = prices[at] / prices[at - 1] - 1
        detail = f"with {actions} a share returns {earned:+.2%}, but the adjusted price {adjusted:+.2%}"
        if count > _MOST_DISAGREEMENTS:
            detail += f"; the largest of {count} such dates"

        if symbol in data.dividends:
            correction = Correction("recompute", symbol, reason="actions")
        else:
            correction = Correction("split", symbol, dates[at], ratio=float(np.exp(-seen[at])), reason="actions")
        yield _Row(symbol, dates[at], "actions", detail, correction.command())
