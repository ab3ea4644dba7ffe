"""Merging incoming tables into those held, and saying what changed."""

from data_store.dataset import ACTIONS, BY_SYMBOL, DATED, LISTS, Tables, without
from data_store.errors import DataError, listed
from data_store.periods import frequency
from data_store.updating.changes import Merged, differs
from data_store.updating.dated import merge_dated
from data_store.updating.lists import continuing, merge_by_symbol, merge_identifiers, merge_index_weights, merge_spells
from data_store.updating.seams import with_last_prices
from data_store.updating.series import Rule

_QUOTES = ("prices", "closes", "volumes", *ACTIONS, "first_returns")


def merge(held: Tables, incoming: Tables, update: Rule = "auto") -> Merged:
    """New rows extend a series, and where both have a value the incoming one wins. Blanks erase nothing."""
    merged = Merged()
    if update == "replace":
        kept = _without_incoming_symbols(held, incoming)
        merged = merge(kept, incoming)
        merged.tables = {name: table for name, table in (kept | merged.tables).items() if differs(table, held, name)}
        return merged
    incoming = with_last_prices(held, incoming, merged.notes)
    _refuse_mixed_series(held, incoming)
    if update != "restate":
        _refuse_other_units(held, incoming)
        _refuse_other_currencies(held, incoming)
    for group in (_QUOTES, *((name,) for name in DATED if name not in _QUOTES)):
        if any(name in incoming for name in group):
            names = [name for name in group if name in incoming or (name in held and name in ACTIONS)]
            merge_dated(held, incoming, names, update, merged)
    for name in (name for name in BY_SYMBOL if name in incoming):
        merge_by_symbol(name, held.get(name, incoming[name][:0]), incoming[name], merged)
    if (spells := incoming.get("membership")) is not None:
        old = held.get("membership", spells[:0])
        merge_spells(old, continuing(old, spells, incoming.get("unknown_starts", spells[:0])), merged)
    if (securities := incoming.get("identifiers")) is not None:
        merge_identifiers(held.get("identifiers", securities[:0]), securities, merged)
    if (weights := incoming.get("index_weights")) is not None:
        merge_index_weights(held.get("index_weights", weights[:0]), weights, merged)
    return merged


def _without_incoming_symbols(held: Tables, incoming: Tables) -> Tables:
    kept = dict(held)
    for name, table in incoming.items():
        if name in ("prices", "returns"):
            kept = without(kept, table.columns, (*_QUOTES, "returns", "delistings", "identifiers"))
        elif name == "index_weights" and name in kept:
            kept[name] = kept[name][~kept[name]["set"].isin(table["set"])].reset_index(drop=True)
        elif name in kept:
            kept = without(kept, table["symbol"] if name in LISTS else table.columns, [name])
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


def _refuse_other_currencies(held: Tables, incoming: Tables) -> None:
    if "currencies" in held and "currencies" in incoming:
        both = held["currencies"].merge(incoming["currencies"], on="symbol")
        for symbol, old, new in both[both["currency_x"] != both["currency_y"]].itertuples(index=False):
            raise DataError(
                f"{symbol} is held in {old}, and these prices are in {new}. Use --update restate if {old} was a "
                "mistake, or --update replace to drop the old series."
            )
