"""Sweeps and analyses called as `backtest.run` is."""

import functools
import importlib
import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd
import pytest
from skfolio.optimization import MeanRisk

import backtest
from backtest import StudyError
from data_store import Store
from strategies import EqualWeight, MinTrackingError, MinVariance, Replay
from tests.backtest.sweeps.studies import PRICES, assert_same_figures, plain_run, serial, write_study

KEYS = {"benchmark": "INDEX", "risk_free": 0.02, "cost_bps": 10, "window": 60}


def sweep(rule, **keys):
    return backtest.sweep(PRICES, {"t": rule}, **{**KEYS, "workers": 1, **keys})


def calmest(window, count=3):
    return dict.fromkeys(window.returns.std().nsmallest(count).index, 1 / count)


@dataclass
class Slow:
    """It remembers its last weights, so two points must not share one."""

    count: int = 3
    speed: float = 0.5

    def __call__(self, window):
        wanted = pd.Series(calmest(window, self.count)).reindex(window.returns.columns, fill_value=0)
        self.last = self.speed * wanted + (1 - self.speed) * getattr(self, "last", wanted)
        return self.last


class Capped(MinVariance):
    use: ClassVar[str] = "capped"


def test_prices_and_a_built_in_give_the_table_of_the_same_study_file(tmp_path):
    vary = {"window": [60, 90], "max_weight": [0.3, "unset"], "bps": [0, 10]}
    from_file = serial(write_study(tmp_path), vary=vary, periods=1)
    from_python = sweep(MinTrackingError(max_weight=0.25), vary=vary, periods=1)
    pd.testing.assert_frame_equal(from_python.table, from_file.table)


@pytest.mark.parametrize(
    ("rule", "vary", "expected"),
    [
        (calmest, {"count": [2, 4]}, lambda: [functools.partial(calmest, count=count) for count in (2, 4)]),
        (functools.partial(calmest, count=5), {"count": [2, None]}, lambda: [lambda w: calmest(w, 2), calmest]),
        (Slow(speed=0.2), {"count": [2, 4]}, lambda: [Slow(2, 0.2), Slow(4, 0.2)]),
        (Slow(), {"lag": [1], "bps": [10, 10.000000001]}, lambda: [Slow(), Slow()]),
        (
            Capped(long_only=True, max_weight=0.2),
            {"max_weight": [0.25, "unset"]},
            lambda: [MinVariance(long_only=True, max_weight=0.25), MinVariance(long_only=True)],
        ),
        (
            MeanRisk(l2_coef=0.001),
            {"max_weights": [0.2], "rebalance": ["yearly"]},
            lambda: [MeanRisk(l2_coef=0.001, max_weights=0.2)],
        ),
    ],
    ids=["function", "partial", "object", "object with no keys", "subclass", "skfolio"],
)
def test_each_point_is_the_plain_run_of_the_rule_with_those_keys(rule, vary, expected):
    table = sweep(rule, vary=vary).table
    schedule = {"rebalance": "yearly"} if "rebalance" in vary else {}
    for (_, row), alone in zip(table.iterrows(), expected(), strict=True):
        assert_same_figures(row, plain_run(row, alone, **schedule))


def test_a_store_a_series_and_a_table_of_weights_are_taken_and_saved(tmp_path):
    store = Store(tmp_path / "store")
    store.import_frame(PRICES.drop(columns="INDEX"))
    weights = pd.DataFrame({"S0": [0.5, 0.2], "S1": [0.5, 0.8]}, PRICES.index[[100, 300]])
    rules = {"replayed": Replay(weights), "calm": calmest}
    found = backtest.sweep(
        store, rules, out=tmp_path / "out", benchmark=PRICES["INDEX"], vary={"bps": [0, 9]}, workers=1
    )
    assert found.table["status"].tolist() == ["ok"] * 4
    assert (tmp_path / "out/sweep.html").is_file()
    for point in (1, 3):
        assert found.run(point).save(tmp_path / f"run{point}").is_file()


def test_saved_points_are_used_until_a_module_that_the_rule_calls_changes(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def swept(stock):
        (tmp_path / "my_pick.py").write_text(f"def pick():\n    return {stock!r}\n", encoding="utf-8")
        sys.modules.pop("my_pick", None)
        importlib.invalidate_caches()
        pick = importlib.import_module("my_pick").pick
        caplog.clear()
        found = sweep(lambda window, share=1.0: {pick(): share}, vary={"share": [0.5, 1.0]}, out=tmp_path / "out")
        return found.table["cagr"].tolist(), "resumed" in [getattr(each.msg, "code", "") for each in caplog.records]

    first, _ = swept("S0")
    assert swept("S0") == (first, True)
    changed, resumed = swept("S1")
    assert changed != first
    assert not resumed
    del sys.modules["my_pick"]


def test_a_scripts_function_goes_to_local_workers_with_its_variables(tmp_path):
    PRICES.to_parquet(tmp_path / "prices.parquet")
    script = (
        "import backtest, pandas as pd\n"
        "STOCK = 'S2'\n"
        "def own(window, share=1.0):\n    return {STOCK: share}\n"
        "backtest.sweep(pd.read_parquet('prices.parquet'), own, vary={'share': [0.5, 1.0]}, workers=2, out='out')\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ, check=True, timeout=180)
    here = backtest.sweep(PRICES, lambda window, share=1.0: {"S2": share}, vary={"share": [0.5, 1.0]}, workers=1)
    assert pd.read_csv(tmp_path / "out/points.csv")["cagr"].tolist() == pytest.approx(here.table["cagr"].tolist())


def test_a_rule_that_cannot_be_sent_runs_only_in_this_process(tmp_path):
    lock = threading.Lock()

    def guarded(window, count=3):
        with lock:
            return calmest(window, count)

    assert sweep(guarded, vary={"count": [2, 3]}).table["status"].tolist() == ["ok", "ok"]
    for keys in ({"workers": 2}, {"out": tmp_path}):
        with pytest.raises(StudyError, match="give `workers=1` and no `out`"):
            sweep(guarded, vary={"count": [2, 3]}, **keys)


def test_running_a_point_again_warns_if_the_rule_now_answers_otherwise(recwarn):
    stocks = ["S0"]
    found = sweep(lambda window, share=1.0: {stocks[0]: share}, vary={"share": [0.5, 1.0]})
    assert_same_figures(found.table.iloc[1], found.run(2))
    assert not recwarn.list
    stocks[0] = "S1"
    with pytest.warns(UserWarning, match="Run the sweep again"):
        found.run(2)


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        ((PRICES, calmest), {"count": [2, 3]}, "a key to sweep goes in `vary`"),
        ((PRICES, calmest), {"vary": {"cout": [2, 3]}}, "did you mean 'count'"),
        ((PRICES, calmest), {"vary": {"count": [2]}, "benchmrk": "INDEX"}, "did you mean 'benchmark'"),
        ((PRICES, calmest), {}, r"vary=\{'window'"),
        ((PRICES,), {"vary": {"window": [20]}}, "no strategy"),
        (({"S0": [1, 2]}, calmest), {}, "prices must be a DataFrame"),
        (("study.toml", calmest), {}, "a study file takes no `strategies`"),
        (("study.toml",), {"window": 20}, "a study file takes no `window`"),
    ],
)
def test_mistakes_are_named(arguments, keys, message):
    with pytest.raises(StudyError, match=message) as caught:
        backtest.sweep(*arguments, workers=1, **keys)
    assert not str(caught.value).startswith(".:")


def test_the_analyses_give_what_they_give_for_the_same_study_file(tmp_path):
    study = write_study(tmp_path)
    frontiers = backtest.frontier(PRICES, {"t": MinTrackingError()}, as_of="2021-06-30", **KEYS)
    pd.testing.assert_frame_equal(frontiers.portfolios, backtest.frontier(study, "2021-06-30").portfolios)

    options = {"windows": [60], "draws": 100}
    expected = backtest.estimation_risk(study, **options).utility
    pd.testing.assert_frame_equal(backtest.estimation_risk(prices=PRICES, **KEYS, **options).utility, expected)
    pd.testing.assert_frame_equal(backtest.estimation_risk(PRICES, EqualWeight(), **KEYS, **options).utility, expected)
