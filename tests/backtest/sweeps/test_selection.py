"""The best point, the walk-forward choice and the deflated Sharpe ratio."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
from backtest.sweeps.deflated_sharpe import deflate, expected_maximum, probability_above
from strategies import EnhancedIndex
from tests.backtest.panels import random_prices
from tests.backtest.sweeps.studies import PRICES, plain_run, serial, write_study

ONE_STOCK = {"strategy": 'use = "rules.py:rule"', "rules": "def rule(window, stock='S0'):\n    return {stock: 1.0}"}
STOCKS = {"stock": [f"S{number}" for number in range(6)]}


def test_the_example_of_bailey_and_lopez_de_prado():
    """100 trials of variance ½; the best has 2.5 a year over 1,250 days, skewness −3 and kurtosis 10."""
    hurdle = expected_maximum(0.5 / 250, 100)
    assert hurdle == pytest.approx(0.1132, abs=5e-5)
    assert probability_above(2.5 / np.sqrt(250), hurdle, 1250, -3, 10) == pytest.approx(0.9004, abs=5e-5)


@pytest.mark.parametrize("trials", [10, 100, 1000])
def test_the_expected_maximum_matches_a_simulation(trials):
    maxima = np.random.default_rng(trials).normal(0, 0.3, (3000, trials)).max(axis=1)
    assert expected_maximum(0.09, trials) == pytest.approx(maxima.mean(), rel=0.04)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_deflation_rarely_passes_the_luckiest_and_still_finds_skill(correlation):
    rng, lucky, skilled = np.random.default_rng(1), [], []
    for _ in range(300):
        noise = np.sqrt(correlation) * rng.standard_t(6, 250) + np.sqrt(1 - correlation) * rng.standard_t(6, (30, 250))
        lucky.append(deflate(noise, (noise.mean(axis=1) / noise.std(axis=1)).argmax(), 252))
        noise[0] += 0.55
        skilled.append(deflate(noise, 0, 252)["deflated"])
    lucky = pd.DataFrame(lucky)
    assert (lucky["deflated"] > 0.95).mean() <= 0.06 < (lucky["undeflated"] > 0.95).mean()
    assert lucky["ratio"].mean() == pytest.approx(lucky["by_luck"].mean(), abs=0.15)
    assert np.mean(np.array(skilled) > 0.95) > 0.9


def test_a_sweeps_deflated_ratio_follows_from_its_points_returns(tmp_path):
    sweep = serial(write_study(tmp_path, **ONE_STOCK), vary=STOCKS)
    returns = sweep.run(sweep.best.name).values.pct_change().dropna()
    excesses = {
        "sharpe": returns.iloc[:, 0] - (1.02 ** (1 / 252) - 1),
        "information_ratio": -returns.diff(axis=1).iloc[:, 1],
    }
    for name, excess in excesses.items():
        ratio, spread = sweep.best[name] / np.sqrt(252), sweep.table[name].std() / np.sqrt(252)
        hurdle = spread * (0.4227843 * stats.norm.ppf(5 / 6) + 0.5772157 * stats.norm.ppf(1 - 1 / (6 * np.e)))
        error = np.sqrt(
            (1 - stats.skew(excess) * ratio + (stats.kurtosis(excess) + 2) / 4 * ratio**2) / (len(excess) - 1)
        )
        assert sweep.deflated.at[name, "deflated"] == pytest.approx(stats.norm.cdf((ratio - hurdle) / error), rel=1e-5)


def test_walk_forward_equals_a_backtest_that_makes_the_same_switches(tmp_path):
    sweep = serial(write_study(tmp_path, **ONE_STOCK), vary=STOCKS, maximise="total_return", walk_forward="monthly")
    choices, start = sweep.choices, sweep.run(1).values.index[0]
    leaders = (PRICES.loc[choices["chosen_on"], STOCKS["stock"]] / PRICES.loc[start, STOCKS["stock"]]).idxmax(axis=1)
    assert choices["stock"].tolist() == leaders.tolist()
    assert leaders.nunique() > 1
    assert (PRICES.index.get_indexer(choices["effective_on"]) == PRICES.index.get_indexer(leaders.index) + 1).all()

    def follow(window):
        return {leaders[window.date]: 1.0}

    real = backtest.run(PRICES, follow, window=5, rebalance=leaders.index, cost_bps=10).summary.iloc[0]
    walked = sweep.walk_forward.loc["walk-forward"]
    # The walk starts from a point's holdings, and the backtest pays for a first purchase.
    assert 1 + walked["total_return"] == pytest.approx((1 + real["total_return"]) * 1.001, rel=5e-5)
    assert walked["turnover"] == pytest.approx(real["turnover"], rel=2e-3)


def test_later_prices_change_no_earlier_choice(tmp_path):
    changed = PRICES.copy()
    changed.iloc[500:, :6] *= random_prices(seed=9, bars=200, assets=6).iloc[:, :6].to_numpy() / 50
    both = [
        serial(write_study(tmp_path, prices=prices, **ONE_STOCK), vary=STOCKS, walk_forward="monthly").choices
        for prices in (PRICES, changed)
    ]
    before = both[0]["effective_on"] < PRICES.index[500]
    assert before.sum() > 5
    pd.testing.assert_frame_equal(both[0][before], both[1][before])
    assert not both[0].equals(both[1])


def test_the_xi_with_most_per_under_a_cap_on_rms(tmp_path):
    study = write_study(tmp_path, 'use = "enhanced_index"\nrho = 0.8', schedule='window = 60\nrebalance = "quarterly"')
    vary = {"xi": {"from": 0.001, "to": 1, "steps": 7, "log": True}}
    free = serial(study, vary=vary, maximise="per")
    runs = [
        plain_run(row, EnhancedIndex(rho=0.8, xi=row["xi"]), rebalance="quarterly") for _, row in free.table.iterrows()
    ]
    figures = pd.concat([run.summary for run in runs]).set_axis(free.table["xi"])
    assert free.best["xi"] == figures["per"].idxmax()
    cap = 0.999 * free.best["rms"]
    capped = serial(study, vary=vary, maximise="per", at_most={"rms": cap})
    assert capped.best["xi"] == figures["per"][figures["rms"] <= cap].idxmax()
    assert "in-sample" in repr(capped)
    hopeless = serial(study, tmp_path / "out", vary=vary, maximise="per", at_most={"rms": 1e-9})
    assert hopeless.best is None
    assert f"The nearest is point {figures['rms'].argmin() + 1} " in repr(hopeless)
    assert not hopeless.choices["within_limits"].any()


def test_a_tie_goes_to_the_first_point_and_is_told(tmp_path):
    sweep = serial(write_study(tmp_path, **ONE_STOCK), vary={"window": [30, 40, 50]})
    assert sweep.best["window"] == 30
    assert "first of 3 that tie; the last is point 3 (window = 50)" in repr(sweep)


@pytest.mark.parametrize(("listed", "held"), [([0, 10, 50], 10), ([0, 30], 30)])
def test_an_assumption_is_not_chosen(tmp_path, listed, held):
    sweep = serial(write_study(tmp_path), vary={"bps": listed, "window": [30, 60]}, maximise="cagr")
    assert sweep.best["bps"] == held
    assert set(sweep.choices["bps"]) == {held}
    assert set(sweep.deflated["trials"]) == {2}


def test_the_walk_counts_years_as_a_run_does(tmp_path):
    """The points are all one portfolio, so the walk is a plain run that starts later and pays nothing to."""
    sweep = serial(write_study(tmp_path, **ONE_STOCK), vary={"window": [30, 40]})
    start = sweep.choices["chosen_on"][0]
    later = backtest.run(PRICES, lambda _: {"S0": 1.0}, window=30, start=start, decide_on_start=True, risk_free=0.02)
    names = ["cagr", "volatility", "sharpe"]
    np.testing.assert_allclose(sweep.walk_forward.loc["walk-forward", names], later.summary[names].iloc[0], rtol=1e-9)
