"""Holdings as a user gives them: whose they are, how old, and what the journal keeps of them."""

import datetime as dt
import gzip
import os
from pathlib import Path

import pandas as pd
import pytest

from backtest import StudyError
from backtest.live.accounts.exports import HOUSEHOLD, Export, read_exports
from backtest.live.journal.entries import UNNAMED, StatedLot
from backtest.settings import Data
from data_store import DataError, Holdings
from tests.backtest.live.journals import codes_of, day
from tests.backtest.live.studies import csv

pytestmark = pytest.mark.usefixtures("here")

PLAIN = "symbol,shares", "CASH,100"
NAMED = "account,symbol,shares"


def changed_on(date, path):
    noon = dt.datetime.fromisoformat(f"{date} 12:00").timestamp()
    os.utime(path, (noon, noon))
    return path


def ages(exports):
    return {name: str(exports.get(name).written) for name in exports.names}


def test_a_dict_is_one_account_without_a_name_or_empty_positions():
    exports = read_exports({"A": 1, "B": 0, "CASH": 70})
    assert (exports.names, exports.anonymous) == ([UNNAMED], True)
    held = exports.only("ann").get("ann").holdings
    assert (held.shares.to_dict(), held.cash, held.notes) == ({"A": 1}, 70, ())

    without_cash = read_exports({"A": 1}).get(UNNAMED).holdings
    assert (without_cash.cash, codes_of(without_cash.notes)) == (0, ["no_cash"])
    assert read_exports(held).get(UNNAMED).holdings is held


def test_a_list_may_be_of_pairs_or_empty_and_is_then_no_list_of_files():
    assert read_exports([("A", 3)]).get(UNNAMED).holdings.shares.to_dict() == {"A": 3}
    assert read_exports([]).names == [UNNAMED]


def test_shares_that_are_no_number_spoil_their_own_account_alone():
    exports = read_exports({"ann": {"A": 1}, "bob": {"A": 1, "XOM": float("nan")}})
    assert exports.names == ["ann", "bob"]
    assert exports.only("ann").names == ["ann"]
    with pytest.raises(StudyError, match="XOM"):
        exports.get("bob")
    with pytest.raises(StudyError, match="'cy'"):
        exports.only("cy")


def test_accounts_that_came_from_no_file_add_up_to_one_of_no_age():
    total = read_exports({"ann": {"A": 1, "CASH": 5}, "bob": {"A": 2, "CASH": 7}}).added_up().get(HOUSEHOLD)
    assert (total.holdings.shares.to_dict(), total.holdings.cash, total.written) == ({"A": 3}, 12, None)


def test_only_a_lone_file_that_names_no_account_is_anonymous():
    assert read_exports(csv("ann.csv", *PLAIN)).anonymous
    assert not read_exports(["ann.csv", csv("bob.csv", *PLAIN)]).anonymous
    assert not read_exports(csv("all.csv", NAMED, "ann,CASH,1")).anonymous
    assert not read_exports(csv("cy.csv", NAMED, "dan,CASH,1", "cy,CASH,1")).anonymous
    assert not read_exports(csv("eve/eve.csv", *PLAIN).parent).anonymous


def test_files_of_one_name_that_name_no_account_are_told_apart_by_their_folders():
    files = [csv("north/positions.csv", *PLAIN), csv("south/positions.csv", *PLAIN), csv("west/cy.csv", *PLAIN)]
    assert read_exports(files).names == [str(files[0]), str(files[1]), "cy"]


def test_an_account_that_is_in_two_files_is_listed_once_and_refused():
    files = [csv("north/all.csv", NAMED, "ann,CASH,1"), csv("south/all.csv", NAMED, "ann,CASH,2", "bob,CASH,3")]
    exports = read_exports(files)
    assert exports.names == ["ann", "bob"]
    with pytest.raises(DataError, match="south"):
        exports.get("ann")


def test_a_lone_file_that_cannot_be_read_gives_its_own_fault_though_an_account_is_asked_for():
    with pytest.raises(DataError, match=r"missing\.csv"):
        read_exports("missing.csv").only("ann")


def test_the_remedy_for_an_unreadable_export_names_no_option_of_the_reader():
    exports = read_exports(csv("ann.csv", "symbol,colour", "A,red"))
    with pytest.raises(DataError, match="symbol,shares"):
        exports.get("ann")


def test_an_account_of_a_folder_is_as_old_as_its_own_file_or_else_as_the_newest_shared_one():
    changed_on("2020-03-02", csv("all/ann.csv", *PLAIN))
    Path("all/bob.csv.gz").write_bytes(gzip.compress(b"symbol,shares\nCASH,1\n"))
    changed_on("2020-01-06", "all/bob.csv.gz")
    changed_on("2020-02-03", csv("all/rest.csv", NAMED, "cy,CASH,1", "dan,CASH,1"))
    Path("all/empty").mkdir()

    exports = read_exports("all")
    assert ages(exports) == {"ann": "2020-03-02", "bob": "2020-01-06", "cy": "2020-02-03", "dan": "2020-02-03"}
    assert ages(exports.added_up()) == {HOUSEHOLD: "2020-01-06"}


def test_an_account_that_shares_another_accounts_file_is_as_old_as_that():
    file = changed_on("2020-02-03", csv("ann.csv", NAMED, "ann,CASH,1", "bob,CASH,1"))
    assert ages(read_exports(file)) == {"ann": "2020-02-03", "bob": "2020-02-03"}


@pytest.mark.parametrize(("changed", "date"), [("1980-12-31", "2020-02-03"), ("1981-01-01", "1981-01-01")])
def test_a_files_date_up_to_1980_says_nothing_of_its_age(changed, date):
    export = read_exports(changed_on(changed, csv("ann.csv", *PLAIN))).get("ann")
    assert str(export.date(today=day("02-03"))) == date


def test_the_journal_keeps_each_lot_that_is_held_and_no_blank_of_it_counts_as_assumed():
    rows = "A.N,0.5,2019-03-01,20", "B,4,,", "SHORT,-3,2019-03-01,-60"
    export = read_exports(csv("ann.csv", "symbol,shares,acquired,cost", *rows)).get("ann")
    entry = export.as_entry("ann", day("02-03"), Data(aliases={"A.N": "A"}))
    assert entry.shares == {"A": 0.5, "B": 4, "SHORT": -3}
    assert entry.lots == [StatedLot("A", 0.5, "2019-03-01", 20), StatedLot("B", 4, None, None)]


def test_a_lot_of_no_shares_is_not_kept():
    lots = pd.DataFrame({"symbol": "A", "shares": [0.0, 2.0], "acquired": pd.Timestamp("2019-03-01"), "cost": [0, 80]})
    entry = Export(Holdings(pd.Series({"A": 2.0}), 0.0, lots=lots)).as_entry("ann", day("02-03"), Data())
    assert entry.lots == [StatedLot("A", 2, "2019-03-01", 80)]
