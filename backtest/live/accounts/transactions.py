"""A broker's rows as the book needs them: in the account's currency, without cancelled trades, and checked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from backtest.errors import StudyError
from backtest.live.accounts.book import Execution
from backtest.live.accounts.lot_choice import ShownLot
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.entries import Transaction
from backtest.settings import Data
from data_store.core import EntryKind, Trades

LARGEST_FIGURE = 1e15
"""No count of shares, price or sum of money in a real account is larger."""
FAR_OFF = 0.2
"""How far a fill's price may lie outside the closes of its day and the day before."""
_LARGEST_FIXED_FEE = 100.0
_UNPRICED_DAYS = 5
"""A fill after the last close is checked against that close, if it is no older than this."""
_ADJUSTED_DAYS = 400
"""Dividends carry an adjusted price away from what was paid, so only recent fills are checked against one."""


class FarOffFill(NamedTuple):
    """A trade whose price is far from the data's, or whose cash is far from what its price comes to."""

    trade: Transaction
    close: float
    """The close of its day, in the currency of its price."""
    cash: float | None = None
    """The cash that it moves, if it is this and not its price that is far off."""

    def __str__(self) -> str:
        if self.cash is not None:
            return f"{self.trade} moves {self.cash:+,.2f} of cash, which is far from what its price comes to"
        return f"{self.trade} is far from that day's close of {self.close:,.7g}"

    @property
    def multiple(self) -> float:
        return self.trade.price / self.close


def transactions_of(trades: Trades, data: Data) -> list[Transaction]:
    """The rows that were read from a file, under the study's symbols. The account is "" where the file names none."""
    return [
        Transaction(
            account=row.account,
            date=row.date.date(),
            kind=EntryKind(row.kind),
            symbol=data.own_symbol(row.symbol),
            shares=row.shares,
            price=_known(row.price) or 0.0,
            fees=row.fees,
            amount=_known(row.amount),
            time=row.time,
            currency=row.currency,
            price_currency=row.price_currency,
            acquired=None if pd.isna(row.acquired) else row.acquired.date(),
            cost=_known(row.cost),
            gain=_known(row.gain),
            reference=row.id,
            description=row.description,
        )
        for row in trades.entries.itertuples(index=False)
    ]


def _known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def is_too_large(transaction: Transaction) -> bool:
    figures = (transaction.shares, transaction.price, transaction.shares * transaction.price, transaction.fees)
    return not all(abs(figure or 0.0) <= LARGEST_FIGURE for figure in (*figures, transaction.amount, transaction.cost))


def without_cancelled(transactions: Sequence[Transaction]) -> tuple[list[Transaction], list[Transaction]]:
    """The transactions that stand, and the cancellations that match no trade among them.

    A cancellation undoes the latest trade of its figures up to its date, from whichever file that came. The rows are
    given oldest first.
    """
    standing = [each for each in transactions if each.kind != EntryKind.CANCELLATION]
    unmatched = []
    for place, cancellation in enumerate(transactions):
        if cancellation.kind != EntryKind.CANCELLATION:
            continue
        alike = [trade for trade in standing if _undoes(cancellation, trade)]
        by_id = [trade for trade in alike if trade.reference and trade.reference == cancellation.reference]
        # A trade that was booked again after the cancellation is the one that stands.
        listed_before = [trade for trade in alike if trade in transactions[:place]]
        if alike:
            standing.remove((by_id or listed_before or alike)[-1])
        else:
            unmatched.append(cancellation)
    return standing, unmatched


def _undoes(cancellation: Transaction, trade: Transaction) -> bool:
    return (
        trade.symbol == cancellation.symbol
        and trade.is_trade
        and trade.date <= cancellation.date
        and math.isclose(trade.shares, -cancellation.shares, rel_tol=1e-9)
        and math.isclose(trade.price, cancellation.price, rel_tol=1e-6)
    )


def cash_moved(transaction: Transaction, market: MarketData) -> float:
    """What a transaction adds to the cash, in the account's currency. A stated amount is what moves it."""
    if is_too_large(transaction):
        raise StudyError(
            f"{transaction.id} of '{transaction.account}', {transaction}, is too large to be real: "
            "undo it with `backtest account void`"
        )
    if transaction.amount is not None:
        return transaction.amount * _money_rate(transaction, market)
    value = transaction.shares * transaction.price * _price_rate(transaction, market)
    return -(value + transaction.fees * _money_rate(transaction, market))


def fees_paid(trade: Transaction, market: MarketData) -> float:
    """The commission and fees within a trade's amount, in the account's currency."""
    return trade.fees * _money_rate(trade, market)


def _price_rate(transaction: Transaction, market: MarketData) -> float:
    """The account's currency for a unit of that in which a row gives its price."""
    if transaction.price_currency and transaction.price_currency != market.quoted_in(transaction.symbol):
        return market.exchange_rate(transaction.price_currency, transaction.date)
    return market.price_rate(transaction.symbol, transaction.date)


def _money_rate(transaction: Transaction, market: MarketData) -> float:
    """The account's currency for a unit of that in which a row gives its amount, fees, cost and gain."""
    if transaction.currency:
        return market.exchange_rate(transaction.currency, transaction.date)
    value = abs(transaction.shares * transaction.price)
    if not (transaction.is_trade and transaction.amount and value):
        return 1.0
    # A file that names no currency may give a foreign trade's amount in either. Its size tells which.
    price_rate = _price_rate(transaction, market)
    implied_rate = abs(transaction.amount + transaction.fees) / value
    is_local = abs(implied_rate - 1) < abs(implied_rate - price_rate)
    return price_rate if is_local else 1.0


def execution_of(trade: Transaction, market: MarketData) -> Execution:
    received = cash_moved(trade, market)
    shown = lot_shown_by(trade, market, received) if trade.shares < 0 else None
    return Execution(trade.symbol, trade.shares, -received, trade.time, shown)


def lot_shown_by(transaction: Transaction, market: MarketData, proceeds: float = 0.0) -> ShownLot | None:
    """What a sale or a transfer shows of its lot, in the account's currency; None if it shows nothing."""
    if transaction.acquired is None and transaction.cost is None and transaction.gain is None:
        return None
    rate = _money_rate(transaction, market)
    cost = None
    if transaction.cost is not None:
        cost = transaction.cost * rate
    elif transaction.gain is not None and transaction.is_trade:
        cost = proceeds - transaction.gain * rate
    return ShownLot(transaction.acquired, cost, transaction.fees * rate)


def far_off(trade: Transaction, market: MarketData) -> FarOffFill | None:
    """What is doubtful about a trade: a price far outside that day's close and the one before, or its cash."""
    asset = market.asset_numbers.get(trade.symbol)
    days = market.days
    if asset is None or trade.date < days[0] or (trade.date - days[-1]).days > _UNPRICED_DAYS:
        return None
    bar = market.bar(trade.date)
    if days[bar] < trade.date:  # Between two bars, it is judged by both.
        bar = min(bar + 1, len(days) - 1)
    close = float(market.panel.closes[bar, asset])
    rate = _price_rate(trade, market)
    price = trade.price * rate
    value = trade.shares * price
    cash = cash_moved(trade, market)
    if abs(cash + value) > FAR_OFF * abs(value) + _LARGEST_FIXED_FEE:
        return FarOffFill(trade, close / rate or trade.price, cash)
    if close <= 0 or _is_near(price, close, close):
        return None
    if not market.panel.has_close[bar, asset] and (days[-1] - trade.date).days > _ADJUSTED_DAYS:
        return None

    before = max(bar - 1, 0)
    previous = float(market.panel.closes[before, asset]) or close
    if trade.date >= days[bar]:
        previous /= market.split_ratio(trade.symbol, days[before], days[bar])
    if _is_near(price, min(previous, close), max(previous, close)):
        return None
    return FarOffFill(trade, close / rate)


def _is_near(price: float, low: float, high: float) -> bool:
    return low * (1 - FAR_OFF) <= price <= high * (1 + FAR_OFF)
