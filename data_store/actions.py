"""Dividends and splits, and how they tie raw closes to adjusted prices.

A day's gross return is split · (close + dividend) / previous close: a dividend is per share after that day's split.
Most functions here take one symbol's figures by quote, with a dividend of 0 and a split of 1 where there is none.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.dataset import ACTIONS, Dataset, wide

PLAIN_SPLIT = 0.18  # in logs: a smaller split is lost among ordinary moves

_COMMON_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_JOIN = {"dividends": np.add, "splits": np.multiply}
_FLOAT32_NOISE = 2e-6  # Yahoo's adjusted prices wander by this much between downloads

_SMALL_DENOMINATORS = (*range(1, 11), 20)  # 21-for-20 is a stock dividend of 5%
_LARGEST_TERM = 25  # but a whole number is usual at any size
_SAME_RATIO = 1.001e-4  # one part in 10,000, which 0.3333 just is

_SMALLEST_SPLIT = 1.2
"""No ordinary dividend moves adjusted against raw prices by this much; the smallest usual split, 5 for 4, does."""
_SMALLEST_STOCK_DIVIDEND = 1.015
_STEP_NOISE = 2e-5


def usual_ratio(ratio: float) -> float | None:
    """The fraction with small terms that a ratio stands for, as 0.333333 does for a third; None if there is none."""
    larger = max(ratio, 1 / ratio)
    for denominator in _SMALL_DENOMINATORS:
        numerator = round(larger * denominator)
        if denominator > 1 and numerator > _LARGEST_TERM:
            return None
        fraction = numerator / denominator if ratio >= 1 else denominator / numerator
        if abs(ratio / fraction - 1) <= _SAME_RATIO:
            return fraction
    return None


def exact_ratios(splits: np.ndarray) -> np.ndarray:
    """The splits, each as the fraction with small terms that it stands for, if there is one."""
    exact = splits.copy()
    for at in np.flatnonzero(splits != 1):
        exact[at] = usual_ratio(splits[at]) or splits[at]
    return exact


def product_after(factors: np.ndarray) -> np.ndarray:
    """For each quote, the product of the factors of the later ones, such as their splits."""
    return np.r_[np.cumprod(factors[:0:-1])[::-1], 1.0]


def adjusted_closes(closes: np.ndarray, dividends: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Prices that end at the last close, with each dividend reinvested at the close of its ex-date."""
    factors = closes / (closes + dividends) / splits
    return closes * product_after(factors)


def closes_before_dividends(prices: np.ndarray, dividends: np.ndarray) -> np.ndarray:
    """The closes behind prices that end at the last close, and that Yahoo has adjusted for these dividends.

    For each dividend, Yahoo multiplies all earlier prices by 1 − dividend / previous close.
    """
    closes = prices.copy()
    for at in 1 + np.flatnonzero(dividends[1:])[::-1]:
        closes[:at] *= 1 + dividends[at] / closes[at - 1]
    return closes


def hidden_splits(closes: np.ndarray, prices: np.ndarray, dividends: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The splits that the closes already allow for, as Yahoo's do: neither they nor adjusted / raw jump."""
    hidden = np.ones(len(splits))
    for at in 1 + np.flatnonzero(splits[1:] != 1):
        size = abs(np.log(splits[at]))
        fall = np.log(closes[at - 1] / (closes[at] + dividends[at]))
        adjustment = fall + np.log(prices[at] / prices[at - 1])
        if abs(adjustment) < size / 2 and (size < PLAIN_SPLIT or abs(fall) < size / 2):
            hidden[at] = splits[at]
    return exact_ratios(hidden)


def infer_actions(
    closes: np.ndarray, prices: np.ndarray, dividends: np.ndarray | None = None, splits: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The dividends and the splits: those that are given, and else what the steps in adjusted / raw imply.

    Each quote is judged with the one before it alone, so later data changes nothing.
    """
    if dividends is not None and splits is not None:
        return dividends, splits
    steps = _real_steps(closes, prices)
    previous_closes = np.r_[np.inf, closes[:-1]]
    if splits is None:
        splits = _implied_splits(steps, previous_closes, dividends)
    if dividends is None:
        # What the split leaves of a step is a dividend, which vendors take from the previous close.
        dividends = np.zeros(len(closes))
        pays = 1 + np.flatnonzero(steps[1:] / splits[1:] > 1 + _STEP_NOISE)
        dividends[pays] = previous_closes[pays] / splits[pays] * (1 - splits[pays] / steps[pays])
    return dividends, splits


def _real_steps(closes: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Each quote's step in adjusted / raw, or 1 where the rounding of the adjusted prices could explain it."""
    factors = prices / closes
    steps = np.r_[1.0, factors[1:] / factors[:-1]]
    rows = np.flatnonzero(np.abs(steps - 1) > _STEP_NOISE)
    ends = np.array([prices[rows - 1], prices[rows]])

    noise = np.full(len(rows), _STEP_NOISE)
    for tick in (1e-4, 1e-3, 1e-2):
        is_rounded = (np.abs(ends / tick - np.round(ends / tick)) < 1e-6).all(axis=0)
        noise[is_rounded] = _STEP_NOISE + tick / ends.min(axis=0)[is_rounded]

    real = rows[np.abs(steps[rows] - 1) > noise]
    result = np.ones(len(steps))
    result[real] = steps[real]
    return result


def _implied_splits(steps: np.ndarray, previous_closes: np.ndarray, dividends: np.ndarray | None) -> np.ndarray:
    """The splits that explain what the dividends, if they are known, leave of the steps."""
    unexplained = steps
    smallest: np.ndarray | float = _SMALLEST_SPLIT
    if dividends is not None:
        unexplained = steps * np.maximum(1 - dividends / previous_closes, 0.01)
        smallest = np.where(dividends == 0, _SMALLEST_STOCK_DIVIDEND, _SMALLEST_SPLIT)

    splits = np.ones(len(steps))
    for at in np.flatnonzero(np.abs(np.log(unexplained)) > np.log(smallest)):
        splits[at] = _split_of_step(unexplained[at], dividends_known=dividends is not None)
    return splits


def _split_of_step(step: float, dividends_known: bool) -> float:
    """The usual split that a step is near, perhaps with a dividend on top. Failing that, a rise is a distribution."""
    most_left = 1.005 if dividends_known else 1.03
    for largest_denominator in range(1, 6):
        fraction = Fraction(max(step, 1 / step)).limit_denominator(largest_denominator)
        usual = float(fraction if step > 1 else 1 / fraction)
        if 0.995 < step / usual < most_left:
            return usual
    return step if step < 1 or dividends_known else 1.0


def split_beside_spin_off(recorded: float, close: float, previous_close: float, spun_off: float) -> float:
    """The real split on the day of a spin-off, which a vendor has `recorded` with any part of that spin-off in it.

    `spun_off` is the value that an old share got, or NaN. A split is real if it has a usual ratio, and the values
    before and after agree better with it than without.
    """
    usual = usual_ratio(recorded)
    if np.isnan(spun_off):
        return usual or 1.0
    candidates = [1.0]
    if usual:
        candidates.append(usual)
    if recorded < 1 and previous_close > spun_off:
        # A reverse split often comes with a spin-off, and the two are recorded as one odd ratio.
        candidates.append(1 / max(round(close / (previous_close - spun_off)), 1))
    return min(candidates, key=lambda split: abs(np.log((split * close + spun_off) / previous_close)))


class ShareHistory(NamedTuple):
    """One symbol's figures on the dates on which it has both a raw close and an adjusted price."""

    dates: pd.DatetimeIndex
    closes: np.ndarray
    prices: np.ndarray
    dividends: np.ndarray
    splits: np.ndarray
    is_inferred: bool
    """Whether some dividend or split was not reported."""
    starts_late: bool
    """Whether there are adjusted prices before the first raw close."""


def share_histories(data: Dataset, symbols: list[str]) -> dict[str, ShareHistory]:
    """Each symbol's raw closes with their dividends and splits: those reported, or else those that its prices imply."""
    adjusted = _columns(data.prices)
    raw = _columns(data.closes.reindex(data.prices.index))
    reported = {name: _reported(getattr(data, name)) for name in ACTIONS}

    histories = {}
    for symbol in symbols:
        dates = data.prices.index
        prices = adjusted[symbol]
        closes = raw[symbol] if symbol in raw else np.zeros(len(prices))
        is_quoted = prices > 0
        has_both = is_quoted & (closes > 0)
        if not has_both.all():
            dates = dates[has_both]
            prices = prices[has_both]
            closes = closes[has_both]
        known = {name: _by_quote(name, *own[symbol], dates.values) for name, own in reported.items() if symbol in own}
        starts_late = bool(has_both.any() and is_quoted[: has_both.argmax()].any())
        histories[symbol] = _share_history(dates, closes, prices, known, starts_late)
    return histories


def share_history(data: Dataset, symbol: str) -> ShareHistory:
    """The same for one symbol."""
    tables = {name: getattr(data, name).filter([symbol]) for name in ("prices", "closes", *ACTIONS)}
    return share_histories(Dataset(**tables), [symbol])[symbol]


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """A table's columns as arrays, which pandas is slow to hand out one at a time."""
    return dict(zip(table.columns.tolist(), table.to_numpy(dtype=float).T, strict=True))


def _reported(table: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By symbol, the figures in a table of dividends or splits, and their dates. Nearly every cell is blank."""
    figures = table.to_numpy(dtype=float)
    dates = table.index.to_numpy()
    is_given = figures > 0
    reported = {}
    for column, symbol in enumerate(table.columns.tolist()):
        rows = np.flatnonzero(is_given[:, column])
        reported[symbol] = figures[rows, column], dates[rows]
    return reported


def _share_history(
    dates: pd.DatetimeIndex, closes: np.ndarray, prices: np.ndarray, known: dict[str, np.ndarray], starts_late: bool
) -> ShareHistory:
    if not len(dates):
        return ShareHistory(dates, closes, prices, np.zeros(0), np.ones(0), is_inferred=False, starts_late=False)
    dividends, splits = infer_actions(closes, prices, **known)
    infers_dividend = "dividends" not in known and dividends.any()
    infers_split = "splits" not in known and (splits != 1).any()
    is_inferred = bool(infers_dividend or infers_split)
    return ShareHistory(dates, closes, prices, dividends, exact_ratios(splits), is_inferred, starts_late)


def by_quote(name: str, actions: pd.DataFrame | None, symbol: str, dates: pd.Index) -> np.ndarray:
    """Each quote's dividend or split, 0 or 1 if it has none. One dated between quotes takes effect at the next."""
    if actions is None or symbol not in actions:
        return np.full(len(dates), float(_JOIN[name].identity))
    figures = actions[symbol].to_numpy()
    is_given = figures > 0
    return _by_quote(name, figures[is_given], actions.index.to_numpy()[is_given], dates.to_numpy())


def _by_quote(name: str, figures: np.ndarray, own_dates: np.ndarray, dates: np.ndarray) -> np.ndarray:
    result = np.full(len(dates) + 1, float(_JOIN[name].identity))
    _JOIN[name].at(result, np.searchsorted(dates, own_dates), figures)
    return result[:-1]


def blank_where_none(name: str, by_quote: np.ndarray) -> np.ndarray:
    """Dividends or splits as a table holds them."""
    return np.where(by_quote == _JOIN[name].identity, np.nan, by_quote)


def none_where_blank(name: str, column: np.ndarray) -> np.ndarray:
    """Dividends or splits as the functions here take them."""
    return np.nan_to_num(column, nan=_JOIN[name].identity)


def on_quoted_days(name: str, actions: pd.DataFrame, closes: pd.DataFrame) -> pd.DataFrame:
    """The actions of the symbols that have raw closes, each on the date of a close."""
    symbols = [symbol for symbol in actions.columns if symbol in closes]
    values = np.full((len(closes), len(symbols)), np.nan, order="F")
    for at, symbol in enumerate(symbols):
        rows = np.flatnonzero(~np.isnan(closes[symbol].to_numpy()))
        values[rows, at] = blank_where_none(name, by_quote(name, actions, symbol, closes.index[rows]))
    return wide(values, closes.index, symbols).dropna(how="all")


def paired(closes: pd.Series, prices: pd.Series) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The dates on which a symbol has both a raw close and an adjusted price, with the two."""
    close = closes.to_numpy()
    price = prices.reindex(closes.index).to_numpy()
    both = (close > 0) & (price > 0)
    return closes.index[both], close[both], price[both]


def adjustments(closes: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quote's step in adjusted / raw, and the relative error that rounding leaves in it."""
    factors = prices / closes
    error = rounding_error(closes, prices)
    return np.r_[1.0, factors[1:] / factors[:-1]], np.r_[np.inf, error[1:] + error[:-1]]


def rounding_error(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """How far each ratio new / old can be from the true one, relatively, given the decimals the prices have."""
    tick = max(_tick(old), _tick(new))
    return 0.5 * tick * (1 / old + 1 / new) + _FLOAT32_NOISE


def _tick(prices: np.ndarray) -> float:
    """The last decimal place that the prices use; 0 if they are not rounded."""
    for decimals in range(2, 9):
        # A few rows may have come from another download, with more digits.
        has_more_digits = np.abs(prices - np.round(prices, decimals)) > 1e-13 * prices
        if np.count_nonzero(has_more_digits) <= len(prices) / 20:
            return 10.0**-decimals
    return 0.0


def nearest_split(ratio: float) -> tuple[float, float]:
    """The size of the common split nearest to a move, and the log return that would be left without it."""
    distance = np.abs(np.log(_COMMON_SPLITS) - abs(np.log(ratio)))
    return float(_COMMON_SPLITS[distance.argmin()]), float(distance.min())


def split_like(ratio: float) -> str | None:
    """The split, such as "2-for-1", that would move a price by about this ratio."""
    split, miss = nearest_split(ratio)
    # Real prices do fall by a third, so 3-for-2 has to be a close match.
    if miss > (0.02 if split == 1.5 else 0.06):
        return None
    many, few = ("3", "2") if split == 1.5 else (f"{split:g}", "1")
    return f"{many}-for-{few}" if ratio < 1 else f"{few}-for-{many}"
