"""When a book's checkpoint is made, and when it is used. The data ends on 10 December 2020."""

import datetime as dt
from fractions import Fraction

import pytest

from backtest import StudyError
from backtest.live.accounts import checkpoints
from backtest.live.accounts.bookkeeper import BookRules
from backtest.live.accounts.checkpoints import Checkpoint, Checkpoints
from backtest.live.accounts.precision import tidy
from backtest.live.journal.entries import Correction, CorrectionKind
from data_store import Dataset
from tests.backtest.live.journals import Desk, flow, holdings, trade
from tests.backtest.live.keepers import day
from tests.backtest.panels import table

OPENED = day("2020-01-02")
SETTLED = day("2020-08-31")
"""The last month-end before the month of the 100th day before `LAST`."""
LAST = day("2020-12-10")
SMITHS = {"households": {"smith": ["ann", "bob", "cy"]}}


@pytest.fixture(autouse=True)
def prices(feed):
    feed.dataset = Dataset(table(A=[10] * 247, INDEX=[1] * 247))


@pytest.fixture
def desk(here):
    return Desk(here).add(holdings("2020-01-02", 1000, A=10), trade("2020-02-03", "A", -4))


def starts_on(desk, account="ann", until=LAST, **keys):
    """The day from which a run that saves nothing goes on."""
    return desk.books(saves_checkpoints=False).from_checkpoint(account, until, **keys).state.date


@pytest.mark.parametrize(
    ("until", "settled"), [("2020-12-09", "2020-07-31"), ("2020-12-10", "2020-08-31"), ("2021-06-01", "2020-08-31")]
)
def test_it_is_made_at_a_month_end_100_days_before_the_date_or_the_last_close(desk, until, settled):
    assert starts_on(desk, until=day(until)) == OPENED
    desk.books().from_checkpoint("ann", day(until))
    assert starts_on(desk, until=day(until)) == day(settled)


def test_it_keeps_the_book_without_its_past_sales_and_moves_on_with_the_months(desk):
    desk.books().from_checkpoint("ann", day("2020-07-01"))
    desk.books().from_checkpoint("ann", LAST)
    state = desk.books(saves_checkpoints=False).from_checkpoint("ann", LAST).state
    assert (state.date, state.book.shares, state.book.cash, state.book.lots.sales) == (SETTLED, {"A": 6}, 1040, [])


def test_it_is_neither_made_nor_used_for_a_run_that_must_book_its_day(desk):
    assert desk.books().from_checkpoint("ann", LAST, before=SETTLED).state.date == OPENED
    desk.books().from_checkpoint("ann", LAST)
    assert starts_on(desk, before=SETTLED) == starts_on(desk, until=SETTLED) == OPENED
    assert starts_on(desk, before=SETTLED + dt.timedelta(days=1)) == SETTLED


def test_the_entries_since_an_earlier_day_are_read_if_they_are_asked_for(desk):
    desk.books().from_checkpoint("ann", LAST)
    assert desk.books().from_checkpoint("ann", LAST).transactions == []
    assert len(desk.books().from_checkpoint("ann", LAST, since=day("2020-02-03")).transactions) == 1


def test_an_account_that_closed_before_it_has_none(desk, here):
    desk.add(Correction("ann", day("2020-03-02"), CorrectionKind.CLOSE, "", "desk", "left"))
    desk.books().from_checkpoint("ann", LAST)
    assert not (here / "signals/.books").exists()


def test_the_rules_of_release_0_2_always_start_from_the_opening(here):
    desk = Desk(here, live={"keep_old_lots": True}).add(holdings("2020-01-02", 1000))
    assert desk.books().from_checkpoint("ann", LAST).state.date == OPENED


def test_it_is_not_used_once_the_code_of_the_book_has_changed(desk, here, monkeypatch):
    source = here / "live/accounts/book.py"
    source.parent.mkdir(parents=True)
    source.write_text("one release")
    monkeypatch.setattr(checkpoints, "_PACKAGE", here)
    monkeypatch.setattr(checkpoints, "_code_hash", checkpoints._code_hash.__wrapped__)
    desk.books().from_checkpoint("ann", LAST)
    assert starts_on(desk) == SETTLED
    source.write_text("the next")
    assert starts_on(desk) == OPENED


def test_a_file_is_read_only_if_it_holds_a_checkpoint_of_a_books_own_classes(desk, monkeypatch):
    saved = Checkpoints(desk.journal, desk.market)
    rules = {"ann": BookRules.of(desk.loaded, "ann")}

    def is_read_back(content):
        saved.save(rules, content)
        return saved.load(rules) is not None

    assert is_read_back(Checkpoint(SETTLED, {"two\nlines": flow("2020-01-02", 5)}))
    assert not is_read_back(flow("2020-01-02", 5))
    assert not is_read_back(Checkpoint(SETTLED, {"ann": Fraction(1, 2)}))
    assert not is_read_back(Checkpoint(SETTLED, {"ann": tidy}))

    # A class that one of the book's modules only imports is not the book's.
    monkeypatch.setattr(checkpoints, "Guest", Guest, raising=False)
    with monkeypatch.context() as while_saving:
        while_saving.setattr(Guest, "__module__", checkpoints.__name__)
        saved.save(rules, Checkpoint(SETTLED, {"ann": Guest}))
    assert saved.load(rules) is None


class Guest:
    pass


class TestHousehold:
    """Ann and Bob each hold a fund that is not in the study. Cy has no book."""

    @pytest.fixture
    def desk(self, here):
        desk = Desk(here, live=SMITHS)
        desk.add(holdings("2020-01-02", 1000, FUND=1), holdings("2020-01-02", 1000, account="bob", BOND=1))
        desk.books().from_checkpoint("ann", LAST)
        return desk

    def test_its_members_start_from_one_checkpoint_and_go_on_numbering_symbols_alike(self, desk):
        books = desk.books(saves_checkpoints=False)
        keeper = books.from_checkpoint("bob", LAST)
        assert [each.state.date for each in keeper.household.values()] == [SETTLED, SETTLED]
        keeper.book.number_of("NEW")
        numbers = keeper.household["ann"].book.asset_numbers
        assert (numbers, set(numbers)) == (books.asset_numbers("cy"), {"A", "FUND", "BOND", "NEW"})

    def test_it_is_not_used_by_a_run_that_has_given_its_numbers_to_other_symbols(self, desk):
        books = desk.books(saves_checkpoints=False)
        books.asset_numbers("cy")["OTHER"] = 1
        assert books.from_checkpoint("ann", LAST).state.date == OPENED

    def test_accounts_outside_it_number_their_symbols_each_on_its_own(self, desk):
        books = desk.books()
        books.asset_numbers("dee")["OTHER"] = 1
        assert books.asset_numbers("eve") == {"A": 0}

    def test_it_is_not_used_once_another_member_has_a_book(self, desk):
        desk.add(holdings("2020-11-02", 1000, account="cy"))
        assert (starts_on(desk, "ann"), starts_on(desk, "cy")) == (OPENED, day("2020-11-02"))

    def test_a_member_with_no_book_cannot_start_from_it(self, desk):
        desk.add(holdings("2020-12-14", 1000, account="cy"))
        with pytest.raises(StudyError, match="2020-12-14"):
            starts_on(desk, "cy")
