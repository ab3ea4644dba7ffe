"""The spacing of a series' dates, and what follows from it."""

import numpy as np
import pandas as pd

PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_LONGEST_STEP = {"daily": 4, "weekly": 15, "monthly": 50, "quarterly": 180}


def frequency(dates: np.ndarray | pd.Index) -> str | None:
    """The name of the typical step between sorted dates; None for a single date."""
    if len(dates) < 2:
        return None
    steps = np.diff(np.asarray(dates))
    for name, longest in _LONGEST_STEP.items():
        if 2 * np.count_nonzero(steps <= np.timedelta64(longest, "D").astype(steps.dtype)) >= len(steps):
            return name
    return "yearly"


def direction(days: np.ndarray) -> int:
    """1 if the dates only rise, -1 if they only fall, and 0 if they repeat or are out of order."""
    steps = np.diff(days.view(np.int64))
    return 1 if (steps > 0).all() else -1 if (steps < 0).all() else 0


def period_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Where the period that ends on the first date began. Only the first few dates count, so updates cannot move it."""
    first, name = dates[0], frequency(dates[:8])
    if name in MONTHS or (name is None and first.is_month_end):
        before = first - pd.DateOffset(months=MONTHS[name or "monthly"])
        return before + pd.offsets.MonthEnd(0) if (dates[:8].day >= 25).all() else before
    if name == "weekly":
        return first - pd.Timedelta(days=7)
    return first - (pd.Timedelta(days=1) if (dates[:8].day_of_week == 6).any() else pd.offsets.BDay())


def compounded(returns: pd.DataFrame) -> pd.DataFrame:
    """An index for each series of simple returns: 100 one period before its first return, then 100·∏(1 + r)."""
    levels = {}
    for symbol, column in returns.items():
        quoted = column.dropna()
        base = period_before(quoted.index)
        # A late starter is based on the date the other series quote, which holidays may have moved.
        earlier = returns.index[returns.index < quoted.index[0]]
        if len(earlier) and abs((earlier[-1] - base).days) <= 3:
            base = earlier[-1]
        dates = quoted.index.insert(0, base).as_unit("us")
        levels[symbol] = pd.Series(100 * np.cumprod(np.r_[1, 1 + quoted.to_numpy()]), dates)
    return pd.concat(levels, axis=1, sort=True).rename_axis("date") if levels else returns
