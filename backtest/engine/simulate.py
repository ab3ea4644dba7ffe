"""Stepping the accounts of one or more plans through time together, so that they share each date's moments."""

from collections.abc import Callable, Sequence

import numpy as np

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.events import Event, Kind
from strategies.core import Sample

Progress = Callable[[float], None]


class _SharedSamples:
    """The latest sample of each kind of window."""

    def __init__(self) -> None:
        self._latest: dict[object, tuple[int, tuple[np.ndarray, Sample]]] = {}

    def __call__(self, plan: Plan, bar: int) -> tuple[np.ndarray, Sample]:
        key = plan.market, plan.window, plan.interval
        if key not in self._latest or self._latest[key][0] != bar:
            self._latest[key] = bar, plan.sample(bar)
        return self._latest[key][1]


def simulate(plans: Sequence[Plan], progress: Progress | None = None) -> list[list[EventLoop]]:
    """The finished accounts of each plan. `progress` is told the share done."""
    history = _SharedSamples()
    accounts = []
    for plan in plans:
        delistings = _delistings(plan)
        accounts.append([EventLoop(plan, name, delistings, history) for name in plan.strategies])
    steps = max(len(plan.market.timeline.days) for plan in plans)
    bars = np.unique(np.concatenate([plan.decisions for plan in plans])).tolist()
    for bar in bars:
        for loop in (loop for group in accounts for loop in group):
            loop.run_through(min(bar, len(loop.ledger.prices) - 1))
        if progress is not None:
            progress((bar + 1 - bars[0]) / (steps - bars[0]))
    for loop in (loop for group in accounts for loop in group):
        loop.finish()
    return accounts


def exclusions(plan: Plan, bars: Sequence[int]) -> list[Event]:
    """An event for each spell in which the decisions on `bars` leave an asset out."""
    assets, events = plan.market.panel.assets, []
    out_before = np.zeros(len(assets), dtype=bool)
    for bar in bars:
        out = np.zeros(len(assets), dtype=bool)
        for reason, failing in plan.market.exclusions(plan.window_start(bar), bar).items():
            new = np.flatnonzero(failing & ~out & ~out_before)
            events += [Event(bar, Kind.EXCLUDED, f"left out until eligible: {reason}", assets[asset]) for asset in new]
            out |= failing
        out_before = out
    return events


def _delistings(plan: Plan) -> dict[int, np.ndarray]:
    """The assets whose silence reaches the limit on each bar."""
    panel = plan.market.panel
    if panel.gapless:
        return {}
    due = (panel.silence == plan.settings.account.delist_after) & (panel.prices > 0)
    return {bar: np.flatnonzero(due[bar]) for bar in np.flatnonzero(due.any(axis=1)).tolist() if bar >= plan.first_fill}
