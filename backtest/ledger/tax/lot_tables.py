"""Lots and their sales as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.ledger.tax.lots import Lot, Sale


def as_dates(ordinals: Sequence[int]) -> np.ndarray:
    return (np.datetime64("0000-12-31") + np.array(ordinals, dtype=int)).astype("datetime64[us]")


def realised(sales: Sequence[Sale], assets: pd.Index) -> pd.DataFrame:
    """A row for each lot, or part of one, that was sold."""
    return pd.DataFrame(
        {
            "date": as_dates([sale.day for sale in sales]),
            "asset": assets.take([sale.lot.asset for sale in sales]),
            "acquired": as_dates([sale.lot.acquired for sale in sales]),
            "shares": np.array([sale.lot.shares for sale in sales], dtype=float),
            "proceeds": np.array([sale.proceeds for sale in sales], dtype=float),
            "basis": np.array([sale.lot.basis for sale in sales], dtype=float),
            "gain": np.array([sale.gain for sale in sales], dtype=float),
            "disallowed": np.array([sale.disallowed for sale in sales], dtype=float),
            "term": pd.Index(["short", "long"]).take([int(sale.is_long) for sale in sales]),
        }
    )


def open_lots(lots: Sequence[Lot], assets: pd.Index, prices: np.ndarray) -> pd.DataFrame:
    """A row for each lot that is held, valued at `prices`."""
    places = np.array([lot.asset for lot in lots], dtype=int)
    shares = np.array([lot.shares for lot in lots])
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
