"""The history that a decision sees."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from backtest.market.market import Market
from backtest.market.timeline import DAYS_A_YEAR
from backtest.market.universe import Universe, short_histories
from strategies.core import Sample

_WEEK = np.timedelta64(7, "D")


def sample_of(
    universe: Universe, first: int, bar: int, eligible: np.ndarray, interval: Callable[[float], float]
) -> Sample:
    """The returns of the `eligible` assets from the close of `first` to the close of `bar`.

    A bar on which one of their markets is shut joins the next, so that every return spans the same time for all.
    `interval` gives the bars between rebalances from the bars in a year.
    """
    market, panel, every = universe.market, universe.market.panel, eligible.all()
    columns = slice(None) if every else np.flatnonzero(eligible)
    closes = _common_bars(market, first, bar, eligible)
    joined = len(closes) <= bar - first
    periods = _periods_per_year(market, closes, joined)

    def by_row(per_bar: np.ndarray) -> np.ndarray:
        return np.multiply.reduceat(1 + per_bar, closes[:-1] - first, axis=0) - 1 if joined else per_bar

    bars = slice(first + 1, bar + 1)
    returns = panel.returns[bars] if bar > first else np.empty((0, len(eligible)))
    returns = by_row(returns if every else returns.compress(eligible, axis=1))
    observed = None if universe.needs_history else _observed(market, closes, columns)
    rates = market.risk_free.per_bar(periods, closes if joined else slice(first, bar + 1))
    index = None if universe.index is None else universe.index.on(bar, eligible)[columns]
    stamps = market.timeline.stamps
    return Sample(
        date=pd.Timestamp(stamps[bar]),
        dates=stamps[closes[1:] if joined else bars],
        assets=panel.assets if every else panel.assets[columns],
        rank=panel.rank[columns],
        returns=returns if observed is None else returns * observed,
        benchmark=None if market.benchmark is None else by_row(market.benchmark.returns[bars]),
        risk_free=rates[:-1],
        next_risk_free=float(rates[-1]),
        market_caps=None if panel.market_caps is None else panel.market_caps[bar, columns],
        groups=None if panel.groups is None else panel.groups[columns],
        periods_per_year=periods,
        interval=interval(periods),
        benchmark_weights=index / index.sum() if index is not None and index.any() else None,
        observed=observed,
    )


def _common_bars(market: Market, first: int, bar: int, eligible: np.ndarray) -> np.ndarray:
    """The window's two ends, and the bars between them on which no eligible asset has a holiday."""
    bars = np.arange(first, bar + 1)
    if market.panel.gapless or bar - first < 2:
        return bars
    inner = bars[1:-1][~(market.panel.trading_days.holiday[first + 1 : bar] & eligible).any(axis=1)]
    return np.concatenate([[first], inner, [bar]]) if len(inner) else bars


def _periods_per_year(market: Market, closes: np.ndarray, joined: bool) -> float:
    timeline = market.timeline
    if not timeline.calendar_time:
        return timeline.periods_per_year * ((len(closes) - 1) / int(closes[-1] - closes[0]) if joined else 1)
    if market.panel.gapless or (span := timeline.days[closes[-1]] - timeline.days[closes[0]]) < 2 * _WEEK:
        return timeline.periods_per_year
    # An asset that lists later may fill the weekends, so the window's own dates decide.
    observed = (len(closes) - 1) * DAYS_A_YEAR / float(span.astype(int))
    return observed if joined else 365 if observed > 330 else 252


def _observed(market: Market, closes: np.ndarray, columns: np.ndarray | slice) -> np.ndarray | None:
    if market.panel.gapless or len(closes) < 2:
        return None
    short = np.logical_or(*short_histories(market, closes[0], closes[-1]))[columns]
    if not short.any():
        return None
    quoted = market.panel.quoted[closes][:, columns]
    return ~short | (quoted[1:] & quoted[:-1])
