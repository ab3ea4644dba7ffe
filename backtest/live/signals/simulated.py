"""The study's simulated account. It is also the model that real accounts follow, and does the work that they share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.engine.decision import Decision, Position, decide
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import History, Plan
from backtest.engine.simulate import simulate
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.events import Kind
from backtest.live.accounts.reconcile import Source
from backtest.live.signals.left_alone import PriceBook
from backtest.market.index_weights import IndexWeights
from backtest.market.universe import Universe
from strategies.core import Strategy

_SAMPLES_KEPT = 8
ON_THE_CALENDAR = "it is a rebalance date"


class Verdict(NamedTuple):
    """What the strategy would hold on a bar, and why a rebalance is due there. `reason` is empty if none is."""

    decision: Decision
    reason: str


@dataclass(frozen=True, eq=False)
class SimulatedAccount:
    """The backtest's own account, run to the last bar of a plan with one strategy."""

    plan: Plan
    _samples: dict[tuple, History] = field(default_factory=dict)
    _whole_markets: dict[tuple, History] = field(default_factory=dict)
    source = Source.SIMULATED

    @property
    def strategy(self) -> Strategy:
        (strategy,) = self.plan.strategies.values()
        return strategy

    def sample(self, bar: int, held: np.ndarray, universe: Universe | None = None) -> History:
        """The eligible assets and their history. Accounts with the same assets share one, and so its risk model."""
        universe = universe or self.plan.universe(self.strategy)
        eligible = universe.eligible(self.plan.window_start(bar), bar, held)
        key = (bar, universe.index, universe.needs_history, eligible.tobytes())
        history = self._samples.pop(key, None) or self.plan.history(universe, bar, eligible)
        self._samples[key] = history  # Now the last, so the first is the one that was used longest ago.
        if len(self._samples) > _SAMPLES_KEPT:
            del self._samples[next(iter(self._samples))]
        return history

    def history(self, bar: int, held: np.ndarray) -> History:
        return self.sample(bar, held)

    def whole_market(self, bar: int, index: IndexWeights | None) -> History:
        """The history of every asset that trades, for accounts that hold what their strategy is not offered."""
        if (bar, index) not in self._whole_markets:
            panel = self.plan.market.panel
            self._whole_markets[bar, index] = self.plan.risk_history(
                index, bar, panel.listed(bar) & (panel.prices[bar] > 0)
            )
        return self._whole_markets[bar, index]

    @property
    def excluded(self) -> tuple[str, ...]:
        return getattr(self.strategy, "exclude", ())

    def decide(self, bar: int, position: Position, strategy: Strategy) -> Decision:
        """What its strategy, or a variant of that, would hold."""
        return decide(self.plan, strategy, bar, self.sample(bar, position.held), position)

    @cached_property
    def prices(self) -> PriceBook:
        return PriceBook(self.plan)

    @cached_property
    def loop(self) -> EventLoop:
        """The backtest itself. It can take long, so it is run only when something needs it."""
        return simulate([self.plan])[0][0]

    @cached_property
    def calendar_bars(self) -> list[int]:
        return self.plan.decisions_of(self.strategy).tolist()

    @property
    def has_trigger(self) -> bool:
        """Whether a drift band or a tracking limit can call for a rebalance."""
        schedule = self.plan.settings.schedule
        return bool(schedule.drift_band or schedule.tracking_limit)

    def due_bars(self) -> list[int]:
        if not self.has_trigger:
            return self.calendar_bars
        self._require_open()
        return sorted(self.loop.decisions)

    def previous_rebalance(self, bar: int) -> int:
        """The bar of the decision before `bar`, or the bar before if there was none."""
        bars = self.loop.decisions if self.has_trigger else self.calendar_bars
        return max((each for each in bars if each < bar), default=max(bar - 1, 0))

    def state(self, bar: int) -> tuple[Position, Trigger | None]:
        """The account before any trade that is decided on `bar`, which is the last bar or the last decision's."""
        loop = self.loop
        if bar in loop.decisions and loop.before_decision is not None:
            return loop.before_decision
        return loop.position(bar), loop.trigger

    def unfilled(self, bar: int) -> list[int]:
        """The bars of the earlier decisions whose fills come after `bar`."""
        return [
            decided
            for decided, decision in self.loop.decisions.items()
            if decided < bar < decided + self.plan.lag and decision.weights is not None
        ]

    def position(self, bar: int) -> Position:
        self._require_open()
        return self.state(bar)[0]

    def verdict(self, bar: int) -> Verdict:
        position = self.position(bar)
        if bar not in self.loop.decisions:
            return Verdict(self.decide(bar, position, self.strategy), "")
        breaches = (each.detail for each in self.loop.events if each.kind == Kind.BREACH and each.bar == bar)
        return Verdict(self.loop.decisions[bar], next(breaches, ON_THE_CALENDAR))

    def _require_open(self) -> None:
        if not self.loop.ledger.open:
            closed = self.plan.market.timeline.days[self.loop.ledger.bar]
            raise StudyError(f"the simulated account was left with nothing on {closed}: give real holdings")
