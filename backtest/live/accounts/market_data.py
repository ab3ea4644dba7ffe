"""What a book needs from a study's data: raw closes, exchange rates, dividends and splits, by date and symbol."""

import datetime as dt
import hashlib
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from backtest.engine.planning import market_for
from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.market.actions import Actions
from backtest.market.currency import rates_between
from backtest.market.market import Market
from backtest.market.panel import Panel
from backtest.settings import Settings
from backtest.study.file import Study, faults_in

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
    """New shares for one old; the cash a share before withholding; or the value with a spin-off over that without."""
    withholding: float = 0.0
    """The share of a dividend that the study expects to be withheld."""

    @property
    def changes_holding(self) -> bool:
        return self.kind != ActionKind.DIVIDEND

    def __str__(self) -> str:
        return f"{self.symbol}'s {self.kind} on {self.date}"


@dataclass(frozen=True, eq=False)
class MarketData:
    """A study's data as its real accounts see it. All the accounts of a run share one."""

    market: Market
    settings: Settings
    _rates: dict[str, pd.Series] = field(default_factory=dict)
    _fingerprints: dict[dt.date, str] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> Self:
        """The market of all of a study's data."""
        dataset = study.dataset()
        with faults_in(study.path):
            return cls(market_for(dataset, study.settings, study.strategies.values()), study.settings)

    @cached_property
    def panel(self) -> Panel:
        """The prices on the data's own days: inside a resampled bar, a fill may come before a split or after it."""
        panel = self.market.panel
        if not self.market.timeline.resampled:
            return panel
        unsampled = self.settings.data.model_copy(update={"frequency": None, "assets": tuple(panel.assets)})
        return Market.of(panel.conversion.local, unsampled, self.settings.schedule).panel

    def own_symbol(self, symbol: str, date: dt.date) -> str:
        """The study's name for what a broker called `symbol` on a date."""
        return self.settings.data.own_symbol(symbol)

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

    def has_prices(self, symbol: str, date: dt.date) -> bool:
        return self.price(symbol, date) > 0

    @cached_property
    def currency(self) -> str | None:
        """The account's currency: the study's, or else the one that all its prices are in. None if it is unknown."""
        stated = set(self.panel.conversion.currencies.tolist()) - {""}
        if self.settings.data.currency is None and len(stated) == 1:
            return stated.pop()
        return self.settings.data.currency

    def quoted_in(self, symbol: str) -> str:
        """The currency of a symbol's prices; "" if it is unknown."""
        return str(self.panel.conversion.currencies.get(symbol, ""))

    def exchange_rate(self, currency: str, date: dt.date) -> float:
        """The account's currency for one unit of another, at that date's rate or the last one before it."""
        if self.currency is None or currency in ("", self.currency):
            return 1.0
        if currency not in self._rates:
            self._rates[currency] = rates_between(self.panel.dataset.fx, currency, self.currency)
        rate = self._rates[currency].asof(pd.Timestamp(date))
        if np.isnan(rate):
            raise StudyError(f"the rates of {currency} begin after {date}: import earlier ones `--as fx`")
        return float(rate)

    def price_rate(self, symbol: str, date: dt.date) -> float:
        """The account's currency for one unit of the currency in which the data quotes a symbol."""
        if self.panel.exchange_rates is None or symbol not in self.asset_numbers:
            return 1.0
        return float(self.panel.exchange_rates[self.bar(date), self.asset_numbers[symbol]])

    def fingerprint(self, until: dt.date) -> str:
        """A hash of all the data that a book up to a date can depend on."""
        if until not in self._fingerprints:
            end = self.bar(until) + 2  # A fill between two bars is checked against the later one too.
            digest = hashlib.sha256(repr((list(self.asset_numbers), self.days[:end])).encode())
            digest.update(np.ascontiguousarray(self.panel.closes[:end]).data)
            digest.update(np.ascontiguousarray(self.panel.has_close[:end]).data)
            digest.update(self.panel.dataset.fx.loc[: pd.Timestamp(until)].to_numpy(dtype=float).tobytes())
            digest.update(repr(self.actions(dt.date.min, until)).encode())
            self._fingerprints[until] = digest.hexdigest()
        return self._fingerprints[until]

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
        broker = Broker.of(self.panel, self.settings.account, self.settings.costs).in_lots()
        if broker.actions is not None:
            return broker
        return replace(broker, actions=Actions.of(self.panel, broker.account))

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
        per_share = dividends.per_unit * self.panel.closes[cells] / self._broker.unit_prices[cells]
        columns = (dividends.bar, dividends.asset, per_share, dividends.withholding)
        return [
            CorporateAction(self.days[bar], ActionKind.DIVIDEND, names[asset], cash, withholding)
            for bar, asset, cash, withholding in zip(*(column.tolist() for column in columns), strict=True)
        ]
