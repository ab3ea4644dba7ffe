"""An account against its limits, now and after its orders, and what those that bind cost it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.real import RealAccount
from backtest.live.signals.risk import Risk
from backtest.live.signals.simulated import SimulatedAccount
from backtest.live.signals.tax_estimate import TaxEstimate
from data_store.core import Finding, listed
from strategies import StrategyError, Window
from strategies.core import Strategy
from strategies.limits import Portfolios, Standing, eased, priced_by, standings, within

COLUMNS = ("limit", "subject", "side", "bound", "far_bound", "now", "after", "binds", "broken_now", "broken_after")
COSTS = ("tracking_error_cost", "volatility_cost", "return_cost")
_ROUNDING = 0.01
"""Orders in whole shares may pass a bound by this share of it without a warning."""


class Limit(NamedTuple):
    """A limit's standing and, if it binds and that was worked out, its costs by their names in `COSTS`."""

    standing: Standing
    costs: Mapping[str, float] | None = None

    @property
    def is_past_by_rounding(self) -> bool:
        """Whether the orders leave it broken, by no more than whole shares explain."""
        standing = self.standing
        is_near = standing.excess(standing.after) <= _ROUNDING * abs(standing.bound)
        return standing.broken_after and standing.after != standing.now and is_near and standing.key != "max_assets"

    def to_dict(self) -> dict[str, Any]:
        standing = self.standing
        figures = {name: getattr(standing, name) for name in COLUMNS[1:]}
        return {"limit": standing.key, **figures, **(self.costs or {})}


def find_limits(
    model: SimulatedAccount, real: RealAccount | None, bar: int, blotter: Blotter, decision: Decision, risk: Risk
) -> list[Standing]:
    """The limits of the account's strategy, and the schedule's band and tracking limit."""
    if blotter.value <= 0:
        return []
    strategy = (real or model).strategy
    eligible, sample = (real or model).history(bar, blotter.position.held)
    target = np.full(len(eligible), np.nan) if decision.weights is None else decision.weights
    weights = np.array([blotter.weights(blotter.before), blotter.weights(blotter.after), target])
    decided_from = blotter.weights(blotter.position)
    window = Window(sample, decided_from[eligible], float(np.abs(decided_from[~eligible]).sum()))
    panel = model.plan.market.panel
    portfolios = Portfolios(
        panel.assets, panel.groups, eligible, weights, decision.diagnostics, (risk.before, risk.after)
    )
    try:
        found = standings(strategy, window, portfolios) if eligible.any() else []
    except StrategyError:
        if decision.weights is not None:
            raise
        found = []  # The data lacks what they need, which is why the decision failed.
    return found + list(_of_the_schedule(model, bar, blotter, risk))


def _of_the_schedule(model: SimulatedAccount, bar: int, blotter: Blotter, risk: Risk) -> Iterator[Standing]:
    """The figures that a breach goes by. A rebalance resets the band, and takes a new window for the limit."""
    trigger = model.state(bar)[1] if model.has_trigger else None
    if trigger is None:
        return
    schedule = model.plan.settings.schedule
    weights = blotter.position.held / blotter.value
    trades = blotter.trades.any()
    if schedule.drift_band is not None:
        drift = np.abs(weights - trigger.reference)
        figures = np.array([drift.max(), 0.0 if trades else drift.max(), np.nan])
        yield within(
            "drift_band", model.plan.market.panel.assets[drift.argmax()], figures, -np.inf, schedule.drift_band
        )
    if schedule.tracking_limit is not None:
        now = trigger.tracking_errors(weights[None], np.array([bar]))[0]
        figures = np.array([now, risk.after if trades else now, np.nan])
        yield within("tracking_limit", "", figures, -np.inf, schedule.tracking_limit)


def gains_limit(strategy: Strategy, tax: TaxEstimate | None, decision: Decision, value: float) -> list[Standing]:
    """The year's net gains against `max_gains`, if the strategy has it. The figures are money."""
    budget = getattr(strategy, "max_gains", None)
    if budget is None or tax is None:
        return []
    so_far = tax.gains_so_far
    at_target = so_far + decision.diagnostics.get("gains", np.nan) * value
    binds = bool(at_target >= budget - max(_ROUNDING * abs(budget), 1.0))
    after = so_far + tax.estimates["gain"]
    return [Standing("max_gains", "", "at most", budget, round(so_far, 2), round(after, 2), binds)]


@dataclass(eq=False)
class Limits:
    """An account's limits. What they cost takes a decision for each that binds, so it is worked out when asked for."""

    standings: Sequence[Standing] = ()
    cost_of: Callable[[Standing], dict[str, float]] | None = None
    _costs: Sequence[dict[str, float]] = ()

    def rows(self, *, with_costs: bool) -> list[Limit]:
        if with_costs:
            self.settle()
        if with_costs and self._costs:
            return list(map(Limit, self.standings, self._costs))
        return list(map(Limit, self.standings))

    def settle(self) -> None:
        """Work out the costs, and let go of the study's data, which that needs."""
        if self.cost_of is not None:
            self._costs = [self.cost_of(each) if each.binds else {} for each in self.standings]
            self.cost_of = None

    def __getstate__(self) -> dict[str, Any]:
        self.settle()
        return vars(self)


def cost_of(
    account: RealAccount | SimulatedAccount, bar: int, decision: Decision, standing: Standing
) -> dict[str, float]:
    """What a limit costs: the decision is made again without it."""
    target = pd.Series(decision.weights, account.plan.market.panel.assets)
    strategy = priced_by(account.strategy, standing, target)
    freer = eased(strategy, standing)
    if freer is None:
        return {}
    position = account.position(bar)
    bound = decision if strategy is account.strategy else account.decide(bar, position, strategy)
    return _costs(bound, account.decide(bar, position, freer))


def _costs(bound: Decision, free: Decision) -> dict[str, float]:
    """The risk that a limit adds, and the expected return that it gives up, as far as the strategy forecasts them."""

    def added(diagnostic: str) -> float:
        return bound.diagnostics.get(diagnostic, np.nan) - free.diagnostics.get(diagnostic, np.nan)

    expected = "predicted_active_return" if "predicted_active_return" in bound.diagnostics else "predicted_return"
    costs = (added("predicted_tracking_error"), added("predicted_volatility"), 0.0 - added(expected))
    return {name: cost for name, cost in zip(COSTS, costs, strict=True) if not np.isnan(cost)}


def limit_findings(limits: Limits, *, has_orders: bool) -> Iterator[Finding]:
    """What the account will be outside of once any orders are filled."""
    broken = [limit for limit in limits.rows(with_costs=False) if limit.standing.broken_after]
    if has_orders:
        broken = [limit for limit in broken if not limit.is_past_by_rounding]
    if broken:
        keys = listed(dict.fromkeys(f"`{limit.standing.key}`" for limit in broken))
        when = "after these orders it is" if has_orders else "it is"
        yield Finding.warning("limit_broken", f"{when} outside its {keys}: the table of limits has the figures")
