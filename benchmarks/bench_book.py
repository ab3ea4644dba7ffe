"""A signal's time against the age of its accounts: 20 taxed accounts of 150 stocks, each traded every month."""

import datetime as dt
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import backtest
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import TradeList
from benchmarks.markets import factor_prices
from benchmarks.measure import Row
from data_store import Store

ACCOUNTS = 20
STOCKS = 150
LAST_DAY = "2024-03-01"
STUDY = """
[data]
store = "store"
benchmark = "INDEX"
[schedule]
window = 252
[tax]
short_term = 0.408
long_term = 0.238
[[strategy]]
use = "min_tracking_error"
[live]
dividend_days = 30
"""


def write_store() -> pd.DataFrame:
    """Eleven years of raw closes with quarterly dividends. Returns the closes."""
    closes = factor_prices(2900, STOCKS).set_axis(pd.bdate_range(end=LAST_DAY, periods=2900, name="date")).round(4)
    goes_ex = (np.arange(len(closes))[:, None] + np.arange(STOCKS + 1)) % 63 == 0
    dividends = (0.005 * closes * goes_ex).round(4).assign(INDEX=0.0)
    adjusted = closes * (1 + dividends / closes).cumprod()
    tables = {"close": closes, "adj_close": adjusted, "dividend": dividends}
    rows = pd.concat({name: table.stack() for name, table in tables.items()}, axis=1).assign(split=1.0)
    rows.rename_axis(["date", "symbol"]).reset_index().to_parquet("prices.parquet")
    Store("store").import_files("prices.parquet")
    return closes.drop(columns="INDEX")


def record_history(closes: pd.DataFrame, years: int) -> None:
    """Each month every account is given orders that bring it near equal weights, and they are all filled."""
    rng = np.random.default_rng(0)
    days = closes.index[-21 * 12 * years :: 21]
    fills = []
    trade_lists = []
    for account in (f"client {number}" for number in range(ACCOUNTS)):
        held = np.zeros(STOCKS)
        cash = 3e6
        fills.append((days[0], account, "CASH", cash, None))
        for day in days:
            prices = closes.loc[day].to_numpy()
            trades = np.floor((cash + held @ prices) / STOCKS * rng.uniform(0.9, 1.0, STOCKS) / prices) - held
            held += trades
            cash -= trades @ prices
            traded = [each for each in zip(closes.columns, trades, prices, strict=True) if each[1]]
            fills += [(day, account, *each) for each in traded]
            orders = [
                {"asset": name, "side": "buy" if shares > 0 else "sell", "shares": shares, "price": price, "value": 0}
                for name, shares, price in traded
            ]
            trade_lists.append(TradeList(account, day.date(), orders))
    pd.DataFrame(fills, columns=["date", "account", "symbol", "shares", "price"]).to_csv("fills.csv", index=False)
    backtest.record_fills("study.toml", "fills.csv")
    AccountJournal.of(Path("study.toml")).add(trade_lists, dt.datetime.now(dt.UTC))


def seconds(years: int) -> float:
    """The processor time of the quickest of three signals."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("study.toml").write_text(STUDY, encoding="utf-8")
        record_history(write_store(), years)
        times = []
        for _ in range(3):
            start = time.process_time()
            signals = backtest.signal("study.toml", LAST_DAY)
            times.append(time.process_time() - start)
    if signals.ranking["status"].tolist() != ["ready"] * ACCOUNTS:
        raise RuntimeError(f"not every account is ready: {signals.words().alarms[:3]}")
    return min(times)


def rows() -> Iterator[Row]:
    young = seconds(1)
    old = seconds(10)
    yield Row(f"a signal for {ACCOUNTS} accounts of {STOCKS} stocks, after one year", f"{young:.1f} s")
    yield Row("after ten years", f"{old:.1f} s, {old / young:.2f}x", "at most 1.5x", old / young <= 1.5)
