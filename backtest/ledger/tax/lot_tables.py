"""Lots and their sales as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.ledger.tax.lots import Lot, Sale


def as_dates(ordinals: Sequence[int]) -> np.ndarray:
    return (np.datetime64("0000-12-31") + np.array(ordinals, dtype=int)).astype("datetime64[us]")


def realised(sales: Sequence[Sale], assets: pd.Index) -> pd.DataFrame:
    figures = [(sale.lot.shares, sale.proceeds, sale.lot.basis, sale.gain, sale.disallowed) for sale in sales]
    amounts = pd.DataFrame(figures, columns=["shares", "proceeds", "basis", "gain", "disallowed"], dtype=float)
    keys = {
        "date": as_dates([sale.day for sale in sales]),
        "asset": assets.take([sale.lot.asset for sale in sales]),
        "acquired": as_dates([sale.lot.acquired for sale in sales]),
    }
    term = pd.Index(["short", "long"]).take([int(sale.is_long) for sale in sales])
    return pd.DataFrame({**keys, **amounts, "term": term})


def open_lots(lots: Sequence[Lot], assets: pd.Index, prices: np.ndarray) -> pd.DataFrame:
    places, shares = np.array([lot.asset for lot in lots], dtype=int), np.array([lot.shares for lot in lots])
    return pd.DataFrame(
        {
            "asset": assets.take(places),
            "acquired": as_dates([lot.acquired for lot in lots]),
            "held_since": as_dates([lot.held_since for lot in lots]),
            "shares": shares,
            "basis": np.array([lot.basis for lot in lots]),
            "value": shares * prices[places],
        }
    )
