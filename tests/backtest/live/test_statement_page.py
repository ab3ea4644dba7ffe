"""Which figures a statement's page and summary show, from contents that are made by hand."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backtest.live.accounts.statements.figures import Money, Returns, TaxFigures
from backtest.live.accounts.statements.page import page
from backtest.live.accounts.statements.statement import Statement, Statements, in_brief
from backtest.live.journal.entries import UNNAMED
from data_store.core import Finding
from reports import pages

MONEY = Money(opening=10_000, money_in=5_000, money_out=1_000, income=212, fees=57, gain=2_000, closing=16_155)
TAX = TaxFigures(300, -100, 800, -50, 0, 0, 0, on_gains=230, on_income=44, return_after_tax=0.19)


def dated(columns, *rows):
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(date=pd.date_range("2020-03-02", periods=len(rows)))


def flows(*rows):
    return dated(["kind", "amount", "symbol"], *rows)


def trades(*rows):
    return dated(["symbol", "shares", "amount"], *rows).astype({"shares": float, "amount": float})


def sales(*rows):
    return dated(["asset", "shares", "basis", "disallowed"], *rows).astype({"disallowed": float})


def holdings(**rows):
    return pd.DataFrame(rows.values(), list(rows), ["shares", "price", "value", "cost", "gain"], dtype=float)


def periods(*labels):
    return pd.DataFrame([MONEY._asdict() | {"return": 0.2}] * len(labels), list(labels))


PLAIN = Statement(
    name="ann",
    folder="ann",
    start=dt.date(2020, 1, 1),
    end=dt.date(2020, 12, 31),
    currency=None,
    money=MONEY,
    returns=Returns(0.21, 0.18),
    benchmark=None,
    benchmark_name="",
    tax=None,
    assumptions={},
    holdings=holdings(),
    cash=2_955.0,
    receivable=0.0,
    activity=periods(dt.date(2020, 12, 31)),
    flows=flows(),
    trades=trades(),
    realised=sales(),
    growth=pd.DataFrame({"account": [0, 0.21]}, pd.to_datetime(["2019-12-31", "2020-12-31"])),
    members=periods(),
    findings=(),
)


class Shown:
    """What a page is asked to show, in place of its HTML."""

    def __init__(self, title, sections, subtitle, **_):
        self.heading = f"{title} {subtitle}"
        self.sections = {section.title: section.blocks for section in sections}

    def blocks(self, section, kind):
        """Those that are not folded away."""
        rows = [each.blocks if isinstance(each, pages.Row) else [each] for each in self.sections[section]]
        return [block for row in rows for block in row if isinstance(block, kind)]

    def figures(self, section):
        return list(self.blocks(section, pages.Headlines | pages.Facts)[0].items.values())

    def tables(self, section):
        return self.blocks(section, pages.Table)

    def folded(self, section):
        return [each.blocks[0].frame for each in self.blocks(section, pages.Details)]

    def text(self, section):
        return " ".join(each.text for each in self.blocks(section, pages.Text))


@pytest.fixture
def shown(monkeypatch):
    monkeypatch.setattr(pages, "page", Shown)
    return lambda **changes: page(replace(PLAIN, **changes))


def test_a_plain_page_has_only_what_applies(shown):
    made = shown()
    assert list(made.sections) == ["Summary", "Holdings", "Activity"]
    assert made.figures("Summary") == ["16,155", "2,155", "21.00%"]
    assert made.figures("Holdings") == ["0.00", "2,955.00"]
    assert made.tables("Holdings") == made.tables("Activity") == made.folded("Activity") == []
    assert made.blocks("Summary", pages.Sketch) == []
    assert made.tables("Summary")[0].note == ""
    assert made.tables("Summary")[1].frame.to_numpy().tolist() == [[0.21], [0.18]]


def test_the_heading_has_the_name_and_the_currency_if_there_are_any(shown):
    assert "ann" in shown().heading
    assert "None" not in shown().heading
    assert UNNAMED not in shown(name=UNNAMED).heading
    assert "EUR" in shown(currency="EUR").heading


def test_the_benchmark_stands_beside_the_account_and_is_named(shown):
    growth = pd.DataFrame({"account": [0, 0.1, 0.21], "benchmark": [0, 0.05, 0.1]})
    made = shown(benchmark=Returns(0.1, 0.08), benchmark_name="SP500", growth=growth)
    assert made.figures("Summary")[2:] == ["21.00%", "10.00%"]
    returns = made.tables("Summary")[1]
    assert returns.frame.to_numpy().tolist() == [[0.21, 0.1], [0.18, 0.08]]
    assert "SP500" in returns.note
    assert made.blocks("Summary", pages.Sketch)[0].frame.to_numpy().tolist() == growth.to_numpy().tolist()


def test_a_period_of_over_366_days_also_has_its_return_a_year(shown):
    def returns(end, whole):
        return shown(end=end, returns=Returns(whole, 0)).tables("Summary")[1].frame.iloc[:, 0].tolist()

    assert len(returns(dt.date(2020, 12, 31), 0.1)) == 2
    assert len(returns(dt.date(2021, 1, 1), 0.1)) == 3
    assert returns(dt.date(2023, 12, 31), 1.1**4 - 1)[2] == pytest.approx(0.1)


def test_the_printed_cents_add_up(shown):
    money = Money(100.004, 10.004, 1.001, 2.004, 0.501, 5.004, 115.514)
    table = shown(money=money).tables("Summary")[0]
    assert table.frame["Amount"].tolist() == [100, 10, -1, 2, -0.5, 5.01]
    assert list(table.totals.values()) == [115.51]


def test_a_client_is_warned_once_of_each_doubt_about_the_figures(shown):
    findings = tuple(Finding.warning(code, "F7") for code in ("far_off_fill", "far_off_fill", "oversold", "tax_basis"))
    (bullets,) = shown(findings=findings).blocks("Summary", pages.Bullets)
    assert len(bullets.items) == 2
    assert not any("F7" in each for each in bullets.items)


def test_a_households_page_has_each_account_and_says_whose_each_row_is(shown):
    made = shown(members=periods("ann", "bob"), flows=flows(("flow", 5.0, "")).assign(account="bob"))
    assert made.tables("Accounts")[0].frame.loc["bob"].tolist() == [4_000, 2_155, 16_155, 0.2]
    assert made.tables("Activity")[0].frame["Account"].tolist() == ["bob"]
    assert made.tables("Summary")[0].note


def test_holdings_that_lack_a_price_or_a_cost_are_named(shown):
    known = holdings(KNOWN=[10, 120, 1_200, 1_000, 200])
    made = shown(holdings=known, receivable=0.01)
    assert made.figures("Holdings") == ["1,200.00", "2,955.00", "0.01", "200.00"]
    assert shown(holdings=known, receivable=0.004).figures("Holdings") == ["1,200.00", "2,955.00", "200.00"]

    unknown = holdings(GIFT=[5, 30, 150, np.nan, np.nan], PRIVATE=[1, np.nan, np.nan, 70, np.nan])
    doubtful = shown(holdings=unknown)
    assert doubtful.figures("Holdings") == ["150.00", "2,955.00"]
    note = doubtful.tables("Holdings")[0].note
    assert ("GIFT" in note, "PRIVATE" in note) == (True, True)
    assert note.startswith(made.tables("Holdings")[0].note)


@pytest.mark.parametrize(
    ("end", "last"), [(dt.date(2021, 1, 1), ["Jan", "2021"]), (dt.date(2021, 1, 2), ["2021"])], ids=["months", "years"]
)
def test_the_activitys_rows_are_named_for_their_months_or_years(shown, end, last):
    (table,) = shown(end=end, activity=periods(dt.date(2020, 12, 31), end)).tables("Activity")
    assert table.frame.index[-1].split() == last


def test_flows_are_told_apart_by_their_sign_and_folded_away_when_there_are_over_twelve(shown):
    rows = [("flow", 0.5, ""), ("flow", -0.5, ""), ("transfer", 900.0, "A")]
    (table,) = shown(flows=flows(*rows * 4)).tables("Activity")
    assert table.frame["What"].tolist()[:3] == ["Deposit", "Withdrawal", "Moved in: A"]
    assert table.frame["Amount"].tolist()[:3] == [0.5, -0.5, 900]

    many = shown(flows=flows(*rows * 4, rows[0]))
    assert (many.tables("Activity"), len(many.folded("Activity")[0])) == ([], 13)


def test_purchases_and_sales_are_counted_and_summed_apart(shown):
    made = shown(trades=trades(("A", 0.5, -60), ("A", 10, -1_200), ("B", -0.5, 15)))
    assert all(each in made.text("Activity") for each in ("2 purchases", "1,260.00", "1 sale", "15.00"))
    (table,) = made.folded("Activity")
    assert table[["Trade", "Shares"]].to_numpy().tolist() == [["Bought A", 0.5], ["Bought A", 10], ["Sold B", 0.5]]
    assert "0.00" not in shown(trades=trades(("B", -1, 15))).text("Activity")


@pytest.mark.parametrize("count", [100, 101])
def test_only_the_100_largest_trades_are_listed_in_order_of_time(shown, count):
    amounts = [(-1) ** number * number for number in range(1, count + 1)]
    (details,) = shown(trades=trades(*(("A", -each, each) for each in amounts))).blocks("Activity", pages.Details)
    assert details.blocks[0].frame["Amount"].tolist() == amounts[-100:]
    assert ("100" in details.title) == (count > 100)


def test_the_tax_is_shown_by_term_and_by_source(shown):
    made = shown(tax=TAX._replace(disallowed=0.004, carried_long=-0.004), realised=sales(("A", 10, 900, 0)))
    assert made.figures("Tax") == ["950", "150", "274", "19.00%"]
    by_term, estimate = made.tables("Tax")
    assert by_term.frame.to_numpy().tolist() == [[300, -100, 200], [800, -50, 750]]
    assert (estimate.frame["Amount"].tolist(), *estimate.totals.values()) == ([230, 44], 274)
    assert made.folded("Tax") == []
    assert "0.00" not in made.text("Tax")
    assert "warning" not in [each.tone for each in made.blocks("Tax", pages.Text)]


def test_wash_sales_carried_losses_and_unknown_costs_are_stated(shown):
    tax = TAX._replace(disallowed=0.5, carried_short=-4_183.5, carried_long=-70)
    realised = sales(("A", 10, 900, 0), ("B", 2, 100, 0.5), ("GIFT", 1, np.nan, np.nan))
    made = shown(tax=tax, realised=realised)
    assert all(each in made.text("Tax") for each in (" 0.50", " 4,183.50 short", " 70.00 long", "GIFT", "2021"))
    assert made.folded("Tax")[0][["Holding", "Loss disallowed"]].to_numpy().tolist() == [["B", 0.5]]

    # Losses are carried into the next year only once this one is over.
    assert "2021" not in shown(tax=tax, end=dt.date(2020, 12, 30)).text("Tax")


def test_the_summary_for_a_terminal_has_a_row_for_each_statement():
    household = replace(PLAIN, members=periods("ann"), benchmark=Returns(0.1, 0.08), tax=TAX)
    table = in_brief([PLAIN, household])
    assert table.loc["ann"].tolist() == ["10,000.00", "4,000.00", "16,155.00", "21.00%", "", ""]
    assert table.loc["ann (household)"].tolist()[-2:] == ["10.00%", "274.00"]


def test_a_finding_that_every_account_has_is_given_once():
    shared = Finding.note("period_cut", "cut")
    own = Finding.warning("oversold", "sold")
    accounts = {"ann": replace(PLAIN, findings=(shared, own)), "bob": replace(PLAIN, findings=(shared,))}
    found = Statements(accounts, {}, {}, (Finding.note("no_statement", "none").about("cy"),)).all_findings()
    assert [(each.code, each.subject) for each in found] == [
        ("period_cut", ""),
        ("no_statement", "cy"),
        ("oversold", "ann"),
    ]


def test_the_json_has_null_for_what_is_undefined_and_names_each_figure():
    content = json.loads(replace(PLAIN, returns=Returns(0.21, np.nan)).to_json())
    assert (content["returns"]["money_weighted"], content["benchmark"], content["tax"]) == (None, None, None)
    content = json.loads(replace(PLAIN, benchmark=Returns(0.1, 0.08), tax=TAX).to_json())
    assert (content["benchmark"]["money_weighted"], content["tax"]["estimated_tax"]) == (0.08, 274)
