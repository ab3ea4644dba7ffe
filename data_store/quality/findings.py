"""Every check, as one table of findings with their remedies."""

import os
import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import PLAIN_SPLIT, adjustments, by_quote, paired
from data_store.corrections import Correction
from data_store.dataset import ACTIONS, Dataset
from data_store.quality.days import bad_days
from data_store.quality.series import Fault, log_moves, series_faults

_MOST_DISAGREEMENTS = 3  # of one symbol; more are one finding


class _Finding(NamedTuple):
    symbol: str
    date: pd.Timestamp
    kind: str
    detail: str
    remedy: str


def check(prices: pd.DataFrame | Dataset, *, store: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Find bad days, gaps, stale runs, spikes that reverse, likely unadjusted splits and other huge jumps.

    Each series is judged at its own frequency. Given a `Dataset`, it also compares dividends and splits with the
    adjusted prices. Returns the columns `symbol` ("" for a whole day), `date`, `kind`, `detail` and `remedy`: the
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
    moves, found = log_moves(values), []
    for row, detail in bad_days(moves):
        day = pd.Timestamp(days[row])
        found.append(_Finding("", day, "bad_day", detail, Correction("void", date=day, reason="bad day").command()))
    bad, with_closes = {finding.date for finding in found}, set(data.closes.columns.tolist())
    for symbol, (own, faults) in zip(data.prices.columns.tolist(), series_faults(values, moves, days), strict=True):
        of_symbol = [_finding(symbol, own, fault) for fault in faults]
        of_symbol = [each for each in of_symbol if each.kind != "spike" or each.date not in bad]
        if symbol in with_closes and len(own) > 1:
            of_symbol += _disagreements(data, symbol)
        found += sorted(of_symbol, key=lambda each: (each.date, each.kind))
    kinds = {"symbol": None, "date": "datetime64[us]", "kind": str, "detail": str, "remedy": str}
    columns = {name: pd.Index([getattr(each, name) for each in found], dtype=kind) for name, kind in kinds.items()}
    table = pd.DataFrame(columns)
    return table if store is None else table.assign(remedy=table["remedy"] + f" --store {shlex.quote(str(store))}")


def _finding(symbol: str, days: np.ndarray, fault: Fault) -> _Finding:
    day, name = pd.Timestamp(days[fault.at]), str(symbol)
    if fault.kind == "gap":
        remedy = f"backtest data fetch {shlex.quote(name)} --start {day:%Y-%m-%d}"
    elif fault.wrong:
        first, last = (pd.Timestamp(days[at]) for at in fault.wrong)
        remedy = Correction("void", name, first, last if last > first else None, reason=fault.kind).command()
    else:
        remedy = Correction("split", name, day, ratio=fault.ratio, reason=fault.kind).command()
    return _Finding(symbol, day, fault.kind, fault.detail, remedy)


def _disagreements(data: Dataset, symbol: str) -> Iterator[_Finding]:
    """Dates on which the step in adjusted / raw is not the one that the dividend and the split call for."""
    if symbol not in data.dividends and symbol not in data.splits:
        return
    dates, closes, prices = paired(data.closes[symbol], data.prices[symbol])
    if len(dates) < 2:
        return
    dividends, splits = (by_quote(name, getattr(data, name), symbol, dates) for name in ACTIONS)
    steps, error = adjustments(closes, prices)
    seen, paid = np.log(steps / splits), np.log1p(dividends / closes)
    # Some vendors, such as Yahoo, take the dividend from the previous close.
    deducted = -np.log(np.maximum(1 - dividends * splits / np.r_[np.inf, closes[:-1]], 1e-9))
    wrong = np.minimum(np.abs(seen - paid), np.abs(seen - deducted)) > error + 0.05 * paid + 1e-3
    if symbol not in data.dividends:
        wrong &= (np.abs(seen) > PLAIN_SPLIT) | (splits != 1)
    if symbol not in data.splits:
        wrong &= (np.abs(seen) < PLAIN_SPLIT) | (dividends > 0)
    rows = np.flatnonzero(wrong)
    for at in rows if len(rows) <= _MOST_DISAGREEMENTS else rows[[np.abs(seen - paid)[rows].argmax()]]:
        earned = splits[at] * (closes[at] + dividends[at]) / closes[at - 1] - 1
        detail = (
            f"with a dividend of {dividends[at]:g}{f' and a split of {splits[at]:g}' * int(splits[at] != 1)} "
            f"a share returns {earned:+.2%}, but the adjusted price {prices[at] / prices[at - 1] - 1:+.2%}"
        )
        detail += f"; the largest of {len(rows)} such dates" * (len(rows) > _MOST_DISAGREEMENTS)
        if symbol in data.dividends:
            correction = Correction("recompute", symbol, reason="actions")
        else:
            correction = Correction("split", symbol, dates[at], ratio=float(np.exp(-seen[at])), reason="actions")
        yield _Finding(symbol, dates[at], "actions", detail, correction.command())
