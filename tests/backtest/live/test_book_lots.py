"""The book's own operations on shares, cash and lots, with no journal and no data."""

import datetime as dt
import math

import pytest

from backtest.ledger.tax.lots import Lot
from backtest.live.accounts.book import Book, Execution, Instruction
from backtest.live.accounts.lot_choice import ShownLot, lots_shown
from backtest.live.accounts.precision import tidy
from backtest.live.journal.entries import NamedLot, StatedHoldings, StatedLot
from backtest.market.actions import Action, ActionKind
from backtest.settings import Tax

OLD = "2015-03-02"
MIDDLE = "2017-03-01"
NEW = "2019-03-01"
OPENED = "2020-02-03"
TODAY = "2020-02-05"
RATES = {"short_term": 0.4, "long_term": 0.2}
THREE_LOTS = (("A", 10, OLD, 100), ("A", 10, MIDDLE, 800), ("A", 10, NEW, 400))
"""They cost 10, 80 and 40 a share."""


def day(text):
    return dt.date.fromisoformat(text)


def restate(book, *lots, shares=None, date=TODAY, price=50):
    """Give the book an export of these lots, or of these shares."""
    lots = [StatedLot(*lot) for lot in lots]
    if shares is None:
        shares = {lot.symbol: sum(each.shares for each in lots if each.symbol == lot.symbol) for lot in lots}
    book.restate(StatedHoldings("ann", day(date), shares, 0.0, lots), lambda symbol: price)
    return book


def book_of(*lots, shares=None, tax=RATES, **keys):
    """A book that opens when every share costs 50."""
    return restate(Book({"A": 0, "B": 1}, Tax(**tax, **keys)), *lots, shares=shares, date=OPENED)


def buy(shares, price=50, time=""):
    return Execution("A", shares, shares * price, time)


def sell(shares, price=50, time="", acquired=None, cost=None):
    shown = ShownLot(acquired and day(acquired), cost) if acquired or cost else None
    return Execution("A", -shares, -shares * price, time, shown)


def trade(book, *executions, named=None, date=TODAY, **keys):
    return book.trade(day(date), executions, named and {"A": named}, **keys)


def name(acquired, shares=None, cost_a_share=None, held_since=None):
    return NamedLot("A", acquired, held_since or acquired, shares, cost_a_share)


def row(lot):
    return round(lot.shares, 8), str(dt.date.fromordinal(lot.acquired)), round(lot.basis, 6)


def held(book, symbol="A"):
    """The shares, date and basis of each open lot."""
    return [row(lot) for lot in book.lots_of(symbol)]


def sold(book):
    return [row(sale.lot) for sale in book.lots.sales]


def proceeds(book):
    return [round(sale.proceeds, 6) for sale in book.lots.sales]


def as_file(book):
    table = book.as_holdings_file(day(TODAY)).drop(columns="as_of").astype(object)
    return [tuple(cells) for cells in table.where(table.notna(), None).to_numpy().tolist()]


@pytest.mark.parametrize(("shares", "tidied"), [(0.1 + 0.2, 0.3), (-1e-9, -1e-9), (9e-10, 0), (1e-8, 1e-8)])
def test_shares_are_counted_down_to_a_billionth(shares, tidied):
    assert tidy(shares) == tidied


def test_a_new_book_is_empty_and_trades_on_its_copy_leave_it_so():
    book = Book({}, Tax(**RATES))
    twin = book.copy()
    trade(twin, buy(3))
    assert (twin.shares, twin.cash) == ({"A": 3}, -150)
    assert (book.shares, book.cash, book.asset_numbers, book.last_trade) == ({}, 0, {}, 0)
    assert held(book) == []


def test_the_last_trade_is_the_latest_known_purchase_or_sale():
    book = book_of(*THREE_LOTS, ("B", 5, None, None))
    trade(book)
    assert book.last_trade == day(NEW).toordinal()
    trade(book, sell(1))
    assert book.last_trade == day(TODAY).toordinal()


def test_what_floating_point_leaves_of_a_large_position_is_not_counted():
    book = book_of(shares={"A": 500_000.3})
    trade(book, sell(500_000))
    assert book.shares == {"A": 0.3}


class TestExports:
    def test_a_position_that_is_gone_or_zero_or_short_has_no_lots(self):
        book = book_of(("A", 10, OLD, 100), ("B", 10, OLD, 100), ("C", 10, OLD, 100))
        restate(book, shares={"B": 0, "C": -2})
        assert book.shares == {"C": -2}
        assert [held(book, symbol) for symbol in "ABC"] == [[], [], []]

    @pytest.mark.parametrize("shares", [1000.0000005, 999.9999995])
    def test_lots_that_miss_the_position_only_by_rounding_stay_as_they_are(self, shares):
        assert held(book_of(("A", 1000, OLD, 100), shares={"A": shares})) == [(1000, OLD, 100)]

    def test_shares_that_no_lot_explains_are_a_lot_at_the_days_price(self):
        assert held(book_of(("A", 10, OLD, 100), shares={"A": 10.25})) == [(10, OLD, 100), (0.25, OPENED, 12.5)]

    @pytest.mark.parametrize(("cost", "basis"), [(100.99, 100), (101, 101), (99, 99)])
    def test_a_cost_replaces_the_books_once_it_differs_by_a_unit_of_money(self, cost, basis):
        book = restate(book_of(*THREE_LOTS), ("A", 10, OLD, cost), ("A", 20, NEW, 400))
        assert held(book) == [(10, OLD, basis), (20, NEW, 400)]

    @pytest.mark.parametrize("cost", [100, 125])
    def test_a_loss_from_another_account_stays_in_a_lot_that_is_listed_with_it_or_without(self, cost):
        book = book_of(("A", 10, OLD, 125))
        book.lots_of("A")[0].from_others = 0.2
        (lot,) = restate(book, ("A", 10, OLD, cost)).lots_of("A")
        assert (lot.basis, lot.brokers_basis) == (125, 100)

    @pytest.mark.parametrize("blank", [(None,), (500, False, True)])
    def test_a_blank_cost_leaves_the_known_cost_of_the_same_shares(self, blank):
        book = restate(book_of(*THREE_LOTS), ("A", 10, OLD, *blank), ("A", 20, NEW, None))
        assert as_file(book)[:-1] == [("A", 10, OLD, 100), ("A", 20, NEW, None)]

    def test_a_cost_that_is_blank_again_is_assumed_at_the_new_price(self):
        assert held(restate(book_of(("A", 10, OLD, None)), ("A", 10, OLD, None), price=60)) == [(10, OLD, 600)]

    @pytest.mark.parametrize("cost", [120, 300])
    def test_a_cost_that_a_later_export_gives_is_assumed_no_more_but_for_what_was_sold(self, cost):
        book = book_of(("A", 10, OLD, None), ("A", 10, NEW, None), ("B", 10, OLD, None))
        trade(book, sell(4), sell(1, acquired=NEW))
        restate(book, ("A", 6, OLD, cost), ("A", 5, NEW, 70), ("A", 4, NEW, None), shares={"A": 15, "B": 10})
        assert [each[3] for each in as_file(book)] == [cost, None, None, None, None]
        assert [row(sale.lot) for sale in book.costless_sales] == [(4, OLD, 200)]

    def test_a_lot_that_comes_back_with_its_cost_is_assumed_no_more(self):
        book = restate(book_of(("A", 10, OLD, None)))
        assert restate(book, ("A", 10, OLD, 100)).with_assumed_lots() == []

    def test_the_holdings_with_a_date_or_a_cost_that_is_assumed_are_known(self):
        lots = ("A", 1, OLD, 10), ("B", 1, None, 10), ("C", 1, OLD, None), ("D", 1, OLD, 10, True)
        assert book_of(*lots).with_assumed_lots() == ["B", "C", "D"]


class TestHoldingsFile:
    def test_without_tax_it_has_lots_only_once_some_were_given(self):
        book = book_of(shares={"A": 2}, tax={})
        book.transfer(day(TODAY), "B", 1, 50, None)
        assert as_file(book) == [("A", 2), ("B", 1), ("CASH", 0)]
        restate(book, ("A", 2, OLD, 20))
        book.transfer(day(TODAY), "B", 1, 50, None)
        assert as_file(book) == [("A", 2, OLD, 20), ("B", 1, None, None), ("CASH", 0, None, None)]

    def test_a_transfer_that_shows_its_lot_gives_one(self):
        book = book_of(tax={})
        book.transfer(day(TODAY), "A", 0.5, 50, ShownLot(day(OLD), 5))
        assert as_file(book) == [("A", 0.5, OLD, 5), ("CASH", 0, None, None)]

    def test_undated_lots_come_after_their_symbols_dated_ones_and_shorts_last(self):
        lots = ("B", 0.5, OLD, 5), ("A", 1, None, 10), ("A", 2, OPENED, 20)
        book = book_of(*lots, shares={"C": -1, "B": 0.5, "A": 3})
        assert as_file(book)[:-1] == [("A", 2, OPENED, 20), ("A", 1, None, 10), lots[0], ("C", -1, None, None)]

    @pytest.mark.parametrize(("cash", "written"), [(12.344, "12.34"), (-0.001, "0.0")])
    def test_the_cash_is_in_cents_and_never_minus_zero(self, cash, written):
        book = book_of(tax={})
        book.receive(cash)
        assert str(as_file(book)[0][1]) == written


class TestTransfers:
    @pytest.mark.parametrize(
        ("shown", "left"),
        [
            (None, [(5, MIDDLE, 400), (10, NEW, 400)]),
            (ShownLot(day(TODAY), None), [(5, MIDDLE, 400), (10, NEW, 400)]),
            (ShownLot(None, 800), [(10, OLD, 100), (5, MIDDLE, 400)]),
        ],
    )
    def test_shares_leave_from_the_lots_shown_or_else_the_oldest_and_realise_nothing(self, shown, left):
        book = book_of(*THREE_LOTS)
        book.transfer(day(TODAY), "A", -15, 50, shown)
        assert (held(book), sold(book), book.shares, book.cash) == (left, [], {"A": 15}, 0)

    def test_shares_that_only_cover_a_short_make_no_lot(self):
        book = book_of(shares={"A": -5})
        book.transfer(day(TODAY), "A", 5, 50, None)
        assert (book.shares, held(book)) == ({}, [])


class TestOrderOfADay:
    """The broker sells the dearest lot, so a sale that comes after a purchase at 90 takes that."""

    @pytest.fixture
    def book(self):
        return book_of(("A", 10, OLD, 100), broker_lots="highest_cost")

    def test_sales_come_first_as_far_as_the_shares_held_allow(self, book):
        trade(book, buy(20, 90), sell(4, 100, acquired=OLD), sell(9, 100))
        assert sold(book) == [(4, OLD, 40), (6, OLD, 60), (3, TODAY, 270)]
        assert (proceeds(book), held(book), book.cash) == ([400, 600, 300], [(17, TODAY, 1530)], -500)

    def test_a_sale_that_shows_all_that_is_held_comes_first(self, book):
        assert trade(book, buy(5, 90), sell(3, 100), sell(10, 100, acquired=OLD)) == []
        assert sold(book) == [(10, OLD, 100), (3, TODAY, 270)]

    def test_a_short_sale_has_no_lot_to_match(self):
        assert trade(book_of(), sell(5, cost=100)) == []

    def test_a_sale_that_shows_the_days_own_lot_waits_for_it(self, book):
        assert trade(book, sell(4, 100, acquired=TODAY), sell(3, 100), buy(5, 90)) == []
        assert sold(book) == [(3, OLD, 30), (4, TODAY, 360)]

    def test_a_sale_that_shows_more_than_is_held_waits_whole(self, book):
        assert trade(book, sell(12, 100, cost=1080), buy(20, 90)) == []
        assert sold(book) == [(12, TODAY, 1080)]

    def test_with_nothing_held_a_sale_waits_for_the_purchase(self):
        book = book_of()
        trade(book, sell(0.5, 100), buy(0.75, 80))
        assert (sold(book), held(book)) == ([(0.5, TODAY, 40)], [(0.25, TODAY, 20)])

    def test_a_sale_that_shows_its_lot_has_it_before_one_that_takes_what_is_left(self, book):
        trade(book, buy(5, 90))
        assert trade(book, sell(5, 100), sell(5, 100, acquired=TODAY)) == []
        assert sold(book) == [(5, TODAY, 450), (5, OLD, 50)]

    def test_a_sale_of_a_short_position_deepens_it_after_the_days_purchase(self):
        book = book_of(shares={"A": -2})
        trade(book, sell(4, 100), buy(5, 90))
        assert (book.shares, sold(book), held(book)) == ({"A": -1}, [(3, TODAY, 270)], [])

    def test_untimed_purchases_are_one_lot_and_untimed_sales_one_sale(self, book):
        trade(book, buy(0.5, 80), sell(0.25, 100), buy(0.25, 100), sell(0.5, 40, time="10:00"))
        assert (sold(book), proceeds(book)) == ([(0.75, OLD, 7.5)], [45])
        assert held(book) == [(9.25, OLD, 92.5), (0.75, TODAY, 65)]

    def test_timed_sales_stay_apart_and_part_the_purchases_around_them(self, book):
        times = (f"{hour}:00" for hour in range(10, 16))
        trades = [buy(0.5, 80), buy(0.5, 100), sell(0.25, 100), sell(0.5, 120), buy(2, 20), sell(2, 100)]
        trade(book, *reversed([each._replace(time=time) for each, time in zip(trades, times, strict=True)]))
        assert [basis for *_, basis in sold(book)] == [22.5, 45, 22.5, 35]
        assert proceeds(book) == [25, 60, 25, 175]

    def test_release_0_2_booked_purchases_first_and_sold_the_studys_choice_of_lots(self):
        book = book_of(*THREE_LOTS, lots="highest_cost")
        trade(book, sell(15, 100), buy(10, 90), as_release_0_2=True)
        assert sold(book) == [(10, TODAY, 900), (5, MIDDLE, 400)]

    def test_release_0_2_sold_the_oldest_lot_where_there_is_no_tax(self):
        book = book_of(*THREE_LOTS, tax={})
        trade(book, sell(5), as_release_0_2=True)
        assert sold(book) == [(5, OLD, 50)]


class TestNamedLots:
    def test_a_sale_beyond_the_order_takes_the_brokers_lots_for_the_rest_at_one_price(self):
        book = book_of(*THREE_LOTS)
        trade(book, sell(10), named=Instruction([name(NEW, 4)], 4))
        assert (sold(book), proceeds(book)) == ([(4, NEW, 160), (6, OLD, 60)], [200, 300])

    def test_a_sale_that_passes_the_order_only_by_rounding_takes_no_other_lot(self):
        book = book_of(*THREE_LOTS)
        trade(book, sell(0.1), sell(0.2), named=Instruction([name(NEW, 0.3)], 0.3))
        assert sold(book) == [(0.3, NEW, 12)]

    def test_the_sales_of_one_day_use_up_the_order_and_a_purchase_does_not_add_to_it(self):
        book = book_of(*THREE_LOTS)
        fills = [buy(0.5, time="09:30"), *(sell(4, time=time) for time in ("10:00", "11:00", "12:00"))]
        assert trade(book, *fills, named=Instruction([name(NEW, 6)], 6)) == []
        assert sold(book) == [(4, NEW, 160), (2, NEW, 80), (2, OLD, 20), (4, OLD, 40)]

    def test_a_cost_tells_apart_lots_of_one_date_and_without_one_they_go_in_their_order(self):
        lots = ("A", 10, OLD, 700), ("A", 10, NEW, 100), ("A", 10, NEW, 700), ("A", 10, NEW, 400)
        book = book_of(*lots, lots="fifo")
        trade(book, sell(15), named=Instruction([name(MIDDLE, 5, 70), name(NEW, 10, 68), name(NEW)]))
        assert sold(book) == [(10, NEW, 700), (5, NEW, 50)]

    @pytest.mark.parametrize(("to_come", "basis"), [(0.5, 400), (0, 50)])
    def test_of_the_lots_that_a_row_fits_the_named_one_is_sold_while_its_order_is_open(self, to_come, basis):
        book = book_of(("A", 10, NEW, 100), ("A", 10, NEW, 800))
        trade(book, sell(5, acquired=NEW), named=Instruction([name(NEW, 5, 80)], to_come))
        assert sold(book) == [(5, NEW, basis)]

    @pytest.mark.parametrize(
        ("named", "to_come", "unsold"),
        [((10, 20, 5), 35, [10, 20, 5]), ((10, 20, 5), 12, [0, 7, 5]), ((None, None), math.inf, [math.inf] * 2)],
    )
    def test_fills_take_the_named_lots_in_their_order(self, named, to_come, unsold):
        assert Instruction([name(OLD, shares) for shares in named], to_come).unsold() == unsold

    @pytest.fixture
    def washed(self):
        """Of 30 shares bought at 40, ten have washed a loss of 10 a share, and then ten one of 20."""
        book = book_of(("A", 10, OLD, 600), ("A", 10, MIDDLE, 700), ("A", 10, NEW, 10), ("A", 30, "2020-01-27", 1200))
        trade(book, sell(10), date=OPENED)
        trade(book, sell(10), date="2020-02-04")
        book.lots.sales.clear()
        return book

    @pytest.mark.parametrize(("shares", "bases"), [(10, [10, 400]), (20, [10, 400, 600]), (30, [10, 400, 500, 600])])
    def test_shares_that_have_washed_a_loss_stand_in_for_what_their_named_lot_lacks(self, washed, shares, bases):
        named = Instruction([name("2020-01-27", shares, 40), name(NEW, 10, 1)], shares + 10)
        trade(washed, sell(shares + 10, 100), named=named)
        assert sorted(basis for *_, basis in sold(washed)) == bases

    def test_shares_that_were_named_with_their_added_days_do_not_stand_in_for_others_too(self, washed):
        named = [name("2020-01-27", 10, 60, held_since="2017-02-21"), name("2020-01-27", 20, 40)]
        trade(washed, sell(30, 100), named=Instruction(named, 30))
        assert held(washed) == [(10, NEW, 10)]

    def test_no_shares_stand_in_for_a_lot_that_was_named_with_its_added_days(self, washed):
        trade(washed, sell(10, 100), named=Instruction([name("2020-01-27", 10, held_since="2018-01-02")], 10))
        assert sold(washed) == [(10, NEW, 10)]


class TestWhatARowSupplies:
    """An export leaves the date or the cost of 10 shares blank."""

    @pytest.mark.parametrize(
        ("lot", "shown", "sale", "left"),
        [
            ((None, None), (OLD, 70), (4, OLD, 70), 300),
            ((None, None), (OLD, None), (4, OLD, 200), 300),
            ((OLD, None), (None, 70), (4, OLD, 70), 300),
            ((OLD, None), (OLD, 70), (4, OLD, 70), 300),
            ((None, 250), (OLD, None), (4, OLD, 100), 150),
            ((None, 250), (OLD, 70), (4, OLD, 70), 180),
            ((None, 250), (OLD, 260), (4, OLD, 260), 0),
        ],
    )
    def test_the_sold_shares_take_its_figures_and_the_rest_what_is_left_of_a_known_cost(self, lot, shown, sale, left):
        book = book_of(("A", 10, *lot))
        assert trade(book, sell(4, acquired=shown[0], cost=shown[1])) == []
        assert (sold(book), [basis for *_, basis in held(book)]) == ([sale], [left])

    @pytest.mark.parametrize(
        ("stated", "shown", "is_assumed"), [(None, None, True), (None, 70, False), (250, None, False)]
    )
    def test_a_whole_lot_is_sold_under_its_date_and_its_cost_is_assumed_if_nobody_gave_it(
        self, stated, shown, is_assumed
    ):
        book = book_of(("A", 10, None, stated))
        assert trade(book, sell(10, acquired=OLD, cost=shown)) == []
        assert (held(book), sold(book)[0][:2]) == ([], (10, OLD))
        assert ((0, day(OLD).toordinal()) in book.costless) == is_assumed

    @pytest.mark.parametrize(
        ("lot", "sale"),
        [
            ((OLD, None), sell(4, acquired=NEW)),
            ((None, 250), sell(4, cost=70)),
            ((None, None), sell(11, acquired=NEW)),
        ],
    )
    def test_a_row_that_contradicts_what_is_known_of_the_lot_is_unmatched(self, lot, sale):
        assert trade(book_of(("A", 10, *lot), ("A", 5, MIDDLE, 5)), sale) == [sale]

    def test_a_cost_that_fits_a_known_lot_is_not_given_to_another(self):
        book = book_of(("A", 10, OLD, 100), ("A", 10, NEW, None))
        trade(book, sell(4, cost=40))
        assert sold(book) == [(4, OLD, 40)]


class TestMergers:
    @staticmethod
    def merge(book, **keys):
        """Each share of A becomes two of B."""
        terms = {"ratio": 2, "new_symbol": "B", "new_price": 25} | keys
        return book.merge(Action(day(TODAY), ActionKind.MERGER, "A", **terms))

    def test_one_for_cash_sells_the_lots_and_brings_nothing_else(self):
        book = book_of(("A", 10, OLD, 100))
        (sale,) = self.merge(book, new_symbol="", ratio=0, cash=60)
        assert (sale.gain, book.cash, book.shares, list(book.asset_numbers)) == (500, 600, {}, ["A", "B"])

    def test_what_was_assumed_of_the_old_lots_is_assumed_of_the_new_and_of_no_others(self):
        book = book_of(("A", 1, None, 10), ("A", 2, OLD, None), ("B", 3, NEW, 30), ("C", 4, NEW, None))
        self.merge(book)
        assert as_file(book)[:3] == [("B", 4, OLD, None), ("B", 3, NEW, 30), ("B", 2, None, 10)]

    def test_a_taxable_one_is_a_purchase_of_which_nothing_is_assumed(self):
        book = book_of(("A", 2, OLD, None), ("B", 3, OLD, 30))
        self.merge(book, taxable=True)
        assert as_file(book)[:-1] == [("B", 3, OLD, 30), ("B", 4, TODAY, 100)]

    @pytest.mark.parametrize(
        ("shares", "left"),
        [
            ({"A": 5, "B": -4}, [(6, OLD, 60)]),
            ({"A": 5, "B": -10}, []),
            ({"A": 5, "B": -12}, []),
            ({"A": -1, "B": 5}, [(3, OLD, 60)]),
        ],
    )
    def test_where_a_long_and_a_short_position_meet_only_what_stays_long_has_lots(self, shares, left):
        book = book_of((max(shares, key=shares.get), 5, OLD, 100), shares=shares)
        self.merge(book)
        assert (held(book, "B"), book.shares.get("B", 0)) == (left, 2 * shares["A"] + shares["B"])


class TestWhichLotsARowShows:
    """Four lots of 10 shares, bought on the days 1 to 4, cost 200, 900, 100 and 500."""

    @pytest.fixture
    def lots(self):
        return [Lot(0, bought, bought, 10, cost) for bought, cost in enumerate((200, 900, 100, 500), start=1)]

    @staticmethod
    def first(lots, shares, acquired=None, cost=None, fees=0.0, expected=()):
        """The cost of the lot that is taken first."""
        found = lots_shown(lots, shares, ShownLot(acquired and dt.date.fromordinal(acquired), cost, fees), expected)
        return found and found[0].basis

    @pytest.mark.parametrize(("cost", "first"), [(650, 200), (550, 500), (1150, 900), (200, 100), (700, None)])
    def test_a_cost_may_be_that_of_the_oldest_newest_dearest_or_cheapest_shares(self, lots, cost, first):
        assert self.first(lots, 15, cost=cost) == first

    def test_the_dearest_shares_are_those_that_cost_most_each(self, lots):
        lots.insert(1, Lot(0, 1, 1, 1, 95))
        assert self.first(lots, 3, cost=95 + 2 * 90) == 95

    def test_it_may_be_that_of_any_lot_alone_or_of_those_named(self, lots):
        lots.append(Lot(0, 5, 5, 10, 300))
        assert self.first(lots, 0.5, cost=25) == 500
        assert self.first(lots, 15, cost=600, expected=[lots[3], lots[0]]) == 500

    @pytest.mark.parametrize(
        ("cost", "fees", "first"),
        [(502.52, 0, 500), (502.55, 0, None), (497.5, 0, 500), (505.5, 3, 500), (505.6, 3, None)],
    )
    def test_a_cost_may_miss_by_two_cents_the_fees_and_half_a_percent(self, lots, cost, fees, first):
        assert self.first(lots, 10, cost=cost, fees=fees) == first

    @pytest.mark.parametrize(("cost", "first"), [(200.018, 200), (200.025, 200.03)])
    def test_the_likelier_lot_wins_within_two_cents_and_else_the_nearer(self, lots, cost, first):
        lots[2].basis = 200.03
        assert self.first(lots, 10, cost=cost) == first

    def test_a_date_is_that_of_the_purchase_or_of_the_holding_period_and_outweighs_a_cost(self, lots):
        lots[3].held_since = 2
        assert self.first(lots, 10, acquired=4, cost=200) == 500
        assert self.first(lots, 10, acquired=2, cost=450) == 500
        assert self.first(lots, 10, acquired=2) == 900
        assert self.first(lots, 10, acquired=2, expected=[lots[0], lots[3]]) == 500

    def test_the_lots_of_a_date_must_have_the_shares_but_for_rounding(self, lots):
        assert self.first(lots, 10.000000005, acquired=3) == 100
        assert self.first(lots, 10.001, acquired=3) is None

    def test_shares_that_cost_nothing_are_found_by_that(self, lots):
        lots[0].basis = 0.5
        lots[2].basis = 0
        assert self.first(lots, 10, cost=0) == 0
