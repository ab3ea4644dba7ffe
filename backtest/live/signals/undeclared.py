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
from backtest.market.panel import Panel

_SOON_AFTER = np.timedelta64(10, "D")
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
    """The holdings that the study leaves out, and whose series in the data ends before the study's prices do."""
    panel = account.plan.market.panel
    prices = panel.conversion.local.prices
    for symbol in account.outside:
        last = prices[symbol].last_valid_index() if symbol in prices else None
        if last is None or last >= panel.timeline.index[-1]:
            continue
        successor = _successor(panel, symbol, account.shares == 0)
        was_an_asset = symbol in panel.assets and panel.prices[-1, panel.assets.get_loc(symbol)] > 0
        if not (successor or was_an_asset):
            continue
        date = prices.index[prices.index > last][0].date()
        row = row_to_declare(date, symbol, "rename", successor) if successor else row_to_declare(date, symbol, "merger")
        yield Stopped(symbol, last.date(), successor, row)


def _successor(panel: Panel, symbol: str, candidates: np.ndarray) -> str:
    """The asset whose prices start as this symbol's end, at about its price; or that has the same recent history."""
    local = panel.conversion.local

    def closes_of(name: str) -> pd.Series:
        return (local.closes if name in local.closes else local.prices)[name].dropna()

    own = closes_of(symbol)
    if own.empty:
        return ""
    last = own.index[-1]
    for name in panel.assets[candidates].drop(symbol, errors="ignore"):
        other = closes_of(name)
        later = other[other.index > last]
        if later.empty or later.index[0] - last > _SOON_AFTER:
            continue
        shared = own.index.intersection(other.index)
        takes_over = shared.empty and abs(np.log(later.iloc[0] / own.iloc[-1])) < _SAME_PRICE
        has_same_past = last in shared and np.allclose(own[shared[-5:]], other[shared[-5:]], rtol=1e-4)
        if takes_over or has_same_past:
            return str(name)
    return ""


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
