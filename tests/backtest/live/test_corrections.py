"""Undoing mistakes: voids, cancelled orders, closed accounts and dry runs. A costs 10 and B costs 20 on every day."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.live.journal.schedule import Journal
from data_store import Dataset
from tests.backtest.live.studies import codes, csv, orders_of, write_study
from tests.backtest.panels import table

STUDY = "study.toml"
FIRST, DUE, NEXT = "2020-02-03", "2020-03-02", "2020-04-01"
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
TAX = {"short_term": 0.4, "long_term": 0.2}
HEAD = "date,symbol,shares,price,fees"
BOUGHT = (f"{FIRST},CASH,2000,,", f"{FIRST},A,100,10,0", f"{FIRST},B,50,20,0")
WHO = ("--by", "desk", "--reason", "a mistake")


@pytest.fixture(autouse=True)
def study(here, feed):
    feed.dataset = Dataset(table(A=[10] * 140, B=[20] * 140, INDEX=[1] * 140))
    write_study(here, HALVES, tax=TAX)


def record(*rows, study=STUDY, head=HEAD, **keys):
    return backtest.record_fills(study, csv("fills.csv", head, *rows), **keys)


def figures(study=STUDY, **keys):
    book = backtest.book(study, **keys)
    return book.to_dict() | {"entries": None, "daily": book.daily.to_dict()}


def offered(signal, words):
    """The command that a hold offers, filled in."""
    command = next(part for part in signal.review[0].split("`") if part.startswith(f"backtest {words} "))
    return shlex.split(command.replace("NAME", "desk").replace("TEXT", "checked"))[1:]


def test_a_mistyped_price_holds_the_account_and_its_void_leaves_a_clean_accounts_figures(command):
    clean = shutil.copy(STUDY, "clean.toml")
    record(*BOUGHT, "2020-02-10,A,-20,10.5,1", study=clean, account="Ann Lee")
    typed = record(*BOUGHT, "2020-02-10,A,-20,105,1", account="Ann Lee")
    assert [each.code for each in typed.findings if each.is_warning] == ["far_off_fill"]

    signal = backtest.signal(STUDY, DUE)
    assert (codes(signal, "hold"), len(signal.orders)) == (["far_off_fill"], 0)
    assert command(*offered(signal, "account void"))[0] == 0
    record("2020-02-10,A,-20,10.5,1")

    assert figures() == figures(clean)
    assert (figures()["cash"], figures()["realised"][0]["gain"]) == (209, 9)
    assert orders_of(backtest.signal(STUDY, DUE)) == orders_of(backtest.signal(clean, DUE)) == [("A", 20)]
    entries = backtest.book(STUDY).entries
    assert entries.loc[entries["void"], ["amount", "detail"]].to_numpy().tolist() == [
        [2099, "voided by desk in C1: checked"]
    ]


def test_a_void_row_stays_void_when_its_file_comes_again_until_the_void_is_voided(command):
    record(*BOUGHT, "2020-02-10,A,-20,10,1")
    assert command("account", "void", STUDY, "f4", *WHO)[0] == 0
    assert record(*BOUGHT, "2020-02-10,A,-20,10,1").new == []
    assert backtest.book(STUDY).shares["A"] == 100
    assert command("account", "void", STUDY, "C1", *WHO)[0] == 0
    assert backtest.book(STUDY).shares["A"] == 80


def test_a_row_that_differs_from_a_void_one_only_in_its_fee_is_new(command):
    record(*BOUGHT, "2020-02-10,A,-20,10,100")
    assert record("2020-02-10,A,-20,10,1").new == []
    command("account", "void", STUDY, "F4", *WHO)
    assert len(record("2020-02-10,A,-20,10,1").new) == 1
    assert backtest.book(STUDY).cash == 199


def test_a_release_accepts_a_far_off_fill_for_good(command):
    record(*BOUGHT, "2020-02-10,A,-20,13,0")
    signal = backtest.signal(STUDY, "2020-02-12")
    assert (signal.status, len(signal.proposed)) == ("held", 0)
    assert command(*offered(signal, "release"))[0] == 0
    assert backtest.signal(STUDY, DUE).status == "ready"
    record("2020-03-03,A,5,14,0")
    assert codes(backtest.signal(STUDY, NEXT), "hold") == ["far_off_fill"]


def test_orders_that_were_sized_before_a_correction_cannot_be_released(command):
    record(*BOUGHT, "2020-02-10,A,-20,105,0")
    backtest.signal(STUDY, DUE)
    command("account", "void", STUDY, "F4", *WHO)
    assert command("release", STUDY, *WHO)[0] == 2
    assert not list(Path("signals").rglob("released-orders.csv"))


def test_a_purchase_typed_at_a_hundred_times_its_price_is_held_by_its_id_though_the_value_is_negative():
    record(*BOUGHT[:2], "2020-02-10,B,50,2000,0")
    signal = backtest.signal(STUDY, DUE)
    assert (codes(signal, "hold"), "F3" in signal.review[0]) == (["far_off_fill"], True)


def test_a_mistyped_amount_or_fee_is_held_like_a_mistyped_price():
    record(*BOUGHT, account="ann")
    record(*BOUGHT, account="bob")
    record("2020-02-10,A,-50,10,5000", head="date,symbol,shares,price,amount", account="ann")
    record("2020-02-10,A,-50,10,495", account="bob")
    assert [codes(each, "hold") for each in backtest.signal(STUDY, DUE).accounts.values()] == [["far_off_fill"]] * 2


def test_fills_at_a_steady_multiple_of_the_close_are_one_hold():
    record(f"{FIRST},CASH,9000,,", f"{FIRST},A,10,40,0", "2020-02-10,A,10,40.4,0", "2020-02-17,A,10,39.7,0")
    (hold,) = backtest.signal(STUDY, DUE).review
    assert all(part in hold for part in ("F2, F3, F4", " 4 "))


@pytest.mark.parametrize("words", [["F9"], ["X1"], ["F1", "F99"], ["O1"], ["F1", "--account", "bob"], ["F2"]])
def test_a_void_that_cannot_be_right_records_nothing(command, words):
    record(*BOUGHT, account="ann")
    record(*BOUGHT, account="bob")
    backtest.signal(STUDY, DUE, force=True, deposit={"ann": 500})
    command("account", "void", STUDY, "F2", *WHO)
    assert command("account", "void", STUDY, *words, *WHO)[0] == 2
    assert sum(len(each.corrections.made) for each in Journal.of(Path(STUDY)).accounts().values()) == 1


def test_a_void_opening_is_replaced_and_never_by_the_simulated_portfolio(command):
    wrong = csv("wrong.csv", "symbol,shares", "A,1000", "CASH,0")
    record("2020-02-04,A,-50,10,0", opening=wrong)
    command("account", "void", STUDY, "H1", *WHO)
    assert command("signal", STUDY, "--as-of", DUE)[:2] == (2, "")
    with pytest.raises(backtest.StudyError):
        record("2020-02-04,A,-50,10,0", opening=wrong)
    record("2020-02-04,A,-50,10,0", opening=csv("right.csv", "symbol,shares", "A,100", "CASH,0"))
    assert (figures()["shares"], figures()["cash"]) == ({"A": 50}, 500)


def test_an_accepted_export_can_be_voided(command):
    record(*BOUGHT)
    before = figures()
    backtest.signal(STUDY, "2020-02-12", csv("other.csv", "symbol,shares", "A,7", "CASH,0"))
    command("release", STUDY, *WHO)
    assert figures()["shares"] == {"A": 7}
    command("account", "void", STUDY, "H2", *WHO)
    assert figures() == before


def test_a_dry_run_shows_what_it_read_even_if_the_book_has_no_opening(command):
    status, printed, told = command("fills", STUDY, csv("fills.csv", HEAD, *BOUGHT[1:]), "--dry-run")
    assert status == 2 and "--opening" in told
    assert "2 purchases" in printed


def test_a_dry_run_records_nothing(command):
    assert (
        command(
            "signal", STUDY, "--as-of", FIRST, "--holdings", csv("h.csv", "symbol,shares", "CASH,900"), "--dry-run"
        )[0]
        == 0
    )
    status, printed, _ = command("fills", STUDY, csv("fills.csv", HEAD, *BOUGHT), "--dry-run", "--json")
    assert (status, json.loads(printed)["new"], Path("signals").exists()) == (0, 3, False)

    record(*BOUGHT)
    journal = Journal.of(Path(STUDY)).path.read_bytes()
    assert orders_of(backtest.signal(STUDY, "2020-02-12", deposit=-400, dry_run=True)) == [("A", -20), ("B", -10)]
    assert Journal.of(Path(STUDY)).path.read_bytes() == journal
    assert backtest.signal(STUDY, DUE, deposit=400).status == "ready"


def test_a_held_signal_has_placed_nothing(here):
    record(*BOUGHT[:2])
    write_study(here, HALVES, live={"review_order": 100})
    assert backtest.signal(STUDY, DUE).status == "held"
    write_study(here, HALVES)
    assert backtest.signal(STUDY, NEXT).status == "ready"


def test_cancelled_orders_hold_nothing_and_count_again_when_they_are_asked_for_again(command):
    record(*BOUGHT[:2])
    backtest.signal(STUDY, DUE, deposit=500)
    backtest.signal(STUDY, DUE)
    held = backtest.signal(STUDY, NEXT)
    assert codes(held, "hold") == ["no_fills"]
    assert command(*offered(held, "account cancel"))[0] == 0
    assert backtest.signal(STUDY, NEXT, dry_run=True).status == "ready"
    assert command("account", "cancel", STUDY, *WHO)[0] == 2
    backtest.signal(STUDY, DUE)
    assert backtest.signal(STUDY, NEXT).status == "held"


def test_a_client_who_leaves_is_out_of_the_runs_and_keeps_her_record(command):
    for name in ("ann", "bob", "cy"):
        record(*BOUGHT, account=name)
    record("2020-02-10,A,-100,10,0", "2020-02-10,B,-50,21,0", "2020-02-12,CASH,-2050,,", account="ann")
    emptied = backtest.signal(STUDY, DUE).accounts["ann"]
    assert (emptied.status, "account_empty" in codes(emptied, "note")) == ("not_due", True)

    assert command("account", "close", STUDY, "--account", "ann", "--as-of", "2020-02-11", *WHO)[0] == 2
    assert command("account", "close", STUDY, "--account", "ann", "--as-of", "2020-02-12", *WHO)[0] == 0
    everyone = csv(
        "all.csv",
        "account,symbol,shares",
        "ann,CASH,0",
        *(f"{n},{row}" for n in ("bob", "cy") for row in ("A,100", "B,50")),
    )
    for holdings in (None, everyone):
        assert list(backtest.signal(STUDY, NEXT, holdings).accounts) == ["bob", "cy"]
    assert command("signal", STUDY, "--as-of", NEXT, "--account", "ann")[:2] == (2, "")

    book = backtest.book(STUDY, "ann")
    assert (str(book.closed), book.realised["gain"].sum()) == ("2020-02-12", 50)
    assert (1 + book.daily["return"]).prod() == pytest.approx(1.025)
    listing = {row["account"]: row for row in json.loads(command("account", "list", STUDY, "--json")[1])}
    assert [(listing[name]["status"], listing[name]["value"]) for name in ("ann", "bob")] == [
        ("closed", None),
        ("open", 2000),
    ]
    assert command("report", STUDY, "--account", "ann")[0] == 0


def test_what_a_closed_account_still_holds_leaves_unsold_and_is_no_loss(command):
    record(*BOUGHT)
    command("account", "close", STUDY, "--as-of", "2020-02-15", *WHO)
    book = backtest.book(STUDY)
    assert (book.value, len(book.realised), book.daily["return"].abs().max()) == (0, 0, 0)
    assert command("signal", STUDY, "--as-of", DUE)[:2] == (2, "")
    command("account", "void", STUDY, "C1", *WHO)
    assert backtest.book(STUDY).value == 2000


def test_closing_an_emptied_account_moves_nothing_out(command):
    flows = ("2020-02-03,CASH,0.1,", "2020-02-04,CASH,0.2,", "2020-02-05,CASH,-0.3,")
    backtest.record_fills(STUDY, csv("flows.csv", "date,symbol,shares,price", *flows))
    command("account", "close", STUDY, "--as-of", "2020-02-15", *WHO)
    assert "Moved out" not in backtest.statement(STUDY).save("out").read_text(encoding="utf-8")


def test_a_figure_that_cannot_be_real_is_refused(command):
    record(*BOUGHT)
    for row in ("2020-02-04,A,1e308,10,0", "2020-02-04,A,1e9,1e9,0", "2020-02-04,CASH,1e18,,"):
        assert command("fills", STUDY, csv("fills.csv", HEAD, "2020-02-04,B,1,20,0", row))[0] == 2
    assert len(backtest.book(STUDY).entries) == 4


def test_a_large_file_is_summed_up_on_one_screen_with_its_detail_in_files(command):
    names = [f"client{number}" for number in range(60)]
    backtest.signal(STUDY, FIRST, csv("held.csv", "account,symbol,shares", *(f"{name},CASH,2000" for name in names)))
    rows = [f"{name},2020-02-04,{trade}" for name in names for trade in ("A,100,15,0", "B,40,20,0")]
    status, printed, errors = command("fills", STUDY, csv("fills.csv", f"account,{HEAD}", *rows))
    assert (status, len((printed + errors).splitlines()) <= 24) == (0, True)
    detail = Path("signals/study/fills/fills.csv")
    assert pd.read_csv(detail / "against-orders.csv")["unfilled"].sum() == 600
    assert (pd.read_csv(detail / "findings.csv")["code"] == "far_off_fill").sum() == 60


def test_show_lists_each_entry_with_the_id_to_void(command):
    record(*BOUGHT, "2020-02-10,A,-20,10,1")
    command("account", "void", STUDY, "F4", *WHO)
    lines = command("account", "show", STUDY, "--symbol", "A")[1].splitlines()
    assert [line.split()[:4] for line in lines if line.startswith("F")] == [
        ["F2", FIRST, "trade", "A"],
        ["F4", "2020-02-10", "VOID", "trade"],
    ]
    assert command("account", "show", STUDY, "--as-of", "2020-01-15")[0] == 2


def test_an_account_named_like_a_formula_comes_back_from_its_own_orders(command):
    held = csv("held.csv", "account,symbol,shares", "=1+1,CASH,2000", "-x,CASH,400", "'quoted,CASH,40")
    backtest.signal(STUDY, FIRST, held).save("out")
    assert pd.read_csv("out/orders.csv")["account"].iloc[0] == "'=1+1"
    backtest.record_fills(STUDY, "out/orders.csv")
    for holdings in (None, "out/holdings-after.csv"):
        accounts = backtest.signal(STUDY, DUE, holdings, dry_run=True).accounts
        assert {name: (each.status, each.estimates["cash"]) for name, each in accounts.items()} == dict.fromkeys(
            ["=1+1", "-x", "'quoted"], ("ready", 0)
        )
