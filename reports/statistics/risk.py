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
    rows = []
    for start, end in sorted(spells, key=lambda spell: depth[spell[0] : spell[1]].min())[:most]:
        trough, peak, last = start + depth[start:end].argmin(), dates[start - 1], dates[min(end, len(growth) - 1)]
        rows.append((depth[trough], peak, dates[trough], last if end < len(growth) else pd.NaT, (last - peak).days))
    return pd.DataFrame(rows, columns=EPISODE_COLUMNS)


def tail(returns: np.ndarray, percent: int) -> tuple[float, float]:
    """Historical value at risk and expected shortfall, as returns: a loss is negative.

    The first is the interpolated quantile, the second the mean of the returns at or below it in rank. Both are NaN
    until the tail can hold one return: 20 returns at 95%, 100 at 99%.
    """
    if len(returns) * (100 - percent) < 100:
        return np.nan, np.nan
    worst = np.sort(returns)[: (len(returns) - 1) * (100 - percent) // 100 + 1]
    return float(np.percentile(returns, 100 - percent)), float(worst.mean())


def tails(path: Path) -> dict[str, float]:
    figures = {}
    for percent in (95, 99):
        figures[f"value_at_risk_{percent}"], figures[f"expected_shortfall_{percent}"] = tail(path.returns, percent)
    return figures | {"worst_period": path.returns.min(), "best_period": path.returns.max()}


def calendar_returns(paths: Paths, *, monthly: bool) -> pd.DataFrame:
    """Compounded returns by year, or by year and month. A bar counts in the period in which it ends."""
    ends = paths.dates[1:]
    returns = paths.frame({path.name: path.returns for path in paths.everything}, first=1)
    keys = [ends.year.rename("year"), ends.month.rename("month")] if monthly else ends.year.rename("year")
    return (1 + returns).groupby(keys).prod(min_count=1) - 1
