"""Where tax meets a run: what it refuses, when it is settled, and what a rule is shown of it."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.ledger.taxes import TaxAccount
from backtest.settings import OpeningLot
from strategies import FixedWeights, Replay
from strategies.core import Strategy

NO_SHORTS = "[tax] follows long positions only"


def refuse_shorts(plan: Plan) -> None:
    if not plan.settings.tax.applies:
        return
    for name, strategy in plan.strategies.items():
        if _may_short(strategy):
            raise StudyError(f"strategy '{name}' may sell short, and {NO_SHORTS}: make it long-only, or drop [tax]")
    for name, shares in plan.settings.account.holdings.items():
        if shares < 0:
            raise StudyError(f"holdings: '{name}' is short, and {NO_SHORTS}: leave it out, or drop [tax]")


def _may_short(strategy: Strategy) -> bool:
    if isinstance(strategy, FixedWeights):
        return min(strategy.weights.values()) < 0
    if isinstance(strategy, Replay):
        return bool(strategy.weights.to_numpy().min() < 0)
    return not getattr(strategy, "long_only", True)


def opening_tax(plan: Plan, holdings: Mapping[str, float], lots: Sequence[OpeningLot], bar: int) -> TaxAccount | None:
    """The tax account of these shares and lots on a bar; None if the study has no tax."""
    if not plan.settings.tax.applies:
        return None
    panel = plan.market.panel
    shares = np.zeros(len(panel.assets))
    shares[[panel.place("holdings", name) for name in holdings]] = list(holdings.values())
    return TaxAccount(plan.broker, plan.settings.tax, bar, shares, lots)


def tax_dates(plan: Plan) -> tuple[list[int], dict[int, int]]:
    """The bars that open a year, when losses carried into it start to count; and those that settle one, with it."""
    if not plan.settings.tax.applies:
        return [], {}
    timeline, count = plan.market.timeline, len(plan.market.timeline.days)
    years = range(plan.start_date.year + 1, timeline.index[-1].year + 1)
    opening = {timeline.bar_from(f"{year}-01-01") for year in years}
    settling = {timeline.bar_from(f"{year}-04-15"): year - 1 for year in years}
    in_run = range(plan.first_fill + 1, count)
    return sorted(opening & set(in_run)), {bar: year for bar, year in settling.items() if bar in in_run}
