"""25,000 in whole shares that follows the S&P 500: how closely, and how long a decision takes."""

import time
from collections.abc import Iterator

import pandas as pd

import backtest
import data_store
from benchmarks.bench_tax import RATES
from benchmarks.measure import Row, shared_file
from strategies import Replicate, TaxAware

KEYS = {"window": 504, "start": "2017-09-01", "end": "2019-12-31", "rebalance": "quarterly", "dividends": "cash"}


def rows() -> Iterator[Row]:
    data = data_store.read_files(shared_file("data/us_raw/prices.parquet"))
    index = pd.read_parquet(shared_file("data/us_raw/index_weights.parquet"))
    weights = index.pivot(index="date", columns="symbol", values="weight")

    def run(rule: Replicate | TaxAware, **keys: object) -> tuple[pd.Series, float]:
        """The summary with the mean cash, and the processor time a decision."""
        start = time.process_time()
        result = backtest.run(data, rule, benchmark_weights=weights, cash=25_000, whole_shares=True, **KEYS, **keys)
        seconds = (time.process_time() - start) / result.targets["date"].nunique()
        cash = 1 - result.ledger["leverage"].mean()
        return pd.concat([result.summary.iloc[0], pd.Series({"cash": cash})]), seconds

    nearest, plain_seconds = min((run(Replicate()) for _ in range(3)), key=lambda each: each[1])
    by_risk, seconds = min((run(Replicate(), rounding="risk") for _ in range(3)), key=lambda each: each[1])
    aware, _ = run(TaxAware(), rounding="risk", tax=RATES | {"outside_gains": "unlimited"})

    yield Row("replicate, nearest shares", _figures(nearest))
    is_met = by_risk["tracking_error"] <= 0.014 and by_risk["cash"] < 0.01 and by_risk["turnover"] < 0.4
    yield Row("replicate, by risk", _figures(by_risk), "1.4%, 1%, 40%", is_met)
    yield Row("tax_aware, by risk", _figures(aware), "2%", aware["tracking_error"] <= 0.02)
    added = seconds - plain_seconds
    yield Row("what rounding by risk adds to a decision", f"{1000 * added:.0f} ms", "50 ms", added <= 0.05)


def _figures(summary: pd.Series) -> str:
    return "tracking error {tracking_error:.2%}, cash {cash:.2%}, turnover {turnover:.0%}".format(**summary)
