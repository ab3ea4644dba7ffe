"""Merging incoming tables into those held, and saying what changed."""

import pandas as pd

from data_store.dataset import ACTIONS, BY_SYMBOL, DATED, LISTS, NAMED_BY, Tables, empty_wide, side_by_side, without
from data_store.errors import DataError, listed
from data_store.findings import Finding
from data_store.periods import frequency
from data_store.updating.changes import Merged, differs
from data_store.updating.dated import merge_dated
from data_store.updating.lists import (
    continuing,
    merge_by_symbol,
    merge_declared,
    merge_identifiers,
    merge_index_weights,
    merge_scores,
    merge_spells,
)
from data_store.updating.rescaling import NEXT_PERIOD, Rule

_QUOTES = ("prices", "closes", "volumes", *ACTIONS, "first_returns")
"""The tables that are on one scale, and so are merged together."""

_PLAUSIBLE_FRACTION = 0.02  # a return or a rate up to this is never taken for a percentage
_ENOUGH_RETURNS = 20


def merge(held: Tables, incoming: Tables, update: Rule = "auto") -> Merged:
    """New rows extend a series, and where both have a value the incoming one wins. Blanks erase nothing."""
    if update == "replace":
        return _replace(held, incoming)

    merged = Merged()
    incoming = _with_last_prices(held, incoming, merged)
    _refuse_mixed_series(held, incoming)
    if update != "restate":
        _refuse_other_units(held, incoming)
        _refuse_other_currencies(held, incoming)

    if any(name in incoming for name in _QUOTES):
        # What is counted in shares may have to follow the incoming closes.
        following = (*ACTIONS, "volumes") if "closes" in incoming else ACTIONS
        names = [name for name in _QUOTES if name in incoming or (name in held and name in following)]
        merge_dated(held, incoming, names, update, merged)
    for name in DATED:
        if name in incoming and name not in _QUOTES:
            merge_dated(held, incoming, [name], update, merged)
    _merge_lists(held, incoming, merged)
    return merged


def _merge_lists(held: Tables, incoming: Tables, merged: Merged) -> None:
    def held_rows(name: str) -> pd.DataFrame:
        return held.get(name, incoming[name][:0])

    for name in BY_SYMBOL:
        if name in incoming:
            merge_by_symbol(name, held_rows(name), incoming[name], merged)
    if "membership" in incoming:
        spells = incoming["membership"]
        if "unknown_starts" in incoming:
            spells = continuing(held_rows("membership"), spells, incoming["unknown_starts"])
        merge_spells(held_rows("membership"), spells, merged)
    if "actions" in incoming:
        merge_declared(held_rows("actions"), incoming["actions"], merged)
    if "identifiers" in incoming:
        merge_identifiers(held_rows("identifiers"), incoming["identifiers"], merged)
    if "index_weights" in incoming:
        merge_index_weights(held_rows("index_weights"), incoming["index_weights"], merged)
    if "scores" in incoming:
        merge_scores(held_rows("scores"), incoming["scores"], merged)


def _replace(held: Tables, incoming: Tables) -> Merged:
    """Merge after dropping what is held for the incoming symbols."""
    kept = dict(held)
    for name, table in incoming.items():
        if name in ("prices", "returns"):
            kept = without(kept, table.columns, (*_QUOTES, "returns", "delistings", "identifiers"))
        elif name in NAMED_BY and name in kept:
            column = NAMED_BY[name]
            kept[name] = kept[name][~kept[name][column].isin(table[column].unique())].reset_index(drop=True)
        elif name in kept:
            symbols = table["symbol"] if name in LISTS else table.columns
            kept = without(kept, symbols, [name])

    merged = merge(kept, incoming)
    outcome = kept | merged.tables
    merged.tables = {name: table for name, table in outcome.items() if differs(table, held, name)}
    return merged


def _with_last_prices(held: Tables, incoming: Tables, merged: Merged) -> Tables:
    """The incoming tables, with a last price for each security that a file gives only the return of its delisting."""
    returns = incoming.get("first_returns", empty_wide())
    unpriced = returns.drop(columns=list(incoming.get("prices", ())), errors="ignore").dropna(axis=1, how="all")

    completed = dict(incoming)
    for name in {"prices", "closes"} & held.keys() & incoming.keys():
        parts = [incoming[name]]
        for symbol in unpriced.columns.intersection(held[name].columns):
            earned = unpriced[symbol].dropna()
            recent = held[name][symbol].dropna().loc[earned.index[0] - NEXT_PERIOD : earned.index[0]]
            before = recent.drop(earned.index, errors="ignore")
            if len(before):
                parts.append((before.iloc[-1] * (1 + earned)).to_frame())
        completed[name] = side_by_side(parts)

    lost = [symbol for symbol in unpriced if symbol not in completed.get("prices", ())]
    if lost:
        text = f"{listed(lost)}: a return with no price before it is not kept. Import earlier files first"
        merged.notes.append(Finding.warning("return_without_price", text))
    return completed


def _refuse_mixed_series(held: Tables, incoming: Tables) -> None:
    """One series cannot be both prices and returns, nor returns of two frequencies."""
    remedy = "Give the new series another name with --symbol, or drop the old one with --update replace."
    for name, other in (("prices", "returns"), ("returns", "prices")):
        others = {*held.get(other, ()), *incoming.get(other, ())}
        both = [symbol for symbol in incoming.get(name, ()) if symbol in others]
        if both:
            raise DataError(f"{listed(both)} came as {other} before and as {name} now. {remedy}")

    for symbol in incoming.get("returns", ()):
        if symbol not in held.get("returns", ()):
            continue
        old = frequency(held["returns"][symbol].dropna().index)
        new = frequency(incoming["returns"][symbol].dropna().index)
        if old and new and old != new:
            raise DataError(f"{symbol} has {old} returns, and {new} ones cannot be compounded with them. {remedy}")


def _refuse_other_units(held: Tables, incoming: Tables) -> None:
    """A few rows of small percentages pass for fractions, but not beside the history that they extend."""
    for name in {"returns", "rates"} & held.keys() & incoming.keys():
        for symbol in held[name].columns.intersection(incoming[name].columns):
            old = held[name][symbol].dropna().abs()
            new = incoming[name][symbol].dropna().abs()
            if name == "rates":
                last_date = old.index[-1]
                size = new.get(last_date, new[last_date:].min())
                bound = 30 * old.iloc[-1]
            elif len(old) >= _ENOUGH_RETURNS:
                size = new.median()
                bound = 5 * old.max()
            else:
                continue
            if size > max(bound, _PLAUSIBLE_FRACTION):
                raise DataError(
                    f"{symbol}: new {name} of about {size:.0%} are far above those held, as percentages read as "
                    "fractions would be. Use --units percent, or --update restate if they are right."
                )


def _refuse_other_currencies(held: Tables, incoming: Tables) -> None:
    if "currencies" not in held or "currencies" not in incoming:
        return
    both = held["currencies"].merge(incoming["currencies"], on="symbol")
    for symbol, old, new in both.itertuples(index=False):
        if old != new:
            raise DataError(
                f"{symbol} is held in {old}, and these prices are in {new}. Use --update restate if {old} was a "
                "mistake, or --update replace to drop the old series."
            )
