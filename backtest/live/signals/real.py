"""A real account as the engine sees it: its position on a bar, its own strategy, and its decision."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtest.engine.decision import Decision, Position
from backtest.engine.plan import Plan
from backtest.engine.taxation import NO_SHORTS, may_short
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.ledger.tax.account import TaxAccount
from backtest.live.accounts.book import Book
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.reconcile import Reconciliation, Source
from backtest.live.journal.entries import AccountRecord
from backtest.live.signals.simulated import ON_THE_CALENDAR, SimulatedAccount, Verdict
from backtest.settings.live import LiveAccount
from data_store.core import listed
from strategies.core import Custom, Strategy

_A_CENT = 0.01


@dataclass(frozen=True, eq=False)
class RealAccount:
    """A client's account, whose shares are counted as on the plan's last bar."""

    name: str
    settings: LiveAccount
    record: AccountRecord
    reconciliation: Reconciliation
    model: SimulatedAccount
    """The simulated account that it follows. All the accounts of a run share one."""
    market: MarketData

    @property
    def source(self) -> Source:
        return self.reconciliation.source

    @property
    def plan(self) -> Plan:
        return self.model.plan

    @property
    def book(self) -> Book:
        return self.reconciliation.book

    @cached_property
    def outside(self) -> dict[str, float]:
        """The shares of symbols that the study has no price for, or whose prices have ended."""
        prices = self.plan.market.panel.prices[-1] * ~self.plan.broker.ended(self._last_bar)
        outside = {}
        for symbol, shares in self.book.shares.items():
            asset = self.book.number_of(symbol)
            if asset >= len(prices) or not prices[asset] > 0:
                outside[symbol] = shares
        return outside

    @cached_property
    def shares(self) -> np.ndarray:
        """The shares of each of the study's assets."""
        by_asset = np.zeros(len(self.plan.market.panel.assets))
        for symbol, shares in self.book.shares.items():
            if symbol not in self.outside:
                by_asset[self.book.number_of(symbol)] = shares
        return by_asset

    @cached_property
    def strategy(self) -> Strategy:
        """The study's strategy, with this account's exclusions if it takes any."""
        shared = self.model.strategy
        self.plan.outline.require_assets("exclude", self.settings.exclude)
        if not self.settings.exclude or "exclude" not in type(shared).model_fields:
            return shared
        keys = {key: getattr(shared, key) for key in shared.model_fields_set}
        keys["exclude"] = tuple(dict.fromkeys((*keys.get("exclude", ()), *self.settings.exclude)))
        own = type(shared)(**keys)
        own.check(self.plan.outline_for(shared))
        return own

    @cached_property
    def tax(self) -> TaxAccount | None:
        """The lots of the study's assets, as they count on the last bar. None if the account pays no tax."""
        if not self.book.tax.applies:
            return None
        if self.shares.min() < 0 or may_short(self.strategy):
            raise StudyError(f"the account is short or may be, and {NO_SHORTS}: leave out the shorts, or drop the tax")
        lots = self.book.lots.copy()
        for asset in list(lots.open):
            if asset >= len(self.shares) or not self.shares[asset]:
                del lots.open[asset]
        return TaxAccount(self.plan.broker.in_lots(), self.book.tax, self._last_bar, lots)

    @property
    def _last_bar(self) -> int:
        return len(self.plan.market.timeline.days) - 1

    def due_bars(self) -> list[int]:
        """The bars on which a rebalance is due. Only the latest chance of a breach is looked at."""
        bars = self.model.calendar_bars
        if not self.model.has_trigger:
            return bars
        if self.plan.settings.schedule.only_on_breach:
            return [bar for bar in bars[-1:] if self.verdict(bar).reason]
        if self._last_bar not in bars and self.verdict(self._last_bar).reason:
            return [*bars, self._last_bar]
        return bars

    def position(self, bar: int) -> Position:
        """The account at a bar's prices, with its deposit and without the cash that it keeps."""
        panel = self.plan.market.panel
        latest = panel.prices[-1]
        relative_price = np.divide(panel.prices[bar], latest, out=np.zeros(len(latest)), where=latest > 0)
        held = self.shares * panel.closes[-1] * relative_price
        set_aside = self.settings.keep_cash - self.settings.deposit
        # The simulation can take as long as the backtest, so it is run only for a rule that may read the wealth.
        reads_wealth = isinstance(self.strategy, Custom) or getattr(self.strategy, "horizon", None) is not None
        if not self.is_empty:
            self._require_something_to_invest(self.book.cash + float(held.sum()), set_aside)
        wealth = self.model.state(bar)[0].wealth if reads_wealth else 1.0
        return Position(held, self.book.cash - set_aside, wealth, self.tax)

    @cached_property
    def is_empty(self) -> bool:
        """Whether the journal's book has nothing to invest, as after a client has taken everything out."""
        value = self.book.cash + float(self.shares @ self.plan.market.panel.closes[-1])
        return self.source == Source.JOURNAL and value < _A_CENT and self.settings.deposit == 0

    def _require_something_to_invest(self, value: float, set_aside: float) -> None:
        if value > set_aside:
            return
        if value > 0:
            raise StudyError(
                f"the holdings are worth {value:,.2f}, and {set_aside:,.2f} is to be withdrawn or kept: ask for less"
            )
        apart = f", as the study has no prices for {listed(self.outside)}" if self.outside else ""
        raise StudyError(f"the holdings are worth {value:,.2f}{apart}: check CASH, and the symbols or their `aliases`")

    def verdict(self, bar: int) -> Verdict:
        if self.is_empty:
            return Verdict(Decision(None), "")
        position = self.position(bar)
        decision = self._decide(bar, position)
        return Verdict(decision, self._why_due(bar, position, decision))

    def _why_due(self, bar: int, position: Position, decision: Decision) -> str:
        only_on_breach = self.plan.settings.schedule.only_on_breach
        on_calendar = bar in self.model.calendar_bars
        trigger = self.model.state(bar)[1] if self.model.has_trigger else None
        if trigger is None or (on_calendar and not only_on_breach):
            return ON_THE_CALENDAR if on_calendar else ""
        if not on_calendar and (only_on_breach or self.model.unfilled(bar)):
            return ""

        weights = position.held / (position.cash + position.held.sum())
        breach = trigger.breach(weights[None], bar)
        if breach is None:
            return ""
        # The trigger is the simulated account's. Real holdings that have left its path would breach it every day.
        is_worth_trading = bar in self.model.loop.decisions or _would_help(trigger, weights, decision, bar)
        return breach[1] if is_worth_trading else ""

    def _decide(self, bar: int, position: Position) -> Decision:
        decision = self.model.decide(bar, position, self.strategy)
        rule_ignores_exclusions = bool(self.settings.exclude) and self.strategy is self.model.strategy
        if decision.weights is None or not rule_ignores_exclusions:
            return decision

        allowed = decision.weights * ~self.plan.market.panel.assets.isin(self.settings.exclude)
        if (allowed == decision.weights).all():
            return decision
        if allowed.sum() <= 0:
            return Decision(None, failure="the account excludes all that the strategy would hold")
        scaled_up = allowed * decision.weights.sum() / allowed.sum()
        return replace(decision, weights=scaled_up, diagnostics={}, orders=None)


def _would_help(trigger: Trigger, weights: np.ndarray, decision: Decision, bar: int) -> bool:
    """Whether the targets move a weight by more than the band, or bring tracking error back within the limit."""
    if decision.weights is None:
        return False
    settings = trigger.plan.settings
    targets = decision.weights * (1 - settings.account.cash_buffer)
    band = settings.schedule.drift_band
    if band is not None and np.abs(targets - weights).max() > band:
        return True
    limit = settings.schedule.tracking_limit
    if limit is None:
        return False
    before, after = trigger.tracking_errors(np.array([weights, targets]), np.array([bar, bar]))
    return bool(after <= limit < before)
