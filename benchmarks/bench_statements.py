"""The pages for clients: a year's statements of many accounts, and a prospect's proposal."""

import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import backtest
from benchmarks.bench_accounts import STUDY, TAX, write_accounts
from benchmarks.markets import factor_prices
from benchmarks.measure import Row, timed
from data_store import Store

ACCOUNTS = 100
YEAR = 2023
LAST_DAY = "2024-03-01"


def write_market(stocks: int) -> tuple[pd.DataFrame, np.ndarray]:
    prices = factor_prices(900, stocks).set_axis(pd.bdate_range(end=LAST_DAY, periods=900, name="date"))
    weights = np.sort(np.random.default_rng(1).lognormal(0, 1, stocks))[::-1]
    weights /= weights.sum()
    Store("store").import_frame(prices)
    pd.DataFrame([weights], prices.index[[504]], prices.columns[:-1]).to_csv("weights.csv")
    Path("study.toml").write_text(STUDY.format(use="tax_aware") + TAX, encoding="utf-8")
    return prices.iloc[:, :-1], weights


def write_fills(prices: pd.DataFrame, trades_a_month: int) -> None:
    """Each account deposits, buys every stock in January, and then sells and buys some in each other month."""
    random = np.random.default_rng(0)
    year = prices.loc[str(YEAR)]
    first, *later = year.index[~year.index.to_period("M").duplicated()]
    rows = []
    for account in range(ACCOUNTS):
        rows.append((first, account, "CASH", 1_000 * year.loc[first].sum(), np.nan))
        rows += [(first, account, symbol, 100, price) for symbol, price in year.loc[first].items()]
        for day in later:
            traded = year.loc[day].sample(trades_a_month, random_state=random)
            rows += [(day, account, symbol, random.choice([-9, 9]), price) for symbol, price in traded.items()]
    table = pd.DataFrame(rows, columns=["date", "account", "symbol", "shares", "price"])
    table.assign(account="client " + table["account"].astype(str)).to_csv("fills.csv", index=False)


def statements(stocks: int, trades_a_month: int) -> float:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_fills(write_market(stocks)[0], trades_a_month)
        backtest.record_fills("study.toml", "fills.csv")
        seconds, pages = timed(lambda: backtest.statement("study.toml", YEAR).save("out"), 1)
    if len(pages) != ACCOUNTS:
        raise RuntimeError(f"only {len(pages)} of {ACCOUNTS} accounts got a statement")
    return seconds


def proposal(stocks: int) -> float:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_accounts(*write_market(stocks), count=1, lots=3)
        seconds, _ = timed(lambda: backtest.propose("study.toml", "accounts.csv", LAST_DAY).save("out"), 1)
    return seconds


def rows() -> Iterator[Row]:
    for stocks, trades_a_month in ((100, 20), (500, 50)):
        seconds = statements(stocks, trades_a_month)
        name = f"{ACCOUNTS} statements of {stocks} stocks and {stocks + 11 * trades_a_month:,} trades"
        yield Row(name, f"{seconds:.1f} s", "under 30 s", seconds < 30)
    seconds = proposal(500)
    yield Row("a proposal for 1,500 lots in 500 stocks", f"{seconds:.1f} s", "under 30 s", seconds < 30)
