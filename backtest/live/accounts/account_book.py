"""`backtest.book`: an account's book on a date, for a person or a program to look at."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.ledger.tax import lot_tables
from backtest.live import clock
from backtest.live.accounts.bookkeeper import Bookkeeper
from backtest.live.accounts.books import Books, chosen_account
from backtest.live.accounts.exports import File
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.performance import daily_returns
from backtest.live.accounts.plain import plain
from backtest.live.accounts.reconcile import facts_of
from backtest.live.accounts.transactions import cash_moved
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import AccountHistory, Correction, StatedHoldings, Transaction
from backtest.settings import as_of_date
from backtest.study.file import faults_in, load_study
from data_store.core import EntryKind, Finding, counted, listed

FORMAT_VERSION = 1
_ENTRY_COLUMNS = ("id", "date", "kind", "symbol", "shares", "price", "amount", "void", "detail")
_JSON_KEYS = (
    *("account", "date", "opened", "closed", "shares", "cash", "receivable", "value"),
    *("lots", "realised", "entries", "findings"),
)


@dataclass(frozen=True, eq=False)
class AccountBook:
    """What one real account holds on a date, and the entries that it comes from.

    Attributes
    ----------
    opened, closed
        The dates on which its book opens, and on which the account was closed, if it was.
    shares, prices
        By symbol. A holding outside the study has no price.
    cash, receivable
        The cash; and apart from it, the dividends that are earned and not yet paid.
    value
        Those two, and the holdings that have prices, at their last closes up to `date`.
    lots, realised
        The open tax lots and the lots sold, in the columns of a backtest's tables of those names.
    entries
        Each entry's `id`, `date`, `kind`, `symbol`, `shares`, `price` and `amount` of cash, whether it is `void`,
        and a `detail` in words.
    daily
        By date, the closing `value`, the `inflow` and `outflow`, and the time-weighted `return`.
    findings
        What is doubtful about the book.
    """

    account: str
    date: dt.date
    opened: dt.date
    closed: dt.date | None
    shares: pd.Series
    prices: pd.Series
    cash: float
    receivable: float
    value: float
    lots: pd.DataFrame
    realised: pd.DataFrame
    entries: pd.DataFrame
    daily: pd.DataFrame
    findings: tuple[Finding, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return {"format_version": FORMAT_VERSION, **{key: plain(getattr(self, key)) for key in _JSON_KEYS}}

    def __repr__(self) -> str:
        return f"<Book of {self.account!r} on {self.date}: {counted(len(self.shares), 'position')}, {self.value:,.2f}>"


def book(study: File, account: str | None = None, as_of: dt.date | str | None = None) -> AccountBook:
    """A real account's shares, cash, tax lots and realised gains, as its entries in the journal add up.

    Parameters
    ----------
    study
        The path of a study file.
    account
        The account's name. It can be left out if the journal keeps only one.
    as_of
        Count only what happened up to this date. By default everything, up to the last close or the last entry.

    Examples
    --------
    >>> import backtest
    >>> with open("fills.csv", "w") as file:
    ...     _ = file.write("date,symbol,shares,price\\n2024-10-01,CASH,5000,\\n")
    >>> _ = backtest.record_fills("sample.toml", "fills.csv")
    >>> backtest.book("sample.toml").cash
    5000.0
    """
    loaded = load_study(study)
    journal = AccountJournal.of(loaded.path)
    name = chosen_account(loaded, journal.accounts(), account)
    books = Books(loaded, journal, MarketData.of(loaded))
    with faults_in(loaded.path):
        return book_of(books, name, as_of_date(as_of))


def book_of(books: Books, name: str, as_of: dt.date | None) -> AccountBook:
    market = books.market
    history = books.journal.history(name)
    date = as_of or _latest_date(history, market)
    keeper = books.keeper_of(name, history.until(date), date)
    daily = daily_returns(keeper, date)

    held = keeper.book
    symbols = pd.Index(list(held.asset_numbers))
    prices = pd.Series([market.price(symbol, date) or np.nan for symbol in symbols], symbols, dtype=float)
    shares = pd.Series(held.shares, dtype=float, name="shares").sort_index().rename_axis("symbol")
    lots = [lot for symbol in shares.index for lot in held.lots_of(symbol)]
    closing = history.corrections.closing
    return AccountBook(
        account=name,
        date=date,
        opened=keeper.state.opening.date,
        closed=closing.date if closing and closing.date <= date else None,
        shares=shares,
        prices=prices.reindex(shares.index),
        cash=held.cash,
        receivable=keeper.receivable,
        value=keeper.value(date),
        lots=lot_tables.open_lots(lots, symbols, prices.to_numpy()),
        realised=lot_tables.realised(held.lots.sales, symbols),
        entries=_entries_table(history, keeper, date),
        daily=daily,
        findings=tuple(doubts_of(keeper, date)),
    )


def _latest_date(history: AccountHistory, market: MarketData) -> dt.date:
    """The last close up to today, or the day of a later entry."""
    dates = [min(market.days[-1], clock.today())]
    dates += [each.date for each in history.holdings]
    dates += [each.date for each in history.transactions]
    if history.corrections.closing:
        dates.append(history.corrections.closing.date)
    return max(dates)


def doubts_of(keeper: Bookkeeper, date: dt.date) -> list[Finding]:
    """The book's own faults. Those that hold its orders have the code of that hold."""
    facts = facts_of(keeper, date)
    found = list(facts.notes)
    for doubt in facts.far_off:
        found.append(Finding.warning("far_off_fill", str(doubt)).about(doubt.trade.id))
    if facts.oversold:
        found.append(Finding.warning("oversold", f"more of {listed(facts.oversold)} is sold than was held"))
    if facts.is_overdrawn:
        found.append(Finding.warning("overdrawn", f"the cash is {keeper.book.cash:,.2f}"))
    if facts.undeclared:
        found.append(Finding.warning("unknown_spin_off", f"what came of {listed(facts.undeclared)} is not in the book"))
    if facts.actions_not_in_data:
        text = f"the data has no action for {listed(facts.actions_not_in_data)}, so the book lacks those shares"
        found.append(Finding.warning("action_not_in_data", text))
    unpriced = [symbol for symbol in keeper.book.shares if not keeper.market.has_prices(symbol, date)]
    if unpriced:
        found.append(Finding.note("outside", f"the value leaves out {listed(unpriced)}, for want of prices"))
    unknown = keeper.book.with_assumed_lots()
    if unknown and keeper.rules.tax.applies:
        found.append(Finding.warning("tax_basis", f"the dates or costs of some lots of {listed(unknown)} are assumed"))
    return found


def _entries_table(history: AccountHistory, keeper: Bookkeeper, date: dt.date) -> pd.DataFrame:
    """Every entry up to a date, void or not, oldest first; and then every correction, whenever it was made."""
    holdings = [_holdings_row(each, keeper) for each in (*history.holdings, *history.void_holdings)]
    transactions = sorted((*history.transactions, *history.void_transactions), key=lambda each: each.number)
    rows = holdings + [_transaction_row(each, keeper.market) for each in transactions]
    rows = sorted((row for row in rows if row["date"] <= date), key=lambda row: (row["date"], row["kind"] == "export"))
    rows += [_correction_row(each) for each in history.corrections.made]

    for row in rows:
        correction = history.corrections.voids.get(row["id"])
        row["void"] = correction is not None
        if correction is not None:
            row["detail"] = f"voided by {correction.who} in {correction.id}: {correction.why}"
    return pd.DataFrame([{"symbol": "", "shares": 0.0} | row for row in rows], columns=_ENTRY_COLUMNS)


def _holdings_row(holdings: StatedHoldings, keeper: Bookkeeper) -> dict[str, Any]:
    is_opening = holdings.date <= keeper.state.opening.date and not holdings.last_fill
    return {
        "id": holdings.id,
        "date": holdings.date,
        "kind": "opening" if is_opening or holdings.is_implied or holdings.id == keeper.state.opening.id else "export",
        "detail": f"{counted(len(holdings.shares), 'position')} and {holdings.cash:,.2f} in cash",
    }


def _transaction_row(transaction: Transaction, market: MarketData) -> dict[str, Any]:
    try:
        amount = cash_moved(transaction, market)
    except StudyError:  # A void row may be too large, or in a currency that the study has no rates for.
        amount = np.nan
    kind = str(transaction.kind)
    if transaction.kind == EntryKind.FLOW:
        kind = "withdrawal" if (transaction.amount or 0.0) < 0 else "deposit"
    return {
        "id": transaction.id,
        "date": transaction.date,
        "kind": kind,
        "symbol": transaction.symbol,
        "shares": transaction.shares,
        "price": transaction.price or np.nan,
        "amount": amount,
        "detail": transaction.description,
    }


def _correction_row(correction: Correction) -> dict[str, Any]:
    target = f"{correction.target}, " if correction.target else ""
    detail = f"{target}by {correction.who}: {correction.why}"
    return {"id": correction.id, "date": correction.date, "kind": str(correction.kind), "detail": detail}


def account_list(study: File) -> pd.DataFrame:
    """A row for each account that the journal has heard of: its status, its book in brief, and its last signal."""
    loaded = load_study(study)
    journal = AccountJournal.of(loaded.path)
    records = journal.accounts()
    latest = journal.latest_trade_lists()
    books = Books(loaded, journal, MarketData.of(loaded)) if any(each.has_book for each in records.values()) else None
    today = clock.today() + dt.timedelta(days=1)

    rows = {}
    for name, record in records.items():
        closing = record.corrections.closing
        row: dict[str, Any] = {"status": "open" if record.has_book else "no book", "opened": record.opened}
        if closing is not None:
            row |= {"status": "closed", "closed": closing.date}
        elif books is not None and record.has_book:
            row |= _in_brief(books, name, today)
        if name in latest:
            row |= {"last_signal": latest[name].date, "orders": latest[name].state}
        rows[name] = row
    columns = ["status", "opened", "closed", "positions", "cash", "value", "valued_on", "last_signal", "orders"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("account")


def _in_brief(books: Books, name: str, today: dt.date) -> dict[str, Any]:
    try:
        keeper = books.from_checkpoint(name, today)
        last = max([min(books.market.days[-1], today), *(each.date for each in keeper.transactions)])
        keeper.replay(max([last, *(each.date for each in keeper.history.holdings)]))
    except StudyError:
        return {"status": "faulty"}  # `account show` names the fault.
    date = keeper.state.date
    return {
        "positions": len(keeper.book.shares),
        "cash": keeper.book.cash,
        "value": keeper.value(date),
        "valued_on": date,
    }
