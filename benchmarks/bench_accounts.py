"""Many accounts on one study: the whole command, from reading the holdings to the journal, the JSON and the files."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markets import factor_prices
from benchmarks.measure import Row, released_code, timed
from data_store import Store

OUR_CODE = Path(__file__).resolve().parents[1]
STUDY = """
[data]
store = "store"
benchmark = "INDEX"
benchmark_weights = "weights.csv"
[schedule]
window = 504
[costs]
bps = 5
[[strategy]]
use = "{use}"
"""
TAX = '[tax]\nshort_term = 0.408\nlong_term = 0.238\noutside_gains = "unlimited"\n'


def write_accounts(prices: pd.DataFrame, weights: np.ndarray, count: int, lots: int) -> None:
    """Each account holds every stock, off its weight, in `lots` purchases at past closes; or with no lots."""
    rng, stocks, each = np.random.default_rng(0), len(weights), max(lots, 1)
    stock = np.tile(np.repeat(np.arange(stocks), each), count)
    account = np.repeat(np.arange(count), stocks * each)
    money = rng.uniform(1e6, 5e6, count)[account] * weights[stock] / each * rng.uniform(0.7, 1.3, len(stock))
    shares = np.ceil(money / prices.to_numpy()[-1, stock])
    rows = pd.DataFrame({"account": account, "symbol": prices.columns[stock], "shares": shares})
    if lots:
        bought = rng.integers(0, len(prices) - 1, len(stock))
        rows = rows.assign(acquired=prices.index[bought], cost=(shares * prices.to_numpy()[bought, stock]).round(2))
    cash = pd.DataFrame({"account": np.arange(count), "symbol": "CASH", "shares": 10_000.0})
    table = pd.concat([rows, cash]).sort_values("account", kind="stable")
    table.assign(account="client " + table["account"].astype(str)).to_csv("accounts.csv", index=False)


def seconds(use: str, stocks: int, count: int, lots: int, code: Path = OUR_CODE) -> float:
    prices = factor_prices(600, stocks).set_axis(pd.bdate_range(end="2024-03-01", periods=600, name="date"))
    weights = np.sort(np.random.default_rng(1).lognormal(0, 1, stocks))[::-1]
    weights /= weights.sum()
    words = ["signal", "study.toml", "--as-of", "2024-03-01", "--holdings", "accounts.csv", "--json", "--out", "out"]
    for package in ("backtest", "data_store", "reports", "strategies"):
        compileall.compile_dir(code / package, quiet=1)  # As installing does.

    def command() -> None:
        environment = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run([sys.executable, "-m", "backtest", *words], env=environment, capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Store("store").import_frame(prices)
        pd.DataFrame([weights], prices.index[[504]], prices.columns[:-1]).to_csv("weights.csv")
        Path("study.toml").write_text(STUDY.format(use=use) + TAX * bool(lots), encoding="utf-8")
        write_accounts(prices, weights, count, lots)
        taken, _ = timed(command, 1)
        if (ordered := pd.read_csv("out/orders.csv")["account"].nunique()) != count:
            raise RuntimeError(f"only {ordered} of {count} accounts got orders")
    return taken


def rows() -> Iterator[Row]:
    for name, use, stocks, count, lots, target in (
        ("accounts of 100 holdings on one tracker", "min_tracking_error", 100, 1000, 0, 0.8),
        ("tax-aware accounts of 1,500 lots in 500 stocks", "tax_aware", 500, 100, 3, 2),
    ):
        few = seconds(use, stocks, count // 10, lots)
        many = seconds(use, stocks, count, lots)
        yield Row(f"{count:,} {name}", f"{many:.1f} s", "under 30 s", many < 30)
        yield Row(f"the same, over {count // 10} of them", f"{many / few:.1f}x", "at most 12x", many / few <= 12)

        with released_code("0.2") as release:
            before = seconds(use, stocks, count, lots, release)
        measured = f"{before / many:.2f} times as fast ({before:.1f} s)"
        yield Row("the same, beside release 0.2", measured, f"{target} times", before / many >= target)
