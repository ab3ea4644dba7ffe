"""Random combinations of every feature keep the ledger's identity, the cut rule and signal parity, or are refused."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.live.signals.freshness import cut
from strategies.catalogue import BUILT_INS
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.engine.test_gaps import halting_dataset
from tests.backtest.ledger.test_ledger import COSTS
from tests.backtest.live.studies import Feed, write_study
from tests.backtest.panels import TAX, needed_keys, random_prices

SEEDS = range(int(os.environ.get("TRUEWEIGHT_COMBINATIONS", 26)))
REFUSALS = ("long positions only", "index's weights", "needs the rates")


def random_market(seed, rng):
    """From August to the next July, so that a year's tax is paid."""
    dataset = halting_dataset(seed)
    dated = ("prices", "closes", "volumes", "rates", "shares")
    dataset = replace(dataset, **{name: getattr(dataset, name).shift(217, freq="D") for name in dated})
    prices = dataset.prices
    if rng.random() < 0.3:
        coin = random_prices(seed, 362, 1, "D")["S0"].shift(217, freq="D")
        prices = prices.reindex(coin.index).assign(COIN=coin)
    stocks = dataset.prices.iloc[::21, :-1]
    weights = (stocks * 0 + rng.random(stocks.shape)).where(lambda each: each > 0.1)
    fx = random_prices(seed + 1, assets=1)[["S0"]].set_axis(["EURUSD"], axis=1).shift(217, freq="D") / 100
    return replace(dataset, prices=prices, fx=fx, index_weights={"W": weights.div(weights.sum(axis=1), axis=0)})


def random_sections(use, rng):
    def sometimes(chance, **keys):
        return keys if rng.random() < chance else {}

    flows = [
        {"amount": float(rng.choice([-15_000, 30_000])), "every": "monthly"},
        {"amount": -1e5, "date": "2021-02-10"},
    ]
    cash_dividends = sometimes(0.5, dividends="cash", withholding=0.15)
    return {
        "data": sometimes(0.9 if use == "replicate" else 0.4, benchmark_weights="W")
        | sometimes(0.4, currency="USD", currencies={"S1": "EUR", "S2": "EUR", "*": "USD"})
        | sometimes(0.5, risk_free="BILL"),
        "schedule": {"window": 60, "lag": int(rng.integers(3)), "on": str(rng.choice(["first", "last"]))}
        | sometimes(0.3, calendar="XNYS")
        | sometimes(0.2, drift_band=0.03),
        "account": cash_dividends
        | sometimes(0.5, whole_shares=True)
        | sometimes(0.5, flows=flows)
        | sometimes(0.2, min_trade=500, cash_buffer=0.02)
        | sometimes(0.2, max_participation=0.1)
        | sometimes(0.5, delist_after=4, delist_haircut=0.2),
        "costs": {"bps": 5} | sometimes(0.3, minimum=2, per_share=0.01, management_fee=0.01),
        "tax": sometimes(0.9 if use == "tax_aware" else 0.4, **TAX | sometimes(0.5, outside_gains=0, lots="fifo")),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_combination(seed, tmp_path, monkeypatch):
    rng, use, feed = np.random.default_rng([seed, 7]), list(BUILT_INS)[seed % len(BUILT_INS)], Feed(monkeypatch)
    dataset = feed.dataset = random_market(seed, rng)
    keys, sections = needed_keys(use, dataset), random_sections(use, rng)
    if use == "replay":
        keys["weights"].to_csv(tmp_path / "weights.csv")
        keys["weights"] = "weights.csv"
    study = write_study(tmp_path, {"use": use, **keys}, **sections)
    try:
        whole = backtest.run(study)
    except StudyError as error:
        assert any(words in str(error) for words in REFUSALS), error
        return
    ledger, values = whole.ledger.set_index("date"), whole.values["rule"]
    explained = ledger[["gain", "income", "interest", "flow"]].sum(axis=1) - ledger[COSTS].sum(axis=1)
    np.testing.assert_allclose(values.diff()[1:], explained[1:], atol=1e-4)
    if whole.targets["weight"].min() >= 0 and whole.targets.groupby("date")["weight"].sum().max() < 1 + 1e-9:
        assert ledger["cash"].min() >= 0 or "overdrawn" in set(whole.events["kind"])
    if sections["tax"] and values.iloc[-1] > 0:
        sales, lots = whole.table("realised"), whole.table("lots")
        booked = (sales["gain"] + sales["disallowed"]).sum() + (lots["value"] - lots["basis"]).sum()
        assert booked == pytest.approx((ledger["gain"] - ledger[["commission", "haircut"]].sum(axis=1)).sum(), abs=1e-3)
    assert np.isfinite(whole.summary[["total_return", "volatility"]]).all(axis=None)
    decided = whole.targets["date"].unique()
    date = pd.Timestamp(rng.choice(decided[len(decided) // 2 :]))
    if date > values.index[0]:
        feed.dataset = cut(dataset, date.date())
        assert_same_until(date, whole, backtest.run(study))
        with study.open("a") as file:
            file.write(f"\n[live]\nallow_late = {list(dataset.prices)!r}")
        signal = backtest.signal(study, date)
        assert signal.targets.to_dict() == whole.targets.query("date == @date").set_index("asset")["weight"].to_dict()
