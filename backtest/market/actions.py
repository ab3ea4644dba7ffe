"""Splits and dividends on the timeline, as reported or as raw and adjusted closes imply."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.market.panel import SMALLEST_SPLIT, Panel
from backtest.market.timeline import carry_forward, columns_of, days_of
from backtest.settings import Account

_STOCK_DIVIDEND = 1.015
_NOISE = 2e-5


@dataclass(frozen=True, eq=False)
class Actions:
    """Each action acts on its asset's first raw close from its date on. A unit is one share from before any split."""

    splits: pd.DataFrame
    """By `bar`: `asset`, the `ratio` of new shares to old, and whether it stands for a `spin_off`."""
    dividends: pd.DataFrame
    """By `bar`: `asset`, and the cash `per_unit` in the account's currency."""
    unit_prices: np.ndarray
    """Raw closes times the splits so far, bar by asset."""
    inferred: np.ndarray
    """Marks the assets of which some action was inferred."""

    @classmethod
    def of(cls, panel: Panel, account: Account) -> "Actions":
        found = _on_own_days(panel)
        spun = found["dividend"] * found["ratio"] > account.spin_off_above * found["before"]
        for declared in account.distributions:
            date, asset = np.datetime64(declared.date), panel.place("distributions", declared.asset)
            rows = (found["asset"] == asset) & (found["day"] == date) & (found["dividend"] > 0)
            if not rows.any() and date <= panel.timeline.days[-1]:
                raise StudyError(f"distributions: '{declared.asset}' has none on {declared.date}; give its ex-date")
            spun[rows] = declared.kind == "spin_off"
        # A spin-off's value buys shares at that day's close.
        ratio = found["ratio"] * (1 + spun * found["dividend"] / found["close"])
        found = found.assign(
            bar=np.searchsorted(panel.timeline.days, found["day"].to_numpy("M8[D]")),
            per_unit=found["dividend"] * ~spun * ratio.groupby(found["asset"]).cumprod(),
            ratio=ratio,
            spin_off=spun,
        )
        found = found[found["bar"] < len(panel.prices)]
        splits = found.loc[found["ratio"] != 1, ["bar", "asset", "ratio", "spin_off"]]
        dividends = found.loc[found["per_unit"] > 0, ["bar", "asset", "per_unit"]]
        if panel.exchange_rates is not None:
            dividends["per_unit"] *= panel.exchange_rates[dividends["bar"], dividends["asset"]]
        prices = panel.closes.copy() if len(splits) else panel.closes
        for bar, asset, step in zip(splits["bar"], splits["asset"], splits["ratio"], strict=True):
            prices[bar:, asset] *= step
        inferred = np.isin(np.arange(len(panel.assets)), found["asset"][found["inferred"]])
        return cls(splits, dividends, prices, inferred)


def _on_own_days(panel: Panel) -> pd.DataFrame:
    """In order, each `day` and `asset` with a `ratio` or a `dividend` a new share, its `close` and the one `before`."""
    local = panel.conversion.local
    days, adjusted = days_of(local.prices), columns_of(local.prices, panel.assets).to_numpy()
    closes = local.closes.reindex(index=local.prices.index, columns=panel.assets).to_numpy()
    quoted = adjusted > 0
    priced = quoted & (closes > 0)
    (splits, no_splits), (paid, no_dividends) = (
        (_reported(columns_of(table, panel.assets), days, priced), table.columns.get_indexer(panel.assets) < 0)
        for table in (local.splits, local.dividends)
    )
    # Where raw closes start after the adjusted prices, the first is a change of unit like any split.
    late = priced.any(axis=0) & ~priced[quoted.argmax(axis=0), np.arange(len(panel.assets))]
    steps = _steps(adjusted, closes, priced, np.flatnonzero(no_splits | no_dividends | late))
    cells, places = np.unique(np.concatenate([splits.index, paid.index, steps.index]), return_inverse=True)
    row, asset = np.divmod(cells, len(panel.assets))
    ratio, dividend, step = np.ones(len(cells)), np.zeros(len(cells)), np.ones(len(cells))
    of_splits, of_paid, of_steps = np.split(places, [len(splits), len(splits) + len(paid)])
    np.multiply.at(ratio, of_splits, splits.to_numpy())
    np.add.at(dividend, of_paid, paid.to_numpy())
    step[of_steps], previous = steps.to_numpy(), _nearest_priced(priced, row - 1, asset, -1)
    before, first = np.where(previous < 0, np.inf, closes[previous, asset]), previous < 0
    # What reported dividends leave unexplained may be a split, and what splits leave, a dividend.
    unexplained = step * np.maximum(1 - dividend / before, 0.01)
    least = np.where(~no_dividends[asset] & (dividend == 0), _STOCK_DIVIDEND, SMALLEST_SPLIT)
    split = no_splits[asset] & (np.abs(np.log(unexplained)) > np.log(least)) & ~first
    ratio[split] = [
        _ratio(each, exact) for each, exact in zip(unexplained[split], ~no_dividends[asset[split]], strict=True)
    ]
    ratio[first], dividend[first] = step[first], 0
    pays = no_dividends[asset] & (step / ratio > 1 + _NOISE) & ~first
    dividend[pays] = (before / ratio)[pays] * (1 - ratio / step)[pays]
    table = {
        "day": days.astype("datetime64[s]")[row],
        "asset": asset,
        "ratio": ratio,
        "dividend": dividend,
        "inferred": split | pays,
    }
    return pd.DataFrame(table | {"close": closes[row, asset], "before": before}, copy=False)


def _reported(table: pd.DataFrame, days: np.ndarray, priced: np.ndarray) -> pd.Series:
    """A table's values by cell of `priced`, counted row by row."""
    values = table.to_numpy(dtype=float)
    order: Literal["C", "F"] = "F" if values.flags.f_contiguous else "C"  # As it lies, to spare a copy.
    row, asset = np.unravel_index(np.flatnonzero((values > 0).ravel(order)), values.shape, order)
    acts = _nearest_priced(priced, np.searchsorted(days, days_of(table)[row]), asset, 1)
    return pd.Series(values[row, asset], acts * priced.shape[1] + asset)[acts >= 0]


def _nearest_priced(priced: np.ndarray, rows: np.ndarray, assets: np.ndarray, way: int) -> np.ndarray:
    """Each row moved, the given `way`, to the nearest on which its asset is priced; -1 if there is none."""
    rows = np.where(rows < len(priced), rows, -1)
    for place in np.flatnonzero((rows >= 0) & ~priced[rows, assets]).tolist():
        onward = priced[rows[place] :: way, assets[place]]
        rows[place] = rows[place] + way * onward.argmax() if onward.any() else -1
    return rows


def _steps(adjusted: np.ndarray, closes: np.ndarray, priced: np.ndarray, columns: np.ndarray) -> pd.Series:
    """By cell, the steps in adjusted over raw price that the rounding of the prices cannot explain."""
    count, adjusted = priced.shape[1], adjusted[:, columns]
    factor = carry_forward(np.where(priced[:, columns], adjusted / closes[:, columns], np.nan))
    factor = np.where(np.isnan(factor) & np.logical_or.accumulate(adjusted > 0, axis=0), 1.0, factor)
    step = factor[1:] / factor[:-1]
    row, column = np.nonzero(np.abs(step - 1) > _NOISE)
    ends, noise = adjusted[np.array([row, row + 1]), column], np.full(len(row), _NOISE)
    for grain in 1e-4, 1e-3, 1e-2:
        rounded = (np.nan_to_num(np.abs(ends / grain - np.round(ends / grain))) < 1e-6).all(axis=0)
        noise[rounded] = _NOISE + grain / np.nanmin(ends, axis=0)[rounded]
    real = np.abs(step[row, column] - 1) > noise
    return pd.Series(step[row, column], (row + 1) * count + columns[column])[real]


def _ratio(step: float, dividends_known: bool) -> float:
    """The usual split that a step is near, perhaps with a dividend on top. Failing that, a rise is a distribution."""
    for fraction in (Fraction(max(step, 1 / step)).limit_denominator(most) for most in range(1, 6)):
        usual = float(fraction if step > 1 else 1 / fraction)
        if 0.995 < step / usual < (1.005 if dividends_known else 1.03):
            return usual
    return step if step < 1 or dividends_known else 1.0
