"""What a book needs from a study's data: raw closes, exchange rates, dividends and splits, by date and symbol."""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from backtest.engine.plan import Plan
from backtest.ledger.broker import Broker
from backtest.market.actions import Actions
from backtest.market.market import Market
from backtest.market.panel import Panel

_DATE = attrgetter("date")


class ActionKind(StrEnum):
    SPLIT = "split"
    DIVIDEND = "dividend"
    SPIN_OFF = "spin-off"


class CorporateAction(NamedTuple):
    """Something that a company did to its shares, on its ex-date."""

    date: dt.date
    kind: ActionKind
    symbol: str
    amount: float
    """New shares for one old; the cash a share after withholding; or the value with a spin-off over that without."""

    @property
    def changes_shares(self) -> bool:
        return self.kind != ActionKind.DIVIDEND

    def __str__(self) -> str:
        return f"{self.symbol}'s {self.kind} on {self.date}"


@dataclass(frozen=True, eq=False)
class MarketData:
    """A study's data as its real accounts see it. All the accounts of a run share one."""

    plan: Plan

    @cached_property
    def panel(self) -> Panel:
        """The prices on the data's own days: inside a resampled bar, a fill may come before a split or after it."""
        market = self.plan.market
        if not market.timeline.resampled:
            return market.panel
        settings = self.plan.settings
        unsampled = settings.data.model_copy(update={"frequency": None, "assets": tuple(market.panel.assets)})
        return Market.of(market.panel.conversion.local, unsampled, settings.schedule).panel

    @cached_property
    def asset_numbers(self) -> dict[str, int]:
        """Each asset's column of the panel."""
        return {name: number for number, name in enumerate(self.panel.assets.tolist())}

    @cached_property
    def days(self) -> list[dt.date]:
        return list(self.panel.timeline.days.tolist())

    def bar(self, date: dt.date) -> int:
        """The last bar up to a date; the first, for a date before the data."""
        return max(bisect_right(self.days, date) - 1, 0)

    def price(self, symbol: str, date: dt.date) -> float:
        """The last raw close up to a date, in the account's currency; 0 for a symbol outside the study."""
        if symbol not in self.asset_numbers:
            return 0.0
        return float(self.panel.closes[self.bar(date), self.asset_numbers[symbol]])

    def exchange_rate(self, symbol: str, date: dt.date) -> float:
        """The account's currency for one unit of the currency in which a symbol is quoted."""
        if self.panel.exchange_rates is None or symbol not in self.asset_numbers:
            return 1.0
        return float(self.panel.exchange_rates[self.bar(date), self.asset_numbers[symbol]])

    def trades_in_whole_shares(self, symbol: str) -> bool:
        lot_size = self._broker.lot_size
        return lot_size is not None and bool(lot_size[self.asset_numbers[symbol]] >= 1)

    def actions(self, after: dt.date, last: dt.date) -> list[CorporateAction]:
        """The corporate actions after one date and up to another, in order of time."""
        if after >= min(last, self.days[-1]):
            return []  # Holdings of today need none, and finding them takes time.
        first = bisect_right(self._actions, after, key=_DATE)
        end = bisect_right(self._actions, last, key=_DATE)
        return self._actions[first:end]

    @cached_property
    def _broker(self) -> Broker:
        """The simulator's own view of real shares, whether or not the study's backtest holds them."""
        broker = self.plan.broker.in_lots()
        if broker.actions is not None and broker.panel is self.panel:
            return broker
        return replace(broker, panel=self.panel, actions=Actions.of(self.panel, broker.account))

    @cached_property
    def _actions(self) -> list[CorporateAction]:
        # The sort is stable, so a day's splits come first: its dividend is for each new share.
        return sorted([*self._splits(), *self._dividends()], key=_DATE)

    def _splits(self) -> list[CorporateAction]:
        assert self._broker.actions is not None
        names = list(self.asset_numbers)
        found = []
        for row in self._broker.actions.splits.itertuples():
            kind = ActionKind.SPIN_OFF if row.spin_off else ActionKind.SPLIT
            found.append(CorporateAction(self.days[row.bar], kind, names[row.asset], row.ratio))
        return found

    def _dividends(self) -> list[CorporateAction]:
        dividends = self._broker.dividends
        assert dividends is not None
        names = list(self.asset_numbers)
        # The simulator counts units from before any split, and the book counts today's shares.
        cells = (dividends.bar, dividends.asset)
        net_per_unit = dividends.per_unit * (1 - dividends.withholding)
        per_share = net_per_unit * self.panel.closes[cells] / self._broker.unit_prices[cells]
        rows = zip(dividends.bar.tolist(), dividends.asset.tolist(), per_share.tolist(), strict=True)
        return [CorporateAction(self.days[bar], ActionKind.DIVIDEND, names[asset], cash) for bar, asset, cash in rows]
