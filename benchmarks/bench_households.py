"""A couple and two retirement accounts, traded monthly through 2020: how much of their losses is washed."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import backtest
from benchmarks.measure import Row, shared_file
from data_store import Dataset, Store

CASH = {"ann": 1_000_000, "bob": 600_000, "ann-ira": 300_000, "bob-ira": 200_000}
TAXABLE = ("ann", "bob")
WINDOW = pd.Timedelta(days=30)
STUDY = """
[data]
store = "store"
benchmark_weights = "weights.csv"
[schedule]
window = 504
start = 2020-01-01
[costs]
bps = 5
[tax]
short_term = 0.408
long_term = 0.238
outside_gains = "unlimited"
[[strategy]]
use = "tax_aware"
[live]
review_jump = 2
[live.accounts]
ann-ira.tax = { short_term = 0, long_term = 0 }
bob-ira.tax = { short_term = 0, long_term = 0 }
"""
HOUSEHOLD = '[live.households]\nsmith = ["ann", "bob", "ann-ira", "bob-ira"]\n'


def rows() -> Iterator[Row]:
    index = pd.read_parquet(shared_file("data/us_raw/index_weights.parquet"))
    prices = pd.read_parquet(shared_file("data/us_raw/prices.parquet"))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        index.to_csv("weights.csv", index=False)
        prices[pd.to_datetime(prices["date"]) >= "2017-06-01"].to_parquet("prices.parquet")
        store = Store("store")
        store.import_files(["prices.parquet"])
        data = store.load()
        for name, section in (("apart", ""), ("household", HOUSEHOLD)):
            study = Path(f"{name}.toml")
            study.write_text(STUDY + section, encoding="utf-8")
            fills, sold_lots = trade_through_2020(study, data)
            losses, washed = washed_losses(fills, sold_lots, data.splits)
            measured = f"{washed / losses:.2%} of losses of {losses:,.0f} are washed"
            if section:
                yield Row("four accounts as a household", measured, "under 1%", washed < 0.01 * losses)
            else:
                yield Row("four accounts, each on its own", measured)


def trade_through_2020(study: Path, data: Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fill each month's orders at the next close, and record them. Returns the fills, and the lots named for sale."""
    days = data.closes.loc["2020"].index
    opening = Path("opening.csv")
    pd.DataFrame({"account": list(CASH), "symbol": "CASH", "shares": list(CASH.values())}).to_csv(opening, index=False)
    fills = []
    named = []
    for decided in days[~days.to_period("M").duplicated()]:
        filled = days[days.get_loc(decided) + 1]
        made = backtest.signal(study, decided.date(), None if fills else opening)
        orders = pd.concat({name: each.proposed for name, each in made.accounts.items()}, names=["account", None])
        month = orders.reset_index("account").rename(columns={"asset": "symbol"})[["account", "symbol", "shares"]]
        month = month.assign(date=filled, price=data.closes.loc[filled, month["symbol"]].to_numpy())
        month.to_csv("fills.csv", index=False)
        backtest.record_fills(study, "fills.csv")
        fills.append(month)
        named += [made.accounts[name].lots.assign(account=name, date=filled) for name in TAXABLE]
    return pd.concat(fills, ignore_index=True), pd.concat(named, ignore_index=True)


def washed_losses(fills: pd.DataFrame, sold_lots: pd.DataFrame, splits: pd.DataFrame) -> tuple[float, float]:
    """The taxable accounts' losses, and the part that any account's purchases wash, with none of the product's ledger.

    A lot's cost is its fill's price. Each share bought within 30 days of a loss washes one share of it, once.
    """
    growth = splits.reindex(columns=fills["symbol"].unique()).fillna(1.0)

    def later_splits(symbol: str, date: pd.Timestamp) -> float:
        return float(growth.loc[growth.index > date, symbol].prod())

    factors = np.array([later_splits(row.symbol, row.date) for row in fills.itertuples()])
    fills = fills.assign(shares=fills["shares"] * factors, price=fills["price"] / factors)
    prices = fills.set_index(["account", "symbol", "date"])["price"].to_dict()
    unused = defaultdict(dict)
    for row in fills[fills["shares"] > 0].itertuples():
        unused[row.symbol][row.date, row.account] = row.shares

    losses = 0.0
    washed = 0.0
    for lot in sold_lots.sort_values("date").itertuples():
        bought = pd.Timestamp(lot.acquired)
        loss_a_share = prices[lot.account, lot.asset, bought] - prices[lot.account, lot.asset, lot.date]
        if loss_a_share <= 0:
            continue
        shares = lot.shares * later_splits(lot.asset, lot.date)
        losses += shares * loss_a_share
        for purchase, left in unused[lot.asset].items():
            if abs(purchase[0] - lot.date) <= WINDOW and purchase != (bought, lot.account):
                matched = min(left, shares)
                unused[lot.asset][purchase] -= matched
                shares -= matched
                washed += matched * loss_a_share
    return losses, washed
