"""Drawdowns, tails, and returns by month and year."""

import numpy as np
import pandas as pd

from reports.statistics.measures import drawdowns
from reports.statistics.paths import Path, Paths

EPISODE_COLUMNS = ["depth", "peak", "trough", "recovered", "days"]


def drawdown_episodes(growth: np.ndarray, dates: pd.DatetimeIndex, most: int = 5) -> pd.DataFrame:
    """The deepest falls. `recovered` is NaT for one still open, whose `days` run to the last date."""
    depth = drawdowns(growth)
    edges = np.diff((depth < 0).astype(int), prepend=0, append=0)
    spells = zip(np.flatnonzero(edges == 1), np.flatnonzero(edges == -1), strict=True)
    deepest = sorted(spells, key=lambda spell: depth[spell[0] : spell[1]].min())[:most]

    rows = []
    for start, end in deepest:
        trough = start + depth[start:end].argmin()
        peak = dates[start - 1]
        last = dates[min(end, len(growth) - 1)]
        recovered = last if end < len(growth) else pd.NaT
        rows.append((depth[trough], peak, dates[trough], recovered, (last - peak).days))
    return pd.DataFrame(rows, columns=EPISODE_COLUMNS)


def tail(returns: np.ndarray, percent: int) -> tuple[float, float]:
    """Historical value at risk and expected shortfall, as returns: a loss is negative.

    The first is the interpolated quantile, the second the mean of the returns at or below it in rank. Both are NaN
    until the tail can hold one return: 20 returns at 95%, 100 at 99%.
    """
    if len(returns) * (100 - percent) < 100:
        return np.nan, np.nan
    count = (len(returns) - 1) * (100 - percent) // 100 + 1
    worst = np.sort(returns)[:count]
    return float(np.percentile(returns, 100 - percent)), float(worst.mean())


def tails(path: Path) -> dict[str, float]:
    """Value at risk and expected shortfall at 95% and 99%, and the worst and the best return."""
    figures = {}
    for percent in (95, 99):
        value_at_risk, shortfall = tail(path.returns, percent)
        figures[f"value_at_risk_{percent}"] = value_at_risk
        figures[f"expected_shortfall_{percent}"] = shortfall
    return figures | {"worst_period": path.returns.min(), "best_period": path.returns.max()}


def calendar_returns(paths: Paths, *, monthly: bool) -> pd.DataFrame:
    """Compounded returns by year, or by year and month. A bar counts in the period in which it ends."""
    ends = paths.dates[1:]
    returns = paths.frame({path.name: path.returns for path in paths.everything}, first=1)
    keys = [ends.year.rename("year"), ends.month.rename("month")] if monthly else ends.year.rename("year")
    return (1 + returns).groupby(keys).prod(min_count=1) - 1
