"""Corporate actions in a real account. Unless a test says otherwise, the study holds half of A and half of B."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Dataset, Store
from data_store.core import tidy_declared
from tests.backtest.live.studies import codes, csv, orders_of, write_study
from tests.backtest.panels import TAX, actions, cut, eventful_dataset, table, with_raw_closes

STUDY = "study.toml"
OPENED = "2020-02-03"
EX_DATE = "2020-02-12"
DUE = "2020-03-02"
DAYS = table(A=[0] * 44).index
IS_AFTER = DAYS >= EX_DATE
TRADES = "date,symbol,shares,price,fees"


def closes(**series):
    """Each series is one price, or a pair: before the ex-date and from it on."""
    series = {"A": 100, "B": 100, **series, "INDEX": 1}
    pairs = {name: each if isinstance(each, tuple) else (each, each) for name, each in series.items()}
    return pd.DataFrame({name: np.where(IS_AFTER, after, before) for name, (before, after) in pairs.items()}, DAYS)


def on_ex_date(**figures):
    return pd.DataFrame(figures, pd.to_datetime([EX_DATE]))


def declared(*rows):
    return tidy_declared(actions(*rows))


def halves(first="A", second="B"):
    return {"use": "fixed_weights", "weights": {first: 0.5, second: 0.5}}


@pytest.fixture(autouse=True)
def study(here):
    def write(strategy=None, **sections):
        write_study(here, strategy or halves(), **sections)

    write()
    return write


def export(date, *rows, head="symbol,shares"):
    return csv("export.csv", f"{head},as_of", *(f"{row},{date}" for row in rows))


@pytest.fixture
def open_book(command):
    def run(*holdings, fills=("2020-02-04,CASH,1,,", "2020-02-04,CASH,-1,,"), head="symbol,shares"):
        opening = export(OPENED, *holdings, head=head)
        status, _, errors = command("fills", STUDY, csv("fills.csv", TRADES, *fills), "--opening", opening)
        assert status == 0, errors

    return run


def signal(holdings=None, date=DUE):
    return backtest.signal(STUDY, date, holdings, dry_run=True)


def held(date=DUE):
    book = backtest.book(STUDY, as_of=date)
    return {**book.shares, "CASH": round(book.cash, 2)}


def text_of(made, code):
    (finding,) = (each for each in made.findings if each.code == code)
    return finding.message


def test_a_split_in_a_yahoo_file_reaches_the_account_and_holds_an_export_from_before_it(open_book):
    for symbol, price, split in (("A", 25.0, 4.0), ("B", 100.0, 0.0), ("INDEX", 1.0, 0.0)):
        file = pd.DataFrame({"Close": price, "Adj Close": price, "Dividends": 0.0}, DAYS)
        Store("store").import_frame(file.assign(**{"Stock Splits": split * (DAYS == EX_DATE)}), symbol=symbol)
    stale = signal(export("2020-02-11", "A,100", "B,100", "CASH,0"))
    assert "action_since_export" in codes(stale, "hold")

    open_book("A,100", "B,100", "CASH,0")
    made = signal()
    assert held() == {"A": 400, "B": 100, "CASH": 0}
    assert orders_of(made) == []
    assert "100 shares into 400" in text_of(made, "split")


@pytest.mark.parametrize(
    ("shares", "ratio", "fills", "after"),
    [
        (300, 0.333333, {}, {"A": 100, "CASH": 0}),
        (302, 0.25, {}, {"A": 75, "CASH": 200}),
        (302, 0.25, {"fills": ["2020-02-14,A,-0.5,398,0"]}, {"A": 75, "CASH": 199}),
    ],
)
def test_the_part_of_a_share_is_sold_once_at_the_brokers_figure_if_there_is_one(
    feed, open_book, shares, ratio, fills, after
):
    feed.dataset = with_raw_closes(closes(A=(100, round(100 / ratio))), splits=on_ex_date(A=ratio))
    open_book(f"A,{shares}", "CASH,0", **fills)
    assert held() == after


HISTORY = "date,action,symbol,quantity,price,amount"


def test_a_brokers_split_that_the_data_lacks_holds_the_account_until_the_data_has_it(feed, open_book):
    feed.dataset = with_raw_closes(closes(A=50))
    open_book("A,100", "CASH,0")
    backtest.record_fills(STUDY, csv("history.csv", HISTORY, "2020-02-13,Stock Split,A,100,,"))
    assert codes(signal(), "hold") == ["action_not_in_data"]
    feed.dataset = with_raw_closes(closes(A=(100, 50)), splits=on_ex_date(A=2.0))
    assert (signal().status, held()) == ("ready", {"A": 200, "CASH": 0})


@pytest.mark.parametrize("assets", [None, ["A", "B"]])
def test_the_brokers_rows_for_a_declared_spin_off_count_once_and_give_the_cash_in_lieu(feed, study, open_book, assets):
    data = with_raw_closes(closes(A=(100, 80), KID=(np.nan, 40)), dividends=on_ex_date(A=20.0))
    feed.dataset = replace(data, actions=declared((EX_DATE, "A", "spin_off", "KID", 0.5)))
    study(data={"assets": assets})
    open_book("A,101", "CASH,0")
    rows = ("2020-02-13,Spin-off,KID,50,,", "2020-02-18,Cash In Lieu,KID,,,19.5")
    backtest.record_fills(STUDY, csv("history.csv", HISTORY, *rows))
    assert held() == {"A": 101, "KID": 50, "CASH": 19.5}
    assert backtest.book(STUDY).realised["proceeds"].tolist() == [19.5]
    assert codes(signal(export(DUE, "A,101", "KID,50", "CASH,19.5")), "hold") == []


@pytest.mark.parametrize(
    "payments",
    [
        ["Cash Merger,C,,,55", "Cash In Lieu,A,,,49"],
        ["Cash In Lieu,A,,,49", "Cash Merger,C,,,55"],
        ["Cash Merger,C,,,104"],
    ],
)
def test_a_mergers_cash_is_not_taken_for_the_cash_in_lieu(feed, open_book, payments):
    data = with_raw_closes(closes(C=(55, np.nan)))
    feed.dataset = replace(data, actions=declared((EX_DATE, "C", "merger", "A", 0.5, 5.0)))
    open_book("C,11", "CASH,0")
    backtest.record_fills(STUDY, csv("history.csv", HISTORY, *(f"2020-02-13,{row}" for row in payments)))
    assert held() == {"A": 5, "CASH": 11 * 5 + 49}


def test_a_declared_merger_is_not_also_taken_for_a_delisting(feed, study):
    study({"use": "equal_weight"})
    feed.dataset = with_raw_closes(closes(C=(55, np.nan)))
    assert "delisted" in codes(signal({"A": 10, "CASH": 1000}), "note")
    feed.dataset = replace(feed.dataset, actions=declared((EX_DATE, "C", "merger", "A", 0.5, 5.0)))
    assert "delisted" not in codes(signal({"A": 10, "CASH": 1000}), "note")


def test_the_remedy_for_a_date_that_reads_two_ways_needs_no_option(feed):
    feed.dataset = with_raw_closes(closes())
    unclear = signal(export("03/02/2020", "A,100", "CASH,0"))
    assert "YYYY-MM-DD" in text_of(unclear, "export_date_unreadable")
    assert "export_date_unreadable" not in codes(signal(export(DUE, "A,100", "CASH,0")), "warning")


@pytest.fixture
def delisted(feed):
    last_day = DAYS[~IS_AFTER][-1]
    feed.dataset = replace(with_raw_closes(closes(C=(50, np.nan))), delistings=pd.Series({"C": last_day}))


@pytest.mark.parametrize("source", ["journal", "export"])
def test_a_delisted_holding_is_paid_out_and_the_account_is_rebalanced(delisted, open_book, source):
    if source == "journal":
        open_book("A,100", "C,200", "CASH,0")
    made = signal({"A": 100, "C": 200, "CASH": 0} if source == "export" else None)
    assert (made.status, orders_of(made)) == ("ready", [("B", 100)])
    assert "10,000.00" in text_of(made, "delisting")


@pytest.mark.parametrize("rows", [["CASH,10000"], ["C,200", "CASH,0"]])
def test_an_export_of_a_delisted_holdings_last_day_may_show_it_or_its_cash(delisted, open_book, rows):
    open_book("A,100", "C,200", "CASH,0")
    assert signal(export("2020-02-11", "A,100", *rows)).status == "ready"


def test_the_brokers_own_payment_for_a_delisted_holding_counts_in_its_place(delisted, open_book):
    open_book("A,100", "C,200", "CASH,0", fills=["2020-02-20,C,-200,48,0"])
    assert held() == {"A": 100, "CASH": 9600}


def test_a_holding_whose_prices_just_stop_is_left_out_and_holds_a_book_until_an_export_shows_it(feed, open_book):
    feed.dataset = with_raw_closes(closes(C=(50, np.nan)))
    open_book("A,100", "C,200", "CASH,0")
    made = signal()
    assert made.proposed["shares"].tolist() == [-50, 50]
    assert codes(made, "hold") == ["holding_ended"]
    assert "`2020-02-12,C,merger,NEW,RATIO,CASH`" in text_of(made, "holding_ended")
    assert signal(export(DUE, "A,100", "C,200", "CASH,0")).status == "ready"


@pytest.mark.parametrize(
    ("series", "data", "row"),
    [
        ({"OLD": (100, np.nan), "B": (np.nan, 100)}, {}, "2020-02-12,OLD,rename,B,,"),
        ({"OLD": (100, np.nan), "B": (np.nan, 100)}, {"assets": ["A", "B"]}, "2020-02-12,OLD,rename,B,,"),
        ({}, {}, "DATE,OLD,rename,B,,"),
    ],
    ids=["both series", "a study of the new name", "the new series alone"],
)
@pytest.mark.parametrize("source", ["journal", "export"])
def test_a_renamed_holding_is_held_until_the_rename_is_declared(feed, study, open_book, series, data, row, source):
    feed.dataset = with_raw_closes(closes(**series))
    study(data=data)
    holdings = {"A": 100, "OLD": 100, "CASH": 0}
    if source == "journal":
        open_book("A,100", "OLD,100", "CASH,0")
        holdings = None
    made = signal(holdings)
    (code,) = codes(made, "hold")
    assert f"`{row}`" in text_of(made, code)

    feed.dataset = replace(feed.dataset, actions=declared((EX_DATE, "OLD", "rename", "B")))
    made = signal(holdings)
    assert (orders_of(made), made.outside, codes(made)) == ([], {}, [])
    assert "OLD" in text_of(made, "rename")


def test_an_export_under_a_new_name_prints_the_row_and_agrees_with_the_book_once_it_is_declared(feed, open_book):
    feed.dataset = with_raw_closes(closes())
    open_book("A,100", "B,100", "CASH,0")
    later = export(DUE, "A,100", "BB,100", "CASH,0")
    assert "`DATE,B,rename,BB,,`" in text_of(signal(later), "export_differs")
    feed.dataset = replace(feed.dataset, actions=declared((EX_DATE, "B", "rename", "BB")))
    made = signal(later)
    assert (orders_of(made), codes(made)) == ([], [])


LOTS = "symbol,shares,acquired,cost"


def lots():
    return backtest.book(STUDY, as_of=DUE).lots[["asset", "shares", "basis"]].round(2).to_numpy().tolist()


@pytest.mark.parametrize("assets", [None, ["A", "B"]])
@pytest.mark.parametrize("recorded", [{"dividends": 17.025}, {"splits": 1.301}])
def test_a_spin_off_holds_a_book_until_it_is_declared(feed, study, open_book, recorded, assets):
    tables = {name: on_ex_date(A=figure) for name, figure in recorded.items()}
    feed.dataset = with_raw_closes(closes(A=(71.63, 56.51), KID=(np.nan, 32.76)), **tables)
    study(tax=TAX, data={"assets": assets})
    open_book("A,100,2011-01-03,6000", "CASH,0,,", head=LOTS)
    made = signal()
    assert held()["A"] == 100
    assert codes(made, "hold") == ["unknown_spin_off"]
    assert "`2020-02-12,A,spin_off,NEW,RATIO,`" in text_of(made, "unknown_spin_off")

    feed.dataset = replace(feed.dataset, actions=declared((EX_DATE, "A", "spin_off", "KID", 0.5)))
    made = signal()
    assert lots() == [["A", 100, 4651.67], ["KID", 50, 1348.33]]
    assert made.status == "ready"
    assert made.outside == ({"KID": 50} if assets else {})
    assert "50 KID" in text_of(made, "spin_off")
    assert backtest.book(STUDY).daily["return"][EX_DATE] == pytest.approx(7289 / 7163 - 1)


def test_a_large_distribution_that_was_cash_is_mended_by_the_key_that_the_hold_names(feed, study, open_book):
    feed.dataset = with_raw_closes(closes(A=(28.5, 16.5)), dividends=on_ex_date(A=12.0))
    open_book("A,100", "CASH,0")
    assert "`distributions" in text_of(signal(), "unknown_spin_off")
    study(account={"distributions": [{"asset": "A", "date": EX_DATE, "kind": "cash"}]})
    assert signal().status == "ready"
    assert held() == {"A": 100, "CASH": 1200}


def test_a_merger_gives_each_lot_its_new_shares_and_its_gain(feed, study, open_book):
    merger = declared((EX_DATE, "C", "merger", "B", 0.5, 15))
    feed.dataset = replace(with_raw_closes(closes(B=80, C=(55, np.nan))), actions=merger)
    study(tax=TAX)
    open_book("C,100,2011-01-03,3000", "C,100,2012-01-03,5000", "C,100,2013-01-03,6000", "CASH,0,,", head=LOTS)
    assert held() == {"B": 150, "CASH": 4500}
    assert lots() == [["B", 50, 3000], ["B", 50, 4000], ["B", 50, 4500]]
    assert backtest.book(STUDY, as_of=DUE).realised["gain"].tolist() == [1500, 500, 0]
    assert signal().status == "ready"


def test_a_merger_need_not_wait_for_the_old_prices_and_holds_an_export_that_still_lists_them(feed):
    merger = declared((EX_DATE, "C", "merger", "B", 0.5, 15))
    feed.dataset = cut(replace(with_raw_closes(closes(B=80, C=(55, np.nan))), actions=merger), pd.Timestamp(EX_DATE))
    made = backtest.signal(STUDY, EX_DATE, {"A": 10, "C": 100, "CASH": 0}, force=True)
    assert codes(made, "hold") == ["action_since_export"]


@pytest.mark.parametrize("keys", [{"use": "equal_weight"}, {"use": "tax_aware", "risk_aversion": 20}])
def test_a_year_with_every_kind_of_action_ends_with_the_backtests_shares_and_lots(here, feed, keys):
    whole = eventful_dataset(3)
    prices = whole.prices.assign(INDEX=(1 + whole.prices.pct_change(fill_method=None).mean(axis=1).fillna(0)).cumprod())
    whole = feed.dataset = replace(whole, prices=prices, actions=declared(*whole.actions.to_numpy().tolist()))
    account = {"cash": 500_000, "whole_shares": True, "dividends": "cash", "withholding": 0.15}
    write_study(here, keys, schedule={"lag": 0}, account=account, costs={"bps": 5}, tax=TAX, live={"review_jump": 1})
    result = backtest.run(STUDY)
    assert {"split", "spin_off", "merger", "renamed", "delisted"} <= set(result.events["kind"])
    assert result.audit()["largest_difference"].item() < 1e-9

    backtest.record_fills(STUDY, csv("fills.csv", TRADES, f"{result.values.index[0].date()},CASH,500000,,"))
    for date in result.targets["date"].unique():
        feed.dataset = cut(whole, date)
        made = backtest.signal(STUDY, date)
        assert codes(made, "hold") == []
        rows = [f"{made.date},{o.asset},{o.shares},{o.price!r},{o.cost!r}" for o in made.orders.itertuples()]
        if rows:
            backtest.record_fills(STUDY, csv("fills.csv", TRADES, *rows))

    feed.dataset = whole
    book = backtest.book(STUDY, as_of=prices.index[-1].date())
    for name in ("lots", "realised"):
        expected = result.table(name).drop(columns="strategy")
        pd.testing.assert_frame_equal(
            getattr(book, name)[expected.columns], expected, check_dtype=False, rtol=1e-9, atol=1e-6
        )
    assert book.value == pytest.approx(result.values["rule"].iloc[-1], rel=1e-10)


def test_a_series_that_a_vendor_has_moved_to_a_new_name_is_known_by_its_past(feed):
    prices = closes().assign(B=100 + np.arange(len(DAYS)) / 10)
    feed.dataset = with_raw_closes(prices.assign(OLD=prices["B"].mask(IS_AFTER)))
    made = signal({"A": 100, "OLD": 30, "CASH": 0})
    assert codes(made, "hold") == ["holding_ended"]
    assert "`2020-02-12,OLD,rename,B,,`" in text_of(made, "holding_ended")


def test_orders_that_the_volume_cap_cut_short_go_on_under_a_new_name(feed, study):
    data = closes(A=10, OLD=(10, np.nan), B=(np.nan, 10))
    volumes = data.drop(columns="INDEX") * 0 + 400
    renamed = declared((EX_DATE, "OLD", "rename", "B"))
    feed.dataset = Dataset(data, data.drop(columns="INDEX"), volumes, actions=renamed)
    study({"use": "fixed_weights", "weights": {"A": 1}}, account={"max_participation": 0.1}, live={"review_jump": 2})
    first = backtest.signal(STUDY, "2020-02-11", csv("held.csv", "symbol,shares", "OLD,100", "CASH,0"), force=True)
    assert orders_of(first) == [("OLD", -40), ("A", 40)]

    backtest.record_fills(STUDY, csv("f.csv", TRADES, f"{EX_DATE},B,-40,10,0", f"{EX_DATE},A,40,10,0"))
    assert orders_of(backtest.signal(STUDY, EX_DATE)) == [("B", -40), ("A", 40)]


@pytest.mark.parametrize(
    ("date", "shares", "after"), [("2020-02-14", 50, 50), ("2020-02-14", 51, 101), ("2020-02-28", 50, 100)]
)
def test_only_a_prompt_transfer_of_just_the_spun_off_shares_is_taken_for_them(feed, open_book, date, shares, after):
    prices = closes(A=(100, 80), C=(np.nan, 40))
    feed.dataset = Dataset(prices, closes=prices, actions=declared((EX_DATE, "A", "spin_off", "C", 0.5)))
    open_book("A,101", "CASH,0")
    backtest.record_fills(STUDY, csv("moved.csv", "date,type,symbol,shares", f"{date},Transfer in,C,{shares}"))
    assert held() == {"A": 101, "C": after, "CASH": 20}
    assert ("transfer_of_action" in codes(backtest.book(STUDY), "note")) == (after == 50)


def test_a_fill_under_a_new_name_answers_the_order_under_the_old(feed, study):
    prices = closes(A=(100, np.nan), C=(np.nan, 100))
    data = Dataset(prices, closes=prices, actions=declared((EX_DATE, "A", "rename", "C")))
    feed.dataset = cut(data, "2020-02-11")
    ordered = backtest.signal(STUDY, "2020-02-11", export("2020-02-11", "CASH,2000"), force=True)
    assert orders_of(ordered) == [("A", 10), ("B", 10)]

    feed.dataset = data
    orders = backtest.record_fills(STUDY, csv("fills.csv", TRADES, f"{EX_DATE},C,10,101,0")).orders
    assert orders.set_index("asset")["filled"].to_dict() == {"A": 10, "B": 0}
    assert orders["slippage"].sum() == pytest.approx(10)
