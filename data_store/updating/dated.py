"""Merging dated tables. A symbol's prices, closes, volumes and actions are merged together, on one scale."""

import numpy as np
import pandas as pd

from data_store.actions import implied_actions, shown_splits
from data_store.dataset import ACTIONS, DATED, Tables, date_index, empty_wide, wide
from data_store.errors import listed
from data_store.updating.changes import MOST_LINES, Merged, Restated, count_line, differs
from data_store.updating.series import Rule, put_on_one_scale


def merge_dated(held: Tables, incoming: Tables, names: list[str], update: Rule, merged: Merged) -> None:
    if not any(name in held for name in names):
        for name in (name for name in names if name in DATED):
            merged.tables[name] = table = incoming[name]
            merged.counts.append(count_line(name, table.shape[1], int(np.isfinite(table.to_numpy()).sum()), 0))
        return
    frames = [side[name] for side in (held, incoming) for name in names if name in side]
    dates = date_index(np.unique(np.concatenate([frame.index.to_numpy() for frame in frames])))
    old, new = {}, {}
    for name in names:
        both = [side.get(name, empty_wide()) for side in (held, incoming)]
        symbols = list(dict.fromkeys(symbol for frame in both for symbol in frame.columns))
        old[name], new[name] = (_Aligned(frame, dates, symbols) for frame in both)
    rescaled = False
    if "prices" in names and update != "restate":
        for symbol in (symbol for symbol in incoming["prices"].columns if symbol in old["prices"].own):
            sides = [{n: t.column(symbol) for n, t in side.items() if symbol in t.own} for side in (old, new)]
            if note := put_on_one_scale(symbol, dates, sides[0], sides[1], update):
                merged.rescaled.append(note)
                rescaled = True
    for name in (name for name in names if name in DATED):
        if name in ACTIONS and "prices" in old and "closes" in old:
            _complete_actions(name, old, new, merged)
        table, added, restated = _overlay(name, dates, old[name], new[name], merged)
        if name == "splits":
            table = shown_splits(held | merged.tables | {name: table})
        moved = (rescaled or name in ACTIONS) and differs(table, held, name)
        if moved or (name not in ACTIONS and (added or restated)):
            merged.tables[name] = table
            merged.counts.append(count_line(name, len(new[name].own - old[name].own), added, restated))


class _Aligned:
    """A writable copy of a dated table on given dates and symbols."""

    def __init__(self, frame: pd.DataFrame, dates: pd.DatetimeIndex, symbols: list[str]) -> None:
        self.own = set(frame.columns)
        self.place = {symbol: at for at, symbol in enumerate(symbols)}
        self.values = np.array(frame.reindex(index=dates, columns=symbols), dtype=float, order="F")

    def column(self, symbol: str) -> np.ndarray:
        return self.values[:, self.place[symbol]]


def _complete_actions(name: str, old: dict[str, _Aligned], new: dict[str, _Aligned], merged: Merged) -> None:
    """A column of actions stands for a symbol's whole history. Where only one side reports them, infer the other's."""
    inferred = []
    quoted = old["prices"].own & old["closes"].own & new["prices"].own & new["closes"].own
    for symbol in quoted & old[name].own & new[name].own:  # on a date that it quotes, a file's blank means "none"
        old[name].column(symbol)[~np.isnan(new["closes"].column(symbol)) & np.isnan(new[name].column(symbol))] = np.nan
    for symbol in sorted(quoted & (old[name].own ^ new[name].own)):
        closes, prices = (
            np.where(np.isnan(after := new[table].column(symbol)), old[table].column(symbol), after)
            for table in ("closes", "prices")
        )
        rows = np.flatnonzero(~np.isnan(closes + prices))
        reporting, silent = (old, new) if symbol in old[name].own else (new, old)
        unreported = np.isnan(reporting["closes"].column(symbol)[rows])
        if unreported.any():
            found = np.where(unreported, implied_actions(closes[rows], prices[rows])[name], np.nan)
            silent[name].column(symbol)[rows] = found
            inferred += [symbol] * bool(np.isfinite(found).any())
    if inferred:
        merged.notes.append(f"{name} of {listed(inferred)} are inferred from adjusted prices where no file gave them")


def _overlay(
    name: str, dates: pd.DatetimeIndex, old: _Aligned, new: _Aligned, merged: Merged
) -> tuple[pd.DataFrame, int, int]:
    before, after, symbols = old.values, new.values, list(old.place)
    added = np.isnan(before) & ~np.isnan(after)
    # Spreadsheets keep 15 digits, so a re-saved file may differ in the last ones.
    restated = np.abs(after - before) > 1e-13 * np.abs(before)
    for column, row in np.argwhere(restated.T)[:MOST_LINES]:
        change = float(before[row, column]), float(after[row, column])
        merged.restated.append(Restated(name, symbols[column], dates[row], *change))
    values = np.where(added | restated, after, before)
    return wide(values, dates, symbols).dropna(how="all"), int(added.sum()), int(restated.sum())
