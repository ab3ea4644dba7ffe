"""Which holdings open an account's book."""

from dataclasses import replace

import pytest

from backtest import StudyError
from backtest.live.accounts.exports import Exports, read_exports
from backtest.live.accounts.openings import Openings
from backtest.live.journal.entries import UNNAMED, Correction, CorrectionKind, StatedHoldings
from tests.backtest.live.journals import StudyFolder, codes_of, day, flow, holdings, order, trade, trade_list
from tests.backtest.live.studies import csv

DEPOSIT = flow("02-05", 100)
PURCHASE = trade("02-05", "A", 10, 50)


@pytest.fixture
def folder(here):
    return StudyFolder(here)


@pytest.fixture
def opening(folder):
    """The opening that some rows need, and the codes of what is said about it."""

    def find(*rows, given=None, name="ann", **live):
        openings = Openings(
            folder.study(live=live), folder.journal, Exports() if given is None else read_exports(given)
        )
        findings = []
        found = openings.needed_for(name, folder.journal.history(name), list(rows), findings)
        return found, codes_of(findings)

    return find


def signal(date, cash, *orders):
    return trade_list(date, *orders, export=holdings(date, cash))


def correction(kind, target):
    return Correction("ann", day("02-05"), kind, target, "desk", "a mistake")


def dated(date, cash):
    return csv("opening.csv", "symbol,shares,as_of", f"CASH,{cash},2020-{date}")


def test_a_book_opens_from_the_last_signal_up_to_its_first_trade_or_else_from_the_first(folder, opening):
    *_, cancelled = folder.add(signal("02-03", 3), signal("02-05", 5), signal("02-07", 7), signal("02-06", 6))
    folder.add(correction(CorrectionKind.CANCEL, cancelled.id), trade_list("02-10"))

    assert opening(flow("02-04", 100), PURCHASE) == (holdings("02-05", 5), [])
    assert opening(flow("02-06", 100))[0].cash == 5
    assert opening(trade("02-01", "A", 1, 50))[0].cash == 3
    assert opening(trade("02-11", "A", 1, 50))[0].cash == 7


def test_of_a_days_different_holdings_the_last_open_the_book_if_each_trade_is_within_its_order(folder, opening):
    folder.add(signal("02-03", 1))
    folder.add(signal("02-03", 2, order("A", 10, 50), order("B", -4, 20)))
    assert opening(DEPOSIT, PURCHASE, trade("02-05", "B", -2, 20)) == (holdings("02-03", 2), ["several_openings"])
    for misfit in (trade("02-05", "B", 2, 20), trade("02-05", "NEW", 1, 20)):
        with pytest.raises(StudyError, match="--opening"):
            opening(PURCHASE, misfit)


def test_without_a_signal_a_book_opens_from_the_studys_holdings_or_else_empty_before_a_deposit(opening):
    assert opening(DEPOSIT)[0] == StatedHoldings("ann", day("02-05"), {}, 0.0)

    csv("held.csv", "symbol,shares", "CASH,700")
    assert opening(DEPOSIT, holdings="held.csv")[0] == StatedHoldings("ann", day("02-05"), {}, 700, [])
    with pytest.raises(StudyError) as refusal:
        opening(PURCHASE, name=UNNAMED)
    assert f"'{UNNAMED}'" not in str(refusal.value)


def test_a_lone_export_that_names_its_account_opens_that_or_the_unnamed_one_and_no_other(opening):
    bob = {"bob": {"CASH": 700}}
    assert opening(DEPOSIT, given=bob, name="bob")[0].cash == 700
    assert opening(DEPOSIT, given=bob, name=UNNAMED)[0].cash == 700
    assert opening(DEPOSIT, given=bob, name="ann")[0].cash == 0
    assert opening(DEPOSIT, given=bob | {"cy": {"CASH": 5}}, name=UNNAMED)[0].cash == 0


def test_an_open_book_takes_only_an_opening_that_goes_further_back_and_says_something_new(folder, opening):
    folder.add(replace(holdings("02-05", 700), own_date=None))
    assert opening(DEPOSIT) == (None, [])
    assert opening(DEPOSIT, given=dated("02-04", 700)) == (holdings("02-04", 700), [])
    assert opening(flow("02-04", 100), given={"CASH": 700}) == (None, ["opening_unused"])


def test_void_holdings_open_no_book_but_an_empty_opening_may_come_again(folder, opening):
    for entry in folder.add(holdings("02-03", 700), StatedHoldings("ann", day("02-04"), {}, 0.0)):
        folder.add(correction(CorrectionKind.VOID, entry.id))
    assert opening(DEPOSIT)[0].is_implied
    assert opening(DEPOSIT, given=dated("02-03", 900))[0].cash == 900
    with pytest.raises(StudyError, match="H1"):
        opening(DEPOSIT, given=dated("02-03", 700))
