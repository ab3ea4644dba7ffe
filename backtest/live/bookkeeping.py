"""An account's book on any date, from its statements and fills and from the data's dividends and splits."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import Literal, NamedTuple

from backtest.engine.plan import Plan
from backtest.ledger.broker import Broker
from backtest.live.book import Book
from backtest.live.journal.accounts import History
from backtest.live.journal.rows import Fill, Statement
from backtest.market.actions import Actions
from backtest.market.market import Market
from backtest.market.panel import Panel
from backtest.settings import Tax

_DATE = attrgetter("date")


class Action(NamedTuple):
    date: dt.date
    kind: Literal["split", "dividend", "spin-off"]
    symbol: str
    amount: float
    """New shares for one old; the cash a share after withholding; or the value with a spin-off over that without."""


@dataclass
class Replayed:
    """A book, and what happened to it on the way."""

    book: Book
    paid_in: float = 0.0
    """Deposits less withdrawals, and less what went into holdings outside the study, by purchase or spin-off."""
    dividends: list[tuple[dt.date, float]] = field(default_factory=list)
    spin_offs: list[Action] = field(default_factory=list)
    """Those of its holdings since the last statement."""
    restated: list[tuple[dt.date, float]] = field(default_factory=list)
    """By how much each later statement changed its value."""


@dataclass(frozen=True, eq=False)
class Bookkeeper:
    """What all the accounts of a study share."""

    plan: Plan

    @cached_property
    def panel(self) -> Panel:
        """On the data's own days: inside a resampled bar, a fill may come before a split or after it."""
        market, settings = self.plan.market, self.plan.settings
        if not market.timeline.resampled:
            return market.panel
        data = settings.data.model_copy(update={"frequency": None, "assets": tuple(market.panel.assets)})
        return Market.of(market.panel.conversion.local, data, settings.schedule).panel

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.panel.assets.tolist())}

    @cached_property
    def days(self) -> list[dt.date]:
        return list(self.panel.timeline.days.tolist())

    @cached_property
    def _broker(self) -> Broker:
        broker = self.plan.broker.in_lots()
        if broker.actions is not None and broker.panel is self.panel:
            return broker
        return replace(broker, panel=self.panel, actions=Actions.of(self.panel, broker.account))

    @cached_property
    def _actions(self) -> list[Action]:
        """In order of time. A dividend on a split's date is for each new share."""
        broker, names = self._broker, list(self.places)
        assert broker.actions is not None and broker.dividends is not None
        found = [
            Action(self.days[row.bar], "spin-off" if row.spin_off else "split", names[row.asset], row.ratio)
            for row in broker.actions.splits.itertuples()
        ]
        paid, cells = broker.dividends, (broker.dividends.bar, broker.dividends.asset)
        each = paid.per_unit * (1 - paid.withholding) * self.panel.closes[cells] / broker.unit_prices[cells]
        rows = zip(paid.bar.tolist(), paid.asset.tolist(), each.tolist(), strict=True)
        found += [Action(self.days[bar], "dividend", names[asset], amount) for bar, asset, amount in rows]
        return sorted(found, key=_DATE)

    def actions(self, after: dt.date, last: dt.date) -> list[Action]:
        if after >= min(last, self.days[-1]):
            return []
        return self._actions[
            bisect_right(self._actions, after, key=_DATE) : bisect_right(self._actions, last, key=_DATE)
        ]

    def bar(self, date: dt.date) -> int:
        return max(bisect_right(self.days, date) - 1, 0)

    def price(self, symbol: str, date: dt.date) -> float:
        """The last raw close, in the account's currency; 0 outside the study."""
        return float(self.panel.closes[self.bar(date), self.places[symbol]]) if symbol in self.places else 0.0

    def value(self, book: Book, date: dt.date) -> float:
        return book.cash + sum(shares * self.price(symbol, date) for symbol, shares in book.shares.items())

    def paid(self, fill: Fill) -> float:
        """What a trade took from the cash. Its price is local, and its fees are in the account's currency."""
        rates, place = self.panel.exchange_rates, self.places.get(fill.symbol)
        rate = 1.0 if rates is None or place is None else float(rates[self.bar(fill.date), place])
        return fill.shares * fill.price * rate + fill.fees

    def book_of(self, statement: Statement, tax: Tax) -> Book:
        book = Book(self.places, tax)
        self._restate(book, statement)
        return book

    def replayed(self, history: History, tax: Tax, last: dt.date) -> Replayed:
        *_, (_, found) = self.replay(history, tax, last)
        return found

    def replay(self, history: History, tax: Tax, last: dt.date) -> Iterator[tuple[dt.date, Replayed]]:
        """The one changing book: at its first statement, and after each day on which something happened."""
        first, *later = sorted(history.statements, key=attrgetter("date", "through"))
        state = Replayed(self.book_of(first, tax))
        yield first.date, state
        steps: list[tuple[dt.date, float, Action | Fill | Statement]] = [
            *((each.date, -1, each) for each in self.actions(first.date, last)),
            *((each.date, each.number, each) for each in history.fills if not is_in(first, each)),
            *((each.date, each.through + 0.5, each) for each in later),
        ]
        steps = sorted((step for step in steps if step[0] <= last), key=itemgetter(0, 1))
        for (date, kind), group in groupby(steps, key=lambda step: (step[0], type(step[2]))):
            events: list = [step[2] for step in group]
            if kind is Action:
                self._act(state, events)
            elif kind is Fill:
                self._fill(state, events, history)
            else:
                before = self.value(state.book, date)
                self._restate(state.book, events[-1])
                change = self.value(state.book, date) - before
                state.paid_in += change if state.spin_offs else 0.0
                state.restated.append((date, 0.0 if state.spin_offs else change))
                state.spin_offs.clear()
            yield date, state

    def _restate(self, book: Book, statement: Statement) -> None:
        data = self.plan.settings.data
        if data.aliases:  # One may be newer than the statement.
            lots = [(data.own_symbol(symbol), *rest) for symbol, *rest in statement.lots]
            statement = statement._replace(shares=data.own_shares(statement.shares), lots=lots)
        book.restate(statement, lambda symbol: self.price(symbol, statement.date))

    def _fill(self, state: Replayed, fills: list[Fill], history: History) -> None:
        own = self.plan.settings.data.own_symbol
        trades = [fill._replace(symbol=own(fill.symbol)) for fill in fills if fill.symbol]
        state.book.cash += (flow := sum(fill.shares for fill in fills if not fill.symbol))
        state.paid_in += flow - sum(self.paid(fill) for fill in trades if fill.symbol not in self.places)
        named = [lot for fill in trades if fill.shares < 0 for lot in history.lots_named_for(fill)]
        state.book.trade(fills[0].date, [(fill.symbol, fill.shares, self.paid(fill)) for fill in trades], named)

    def _act(self, state: Replayed, actions: list[Action]) -> None:
        book, date, lot_size, were_whole = state.book, actions[0].date, self._broker.lot_size, []
        for action in actions:
            shares = book.shares.get(action.symbol, 0.0)
            if action.kind == "split":
                book.split(action.symbol, action.amount)
                if lot_size is not None and lot_size[self.places[action.symbol]] >= 1 and shares and not shares % 1:
                    were_whole.append(action.symbol)
            elif shares and action.kind == "dividend":
                book.cash += shares * action.amount
                state.dividends.append((date, shares * action.amount))
            elif shares:
                # What is spun off takes its share of the value out of the book, and of the basis.
                state.spin_offs.append(action)
                state.paid_in -= shares * (action.amount - 1) * self.price(action.symbol, date)
                for lot in book.lots.open[book.place(action.symbol)]:
                    lot.basis /= action.amount
        parts = {symbol: int(round(book.shares[symbol], 6)) - book.shares[symbol] for symbol in were_whole}
        book.trade(
            date, [(symbol, part, part * self.price(symbol, date)) for symbol, part in parts.items() if part], ()
        )


def is_in(statement: Statement, fill: Fill) -> bool:
    return (fill.date, fill.number) <= (statement.date, statement.through)
