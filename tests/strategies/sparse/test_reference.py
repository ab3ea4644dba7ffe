"""The best known subsets of the OR-Library's index-tracking sets, and the S&P 500 out of sample."""

import json

import numpy as np
import pandas as pd
import pytest

import backtest
from strategies import FrontierTracker, MinTrackingError, Window

PURE = {"covariance": "sample", "turnover_penalty": 0}


def window_of(shared, file, bars):
    prices = pd.read_csv(shared / "data/orlib" / file, index_col=0, parse_dates=True)
    returns = prices.pct_change().iloc[1 : bars + 1]
    return Window.from_returns(returns.drop(columns="INDEX"), benchmark=returns["INDEX"], periods_per_year=52)


def case_of(shared, file, number):
    return json.loads((shared / "reference" / file).read_text(encoding="utf-8"))["cases"][number]


@pytest.mark.parametrize("number", range(5))
def test_ten_assets_track_as_well_as_the_best_known(shared, number):
    case = case_of(shared, "sparse_tracking.json", number)
    window = window_of(shared, case["file"], 145)
    weights = MinTrackingError(max_assets=10, **PURE)(window)
    assert np.count_nonzero(weights) <= 10
    assert (weights.min(), weights.sum()) == (0, pytest.approx(1))
    assert (window.returns @ weights - window.benchmark).std() <= 1.005 * case["best_known_tracking_error"]


@pytest.mark.parametrize("number", range(16))
def test_frontier_tracker_is_as_good_as_the_published_and_best_known_subsets(shared, number):
    case, window = case_of(shared, "frontier_curvature.json", number), window_of(shared, "indtrack4.csv", 290)
    weights = FrontierTracker(max_assets=case["k"], criterion_weights=case["criterion_weights"], returns="log")(window)
    weights = weights[weights != 0]
    returns, index = np.log1p(window.returns[weights.index]), np.log1p(window.benchmark)
    mean, inverse, portfolio = returns.mean().to_numpy(), np.linalg.inv(returns.cov()), returns @ weights
    a, b, c = mean @ inverse @ mean, (inverse @ mean).sum(), inverse.sum()
    value = np.dot(case["criterion_weights"], [portfolio.var(), (portfolio - index).var(), 2 * c / (a * c - b * b)])
    assert (len(weights), weights.sum(), portfolio.mean()) == pytest.approx((case["k"], 1, index.mean()))
    assert value <= min(case["published_objective"] * (1 + 1e-9), case["best_known_objective"] * 1.01)


def test_automatic_criterion_weights_are_the_reference_ones(shared):
    case, window = case_of(shared, "frontier_curvature.json", 3), window_of(shared, "indtrack4.csv", 290)
    automatic = FrontierTracker(max_assets=5, returns="log")(window)
    given = FrontierTracker(max_assets=5, returns="log", criterion_weights=case["criterion_weights"])(window)
    assert automatic.to_numpy() == pytest.approx(given.to_numpy(), abs=1e-8)


def test_fifty_stocks_follow_the_sp500_out_of_sample_with_little_trading(shared):
    prices, tracker = pd.read_parquet(shared / "data/sp500/prices.parquet"), MinTrackingError(max_assets=50)
    result = backtest.run(
        prices, tracker, benchmark="SPX", window=504, rebalance="quarterly", start="2010-01-01", lag=0
    )
    assert result.targets.groupby("date").size().max() == 50
    assert result.summary["tracking_error"].item() <= 0.021
    assert result.summary["turnover"].item() <= 0.45
