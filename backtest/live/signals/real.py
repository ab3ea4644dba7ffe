"""A real account as the engine sees it: its position on a bar, its own strategy, and its decision."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision, Position, decide
from backtest.engine.plan import History, Plan
from backtest.engine.restrictions import Restrictions, decide_within
from backtest.engine.schedule import on_bars
from backtest.engine.taxation import NO_SHORTS, fill_day, may_short
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.ledger.tax.account import TaxAccount
from backtest.ledger.tax.lots import LotLedger
from backtest.ledger.tax.netting import TaxYears
from backtest.live.accounts.book import Book
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.precision import CENT
from backtest.live.accounts.reconcile import Reconciliation, Source
from backtest.live.journal.entries import AccountRecord, TradeList
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.left_alone import LeftAlone
from backtest.live.signals.simulated import ON_THE_CALENDAR, SimulatedAccount, Verdict
from backtest.live.signals.unfinished import Rest, rest_of
from backtest.market.renames import STRATEGY_SYMBOLS, with_current_names
from backtest.market.universe import Universe
from backtest.settings.live import LiveAccount
from data_store.core import listed
from strategies import FixedWeights, StrategyError
from strategies.core import Custom, Sample, Strategy, nearest
from strategies.risk import PREDICTED, completing, forecast_tracking_error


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
    rule: Strategy
    """The study's strategy, with the keys that this account has for it."""
    years: TaxYears
    """What its gains are netted with, year by year."""
    last_orders: TradeList | None = None
    """The latest that it placed."""
    open_orders: LotLedger | None = None
    """In a household, the orders of the other members that no book shows yet."""
    sells_all: bool = False
    """Whether the client is leaving, so that cash takes the place of the strategy."""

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
        """The shares that the strategy leaves alone.

        They are outside the study, or their prices have ended, or they are kept and the strategy could not hold them.
        """
        prices = self.plan.market.panel.prices[-1] * ~self.plan.market.panel.assets.isin(self._ended)
        outside = {}
        for symbol, shares in self.book.shares.items():
            asset = self.book.number_of(symbol)
            is_in_the_study = asset < len(prices) and prices[asset] > 0
            if not is_in_the_study or (symbol in self.kept and not self._on_offer[asset]):
                outside[symbol] = shares
        return outside

    @cached_property
    def left_alone(self) -> LeftAlone:
        """Those of the holdings in `outside` that have prices."""
        trading = {symbol: shares for symbol, shares in self.outside.items() if symbol not in self._ended}
        return LeftAlone.of(trading, self.model.prices)

    @property
    def unpriced(self) -> list[str]:
        """Those that the data has no prices for, which count in neither the value nor the risk."""
        return [symbol for symbol in self.outside if symbol not in self.left_alone.values and symbol not in self._ended]

    @cached_property
    def _ended(self) -> pd.Index:
        """The assets that no longer trade. A silent one that the rule gives a weight by name is only halted."""
        panel = self.plan.market.panel
        is_halted = panel.assets.isin(list(self.strategy.named_assets())) & (panel.delisted_on > self._last_bar)
        return panel.assets[self.plan.broker.ended(self._last_bar) & (panel.prices[-1] > 0) & ~is_halted]

    @cached_property
    def kept(self) -> set[str]:
        """The symbols of `keep`, as the study spells them."""
        kept = {self.market.own_symbol(symbol, dt.date.max) for symbol in self.settings.keep}
        for symbol in sorted(kept):
            if symbol not in self.book.shares and symbol not in self.plan.market.panel.dataset.prices:
                raise StudyError(
                    f"keep: '{symbol}' is not held, and has no prices; {nearest(symbol, self.book.shares)}"
                )
        return kept

    @cached_property
    def _on_offer(self) -> np.ndarray:
        """Marks the assets that the strategy could hold today for their own sake, and not just as they are held."""
        universe = replace(self.universe, keeps_outsiders=False)
        every = np.ones(len(self.plan.market.panel.assets))
        excluded = self.plan.market.panel.assets.isin(getattr(self.strategy, "exclude", ()))
        return universe.eligible(self.plan.window_start(self._last_bar), self._last_bar, every) & ~excluded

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
        """Its `rule`, with its exclusions if the rule takes any, checked against the data as the study's is."""
        if self.sells_all:
            return FixedWeights({self.plan.market.panel.assets[0]: 0.0})
        self.plan.outline.require_assets("exclude", self.settings.exclude)
        own = self.model.strategy
        if self.settings.strategy:
            names = self.plan.market.panel.current_names
            own = on_bars(self.plan.market, with_current_names(self.rule, STRATEGY_SYMBOLS, names))
        if self.settings.exclude and "exclude" in type(own).model_fields:
            keys = {key: getattr(own, key) for key in own.model_fields_set}
            keys["exclude"] = tuple(dict.fromkeys((*keys.get("exclude", ()), *self.settings.exclude)))
            own = type(own)(**keys)
        if own is not self.model.strategy:
            try:
                own.check(replace(self.plan.outline_for(own), has_tax=self.book.tax.applies))
            except StrategyError as error:
                raise StudyError(f"[live.accounts.{self.name}] {error}") from None
        return own

    @cached_property
    def universe(self) -> Universe:
        return self.plan.universe(self.strategy if self.settings.strategy or self.sells_all else self.model.strategy)

    @cached_property
    def restrictions(self) -> Restrictions | None:
        """It may not sell what it keeps, nor buy what would wash another member's loss. None if nothing is barred."""
        others = list(self.book.lots.others)
        if self.open_orders is not None:
            others.append(self.open_orders)
        if not (self.kept or others):
            return None

        assets = self.plan.market.panel.assets
        day = fill_day(self.plan, self._last_bar, self.plan.lag)
        barred = [
            each for other in others for asset in other.blocked_until(day) for each in self.book.lots.alike(asset)
        ]
        may_buy = ~np.isin(np.arange(len(assets)), barred)
        # What is kept and left alone is not in the position, and must not be bought a second time.
        may_buy &= ~assets.isin(self.outside)
        may_sell = ~(assets.isin(self.kept) & (self.shares > 0))
        return Restrictions(may_buy, may_sell)

    @cached_property
    def tax(self) -> TaxAccount | None:
        """The lots of the study's assets, as they count on the last bar. None if the account pays no tax."""
        if not self.book.tax.applies:
            return None
        if self.shares.min() < 0 or may_short(self.strategy):
            raise StudyError(f"the account is short or may be, and {NO_SHORTS}: leave out the shorts, or drop the tax")
        lots = self.book.lots.copy()
        years = self.years
        if self.open_orders is not None:
            lots.take_note_of(self.open_orders)
            years = years.also_netting(self.open_orders.allowed)
        for asset in list(lots.open):
            if asset >= len(self.shares) or not self.shares[asset]:
                del lots.open[asset]
        return TaxAccount(self.plan.broker.in_lots(), self.book.tax, self._last_bar, lots, years)

    @property
    def _last_bar(self) -> int:
        return len(self.plan.market.timeline.days) - 1

    def due_bars(self) -> list[int]:
        """The bars on which a rebalance is due. Only the latest chance of a breach is looked at."""
        bars = self.model.calendar_bars
        if self._last_bar not in bars and self.rest is not None:
            return [*bars, self._last_bar]
        if not self.model.has_trigger:
            return bars
        if self.plan.settings.schedule.only_on_breach:
            return [bar for bar in bars[-1:] if self.verdict(bar).reason]
        if self._last_bar not in bars and self.verdict(self._last_bar).reason:
            return [*bars, self._last_bar]
        return bars

    @cached_property
    def rest(self) -> Rest | None:
        """Today's part of what the volume cap kept out of its last orders, if anything."""
        earlier = self.last_orders
        bar = self._last_bar
        if earlier is None or not earlier.unfinished or self.is_empty:
            return None
        if self.plan.market.timeline.bar_until(earlier.date) >= bar:
            return None  # They have had this bar's volume.
        idle = Blotter.idle(self.plan.broker, bar, self.position(bar), None)
        eligible, _ = self.history(bar, idle.position.held)
        may_hold = eligible & ~self.plan.market.panel.assets.isin(self.excluded)
        since = self.market.actions(earlier.date, self.plan.market.timeline.days[bar].item())
        return rest_of(earlier, since, idle, may_hold, self.restrictions)

    @property
    def excluded(self) -> tuple[str, ...]:
        return (*getattr(self.strategy, "exclude", ()), *self.settings.exclude)

    def history(self, bar: int, held: np.ndarray) -> History:
        """The assets that are eligible for it, and their history."""
        return self.model.sample(bar, held, self.universe)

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
        return self.source == Source.JOURNAL and value < CENT and self.settings.deposit == 0

    def _require_something_to_invest(self, value: float, set_aside: float) -> None:
        if value > set_aside:
            return
        if value > 0:
            raise StudyError(
                f"the holdings are worth {value:,.2f}, and {set_aside:,.2f} is to be withdrawn or kept: ask for less. "
                "To sell everything, give --sell-all in place of the withdrawal"
            )
        if self.left_alone.values:
            raise StudyError(f"the account has nothing to invest beside {listed(self.left_alone.values)}: check CASH")
        apart = f", as the study has no prices for {listed(self.outside)}" if self.outside else ""
        raise StudyError(f"the holdings are worth {value:,.2f}{apart}: check CASH, and the symbols or their `aliases`")

    def verdict(self, bar: int) -> Verdict:
        if self.is_empty:
            return Verdict(Decision(None), "")
        position = self.position(bar)
        decision = self.decide(bar, position, self.strategy)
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

    def decide(self, bar: int, position: Position, strategy: Strategy) -> Decision:
        """What its strategy, or a variant of that, would hold."""
        eligible, sample = self.history(bar, position.held)
        active = self.left_alone.active_returns(sample, bar, position.cash + position.held.sum())
        followed = sample if active is None else completing(sample, active)
        history = (eligible, followed)
        if self.restrictions is None:
            decision = decide(self.plan, strategy, bar, history, position)
        else:
            decision = decide_within(self.plan, strategy, bar, history, position, self.restrictions)
        if active is not None:
            decision = _as_completion(decision, followed, sample)

        rule_ignores_exclusions = bool(self.settings.exclude) and "exclude" not in type(self.strategy).model_fields
        if decision.weights is None or not rule_ignores_exclusions:
            return decision

        allowed = decision.weights * ~self.plan.market.panel.assets.isin(self.settings.exclude)
        if (allowed == decision.weights).all():
            return decision
        if allowed.sum() <= 0:
            return Decision(None, failure="the account excludes all that the strategy would hold")
        scaled_up = allowed * decision.weights.sum() / allowed.sum()
        return replace(decision, weights=scaled_up, diagnostics={}, orders=None)


def _as_completion(decision: Decision, followed: Sample, sample: Sample) -> Decision:
    """A decision that `followed` an index which completes other holdings, restated against the true one of `sample`."""
    target = decision.target
    if target is None:
        return decision
    notes = tuple(note for note in decision.notes if note.code != "unusable_asset")
    diagnostics = dict(decision.diagnostics)
    if PREDICTED in diagnostics:
        # What the strategy allowed for its own fit still holds.
        allowance = diagnostics[PREDICTED] ** 2 - forecast_tracking_error(followed, target.weights) ** 2
        variance = forecast_tracking_error(sample, target.weights) ** 2 + max(allowance, 0.0)
        diagnostics[PREDICTED] = float(np.sqrt(variance))
    return replace(decision, notes=notes, diagnostics=diagnostics)


def _would_help(trigger: Trigger, weights: np.ndarray, decision: Decision, bar: int) -> bool:
    """Whether the targets move a weight by more than the band, or go half-way or more back to the tracking limit."""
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
    return bool(before > limit and after <= (before + limit) / 2)
