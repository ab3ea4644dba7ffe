"""Real shares: cash dividends, splits, spin-offs and currencies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset, read_files
from strategies import EqualWeight, FixedWeights, MinTrackingError
from tests.backtest.engine.test_cut_rule import EVERYTHING, assert_same_until
from tests.backtest.engine.test_gaps import halting_dataset
from tests.backtest.ledger.test_ledger import COSTS
from tests.backtest.panels import cut, events_of, random_prices, table

BLANK = np.nan
HELD = {"window": 0, "lag": 0, "cash": 1000, "rebalance": "never", "dividends": "cash"}
ALL_IN = FixedWeights({"A": 1})


def share_ledger(closes, dividends, splits, dates, withholding=0.0):
    """Equal weights on `dates`, a day and a share count at a time."""
    shares, cash, values, before = np.zeros(closes.shape[1]), 1e6, [], None
    for date, close, paid, ratio in zip(
        closes.index, *(each.to_numpy() for each in (closes, dividends, splits)), strict=True
    ):
        shares = shares * ratio
        if before is not None:
            spun = paid * ratio > 0.1 * before
            cash += (shares * paid)[~spun].sum() * (1 - withholding)
            shares = shares * (1 + spun * paid / close)
        value, before = cash + shares @ close, close
        if date in dates:
            shares, cash = value / len(close) / close, 0.0
        values.append(value)
    return values


def test_values_equal_a_plain_share_ledger_through_real_splits_and_a_spin_off(shared):
    raw = pd.read_parquet(shared / "data/us_raw/prices.parquet").query("symbol in ('AAPL', 'C', 'ABT', 'KO')")
    wide = (
        raw.assign(date=pd.to_datetime(raw["date"]), symbol=raw["symbol"].astype(str))
        .pivot(index="date", columns="symbol")
        .astype(float)
    )
    dataset = Dataset(wide["adj_close"], closes=wide["close"], dividends=wide["dividend"], splits=wide["split"])
    result = backtest.run(dataset, EqualWeight(), **HELD | {"cash": 1e6, "rebalance": "quarterly"}, withholding=0.15)
    splits = wide["split"].round(3)  # The vendor writes Apple's 7-for-1 as 7.00001.
    expected = share_ledger(wide["close"], wide["dividend"], splits, set(result.targets["date"]), 0.15)
    np.testing.assert_allclose(result.values.iloc[:, 0], expected, rtol=1e-10)
    assert events_of(result, "spin_off")["asset"].tolist() == ["ABT"]
    alone = backtest.run(dataset, FixedWeights({"AAPL": 1}), **HELD | {"rebalance": "daily"}).values.iloc[:, 0]
    np.testing.assert_allclose(alone / 1000, wide["adj_close", "AAPL"] / wide["adj_close", "AAPL"].iloc[0], rtol=1e-4)


def one_stock(closes, dividends=None, splits=None):
    """With adjusted prices as vendors make them."""
    closes = table(A=closes)
    paid, ratios = table(A=dividends or [0] * len(closes)), table(A=splits or [1] * len(closes))
    growth = (closes / (closes.shift() / ratios - paid)).fillna(1).cumprod()
    return Dataset(growth * np.pi, closes=closes, dividends=paid, splits=ratios)


@pytest.mark.parametrize("reported", [["dividends", "splits"], ["dividends"], ["splits"], []])
def test_actions_that_are_not_reported_are_inferred(reported):
    whole = one_stock([100, 99, 33, 32, 320, 200], [0, 2, 0, 0.5, 0, 100], [1, 1, 3, 1, 0.1, 1])
    dataset = Dataset(whole.prices, closes=whole.closes, **{name: getattr(whole, name) for name in reported})
    result = backtest.run(dataset, ALL_IN, **HELD)
    assert result.table("income")["amount"].tolist() == pytest.approx([20, 15])
    assert result.values.iloc[:, 0].tolist() == pytest.approx([1000, 1010, 1010, 995, 995, 935])
    assert len(events_of(result, "approximation")) == (len(reported) < 2)


def test_rounded_adjusted_prices_imply_no_dividends():
    closes = random_prices(assets=1)[["S0"]].set_axis(["A"], axis=1)
    result = backtest.run(Dataset((closes / 7).round(2), closes=closes), ALL_IN, **HELD)
    assert result.table("income").empty


def test_a_splits_fraction_is_paid_in_cash_and_its_dividend_is_per_new_share():
    result = backtest.run(one_stock([200, 130, 140], [0, 1, 0], [1, 1.5, 1]), ALL_IN, whole_shares=True, **HELD)
    assert result.trades["shares"].tolist() == pytest.approx([5, -0.5])
    assert result.ledger["cash"].tolist() == pytest.approx([0, 72.5, 72.5])
    assert result.summary["turnover"].item() == 0


def test_a_short_pays_the_whole_dividend_and_a_long_gets_it_less_withholding():
    rules = {"long": ALL_IN, "short": FixedWeights({"A": -1})}
    result = backtest.run(one_stock([100, 98], [0, 2]), rules, withholding={"A": 0.3}, **HELD)
    assert result.table("income")[["amount", "withheld"]].to_numpy().tolist() == [[20, 6], [-20, 0]]
    assert result.values.iloc[-1].tolist() == [994, 1000]


def test_a_large_distribution_can_be_declared_cash_and_dividends_are_invested_at_the_next_trade():
    dataset = one_stock([100, 80, 80], [0, 20, 0])
    dates = dataset.prices.index
    assert backtest.run(dataset, ALL_IN, **HELD).table("income").empty
    keys = {
        "distributions": [{"asset": "A", "date": dates[1], "kind": "cash"}],
        "flows": [{"amount": 5, "date": dates[2]}],
    }
    assert backtest.run(dataset, ALL_IN, **keys, **HELD).ledger["cash"].tolist() == pytest.approx([0, 200, 0])


@pytest.mark.parametrize(
    ("keys", "words"), [({"dividends": "cash"}, "raw closes"), ({"withholding": 0.1}, "need `dividends")]
)
def test_what_cannot_be_honoured_is_refused(keys, words):
    with pytest.raises(StudyError, match=words):
        backtest.run(table(A=[1, 2]), ALL_IN, **keys)


def test_pence_are_hundredths_and_whole_shares_use_local_prices():
    prices, fx = table(A=[500, 550, 550]), table(EURUSD=[1, 1, 1], EURGBP=[0.8, 0.8, 0.5])
    keys = {"currency": "USD", "currencies": {"A": "GBp"}, "fx": fx, "whole_shares": True}
    result = backtest.run(prices, ALL_IN, **HELD | {"dividends": "reinvest"}, **keys)
    assert result.trades[["shares", "price", "currency"]].iloc[0].tolist() == [160, pytest.approx(500), "GBp"]
    assert result.values.iloc[:, 0].tolist() == pytest.approx([1000, 1100, 1760])
    assert result.table("currency_returns")[["local", "currency_effect"]].iloc[0].tolist() == pytest.approx([0.1, 0.66])


def test_mixed_currencies_old_rates_and_missing_rates_are_told():
    prices, keys = table(A=[1] * 20, B=[1] * 20), {"window": 0, "currencies": {"A": "CHF", "*": "USD"}, "rebalance": 5}
    assert "set `currency`" in backtest.run(prices, EqualWeight(), **keys).warnings()[0]
    assert (
        "ten days old"
        in backtest.run(prices, EqualWeight(), currency="USD", fx=table(USDCHF=[1]), **keys).warnings()[0]
    )
    with pytest.raises(StudyError, match=r"CHFUSD.*--as fx"):
        backtest.run(prices, EqualWeight(), currency="USD", **keys)


def test_six_listings_equal_their_prices_converted_by_hand(shared):
    folder = shared / "data/world"
    prices = read_files(sorted(folder.glob("*.csv"))).prices["2005":"2020"]
    ecb = pd.read_csv(folder / "eurofxref-hist.zip", index_col=0, parse_dates=True).sort_index()
    a_euro = ecb.assign(EUR=1.0, GBp=100 * ecb["GBP"]).reindex(prices.index, method="ffill")
    own = dict(zip(prices, ["EUR", "GBp", "EUR", "CHF", "USD", "SEK"], strict=True))
    keys, held = {"fx": read_files(folder / "eurofxref-hist.zip", kind="fx").fx, "currencies": own}, {}
    for base in ("USD", "EUR"):
        by_hand = prices.apply(lambda column, base=base: column / a_euro[own[column.name]] * a_euro[base])
        found = backtest.run(prices, EqualWeight(), currency=base, cost_bps=5, **keys)
        np.testing.assert_allclose(found.values, backtest.run(by_hand, EqualWeight(), cost_bps=5).values, rtol=1e-10)
        once = backtest.run(prices.dropna(), EqualWeight(), currency=base, rebalance="never", **keys).values.iloc[:, 0]
        held[base] = once / a_euro[base][once.index] * a_euro[base][once.index[0]]
    np.testing.assert_allclose(held["USD"], held["EUR"], rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_identity_the_audit_and_the_cut_rule_hold_with_everything_on(seed):
    dataset = halting_dataset(seed)
    dataset = replace(dataset, fx=random_prices(seed + 9, assets=1)[["S0"]].set_axis(["EURUSD"], axis=1) / 100)
    rules = {"tracker": MinTrackingError(), "hedged": FixedWeights({"S0": 1.3, "S1": -0.5, "S2": 0.5})}
    keys = {
        "benchmark": "INDEX",
        "window": 40,
        "dividends": "cash",
        "withholding": {"*": 0.15, "S0": 0},
        "delist_after": 4,
    }
    keys |= {
        "currency": "USD",
        "currencies": {"S1": "EUR", "S2": "EUR", "INDEX": "EUR", "*": "USD"},
        "risk_free": "BILL",
    }
    result = backtest.run(dataset, rules, **keys, **EVERYTHING)
    for name, ledger in result.ledger.set_index("date").groupby("strategy"):
        explained = ledger[["gain", "income", "interest", "flow"]].sum(axis=1) - ledger[COSTS].sum(axis=1)
        np.testing.assert_allclose(result.values[name].diff()[1:], explained[1:], atol=1e-4)
        income = result.table("income").query("strategy == @name")
        assert ledger["income"].sum() == pytest.approx((income["amount"] - income["withheld"]).sum())
        assert len(income) > 5
    assert result.audit()["largest_difference"].max() < 1e-9
    date = dataset.prices.index[170 + 9 * seed]
    assert_same_until(date, result, backtest.run(cut(dataset, date), rules, **keys, **EVERYTHING))


@pytest.mark.parametrize("ratio", [1.05, 1.2])
def test_a_small_split_is_inferred_where_the_dividends_are_known(ratio):
    whole = one_stock([120, 120 / ratio], splits=[1, ratio])
    result = backtest.run(Dataset(whole.prices, closes=whole.closes, dividends=whole.dividends), ALL_IN, **HELD)
    assert result.values.iloc[-1].item() == pytest.approx(1000)


def test_local_and_currency_parts_add_up_with_withheld_dividends_and_a_bad_rate_is_a_warning():
    dataset = replace(one_stock([100, 98, 99, 101], [0, 2, 0, 0]), fx=table(EURUSD=[1.1, 1.11, 11.2, 1.13]))
    result = backtest.run(dataset, ALL_IN, currency="USD", currencies={"A": "EUR"}, withholding=0.3, **HELD)
    parts = result.table("currency_returns")[["local", "currency_effect"]].to_numpy().sum()
    assert parts == pytest.approx(result.summary["total_return"].item())
    assert "jumps and falls back on 2020-01-03" in result.warnings()[0]
