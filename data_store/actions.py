"""Dividends and splits, and how they tie raw closes to adjusted prices.

A day's gross return is split · (close + dividend) / previous close: a dividend is per share after that day's split.
"""

import numpy as np
import pandas as pd

from data_store.dataset import Tables, empty_wide, wide

PLAIN_SPLIT = 0.18  # in logs: a smaller split is lost among ordinary moves
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_JOIN = {"dividends": np.add, "splits": np.multiply}
_FLOAT32_NOISE = 2e-6  # Yahoo's adjusted prices wander by this much between downloads


def adjusted_closes(closes: np.ndarray, dividends: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Prices that end at the last close, with each dividend reinvested at the close of its ex-date."""
    factors = closes / (closes + dividends) / splits
    return closes * np.r_[np.cumprod(factors[:0:-1])[::-1], 1.0]


def by_quote(name: str, actions: pd.DataFrame | None, symbol: str, dates: pd.Index) -> np.ndarray:
    """Each quote's dividend or split, 0 or 1 if it has none. One dated between quotes takes effect at the next."""
    result = np.full(len(dates) + 1, float(_JOIN[name].identity))
    if actions is not None and symbol in actions:
        own = actions[symbol].to_numpy()
        rows = np.flatnonzero(~np.isnan(own))
        _JOIN[name].at(result, np.searchsorted(dates.to_numpy(), actions.index.to_numpy()[rows]), own[rows])
    return result[:-1]


def on_quoted_days(name: str, actions: pd.DataFrame, closes: pd.DataFrame) -> pd.DataFrame:
    """The actions of the symbols that have raw closes, each on the date of a close."""
    symbols = [symbol for symbol in actions.columns if symbol in closes]
    values = np.full((len(closes), len(symbols)), np.nan, order="F")
    for at, symbol in enumerate(symbols):
        rows = np.flatnonzero(~np.isnan(closes[symbol].to_numpy()))
        own = by_quote(name, actions, symbol, closes.index[rows])
        values[rows, at] = np.where(own == _JOIN[name].identity, np.nan, own)
    return wide(values, closes.index, symbols).dropna(how="all")


def shown_splits(tables: Tables) -> pd.DataFrame:
    """The splits, without those that the closes already allow for, as Yahoo's do."""
    splits, closes, prices = (tables.get(name, empty_wide()) for name in ("splits", "closes", "prices"))
    values = splits.to_numpy().copy()
    for at in np.flatnonzero(~np.isnan(values).all(axis=0)):
        if (symbol := splits.columns[at]) not in closes or symbol not in prices:
            continue
        dates, close, price = paired(closes[symbol], prices[symbol])
        paid = by_quote("dividends", tables.get("dividends"), symbol, dates)
        for row in np.flatnonzero(~np.isnan(values[:, at])):
            if 0 < (day := dates.searchsorted(splits.index[row])) < len(dates):
                size, fall = np.log(values[row, at]), np.log(close[day - 1] / (close[day] + paid[day]))
                adjustment = fall + np.log(price[day] / price[day - 1])
                if abs(adjustment) < abs(size) / 2 and (abs(size) < PLAIN_SPLIT or abs(fall) < abs(size) / 2):
                    values[row, at] = np.nan
    return wide(values, splits.index, splits.columns).dropna(how="all")


def paired(closes: pd.Series, prices: pd.Series) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The dates on which a symbol has both a raw close and an adjusted price, with the two."""
    close, price = closes.to_numpy(), prices.reindex(closes.index).to_numpy()
    both = ~np.isnan(close + price)
    return closes.index[both], close[both], price[both]


def adjustments(closes: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quote's step in adjusted / raw, and the relative error that rounding leaves in it."""
    factors, error = prices / closes, rounding_error(closes, prices)
    return np.r_[1.0, factors[1:] / factors[:-1]], np.r_[np.inf, error[1:] + error[:-1]]


def implied_actions(closes: np.ndarray, prices: np.ndarray) -> dict[str, np.ndarray]:
    """The dividends and splits that the steps in adjusted / raw imply, NaN where there is none."""
    steps, error = adjustments(closes, prices)
    splits = np.ones(len(steps))
    for at in np.flatnonzero(np.abs(np.log(steps)) > PLAIN_SPLIT):
        size, miss = nearest_split(steps[at])
        splits[at] = steps[at] if steps[at] < 1 else size if miss < 0.03 else 1.0
    rest = steps / splits - 1
    return {"dividends": np.where(rest > error, closes * rest, np.nan), "splits": np.where(splits != 1, splits, np.nan)}


def rounding_error(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """How far each ratio new / old can be from the true one, relatively, given the decimals the prices have."""
    tick = max(_tick(old), _tick(new))
    return 0.5 * tick * (1 / old + 1 / new) + _FLOAT32_NOISE


def _tick(prices: np.ndarray) -> float:
    for decimals in range(2, 9):
        # A few rows may have come from another download, with more digits.
        if np.count_nonzero(np.abs(prices - np.round(prices, decimals)) > 1e-13 * prices) <= len(prices) / 20:
            return 10.0**-decimals
    return 0.0


def nearest_split(ratio: float) -> tuple[float, float]:
    """The size of the common split nearest to a move, and the log return that would be left without it."""
    distance = np.abs(np.log(_SPLITS) - abs(np.log(ratio)))
    return float(_SPLITS[distance.argmin()]), float(distance.min())


def split_like(ratio: float) -> str | None:
    """The split, such as "2-for-1", that would move a price by about this ratio."""
    split, miss = nearest_split(ratio)
    # Real prices do fall by a third, so 3-for-2 has to be a close match.
    if miss > (0.02 if split == 1.5 else 0.06):
        return None
    many, few = ("3", "2") if split == 1.5 else (f"{split:g}", "1")
    return f"{many}-for-{few}" if ratio < 1 else f"{few}-for-{many}"
