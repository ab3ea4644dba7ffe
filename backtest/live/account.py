"""The study's simulated account, and the work on a bar that real accounts share with it."""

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
from strategies.core import Strategy

_SAMPLES_KEPT = 8
ON_THE_CALENDAR = "it is a rebalance date"


class Call(NamedTuple):
    """A decision, and why it is due; `reason` is empty if it is not."""

    decision: Decision
    reason: str


@dataclass(frozen=True, eq=False)
class Simulated:
    """The backtest's own account, run to the last bar of a plan with one strategy."""

    plan: Plan
    _samples: dict[tuple[int, bytes], History] = field(default_factory=dict)

    @property
    def strategy(self) -> Strategy:
        (strategy,) = self.plan.strategies.values()
        return strategy

    def sample(self, bar: int, held: np.ndarray) -> History:
        """Accounts with the same eligible assets get the same sample, and so share its moments and risk model."""
        universe = self.plan.universe(self.strategy)
        eligible = universe.eligible(self.plan.window_start(bar), bar, held)
        key = bar, eligible.tobytes()
        known = key in self._samples
        self._samples[key] = self._samples.pop(key) if known else self.plan.history(universe, bar, eligible)
        if len(self._samples) > _SAMPLES_KEPT:
            del self._samples[next(iter(self._samples))]
        return self._samples[key]

    def decide(self, bar: int, position: Position, strategy: Strategy | None = None) -> Decision:
        return decide(self.plan, strategy or self.strategy, bar, self.sample(bar, position.held), position)

    @cached_property
    def loop(self) -> EventLoop:
        return simulate([self.plan])[0][0]

    def due_bars(self) -> list[int]:
        if not self.has_trigger:
            return self.calendar_bars
        self._require_open()
        return sorted(self.loop.decisions)

    def previous(self, bar: int) -> int:
        """The bar of the decision before `bar`, or the bar before if there was none."""
        bars = self.loop.decisions if self.has_trigger else self.calendar_bars
        return max((each for each in bars if each < bar), default=max(bar - 1, 0))

    @cached_property
    def calendar_bars(self) -> list[int]:
        return self.plan.decisions_of(self.strategy).tolist()

    @property
    def has_trigger(self) -> bool:
        return bool(self.plan.settings.schedule.drift_band or self.plan.settings.schedule.tracking_limit)

    def state(self, bar: int) -> tuple[Position, Trigger | None]:
        """The account before any trade that is decided on `bar`: the last bar, or the last decision's."""
        loop = self.loop
        if bar in loop.decisions and loop.before_decision is not None:
            return loop.before_decision
        return loop.position(bar), loop.trigger

    def unfilled(self, bar: int) -> list[int]:
        """The earlier decisions whose fills come after `bar`."""
        made = self.loop.decisions.items()
        return [at for at, decision in made if at < bar < at + self.plan.lag and decision.weights is not None]

    def position(self, bar: int) -> Position:
        self._require_open()
        return self.state(bar)[0]

    def call(self, bar: int) -> Call:
        position = self.position(bar)
        if bar not in self.loop.decisions:
            return Call(self.decide(bar, position), "")
        breaches = (each.detail for each in self.loop.events if each.kind == Kind.BREACH and each.bar == bar)
        return Call(self.loop.decisions[bar], next(breaches, ON_THE_CALENDAR))

    def _require_open(self) -> None:
        if not self.loop.ledger.open:
            closed = self.plan.market.timeline.days[self.loop.ledger.bar]
            raise StudyError(f"the simulated account was left with nothing on {closed}: give real holdings")
