"""From an account's entries to its book on a date.

The book opens with the first stated holdings. Then each day has three steps, in this order:

1. the data's corporate actions, on the shares of the day before: splits and spin-offs, then dividends;
2. the day's fills, deposits and withdrawals;
3. any later export, whose word is taken for the shares and the cash.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

from backtest.live.accounts.book import Book, Execution
from backtest.live.accounts.market_data import ActionKind, CorporateAction, MarketData
from backtest.live.journal.entries import Fill, History, StatedHoldings
from backtest.settings import Tax

Step = CorporateAction | Fill | StatedHoldings


class Bookkeeper:
    """Keeps one account's book, and a record of what happened to it on the way.

    Attributes
    ----------
    paid_in
        Deposits less withdrawals, and less what went into holdings outside the study, by purchase or spin-off.
    dividends
        The date and the amount of each one that the account has earned.
    spin_offs
        Those of its holdings since the last export. The book cannot know the shares that they brought.
    restatements
        By how much each later export changed the account's value.
    """

    def __init__(self, market: MarketData, history: History, tax: Tax) -> None:
        self.market = market
        self.history = history
        self.book = Book(market.asset_numbers, tax)
        self.paid_in = 0.0
        self.dividends: list[tuple[dt.date, float]] = []
        self.spin_offs: list[CorporateAction] = []
        self.restatements: list[tuple[dt.date, float]] = []

    def value(self, date: dt.date) -> float:
        held = sum(shares * self.market.price(symbol, date) for symbol, shares in self.book.shares.items())
        return self.book.cash + held

    def replay(self, last: dt.date) -> Book:
        """Book everything up to a date."""
        for _ in self.replay_by_step(last):
            pass
        return self.book

    def replay_by_step(self, last: dt.date) -> Iterator[dt.date]:
        """Book everything up to a date, pausing with the date after the opening and after each step."""
        opening, *exports = sorted(self.history.holdings, key=lambda each: (each.date, each.last_fill))
        self._restate(opening)
        yield opening.date

        for (date, kind), group in groupby(self._steps(opening, exports, last), lambda step: (step.date, type(step))):
            steps: list = list(group)
            if kind is CorporateAction:
                self._apply_actions(date, steps)
            elif kind is Fill:
                self._book_fills(date, steps)
            else:
                self._accept_export(steps[-1])
            yield date

    def _steps(self, opening: StatedHoldings, exports: list[StatedHoldings], last: dt.date) -> list[Step]:
        """All that happened after the opening, in order. An export follows the last fill that it includes."""
        ranked: list[tuple[dt.date, float, Step]] = []
        ranked += [(action.date, -1, action) for action in self.market.actions(opening.date, last)]
        ranked += [(fill.date, fill.number, fill) for fill in self.history.fills if not opening.includes(fill)]
        ranked += [(export.date, export.last_fill + 0.5, export) for export in exports]
        return [step for date, _, step in sorted(ranked, key=itemgetter(0, 1)) if date <= last]

    def _apply_actions(self, date: dt.date, actions: list[CorporateAction]) -> None:
        were_whole = [each.symbol for each in actions if each.kind == ActionKind.SPLIT and self._is_whole(each.symbol)]
        for action in actions:
            if action.kind == ActionKind.SPLIT:
                self.book.split(action.symbol, action.amount)
            elif action.kind == ActionKind.SPIN_OFF:
                self._spin_off(action)
            else:
                self._earn_dividend(action)
        self._sell_fractions(date, were_whole)

    def _is_whole(self, symbol: str) -> bool:
        shares = self.book.shares.get(symbol, 0.0)
        return bool(shares) and shares % 1 == 0 and self.market.trades_in_whole_shares(symbol)

    def _earn_dividend(self, dividend: CorporateAction) -> None:
        if dividend.symbol in self.book.shares:
            amount = self.book.shares[dividend.symbol] * dividend.amount
            self.book.cash += amount
            self.dividends.append((dividend.date, amount))

    def _spin_off(self, action: CorporateAction) -> None:
        """What is spun off takes its share of the value out of the book, and its share of the basis."""
        if action.symbol not in self.book.shares:
            return
        self.spin_offs.append(action)
        shares = self.book.shares[action.symbol]
        self.paid_in -= shares * (action.amount - 1) * self.market.price(action.symbol, action.date)
        for lot in self.book.lots_of(action.symbol):
            lot.basis /= action.amount

    def _sell_fractions(self, date: dt.date, symbols: list[str]) -> None:
        """A broker pays cash for the fraction of a share that a split leaves."""
        sales = []
        for symbol in symbols:
            shares = self.book.shares[symbol]
            fraction = shares - int(round(shares, 6))
            if fraction:
                sales.append(Execution(symbol, -fraction, -fraction * self.market.price(symbol, date)))
        self.book.trade(date, sales)

    def _book_fills(self, date: dt.date, fills: list[Fill]) -> None:
        deposited = sum(fill.shares for fill in fills if not fill.symbol)
        self.book.cash += deposited

        own_symbol = self.market.plan.settings.data.own_symbol
        trades = [fill._replace(symbol=own_symbol(fill.symbol)) for fill in fills if fill.symbol]
        executions = [Execution(trade.symbol, trade.shares, self._paid(trade)) for trade in trades]
        named = [lot for trade in trades if trade.shares < 0 for lot in self.history.lots_named_for(trade)]
        self.book.trade(date, executions, named)

        paid_outside = sum(each.paid for each in executions if each.symbol not in self.market.asset_numbers)
        self.paid_in += deposited - paid_outside

    def _paid(self, trade: Fill) -> float:
        """What a trade took from the cash. Its price is local, and its fees are in the account's currency."""
        return trade.shares * trade.price * self.market.exchange_rate(trade.symbol, trade.date) + trade.fees

    def _accept_export(self, export: StatedHoldings) -> None:
        before = self.value(export.date)
        self._restate(export)
        change = self.value(export.date) - before
        if self.spin_offs:
            # The export brings back the value that the spin-offs took out, which is no gain.
            self.paid_in += change
            self.spin_offs.clear()
        else:
            self.restatements.append((export.date, change))

    def _restate(self, holdings: StatedHoldings) -> None:
        data = self.market.plan.settings.data
        if data.aliases:  # An alias may be newer than the entry.
            lots = [lot._replace(symbol=data.own_symbol(lot.symbol)) for lot in holdings.lots]
            holdings = replace(holdings, shares=data.own_shares(holdings.shares), lots=lots)
        self.book.restate(holdings, lambda symbol: self.market.price(symbol, holdings.date))
