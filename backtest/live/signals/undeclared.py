"""Signs that a real account's holding went through a corporate action that nobody has declared.

Each comes with the row of the actions table that would mend it. `holds.py` decides which hold the orders.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.live.accounts.reconcile import Difference
from backtest.live.signals.draft import Draft
from backtest.live.signals.real import RealAccount
from backtest.market.actions import row_to_declare
from data_store import Dataset

_AROUND = pd.Timedelta(days=10)
_SAME_PRICE = 0.15  # in logs, from one symbol's last close to another's next
_SAME_WEIGHT = 0.2  # in logs
_FEW_NEW_NAMES = 3


class Stopped(NamedTuple):
    """A holding whose prices have ended, with no delisting or merger to say why."""

    symbol: str
    last_quote: dt.date
    successor: str
    """An asset that the account does not hold, and whose prices take over from this one's; or ""."""
    row: str


def stopped_holdings(account: RealAccount) -> Iterator[Stopped]:
    """The holdings that have been silent long enough to pass for ended, or whose prices another series takes over."""
    panel = account.plan.market.panel
    prices = panel.conversion.local.prices
    trading = set(panel.assets[panel.quoted[-1] | panel.trading_days.holiday[-1]])
    ended = set(panel.assets[account.plan.broker.ended(len(panel.prices) - 1)])
    for symbol in account.book.shares:
        last = prices[symbol].last_valid_index() if symbol in prices and symbol not in trading else None
        if last is None or last >= panel.timeline.index[-1]:
            continue
        successor = _successor(panel.conversion.local, symbol, last, panel.assets[account.shares == 0])
        date = prices.index[prices.index > last][0].date()
        if successor:
            yield Stopped(symbol, last.date(), successor, row_to_declare(date, symbol, "rename", successor))
        elif symbol in ended:
            yield Stopped(symbol, last.date(), "", row_to_declare(date, symbol, "merger"))


def _successor(data: Dataset, symbol: str, last: pd.Timestamp, candidates: pd.Index) -> str:
    """The candidate whose prices start as the symbol's end, at about its price; or that has the same recent past."""
    names = candidates.union([symbol])
    days = data.prices[last - _AROUND : last + _AROUND].index
    closes = data.closes.reindex(index=days, columns=names).fillna(data.prices.loc[days, names])
    own = closes.pop(symbol)[:last].dropna()
    before = closes[:last]
    next_closes = closes[closes.index > last].bfill().head(1).max()

    takes_over = before.isna().all() & (np.log(next_closes / own.iloc[-1]).abs() < _SAME_PRICE)
    misses = (before.loc[own.index].div(own, axis=0) - 1).abs()
    # Any two money funds have the same past, so it counts only if it moves.
    has_same_past = (misses < 1e-4).all() & next_closes.notna() & (own.nunique() > 1)
    found = closes.columns[takes_over | has_same_past]
    return str(found[0]) if len(found) else ""


def bought_again(draft: Draft, account: RealAccount) -> Iterator[tuple[str, str]]:
    """Pairs of a holding that the data does not know, and an asset that the orders open, which may be its new name.

    Nothing prices the holding, so the sign is that its shares, as that asset's, would be just that asset's target.
    """
    blotter = draft.blotter
    data = account.plan.market.panel.dataset
    opened = np.flatnonzero((blotter.trades > 0) & (account.shares == 0))
    if blotter.targets is None or not account.shares.any() or len(opened) > _FEW_NEW_NAMES:
        return
    for symbol, shares in account.outside.items():
        if symbol in data.prices or shares < 0:
            continue
        for asset in opened.tolist():
            worth = shares * blotter.price[asset]
            weight = worth / (blotter.value + worth)
            if blotter.targets[asset] > 0 and abs(np.log(weight / blotter.targets[asset])) < _SAME_WEIGHT:
                yield symbol, str(draft.view.market.panel.assets[asset])
                break


def row_for_differences(differences: Sequence[Difference]) -> str:
    """The row that would explain an export in which one holding is gone and one has come or grown; or ""."""
    positions = [each for each in differences if each.symbol is not None]
    gone = [each for each in positions if each.in_book and not each.in_export]
    grown = [each for each in positions if each.in_export > each.in_book]
    if len(gone) != 1 or len(grown) != 1:
        return ""
    old = gone[0]
    new = grown[0]
    kind = "rename" if not new.in_book and new.in_export == old.in_book else "merger"
    return row_to_declare(None, str(old.symbol), kind, str(new.symbol))
