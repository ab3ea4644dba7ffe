"""A backtest on several threads is the backtest on one."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import backtest
from backtest.engine import event_loop
from data_store import Dataset
from strategies import EnhancedIndex, FixedWeights, MinTrackingError, MinVariance, StrategyError
from strategies.risk.eigenvectors import strongest_eigenvectors
from tests.backtest.panels import random_prices

KEYS = {"window": 130, "rebalance": 15, "cost_bps": 5, "benchmark": "INDEX"}


@pytest.fixture(scope="module")
def dataset():
    """110 stocks, one of which lists late and one of which halts over two decisions."""
    prices = random_prices(4, 220, 110)
    prices.iloc[:100, 3] = np.nan
    prices.iloc[158:177, 5] = np.nan
    weights = np.random.default_rng(0).dirichlet(np.full(110, 3), 1)
    index = pd.DataFrame(weights, prices.index[:1], prices.columns.drop("INDEX"))
    return replace(Dataset(prices), index_weights={"index": index})


def helpers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("trueweight")]


@pytest.mark.parametrize(
    "keys",
    [
        {"benchmark_weights": "index", "delist_after": 30},
        {"drift_band": 0.003},
        {"benchmark_weights": "index", "drift_band": 0.002, "only_on_breach": True},
    ],
)
def test_no_digit_depends_on_the_number_of_workers(dataset, keys):
    rules = {
        "tracker": MinTrackingError(exclude=["S1"]),
        "few": MinTrackingError(max_assets=12, effort=0.05),
        "enhanced": EnhancedIndex(max_tracking_error=0.05),
        "calm": MinVariance(covariance="factor"),
        "given": FixedWeights({"S0": 0.6, "S2": 0.4}),
    }
    alone, together = (backtest.run(dataset, rules, workers=workers, **KEYS | keys) for workers in (1, 3))
    for name in ("values", "targets", "trades", "events", "diagnostics"):
        pd.testing.assert_frame_equal(together.table(name), alone.table(name), check_exact=True)
    assert helpers() == []


def test_the_coming_risk_models_are_fitted_on_other_threads(dataset, monkeypatch):
    threads = set()
    prepare = MinTrackingError.prepare
    monkeypatch.setattr(MinTrackingError, "prepare", lambda *args: threads.add(threading.get_ident()) or prepare(*args))
    backtest.run(dataset, {"tracker": MinTrackingError(), "given": FixedWeights({"S0": 1})}, workers=2, **KEYS)
    assert threads
    assert threading.get_ident() not in threads


def test_a_users_own_rule_is_called_from_one_thread(dataset):
    threads = set()

    class Own(MinTrackingError):
        def screen(self, sample):
            threads.add(threading.get_ident())
            return super().screen(sample)

    def own_function(window):
        threads.add(threading.get_ident())
        return {"S0": 1}

    for rule in (Own(), own_function):
        backtest.run(dataset, {"built in": MinTrackingError(), "own": rule}, workers=4, **KEYS)
    assert threads == {threading.get_ident()}


def test_a_fault_while_preparing_is_reported_by_the_decision(dataset, monkeypatch):
    fitted_to = MinTrackingError.fitted_to

    def failing(self, window):
        if window.sample.date == dataset.prices.index[160]:
            raise StrategyError("no model today")
        return fitted_to(self, window)

    monkeypatch.setattr(MinTrackingError, "fitted_to", failing)
    alone, together = (backtest.run(dataset, MinTrackingError(), workers=each, **KEYS).events for each in (1, 2))
    assert (alone["kind"] == "failed_decision").sum() == 1
    pd.testing.assert_frame_equal(together, alone)


def test_an_interrupt_leaves_no_thread_behind(dataset, monkeypatch):
    decide = event_loop.decide

    def interrupted(*arguments, **keys):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        return decide(*arguments, **keys)

    monkeypatch.setattr(event_loop, "decide", interrupted)
    endless = MinTrackingError(max_assets=20, effort=1000)
    with pytest.raises(KeyboardInterrupt):
        backtest.run(dataset, {"first": MinTrackingError(), "endless": endless}, workers=2, **KEYS)
    assert helpers() == []


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_a_number_of_workers_that_is_none_is_refused(dataset, workers):
    with pytest.raises(backtest.StudyError, match="workers"):
        backtest.run(dataset.prices[["S0", "INDEX"]], MinTrackingError(), workers=workers, **KEYS)


@pytest.mark.parametrize(("size", "count"), [(100, 1), (150, 51), (120, 200)])
def test_the_eigenvectors_are_scipys(size, count):
    deviations = np.random.default_rng(size).normal(size=(130, size))
    matrix = deviations.T @ deviations
    expected = linalg.eigh(matrix, subset_by_index=[max(size - count, 0), size - 1])
    for found, wanted in zip(strongest_eigenvectors(matrix, count), expected, strict=True):
        np.testing.assert_allclose(np.abs(found), np.abs(wanted), rtol=0, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("kind", ["zero", "identity", "diagonal", "twin blocks", "low rank", "unmoving assets"])
def test_repeated_eigenvalues_get_vectors_at_right_angles(kind, scale):
    deviations = np.random.default_rng(0).normal(size=(130, 120))
    full = deviations.T @ deviations
    moving = np.arange(120) % 3 == 0
    matrix = (
        scale
        * {
            "zero": np.zeros((120, 120)),
            "identity": np.eye(120),
            "diagonal": np.diag(np.arange(120.0) % 7),
            "twin blocks": np.kron(np.eye(4), full[:30, :30]),
            "low rank": deviations[:5].T @ deviations[:5],
            "unmoving assets": full * np.outer(moving, moving),
        }[kind]
    )
    values, vectors = strongest_eigenvectors(matrix, 51)
    rounding = 1e-11 * np.abs(matrix).max()
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[-51:], rtol=0, atol=rounding)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, rtol=0, atol=rounding)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(51), rtol=0, atol=1e-10)
