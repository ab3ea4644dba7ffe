"""What a statement needs of an account's book, as tables from its opening to the statement's last day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.lots import WASH_DAYS, Lot
from backtest.live.accounts.account_book import doubts_of
from backtest.live.accounts.bookkeeper import FLOWS, Bookkeeper, PostingKind
from backtest.live.accounts.books import Books
from backtest.live.accounts.performance import daily_returns
from backtest.live.accounts.transactions import cash_moved, fees_paid
from backtest.settings import Tax
from data_store.core import Finding

DAY = dt.timedelta(days=1)
_INCOME = (PostingKind.DIVIDEND, PostingKind.WITHHOLDING, PostingKind.INTEREST)


class Movements(NamedTuple):
    """What changed an account's value, other than prices."""

    opening: float
    """The holdings that its book opens with."""
    money_in: float
    money_out: float
    income: float
    fees: float
    total: float
    """All postings, with their signs."""


@dataclass(frozen=True, eq=False)
class AccountTables:
    """One account's life up to a date."""

    name: str
    tax: Tax
    opened: dt.date
    closed: dt.date | None
    daily: pd.DataFrame
    """The table of `daily_returns`."""
    has_daily_prices: bool
    postings: pd.DataFrame
    """The `date`, `kind`, `amount` and `symbol` of each change in value that no price made."""
    dividends: pd.DataFrame
    """The `date`, `symbol` and `amount` of each dividend as it is taxed, which is before any withholding."""
    trades: pd.DataFrame
    """`date`, `symbol`, signed `shares`, the `amount` that each added to the cash, and the `fees` within it."""
    sales: pd.DataFrame
    """The `realised` table. A cost or a date that the book only assumed is blank, and so is the gain without a cost."""
    holdings: pd.DataFrame
    """On the last date, by symbol: `shares`, `price`, `value` and `cost`. What is not known is blank."""
    cash: float
    receivable: float
    doubts: Sequence[Finding]

    def value_on(self, date: dt.date) -> float:
        """The value at the last close up to a date, with whatever was booked between the two."""
        row = self.daily.index.searchsorted(pd.Timestamp(date), side="right") - 1
        if date < self.opened:
            return 0.0
        if row < 0:  # Before the first close no price has moved, so the postings are the whole value.
            return self.movements(self.opened, date).total
        # The first close has all that was booked on the opening day, even if that is a later one.
        counted_until = max(self.daily.index[row].date(), self.opened)
        since = self.movements(counted_until + DAY, date)
        return float(self.daily["value"].iloc[row]) + since.total

    def movements(self, start: dt.date, end: dt.date) -> Movements:
        """Their sums from one day to another."""
        days, amounts = self._movements
        is_within = (days >= np.datetime64(start)) & (days <= np.datetime64(end))
        return Movements(*amounts[is_within].sum(axis=0).tolist())

    @cached_property
    def _movements(self) -> tuple[np.ndarray, np.ndarray]:
        """The day of each posting and each trade, and a row of its `Movements`."""
        kind = self.postings["kind"]
        amount = self.postings["amount"].to_numpy()
        is_opening = (kind == PostingKind.OPENING).to_numpy()
        is_flow = kind.isin(FLOWS).to_numpy() & ~is_opening
        # A small difference in a broker's cash is interest if it is in the client's favour, and otherwise a fee.
        is_unexplained = (kind == PostingKind.UNEXPLAINED).to_numpy()
        is_income = kind.isin(_INCOME).to_numpy() | (is_unexplained & (amount > 0))
        is_fee = (kind == PostingKind.FEE).to_numpy() | (is_unexplained & (amount < 0))
        of_postings = [
            np.where(is_opening, amount, 0.0),
            np.where(is_flow & (amount > 0), amount, 0.0),
            np.where(is_flow & (amount < 0), -amount, 0.0),
            np.where(is_income, amount, 0.0),
            np.where(is_fee, -amount, 0.0),
            amount,
        ]
        of_trades = np.zeros((len(self.trades), len(Movements._fields)))
        of_trades[:, Movements._fields.index("fees")] = self.trades["fees"]
        days = np.concatenate([self.postings["date"], self.trades["date"]])
        return days, np.vstack([np.column_stack(of_postings), of_trades])


def account_tables(books: Books, name: str, end: dt.date) -> AccountTables:
    """Replay an account's book to `end`, and 30 days beyond it, since a purchase then still washes a loss."""
    keeper = books.from_opening(name, end + dt.timedelta(days=WASH_DAYS))
    daily = daily_returns(keeper, end)
    closing = keeper.history.corrections.closing
    at_the_end = {
        "postings": _postings(keeper),
        "dividends": _dividends(keeper),
        "holdings": _holdings(keeper, end),
        "cash": keeper.book.cash,
        "receivable": keeper.receivable,
        "doubts": doubts_of(keeper, end),
    }
    keeper.replay(end + dt.timedelta(days=WASH_DAYS))
    return AccountTables(
        name=name,
        tax=keeper.rules.tax,
        opened=keeper.state.opening.date,
        closed=closing.date if closing and closing.date <= end else None,
        daily=daily,
        has_daily_prices=books.market.panel.timeline.frequency == "daily",
        trades=_trades(keeper, end),
        sales=_sales(keeper, end),
        **at_the_end,
    )


def _postings(keeper: Bookkeeper) -> pd.DataFrame:
    rows = [(each.date, str(each.kind), each.amount, each.symbol) for each in keeper.postings]
    table = pd.DataFrame(rows, columns=["date", "kind", "amount", "symbol"])
    return table.astype({"date": "datetime64[us]", "amount": float})


def _dividends(keeper: Bookkeeper) -> pd.DataFrame:
    """The book posts the data's dividend net of withholding, and later whatever the broker's figure differs by."""
    rows = []
    withheld: dict[str, float] = {}
    for each in keeper.postings:
        # A holding outside the study has its dividends left out of the return, and they are taxed all the same.
        if each.kind != PostingKind.DIVIDEND and not each.is_late:
            continue
        amount = each.amount
        if each.is_late:
            # A broker that shows the gross dividend brings back the withholding, which is counted already.
            amount -= min(max(amount, 0.0), withheld.pop(each.symbol, 0.0))
        elif amount > 0:
            amount /= 1 - keeper.market.withholding(each.symbol)
            withheld[each.symbol] = amount - each.amount
        rows.append((each.date, each.symbol, amount))
    table = pd.DataFrame(rows, columns=["date", "symbol", "amount"])
    return table.astype({"date": "datetime64[us]", "amount": float})


def _trades(keeper: Bookkeeper, end: dt.date) -> pd.DataFrame:
    opening = keeper.state.opening
    trades = [each for each in keeper.transactions if each.is_trade and each.date <= end and not opening.includes(each)]
    market = keeper.market
    rows = [(each.date, each.symbol, each.shares, cash_moved(each, market), fees_paid(each, market)) for each in trades]
    table = pd.DataFrame(rows, columns=["date", "symbol", "shares", "amount", "fees"])
    return table.astype({"date": "datetime64[us]", "shares": float, "amount": float, "fees": float})


def _holdings(keeper: Bookkeeper, date: dt.date) -> pd.DataFrame:
    book = keeper.book
    rows = []
    for symbol, shares in book.shares.items():
        price = keeper.market.price(symbol, date) or np.nan
        lots = book.lots_of(symbol)
        is_known = bool(lots) and not any(_is_among(lot, book.costless) for lot in lots)
        cost = sum(lot.basis for lot in lots) if is_known else np.nan
        rows.append((symbol, shares, price, shares * price, cost))
    table = pd.DataFrame(rows, columns=["symbol", "shares", "price", "value", "cost"])
    return table.set_index("symbol").astype(float)


def _sales(keeper: Bookkeeper, end: dt.date) -> pd.DataFrame:
    book = keeper.book
    sales = [sale for sale in book.lots.sales if sale.day <= end.toordinal()]
    table = lot_tables.realised(sales, pd.Index(list(book.asset_numbers)))

    assumed = book.costless_sales | {sale for sale in sales if _is_among(sale.lot, book.costless)}
    is_costless = [sale in assumed and sale.lot not in book.costed_by_sale for sale in sales]
    is_undated = [_is_among(sale.lot, book.undated) for sale in sales]
    table.loc[np.array(is_costless, bool), ["basis", "gain", "disallowed"]] = np.nan
    table.loc[np.array(is_undated, bool), "acquired"] = pd.NaT
    table.loc[table["basis"].isna() & table["acquired"].isna(), "term"] = ""
    return table


def _is_among(lot: Lot, assumed: set[tuple[int, int]]) -> bool:
    return (lot.asset, lot.acquired) in assumed
