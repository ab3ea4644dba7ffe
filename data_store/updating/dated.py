"""Merging dated tables. A symbol's prices, closes, volumes and actions are merged together, on one scale."""

import numpy as np
import pandas as pd

from data_store.actions import blank_where_none, infer_actions, none_where_blank
from data_store.dataset import ACTIONS, DATED, Tables, date_index, empty_wide, wide
from data_store.errors import listed
from data_store.findings import Finding
from data_store.updating.changes import MOST_LINES, Merged, Restated, count_line, differs
from data_store.updating.rescaling import Columns, Rule, put_on_one_scale
from data_store.updating.splits import restore_raw_closes

_RESAVING_ERROR = 1e-13  # spreadsheets keep 15 digits, so a re-saved file may differ in the last ones


class _Aligned:
    """A writable copy of a dated table on given dates and symbols."""

    def __init__(self, frame: pd.DataFrame, dates: pd.DatetimeIndex, symbols: list[str]) -> None:
        self.own = set(frame.columns)
        """The symbols that the table itself has."""
        self.place = {symbol: at for at, symbol in enumerate(symbols)}
        self.values = np.array(frame.reindex(index=dates, columns=symbols), dtype=float, order="F")

    def column(self, symbol: str) -> np.ndarray:
        return self.values[:, self.place[symbol]]


_Side = dict[str, _Aligned]
"""The held tables, or the incoming ones, by name."""


def merge_dated(held: Tables, incoming: Tables, names: list[str], update: Rule, merged: Merged) -> None:
    """Merge the tables in `names`, which share a scale, and record the outcome in `merged`."""
    stored = [name for name in names if name in DATED]
    if not any(name in held for name in names):
        for name in stored:
            table = incoming[name]
            added = int(np.isfinite(table.to_numpy()).sum())
            merged.change(name, table, count_line(name, table.shape[1], added, 0))
        return

    dates, old, new = _aligned(held, incoming, names)
    rescalings: list[Finding] = []
    if "prices" in names:
        for symbol in incoming["prices"].columns:
            if symbol not in old["prices"].own:
                continue
            sides = _columns(old, symbol), _columns(new, symbol)
            rescalings += restore_raw_closes(symbol, dates, *sides)
            if update != "restate":
                rescalings += put_on_one_scale(symbol, dates, *sides, update)
    merged.rescaled += rescalings

    for name in stored:
        if name in ACTIONS and "prices" in names and "closes" in names:
            _complete_actions(name, old, new, merged)
        table, added, restated = _overlay(name, dates, old[name], new[name], merged)

        if name in ACTIONS:
            has_changed = differs(table, held, name)
        else:
            has_changed = bool(added or restated or (rescalings and differs(table, held, name)))
        if has_changed:
            new_symbols = len(new[name].own - old[name].own)
            merged.change(name, table, count_line(name, new_symbols, added, restated))


def _aligned(held: Tables, incoming: Tables, names: list[str]) -> tuple[pd.DatetimeIndex, _Side, _Side]:
    """The dates of all these tables, and the held and the incoming tables on them."""
    indexes = [side[name].index.to_numpy() for side in (held, incoming) for name in names if name in side]
    dates = date_index(np.unique(np.concatenate(indexes)))
    old: _Side = {}
    new: _Side = {}
    for name in names:
        before = held.get(name, empty_wide())
        after = incoming.get(name, empty_wide())
        symbols = list(dict.fromkeys([*before.columns, *after.columns]))
        old[name] = _Aligned(before, dates, symbols)
        new[name] = _Aligned(after, dates, symbols)
    return dates, old, new


def _columns(side: _Side, symbol: str) -> Columns:
    return {name: table.column(symbol) for name, table in side.items() if symbol in table.own}


def _complete_actions(name: str, old: _Side, new: _Side, merged: Merged) -> None:
    """A column of actions stands for a symbol's whole history. Where only one side reports them, infer the other's."""
    quoted = old["prices"].own & old["closes"].own & new["prices"].own & new["closes"].own
    for symbol in quoted & old[name].own & new[name].own:
        # On a date that it quotes, a file's blank means "none".
        has_none = ~np.isnan(new["closes"].column(symbol)) & np.isnan(new[name].column(symbol))
        old[name].column(symbol)[has_none] = np.nan

    inferred = []
    for symbol in sorted(quoted & (old[name].own ^ new[name].own)):
        reporting, silent = (old, new) if symbol in old[name].own else (new, old)
        closes = _joined(old, new, "closes", symbol)
        prices = _joined(old, new, "prices", symbol)
        rows = np.flatnonzero(~np.isnan(closes + prices))
        unreported = np.isnan(reporting["closes"].column(symbol)[rows])
        if not unreported.any():
            continue
        known = {}
        for other in ACTIONS:
            if other in old and symbol in old[other].own & new[other].own:
                known[other] = none_where_blank(other, _joined(old, new, other, symbol)[rows])
        implied = infer_actions(closes[rows], prices[rows], **known)[ACTIONS.index(name)]
        found = np.where(unreported, blank_where_none(name, implied), np.nan)
        silent[name].column(symbol)[rows] = found
        if np.isfinite(found).any():
            inferred.append(symbol)

    if inferred:
        text = f"{name} of {listed(inferred)} are inferred from adjusted prices where no file gave them"
        merged.notes.append(Finding.note("actions_inferred", text))


def _joined(old: _Side, new: _Side, name: str, symbol: str) -> np.ndarray:
    """A symbol's incoming values, and its held ones where those are blank."""
    incoming = new[name].column(symbol)
    return np.where(np.isnan(incoming), old[name].column(symbol), incoming)


def _overlay(
    name: str, dates: pd.DatetimeIndex, old: _Aligned, new: _Aligned, merged: Merged
) -> tuple[pd.DataFrame, int, int]:
    """The held table with the incoming values laid over it, and how many of those are added and restated."""
    before = old.values
    after = new.values
    symbols = list(old.place)
    added = np.isnan(before) & ~np.isnan(after)
    restated = np.abs(after - before) > _RESAVING_ERROR * np.abs(before)
    for column, row in np.argwhere(restated.T)[:MOST_LINES]:
        change = Restated(name, symbols[column], dates[row], float(before[row, column]), float(after[row, column]))
        merged.restated.append(change)

    values = np.where(added | restated, after, before)
    return wide(values, dates, symbols).dropna(how="all"), int(added.sum()), int(restated.sum())
