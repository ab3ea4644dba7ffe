"""Declared actions that do not fit the prices: unknown symbols, and terms or dates that are far off."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import share_history, split_beside_spin_off
from data_store.corrections import Correction
from data_store.dataset import Dataset
from data_store.declared import Declared, declared_rows
from data_store.errors import suggestion
from data_store.findings import Finding

# In logs, how far the terms may be from each measure of what a share was worth.
_FROM_LAST_CLOSE = 0.15
_FROM_ADJUSTED_PRICE = 0.05
_DISTRIBUTION = 0.02  # the least step in adjusted / raw that is taken for a vendor's record of a spin-off
_NEARBY = pd.Timedelta(days=10)
_LONG_BEFORE = pd.Timedelta(days=40)


class Misfit(NamedTuple):
    """A declared action, and the warning about it."""

    action: Declared
    finding: Finding


def misfits(data: Dataset) -> list[Misfit]:
    """What is doubtful about the declared actions. Terms are checked once the prices reach their date."""
    if data.actions.empty:
        return []
    rows = declared_rows(data.actions)
    found = []
    for row in rows:
        findings = list(_unknown_symbols(data, row, rows))
        if len(data.prices) and row.date <= data.prices.index[-1] and row.symbol in data.prices:
            findings += _far_from_prices(data, row, rows)
        found += [Misfit(row, finding) for finding in findings]
    return found


def _unknown_symbols(data: Dataset, row: Declared, rows: list[Declared]) -> Iterator[Finding]:
    # Either name of a renamed security stands for it in the other rows.
    renames = [other for other in rows if other.kind == "rename" and other != row]
    known = set(data.prices.columns)
    known |= {other.symbol for other in renames if other.new_symbol in data.prices}
    known |= {other.new_symbol for other in renames if other.symbol in data.prices}

    for symbol in filter(None, (row.symbol, row.new_symbol)):
        if symbol in known:
            continue
        if row.kind == "rename" and known & {row.symbol, row.new_symbol}:
            effect = "the security keeps the prices of its other name"
        elif symbol == row.symbol:
            effect = "the row has no effect"
        else:
            effect = "a backtest takes cash for those shares, and a real account holds them outside the study"
        hint = suggestion(symbol, data.prices.columns) if len(data.prices.columns) else "Import the prices too."
        yield Finding.warning("unknown_symbol", f"{row.title} names {symbol!r}, which has no prices: {effect}. {hint}")


def _far_from_prices(data: Dataset, row: Declared, rows: list[Declared]) -> Iterator[Finding]:
    closes = _closes(data, row.symbol)
    before = closes[closes.index < row.date]
    if before.empty:
        return
    if row.kind == "rename":
        problems = _of_rename(data, row, before)
    elif row.kind == "merger":
        problems = _of_merger(data, row, before)
    else:
        siblings = [other for other in rows if other[:3] == row[:3]]
        if row != siblings[0]:
            return  # One day's spin-offs are judged together.
        problems = _of_spin_off(data, row, siblings, before)
    for problem in problems:
        yield Finding.warning("action_terms", f"{row.title} does not fit the prices: {problem}")


def _closes(data: Dataset, symbol: str) -> pd.Series:
    """A symbol's raw closes, or its adjusted prices if it has none."""
    table = data.closes if symbol in data.closes else data.prices
    return table[symbol].dropna()


def _new_close(data: Dataset, row: Declared) -> float:
    """The first close of the new shares, if it comes soon after the date and in the same currency; else NaN."""
    if row.new_symbol not in data.prices:
        return np.nan
    if data.currencies.get(row.symbol) != data.currencies.get(row.new_symbol):
        return np.nan
    closes = _closes(data, row.new_symbol)[row.date : row.date + _LONG_BEFORE]
    return float(closes.iloc[0]) if len(closes) else np.nan


def _is_far(ratio: float, limit: float) -> bool:
    return bool(abs(np.log(ratio)) > limit)


def _of_rename(data: Dataset, row: Declared, before: pd.Series) -> Iterator[str]:
    if row.date - before.index[-1] > _LONG_BEFORE:
        return
    close = _new_close(data, row)
    split = data.splits[row.new_symbol].get(row.date) if row.new_symbol in data.splits else None
    if split is not None and split > 0:
        close *= split
    if _is_far(close / before.iloc[-1], _FROM_LAST_CLOSE):
        yield (
            f"{row.symbol} last closed at {before.iloc[-1]:g}, and {row.new_symbol} starts at {close:g}. Check the "
            "symbols and the date; if the number of shares changed, declare a merger"
        )


def _of_merger(data: Dataset, row: Declared, before: pd.Series) -> Iterator[str]:
    paid = row.cash
    if row.new_symbol:
        paid += row.ratio * _new_close(data, row)
    if _is_far(paid / before.iloc[-1], _FROM_LAST_CLOSE):
        yield (
            f"it pays {paid:g} for a share that last closed at {before.iloc[-1]:g}, on {before.index[-1]:%Y-%m-%d}. "
            "Check the ratio, the cash and the date"
        )
    later = _closes(data, row.symbol)[row.date :]
    if len(later[row.date + _NEARBY : row.date + _LONG_BEFORE]):
        yield f"{row.symbol} goes on trading until {later.index[-1]:%Y-%m-%d}. Check the date, and which symbol ended"


def _of_spin_off(data: Dataset, row: Declared, siblings: list[Declared], before: pd.Series) -> Iterator[str]:
    if row.symbol not in data.closes:
        return  # Adjusted prices alone do not show what left the share.
    closes = _closes(data, row.symbol)
    if len(closes) == len(before):
        return
    day = closes.index[len(before)]
    factors = data.prices[row.symbol].reindex(closes.index) / closes
    steps = factors / factors.shift()

    nearby = steps[day - _NEARBY : day + _NEARBY].drop(day)
    is_recorded = _is_far(steps[day], _DISTRIBUTION)
    if not is_recorded and (nearby > np.exp(_DISTRIBUTION)).any():
        yield f"they show a distribution on {nearby.idxmax():%Y-%m-%d}, which would count too. Give its ex-date"
        return

    history = share_history(data, row.symbol)
    spun_off = sum(each.ratio * _new_close(data, each) for each in siblings)
    recorded_split = history.splits[history.dates == day].prod()
    kept = closes[day] * split_beside_spin_off(recorded_split, closes[day], before.iloc[-1], spun_off)
    worth = kept + spun_off
    last_close = before.iloc[-1]
    if is_recorded:
        # A vendor may count a spin-off twice, so terms that agree better with the last close are not blamed.
        expected = closes[day] * steps[day]
        is_vendor_off = abs(np.log(worth / last_close)) < abs(np.log(expected / last_close)) / 2
        is_off = _is_far(worth / expected, _FROM_ADJUSTED_PRICE) and not is_vendor_off
    else:
        expected = last_close
        is_off = _is_far(worth / expected, _FROM_LAST_CLOSE)

    if is_off:
        yield (
            f"a share and what it gets are worth {worth:g} at that close, where the prices of {row.symbol} call for "
            f"about {expected:g}. Check the ratio and the date"
        )
    elif not is_recorded and _is_far(worth / kept, _DISTRIBUTION):
        mend = Correction("split", row.symbol, day, ratio=worth / kept, reason="spin-off").command()
        yield f"the adjusted prices miss it, so strategies see a loss of {1 - kept / worth:.0%}. Mend them with: {mend}"
