"""A client's statement, against figures worked out by hand.

A costs 100 until the end of June 2020 and 120 from then on. B costs 50, and 30 from April 2020. The index gains 10%
on 1 July 2020. A pays 2 a share on 1 September 2020.
"""

import datetime as dt
import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import backtest
from backtest import StudyError
from backtest.live.accounts.statements.folders import folder_names
from backtest.settings import SECTIONS
from tests.backtest.live.studies import codes, csv, with_actions, write_study
from tests.backtest.panels import random_prices

STUDY = "study.toml"
TAX = {"short_term": 0.4, "long_term": 0.2}
HEAD = "account,date,action,symbol,shares,price,fees,amount"
LOTS = "account,symbol,shares,acquired,cost"
WHO = ("--by", "desk", "--reason", "left")
DAYS = pd.bdate_range("2019-11-01", "2021-03-31", name="date")
SMITHS = {
    "households": {"smith": ["ann", "bob", "ira"]},
    "accounts": {"ira": {"tax": {"short_term": 0, "long_term": 0}}},
}


def step(before, after, day):
    return np.where(day > DAYS, before, after).astype(float)


@pytest.fixture(autouse=True)
def study(here, feed):
    prices = {"A": step(100, 120, "2020-07-01"), "B": step(50, 30, "2020-04-01"), "INDEX": step(10, 11, "2020-07-01")}
    feed.dataset = with_actions(pd.DataFrame(prices, DAYS), dividends=[("2020-09-01", "A", 2.0)])
    write_study(here, tax=TAX)


def cash(day, amount, action="deposit", account="ann"):
    return f"{account},{day},{action},,,,,{amount}"


def trade(day, symbol, shares, price, fees=0, account="ann"):
    return f"{account},{day},{'buy' if shares > 0 else 'sell'},{symbol},{abs(shares)},{price},{fees},"


def record(*rows):
    return backtest.record_fills(STUDY, csv("fills.csv", HEAD, *rows))


def open_with(lots, *rows, head=HEAD):
    """Open the books with these lots at the end of 2019, and record the rows."""
    opening = csv("lots.csv", f"{LOTS},as_of", *(f"{lot},2019-12-31" for lot in lots))
    backtest.record_fills(STUDY, csv("fills.csv", head, *rows), opening=opening)


def words_of(page):
    """The text that a reader sees."""
    body = re.sub(r"<(script|style)\b.*?</\1>", "", Path(page).read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def a_plain_year():
    record(
        cash("2019-12-02", 10_000),
        trade("2019-12-02", "A", 100, 100),
        cash("2020-10-01", 5_000),
        trade("2020-10-01", "A", 10, 120, fees=7),
        cash("2020-11-02", -50, "fee"),
        cash("2020-11-02", 12, "interest"),
        cash("2020-12-01", -1_000, "withdrawal"),
    )


def test_the_money_adds_up_to_the_books_value():
    a_plain_year()
    made = backtest.statement(STUDY, 2020)
    assert made.money == pytest.approx((10_000, 5_000, 1_000, 212, 57, 2_000, 16_155))
    assert made.money.closing == pytest.approx(backtest.book(STUDY, as_of="2020-12-31").value)
    assert made.holdings.loc["A"].to_dict() == pytest.approx(
        {"shares": 110, "price": 120, "value": 13_200, "cost": 11_207, "gain": 1_993}
    )


def test_the_returns_are_those_of_the_account_and_of_the_same_money_in_the_benchmark():
    a_plain_year()
    made = backtest.statement(STUDY, 2020)

    def rate(closing):
        years = np.array([366, 91, 30]) / 366
        return brentq(lambda rate: [10_000, 5_000, -1_000] @ (1 + rate) ** years - closing, -0.5, 1)

    assert made.returns == pytest.approx((1.22 * (17_193 / 17_200) * (17_155 / 17_193) - 1, rate(16_155)))
    assert made.benchmark == pytest.approx((0.1, rate(15_000)))


@pytest.mark.parametrize("frequency", [None, "monthly"])
def test_the_benchmark_has_the_periods_own_days_whatever_the_studys_frequency(here, frequency):
    write_study(here, data={"frequency": frequency}, schedule={"window": 3})
    a_plain_year()
    assert backtest.statement(STUDY, start="2020-06-20", end="2020-07-02").benchmark.time_weighted == pytest.approx(0.1)


@pytest.mark.parametrize(("withdrawn", "earned"), [(10_000, 0), (9_990, 0), (9_000, 0.1)])
def test_the_benchmark_earns_nothing_while_the_account_is_empty(withdrawn, earned):
    record(cash("2019-12-02", 10_000), cash("2020-06-30", -withdrawn, "withdrawal"))
    assert backtest.statement(STUDY, 2020).benchmark.time_weighted == pytest.approx(earned)


def test_a_benchmark_that_has_stopped_is_left_out(feed):
    prices = feed.dataset.closes.assign(INDEX=feed.dataset.closes["INDEX"].loc[:"2020-10-30"])
    feed.dataset = with_actions(prices)
    a_plain_year()
    made = backtest.statement(STUDY, 2020)
    assert (made.benchmark, codes(made)) == (None, ["no_benchmark"])


@pytest.mark.parametrize("account", ["ann", "smith"])
def test_twelve_months_add_up_and_chain_to_the_year(here, feed, account):
    prices = random_prices(5, len(DAYS), 3).set_axis(DAYS)
    feed.dataset = with_actions(prices, dividends=[("2020-03-31", "S0", 0.5), ("2020-08-03", "S1", 0.7)])
    write_study(here, tax=TAX | {"outside_gains": 2_000}, live=SMITHS)
    random = np.random.default_rng(0)
    rows = []
    for name, opened in (("ann", "2019-12-02"), ("bob", "2020-03-16"), ("ira", "2019-12-02")):
        rows += [cash(opened, 300_000, account=name)]
        rows += [trade(opened, symbol, 300, prices.loc[opened, symbol], account=name) for symbol in ("S0", "S1", "S2")]
        for day in DAYS[opened < DAYS][::13]:
            symbol = random.choice(["S0", "S1", "S2"])
            rows += [trade(day.date(), symbol, random.choice([-30, 20]), prices.loc[day, symbol], 1, name)]
        # A Saturday that ends a month, and a Sunday that does.
        rows += [cash("2020-10-31", 9_000, account=name), cash("2020-05-31", -4_000, "withdrawal", name)]
    record(*rows)

    def of(**period):
        made = backtest.statement(STUDY, account=account, **period)
        return made.households[account] if account == "smith" else made

    year = of(year=2020)
    months = [
        of(start=month.start_time.date(), end=month.end_time.date())
        for month in pd.period_range("2020-01", "2020-12", freq="M")
    ]
    money = pd.DataFrame([each.money for each in months])
    assert money["opening"].tolist() == pytest.approx([year.money.opening, *money["closing"][:-1]])
    assert money.sum().tolist()[1:-1] == pytest.approx(year.money[1:-1])
    assert year.activity[money.columns].to_numpy() == pytest.approx(money.to_numpy())
    for figure in (
        lambda each: each.returns.time_weighted,
        lambda each: each.benchmark.time_weighted,
        lambda each: each.tax.return_after_tax,
    ):
        assert np.prod([1 + figure(each) for each in months]) == pytest.approx(1 + figure(year), rel=1e-12)
    for name in ("net_gain", "harvested", "disallowed", "estimated_tax"):
        assert sum(getattr(each.tax, name) for each in months) == pytest.approx(getattr(year.tax, name))
        assert getattr(year.tax, name) != 0


def test_gains_are_taxed_by_term_and_the_file_has_a_row_for_each_lot():
    lots = ["ann,A,10,2018-05-01,400", "ann,A,10,2019-10-01,900", "ann,B,100,2019-10-01,3100", "ann,CASH,0,,"]
    open_with(lots, trade("2020-08-03", "A", -20, 120), trade("2020-08-03", "B", -100, 30))
    made = backtest.statement(STUDY, 2020)
    assert made.tax[:5] == pytest.approx((300, -100, 800, 0, 0))
    assert made.tax.estimated_tax == pytest.approx(0.4 * 200 + 0.2 * 800)
    assert made.returns.time_weighted == pytest.approx(5_400 / 7_000 - 1)
    assert made.tax.return_after_tax == pytest.approx((5_400 - 240) / 7_000 - 1)

    page = made.save("out")
    assert page == Path("out/ann/statement.html")
    assert page.with_name("realised.csv").read_text().splitlines() == [
        "date,asset,acquired,shares,proceeds,basis,gain,disallowed,term",
        "2020-08-03,A,2018-05-01,10.0,1200.0,400.0,800.0,0.0,long",
        "2020-08-03,A,2019-10-01,10.0,1200.0,900.0,300.0,0.0,short",
        "2020-08-03,B,2019-10-01,100.0,3000.0,3100.0,-100.0,0.0,short",
    ]


def test_a_purchase_in_january_washes_decembers_loss_and_the_rest_is_carried_forward():
    lots = ["ann,B,1000,2019-12-30,50000", "ann,CASH,0,,"]
    open_with(lots, trade("2020-12-21", "B", -1000, 30), trade("2021-01-08", "B", 250, 30))
    tax = backtest.statement(STUDY, 2020).tax
    assert (tax.harvested, tax.disallowed, tax.carried_short) == pytest.approx((15_000, 5_000, -12_000))
    assert tax.estimated_tax == pytest.approx(-0.4 * 3_000)

    following = backtest.statement(STUDY)
    assert (following.start, following.end) == (dt.date(2021, 1, 1), dt.date(2021, 3, 31))
    assert (following.tax.estimated_tax, following.tax.carried_short) == pytest.approx((-1_200, -9_000))
    assert following.holdings.loc["B", "cost"] == pytest.approx(7_500 + 5_000)


@pytest.mark.parametrize(
    ("sold", "keys", "rate"),
    [("2020-12-01", {}, 0.2), ("2020-09-15", {}, 0.4), ("2020-12-01", {"ordinary_dividends": ["A"]}, 0.4)],
)
def test_a_dividend_is_qualified_unless_its_shares_are_held_briefly(here, sold, keys, rate):
    write_study(here, tax=TAX | keys)
    record(cash("2020-08-03", 12_000), trade("2020-08-03", "A", 100, 120), trade(sold, "A", -100, 120))
    assert backtest.statement(STUDY, 2020).tax.on_income == pytest.approx(rate * 200)


def test_a_household_has_one_wash_window_and_one_netting(here):
    write_study(here, tax=TAX, live=SMITHS)
    lots = ["ann,B,100,2019-12-02,5000", "bob,A,100,2019-12-02,10000", "ira,A,10,2019-12-02,1000", "ira,CASH,1200,,"]
    open_with(
        lots,
        trade("2020-05-01", "B", -100, 30),
        trade("2020-05-11", "B", 40, 30, account="ira"),
        trade("2020-08-03", "A", -100, 120, account="bob"),
        trade("2020-08-03", "A", -10, 120, account="ira"),
    )
    made = backtest.statement(STUDY, 2020)
    smiths = made.households["smith"]
    assert (smiths.tax.net_gain, smiths.tax.disallowed) == pytest.approx((2_000 - 1_200, 800))
    assert smiths.tax.estimated_tax == pytest.approx(0.4 * 800)
    assert made.accounts["ann"].tax.estimated_tax + made.accounts["bob"].tax.estimated_tax == pytest.approx(320)
    assert made.accounts["ira"].tax is None
    assert smiths.money == pytest.approx(np.sum([each.money for each in made.accounts.values()], axis=0))
    assert smiths.returns.time_weighted == pytest.approx(17_400 / 17_200 - 1)
    assert smiths.realised["account"].tolist() == ["ann", "bob"]
    assert backtest.statement(STUDY, 2020, account="ann").to_dict() == made.accounts["ann"].to_dict()
    assert {page.parent.name for page in made.save("out")} == {"ann", "bob", "ira", "smith"}


def test_an_account_that_opens_and_closes_in_the_year_is_stated_for_its_life(command):
    record(cash("2020-06-01", 10_000), trade("2020-06-01", "A", 100, 100))
    command("account", "close", STUDY, "--as-of", "2020-08-14", *WHO)
    made = backtest.statement(STUDY, 2020)
    assert (made.start, made.end) == (dt.date(2020, 6, 1), dt.date(2020, 8, 14))
    assert made.money == pytest.approx((0, 10_000, 12_000, 0, 0, 2_000, 0))
    assert (*made.returns, *made.benchmark) == pytest.approx((0.2, 0.2, 0.1, 0.1))
    assert "Moved out" in words_of(made.save("out"))
    with pytest.raises(StudyError, match="closed on 2020-08-14, before 2021-01-01"):
        backtest.statement(STUDY, 2021)


def test_a_lot_with_no_cost_has_no_gain_and_the_page_says_so():
    lots = ["ann,A,20,,", "ann,B,100,2019-10-01,3100", "ann,CASH,0,,"]
    open_with(lots, trade("2020-08-03", "A", -10, 120), trade("2020-08-03", "B", -100, 30))
    made = backtest.statement(STUDY, 2020)
    assert ("cost_unknown" in codes(made), made.tax.net_gain) == (True, pytest.approx(-100))
    page = made.save("out")
    assert page.with_name("realised.csv").read_text().splitlines()[1] == "2020-08-03,A,,10.0,1200.0,,,,"
    assert "The cost of A is not known" in words_of(page)
    assert "These figures leave its gain out" in words_of(page)


@pytest.mark.parametrize(
    ("shown", "row"),
    [("700,", ",10.0,1200.0,700.0,500.0,0.0,long"), (",2015-03-02", "2015-03-02,10.0,1200.0,,,,long")],
)
def test_a_sales_row_supplies_what_its_lot_lacked_and_no_more(shown, row):
    sale = f"{trade('2020-08-03', 'A', -10, 120)},{shown}"
    open_with(["ann,A,20,,", "ann,CASH,0,,"], sale, head=f"{HEAD},cost_basis,acquired")
    realised = backtest.statement(STUDY, 2020).save("out").with_name("realised.csv")
    assert realised.read_text().splitlines()[1] == f"2020-08-03,A,{row}"


def test_the_page_has_the_figures_in_a_clients_words():
    a_plain_year()
    words = words_of(backtest.statement(STUDY, 2020).save("out"))
    assert (
        "Opening value 10,000.00 Money in 5,000.00 Money out −1,000.00 Dividends and interest 212.00 "
        "Fees and commissions −57.00 Gain from prices 2,000.00 Closing value 16,155.00"
    ) in words
    assert "broker's tax form is the record" in words
    keys = {key for section in SECTIONS.values() for key in section.model_fields if "_" in key}
    assert not [key for key in (*keys, "strateg", "backtest", "study") if key in words]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"year": 2020, "account": "anne"}, "keeps no 'anne'.*ann"),
        ({"start": "2019-11-04", "end": "2019-11-29"}, "opens on 2019-12-02, after 2019-11-29"),
        ({"year": 2018}, "the prices begin on 2019-11-01"),
        ({"year": 2022}, "the prices end on 2021-03-31"),
        ({"year": 20}, "20 is no year"),
        ({"start": "2020-05-01", "end": "2020-04-01"}, "the period is empty"),
        ({"year": 2020, "end": "2020-04-01"}, "not both"),
        ({"start": "soon"}, "--start"),
    ],
)
def test_what_cannot_be_stated_is_refused(keys, message):
    a_plain_year()
    with pytest.raises(StudyError, match=message):
        backtest.statement(STUDY, **keys)


def test_an_account_that_held_nothing_has_no_statement():
    record(cash("2019-12-02", 100), cash("2019-12-03", -100, "withdrawal"))
    with pytest.raises(StudyError, match="held nothing from 2020-01-01 to 2020-12-31"):
        backtest.statement(STUDY, 2020)


@pytest.mark.parametrize("day", ["2020-02-01", "2020-02-03", "2019-12-02"])
def test_one_day_is_a_period_too(day):
    a_plain_year()
    made = backtest.statement(STUDY, start=day, end=day)
    assert (made.money.closing, made.returns.time_weighted) == (10_000, 0)
    assert "Closing value 10,000" in words_of(made.save("out"))


def test_the_command_writes_every_account_that_it_can_and_records_nothing(here, command):
    record(cash("2019-12-02", 100), cash("2021-02-01", 200, account="late"), cash("2019-12-02", 300, account="odd"))
    write_study(here, live={"accounts": {"odd": {"tax": {"short_term": 0.4}}}})
    journal = Path("signals/journal.sqlite").read_bytes()
    status, out, err = command("account", "statement", STUDY, "--year", 2020, "--out", "out", "--json")
    assert (status, [each.name for each in Path("out").iterdir()]) == (1, ["ann"])
    assert (json.loads(out)["accounts"]["ann"]["money"]["closing"], list(json.loads(out)["failures"])) == (100, ["odd"])
    assert "late: it has no statement" in err
    assert Path("signals/journal.sqlite").read_bytes() == journal


def test_names_stay_text_in_pages_and_paths(command):
    names = ["../up", "<b>Ann</b>", "=1+1", "NUL", "Lee", "lee"]
    record(*(cash("2019-12-02", 100 + number, account=name) for number, name in enumerate(names)))
    assert command("account", "statement", STUDY, "--year", 2020, "--out", "out/all")[0] == 0
    pages = list(Path("out").rglob("statement.html"))
    assert {page.parent.parent for page in pages} == {Path("out/all")}
    assert {words_of(page).split()[2] for page in pages} == set(names)
    assert backtest.statement(STUDY, 2020, account="lee").folder == "lee (2)"


def test_folder_names_are_distinct_and_legal_on_windows():
    names = ["Ann Lee", "a/b", "a%2Fb", "..", "con.txt", "end.", "", "é", "e\N{COMBINING ACUTE ACCENT}", "x" * 300]
    assert folder_names(names) == [
        *("Ann Lee", "a%2Fb", "a%252Fb", "%2E%2E", "%63on.txt", "end%2E", "%", "é"),
        *("e\N{COMBINING ACUTE ACCENT} (2)", "x" * 80),
    ]
