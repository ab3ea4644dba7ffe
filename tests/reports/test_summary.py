import empyrical
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from reports import Record, ReportError, format_summary, summary, tables
from tests.reports.examples import full_record, market


def path(*values, freq="B"):
    return pd.Series(values, pd.date_range("2021-01-01", periods=len(values), freq=freq), dtype=float, name="fund")


def ledger(values, **columns):
    return pd.DataFrame({"strategy": "fund", "date": values.index, **columns})


@pytest.mark.parametrize(
    ("freq", "period", "periods"), [("B", "daily", 252), ("W", "weekly", 52), ("ME", "monthly", 12)]
)
@pytest.mark.parametrize("annual_rate", [0, 0.03])
def test_statistics_agree_with_empyrical(freq, period, periods, annual_rate):
    prices, index = market(400, 2, freq)
    fields = {"benchmark": index, "risk_free": annual_rate, "periods_per_year": periods}
    ours = tables(prices, **fields)["statistics"].loc["S0"]
    returns, base = prices["S0"].pct_change().dropna(), index.pct_change().dropna()
    rate = (1 + annual_rate) ** (1 / periods) - 1
    alpha, beta = empyrical.alpha_beta(returns, base, rate, period)
    expected = {
        "total_return": empyrical.cum_returns_final(returns),
        "cagr": empyrical.cagr(returns, period),
        "volatility": empyrical.annual_volatility(returns, period),
        "sharpe": empyrical.sharpe_ratio(returns, rate, period),
        "sortino": empyrical.sortino_ratio(returns, rate, period),
        "max_drawdown": empyrical.max_drawdown(returns),
        "calmar": empyrical.calmar_ratio(returns, period),
        "tracking_error": empyrical.annual_volatility(returns - base, period),
        "information_ratio": empyrical.excess_sharpe(returns, base) * periods**0.5,
        "alpha": alpha,
        "beta": beta,
        "value_at_risk_95": empyrical.value_at_risk(returns, 0.05),
        "expected_shortfall_95": empyrical.conditional_value_at_risk(returns, 0.05),
        "value_at_risk_99": empyrical.value_at_risk(returns, 0.01),
        "expected_shortfall_99": empyrical.conditional_value_at_risk(returns, 0.01),
        "correlation": returns.corr(base),
    }
    assert ours[list(expected)].to_dict() == pytest.approx(expected, rel=1e-10)
    assert summary(prices, **fields).loc["S0", "sharpe"] == ours["sharpe"]


def test_calendar_returns_agree_with_empyrical():
    prices, _ = market(700, 1)
    found, returns = tables(prices), prices["S0"].pct_change().dropna()
    for name in ("monthly", "yearly"):
        np.testing.assert_allclose(
            found[f"{name}_returns"]["S0"], empyrical.aggregate_returns(returns, name), atol=1e-12
        )


def test_path_and_bar_statistics_by_hand():
    # Returns 10%, −10%, 20% against 0%, 5%, 10%.
    row = tables(path(100, 110, 99, 118.8, freq="ME"), benchmark=path(10, 10, 10.5, 11.55, freq="ME"), gamma=4)
    row = row["statistics"].loc["fund"]
    rms = np.sqrt((0.1**2 + (0.99 / 1.05 - 1) ** 2 + (1.188 / 1.155 - 1) ** 2) / 3)
    expected = {
        "per": 2 / 3,
        "rms": rms,
        "per_over_rms": 2 / 3 / rms,
        "hit_rate": 2 / 3,
        "active_rms": np.sqrt((0.01 + 0.0225 + 0.01) / 3),
        "active_return": 0.05 / 3 * 12,
        "certainty_equivalent": 0.8 - 2 * 12 * (0.06 - 0.04 / 3) / 2,
        "up_capture": 0.1 / 0.15,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert np.isnan(row["down_capture"])
    assert np.isnan(row["value_at_risk_95"])


def test_cagr_of_26_weekly_returns():
    returns = pd.Series(0.006, pd.date_range("2021-01-08", periods=26, freq="W-FRI"))
    row = summary(Record.from_returns(returns)).iloc[0]
    assert row["cagr"] == pytest.approx(0.365, abs=5e-4)
    assert row["volatility"] == 0
    assert row[["sharpe", "sortino"]].isna().all()


def test_drawdown_counts_the_starting_value():
    assert summary(path(1, 0.9, 0.75)).loc["fund", "max_drawdown"] == pytest.approx(-0.25)


def test_drawdown_is_not_yet_recovered():
    values = path(50, 55, 52, 60, 54, 58)
    deepest, earlier = tables(values)["drawdowns"].itertuples()
    assert summary(values).loc["fund", "max_drawdown"] == pytest.approx(-0.1) == deepest.depth
    assert (deepest.peak, deepest.trough) == tuple(values.index[3:5])
    assert pd.isna(deepest.recovered)
    assert (earlier.peak, earlier.recovered, earlier.days) == (values.index[1], values.index[3], 2)


def test_the_portfolio_is_the_benchmark():
    _, index = market(5000)
    copy = 1e6 / 3 * (1 + index.pct_change().fillna(0)).cumprod()  # equal but for rounding
    table = summary(copy.rename("fund"), benchmark=index)
    assert table.loc["fund", ["tracking_error", "active_return", "rms", "per", "hit_rate"]].tolist() == [0] * 5
    shown = format_summary(table).loc["fund"]
    assert shown[["Information ratio", "IR (PER/RMS)", "Tracking error", "Beta"]].tolist() == [
        "–",
        "–",
        "0.00%",
        "1.00",
    ]


def test_undefined_statistics_are_never_infinite():
    for values in (path(1, 1, 1), path(1, 2), path(1, 0), path(1, 1e6, 1e12)):
        table = summary(values, benchmark=values * 0 + 1)
        assert not np.isinf(table).any(axis=None)
        assert table[["beta", "alpha", "correlation"]].isna().all(axis=None)


def test_without_a_benchmark_its_columns_are_empty_and_not_shown():
    table = summary(path(1, 2, 3))
    assert table[["tracking_error", "per", "turnover"]].isna().all(axis=None)
    assert {"Tracking error", "Turnover"}.isdisjoint(format_summary(table).columns)


def test_a_risk_free_series_is_taken_bar_by_bar():
    values = path(100, 102, 101, 105)
    excess = np.array([0.02 - 0.01, 101 / 102 - 1, 105 / 101 - 1 - 0.002])
    found = summary(values, risk_free=path(np.nan, 0.01, 0, 0.002)).loc["fund", "sharpe"]
    assert found == pytest.approx(excess.mean() / excess.std(ddof=1) * 252**0.5)


def test_ledger_statistics_by_hand():
    values = path(100, 99, 118, 120, freq="QE")
    rows = ledger(
        values,
        traded=[0, 0, 60, 0],
        commission=[0, 1, 2, 0],
        management_fee=[0, 0, 0, 0.59],
        holdings=[2, 2, 3, 3],
        leverage=[1, 1, 1.5, 1.5],
    )
    found = summary(values, ledger=rows.iloc[::-1]).loc["fund", ["turnover", "costs", "holdings", "leverage"]]
    assert found.tolist() == pytest.approx([30 / 120 * 4 / 3, (0.01 + 2 / 99 + 0.005) * 4 / 3, 2.5, 1.25])


def test_flows_leave_time_weighted_returns_alone_and_give_a_money_weighted_one():
    values = path(100, 210, 189, freq="YE")
    row = summary(values, ledger=ledger(values, flow=[0, 100, 0])).loc["fund"]
    rate = optimize.brentq(lambda i: 100 * (1 + i) ** 2 + 100 * (1 + i) - 189, -0.5, 0.5, xtol=1e-14)
    assert row[["total_return", "max_drawdown", "money_weighted_return"]].tolist() == pytest.approx([-0.01, -0.1, rate])
    assert "money_weighted_return" not in summary(values)


def test_an_emptied_account_is_not_bankrupt():
    values = path(100, 110, 0, 0, freq="YE")
    row = summary(values, ledger=ledger(values, flow=[0, 0, -121, 0])).loc["fund"]
    assert row[["total_return", "cagr", "max_drawdown", "money_weighted_return"]].tolist() == pytest.approx(
        [0.21, 0.1, 0, 0.1]
    )


def test_a_bankrupt_strategy_is_measured_over_its_life_and_stays_behind():
    row = summary(path(100, 150, 0, 0, 0), benchmark=path(1, 1.1, 1, 1.1, 1)).loc["fund"]
    assert row[["total_return", "cagr", "max_drawdown", "per"]].tolist() == [-1, -1, -1, 0.25]
    assert row["volatility"] == pytest.approx(np.std([0.5, -1], ddof=1) * 252**0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(strategy="fnud"), "did you mean 'fund'"),
        (lambda rows: rows.iloc[[0, 1, 1]], "two rows for 2021-01-04"),
        (lambda rows: rows.assign(date=rows["date"] + pd.Timedelta(days=1)), "2021-01-02 is not a date of the values"),
        (lambda rows: rows.drop(columns="date"), "no column 'date'"),
    ],
)
def test_a_ledger_that_does_not_fit_is_refused(change, message):
    values = path(1, 2, 3)
    with pytest.raises(ReportError, match=message):
        summary(values, ledger=change(ledger(values, flow=0.0)))


def test_contributions_add_up_to_the_total_return():
    record = full_record(*market(), {"half in cash": [0.3, 0.2, 0, 0, 0, 0], "short": [1, 0.5, -0.5, 0, 0, 0]})
    found = tables(record)
    sums = found["contributions"].groupby("strategy")["contribution"].sum()
    np.testing.assert_allclose(sums, summary(record)["total_return"][sums.index], rtol=1e-10)
    assert {"Interest on cash", "Costs and fees"} < set(found["contributions"]["asset"])
    assert "Not attributed" not in set(found["contributions"]["asset"])
    short_of_one = tables(record, contributions=record.contributions.iloc[1:])["contributions"].set_index("asset")
    assert short_of_one.at["Not attributed", "contribution"] == pytest.approx(
        record.contributions["contribution"].iloc[0]
    )
