"""Tax in a backtest."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset
from strategies import EqualWeight, FixedWeights, MinVariance, Replay
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.engine.test_gaps import halting_dataset
from tests.backtest.panels import cut, events_of, table

RATES = {"short_term": 0.4, "long_term": 0.2}
AT_ONCE = {"window": 0, "lag": 0, "cash": 100_000}


def steps(until="2021-12-31", **columns):
    """Daily prices that change on the given dates."""
    days = pd.bdate_range("2020-01-01", until)
    return (
        pd.DataFrame({name: pd.Series(each).rename(pd.Timestamp) for name, each in columns.items()})
        .reindex(days)
        .ffill()
    )


def replay(**rows):
    return Replay(pd.DataFrame(rows).rename(pd.Timestamp))


def test_a_gain_is_accrued_at_once_paid_next_april_and_leaves_the_usual_statistics_alone():
    prices = steps(A={"2020-01-01": 100, "2020-03-02": 150})
    rule = replay(A={"2020-01-01": 1, "2020-06-01": 0.5})
    result = backtest.run(prices, rule, tax=RATES, **AT_ONCE)
    ledger, row = result.ledger.set_index("date"), result.summary.iloc[0]
    assert ledger.loc[["2020-05-29", "2020-06-01", "2021-04-15"], "tax_accrued"].tolist() == pytest.approx(
        [0, 10_000, 1000 / 3]
    )
    assert ledger["flow"][ledger["flow"] != 0].to_dict() == pytest.approx({pd.Timestamp("2021-04-15"): -10_000})
    assert row["total_return"] == pytest.approx(0.5)
    # Paying sold another 5,000, a third of it gain, by then long-term.
    years = 730 / 365.25
    assert (1 + row["after_tax_cagr"]) ** years == pytest.approx(1.4 - 5000 / 3 * 0.2 / 1e5)
    assert (1 + row["liquidated_cagr"]) ** years == pytest.approx(1.4 - 25_000 * 0.2 / 1e5)
    assert row["net_realised"] == pytest.approx((25_000 + 5000 / 3) / 1e5)
    assert result.table("taxes")["tax"].tolist() == pytest.approx([10_000, 5000 / 3 * 0.2])
    assert "pass for gains" in result.warnings()[0]


@pytest.mark.parametrize(
    ("lots", "acquired"), [("fifo", "2019-01-02"), ("highest_cost", "2019-12-02"), ("least_tax", "2018-12-03")]
)
def test_the_choice_of_lots(lots, acquired):
    bought = {"2018-12-03": 8500, "2019-12-02": 9000} | {"2019-01-02": 1000}
    bought = bought if lots != "fifo" else {"2019-12-02": 9000, "2019-01-02": 1000, "2019-06-03": 8500}
    opening = [{"asset": "A", "shares": 100, "acquired": day, "cost": cost} for day, cost in bought.items()]
    keys = {"holdings": {"A": 300}, "opening_lots": opening, "tax": RATES | {"lots": lots}, "window": 0, "lag": 0}
    result = backtest.run(table(A=[100] * 3), FixedWeights({"A": 2 / 3}), **keys)
    assert result.table("realised")["acquired"].tolist() == [pd.Timestamp(acquired)]


def test_a_purchase_next_january_washes_last_years_loss_from_its_own_date():
    prices = steps("2021-06-30", A={"2020-01-01": 100, "2020-03-02": 80})
    rule = replay(A={"2020-01-01": 1, "2020-12-21": 0, "2021-01-11": 1})
    result = backtest.run(prices, rule, tax=RATES | {"outside_gains": "unlimited"}, **AT_ONCE)
    accrued = result.ledger.set_index("date")["tax_accrued"]
    assert accrued[["2021-01-08", "2021-01-11"]].tolist() == pytest.approx([-8000, 0])
    assert result.table("realised")[["gain", "disallowed"]].iloc[0].tolist() == pytest.approx([-20_000, 20_000])
    assert not result.ledger["flow"].any()


@pytest.mark.parametrize(("sold", "rate"), [("2020-03-02", 0.2), ("2020-02-28", 0.4)])
def test_a_dividend_is_qualified_after_sixty_days(sold, rate):
    prices = steps("2020-06-30", A={"2020-01-01": 100})
    dataset = Dataset(prices, closes=prices, dividends=pd.DataFrame({"A": [1.0]}, pd.to_datetime(["2020-01-15"])))
    result = backtest.run(dataset, replay(A={"2020-01-01": 1, sold: 0}), tax=RATES, dividends="cash", **AT_ONCE)
    assert result.ledger["tax_accrued"].iloc[-1] == result.table("taxes")["tax"].item() == pytest.approx(1000 * rate)


def test_a_halted_holdings_lots_come_back_with_a_split_and_no_sale():
    prices = table(A=[10] * 25, B=[10] * 2 + [np.nan] * 20 + [4] * 3)
    dataset = Dataset(prices, closes=prices.assign(B=prices["B"] * ([2] * 22 + [1] * 3)))
    keys = {"tax": RATES, "dividends": "cash", "rebalance": "never", "delist_haircut": 0.5}
    result = backtest.run(dataset, EqualWeight(), **keys, **AT_ONCE)
    assert result.table("realised").empty
    assert result.table("lots")[["shares", "basis"]].iloc[1].tolist() == pytest.approx([5000, 50_000])
    assert result.ledger["tax_accrued"].iloc[[15, -1]].tolist() == pytest.approx([-1200, 0])


def test_lots_start_from_a_file_and_what_is_unknown_is_said(tmp_path):
    (tmp_path / "lots.csv").write_text("symbol,shares,acquired,cost\nA,10,2015-03-02,200\nB,5,,\n")
    keys = {"holdings": tmp_path / "lots.csv", "tax": RATES, "window": 0, "lag": 0}
    result = backtest.run(table(A=[100] * 3, B=[100] * 3), FixedWeights({"B": 1}), **keys)
    assert result.table("realised")[["gain", "term"]].iloc[0].tolist() == [800, "long"]
    assert "of B" in events_of(result, "tax_basis")["detail"].iloc[-1]


@pytest.mark.parametrize("rule", [MinVariance(long_only=False), FixedWeights({"A": -1}), lambda window: {"A": -1}])
def test_shorts_are_refused(rule):
    with pytest.raises(StudyError, match="long positions only"):
        backtest.run(table(A=[1, 2, 3, 4], B=[1, 3, 2, 4]), rule, tax=RATES, window=2, lag=0, rebalance=1)


@pytest.mark.parametrize("seed", range(4))
def test_gains_add_up_to_the_trading_profit_and_the_cut_rule_holds(seed, tmp_path):
    dataset = halting_dataset(seed)
    dataset = type(dataset)(
        **{k: v.shift(150, freq="D") if k in ("prices", "closes") else v for k, v in vars(dataset).items()}
    )
    keys = {"benchmark": "INDEX", "window": 30, "rebalance": 12, "cost_bps": 10, "whole_shares": seed > 1}
    keys |= {"dividends": "cash" if seed % 2 else "reinvest", "delist_haircut": 0.1, "delist_after": 5}
    keys |= {
        "tax": RATES | {"identical": [["S0", "S1"]], "outside_gains": 5000},
        "flows": [{"amount": 9000, "every": "monthly"}],
    }
    result = backtest.run(dataset, MinVariance(long_only=True), **keys)
    ledger, sales, lots = result.ledger, result.table("realised"), result.table("lots")
    profit = (ledger["gain"] - ledger["commission"] - ledger["haircut"]).sum()
    assert (sales["gain"] + sales["disallowed"]).sum() + (lots["value"] - lots["basis"]).sum() == pytest.approx(profit)
    assert sales["disallowed"].any()
    assert ledger["tax_paid"].sum() + ledger["tax_accrued"].iloc[-1] == pytest.approx(
        result.table("taxes")["tax"].sum()
    )
    assert ledger["tax_paid"].any()
    date = pd.Timestamp("2021-01-20")
    part = backtest.run(cut(dataset, date), MinVariance(long_only=True), **keys)
    assert_same_until(date, result, part)
    assert part.ledger["tax_accrued"].tolist() == ledger["tax_accrued"][: len(part.ledger)].tolist()
    if seed == 3:
        assert result.audit()["largest_difference"].max() < 1e-10
        result.save(tmp_path)
        pd.testing.assert_frame_equal(backtest.load(tmp_path).table("realised"), sales, check_dtype=False)


def test_interest_is_taxed_at_the_short_term_rate():
    result = backtest.run(steps(A={"2020-01-01": 1}), FixedWeights({"A": 0}), tax=RATES, risk_free=0.05, **AT_ONCE)
    first = result.table("taxes").iloc[0]
    assert first["tax"] == pytest.approx(0.4 * first["interest"]) == result.ledger["tax_paid"].sum()
    assert first["interest"] == pytest.approx(5000, rel=1e-3)


def test_tax_left_unpaid_by_a_large_withdrawal_does_not_gear_the_return_after_tax():
    prices = table(A=100 * 1.001 ** np.arange(700))
    rows = [
        backtest.run(
            prices,
            FixedWeights({"A": 1}),
            tax=RATES,
            flows=[{"amount": -taken, "date": "2022-01-03"}],
            end="2022-09-01",
            **AT_ONCE,
        ).summary.iloc[0]
        for taken in (100_000, 150_000, 154_000)
    ]
    assert [row["cagr"] - 0.05 < row["after_tax_cagr"] < row["cagr"] for row in rows] == [True] * 3


@pytest.mark.parametrize("sold", ["2020-03-16", "2020-11-02"], ids=["held briefly", "held long"])
def test_ordinary_dividends_take_the_short_term_rate_once(sold):
    closes = steps(until="2020-12-31", BOND={"2020-01-01": 100}, STOCK={"2020-01-01": 100})
    dividends = pd.DataFrame({"BOND": [2.0], "STOCK": [1.0]}, pd.to_datetime(["2020-03-02"]))
    adjusted = closes * (1 + dividends.reindex(closes.index).fillna(0) / 100).cumprod()
    rule = replay(BOND={"2020-02-03": 0.5, sold: 0}, STOCK={"2020-02-03": 0.5, sold: 1})
    tax = RATES | {"ordinary_dividends": ["BOND"]}
    data = Dataset(adjusted, closes=closes, dividends=dividends)
    result = backtest.run(data, rule, tax=tax, dividends="cash", **AT_ONCE)
    year = result.table("taxes").iloc[0]
    assert year[["ordinary_dividends", "qualified_dividends", "tax"]].tolist() == pytest.approx([1000, 500, 500])
    assert result.ledger["tax_accrued"].iloc[-1] == pytest.approx(500)
    with pytest.raises(StudyError, match="ordinary_dividends: there is no series 'BONDS'; did you mean 'BOND'"):
        backtest.run(data, rule, tax=RATES | {"ordinary_dividends": ["BONDS"]}, **AT_ONCE)


def test_a_backtest_uses_up_a_loss_carried_forward():
    prices = steps(A={"2020-01-01": 100, "2020-03-02": 150})
    rule = replay(A={"2020-01-01": 1, "2020-06-01": 0.5, "2021-06-01": 0})
    result = backtest.run(prices, rule, tax=RATES | {"carry_forward": {"short": 30_000}}, **AT_ONCE)
    taxes = result.table("taxes")
    assert taxes["carried_short"].tolist() == pytest.approx([-2000, 0])
    assert taxes["tax"].tolist() == pytest.approx([0, 23_000 * 0.2 + 3000 * 0.4])
    assert result.about["tax_assumptions"]["Losses brought forward"] == "30,000 short-term"
