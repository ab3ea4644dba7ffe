"""Merging incoming tables into those held, and saying what changed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from data_store.dataset import DATED, Tables, date_index, empty_wide, wide
from data_store.errors import DataError, counted, listed
from data_store.periods import frequency
from data_store.updating.series import Rule, put_on_one_scale

# Dividends and splits come in with raw closes and guide the update, but are not kept.
_QUOTES = ("prices", "closes", "volumes", "dividends", "splits")
_MOST_LINES = 10


@dataclass(frozen=True)
class Restated:
    table: str
    symbol: str
    date: pd.Timestamp | None
    old: object
    new: object

    def __str__(self) -> str:
        return f"{self.symbol}{f' {self.date:%Y-%m-%d}' if self.date else ''}: {self.old} -> {self.new}"


@dataclass
class Merged:
    """The tables that changed, in full, with the account. `restated` holds the first few of each table."""

    tables: Tables = field(default_factory=dict)
    counts: list[str] = field(default_factory=list)
    rescaled: list[str] = field(default_factory=list)
    restated: list[Restated] = field(default_factory=list)

    def lines(self) -> list[str]:
        restated = [f"restated in {change.table}: {change}" for change in self.restated]
        rescaled = sorted(self.rescaled, key=lambda note: "warning:" not in note)
        shown = max(_MOST_LINES, sum("warning:" in note for note in rescaled))
        if len(rescaled) > shown + 1:
            rescaled[shown:] = [f"also rescaled: {listed((note.partition(': ')[0] for note in rescaled[shown:]), 20)}"]
        return [*self.counts, *rescaled, *restated]


def merge(held: Tables, incoming: Tables, update: Rule = "auto") -> Merged:
    """New rows extend a series, and where both have a value the incoming one wins. Blanks erase nothing."""
    merged = Merged()
    if update == "replace":
        kept = _without_incoming_symbols(held, incoming)
        merged = merge(kept, incoming)
        merged.tables = {name: table for name, table in (kept | merged.tables).items() if _differs(table, held, name)}
        return merged
    _refuse_mixed_series(held, incoming)
    if update != "restate":
        _refuse_other_units(held, incoming)
    for group in (_QUOTES, *((name,) for name in DATED if name not in _QUOTES)):
        if names := [name for name in group if name in incoming]:
            _merge_dated(held, incoming, names, update, merged)
    for name in {"undated_shares", "groups"} & set(incoming):
        _merge_by_symbol(name, held.get(name, incoming[name][:0]), incoming[name], merged)
    if (spells := incoming.get("membership")) is not None:
        _merge_spells(held.get("membership", spells[:0]), spells, merged)
    return merged


def _differs(table: pd.DataFrame, held: Tables, name: str) -> bool:
    if name not in held or table.shape != held[name].shape:
        return True
    if name in DATED:
        return not table.sort_index(axis=1).equals(held[name].sort_index(axis=1))
    return not table.sort_values(list(table), ignore_index=True).equals(
        held[name].sort_values(list(table), ignore_index=True)
    )


def _without_incoming_symbols(held: Tables, incoming: Tables) -> Tables:
    kept = dict(held)
    for name, table in incoming.items():
        if name in DATED:
            related = ("prices", "returns", "closes", "volumes") if name in ("prices", "returns") else (name,)
            for other in set(related) & set(kept):
                kept[other] = kept[other].drop(columns=table.columns, errors="ignore").dropna(how="all")
        elif name in kept:
            kept[name] = kept[name][~kept[name]["symbol"].isin(table["symbol"])].reset_index(drop=True)
    return kept


def _refuse_mixed_series(held: Tables, incoming: Tables) -> None:
    remedy = "Give the new series another name with --symbol, or drop the old one with --update replace."
    for name, other in (("prices", "returns"), ("returns", "prices")):
        others = {*held.get(other, ()), *incoming.get(other, ())}
        if both := [symbol for symbol in incoming.get(name, ()) if symbol in others]:
            raise DataError(f"{listed(both)} came as {other} before and as {name} now. {remedy}")
    for symbol in incoming.get("returns", ()):
        if symbol in held.get("returns", ()):
            old, new = (frequency(side["returns"][symbol].dropna().index) for side in (held, incoming))
            if old and new and old != new:
                raise DataError(f"{symbol} has {old} returns, and {new} ones cannot be compounded with them. {remedy}")


def _refuse_other_units(held: Tables, incoming: Tables) -> None:
    """A few rows of small percentages pass for fractions, but not beside the history that they extend."""
    for name in {"returns", "rates"} & held.keys() & incoming.keys():
        for symbol in held[name].columns.intersection(incoming[name].columns):
            old, new = (side[name][symbol].dropna().abs() for side in (held, incoming))
            bound = old.max() * 5 if name == "returns" else old.iloc[-1] * 30
            size = new.median() if name == "returns" else new.get(old.index[-1], new[old.index[-1] :].min())
            if size > max(bound, 0.02) and (name == "rates" or len(old) >= 20):
                raise DataError(
                    f"{symbol}: new {name} of about {size:.0%} are far above those held, as percentages read as "
                    "fractions would be. Use --units percent, or --update restate if they are right."
                )


def _merge_dated(held: Tables, incoming: Tables, names: list[str], update: Rule, merged: Merged) -> None:
    if not any(name in held for name in names):
        for name in (name for name in names if name in DATED):
            merged.tables[name] = table = incoming[name]
            merged.counts.append(_count(name, table.shape[1], int(np.isfinite(table.to_numpy()).sum()), 0))
        return
    frames = [side[name] for side in (held, incoming) for name in names if name in side]
    dates = date_index(np.unique(np.concatenate([frame.index.to_numpy() for frame in frames])))
    old, new = {}, {}
    for name in names:
        before = held.get(name, empty_wide())
        symbols = list(dict.fromkeys([*before.columns, *incoming[name].columns]))
        old[name], new[name] = (_Aligned(side, dates, symbols) for side in (before, incoming[name]))
    rescaled = False
    if "prices" in names and update != "restate":
        for symbol in (symbol for symbol in incoming["prices"].columns if symbol in old["prices"].own):
            sides = [{n: t.column(symbol) for n, t in side.items() if symbol in t.own} for side in (old, new)]
            if note := put_on_one_scale(symbol, dates, sides[0], sides[1], update):
                merged.rescaled.append(note)
                rescaled = True
    for name in (name for name in names if name in DATED):
        table, added, restated = _overlay(name, dates, old[name], new[name], merged)
        if added or restated or (rescaled and _differs(table, held, name)):
            merged.tables[name] = table
            merged.counts.append(_count(name, len(new[name].own - old[name].own), added, restated))


class _Aligned:
    """A writable copy of a dated table on given dates and symbols."""

    def __init__(self, frame: pd.DataFrame, dates: pd.DatetimeIndex, symbols: list[str]) -> None:
        self.own = set(frame.columns)
        self.place = {symbol: at for at, symbol in enumerate(symbols)}
        self.values = np.array(frame.reindex(index=dates, columns=symbols), dtype=float, order="F")

    def column(self, symbol: str) -> np.ndarray:
        return self.values[:, self.place[symbol]]


def _overlay(
    name: str, dates: pd.DatetimeIndex, old: _Aligned, new: _Aligned, merged: Merged
) -> tuple[pd.DataFrame, int, int]:
    before, after, symbols = old.values, new.values, list(old.place)
    added = np.isnan(before) & ~np.isnan(after)
    # Spreadsheets keep 15 digits, so a re-saved file may differ in the last ones.
    restated = np.abs(after - before) > 1e-13 * np.abs(before)
    for column, row in np.argwhere(restated.T)[:_MOST_LINES]:
        change = float(before[row, column]), float(after[row, column])
        merged.restated.append(Restated(name, symbols[column], dates[row], *change))
    values = np.where(added | restated, after, before)
    return wide(values, dates, symbols).dropna(how="all"), int(added.sum()), int(restated.sum())


def _count(name: str, symbols: int, added: int, restated: int) -> str:
    return f"{name}: {counted(symbols, 'new symbol')}, {counted(added, 'value')} added, {restated:,} restated"


def _merge_by_symbol(name: str, old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    before, after = (dict(frame.itertuples(index=False)) for frame in (old, new))
    changed = [symbol for symbol in after if before.get(symbol, after[symbol]) != after[symbol]]
    if (added := len(after.keys() - before.keys())) or changed:
        merged.tables[name] = pd.DataFrame(list((before | after).items()), columns=new.columns)
        merged.counts.append(_count(name, added, added, len(changed)))
        merged.restated += [Restated(name, s, None, before[s], after[s]) for s in changed[:_MOST_LINES]]


def _merge_spells(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """An incoming spell takes the place of the held spells of its symbol that it overlaps."""
    pairs = old.reset_index().merge(new, on="symbol", suffixes=("", "_new"))
    apart = (pairs["end"] <= pairs["start_new"]) | (pairs["end_new"] <= pairs["start"])
    replaced = pairs.loc[~apart | (pairs["start"] == pairs["start_new"]), "index"].unique()
    table = pd.concat([old.drop(index=replaced), new]).sort_values(["symbol", "start"], ignore_index=True)
    if not table.equals(old):
        gone = old.merge(table, how="left", indicator=True).query("_merge == 'left_only'")
        fresh = len(table) - len(old) + len(gone)
        merged.tables["membership"] = table
        replacing = f", replacing spells of {listed(gone['symbol'].unique())}" if len(gone) else ""
        merged.counts.append(f"membership: {counted(fresh, 'spell')} added{replacing}")
