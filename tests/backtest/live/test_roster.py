"""Which accounts a run is about, and whose recent trades reach each one's book."""

from dataclasses import replace

import pytest

from backtest import StudyError
from backtest.live.accounts.exports import HOUSEHOLD, read_exports
from backtest.live.accounts.reconcile import Source
from backtest.live.accounts.sources import Request, Roster, name_in_journal
from backtest.live.journal.entries import UNNAMED, Correction, CorrectionKind, StatedLot
from tests.backtest.live.journals import TAX, StudyFolder, codes_of, day, flow, holdings, trade_list
from tests.backtest.live.studies import csv

TODAY = day("02-10")
CASH = {"CASH": 100}
SMITHS = {"households": {"smith": ["ann", "bob"]}}
SHELTERED = {"tax": {"short_term": 0, "long_term": 0}}


@pytest.fixture
def folder(here):
    return StudyFolder(here)


@pytest.fixture
def roster(folder):
    def make(given=None, *, live=None, tax=TAX, sections=None, unopened=(), **request):
        books = folder.books(live=live or {}, tax=tax, **(sections or {}))
        exports = None if given is None else read_exports(given)
        last_exports = {each.account: each for each in unopened}
        return Roster(books, TODAY, TODAY, Request(exports, **request), folder.journal.accounts(), last_exports, {})

    return make


def accounts(*names):
    return dict.fromkeys(names, CASH)


def closing(account, date):
    return Correction(account, day(date), CorrectionKind.CLOSE, "", "desk", "left")


def purchases(name, **shares_by_account):
    """A file in which each account buys some A. `nobody` is for a row that names no account."""
    rows = [
        f"{account.replace('nobody', '')},2020-02-03,A,{shares},50" for account, shares in shares_by_account.items()
    ]
    return csv(name, "account,date,symbol,shares,price", *rows)


def bought_elsewhere(found, symbol="A"):
    return sorted(lot.shares for lot in found.book.lots.bought_elsewhere[found.book.number_of(symbol)])


# Which accounts


def test_the_account_without_a_name_answers_to_the_first_name_that_its_fills_bring(folder):
    def name(in_file, *known):
        return name_in_journal(in_file, known, folder.journal)

    assert [name(None), name(None, "ann"), name(None, "ann", "bob")] == [UNNAMED, "ann", UNNAMED]
    assert [name("X1", "ann"), name("X1", UNNAMED), name("X1", UNNAMED, "ann")] == ["X1", UNNAMED, "X1"]

    folder.add(flow("02-03", 100, UNNAMED, account_in_file="X1"))
    assert [name("X1", UNNAMED, "ann"), name("X2", UNNAMED), name("X1", UNNAMED, "X1")] == [UNNAMED, "X2", "X1"]


def test_a_lone_file_is_the_one_books_unless_the_study_or_the_journal_knows_its_name(folder, roster):
    file = csv("ann.csv", "symbol,shares", "CASH,100")
    folder.add(holdings("02-03", 100, "cy"), trade_list("02-03", account="without_a_book"))
    assert roster(file).names == ["cy"]
    assert roster(file, account="dan").names == ["dan"]
    assert roster(accounts("ann")).names == ["ann"]
    assert roster(file, live={"accounts": {"ann": {}}}).names == ["ann"]
    assert roster(file, live=SMITHS).names == ["ann"]

    folder.add(trade_list("02-03", account="ann"))
    assert roster(file).names == ["ann"]


def test_accounts_are_added_up_on_request_unless_one_is_picked_or_their_tax_differs(roster):
    both = accounts("ann", "bob")
    assert roster(both, household=True).names == [HOUSEHOLD]
    assert roster(both, live={"household": True}).names == [HOUSEHOLD]
    assert roster(both, live={"household": True}, account="bob").names == ["bob"]
    assert roster(accounts("ann"), household=True).names == [HOUSEHOLD]
    with pytest.raises(StudyError, match="'ann' and 'bob'"):
        roster(both, household=True, live={"accounts": {"bob": SHELTERED}})


def test_without_holdings_the_accounts_are_those_whose_books_have_opened_or_whose_export_is_kept(folder, roster):
    assert roster(live={"household": True}).names == []

    folder.add(holdings("02-10", 1, "ann"), holdings("02-11", 1, "later"))
    folder.add(trade_list("02-03", account="idle"), trade_list("02-03", account="trial"))
    made = roster(unopened=[holdings("02-03", 700, "idle")])
    assert made.names == ["idle", "ann"]
    assert [made.reconcile(name).book.cash for name in made.names] == [700, 1]
    assert not made.is_only_in_memory("ann")
    assert roster(accounts("idle"), unopened=[holdings("02-03", 700, "idle")]).reconcile("idle").book.cash == 100
    with pytest.raises(StudyError, match="'later'"):
        roster(account="later")


@pytest.mark.parametrize("asked", [{"household": True}, {"live": {"household": True}}])
def test_without_holdings_a_household_needs_a_book_of_its_own(folder, roster, asked):
    folder.add(holdings("02-03", 1, "ann"))
    with pytest.raises(StudyError, match="--holdings"):
        roster(**asked)
    assert roster(account="ann", **asked).names == ["ann"]

    folder.add(holdings("02-03", 1, HOUSEHOLD))
    assert roster(**asked).names == [HOUSEHOLD]


def test_a_closed_account_is_passed_over_with_a_note_only_if_its_holdings_are_given(folder, roster):
    folder.add(holdings("02-03", 1, "ann"), holdings("02-03", 1, "bob"), holdings("02-03", 1, "cy"))
    assert roster(accounts("ann", "bob")).notes() == []

    folder.add(closing("bob", "02-10"))
    made = roster(live={"accounts": {"bob": {}}})
    assert (made.names, made.notes()) == (["ann", "cy"], [])
    assert codes_of(roster(accounts("ann", "bob")).notes()) == ["account_closed"]
    with pytest.raises(StudyError, match="C1"):
        roster(account="bob")


@pytest.mark.parametrize(
    ("given", "account", "keys_of", "is_warned"),
    [
        (["ann", "bob"], None, ["ann"], False),
        (["ann", "bob"], None, ["ann", "typo"], True),
        (["ann"], None, ["typo"], True),
        (["ann"], None, ["ann", "bob"], False),
        (["ann", "bob"], "ann", ["bob"], False),
        ([], None, ["ann"], False),
    ],
)
def test_keys_that_reach_no_account_are_a_warning_unless_one_was_picked(roster, given, account, keys_of, is_warned):
    made = roster(accounts(*given) or None, account=account, live={"accounts": {name: {} for name in keys_of}})
    assert codes_of(made.notes()) == (["account_keys_unused"] if is_warned else [])


def test_selling_out_and_a_deposit_with_no_name_need_just_one_real_account(roster):
    made = roster(accounts("ann"), sell_all=True, deposit=70, live={"accounts": {"ann": {"keep_cash": 5}}})
    assert (made.settings("ann").deposit, made.settings("ann").keep_cash) == (70, 5)

    assert roster(accounts("ann", "bob"), deposit={"bob": 70}).settings("bob").deposit == 70

    for given, asked, remedy in [
        (None, {"sell_all": True}, "--holdings"),
        (None, {"deposit": 70}, "--holdings"),
        (accounts("ann", "bob"), {"sell_all": True}, "--account"),
        (accounts("ann", "bob"), {"deposit": 70}, "ann=70"),
        (accounts("ann", "bob"), {"deposit": {"cy": 70}}, "'cy'"),
    ]:
        with pytest.raises(StudyError, match=remedy):
            roster(given, **asked)


def test_an_alias_must_stand_for_itself_or_for_a_symbol_with_prices(roster):
    assert roster(CASH, sections={"data": {"aliases": {"A.N": "A", "FUND": "FUND"}}}).names == [UNNAMED]
    with pytest.raises(StudyError, match="'TYPO'"):
        roster(CASH, sections={"data": {"aliases": {"A.N": "TYPO"}}})


def test_starting_cash_is_noted_beside_holdings(roster):
    assert roster(CASH, tax={}).reconcile(UNNAMED).notes == []
    found = roster(CASH, tax={}, sections={"account": {"cash": 5000}}).reconcile(UNNAMED)
    assert codes_of(found.notes) == ["cash_key_unused"]


# Households


def test_a_member_that_was_not_asked_for_is_known_from_the_holdings_its_book_or_its_last_export(folder, roster):
    folder.add(holdings("02-10", 2, "booked"), holdings("02-11", 9, "later"))
    members = ["ann", "given", "booked", "idle", "later", "spoilt", "unheard_of"]
    given = {"ann": CASH, "given": {"CASH": 1}, "spoilt": {"CASH": "much"}}
    live = {"households": {"smith": members}}
    made = roster(given, account="ann", live=live, unopened=[holdings("02-03", 3, "idle")])

    assert list(made.household("ann")) == ["ann", "given", "booked", "idle"]
    assert [made.known_of(name).book.cash for name in members] == [100, 1, 2, 3, 0, 0, 0]
    assert made.known_of("later").source == Source.EXPORT
    assert "household_incomplete" in codes_of(made.reconcile("ann").notes)


def test_the_members_books_are_made_once_and_linked(roster):
    made = roster(accounts("ann", "bob"), live=SMITHS)
    ann = made.reconcile("ann")
    assert ann.book.lots.others == [made.reconcile("bob").book.lots]
    assert "household_incomplete" not in codes_of(ann.notes)


def test_a_household_may_have_one_member(roster):
    made = roster(accounts("ann"), live={"households": {"smith": ["ann"]}}, trades=[purchases("all.csv", spouse=1)])
    assert bought_elsewhere(made.reconcile("ann")) == [1]


def test_gains_are_netted_from_the_year_in_which_the_households_first_book_opens(folder, roster):
    folder.add(replace(holdings("02-03", 1, "bob"), date=TODAY.replace(year=2018)))
    for live, name, first in [({}, "ann", 2020), ({}, "bob", 2018), (SMITHS, "ann", 2018)]:
        made = roster(accounts("ann") if name == "ann" else None, live=live)
        assert made.tax_years(name, made.reconcile(name)).first == first


# Recent trades


def test_shared_trades_reach_an_account_unless_they_are_another_clients(folder, roster):
    folder.add(trade_list("02-03", account="in_journal"))
    shared = purchases("all.csv", ann=1, bob=2, in_journal=4, spouse=8, nobody=16)
    live = {"accounts": {"ann": {"trades": [str(purchases("own.csv", bob=32))]}}}

    made = roster(accounts("ann", "bob"), live=live, trades=[shared])
    assert bought_elsewhere(made.reconcile("ann")) == [1, 8, 16, 32]
    assert bought_elsewhere(made.reconcile("bob")) == [2, 8, 16]
    (note,) = made.notes()
    assert (note.code, "spouse" in note, "bob" in note) == ("trades_shared", True, False)

    picked = roster(accounts("ann", "bob"), account="ann", trades=[shared])
    assert (bought_elsewhere(picked.reconcile("ann")), picked.notes()) == ([1, 8, 16], [])


def test_all_the_trades_reach_accounts_that_are_added_up(roster):
    live = {"accounts": {HOUSEHOLD: {"trades": [str(purchases("own.csv", spouse=4))]}}}
    made = roster(accounts("ann", "bob"), household=True, live=live, trades=[purchases("all.csv", ann=1, bob=2)])
    assert bought_elsewhere(made.reconcile(HOUSEHOLD)) == [1, 2, 4]


def test_each_row_of_a_households_files_goes_to_one_members_book(roster):
    shared = purchases("all.csv", ann=1, bob=2, client=4, spouse=8, absent=16)
    purchases("both.csv", ann=32, bob=64, spouse=128)
    purchases("bobs.csv", ann=256, nobody=512)
    live = {
        "households": {"smith": ["ann", "bob", "absent"]},
        "accounts": {"ann": {"trades": ["both.csv"]}, "bob": {"trades": ["both.csv", "bobs.csv"]}},
    }
    made = roster({**accounts("ann", "bob", "client"), "absent": {"CASH": "much"}}, live=live, trades=[shared])
    # A row is its own account's. Another's goes to the first member that lists its file, unless it is a client's.
    assert sum(bought_elsewhere(made.reconcile("ann"))) == 1 + 8 + 16 + 32 + 128 + 256
    assert sum(bought_elsewhere(made.reconcile("bob"))) == 2 + 64 + 512


def test_trades_count_up_to_today_and_only_under_tax(roster):
    file = csv("all.csv", "date,symbol,shares,price", "2020-02-10,A,1,50", "2020-02-11,A,2,50")
    assert bought_elsewhere(roster(CASH, trades=[file]).reconcile(UNNAMED)) == [1]
    assert bought_elsewhere(roster(CASH, trades=[file], tax={}).reconcile(UNNAMED)) == []


@pytest.mark.parametrize(
    ("name", "in_file", "elsewhere", "is_unsure"),
    [
        ("ann", ["ann"], [], False),
        (HOUSEHOLD, ["ann"], [], False),
        ("ann", [""], [7], False),
        ("ann", ["X2"], [10, 7], False),
        (UNNAMED, ["X1"], [], False),
        (UNNAMED, ["X2"], [10, 7], True),
        (UNNAMED, ["X1", "X2"], [10, 10, 7, 7], False),
    ],
)
def test_whether_purchases_on_the_day_of_an_accounts_lots_are_those_lots(
    folder, roster, name, in_file, elsewhere, is_unsure
):
    # The book has 10 A and 10 B of 3 February, and its fills came under the name X1. The file has 10 A and 7 B.
    lots = [StatedLot("A", 10, "2020-02-03", 500), StatedLot("B", 10, "2020-02-03", 200)]
    folder.add(replace(holdings("02-04", 0, name, A=10, B=10), lots=lots), flow("02-05", 1, name, account_in_file="X1"))
    rows = [f"{account},2020-02-03,{bought}" for account in in_file for bought in ("A,10,50", "B,7,20")]

    found = roster(trades=[csv("all.csv", "account,date,symbol,shares,price", *rows)]).reconcile(name)
    assert bought_elsewhere(found, "A") + bought_elsewhere(found, "B") == elsewhere
    assert ("trades_of_unknown_account" in codes_of(found.notes)) == is_unsure


def test_holdings_and_trades_that_are_given_need_nothing_of_a_journal_that_cannot_be_read(folder):
    csv(folder.journal.path, "not a database, though long enough to be taken for one")
    request = Request(read_exports(CASH), trades=[purchases("all.csv", X1=4)])
    found = Roster(folder.books(tax=TAX), TODAY, TODAY, request, {}, {}, {}).reconcile(UNNAMED)
    assert bought_elsewhere(found) == [4]


@pytest.mark.parametrize(
    ("opened", "notes"),
    [
        ("01-07", []),
        ("01-08", ["earlier_gains_unknown"]),
        ("01-11", ["earlier_gains_unknown"]),
        ("01-12", ["no_trade_history", "earlier_gains_unknown"]),
    ],
)
def test_a_book_knows_its_wash_sales_after_30_days_and_the_years_gains_if_it_opens_by_7_january(
    folder, roster, opened, notes
):
    folder.add(holdings(opened, 1, "ann"), holdings(opened, 1, "bob"))
    made = roster(live=SMITHS | {"accounts": {"bob": SHELTERED}})
    found = made.reconcile("ann")
    assert codes_of(found.notes) == notes
    assert all(f"2020-{opened}" in note for note in found.notes if note.code == "earlier_gains_unknown")
    assert made.reconcile("bob").notes == []


def test_outside_a_household_only_a_file_of_trades_tells_of_a_spouses(folder, roster):
    folder.add(holdings("01-02", 1, "ann"))
    file = purchases("all.csv", spouse=1)
    assert codes_of(roster().reconcile("ann").notes) == ["no_trade_history"]
    assert roster(trades=[file]).reconcile("ann").notes == []
    assert roster(live={"trades": [str(file)]}).reconcile("ann").notes == []
    assert roster(live={"accounts": {"ann": {"trades": [str(file)]}}}).reconcile("ann").notes == []


def test_holdings_without_a_book_know_neither_their_wash_sales_nor_the_years_gains(roster):
    found = roster(accounts("ann", "bob"), live=SMITHS).reconcile("ann")
    assert codes_of(found.notes) == ["no_trade_history", "earlier_gains_unknown"]
    assert "None" not in found.notes[1]
