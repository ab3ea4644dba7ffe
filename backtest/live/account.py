"""The account that a signal is for, the simulated one or real holdings, and its decision on a bar."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision, Position, decide
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.engine.simulate import simulate
from backtest.engine.taxation import opening_tax
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.events import Kind
from backtest.ledger.taxes import TaxAccount
from backtest.settings import OpeningLot
from backtest.study.source import lots_of
from data_store import DataError, Holdings, read_holdings
from data_store.core import listed
from strategies.core import Custom

HoldingsLike: TypeAlias = str | os.PathLike[str] | Holdings | Mapping[str, float] | pd.Series
ON_THE_CALENDAR = "it is a rebalance date"


class Call(NamedTuple):
    """A decision, and why it is due; `reason` is empty if it is not."""

    decision: Decision
    reason: str


def as_holdings(holdings: HoldingsLike) -> Holdings:
    if isinstance(holdings, Holdings):
        return holdings
    if isinstance(holdings, str | os.PathLike):
        try:
            return read_holdings(holdings)
        except DataError as error:
            if " --" not in str(error):
                raise
            # The reader's remedy is one of its options, which a signal does not take.
            cause = str(error).rpartition(". ")[0] or error
            raise DataError(f"{cause}. Give a broker's export, or the columns symbol,shares with a CASH row.") from None
    try:
        shares = pd.Series(dict(holdings), dtype=float).rename(index=str)
    except (TypeError, ValueError):
        raise StudyError("holdings: give a file, or a dict of shares by symbol with the cash under 'CASH'") from None
    if not (finite := np.isfinite(shares)).all():
        raise StudyError(f"holdings: '{shares.index[~finite][0]}' is {shares[~finite].iloc[0]}; give a number")
    notes = () if "CASH" in shares else ("warning: the holdings have no 'CASH', so cash is 0",)
    return Holdings(shares[(shares != 0) & (shares.index != "CASH")], float(shares.get("CASH", 0.0)), notes)


@dataclass(frozen=True, eq=False)
class Simulated:
    """The backtest's own account, run to the last bar of a plan with one strategy."""

    plan: Plan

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

    @property
    def calendar_bars(self) -> list[int]:
        return self.plan.decisions_of(*self.plan.strategies.values()).tolist()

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
            return Call(_decide(self.plan, bar, position), "")
        breaches = (each.detail for each in self.loop.events if each.kind == Kind.BREACH and each.bar == bar)
        return Call(self.loop.decisions[bar], next(breaches, ON_THE_CALENDAR))

    def _require_open(self) -> None:
        if not self.loop.ledger.open:
            closed = self.plan.market.timeline.days[self.loop.ledger.bar]
            raise StudyError(f"the simulated account was left with nothing on {closed}: give real holdings")


@dataclass(frozen=True, eq=False)
class Real:
    """Real holdings, whose shares are counted as on the plan's last bar."""

    plan: Plan
    holdings: Holdings

    @cached_property
    def _model(self) -> Simulated:
        return Simulated(self.plan)

    @cached_property
    def outside(self) -> pd.Series:
        """The shares of symbols that the study has no price for."""
        panel, shares = self.plan.market.panel, self.holdings.shares
        return shares[~shares.index.isin(panel.assets[panel.prices[-1] > 0])]

    @cached_property
    def lookalikes(self) -> dict[str, str]:
        """Symbols outside the study that are spelled like one inside it, as BRK.B is like BRK-B."""
        inside = {_letters(name): name for name in self.plan.market.panel.assets if name not in self.holdings.shares}
        return {name: inside[_letters(name)] for name in self.outside.index if _letters(name) in inside}

    @cached_property
    def tax(self) -> TaxAccount | None:
        """The lots as they count on the last bar."""
        shares = self.holdings.shares.drop(self.outside.index)
        lots = [OpeningLot(**lot) for lot in lots_of(self.holdings) if lot["asset"] in shares]
        return opening_tax(self.plan, shares.to_dict(), lots, len(self.plan.market.timeline.days) - 1)

    def due_bars(self) -> list[int]:
        """What real holdings were on earlier bars is unknown, so only the latest chance of a breach is looked at."""
        last, bars = len(self.plan.market.timeline.days) - 1, self._model.calendar_bars
        if not self._model.has_trigger:
            return bars
        if self.plan.settings.schedule.only_on_breach:
            return [bar for bar in bars[-1:] if self.call(bar).reason]
        return [*bars, last] if last not in bars and self.call(last).reason else bars

    def previous(self, bar: int) -> int:
        return self._model.previous(bar)

    def position(self, bar: int) -> Position:
        panel = self.plan.market.panel
        shares = self.holdings.shares.reindex(panel.assets, fill_value=0.0).to_numpy()
        growth = np.divide(panel.prices[bar], panel.prices[-1], out=np.zeros(len(shares)), where=panel.prices[-1] > 0)
        held = shares * panel.closes[-1] * growth
        if (value := self.holdings.cash + float(held.sum())) <= 0:
            apart = f", as the study has no prices for {listed(self.outside.index)}" if len(self.outside) else ""
            raise StudyError(f"the holdings are worth {value:,.2f}{apart}: check symbols and CASH")
        (strategy,) = self.plan.strategies.values()
        # The simulation can take as long as the backtest, so it is run only for a rule that may read the wealth.
        reads_wealth = isinstance(strategy, Custom) or getattr(strategy, "horizon", None) is not None
        return Position(held, self.holdings.cash, self._model.state(bar)[0].wealth if reads_wealth else 1.0, self.tax)

    def call(self, bar: int) -> Call:
        position, schedule = self.position(bar), self.plan.settings.schedule
        decision, on_calendar = _decide(self.plan, bar, position), bar in self._model.calendar_bars
        trigger = self._model.state(bar)[1] if self._model.has_trigger else None
        if trigger is None or (on_calendar and not schedule.only_on_breach):
            return Call(decision, ON_THE_CALENDAR * on_calendar)
        if not on_calendar and (schedule.only_on_breach or self._model.unfilled(bar)):
            return Call(decision, "")
        weights = position.held / (position.cash + position.held.sum())
        breach = trigger.breach(weights[None], bar)
        # The trigger is the simulated account's. Real holdings that have left its path would breach it every day.
        helps = bar in self._model.loop.decisions or _would_help(trigger, weights, decision, bar)
        return Call(decision, breach[1] if breach and helps else "")


def _decide(plan: Plan, bar: int, position: Position) -> Decision:
    (strategy,) = plan.strategies.values()
    return decide(plan, strategy, bar, plan.sample(bar, strategy, position.held), position)


def _would_help(trigger: Trigger, weights: np.ndarray, decision: Decision, bar: int) -> bool:
    """Whether the targets move a weight by more than the band, or bring tracking error back within the limit."""
    if decision.weights is None:
        return False
    settings = trigger.plan.settings
    band, limit = settings.schedule.drift_band, settings.schedule.tracking_limit
    targets = decision.weights * (1 - settings.account.cash_buffer)
    if band is not None and np.abs(targets - weights).max() > band:
        return True
    if limit is None:
        return False
    before, after = trigger.tracking_errors(np.array([weights, targets]), np.array([bar, bar]))
    return bool(after <= limit < before)


def _letters(symbol: str) -> str:
    return re.sub(r"[-./ ]", "", symbol).casefold()
