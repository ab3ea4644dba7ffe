"""Whether a run's figures can be taken as they stand: what in the data may explain a lead, and broken budgets."""

from collections.abc import Sequence

import numpy as np

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.events import Event, Kind
from backtest.market.benchmark import benchmark_series
from data_store.core import Finding
from reports.core import Path, Paths
from strategies.limits import OVER_BUDGET

_MANY_STOCKS = 10
_LONG_RUN = 3
"""Years in which some of that many stocks would usually end."""
_FEWEST_FOR_A_MARKET = 5
"""Fewer assets than this may beat an index by far without any fault in the data."""
_LOW_DIVIDEND_YIELD = 0.012
_FEWEST_RETURNS = 20


def comparison_caveats(plan: Plan, events: Sequence[Event]) -> list[Finding]:
    """The ways in which the data may give the strategies a lead over the benchmark."""
    market = plan.market
    if market.benchmark is None:
        return []

    found = []
    years = float(market.timeline.years_ahead[plan.first_fill : -1].sum())
    at_start = market.panel.prices[plan.first_fill] > 0
    # A benchmark that is made from the assets shares their faults.
    is_published = bool(benchmark_series(market.panel.dataset, plan.settings.data.benchmark))
    if is_published and at_start.sum() >= _FEWEST_FOR_A_MARKET and years >= 1:
        found += _survivors(plan, at_start, years)
        found += _missing_dividends(plan, at_start, years)

    if any(event.kind == Kind.COVERAGE or event.code == "caps_missing" for event in events):
        text = "The data lacks some of the index's members, as the warnings say."
        found.append(Finding.note("members_missing", text))
    return found


def _survivors(plan: Plan, at_start: np.ndarray, years: float) -> list[Finding]:
    all_survive = plan.market.panel.listed(-1)[at_start].all()
    if years < _LONG_RUN or at_start.sum() < _MANY_STOCKS or not all_survive:
        return []
    text = f"None of the {at_start.sum()} assets ends in {years:.0f} years, so they may be survivors only."
    return [Finding.note("survivors_only", text)]


def _missing_dividends(plan: Plan, at_start: np.ndarray, years: float) -> list[Finding]:
    """A caveat if the assets together beat the benchmark by as much as a dividend yield."""
    market = plan.market
    assert market.benchmark is not None
    bars = slice(plan.first_fill + 1, None)
    if market.index is None:
        who = "The assets at equal weight"
        returns = market.panel.returns[bars, at_start].mean(axis=1)
    else:
        who = "The index's own weights"
        returns = market.index.returns[bars]

    lead = float((np.log1p(returns) - np.log1p(market.benchmark.returns[bars])).sum()) / years
    if not lead > _LOW_DIVIDEND_YIELD:
        return []
    text = f"{who} beat the benchmark by {lead:.1%} a year, so it may leave out dividends that they include."
    return [Finding.note("benchmark_lacks_dividends", text)]


def over_budget(loop: EventLoop, path: Path, paths: Paths) -> list[Event]:
    """A warning for each of a strategy's risk budgets that its realised risk was well over."""
    if path.bars < _FEWEST_RETURNS:
        return []

    found = []
    for risk, budget in loop.strategy.budgets().items():
        returns = path.returns
        if risk == "tracking_error" and paths.benchmark is not None:
            returns = returns - paths.benchmark.returns[: path.bars]
        realised = float(np.std(returns, ddof=1) * np.sqrt(paths.periods))
        if realised > OVER_BUDGET * budget:
            detail = f"its {risk.replace('_', ' ')} was {realised:.2%}, against the {budget:.2%} of `max_{risk}`"
            if not getattr(loop.strategy, "calibrate", True):
                detail += ": `calibrate = true` allows for the fit"
            found.append(Event(loop.ledger.bar, Kind.OVER_BUDGET, detail, code=f"{risk}_over_budget"))
    return found
