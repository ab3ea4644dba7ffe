"""One strategy's account, stepped through its events in order of time."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from backtest.engine.corporate_actions import exchange_shares, splits_and_renames
from backtest.engine.decision import Decision, Position, decide
from backtest.engine.drift import drifted
from backtest.engine.exits import Exits
from backtest.engine.plan import History, Plan
from backtest.engine.taxation import NO_SHORTS, tax_dates
from backtest.engine.trader import Trader
from backtest.engine.triggers import Breach, Trigger
from backtest.errors import StudyError
from backtest.events import Event, Kind
from backtest.market.universe import Universe

Samples = Callable[[Plan, Universe, int, np.ndarray], History]
"""Gives the history that a universe has on a bar, from the money held in each asset."""
HIGH_LEVERAGE = 3.0


class Step(IntEnum):
    """The order of events within a bar."""

    RESUME = auto()
    EXCHANGE = auto()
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


class _Rebalance(NamedTuple):
    """A decision on its way to its fill, with its bar and the history that it saw."""

    decided: int
    decision: Decision
    history: History


class EventLoop:
    """One strategy's simulated account. It takes its steps from a queue, by bar and then in the order of `Step`."""

    def __init__(self, plan: Plan, name: str, exits: dict[int, np.ndarray], history: Samples) -> None:
        self.plan = plan
        self.name = name
        self.strategy = plan.strategies[name]
        self.universe = plan.universe(self.strategy)
        self._history = history
        tracks = self.strategy.job in ("tracking", "enhanced") and not self.universe.needs_history
        self._targets_drift = (tracks and self.universe.index is not None) or self.strategy.counts_costs
        """Whether a target moves with prices until its fill, as do the index or the holdings that it is set against."""

        self.events: list[Event] = []
        self.decisions: dict[int, Decision] = {}
        self.trigger: Trigger | None = None
        """Set by each fill, if there is a band or a limit."""
        self.before_decision: tuple[Position, Trigger | None] | None = None
        """The account and its trigger as the latest decision found them, which a live signal starts from."""

        self._trader = Trader(plan, self.events.append)
        self._exits = Exits(self._trader, plan)
        self.ledger = self._trader.ledger
        self.tax = self._trader.tax
        self.tax_paid = self._trader.tax_paid

        self._deciding = Step.DECIDE if plan.lag else Step.DECIDE_AND_FILL
        new_years, settlements = tax_dates(plan)
        self._queue: list[tuple[int, Step, Any]] = [
            *((bar, self._deciding, None) for bar in plan.decisions_of(self.strategy).tolist()),
            *((bar, Step.FLOW, amount) for bar, amount in plan.flows.items()),
            *((bar, Step.DELIST, assets) for bar, assets in exits.items()),
            *((bar, Step.EXCHANGE, exchanges) for bar, exchanges in plan.exchanges.items()),
            *((bar, Step.SPLIT, assets) for bar, assets in plan.splits.items()),
            *((bar, Step.NEW_YEAR, None) for bar in new_years),
            *((bar, Step.TAX, year) for bar, year in settlements.items()),
        ]
        heapq.heapify(self._queue)
        self._settling: set[int] = set()
        """The bars for which a settlement has been queued."""

        self._last_fill = -1
        self._last_order = -1
        """The bar on which the latest decision fills, which may be still to come."""
        self._armed_from = 0
        """The first bar on which a breach may call for a decision."""
        self._unarmed: _Rebalance | None = None
        """The last rebalance, until its orders are all filled and its trigger is set."""
        self._noted: set[tuple[str, str]] = set()
        self._warned_of_leverage = False

    def position(self, bar: int) -> Position:
        """The account as it stands, at the prices of `bar`."""
        return Position(self.ledger.held_on(bar), self.ledger.cash - self.ledger.owed, self.ledger.wealth, self.tax)

    def run_through(self, last: int) -> None:
        """Handle every event up to and including bar `last`."""
        while self.ledger.open:
            upcoming = self._queue[0][0] if self._queue else len(self.ledger.prices)
            if upcoming > self.ledger.bar and self._queue_next_breach(min(upcoming - 1, last)):
                continue
            if upcoming > last:
                return
            bar, step, payload = heapq.heappop(self._queue)
            self._advance(bar)
            if self.ledger.open:
                self._handle(bar, step, payload)
                self._follow_up(bar, step)

    def finish(self) -> None:
        """Handle the remaining events, and value the account up to the last bar."""
        self.run_through(len(self.ledger.prices) - 1)
        if self.ledger.open:
            self._advance(len(self.ledger.prices) - 1)
        self.events += splits_and_renames(self.plan, self.ledger)

    def _advance(self, bar: int) -> None:
        self.ledger.advance(bar)
        if not self.ledger.open:
            self.events.append(Event(self.ledger.bar, Kind.BANKRUPT, "its value reached zero, so it stops here"))

    def _queue_step(self, bar: int, step: Step, payload: Any = None) -> None:
        heapq.heappush(self._queue, (bar, step, payload))

    def _handle(self, bar: int, step: Step, payload: Any) -> None:
        match step:
            case Step.RESUME:
                self._exits.reverse(payload)
            case Step.EXCHANGE:
                exchange_shares(self._trader, payload)
            case Step.SPLIT:
                self._trader.sell_fractions(payload)
            case Step.DELIST:
                for asset, resumes in self._exits.cash_out(payload).items():
                    self._queue_step(resumes, Step.RESUME, asset)
            case Step.NEW_YEAR:
                assert self.tax is not None
                self.tax.accrue(bar)
            case Step.TAX:
                self._trader.pay_tax(payload)
            case Step.FLOW:
                self._trader.pay_in(payload)
            case Step.DECIDE_FOR_FLOW:
                self._decide_for_flow(bar)
            case Step.DECIDE | Step.DECIDE_AND_FILL:
                self._decide_if_due(bar, breach=payload)
            case Step.FILL:
                self._fill(payload)
            case Step.SETTLE:
                self._trader.settle()
                self._arm()

    def _follow_up(self, bar: int, step: Step) -> None:
        """Queue the trading that a step has called for, and close the account if the step left it with nothing."""
        if self.strategy.trades_lots and step < Step.DECIDE_FOR_FLOW and self._trader.net_flow:
            self._queue_step(bar, Step.DECIDE_FOR_FLOW)

        due = self._trader.next_settlement(done=step >= Step.SETTLE)
        if due is not None and due not in self._settling:
            self._settling.add(due)
            self._queue_step(due, Step.SETTLE)

        ledger = self.ledger
        if ledger.open and bar >= ledger.first and ledger.today("value") <= 0:
            ledger.close()
            self.events.append(Event(bar, Kind.BANKRUPT, "costs took its value to zero, so it stops here"))

    def _decide_if_due(self, bar: int, breach: str | None) -> None:
        """Decide on a calendar date, or for a `breach`. Under `only_on_breach` a date without one passes."""
        if bar in self.decisions:
            return
        if self.plan.settings.schedule.only_on_breach and self.trigger is not None and self._unarmed is None:
            found = self.trigger.breach(self._weights()[None], bar)
            if found is None:
                return
            breach = found.detail
        if breach is not None:
            self.events.append(Event(bar, Kind.BREACH, breach))
        self._decide(bar, self.plan.lag)

    def _decide_for_flow(self, bar: int) -> None:
        """Have a rule that trades lots decide now: spreading a flow pro rata would break lots and wash losses."""
        flow = self._trader.net_flow
        if bar in self.decisions or not flow:
            return
        scheduled = (bar, self._deciding, None) in self._queue and not self.plan.settings.schedule.only_on_breach
        if scheduled and flow > 0:
            # The deposit can wait in cash for the decision that this bar has anyway.
            self._trader.net_flow = 0.0
            return
        self.events.append(Event(bar, Kind.FOR_FLOW, f"it decides now, to trade for a flow of {flow:,.2f}"))
        self._queue = [(when, step, payload) for when, step, payload in self._queue if step != Step.FILL]
        heapq.heapify(self._queue)
        self._decide(bar, lag=0)

    def _decide(self, bar: int, lag: int) -> None:
        """Ask the strategy, and queue its fill `lag` bars later."""
        position = self.position(bar)
        history = self._history(self.plan, self.universe, bar, position.held)
        self.before_decision = position, self.trigger
        decision = decide(self.plan, self.strategy, bar, history, position, at_once=not lag)
        self._record(bar, decision)
        if decision.weights is None:
            self.events.append(Event(bar, Kind.FAILED, f"{decision.failure}; the holdings are kept"))
            self._armed_from = bar + round(self.plan.interval)
            return

        self._refuse_taxed_shorts(decision.weights)
        self._record_notes(bar, decision)
        self._warn_of_leverage(bar, decision.weights)
        self._last_order = bar + lag
        self._queue_step(self._last_order, Step.FILL, _Rebalance(bar, decision, history))

    def _record(self, bar: int, decision: Decision) -> None:
        # A decision's terms for rounding hold on to its whole window. A signal needs only those of the latest.
        previous = next(reversed(self.decisions), None)
        if previous is not None and self.decisions[previous].rounding is not None:
            self.decisions[previous] = replace(self.decisions[previous], rounding=None)
        self.decisions[bar] = decision

    def _refuse_taxed_shorts(self, weights: np.ndarray) -> None:
        if self.tax is not None and weights.min() < 0:
            short = self.plan.market.panel.assets[weights.argmin()]
            raise StudyError(
                f"strategy '{self.name}' sells '{short}' short, and {NO_SHORTS}: keep it long, or drop [tax]"
            )

    def _warn_of_leverage(self, bar: int, weights: np.ndarray) -> None:
        gross = np.abs(weights).sum()
        if gross > HIGH_LEVERAGE and not self._warned_of_leverage:
            self._warned_of_leverage = True
            detail = f"gross exposure is {gross:.1f} times its value, and may be so again: `max_leverage` limits it"
            self.events.append(Event(bar, Kind.HIGH_LEVERAGE, detail))

    def _record_notes(self, bar: int, decision: Decision) -> None:
        """A note about an asset is recorded when it first appears, and not again while it lasts."""
        for note in decision.notes:
            if not note.asset or (note.kind, note.asset) not in self._noted:
                self.events.append(Event(bar, note.kind, note.detail, note.asset, note.code))
        self._noted = {(note.kind, note.asset) for note in decision.notes}

    def _fill(self, rebalance: _Rebalance) -> None:
        decided, decision, _ = rebalance
        assert decision.weights is not None
        bar = self.ledger.bar
        weights = decision.weights
        if decided < bar and self._targets_drift:
            weights = drifted(self.plan.market.panel, self.strategy, weights, decided, bar)
        weights = self._exits.keeping_resumed(weights, decided)
        risk = None if self.plan.broker.lot_size is None else decision.risk
        self._trader.rebalance(weights, decision.orders, risk)
        self._last_fill = bar
        self._unarmed = rebalance
        self._arm()

    def _arm(self) -> None:
        """Start to watch the band and the limit, once no order of the last rebalance is waiting."""
        if self._unarmed is None or self._trader.waiting is not None:
            return
        decided, decision, (eligible, sample) = self._unarmed
        self._unarmed = None
        bar = self.ledger.bar
        schedule = self.plan.settings.schedule
        if not (schedule.drift_band or schedule.tracking_limit) or self.ledger.value_on(bar) <= 0:
            return

        uses_forecast = self.universe.index or getattr(self.strategy, "calibrate", False)
        target = decision.target if uses_forecast else None
        self.trigger = Trigger(self.plan, decided, self._weights(), eligible, sample, target, self.universe.index)
        self._armed_from = bar + 1
        breach = self.trigger.breach(self.trigger.reference[None], bar)
        if breach:
            # Trading again at once would not help, and would do so on every bar.
            self._armed_from = bar + round(self.plan.interval)
            self.events.append(Event(bar, Kind.LIMIT_UNMET, f"just after rebalancing, {breach.detail}"))

    def _queue_next_breach(self, last: int) -> bool:
        """Queue a decision on the first breach up to `last`, among bars whose other events are done.

        Returns whether there is one.
        """
        is_trading = self._last_order > self._last_fill or self._trader.waiting is not None
        if self.trigger is None or self.plan.settings.schedule.only_on_breach or is_trading:
            return False

        bar = self.ledger.bar
        breach: Breach | None = None
        if bar >= self._armed_from and bar not in self.decisions:
            breach = self.trigger.breach(self._weights()[None], bar)
        if breach is None:
            breach = self.trigger.next_breach(self.ledger, max(self._armed_from, bar + 1), last)
        if breach is None:
            self._armed_from = max(self._armed_from, last + 1)
            return False
        self._armed_from = breach.bar + 1
        self._queue_step(breach.bar, self._deciding, breach.detail)
        return True

    def _weights(self) -> np.ndarray:
        return self.ledger.held_on(self.ledger.bar) / self.ledger.value_on(self.ledger.bar)
