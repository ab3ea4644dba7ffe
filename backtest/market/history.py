"""The history that a decision sees."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from backtest.market.market import Market
from backtest.market.timeline import DAYS_A_YEAR
from backtest.market.universe import Universe, short_histories
from data_store.core import EVERY_DAY, PER_YEAR
from strategies.core import Sample, ScoreHistory

_TWO_WEEKS = np.timedelta64(14, "D")
_NEARLY_EVERY_DAY = 330  # bars a year


def sample_of(
    universe: Universe, first: int, bar: int, eligible: np.ndarray, interval: Callable[[float], float]
) -> Sample:
    """The returns of the `eligible` assets from the close of `first` to the close of `bar`.

    A bar on which one of their markets is shut joins the next, so that every return spans the same time for all.
    `interval` gives the bars between rebalances from the bars in a year.
    """
    market = universe.market
    panel = market.panel
    all_are_eligible = eligible.all()
    # A slice copies nothing.
    columns = slice(None) if all_are_eligible else np.flatnonzero(eligible)
    bars = slice(first + 1, bar + 1)
    closes = _common_bars(market, first, bar, eligible)
    is_joined = len(closes) <= bar - first
    periods = _periods_per_year(market, closes, is_joined)

    def by_row(per_bar: np.ndarray) -> np.ndarray:
        if not is_joined:
            return per_bar
        return np.multiply.reduceat(1 + per_bar, closes[:-1] - first, axis=0) - 1

    returns = panel.returns[bars] if bar > first else np.empty((0, len(eligible)))
    if not all_are_eligible:
        returns = returns.compress(eligible, axis=1)
    returns = by_row(returns)
    observed = None if universe.needs_history else _observed(market, closes, columns)
    if observed is not None:
        returns = returns * observed

    index_weights = None
    index_returns = None
    if universe.index is not None:
        weights = universe.index.aimed_at(bar, eligible)[columns]
        if weights.any():
            index_weights = weights / weights.sum()
        if universe.index.has_changed_much(bar):
            index_returns = by_row(universe.index.returns[bars])

    rows = closes if is_joined else slice(first, bar + 1)
    rates = market.risk_free.per_bar(periods, rows)
    stamps = market.timeline.stamps
    return Sample(
        date=pd.Timestamp(stamps[bar]),
        dates=stamps[rows][1:],
        assets=panel.assets if all_are_eligible else panel.assets[columns],
        rank=panel.rank[columns],
        returns=returns,
        benchmark=None if market.benchmark is None else by_row(market.benchmark.returns[bars]),
        risk_free=rates[:-1],
        next_risk_free=float(rates[-1]),
        market_caps=None if panel.market_caps is None else panel.market_caps[bar, columns],
        groups=None if panel.groups is None else panel.groups[columns],
        periods_per_year=periods,
        interval=interval(periods),
        benchmark_weights=index_weights,
        observed=observed,
        scores=ScoreHistory(market.all_scores, bar, columns),
        index_returns=index_returns,
    )


def _common_bars(market: Market, first: int, bar: int, eligible: np.ndarray) -> np.ndarray:
    """The window's two ends, and the bars between them on which no eligible asset has a holiday."""
    bars = np.arange(first, bar + 1)
    if market.panel.gapless or bar - first < 2:
        return bars
    has_holiday = (market.panel.trading_days.holiday[first + 1 : bar] & eligible).any(axis=1)
    inner = bars[1:-1][~has_holiday]
    if not len(inner):
        return bars
    return np.concatenate([[first], inner, [bar]])


def _periods_per_year(market: Market, closes: np.ndarray, is_joined: bool) -> float:
    """How many of the returns between these `closes` make a year."""
    timeline = market.timeline
    count = len(closes) - 1
    if not timeline.calendar_time:
        returns_a_bar = count / int(closes[-1] - closes[0]) if is_joined else 1
        return timeline.periods_per_year * returns_a_bar

    span = timeline.days[closes[-1]] - timeline.days[closes[0]]
    if market.panel.gapless or span < _TWO_WEEKS:
        return timeline.periods_per_year
    # An asset that lists later may fill the weekends, so the window's own dates decide.
    observed = count * DAYS_A_YEAR / float(span.astype(int))
    if is_joined:
        return observed
    return EVERY_DAY if observed > _NEARLY_EVERY_DAY else PER_YEAR["daily"]


def _observed(market: Market, closes: np.ndarray, columns: np.ndarray | slice) -> np.ndarray | None:
    """Marks the returns that lie between two quotes, for assets with short histories; None if there are none such."""
    if market.panel.gapless or len(closes) < 2:
        return None
    late, sparse = short_histories(market, closes[0], closes[-1])
    is_short = (late | sparse)[columns]
    if not is_short.any():
        return None
    quoted = market.panel.quoted[closes][:, columns]
    return ~is_short | (quoted[1:] & quoted[:-1])
