"""Joining the two symbols of a renamed security into one series, under its new name."""

from dataclasses import replace

import numpy as np
import pandas as pd

from data_store.actions import blank_where_none, share_history
from data_store.dataset import ACTIONS, Dataset
from data_store.declared import Declared, declared_rows

_DATED = ("prices", "closes", "volumes", *ACTIONS, "shares", "market_caps")
_REUSED_AFTER = pd.Timedelta(days=40)
"""Quotes under an old symbol that begin after a pause this long are another security's."""


def with_renames(data: Dataset, until: pd.Timestamp) -> Dataset:
    """The data with every rename up to a date made. Making them again changes nothing."""
    renames = renames_until(data, until)
    if not renames:
        return data
    for rename in renames:
        data = _joined(data, rename)
    # pandas keeps each changed column apart, and reads such a table slowly.
    return replace(data, **{name: getattr(data, name).copy() for name in _DATED})


def renames_until(data: Dataset, until: pd.Timestamp) -> list[Declared]:
    """The declared renames up to a date, in order."""
    if data.actions.empty:
        return []
    return [row for row in declared_rows(data.actions) if row.kind == "rename" and row.date <= until]


def _joined(data: Dataset, rename: Declared) -> Dataset:
    old = rename.symbol
    new = rename.new_symbol
    quotes = data.prices[old].dropna() if old in data.prices else pd.Series(index=data.prices.index[:0], dtype=float)
    reused_from = _reused_from(quotes.index, rename.date)
    own_dates = quotes.index[quotes.index < reused_from]

    if len(own_dates) and new in data.prices:
        data = _spliced(data, old, new, own_dates, rename.date)
    elif len(own_dates):
        data = replace(data, **{name: _copied(getattr(data, name), old, new, reused_from) for name in _DATED})
    tables = {name: _without(getattr(data, name), old, reused_from) for name in _DATED}
    return _with_lists_renamed(replace(data, **tables), rename, reused_from)


def _reused_from(dates: pd.DatetimeIndex, renamed_on: pd.Timestamp) -> pd.Timestamp:
    """The first of an old symbol's dates that belongs to another security; the end of time if none does."""
    later = dates[dates >= renamed_on]
    pauses = later - later.insert(0, renamed_on)[:-1]
    resumed = later[pauses > _REUSED_AFTER]
    return resumed[0] if len(resumed) else pd.Timestamp.max


def _with_column(table: pd.DataFrame, symbol: str, values: pd.Series, beside: str) -> pd.DataFrame:
    """The table with these values for a symbol: in its own place, or else in front of the symbol `beside`."""
    if symbol in table:
        table = table.copy(deep=False)
        table[symbol] = values
        return table
    at = table.columns.get_loc(beside)
    return pd.concat([table.iloc[:, :at], values.rename(symbol), table.iloc[:, at:]], axis=1)


def _copied(table: pd.DataFrame, old: str, new: str, stop: pd.Timestamp) -> pd.DataFrame:
    """The table with the old symbol's values before `stop` under the new one too."""
    if old not in table:
        return table
    return _with_column(table, new, table[old].where(table.index < stop), beside=old)


def _without(table: pd.DataFrame, old: str, reused_from: pd.Timestamp) -> pd.DataFrame:
    """The table without the old symbol's values, but for those of another security that has taken it."""
    if old not in table:
        return table
    if reused_from == pd.Timestamp.max:
        return table.drop(columns=old)
    return _with_column(table, old, table[old].where(table.index >= reused_from), beside=old)


def _spliced(data: Dataset, old: str, new: str, old_dates: pd.DatetimeIndex, renamed_on: pd.Timestamp) -> Dataset:
    """The data with the old symbol's history before the new one's.

    The old symbol counts until the rename, and after it for as long as the new one has no quote. The new one may
    reach further back, as vendors move a history to the new name, and then counts from the old one's last quote.
    """
    new_dates = data.prices[new].dropna().index
    from_rename = new_dates[new_dates >= renamed_on]
    if len(from_rename):
        old_dates = old_dates[old_dates < from_rename[0]]
    if not len(old_dates):
        return data
    last = old_dates[-1]

    data = _with_actions_alike(data, old, new)
    scale = _scale(data, old, new, last)
    tables = {}
    for name in _DATED:
        table = getattr(data, name)
        if old not in table:
            continue
        early = table[old] * scale if name == "prices" else table[old]
        late = table[new] if new in table else pd.Series(np.nan, table.index)
        if name in ("shares", "market_caps"):
            late = late.fillna(early)  # these are dated apart from the prices
        tables[name] = _with_column(table, new, early.where(table.index <= last, late), beside=old)
    return replace(data, **tables)


def _with_actions_alike(data: Dataset, old: str, new: str) -> Dataset:
    """If only one of the symbols has its dividends or its splits reported, the other's are inferred."""
    for name in ACTIONS:
        table = getattr(data, name)
        silent = new if old in table else old
        if (old in table) == (new in table) or silent not in data.closes:
            continue
        history = share_history(data, silent)
        column = pd.Series(blank_where_none(name, getattr(history, name)), history.dates, name=silent).dropna()
        data = replace(data, **{name: pd.concat([table, column], axis=1, sort=True)})
    return data


def _scale(data: Dataset, old: str, new: str, last: pd.Timestamp) -> float:
    """What brings the old symbol's adjusted prices, which end on `last`, to the scale of the new one's."""
    last_price = data.prices.at[last, old]
    if old in data.closes and new in data.closes and data.closes[old].get(last, np.nan) > 0:
        history = share_history(data, new)
        first = history.dates.searchsorted(last, side="right")
        if first < len(history.dates) and history.dates[first] - last < _REUSED_AFTER:
            worth = history.splits[first] * (history.closes[first] + history.dividends[first])
            earned = worth / data.closes.at[last, old]
            return float(history.prices[first] / earned / last_price)
    on_same_day = data.prices.at[last, new]
    return float(on_same_day / last_price) if on_same_day > 0 else 1.0


def _with_lists_renamed(data: Dataset, rename: Declared, reused_from: pd.Timestamp) -> Dataset:
    """Move what else is known of the old symbol to the new one."""
    old = rename.symbol
    new = rename.new_symbol
    is_reused = reused_from != pd.Timestamp.max

    def with_value_moved(by_symbol: pd.Series) -> pd.Series:
        if old in by_symbol and new not in by_symbol:
            by_symbol = pd.concat([by_symbol, pd.Series({new: by_symbol[old]})])
        return by_symbol if is_reused else by_symbol.drop(old, errors="ignore")

    # A vendor may take the end of the old symbol for a delisting.
    delistings = data.delistings
    if old in delistings and delistings[old] <= rename.date + _REUSED_AFTER:
        delistings = delistings.drop(old)

    spells = data.membership
    is_own_spell = (spells["symbol"] == old) & ~(spells["start"] >= reused_from)
    actions = data.actions.copy()
    is_about_it = (actions["kind"] != "rename") & (actions["date"] < reused_from)
    for column in ("symbol", "new_symbol"):
        actions.loc[is_about_it & (actions[column] == old), column] = new

    return replace(
        data,
        undated_shares=with_value_moved(data.undated_shares),
        groups=with_value_moved(data.groups),
        currencies=with_value_moved(data.currencies),
        delistings=delistings if is_reused else with_value_moved(delistings),
        membership=spells.assign(symbol=spells["symbol"].mask(is_own_spell, new)),
        index_weights={name: _joined_by_date(each, old, new, reused_from) for name, each in data.index_weights.items()},
        scores={name: _joined_by_date(each, old, new, reused_from) for name, each in data.scores.items()},
        from_returns=tuple(dict.fromkeys(new if symbol == old else symbol for symbol in data.from_returns)),
        actions=actions,
    )


def _joined_by_date(table: pd.DataFrame, old: str, new: str, reused_from: pd.Timestamp) -> pd.DataFrame:
    """A table of weights or scores, with the old symbol's figure on each date on which the new one has none."""
    if old not in table:
        return table
    own = table[old].where(table.index < reused_from)
    joined = table[new].where(table[new].fillna(0) != 0, own).fillna(table[new]) if new in table else own
    return _without(_with_column(table, new, joined, beside=old), old, reused_from)
