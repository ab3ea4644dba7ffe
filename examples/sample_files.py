"""Write the invented files that the guides use: python examples/sample_files.py FOLDER

No name or number in them is real.
"""

import sys
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd

DAYS = exchange_calendars.get_calendar("XNYS", start="2020-01-02", end="2024-12-31").sessions.rename("date")
SECTORS = {"TEC": "Technology", "FIN": "Financials", "HEA": "Health care", "ENE": "Energy", "IND": "Industrials"}
STOCKS = [f"{sector}{number}" for sector in SECTORS for number in range(1, 9)]
STUDY = """\
[data]
files = ["prices.csv", "index.csv"]
benchmark = "INDEX"
assets = ["TEC1", "TEC2", "FIN1", "HEA1", "ENE1", "IND1"]

[schedule]
rebalance = "quarterly"

[[strategy]]
name = "tracker"
use = "min_tracking_error"
"""


def market(random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Adjusted prices, raw closes and quarterly dividends of stocks that share a market and their sectors."""
    common = random.normal(0.0, 0.009, (len(DAYS), 1)) * random.uniform(0.7, 1.3, len(STOCKS))
    sectors = random.normal(0, 0.005, (len(DAYS), len(SECTORS))).repeat(8, axis=1)
    growth = pd.DataFrame(1 + common + sectors + random.normal(0, 0.011, common.shape), DAYS, STOCKS)
    closes = (growth.cumprod() * random.uniform(30, 150, len(STOCKS))).round(2).rename_axis(columns="symbol")
    dividends = (closes * 0.005).round(2).mul(np.arange(len(DAYS)) % 63 == 30, axis=0)
    adjusted = ((closes + dividends) / closes.shift()).fillna(1).cumprod()
    return adjusted * closes.iloc[-1] / adjusted.iloc[-1], closes, dividends


def client_lots(closes: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    rows = []
    for number in range(1, 31):
        for symbol in random.choice(STOCKS, 30, replace=False):
            day, shares = random.choice(closes.loc["2022":"2024-05"].index), random.integers(20, 200)
            rows.append((f"client{number:02}", symbol, shares, day, round(shares * closes.at[day, symbol], 2)))
        rows.append((f"client{number:02}", "CASH", 10_000, None, None))
    return pd.DataFrame(rows, columns=["account", "symbol", "shares", "acquired", "cost"])


def crsp(adjusted: pd.DataFrame, closes: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    """A monthly stock file, in which ENE8 is delisted at a loss of 30%."""
    prices = closes.resample("BME").last()
    fields = {"PRC": prices, "RET": adjusted.resample("BME").last().pct_change(), "SHROUT": prices * 0 + shares // 1000}
    table = pd.DataFrame({name: field.unstack() for name, field in fields.items()}).dropna().reset_index()
    table = table[(table["symbol"] != "ENE8") | (table["date"] <= "2023-06-30")].rename(columns={"symbol": "TICKER"})
    table.insert(0, "PERMNO", 10001 + pd.factorize(table["TICKER"])[0])
    table.loc[table.index[table["TICKER"] == "ENE8"][-1], ["DLSTCD", "DLRET"]] = 574, -0.3
    return table.round({"RET": 6})


def scores(adjusted: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """At each month's end: `value`, which is noise plus a glimpse of the coming months, and each stock's `carbon`."""
    prices = adjusted.groupby(DAYS.to_period("M")).tail(1)
    coming = np.log(prices.shift(-6) / prices).fillna(0)
    noise = pd.DataFrame(random.normal(size=prices.shape), prices.index, prices.columns).ewm(alpha=0.2).mean()
    intensity = random.lognormal(4, 0.6, len(STOCKS)) * [5 if name.startswith("ENE") else 1 for name in STOCKS]
    carbon = pd.DataFrame(np.tile(intensity, (len(prices), 1)), prices.index, prices.columns)
    return pd.DataFrame({"value": (noise + 0.5 * coming).stack().round(3), "carbon": carbon.stack().round()})


def write(folder: Path) -> None:
    random = np.random.default_rng(3)
    adjusted, closes, dividends = market(random)
    shares = pd.Series(random.lognormal(18, 0.8, len(STOCKS)), STOCKS)
    weights = (closes * shares).div(closes @ shares, axis=0)
    index = 1000 * (1 + (weights.shift() * adjusted.pct_change()).sum(axis=1)).cumprod()
    fields = {"close": closes, "adj_close": adjusted.round(4), "dividend": dividends}
    fund = adjusted.resample("ME").last().pct_change().dropna().iloc[:, :28].mean(axis=1) - 0.0006
    rates = np.exp(random.normal(0, 0.004, (len(DAYS), 3)).cumsum(axis=0)) * [1.12, 0.85, 1.08]
    listings = {"TEC1": "ACME", "FIN1": "BANK.L", "HEA1": "CURA.SW", "IND1": "DREH.DE"}
    tables = {
        "prices.csv": pd.DataFrame({name: field.stack() for name, field in fields.items()}),
        "index.csv": index.round(2).rename("INDEX"),
        "weights.csv": weights.groupby(DAYS.to_period("M")).tail(1).stack().round(6).rename("weight"),
        "sectors.csv": pd.Series({name: SECTORS[name[:3]] for name in STOCKS}, name="sector").rename_axis("symbol"),
        "clients.csv": client_lots(closes, random).set_index("account"),
        "listings.csv": (adjusted[list(listings)] * [1, 10, 1, 1]).round(2).rename(columns=listings),
        "eurofxref-hist.csv": pd.DataFrame(rates, DAYS, ["USD", "GBP", "CHF"]).round(4),
        "fund.csv": fund.map("{:.2%}".format).rename("Growth fund").to_period(),
        "scores.csv": scores(adjusted, random),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / name)
    crsp(adjusted, closes, shares).to_csv(folder / "crsp.csv", index=False, date_format="%Y%m%d")
    (folder / "sample.toml").write_text(STUDY, encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1] if len(sys.argv) > 1 else "samples"))
