"""Whether the data, and not the strategies, may explain a run's figures."""

from collections.abc import Sequence

import numpy as np

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.events import Event, Kind
from backtest.market.benchmark import benchmark_series
from reports.core import Paths
from strategies.limits import OVER_BUDGET

_LONG_RUN = 3
"""Years in which some of ten or more stocks would usually end."""
_A_YIELD = 0.012
_FEWEST_RETURNS = 20


def unfair(plan: Plan, events: Sequence[Event]) -> list[str]:
    """How the data may give the strategies a lead over the benchmark."""
    market, panel, first = plan.market, plan.market.panel, plan.first_fill
    found = []
    if market.benchmark is None:
        return []
    years, live = float(market.timeline.years_ahead[first:-1].sum()), panel.prices[first] > 0
    if benchmark_series(panel.dataset, plan.settings.data.benchmark) and live.sum() >= 5 and years >= 1:
        if years >= _LONG_RUN and live.sum() >= 10 and panel.listed(-1)[live].all():
            found.append(f"None of the {live.sum()} assets ends in {years:.0f} years, so they may be survivors only.")
        own = (
            panel.returns[first + 1 :, live].mean(axis=1)
            if market.index is None
            else market.index.returns()[first + 1 :]
        )
        lead = float((np.log1p(own) - np.log1p(market.benchmark.returns[first + 1 :])).sum()) / years
        if lead > _A_YIELD:
            who = "The assets at equal weight" if market.index is None else "The index's own weights"
            found.append(
                f"{who} beat the benchmark by {lead:.1%} a year, so it may leave out dividends that they include."
            )
    if any(event.kind == Kind.COVERAGE or "market caps are known" in event.detail for event in events):
        found.append("The data lacks some of the index's members, as the warnings say.")
    return found


def over_budget(loops: Sequence[EventLoop], paths: Paths) -> list[tuple[str, Event]]:
    """A warning for each strategy whose realised risk was well over its budget."""
    found = []
    for loop, path in zip(loops, paths.strategies, strict=True):
        for risk, budget in loop.strategy.budgets().items() if path.bars >= _FEWEST_RETURNS else ():
            against = paths.benchmark.returns[: path.bars] if paths.benchmark and risk == "tracking_error" else 0.0
            realised = float(np.std(path.returns - against, ddof=1) * np.sqrt(paths.periods))
            if realised > OVER_BUDGET * budget:
                detail = f"its {risk.replace('_', ' ')} was {realised:.2%}, against the {budget:.2%} of `max_{risk}`"
                remedy = "" if getattr(loop.strategy, "calibrate", True) else ": `calibrate = true` allows for the fit"
                found.append((loop.name, Event(loop.ledger.bar, Kind.OVER_BUDGET, detail + remedy)))
    return found
