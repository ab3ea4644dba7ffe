"""Which recent trades count for an account's wash sales, beside those that its book has."""

import datetime as dt
from types import SimpleNamespace

import pytest

from backtest.live.accounts.book import Book, Execution
from backtest.live.accounts.recent_trades import Whose, note_recent_trades
from backtest.live.journal.entries import StatedHoldings, StatedLot, Transaction
from backtest.market.actions import Action, ActionKind
from backtest.settings import Tax
from data_store.core import EntryKind

BOUGHT = dt.date(2020, 2, 3)
LATER = dt.date(2020, 2, 10)
TODAY = dt.date(2020, 2, 20)


@pytest.fixture
def book():
    """It has 100 shares of A, which were bought at 30 on the day `BOUGHT`."""
    book = Book({"A": 0, "B": 1}, Tax(short_term=0.4, long_term=0.2))
    book.trade(BOUGHT, [Execution("A", 100, 3000)])
    return book


def traded(shares, date=BOUGHT, symbol="A", gain=None):
    return Transaction("", date, EntryKind.TRADE, symbol, shares, 30, gain=gain)


def note(book, whose, *trades, actions=(), today=TODAY):
    market = SimpleNamespace(actions=lambda after, last: actions, own_symbol=lambda symbol, date: symbol)
    return note_recent_trades(book, market, today, trades, whose)


def bought_elsewhere(book):
    return [lot.shares for lots in book.lots.bought_elsewhere.values() for lot in lots]


@pytest.mark.parametrize(
    ("whose", "sizes", "elsewhere"),
    [
        (Whose.OWN, [60], []),
        (Whose.OTHER, [100], [100]),
        (Whose.UNSTATED, [100], []),
        (Whose.UNSTATED, [60, 40], []),
        (Whose.UNSTATED, [0.5, 100], [0.5]),
        (Whose.UNSTATED, [99.99995], []),
        (Whose.UNSTATED, [100.00005], []),
        (Whose.UNSTATED, [100, 0.00005], []),
        (Whose.UNSTATED, [99.9], [99.9]),
        (Whose.UNSTATED, [100.1], [100.1]),
        (Whose.UNSURE, [60], [60]),
    ],
)
def test_a_purchase_is_the_books_own_if_its_row_says_so_or_its_day_and_size_do(book, whose, sizes, elsewhere):
    assert note(book, whose, *map(traded, sizes)) == []
    assert bought_elsewhere(book) == elsewhere
    assert not book.lots_of("A")[0].replaces


@pytest.mark.parametrize(("size", "elsewhere"), [(130, []), (131, [131])])
def test_the_books_lot_may_be_smaller_than_its_purchase_by_what_was_sold_since(book, size, elsewhere):
    note(book, Whose.UNSTATED, traded(size), traded(-30, LATER))
    assert bought_elsewhere(book) == elsewhere


def test_a_purchase_that_the_book_has_sold_is_still_its_own_and_one_of_another_day_is_not(book):
    book.trade(LATER, [Execution("A", -100, -4000)])
    note(book, Whose.OWN, traded(100), traded(7, LATER))
    assert bought_elsewhere(book) == [7]


def test_a_lot_whose_date_is_assumed_is_no_purchase_of_that_day(book):
    book.restate(StatedHoldings("ann", LATER, {"A": 5}, 0, [StatedLot("A", 5, None, None)]), lambda symbol: 30)
    note(book, Whose.OWN, traded(5, LATER))
    assert bought_elsewhere(book) == [5]


@pytest.mark.parametrize(("days", "codes"), [(30, ["trades_of_unknown_account"]), (31, [])])
def test_a_like_purchase_of_an_unknown_account_washes_in_the_lots_place_with_a_note_for_30_days(book, days, codes):
    found = note(book, Whose.UNSURE, traded(100), today=BOUGHT + dt.timedelta(days))
    assert [each.code for each in found] == codes
    assert all(str(BOUGHT) in each.text for each in found)
    assert (bought_elsewhere(book), book.lots_of("A")[0].replaces) == ([100], True)


@pytest.mark.parametrize(("whose", "disallowed"), [(Whose.OTHER, 400), (Whose.OWN, 0)])
def test_only_another_accounts_purchase_washes_a_loss_that_is_booked_already(book, whose, disallowed):
    book.trade(LATER, [Execution("A", -100, -2000)])
    note(book, whose, traded(40, TODAY))
    assert book.lots.sales[0].disallowed == disallowed


def test_a_purchase_follows_the_later_splits_of_its_own_symbol(book):
    actions = [
        Action(BOUGHT, ActionKind.SPLIT, "B", 5),
        Action(LATER, ActionKind.SPLIT, "B", 2),
        Action(LATER, ActionKind.SPLIT, "A", 7),
        Action(LATER, ActionKind.SPIN_OFF, "B", 11),
        Action(TODAY, ActionKind.SPLIT, "B", 3),
    ]
    note(book, Whose.OTHER, traded(10, symbol="B"), actions=actions)
    assert bought_elsewhere(book) == [60]


def test_a_transfer_is_no_purchase(book):
    assert note(book, Whose.OTHER, traded(10)._replace(kind=EntryKind.TRANSFER)) == []
    assert bought_elsewhere(book) == []


@pytest.mark.parametrize(
    ("whose", "date", "gain", "is_sheltered", "is_barred"),
    [
        (Whose.OWN, TODAY, None, False, True),
        (Whose.OWN, TODAY, 0, False, False),
        (Whose.OWN, LATER, None, False, False),
        (Whose.OWN, LATER, -0.5, False, True),
        (Whose.OTHER, LATER, None, False, True),
        (Whose.OWN, TODAY, -5, True, False),
        (Whose.OTHER, TODAY, -5, True, True),
    ],
)
def test_a_sale_bars_a_purchase_unless_it_is_known_to_be_no_taxable_loss(
    book, whose, date, gain, is_sheltered, is_barred
):
    book.trade(LATER, [Execution("A", -10, -400)])
    book.lots.sheltered = is_sheltered
    note(book, whose, traded(-10, date, gain=gain))
    assert book.lots.blocked_until(TODAY.toordinal()) == ({0: date.toordinal() + 30} if is_barred else {})
    assert bought_elsewhere(book) == []
