import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize

import backtest
import reports
from strategies import EqualWeight, MinTrackingError
from tests.reports.examples import factor_returns, market

PRICES, INDEX = market(200, 3)
VALUES = PRICES.join(INDEX).rename_axis("date")


@pytest.fixture
def report(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: command("report", *arguments)


@pytest.fixture
def result(tmp_path):
    result = backtest.run(
        VALUES, {"1/N": EqualWeight(), "close": MinTrackingError()}, benchmark="Index", window=40, cost_bps=5
    )
    result.save(tmp_path / "out")
    return result


def exported(folder):
    return pd.read_csv(folder / "statistics.csv", index_col="strategy")


def test_a_run_folder_gives_the_same_report_again(report, result, tmp_path):
    original = (tmp_path / "out/report.html").read_bytes()
    (tmp_path / "out/report.html").unlink()
    assert report("out", "--benchmark", "Index")[0] == 0
    assert (tmp_path / "out/report.html").read_bytes() == original


def test_the_baseline_reaches_the_workbook(report, result, tmp_path):
    assert report("out", "--baseline", "1/N", "--export", "new/tables.xlsx", "--out", "new/a.html")[0] == 0
    tests = list(openpyxl.load_workbook(tmp_path / "new/tables.xlsx")["paired_tests"].values)
    assert {row[:2] for row in tests[1:]} == {("close", "1/N")}
    assert "Sharpe ratio against 1/N" in (tmp_path / "new/a.html").read_text(encoding="utf-8")


def test_a_strategy_of_the_run_can_be_the_benchmark(report, result, tmp_path):
    assert report("out", "--benchmark", "1/N", "--export", "tables")[0] == 0
    returns = result.values.pct_change()
    expected = (returns["close"] - returns["1/N"]).std() * 252**0.5
    assert exported(tmp_path / "tables").at["close", "tracking_error"] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_file_gives_the_library_s_figures(report, tmp_path, kind):
    (VALUES if kind == "values" else VALUES.pct_change().dropna()).to_csv(tmp_path / "funds.csv")
    status, out, _ = report(
        "funds.csv", "--as", kind, "--benchmark", "Index", "--risk-free", 0.02, "--export", "tables"
    )
    expected = reports.summary(VALUES, benchmark="Index", risk_free=0.02)
    assert status == 0
    assert f"{expected.at['S0', 'cagr']:.2%}" in out
    assert (tmp_path / "funds-report.html").is_file()
    np.testing.assert_allclose(exported(tmp_path / "tables").loc[expected.index, expected.columns], expected, rtol=1e-8)


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_bankrupt_series_in_a_file(report, tmp_path, kind):
    values = VALUES.assign(S1=VALUES["S1"].where(VALUES.index < "1990-06-01", 0))
    (values if kind == "values" else values.pct_change().iloc[1:]).to_csv(tmp_path / "funds.csv")
    assert report("funds.csv", "--as", kind)[0] == 0
    assert "went bankrupt on 1990-06-01" in (tmp_path / "funds-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_bankrupt_series_among_several_files(report, tmp_path, kind):
    values = VALUES.assign(S1=VALUES["S1"].where(VALUES.index < "1990-06-01", 0))
    table = values if kind == "values" else values.pct_change().iloc[1:]
    table[["S0", "S1"]].to_csv(tmp_path / "funds.csv")
    table[["Index"]].to_csv(tmp_path / "index.csv")
    assert report("funds.csv", "index.csv", "--as", kind, "--benchmark", "Index", "--export", "tables")[0] == 0
    expected = reports.summary(values.drop(columns="S2"), benchmark="Index")
    np.testing.assert_allclose(exported(tmp_path / "tables").loc[expected.index, expected.columns], expected, rtol=1e-8)


def test_ragged_files_are_aligned_with_a_warning(report, tmp_path):
    PRICES.rename_axis("date").to_csv(tmp_path / "funds.csv")
    VALUES[["Index"]].iloc[10:].to_csv(tmp_path / "index.csv")
    status, _, err = report("funds.csv", "index.csv", "--benchmark", "Index")
    assert status == 0
    assert "warning: All series are compared from 1990-01-15" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["returns.csv"], "--as returns"),
        (["funds.csv", "--benchmark", "Indx"], "funds.csv: there is no benchmark column 'Indx': did you mean 'Index'"),
        (["funds.csv", "--as", "rate"], "values or returns"),
        (["funds.csv", "--out", "funds.csv"], "NAME.html"),
        (["funds.csv", "--export", "funds.csv"], "would overwrite the input"),
        (["funds.csv", "returns.csv"], "with --returns"),
        (["funds.csv", "--start", "1/2/1990"], "write it like 2020-12-31"),
        (["funds.csv", "--start", "2020-01-01"], "widen it"),
        (["funds.csv", "--risk-free", "2%"], "neither a number"),
        (["funds.csv", "--flows", "moves"], "no file of values has a column"),
        (["funds.csv", "--flows", "S0"], "choose it with --column"),
        (["funds.csv", "--factors", "returns.csv", "--end", "1990-01-09"], "share 6 returns"),
        ([], "--returns FILE"),
        (["absent.csv"], "absent.csv does not exist"),
        (["."], "not a run folder"),
        ([".", "--as", "returns"], "do not apply"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(report, tmp_path, arguments, message):
    VALUES.to_csv(tmp_path / "funds.csv")
    VALUES.pct_change().dropna().to_csv(tmp_path / "returns.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, out, err = report(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_fund_gives_the_same_figures_in_any_form_beside_a_daily_index(report, tmp_path):
    prices, index = market(1044, 2)
    index.rename_axis("date").to_csv(tmp_path / "index.csv")
    levels = prices["S0"].resample("ME").last().rename("fund").rename_axis("date").loc["1990-12":"1993-12"]
    returns = levels.pct_change().dropna()
    pd.Series(np.linspace(1, 5, len(index)), index.index, name="DTB3").rename_axis("date").to_csv(tmp_path / "bill.csv")
    factor_returns(pd.date_range("1989-01-31", periods=99, freq="ME", name="date")).to_csv(tmp_path / "factors.csv")

    def trading(series):
        return series.set_axis(series.index.map(pd.offsets.BMonthEnd().rollback))

    grid = returns.groupby([returns.index.year.rename("Year"), returns.index.strftime("%b")], sort=False).sum()
    forms = [
        (levels, []),
        (trading(levels), []),
        (returns, ["--returns"]),
        (trading(returns), ["--returns"]),
        (returns.set_axis(returns.index - pd.offsets.MonthBegin()), ["--returns"]),
        (grid.unstack(sort=False).map("{:.14%}".format), ["--returns"]),
    ]
    found = []
    for form, flag in forms:
        form.to_csv(tmp_path / "fund.csv")
        options = ["--risk-free", "bill.csv", "--factors", "factors.csv", "--brief", "--export", "tables"]
        status, _, err = report("index.csv", *(flag or ["--benchmark", "Index"]), "fund.csv", *options)
        assert status == 0, err
        names = ("statistics", "trailing_returns", "tracking_difference", "factors")
        found.append([pd.read_csv(tmp_path / f"tables/{name}.csv") for name in names])
    for tables in found[1:]:
        for one, first in zip(tables, found[0], strict=True):
            pd.testing.assert_frame_equal(one, first, rtol=1e-8)
    active = returns - index.resample("ME").last().pct_change()
    assert found[0][0].at[0, "tracking_error"] == pytest.approx(active.std() * 12**0.5)
    assert found[0][2].at[0, "fund"] == pytest.approx(
        levels["1991-12-31"] / levels["1990-12-31"] - index["1991-12-31"] / index["1990-12-31"]
    )
    assert (tmp_path / "fund-factsheet.html").stat().st_size < 300_000


def test_a_file_of_rates_is_earned_from_each_date(report, tmp_path):
    VALUES.to_csv(tmp_path / "funds.csv")
    (tmp_path / "bill.csv").write_text("date,rate\n1989-12-01,2%\n1990-06-01,8%\n")
    assert report("funds.csv", "--risk-free", "bill.csv", "--export", "tables")[0] == 0
    days = VALUES.index.to_series()
    rate = np.where(days.shift() < "1990-06-01", 1.02, 1.08) ** (days.diff().dt.days / 365.25) - 1
    excess = VALUES["S0"].pct_change() - rate
    assert exported(tmp_path / "tables").at["S0", "sharpe"] == pytest.approx(excess.mean() / excess.std() * 252**0.5)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("date,value,flow\n2020-12-31,100,100\n2021-12-31,210,100\n2022-12-31,139,-50\n", []),
        ("date,Balance,Deposits,Withdrawals\n2020-12-31,100,,\n2021-12-31,210,100,\n2022-12-31,139,,50\n", []),
        ("date,account,moved\n2020-12-31,100,0\n2021-12-31,210,100\n2022-12-31,139,-50\n", ["--flows", "moved"]),
    ],
)
def test_a_column_of_flows_gives_both_kinds_of_return(report, tmp_path, text, flags):
    (tmp_path / "account.csv").write_text(text)
    status, out, _ = report("account.csv", *flags, "--export", "tables")
    assert (status, "Money-weighted return" in out, "Turnover" in out) == (0, True, False)
    rate = optimize.brentq(lambda i: 100 * (1 + i) ** 2 + 100 * (1 + i) - 189, -0.5, 0.5, xtol=1e-14)
    row = exported(tmp_path / "tables").loc["account"]
    assert row[["total_return", "money_weighted_return"]].tolist() == pytest.approx([-0.01, rate])


def test_a_flow_between_two_values_counts_by_its_days(report, tmp_path):
    (tmp_path / "a.csv").write_text("date,value,flow\n2021-03-31,100,\n2021-04-10,,30\n2021-04-30,142,\n")
    assert report("a.csv", "--export", "tables")[0] == 0
    assert exported(tmp_path / "tables").at["a", "total_return"] == pytest.approx(12 / 120)


def test_daily_flows_stay_time_weighted_beside_a_monthly_index(report, tmp_path):
    units = pd.Series(np.arange(len(INDEX)) // 17 + 1, VALUES.index)
    pd.DataFrame({"value": units * INDEX, "flow": units.diff() * INDEX}).rename_axis("date").to_csv(tmp_path / "a.csv")
    VALUES["Index"].resample("ME").last().iloc[:-1].to_csv(tmp_path / "index.csv")
    assert report("a.csv", "index.csv", "--benchmark", "Index", "--export", "tables")[0] == 0
    assert exported(tmp_path / "tables").at["a", "tracking_error"] == 0


def test_start_and_end_cut_a_run_and_a_file(report, result, tmp_path):
    result.values[["1/N"]].drop(pd.bdate_range("1990-08-01", "1990-09-14")).to_csv(tmp_path / "fund.csv")
    period = ["--start", "1990-04-01", "--end", "1990-06-30", "--export", "tables"]
    expected = result.values.at["1990-06-29", "1/N"] / result.values.at["1990-03-30", "1/N"] - 1
    for source in ("fund.csv", "out"):
        status, out, err = report(source, *period)
        assert (status, out[:24]) == (0, "1990-03-30 to 1990-06-29")
        assert "warning" not in err
        assert exported(tmp_path / "tables").at["1/N", "total_return"] == pytest.approx(expected)
    assert "known only for the whole run: contributions" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_start_with_frequency_still_dates_a_table_that_has_none(report, tmp_path):
    VALUES.to_csv(tmp_path / "funds.csv", index=False)
    assert report("funds.csv", "--start", "2001-01-05", "--frequency", "weekly")[1].startswith("2001-01-05 to")


def test_a_price_that_is_named_like_flows_stays_a_series(report, tmp_path):
    VALUES.rename(columns={"S0": "FLOW", "S1": "Deposit"}).to_csv(tmp_path / "funds.csv")
    assert report("funds.csv", "--export", "tables")[0] == 0
    assert exported(tmp_path / "tables").index.tolist() == ["FLOW", "Deposit", "S2", "Index"]


@pytest.mark.parametrize(
    "text",
    [
        "date,value,flow\n2020-12-31,100,\n2021-12-31,,50\n2021-12-31,210,50\n2022-12-31,139,-50\n",
        "date,value,flow\n2022-12-31,139,-50\n2021-12-31,210,130\n2021-12-31,210,-30\n2020-12-31,100,\n",
        "date,value,Inflows ($),Cash outflow\n2020-12-31,100,,\n2021-12-31,210,100,\n2022-12-31,139,,50\n",
        "date,Beginning Value,Net Flow (USD),Ending Value\n2020-12-31,0,100,100\n2021-12-31,100,100,210\n"
        "2022-12-31,210,-50,139\n",
    ],
)
def test_every_payment_counts_however_it_is_listed(report, tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert report("a.csv", "--brief", "--export", "tables")[0] == 0
    assert exported(tmp_path / "tables").at["a", "total_return"] == pytest.approx(1.1 * 0.9 - 1)


def test_regular_savings_are_not_silently_a_price(report, tmp_path):
    text = "date,value,{}\n2020-12-31,100,100\n2021-12-31,215,105\n2022-12-31,325,110\n"
    (tmp_path / "a.csv").write_text(text.format("Contribution"))
    assert report("a.csv", "--brief", "--export", "tables")[0] == 0
    assert exported(tmp_path / "tables").at["a", "total_return"] == pytest.approx(0.1)
    (tmp_path / "a.csv").write_text(text.format("Deposit"))
    assert "name it with --flows" in report("a.csv", "--brief")[2]


def test_two_values_of_an_account_on_one_date_are_refused(report, tmp_path):
    (tmp_path / "a.csv").write_text("date,value,flow\n2020-12-31,100,\n2021-12-31,160,50\n2021-12-31,210,50\n")
    assert "two values for 2021-12-31" in report("a.csv")[2]


def test_an_index_that_covers_the_period_is_not_said_to_lack_values(report, tmp_path):
    index = VALUES["Index"].loc[:"1990-09-30"]  # a Sunday
    index.to_csv(tmp_path / "index.csv")
    fund = index.resample("MS").last().rename("Fund")
    fund.to_csv(tmp_path / "fund.csv")
    for period in ([], ["--end", "1990-06-30"]):
        status, _, err = report("fund.csv", "index.csv", "--benchmark", "Index", "--brief", *period)
        assert (status, "ends early" in err, "has no value" in err) == (0, False, False)


def account_figures(report, tmp_path, rows, *flags):
    (tmp_path / "a.csv").write_text("date,value,flow\n" + "\n".join(rows) + "\n")
    status, _, err = report("a.csv", "--brief", "--export", "tables", *flags)
    assert status == 0, err
    return exported(tmp_path / "tables").loc["a"]


def test_the_money_weighted_return_takes_a_flow_on_its_own_date(report, tmp_path):
    ends = pd.date_range("2021-02-28", "2021-11-30", freq="ME")
    rows = ["2020-12-31,10000,", "2021-01-31,10000,", "2021-02-01,,50000", *(f"{end.date()},60000," for end in ends)]
    figures = account_figures(report, tmp_path, [*rows, "2021-12-31,60000,"])
    assert figures[["total_return", "money_weighted_return"]].tolist() == pytest.approx([0, 0], abs=1e-12)

    rate = optimize.brentq(lambda i: 10_000 * (1 + i) + 50_000 * (1 + i) ** (333 / 365) - 66_000, 0, 1, xtol=1e-14)
    assert account_figures(report, tmp_path, [*rows, "2021-12-31,66000,"])["money_weighted_return"] == pytest.approx(
        rate
    )
    later = account_figures(report, tmp_path, [*rows, "2021-12-31,66000,"], "--start", "2021-02-28")
    assert later["money_weighted_return"] == pytest.approx(1.1 ** (365 / 306) - 1)


@pytest.mark.parametrize(
    "middle",
    [
        ["2021-02-28,0,-110", "2021-03-31,0,", "2021-04-30,500,500"],
        ["2021-02-10,,-110", "2021-02-28,0,", "2021-03-31,0,", "2021-04-30,0,", "2021-05-20,,500"],
    ],
)
def test_an_account_that_is_emptied_and_refilled_compounds_both_gains(report, tmp_path, middle):
    figures = account_figures(report, tmp_path, ["2021-01-31,100,", *middle, "2021-05-31,550,"])
    assert figures["total_return"] == pytest.approx(0.21)


@pytest.mark.parametrize(("left", "late"), [(0, 50), (0, -25), (10, 50), (10, -25)])
def test_late_income_in_a_file_is_measured_on_the_value_before_the_withdrawal(report, tmp_path, left, late):
    rows = ["2021-01-31,100000,", f"2021-02-28,{left},{left - 100_000}", f"2021-03-31,{left + late},"]
    assert account_figures(report, tmp_path, rows)["total_return"] == pytest.approx(late / 100_000)
