"""Reading a broker's history: ten times the rows should take ten times as long."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row
from data_store import read_trades

FEW = 50_000
MANY = 500_000
MOST_RATIO = 12


def rows() -> Iterator[Row]:
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        for count in (FEW, MANY):
            path = Path(scratch) / f"{count}.csv"
            cash = _write_history(path, count)
            start = time.process_time()
            trades = read_trades(path)
            seconds[count] = time.process_time() - start

    ratio = seconds[MANY] / seconds[FEW]
    missed = abs(trades.entries["amount"].sum() + trades.left_out["amount"].sum() - cash)
    yield Row(
        f"read a history of {MANY:,} rows, beside one of {FEW:,}",
        f"{ratio:.1f} times the processor time ({seconds[MANY]:.1f} s against {seconds[FEW]:.1f} s)",
        f"at most {MOST_RATIO} times",
        ratio <= MOST_RATIO,
        f"cash within {missed:.2f}",
    )


def _write_history(path: Path, count: int) -> float:
    """Write trades, dividends and rows of an unknown kind, with a running balance. Returns the cash that they move."""
    rng = np.random.default_rng(0)
    actions = rng.choice(["Buy", "Sell", "Cash Dividend", "Promotion"], count, p=[0.45, 0.45, 0.09, 0.01])
    sides = (actions == "Buy").astype(int) - (actions == "Sell")
    is_trade = sides != 0
    shares = rng.integers(1, 500, count)
    prices = rng.uniform(5, 500, count).round(2)
    amounts = np.where(is_trade, -sides * shares * prices - 1, prices).round(2)
    days = pd.bdate_range("2015-01-01", periods=2500).strftime("%m/%d/%Y")
    table = {
        "Date": days[np.sort(rng.integers(len(days), size=count))],
        "Action": actions,
        "Symbol": [f"S{number:03}" for number in rng.integers(500, size=count)],
        "Quantity": np.where(is_trade, shares, np.nan),
        "Price": np.where(is_trade, prices, np.nan),
        "Fees & Comm": np.where(is_trade, 1.0, np.nan),
        "Amount": amounts,
        "Balance": amounts.cumsum().round(2),
    }
    pd.DataFrame(table).to_csv(path, index=False)
    return float(amounts.sum())
