"""The tax-aware rule in a backtest."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset
from strategies import Replicate, TaxAware
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.engine.test_gaps import halting_dataset
from tests.backtest.panels import TAX, cut, events_of, random_prices

PRICES = random_prices(1, 560, 25).drop(columns="INDEX")
GROUPS = {name: "ab"[number % 2] for number, name in enumerate(PRICES)}


def run(rules, **keys):
    usual = {"benchmark_weights": PRICES[:1], "window": 60, "cost_bps": 5, "tax": TAX, "dividends": "cash"}
    return backtest.run(Dataset(PRICES, closes=PRICES), rules, groups=GROUPS, **usual | keys)


def losses(result):
    sales = result.table("realised")
    return -sales["gain"].clip(upper=0).sum(), sales["disallowed"].sum()


@pytest.mark.parametrize(
    "keys", [{}, {"whole_shares": True}, {"flows": [{"amount": 20_000, "every": "weekly"}], "end": "2020-12-31"}]
)
def test_it_harvests_without_washing_and_ends_ahead_after_tax(keys):
    result = run({"aware": TaxAware(), "whole": Replicate()}, **keys)
    sales = result.table("realised").query("strategy == 'aware'")
    assert sales["disallowed"].sum() < -0.01 * sales["gain"].clip(upper=0).sum()
    assert result.summary.loc["aware", "net_realised"] < result.summary.loc["whole", "net_realised"] - (
        0 if "flows" in keys else 0.005
    )
    assert result.ledger["cash"].min() >= 0
    assert result.ledger["leverage"].min() > 0.98
    assert result.diagnostics.query("name == 'gap_to_bound'")["value"].between(0, 5e-4).all()
    if keys.get("whole_shares"):
        assert (result.trades["shares"] % 1 == 0).all()


def test_a_fill_keeps_each_side_and_leaves_the_other_names_alone():
    held, wanted = {}, {}

    class Recorded(TaxAware):
        def decide(self, window):
            target = super().decide(window)
            held[window.date], wanted[window.date] = window.holdings, window.by_asset(target.weights)
            return target

    trades = run({"aware": Recorded()}, end="2020-12-20").trades.set_index(["date", "asset"])["shares"]
    for date in list(held)[1:]:
        sides = np.sign(wanted[date] - held[date]).loc[lambda side: side != 0]
        filled = np.sign(trades.get(date + pd.offsets.BDay(), pd.Series(dtype=float)))
        assert filled.to_dict() == sides.to_dict()
    assert trades.groupby("date").size().min() < 25


def test_a_withdrawal_is_raised_at_once_and_at_less_tax_than_pro_rata():
    keys = {"flows": [{"amount": -200_000, "date": "2021-03-17"}], "rebalance": "never", "end": "2021-03-31"}
    result = run({"aware": TaxAware(risk_aversion=20), "whole": Replicate()}, **keys)
    tax = result.table("taxes").groupby("strategy")["tax"].sum()
    assert tax["aware"] < tax["whole"] - 1000
    assert result.ledger["cash"].between(0, 1e-3).all()
    assert len(events_of(result, "for_flow")) == 1


def test_it_keeps_a_legacy_position_outside_the_index_within_a_budget_of_gains():
    lots = [{"asset": "S0", "shares": 2000, "acquired": "2010-01-04", "cost": 1000}]
    keys = {"holdings": {"S0": 2000}, "opening_lots": lots, "cash": 1e6, "benchmark_weights": PRICES.iloc[:1, 1:]}
    result = run({"capped": TaxAware(max_gains=20_000), "free": TaxAware()}, end="2021-02-28", **keys)
    gains = result.table("taxes").set_index(["strategy", "year"])[["short_term", "long_term"]].sum(axis=1)
    assert gains["capped"].max() < 21_000 < gains["free"].max() / 2
    assert "S0" in set(result.table("lots").query("strategy == 'capped'")["asset"])
    assert (result.trades.query("asset == 'S0'")["shares"] < 0).all()


def test_it_honours_its_limits_and_a_tracking_budget():
    rules = {
        "limited": TaxAware(exclude=["S3"], max_weight=0.06, group_bounds={"a": [0.3, 0.45]}),
        "tight": TaxAware(max_tracking_error=0.004),
        "loose": TaxAware(max_tracking_error=0.02),
    }
    result = run(rules, end="2020-12-31")
    limited = result.targets.query("strategy == 'limited'")
    assert "S3" not in set(limited["asset"])
    assert limited["weight"].max() <= 0.06 + 1e-9
    assert (
        limited[limited["asset"].map(GROUPS) == "a"]
        .groupby("date")["weight"]
        .sum()
        .between(0.3 - 1e-8, 0.45 + 1e-8)
        .all()
    )
    # Where names that may not be bought keep a budget out of reach, it says so.
    predicted = result.diagnostics.query("name == 'predicted_tracking_error'").set_index(["strategy", "date"])["value"]
    told = events_of(result, "fallback").set_index(["strategy", "date"]).index
    forecasts = predicted.drop(told).groupby("strategy").max()
    assert len(told) < 3
    assert forecasts["tight"] <= 0.004 < forecasts["loose"] <= 0.02
    assert result.summary.loc["loose", "net_realised"] < result.summary.loc["tight", "net_realised"]


def test_identical_assets_do_not_replace_each_other():
    twins = PRICES.assign(S1=PRICES["S0"] * (1 + 1e-3 * np.sin(np.arange(560))), S3=PRICES["S2"])
    keys = {"benchmark_weights": twins[:1], "window": 60, "tax": TAX | {"identical": [["S0", "S1"], ["S2", "S3"]]}}
    harvested, disallowed = losses(backtest.run(twins, TaxAware(), cost_bps=5, **keys))
    assert disallowed < 0.01 * harvested


def test_a_users_rule_sees_the_lots_and_the_blocked_names():
    seen = []

    def flip(window):
        seen.append((window.lots, window.blocked))
        return {"S1": 1} if len(seen) > 1 else {"S0": 1}

    prices = PRICES[:12].assign(S0=np.linspace(100, 89, 12))
    backtest.run(prices, flip, tax=TAX, window=0, lag=0, rebalance=5, cash=1000)
    assert seen[1][0][["asset", "shares", "basis", "term"]].iloc[0].tolist() == ["S0", 10, 1000, "short"]
    assert [blocked for _, blocked in seen] == [[], [], ["S0"]]


def test_it_is_refused_without_tax():
    with pytest.raises(StudyError, match=r"\[tax\]"):
        run(TaxAware(), tax=None)


@pytest.mark.parametrize("seed", range(2))
def test_the_cut_rule_holds_on_a_benchmark_series_through_halts(seed):
    dataset = halting_dataset(seed)
    keys = {
        "benchmark": "INDEX",
        "window": 40,
        "rebalance": 9,
        "tax": TAX,
        "dividends": "cash",
        "whole_shares": bool(seed),
    }
    keys |= {"flows": [{"amount": -9000, "every": "monthly"}], "delist_after": 6, "cost_bps": 5}
    whole = backtest.run(dataset, TaxAware(), **keys)
    assert whole.ledger["cash"].min() >= 0
    for date in dataset.prices.index[[150, 201]]:
        assert_same_until(date, whole, backtest.run(cut(dataset, date), TaxAware(), **keys))


def test_a_deposit_on_the_thirtieth_day_does_not_buy_back_a_harvest():
    prices = PRICES[:100].iloc[:, :4].copy()
    prices.loc["2020-03-20":, "S0"] *= 0.6
    keys = {"benchmark_weights": prices[:1], "window": 20, "rebalance": ["2020-02-03", "2020-04-06"], "tax": TAX}
    result = backtest.run(prices, TaxAware(risk_aversion=5), flows=[{"amount": 1e5, "date": "2020-05-07"}], **keys)
    harvested, disallowed = losses(result)
    assert (harvested > 1000, disallowed) == (True, 0)
