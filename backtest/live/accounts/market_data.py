"""What a book needs from a study's data: raw closes, exchange rates and corporate actions, by date and symbol."""

import datetime as dt
import hashlib
import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from backtest.engine.planning import market_for
from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.market.actions import Action, ActionKind, Actions
from backtest.market.currency import rates_between
from backtest.market.market import Market
from backtest.market.panel import Panel
from backtest.settings import Settings
from backtest.study.file import Study, faults_in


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
        unsampled = self.market.data.model_copy(update={"frequency": None, "assets": tuple(panel.assets)})
        return Market.of(panel.conversion.local, unsampled, self.settings.schedule).panel

    def own_symbol(self, symbol: str, date: dt.date) -> str:
        """The study's name for what a broker called `symbol` on a date."""
        return self.panel.current_name(self.settings.data.own_symbol(symbol), date)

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
            digest.update(repr((self.actions(dt.date.min, until), self.panel.renames)).encode())
            self._fingerprints[until] = digest.hexdigest()
        return self._fingerprints[until]

    def trades_in_whole_shares(self, symbol: str) -> bool:
        lot_size = self._broker.lot_size
        return lot_size is not None and bool(lot_size[self.asset_numbers[symbol]] >= 1)

    def withholding(self, symbol: str) -> float:
        """The share of an asset's dividends that the study expects to be withheld."""
        return float(self._broker.withholding[self.asset_numbers[symbol]])

    def actions(self, after: dt.date, last: dt.date) -> list[Action]:
        """The corporate actions after one date and up to another, in order of time."""
        if after >= min(last, self.days[-1]):
            return []  # Holdings of today need none, and finding them takes time.
        return self._actions.between(after, last)

    def split_ratio(self, symbol: str, after: dt.date, last: dt.date) -> float:
        """How many shares each one of an earlier date has become by a later one."""
        splits = [each for each in self.actions(after, last) if each.kind == ActionKind.SPLIT]
        return math.prod(each.ratio for each in splits if each.symbol == symbol)

    def endings(self, symbols: Iterable[str], date: dt.date, kind: ActionKind) -> list[Action]:
        """The delistings, or the mergers, that have ended any of these symbols by a date."""
        ended = [symbol for symbol in symbols if symbol in self._ended_symbols]
        actions = [self._actions.endings[symbol] for symbol in ended]
        return [action for action in actions if action.kind == kind and action.date <= date]

    @cached_property
    def _ended_symbols(self) -> set[str]:
        return set(self.panel.assets[self.panel.delisted_on < len(self.days)])

    @cached_property
    def _broker(self) -> Broker:
        return Broker.of(self.panel, self.settings.account, self.settings.costs).in_lots()

    @cached_property
    def _actions(self) -> Actions:
        """The simulator's own list, whether or not the study's backtest holds real shares."""
        return self._broker.actions or Actions.of(self.panel, self.settings.account)
