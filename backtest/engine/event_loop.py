"""One strategy's account, stepped through its events in order of time."""

import heapq
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

import numpy as np

from backtest.engine.decision import Decision, Position, decide
from backtest.engine.drift import drifted
from backtest.engine.exits import Exits
from backtest.engine.plan import History, Plan
from backtest.engine.taxation import NO_SHORTS, tax_dates
from backtest.engine.trader import Trader
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.events import Event, Kind
from backtest.market.universe import Universe

Samples = Callable[[Plan, Universe, int, np.ndarray], History]
HIGH_LEVERAGE = 3.0


class Step(IntEnum):
    """The order of events within a bar."""

    RESUME = auto()
    SPLIT = auto()
    DELIST = auto()
    NEW_YEAR = auto()
    TAX = auto()
    FLOW = auto()
    DECIDE_FOR_FLOW = auto()
    DECIDE_AND_FILL = auto()
    FILL = auto()
    SETTLE = auto()
    DECIDE = auto()


class EventLoop:
    def __init__(self, plan: Plan, name: str, exits: dict[int, np.ndarray], history: Samples) -> None:
        self.plan, self.name, self.strategy = plan, name, plan.strategies[name]
        self.universe = plan.universe(self.strategy)
        tracks = self.strategy.job in ("tracking", "enhanced") and not self.universe.needs_history
        self._follows_index = tracks and self.universe.index is not None
        """The index moves with prices until the fill, so a target that is set against its weights moves too."""
        self.events: list[Event] = []
        self.decisions: dict[int, Decision] = {}
        self.trigger: Trigger | None = None
        """Set by each fill, if there is a band or a limit."""
        self.before_decision: tuple[Position, Trigger | None] | None = None
        """The account and its trigger as the latest decision found them, which a live signal starts from."""
        self._trader = Trader(plan, self.events.append)
        self.ledger, self.tax, self.tax_paid = self._trader.ledger, self._trader.tax, self._trader.tax_paid
        self._exits = Exits(self._trader, plan)
        self._history = history
        self._deciding = Step.DECIDE if plan.lag else Step.DECIDE_AND_FILL
        new_years, settlements = tax_dates(plan)
        self._queue: list[tuple[int, Step, Any]] = [
            *((bar, self._deciding, None) for bar in plan.decisions_of(self.strategy).tolist()),
            *((bar, Step.FLOW, amount) for bar, amount in plan.flows.items()),
            *((bar, Step.DELIST, assets) for bar, assets in exits.items()),
            *((bar, Step.SPLIT, assets) for bar, assets in plan.splits.items()),
            *((bar, Step.NEW_YEAR, None) for bar in new_years),
            *((bar, Step.TAX, year) for bar, year in settlements.items()),
        ]
        heapq.heapify(self._queue)
        self._settling: set[int] = set()
        self._last_fill = self._last_order = -1
        self._armed_from = 0
        self._unarmed: tuple[Decision, History] | None = None
        self._noted: set[tuple[str, str]] = set()
        self._warned_of_leverage = False

    def position(self, bar: int) -> Position:
        return Position(self.ledger.held_on(bar), self.ledger.cash - self.ledger.owed, self.ledger.wealth, self.tax)

    def run_through(self, last: int) -> None:
        """Handle every event up to and including bar `last`."""
        while self.ledger.open:
            upcoming = self._queue[0][0] if self._queue else len(self.ledger.prices)
            if upcoming > self.ledger.bar and self._look_for_breach(min(upcoming - 1, last)):
                continue
            if upcoming > last:
                return
            bar, step, payload = heapq.heappop(self._queue)
            self._advance(bar)
            if self.ledger.open:
                self._handle(bar, step, payload)

    def finish(self) -> None:
        self.run_through(len(self.ledger.prices) - 1)
        if self.ledger.open:
            self._advance(len(self.ledger.prices) - 1)

    def _advance(self, bar: int) -> None:
        self.ledger.advance(bar)
        if not self.ledger.open:
            self.events.append(Event(self.ledger.bar, Kind.BANKRUPT, "its value reached zero, so it stops here"))

    def _handle(self, bar: int, step: Step, payload: Any) -> None:
        ledger = self.ledger
        if step == self._deciding:
            self._decide_if_due(bar, breach=payload)
        elif step == Step.DECIDE_FOR_FLOW:
            self._decide_for_flow(bar)
        elif step == Step.FILL:
            self._fill(*payload)
        elif step == Step.RESUME:
            self._exits.reverse(payload)
        elif step == Step.SPLIT:
            self._trader.sell_fractions(payload)
        elif step == Step.DELIST:
            for asset, resumes in self._exits.cash_out(payload).items():
                heapq.heappush(self._queue, (resumes, Step.RESUME, asset))
        elif step == Step.NEW_YEAR and self.tax is not None:
            self.tax.accrue(bar)
        elif step == Step.TAX:
            self._trader.pay_tax(payload)
        elif step == Step.FLOW:
            self._trader.pay_in(payload)
        else:
            self._trader.settle()
            self._arm()
        if self.strategy.trades_lots and step < Step.DECIDE_FOR_FLOW and self._trader.to_spread:
            heapq.heappush(self._queue, (bar, Step.DECIDE_FOR_FLOW, None))
        if (due := self._trader.next_settlement(done=step >= Step.SETTLE)) is not None and due not in self._settling:
            self._settling.add(due)
            heapq.heappush(self._queue, (due, Step.SETTLE, None))
        if ledger.open and bar >= ledger.first and ledger.rows["value"][bar - ledger.first] <= 0:
            ledger.close()
            self.events.append(Event(bar, Kind.BANKRUPT, "costs took its value to zero, so it stops here"))

    def _decide_if_due(self, bar: int, breach: str | None) -> None:
        if bar in self.decisions:
            return
        if self.plan.settings.schedule.only_on_breach and self.trigger is not None and self._unarmed is None:
            found = self.trigger.breach(self._weights()[None], bar)
            if found is None:
                return
            breach = found[1]
        if breach is not None:
            self.events.append(Event(bar, Kind.BREACH, breach))
        self._decide(bar, self.plan.lag)

    def _decide_for_flow(self, bar: int) -> None:
        """Spreading a flow pro rata would break lots and wash losses, so the rule trades for it, at this close."""
        if bar in self.decisions or not self._trader.to_spread:
            return
        scheduled = (bar, self._deciding, None) in self._queue and not self.plan.settings.schedule.only_on_breach
        if scheduled and self._trader.to_spread > 0:
            self._trader.to_spread = 0.0
            return
        self.events.append(
            Event(bar, Kind.FOR_FLOW, f"it decides now, to trade for a flow of {self._trader.to_spread:,.2f}")
        )
        self._queue = [each for each in self._queue if each[1] != Step.FILL]
        heapq.heapify(self._queue)
        self._decide(bar, lag=0)

    def _decide(self, bar: int, lag: int) -> None:
        position = self.position(bar)
        history = self._history(self.plan, self.universe, bar, position.held)
        self.before_decision = position, self.trigger
        decision = self.decisions[bar] = decide(self.plan, self.strategy, bar, history, position, at_once=not lag)
        if decision.weights is None:
            self.events.append(Event(bar, Kind.FAILED, f"{decision.failure}; the holdings are kept"))
            self._armed_from = bar + round(self.plan.interval)
            return
        if self.tax is not None and decision.weights.min() < 0:
            short = self.plan.market.panel.assets[decision.weights.argmin()]
            raise StudyError(
                f"strategy '{self.name}' sells '{short}' short, and {NO_SHORTS}: keep it long, or drop [tax]"
            )
        self._record_notes(bar, decision)
        if not self._warned_of_leverage and (gross := np.abs(decision.weights).sum()) > HIGH_LEVERAGE:
            self._warned_of_leverage = True
            detail = f"gross exposure is {gross:.1f} times its value, and may be so again: `max_leverage` limits it"
            self.events.append(Event(bar, Kind.HIGH_LEVERAGE, detail))
        self._last_order = bar + lag
        heapq.heappush(self._queue, (self._last_order, Step.FILL, (decision, history)))

    def _record_notes(self, bar: int, decision: Decision) -> None:
        """A note about an asset is recorded when it first appears, and not again while it lasts."""
        for note in decision.notes:
            if not note.asset or (note.kind, note.asset) not in self._noted:
                self.events.append(Event(bar, note.kind, note.detail, note.asset))
        self._noted = {(note.kind, note.asset) for note in decision.notes}

    def _fill(self, decision: Decision, history: History) -> None:
        assert decision.weights is not None
        weights, bar = decision.weights, self.ledger.bar
        if self.plan.lag and self._follows_index:
            weights = drifted(self.plan.market.panel, self.strategy, weights, bar - self.plan.lag, bar)
        self._trader.rebalance(self._exits.keeping_resumed(weights, bar - self.plan.lag), decision.orders)
        self._last_fill = self.ledger.bar
        self._unarmed = decision, history
        self._arm()

    def _arm(self) -> None:
        """Start to watch the band and the limit, once no order of the last rebalance is waiting."""
        if self._unarmed is None or self._trader.waiting is not None:
            return
        (decision, history), self._unarmed, bar = self._unarmed, None, self.ledger.bar
        schedule = self.plan.settings.schedule
        if not (schedule.drift_band or schedule.tracking_limit) or self.ledger.value_on(bar) <= 0:
            return
        forecast = decision.target if self.universe.index or getattr(self.strategy, "calibrate", False) else None
        self.trigger = Trigger(self.plan, self._weights(), *history, forecast, self.universe.index)
        self._armed_from = bar + 1
        if found := self.trigger.breach(self.trigger.reference[None], bar):
            # Trading again at once would not help, and would do so on every bar.
            self._armed_from = bar + round(self.plan.interval)
            self.events.append(Event(bar, Kind.LIMIT_UNMET, f"just after rebalancing, {found[1]}"))

    def _look_for_breach(self, last: int) -> bool:
        """Queue a decision on the first breach up to `last`, among bars whose other events are done."""
        ledger = self.ledger
        if self.trigger is None or self.plan.settings.schedule.only_on_breach or self._last_order > self._last_fill:
            return False
        if self._trader.waiting is not None:
            return False
        found = None
        if self._armed_from <= ledger.bar not in self.decisions and (
            now := self.trigger.breach(self._weights()[None], ledger.bar)
        ):
            found = ledger.bar, now[1]
        found = found or self.trigger.next_breach(ledger, max(self._armed_from, ledger.bar + 1), last)
        self._armed_from = max(self._armed_from, last + 1) if found is None else found[0] + 1
        if found is not None:
            heapq.heappush(self._queue, (found[0], self._deciding, found[1]))
        return found is not None

    def _weights(self) -> np.ndarray:
        return self.ledger.held_on(self.ledger.bar) / self.ledger.value_on(self.ledger.bar)
