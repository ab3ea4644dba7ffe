"""A household's books are kept in step, whichever member is asked for, and its gains are netted together."""

import pytest

from backtest.live.accounts.book import Book
from backtest.live.accounts.bookkeeper import BookRules
from backtest.live.accounts.households import TaxBook, members_of, tax_years, taxpayers_years
from backtest.live.journal.entries import Correction, CorrectionKind
from backtest.study.file import load_study
from data_store import Dataset
from tests.backtest.live.journals import Desk, flow, holdings, trade
from tests.backtest.live.keepers import day
from tests.backtest.live.studies import with_actions, write_study
from tests.backtest.panels import table

RATES = {"short_term": 0.4, "long_term": 0.2}
MEMBERS = ("ann", "bob", "ira")
LAST = day("2020-02-14")


def smiths(**own_tax):
    own_tax["ira"] = {"short_term": 0, "long_term": 0}
    accounts = {name: {"tax": keys} for name, keys in own_tax.items()}
    return {"households": {"smith": ["ira", "ann", "bob"]}, "accounts": accounts}


def test_each_member_sees_the_same_books_with_every_split_and_wash_in_its_turn(here, feed):
    closes = table(A=[20] * 5 + [10] * 28, INDEX=[1] * 33)
    feed.dataset = with_actions(closes, splits=[("2020-01-15", "A", 2)])
    desk = Desk(here, tax=RATES, live=smiths()).add(
        holdings("2020-01-02", 1000, A=100),
        holdings("2020-01-02", 1000, account="bob"),
        holdings("2020-01-09", 1000, account="ira"),
        trade("2020-01-08", "A", -100),
        trade("2020-01-10", "A", 10, account="ira"),
        trade("2020-01-15", "A", 150, 5, account="bob"),
        trade("2020-01-16", "A", 100, 5, account="ira"),
        flow("2020-02-14", 7, "bob"),
    )
    # Ann loses 1,000 on what become 200 shares. The retirement account replaces 20 of them, Bob 150, and it again 30.
    for name in MEMBERS:
        household = desk.books().from_opening(name, LAST).replay(LAST).household
        books = [household[each].book for each in MEMBERS]
        assert [(book.shares.get("A"), book.cash) for book in books] == [(None, 2000), (150, 257), (120, 400)]
        assert [sum(lot.basis for lot in book.lots_of("A")) for book in books] == pytest.approx([0, 1500, 600])
        assert books[0].lots.sales[0].disallowed == pytest.approx(1000)


def test_a_members_book_moves_only_from_its_opening_to_its_closing(here, feed):
    feed.dataset = with_actions(table(A=[10] * 33, INDEX=[1] * 33), splits=[("2020-01-15", "A", 2)])
    desk = Desk(here, tax=RATES, live=smiths()).add(
        holdings("2020-01-02", 1000, A=100),
        trade("2020-01-16", "A", -50, 5),
        holdings("2020-01-20", 1000, account="bob", A=30),
        holdings("2020-01-06", 1000, account="ira"),
        Correction("ira", day("2020-01-31"), CorrectionKind.CLOSE, "", "desk", "left"),
        flow("2020-02-14", 7, "ira"),
    )
    for name in MEMBERS:
        household = desk.books().from_opening(name, LAST).replay(LAST).household
        books = [household[each].book for each in MEMBERS]
        assert [(book.shares.get("A"), book.cash) for book in books] == [(150, 1250), (30, 1000), (None, 0)]


def test_an_untaxed_account_is_sheltered_only_in_a_household(here, feed):
    feed.dataset = Dataset(table(A=[10] * 33, INDEX=[1] * 33))
    desk = Desk(here, tax=RATES, live=smiths(cy={"short_term": 0, "long_term": 0}))
    for name, barred in {"ira": [], "cy": [0]}.items():
        desk.add(holdings("2020-01-02", 1000, account=name, A=10), trade("2020-02-03", "A", -10, 9, account=name))
        book = desk.books().from_opening(name, LAST).replay(LAST).book
        assert list(book.lots.blocked_until(LAST.toordinal())) == barred


def test_the_sheltered_members_come_last(here):
    study = load_study(write_study(here, tax=RATES, live=smiths()))
    assert (members_of(study, "ira"), members_of(study, "cy")) == (list(MEMBERS), [])


def test_an_accounts_year_has_the_gains_of_the_other_taxable_members(here):
    study = load_study(write_study(here, tax=RATES, live=smiths()))
    household = {}
    for name, gain in {"ann": 1, "bob": 20, "ira": 300}.items():
        household[name] = TaxBook(Book({}, BookRules.of(study, name).tax), 2020)
        household[name].book.lots.allowed[2020, True] = gain
    assert tax_years(study, "ann", household).netted({}, 2020)[0].long == 20


def test_a_members_own_losses_come_in_with_its_book_by_term_and_the_studys_gains_count_once(here):
    live = smiths(
        ann={"outside_gains": 500},
        bob={"carry_forward": {"short": 100, "long": 30}},
        cy={"outside_gains": 7},
    )
    study = load_study(write_study(here, tax=RATES | {"outside_gains": {"short": 1000, "long": 2000}}, live=live))

    def taxed(account, **first_years):
        return [(year.short, year.long) for year in taxpayers_years(study, account, first_years).netted({}, 2021)]

    assert taxed("ann", ann=2020, bob=2021) == [(1000, 2500), (900, 2470)]
    assert taxed("ann", ann=2020) == [(900, 2470), (1000, 2500)]
    assert taxed("cy", cy=2021) == [(0, 7)]


def test_one_members_unlimited_outside_gains_take_the_losses_of_all(here):
    study = load_study(write_study(here, tax=RATES, live=smiths(bob={"outside_gains": "unlimited"})))
    years = taxpayers_years(study, "ann", {"ann": 2020})
    assert years.charged({(2020, True): -10_000}, 2020) == pytest.approx([-2000])
