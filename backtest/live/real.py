"""A real account, and its decision on a bar."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtest.engine.decision import Decision, Position
from backtest.engine.plan import Plan
from backtest.engine.taxation import NO_SHORTS, may_short
from backtest.engine.triggers import Trigger
from backtest.errors import StudyError
from backtest.ledger.tax.account import TaxAccount
from backtest.live.account import ON_THE_CALENDAR, Call, Simulated
from backtest.live.book import Book
from backtest.live.journal.accounts import History
from backtest.live.reconcile import Reconciled
from backtest.settings.live import LiveAccount
from data_store.core import listed
from strategies.core import Custom, Strategy

_EXCHANGE = re.compile(r"^[A-Z]+:|[. :][A-Z]{1,4}$|-USDT?$")


@dataclass(frozen=True, eq=False)
class Real:
    """Its shares are counted as on the plan's last bar. `model` is shared by all the accounts of a run."""

    model: Simulated
    name: str
    reconciled: Reconciled
    keys: LiveAccount
    history: History

    @property
    def plan(self) -> Plan:
        return self.model.plan

    @property
    def book(self) -> Book:
        return self.reconciled.book

    @cached_property
    def outside(self) -> dict[str, float]:
        """The shares of symbols that the study has no price for."""
        prices, places = self.plan.market.panel.prices[-1], self.book.places
        shares = self.book.shares.items()
        return {name: count for name, count in shares if not (places[name] < len(prices) and prices[places[name]] > 0)}

    @cached_property
    def shares(self) -> np.ndarray:
        """By asset."""
        shares = np.zeros(len(self.plan.market.panel.assets))
        inside = {self.book.places[name]: count for name, count in self.book.shares.items() if name not in self.outside}
        shares[list(inside)] = list(inside.values())
        return shares

    def mismatches(self) -> list[str]:
        """Signs that a broker's symbol is not the study's, so that the orders would buy it a second time."""
        aliases = self.plan.settings.data.aliases
        if not (unknown := [name for name in self.outside if name not in aliases]):
            return []
        unheld = self.plan.market.panel.assets[self.shares == 0].tolist()
        whole = {_letters(name): name for name in unheld}
        either = {_letters(_EXCHANGE.sub("", name)): name for name in unheld} | whole
        alike = {name: either.get(_letters(name)) or whole.get(_letters(_EXCHANGE.sub("", name))) for name in unknown}
        found = [
            f"'{held}' is held outside the study, which has '{own}': if they are one, say so under [data], with "
            f'`aliases = {{ "{held}" = "{own}" }}`; if not, with "{held}" = "{held}"'
            for held, own in alike.items()
            if own
        ]
        if found or self.shares.any():
            return found
        return [f"no holding is in the study ({listed(unknown)}): if it spells them otherwise, give [data] `aliases`"]

    @cached_property
    def strategy(self) -> Strategy:
        """The study's, with this account's exclusions if it takes any."""
        strategy, exclude = self.model.strategy, self.keys.exclude
        self.plan.outline.require_assets("exclude", exclude)
        if not exclude or "exclude" not in type(strategy).model_fields:
            return strategy
        keys = {key: getattr(strategy, key) for key in strategy.model_fields_set}
        own = type(strategy)(**keys | {"exclude": tuple(dict.fromkeys((*keys.get("exclude", ()), *exclude)))})
        own.check(self.plan.outline_for(strategy))
        return own

    @cached_property
    def tax(self) -> TaxAccount | None:
        """The lots of the study's assets, as they count on the last bar."""
        if not self.book.tax.applies:
            return None
        if self.shares.min() < 0 or may_short(self.strategy):
            raise StudyError(f"the account is short or may be, and {NO_SHORTS}: leave out the shorts, or drop the tax")
        lots = self.book.lots.copy()
        for asset in [each for each in lots.open if each >= len(self.shares) or not self.shares[each]]:
            del lots.open[asset]
        return TaxAccount(self.plan.broker.in_lots(), self.book.tax, len(self.plan.market.timeline.days) - 1, lots)

    def due_bars(self) -> list[int]:
        """What real holdings were on earlier bars is unknown, so only the latest chance of a breach is looked at."""
        last, bars = len(self.plan.market.timeline.days) - 1, self.model.calendar_bars
        if not self.model.has_trigger:
            return bars
        if self.plan.settings.schedule.only_on_breach:
            return [bar for bar in bars[-1:] if self.call(bar).reason]
        return [*bars, last] if last not in bars and self.call(last).reason else bars

    def previous(self, bar: int) -> int:
        return self.model.previous(bar)

    def position(self, bar: int) -> Position:
        """With its deposit, and without the cash that it keeps."""
        panel, shares, strategy = self.plan.market.panel, self.shares, self.strategy
        growth = np.divide(panel.prices[bar], panel.prices[-1], out=np.zeros(len(shares)), where=panel.prices[-1] > 0)
        held, taken = shares * panel.closes[-1] * growth, self.keys.keep_cash - self.keys.deposit
        value = self.book.cash + float(held.sum())
        if value <= taken and value > 0:
            raise StudyError(
                f"the holdings are worth {value:,.2f}, and {taken:,.2f} is to be withdrawn or kept: ask for less"
            )
        if value <= taken:
            apart = f", as the study has no prices for {listed(self.outside)}" if self.outside else ""
            raise StudyError(
                f"the holdings are worth {value:,.2f}{apart}: check CASH, and the symbols or their `aliases`"
            )
        # The simulation can take as long as the backtest, so it is run only for a rule that may read the wealth.
        reads_wealth = isinstance(strategy, Custom) or getattr(strategy, "horizon", None) is not None
        return Position(
            held, self.book.cash - taken, self.model.state(bar)[0].wealth if reads_wealth else 1.0, self.tax
        )

    def call(self, bar: int) -> Call:
        position, schedule = self.position(bar), self.plan.settings.schedule
        decision, on_calendar = self._decide(bar, position), bar in self.model.calendar_bars
        trigger = self.model.state(bar)[1] if self.model.has_trigger else None
        if trigger is None or (on_calendar and not schedule.only_on_breach):
            return Call(decision, ON_THE_CALENDAR * on_calendar)
        if not on_calendar and (schedule.only_on_breach or self.model.unfilled(bar)):
            return Call(decision, "")
        weights = position.held / (position.cash + position.held.sum())
        breach = trigger.breach(weights[None], bar)
        # The trigger is the simulated account's. Real holdings that have left its path would breach it every day.
        helps = bar in self.model.loop.decisions or _would_help(trigger, weights, decision, bar)
        return Call(decision, breach[1] if breach and helps else "")

    def _decide(self, bar: int, position: Position) -> Decision:
        decision = self.model.decide(bar, position, self.strategy)
        if decision.weights is None or not self.keys.exclude or self.strategy is not self.model.strategy:
            return decision
        # A rule that takes no exclusions has the rest of its weights scaled up.
        kept = decision.weights * ~self.plan.market.panel.assets.isin(self.keys.exclude)
        if (kept == decision.weights).all():
            return decision
        if kept.sum() <= 0:
            return Decision(None, failure="the account excludes all that the strategy would hold")
        return replace(decision, weights=kept * decision.weights.sum() / kept.sum(), diagnostics={}, orders=None)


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
