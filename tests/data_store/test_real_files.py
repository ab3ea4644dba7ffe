"""Real downloads give the values that they are known to hold."""

import numpy as np
import pandas as pd
import pytest

from data_store import read_files, read_holdings


@pytest.mark.parametrize(
    ("name", "symbol", "date", "price"),
    [
        ("AAPL.csv", "AAPL", "2012-09-04", 87.12114),
        ("^BVSP.csv", "^BVSP", "2006-04-17", 38462),
        ("yfinance_three_tickers.csv", "TSLA", "2023-01-03", 108.1),
        ("spx_d.csv", "spx_d", "2025-10-01", 6711.2),
        ("daily_adjusted_IBM.csv", "IBM", "2020-06-18", 120.856143),
        ("HistoricalQuotes.csv", "HistoricalQuotes", "2020-05-22", 318.89),
        ("S&P 500 Historical Data.csv", "S&P 500", "2025-03-16", 5614.67),
        ("Datos históricos del IBEX 35.csv", "IBEX 35", "2025-03-13", 12855.99),
        ("Ibovespa Dados Históricos.csv", "Ibovespa", "2023-01-01", 113431),
        ("Ibovespa Dados Históricos.csv", "Ibovespa", "2022-12-01", 109735),
        ("PLTR_HistoricalData.csv", "PLTR", "2025-02-28", 84.92),
        ("economatica.xlsx", "ABEV3", "2020-01-02", 18.616688),
        ("precios_semanales.tsv", "SPY", "2015-04-27", 210.72),
    ],
)
def test_vendor_files(shared, store, name, symbol, date, price):
    store.import_files(shared / "data/vendor_files" / name)
    assert store.prices().loc[date, symbol] == pytest.approx(price, rel=1e-7)
    assert not store.import_files(shared / "data/vendor_files" / name).changed


@pytest.mark.parametrize(
    "name", [*(f"orlib/indtrack{n}.csv" for n in range(1, 6)), "ftse_mib/prices.csv", "ftse_mib/index.csv"]
)
def test_clean_panels_equal_pandas(shared, name):
    expected = pd.read_csv(shared / "data" / name, index_col=0, parse_dates=True)
    prices = read_files(shared / "data" / name).prices
    np.testing.assert_allclose(prices, expected, rtol=1e-13)
    assert prices.index.tolist() == expected.index.tolist()
    assert list(prices) == list(expected)


def test_one_store_holds_every_kind(shared, store):
    for name, kind in {
        "sp500/prices.parquet": "prices",
        "sp500/membership.csv": "membership",
        "sp500/sectors.csv": "groups",
        "ftse_mib/shares.csv": "shares",
        "fred/DTB3.csv": "rate",
        "french/F-F_Research_Data_Factors.csv": "rate",
        "french/10_Industry_Portfolios.csv": "returns",
    }.items():
        store.import_files(shared / "data" / name, kind=kind)
    data = store.load()
    expected = pd.read_parquet(shared / "data/sp500/prices.parquet")
    assert data.prices[expected.columns].dropna(how="all").equals(expected)
    assert data.prices.loc["1926-07-31", "Durbl"] == pytest.approx(115.55)
    assert data.rates.loc["2000-01-03", "DTB3"] == pytest.approx(0.0527)
    assert data.rates.loc["1926-06-30", "RF"] == pytest.approx(1.0022**12 - 1)
    assert len(data.membership) == len(pd.read_csv(shared / "data/sp500/membership.csv"))
    assert (data.groups["MMM"], len(data.undated_shares)) == ("Industrials", 42)


def test_computed_adjustment_agrees_with_the_vendor(shared, read):
    table = pd.read_csv(shared / "data/vendor_files/daily_adjusted_IBM.csv")
    prices = read(table.drop(columns="adjusted_close").to_csv(index=False)).prices["data"]
    np.testing.assert_allclose(prices, table["adjusted_close"][::-1], rtol=1e-9)


def test_holdings(shared):
    fund = read_holdings(shared / "data/vendor_files/OEF_holdings.csv")
    broker = read_holdings(shared / "data/vendor_files/schwab_positions.CSV")
    assert (fund.shares["AAPL"], fund.cash) == (4_918_391, 1_410_622.72)
    assert (broker.shares["VTI"], broker.cash) == (48.2304, 500.21)
