"""A statement's tax, benchmark and money in the awkward cases, against figures worked out by hand.

A costs 100 until the end of June 2020 and 120 from then on. B costs 50, and 30 from April 2020. The index gains 10%
on 1 July 2020. A pays 2 a share on 1 September 2020. C costs 80, pays 4 on 3 August 2020, splits in two on 10 August,
and pays 1 on 1 September.
"""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.statements.benchmark import BenchmarkLevels
from backtest.live.accounts.statements.folders import folder_names
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import Correction, CorrectionKind, StatedHoldings, StatedLot, TradeList, Transaction
from backtest.study.file import load_study
from data_store.core import EntryKind
from tests.backtest.live.studies import codes, utc, with_actions, write_study
from tests.backtest.panels import actions

STUDY = "study.toml"
TAX = {"short_term": 0.4, "long_term": 0.2}
DAYS = pd.bdate_range("2019-11-01", "2021-02-26", name="date")
day = dt.date.fromisoformat


def step(before, after, date):
    return np.where(date > DAYS, before, after).astype(float)


CLOSES = pd.DataFrame(
    {
        "A": step(100, 120, "2020-07-01"),
        "B": step(50, 30, "2020-04-01"),
        "C": 80.0,
        "INDEX": step(10, 11, "2020-07-01"),
    },
    DAYS,
)
DATA = with_actions(
    CLOSES,
    splits=[("2020-08-10", "C", 2.0)],
    dividends=[("2020-09-01", "A", 2.0), ("2020-08-03", "C", 4.0), ("2020-09-01", "C", 1.0)],
)


@pytest.fixture(autouse=True)
def study(here, feed):
    feed.dataset = DATA
    write_study(here, tax=TAX)


def cash(date, amount, kind=EntryKind.FLOW, symbol="", account="ann"):
    return Transaction(account, day(date), kind, symbol, amount=amount)


def trade(date, symbol, shares, price, account="ann", **more):
    return Transaction(account, day(date), EntryKind.TRADE, symbol, shares, price, **more)


def holdings(date, *lots, cash=0.0, account="ann"):
    """An export of these lots, each a symbol, its shares, the day of its purchase and its cost."""
    shares = {}
    for symbol, count, *_ in lots:
        shares[symbol] = shares.get(symbol, 0) + count
    return StatedHoldings(account, day(date), shares, cash, [StatedLot(*lot) for lot in lots], own_date=day(date))


def closing(date, account="ann"):
    return Correction(account, day(date), CorrectionKind.CLOSE, "", "desk", "left")


def record(*entries):
    """Put entries in the journal. With no export among them, the book opens empty before the first."""
    if not any(isinstance(each, StatedHoldings) for each in entries):
        names = dict.fromkeys(each.account for each in entries)
        entries = (*(StatedHoldings(name, entries[0].date, {}, 0.0) for name in names), *entries)
    AccountJournal.of(Path(STUDY).resolve()).add(entries, utc("2021-03-01"))


# The estimated tax


@pytest.mark.parametrize(
    ("rows", "income", "taxed"),
    [
        ([], 170, 200),
        ([(EntryKind.DIVIDEND, 204), (EntryKind.WITHHOLDING, -30)], 174, 204),
        ([(EntryKind.DIVIDEND, 160)], 160, 190),
    ],
    ids=["the data's", "the broker's with its withholding", "the broker's is 10 less"],
)
def test_a_dividend_is_taxed_before_withholding(here, rows, income, taxed):
    write_study(here, tax=TAX, account={"dividends": "cash", "withholding": 0.15})
    paid = [cash("2020-09-15", amount, kind, "A") for kind, amount in rows]
    record(holdings("2019-12-31", ("A", 100, "2019-01-02", 9_000)), *paid)
    made = backtest.statement(STUDY, 2020)
    assert (made.money.income, made.tax.on_income) == pytest.approx((income, 0.2 * taxed))


def test_ordinary_dividends_follow_a_rename(here, feed):
    feed.dataset = replace(DATA, actions=actions((pd.Timestamp("2020-02-03"), "OLD", "rename", "A")))
    write_study(here, tax=TAX | {"ordinary_dividends": ["OLD"]})
    record(holdings("2019-12-31", ("OLD", 100, "2019-01-02", 9_000)))
    assert backtest.statement(STUDY, 2020).tax.on_income == pytest.approx(0.4 * 200)


def test_interest_and_the_dividends_of_shares_held_60_days_or_fewer_are_taxed_at_the_short_term_rate():
    record(
        cash("2020-07-01", 20_000),
        trade("2020-07-16", "C", 100, 80),
        trade("2020-09-14", "C", -50, 40),  # after 60 days
        trade("2020-09-15", "C", -150, 40),  # after 61
        cash("2020-10-01", 30, EntryKind.INTEREST),
        cash("2020-11-02", -0.5, EntryKind.INTEREST),
        cash("2020-12-01", 0.25, EntryKind.INTEREST),
    )
    # Each share that was sold has earned half of the 4, and the 1. Interest that is paid is not deducted.
    tax = backtest.statement(STUDY, 2020).tax
    assert tax.on_income == pytest.approx(0.4 * 50 * 3 + 0.2 * 150 * 3 + 0.4 * 30.25)


def test_a_long_term_loss_offsets_outside_gains_and_then_income_and_the_rest_is_carried(here):
    write_study(here, tax=TAX | {"outside_gains": {"short": 1_000, "long": 2_000}, "carry_forward": {"long": 500}})
    lots = [("B", 500, "2018-01-02", 25_000), ("A", 10, "2019-12-02", 1_000)]
    record(holdings("2019-12-31", *lots), trade("2020-08-03", "B", -500, 30), trade("2020-08-04", "A", -10, 120))
    tax = backtest.statement(STUDY, 2020).tax
    assert tax[:5] == pytest.approx((200, 0, 0, -10_000, 0))
    assert (tax.net_gain, tax.harvested) == pytest.approx((-9_800, 10_000))

    # The 500 came off the gains of 2019. Without the account, 2020's tax is 0.4 * 1,000 + 0.2 * 2,000.
    # With it the year nets to -6,800, of which 3,000 comes off other income.
    assert (tax.on_gains, tax.carried_short, tax.carried_long) == pytest.approx((-800 - 1_200, 0, -3_800))
    # That is all saved on the day of the loss, with 16,200 in the account. The next day only carries less forward.
    assert tax.return_after_tax == pytest.approx((16_200 + 2_000) / 26_000 - 1)
    assert backtest.statement(STUDY, end="2020-08-03").tax.carried_long == pytest.approx(-4_000)


def test_each_member_pays_its_own_rates_on_what_it_adds_to_the_households_gains(here):
    own = {"bob": {"tax": {"short_term": 0.3, "long_term": 0.1, "outside_gains": 1}}}
    write_study(here, tax=TAX, live={"households": {"smith": ["ann", "bob", "no book"]}, "accounts": own})
    record(
        holdings("2019-12-31", ("A", 10, "2018-01-02", 200)),
        holdings("2020-03-02", ("A", 30, "2018-01-02", 600), ("B", 100, None, None), account="bob"),
        holdings("2019-12-31", cash=1, account="jones"),
        trade("2020-08-03", "A", -5, 120),
        trade("2020-08-04", "A", -20, 120, account="bob"),
    )
    made = backtest.statement(STUDY, end="2020-08-31", account="smith")
    smiths = made.households["smith"]
    assert {name: each.tax.on_gains for name, each in made.accounts.items()} == pytest.approx({"ann": 100, "bob": 200})
    assert (smiths.tax.on_gains, made.failures) == (pytest.approx(300), {})
    assert all(rate in smiths.assumptions["Rates"] for rate in ("ann", "40.0%", "bob", "30.0%"))
    assert "bob" not in made.accounts["bob"].assumptions["Rates"]
    assert list(smiths.assumptions) == ["Rates", "Outside gains", "Household"]
    assert smiths.trades["account"].to_dict() == {0: "ann", 1: "bob"}
    assert smiths.realised.columns[[0, -1]].tolist() == ["date", "account"]
    assert smiths.flows.columns.tolist() == ["date", "kind", "amount", "symbol", "account"]

    # What Bob joins with is money put in: 3,000 of A and 5,000 of B.
    assert smiths.money == pytest.approx((1_000, 8_000, 0, 0, 0, 800 - 2_000, 7_800))
    assert smiths.flows[["account", "amount"]].to_numpy().tolist() == [["bob", 8_000]]
    assert smiths.members[["opening", "closing"]].to_numpy().tolist() == [[1_000, 1_200], [8_000, 6_600]]
    assert smiths.returns.time_weighted == pytest.approx(7_800 / 9_000 - 1)
    assert smiths.holdings.index.tolist() == ["B", "A"]
    assert smiths.holdings.loc["A"].tolist() == pytest.approx([15, 120, 1_800, 300, 1_500])
    assert smiths.holdings.loc["B", ["cost", "gain"]].isna().all()
    assert [(each.code, each.subject) for each in smiths.findings] == [("tax_basis", "bob")]
    assert [(each.code, each.subject) for each in made.accounts["bob"].findings] == [("tax_basis", "")]
    assert (smiths.is_household, made.accounts["bob"].is_household) == (True, False)


@pytest.mark.parametrize(
    ("more", "saved"),
    [([], {"ann": 0, "bob": -1_200}), ([closing("2020-12-31", "bob")], {"ann": -1_200})],
    ids=["its own", "once it is closed another"],
)
def test_a_carried_loss_saves_tax_in_the_account_that_lost_it(here, more, saved):
    """Bob's gain of 19,000 was taxed in 2019, and has no bearing on who lost 10,000 in 2020."""
    write_study(here, tax=TAX, live={"households": {"smith": ["ann", "bob"]}})
    record(
        holdings("2019-11-01", cash=100),
        holdings("2019-11-01", ("A", 200, "2018-01-02", 1_000), ("B", 500, "2019-10-01", 25_000), account="bob"),
        trade("2019-12-02", "A", -200, 100, account="bob"),
        trade("2020-08-03", "B", -500, 30, account="bob"),
        *more,
    )
    made = backtest.statement(STUDY, end="2021-01-01")
    assert {name: each.tax.on_gains for name, each in made.accounts.items()} == pytest.approx(saved)
    household = made.households["smith"].tax
    assert (household.on_gains, household.carried_short) == pytest.approx((-1_200, -4_000))


def test_a_sheltered_members_gain_uses_up_no_loss_and_its_sales_are_still_listed(here):
    sheltered = {"tax": {"short_term": 0, "long_term": 0}}
    households = {"smith": ["ann", "ira"], "jones": ["roth"]}
    write_study(here, tax=TAX, live={"households": households, "accounts": {"ira": sheltered, "roth": sheltered}})
    record(
        holdings("2020-03-02", ("B", 500, "2019-10-01", 25_000)),
        holdings("2020-03-02", ("A", 10, "2019-10-01", 200), account="ira"),
        holdings("2020-03-02", ("A", 10, None, None), account="roth"),
        trade("2020-04-01", "B", -500, 30),
        trade("2020-04-01", "A", -10, 100, account="ira"),
        trade("2020-04-01", "A", -10, 100, account="roth"),
    )
    assert backtest.statement(STUDY, end="2020-04-01", account="ann").tax.carried_short == pytest.approx(-7_000)
    untaxed = backtest.statement(STUDY, end="2020-04-01", account="jones")
    assert [(len(each.realised), each.tax, codes(each)) for each in untaxed] == [(1, None, [])] * 2


def test_the_cash_of_a_merger_soon_after_a_purchase_is_a_gain_and_no_dividend(feed):
    ended = with_actions(CLOSES.assign(B=CLOSES["B"].loc[:"2020-08-13"]))
    feed.dataset = replace(ended, actions=actions((pd.Timestamp("2020-08-14"), "B", "merger", "", 0.0, 33.0)))
    record(cash("2020-08-03", 3_000), trade("2020-08-03", "B", 100, 30))
    tax = backtest.statement(STUDY, end="2020-08-31").tax
    assert (tax.on_gains, tax.on_income) == pytest.approx((0.4 * 300, 0))


def test_a_days_tax_is_measured_on_that_days_value_before_its_withdrawal():
    record(cash("2020-03-02", 10_000), cash("2020-03-04", 100, EntryKind.INTEREST), cash("2020-03-04", -5_000))
    assert backtest.statement(STUDY, end="2020-03-04").tax.return_after_tax == pytest.approx(60 / 10_000)


def test_tax_that_arises_once_the_account_is_empty_is_measured_on_the_value_before():
    record(
        cash("2019-12-02", 10_000),
        cash("2020-03-02", -10_000),
        cash("2020-03-31", 50, EntryKind.INTEREST),
        cash("2020-05-30", 50, EntryKind.INTEREST),  # a Saturday, and the period's last day
    )
    made = backtest.statement(STUDY, end="2020-05-30")
    assert (made.money.income, made.money.closing, made.tax.on_income) == pytest.approx((100, 100, 40))
    assert made.tax.return_after_tax == pytest.approx(1.005 * 0.998 * 0.998 - 1)


# The benchmark


@pytest.mark.parametrize(("symbol", "sold_at", "earned"), [("A", 120, 0.2), ("B", 30, -0.4)])
def test_an_emptied_account_and_its_benchmark_are_measured_until_the_money_left(symbol, sold_at, earned):
    price = CLOSES[symbol].iloc[0]
    shares = 10_000 / price
    record(
        holdings("2019-12-31", (symbol, shares, "2019-01-02", 10_000)),
        trade("2020-07-02", symbol, -shares, sold_at),
        cash("2020-07-02", -shares * sold_at),
    )
    made = backtest.statement(STUDY, 2020)
    assert (*made.returns, *made.benchmark) == pytest.approx((earned, earned, 0.1, 0.1))


def test_the_benchmark_buys_its_units_at_the_level_of_each_days_flow():
    # The period has 122 days, and the deposit comes after 61 of them.
    record(
        cash("2019-12-02", 10_000), cash("2020-06-30", 10_000), cash("2020-07-01", 1_100), cash("2020-07-01", -1_100)
    )
    made = backtest.statement(STUDY, start="2020-05-01", end="2020-08-30")
    # 10,000 g^2 + 10,000 g = 22,000, where g is the growth in half of the period.
    half = (np.sqrt(1 + 4 * 2.2) - 1) / 2
    assert made.benchmark == pytest.approx((0.1, half**2 - 1))
    assert made.returns == pytest.approx((0, 0), abs=1e-9)
    assert (made.benchmark_name, made.money.money_in, made.money.money_out) == ("INDEX", 11_100, 1_100)

    growth = made.growth
    assert growth.index[[0, 1, -1]].tolist() == pd.to_datetime(["2020-04-30", "2020-05-01", "2020-08-28"]).tolist()
    assert growth["account"].abs().max() == pytest.approx(0)
    assert growth["benchmark"].tolist() == pytest.approx(np.where(growth.index < "2020-07-01", 0, 0.1))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_account_that_opens_empty_is_measured_from_its_first_deposit():
    record(holdings("2020-03-02"), cash("2020-06-01", 10_000), trade("2020-06-01", "A", 100, 100))
    made = backtest.statement(STUDY, end="2020-08-31")
    assert (*made.returns, *made.benchmark, made.tax.return_after_tax) == pytest.approx((0.2, 0.2, 0.1, 0.1, 0.2))
    assert made.growth.index[:2].tolist() == pd.to_datetime(["2020-03-02", "2020-03-03"]).tolist()


def levels_of(here, **data):
    return BenchmarkLevels.of(MarketData.of(load_study(write_study(here, data=data))))


def test_an_index_of_weights_has_no_name_and_begins_with_its_first_weights(here, feed):
    weights = pd.DataFrame({"A": 0.5, "B": 0.5}, pd.to_datetime(["2020-05-01"]))
    feed.dataset = replace(DATA, index_weights={"index": weights})
    found = levels_of(here, benchmark=None, benchmark_weights="index")
    assert (found.name, found.levels.index[0]) == ("", pd.Timestamp("2020-05-01"))
    assert found.levels["2020-07-31"] / found.levels.iloc[0] == pytest.approx(1.1)
    assert levels_of(here, benchmark_weights="index").levels.index[0] == DAYS[0]
    assert levels_of(here, benchmark=None) is None


def test_a_benchmark_covers_a_period_from_its_first_day_until_five_bars_lack_its_price():
    days = pd.bdate_range("2020-01-06", periods=10)
    found = BenchmarkLevels("INDEX", pd.Series(1.0, days[1:]), pd.Series(days <= "2020-01-10", days))
    assert found.covers(day("2020-01-07"), day("2020-01-16"))
    assert not found.covers(day("2020-01-06"), day("2020-01-16"))
    assert not found.covers(day("2020-01-07"), day("2020-01-17"))
    assert not replace(found, levels=found.levels[:0]).covers(day("2020-01-07"), day("2020-01-16"))


# Money, holdings and trades


def test_an_exports_small_difference_in_cash_is_income_or_a_fee_and_cents_count(here):
    write_study(here, data={"benchmark": None})
    record(
        holdings("2020-02-01", cash=10_000),  # a Saturday
        holdings("2020-02-28", cash=10_000.75),
        holdings("2020-03-31", cash=10_000.50),
        cash("2020-04-01", 0.5),
        cash("2020-04-02", -0.25),
    )
    made = backtest.statement(STUDY, 2020)
    assert made.money == pytest.approx((10_000, 0.5, 0.25, 0.75, 0.25, 0, 10_000.75), abs=1e-9)
    assert made.activity["closing"].tolist()[:3] == pytest.approx([10_000.75, 10_000.5, 10_000.75])
    assert made.activity["fees"].tolist()[:3] == pytest.approx([0, 0.25, 0])
    assert made.activity["return"].tolist()[:3] == pytest.approx([0.75 / 10_000, -0.25 / 10_000.75, 0])
    assert (made.start, made.benchmark, made.tax, made.findings) == (day("2020-02-01"), None, None, ())
    assert made.growth["account"].iloc[[0, -1]].tolist() == pytest.approx([0, 0.00005], abs=1e-8)
    assert list(made.growth) == ["account"]


def test_the_trades_are_those_after_the_opening_and_up_to_the_last_day():
    opening = holdings("2020-08-03", ("A", 30, None, None), ("B", 10, "2020-01-02", 500), ("ODD", 5, "2020-01-02", 50))
    record(
        trade("2020-08-03", "B", 10, 30),
        replace(opening, cash=5_000, last_fill=1),
        trade("2020-08-05", "A", -0.5, 120, gain=20.0),
        trade("2020-08-06", "A", -10, 120),
        Transaction("ann", day("2020-08-06"), EntryKind.TRANSFER, "A", -1, cost=90.0),
        trade("2020-08-07", "A", -1, 120),
        trade("2020-08-07", "A", 0.5, 120, cost=60.0),
        cash("2020-08-10", 7),
        trade("2020-08-14", "B", -4, 30, fees=2),
        trade("2020-08-17", "B", -6, 30),
    )
    made = backtest.statement(STUDY, end="2020-08-14")
    assert (made.money.fees, list(made.assumptions)) == (2, ["Rates", "Outside gains"])
    assert made.trades["amount"].tolist() == [60, 1_200, 120, -60, 118]
    assert made.trades.columns.tolist() == ["date", "symbol", "shares", "amount", "fees"]

    # Only a sale's own row can supply the cost that its lot lacked.
    assert made.realised["gain"].tolist() == pytest.approx([20, np.nan, np.nan, 118 - 200], nan_ok=True)
    assert made.realised["term"].tolist()[1:] == ["", "", "short"]
    assert "cost_unknown" in codes(made)
    assert made.holdings["value"].to_dict() == pytest.approx({"A": 2_160, "B": 180, "ODD": np.nan}, nan_ok=True)


def test_with_monthly_prices_a_deposit_counts_for_the_days_that_it_was_there(feed):
    feed.dataset = with_actions(CLOSES.resample("BME").last())
    record(holdings("2020-06-30", ("A", 100, "2020-01-02", 10_000)), cash("2020-07-16", 10_000))
    made = backtest.statement(STUDY, end="2020-07-31")
    assert made.returns.time_weighted == pytest.approx(2_000 / (10_000 + 10_000 * 15 / 31))


def test_a_short_position_has_no_cost():
    record(holdings("2020-08-03", cash=1_000), trade("2020-08-04", "B", -10, 30))
    held = backtest.statement(STUDY, end="2020-08-14").holdings
    assert held.loc["B", ["value", "cost"]].tolist() == pytest.approx([-300, np.nan], nan_ok=True)


def test_money_from_before_the_first_price_is_in_the_value_and_is_no_gain():
    record(cash("2019-09-02", 10_000), cash("2019-10-15", 500))
    made = backtest.statement(STUDY, start="2019-10-01", end="2019-11-29")
    assert made.money == pytest.approx((10_000, 500, 0, 0, 0, 0, 10_500))
    assert made.activity[["gain", "closing"]].to_numpy().tolist() == [[0, 10_500], [0, 10_500]]


# The period, and whose statements there are


def test_a_weekend_has_a_return_only_if_the_book_opens_in_it():
    record(cash("2020-02-01", 1_000), cash("2020-02-01", -10, EntryKind.FEE), cash("2020-02-02", 1, EntryKind.INTEREST))
    saturday = backtest.statement(STUDY, start="2020-02-01", end="2020-02-01")
    sunday = backtest.statement(STUDY, start="2020-02-02", end="2020-02-02")
    assert saturday.returns.time_weighted == pytest.approx(-0.01)
    assert (sunday.returns.time_weighted, sunday.tax.return_after_tax) == (0, 0)


@pytest.mark.parametrize(("end", "rows"), [("2020-12-31", 13), ("2021-01-01", 3)], ids=["a year on", "longer"])
def test_the_activity_is_by_year_once_the_end_is_over_a_year_from_the_start(end, rows):
    record(cash("2019-12-02", 100))
    activity = backtest.statement(STUDY, start="2019-12-31", end=end).activity
    assert (len(activity), activity.index[0], activity.index[-1]) == (rows, day("2019-12-31"), day(end))


@pytest.mark.parametrize(
    ("end", "stated", "notes"),
    [(None, "2021-02-26", []), ("2021-02-28", "2021-02-28", []), ("2021-03-01", "2021-02-26", ["period_cut"])],
    ids=["no end", "over the weekend", "into Monday"],
)
def test_the_period_is_cut_only_if_a_trading_day_in_it_has_no_prices(end, stated, notes):
    record(cash("2019-12-02", 100))
    made = backtest.statement(STUDY, start="2021-02-26", end=end)
    assert (made.end, codes(made, ["note"])) == (day(stated), notes)
    assert (*made.benchmark, made.growth["benchmark"].iloc[-1]) == pytest.approx((0, 0, 0), abs=1e-9)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_period_may_end_on_the_first_price_and_start_long_before_it():
    record(cash("2019-11-01", 100))
    made = backtest.statement(STUDY, start="0001-01-01", end="2019-11-01")
    assert (made.start, made.money.closing) == (day("2019-11-01"), 100)
    assert np.isnan(made.returns.money_weighted)


@pytest.mark.parametrize("keys", [{"year": "2020"}, {"year": 2020, "start": "2020-02-03"}])
def test_a_year_is_a_number_and_comes_alone(keys):
    record(cash("2019-12-02", 100))
    with pytest.raises(StudyError, match="--year"):
        backtest.statement(STUDY, **keys)


def test_an_account_is_stated_on_the_day_of_its_closing_and_passed_over_after_it(here):
    write_study(here, live={"households": {"ann": ["ann"], "gone": ["bob"]}})
    record(
        cash("2019-12-02", 100),
        closing("2020-08-15"),  # a Saturday
        cash("2020-08-15", 1, EntryKind.INTEREST),
        cash("2019-12-02", 100, account="bob"),
        closing("2020-08-14", "bob"),
    )
    AccountJournal.of(Path(STUDY).resolve()).add([TradeList("no book", day("2020-03-02"), [])], utc("2021-03-01"))
    made = backtest.statement(STUDY, start="2020-08-15", end="2020-08-15")
    assert [(each.folder, each.money.money_out) for each in made] == [("ann", 101), ("ann (household)", 101)]
    assert [(each.code, each.subject) for each in made.findings] == [("no_statement", "bob")]
    assert made.accounts["ann"].returns.time_weighted == pytest.approx(0.01)

    # A name that is both an account's and a household's means the account.
    with pytest.raises(StudyError, match=r"'ann'.*2020-08-15"):
        backtest.statement(STUDY, 2021, account="ann")
    with pytest.raises(StudyError, match="backtest account list"):
        backtest.statement(STUDY, 2021)


def test_each_further_name_that_a_disk_takes_for_the_same_gets_the_next_number():
    assert folder_names(["ann", "Ann", "ANN"]) == ["ann", "Ann (2)", "ANN (3)"]


def test_the_dividend_of_a_holding_outside_the_study_is_taxed():
    opening = holdings("2020-01-02", ("A", 1, "2018-01-02", 100), ("FUND", 10, "2018-01-02", 100))
    entries = [opening, cash("2020-03-02", 50, EntryKind.DIVIDEND, "FUND")]
    AccountJournal.of(Path(STUDY)).add(entries, utc("2021-03-01 12:00"))
    statement = backtest.statement(STUDY, start="2020-01-02", end="2020-06-30")
    assert (statement.money.income, statement.tax.on_income) == pytest.approx((0, 50 * 0.2))


def test_with_monthly_prices_a_households_deposit_counts_by_its_days(here, feed):
    months = pd.date_range("2020-03-31", "2020-09-30", freq="ME", name="date")
    feed.dataset = with_actions(CLOSES.reindex(months, method="ffill"))
    write_study(here, live={"households": {"smith": ["ann", "bob"]}})
    entries = [
        holdings("2020-04-30", ("A", 10, "2018-01-02", 1000)),
        holdings("2020-05-15", cash=1000, account="bob"),
        cash("2020-07-21", 3100, account="bob"),
    ]
    AccountJournal.of(Path(STUDY)).add(entries, utc("2021-03-01 12:00"))
    household = backtest.statement(STUDY, 2020, account="smith").households["smith"]
    # July gains 200, on 2,000 and on the deposit for 10 of its 31 days.
    assert household.returns.time_weighted == pytest.approx(200 / (2000 + 3100 * 10 / 31))
