"""Returns, rates, share counts, membership, groups and holdings."""

import numpy as np
import pandas as pd
import pytest

from data_store import DataError, read_holdings
from tests.data_store.samples import cells, walk

INDUSTRIES = """This file was created using the 202401 CRSP database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Food,Hlth \r
202301,   1.00, -99.99
202302,  -2.00,  10.00

  Average Equal Weighted Returns -- Monthly
,Food,Hlth \r
202301,   5.00, -99.99
202302,   5.00,   1.00

  Average Value Weighted Returns -- Annual
,Food,Hlth \r
  2023,  12.00,   3.00

Copyright 2024
"""
FACTORS = ",Mkt-RF,SMB,RF\n202301, 2.0, -1.0, 0.30\n202302, -1.0, 0.5, 0.40\n"
FACTORS += "\n Annual Factors\n,Mkt-RF,SMB,RF\n 2023, 9, 1, 5"


def test_french_returns_come_from_the_first_table_and_say_so(read):
    data = read(INDUSTRIES, kind="returns")
    assert cells(data.prices)["Food"] == pytest.approx({"2022-12-31": 100, "2023-01-31": 101, "2023-02-28": 98.98})
    assert cells(data.prices)["Hlth"] == pytest.approx({"2023-01-31": 100, "2023-02-28": 110})
    assert "read table 1 of 3" in data.notes[1]
    assert read(INDUSTRIES, kind="returns", table="equal").prices["Food"].iloc[-1] == pytest.approx(110.25)


def test_french_rf_is_an_annual_rate_known_at_the_start_of_its_month(read):
    rates = cells(read(FACTORS, kind="rate").rates)
    assert rates == {"RF": pytest.approx({"2022-12-31": 1.003**12 - 1, "2023-01-31": 1.004**12 - 1})}
    assert read(FACTORS, kind="returns").prices["RF"].iloc[-1] == pytest.approx(100 * 1.003 * 1.004)


@pytest.mark.parametrize("scale", [1, 100])
def test_returns_compound_back_to_the_prices_in_either_unit(read, scale):
    prices = walk(60)
    index = read((prices.pct_change().dropna() * scale).to_csv(), kind="returns").prices
    pd.testing.assert_frame_equal(index, 100 * prices / prices.iloc[0], rtol=1e-12)


def test_log_returns_are_known_by_their_label(read):
    text = "Fecha,Precio,Retorno logarítmico (%)\n2024-01-15,5,1.5\n2024-01-16,5,-0.5"
    assert read(text, kind="returns").prices["data"].iloc[-1] == pytest.approx(100 * np.exp(0.01))


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("returns", [0.08, -0.09, 0.07], 'units="percent" or units="fraction"'),
        ("returns", [101, 102, 103], 'kind="prices"'),
        ("returns", ["1%", "0.02", "2%"], "line 3.*`units`"),
        ("returns", [1.5, -100, 2], "line 3.*loses everything"),
        ("rate", [0.5, 0.4, 0.45], 'units="percent" or units="fraction"'),
        ("rate", [4500, 4600, 4700], "no interest rate"),
        ("shares", [100, 0, 100], "line 3.*not above zero"),
    ],
)
def test_doubtful_numbers_are_refused(read, kind, values, message):
    with pytest.raises(DataError, match=message):
        read("date,A\n" + "\n".join(f"2024-01-1{5 + at},{value}" for at, value in enumerate(values)), kind=kind)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("observation_date,BILL\n2021-01-04,0.09\n2021-01-05,", {}, 0.0009),
        ("DATE,DTB3\n2021-01-04,0.09\n2021-01-05,.", {}, 0.0009),
        ("date,r\n2021-01-04,5.25", {}, 0.0525),
        ("date,r\n2021-01-04,-0.5%", {}, -0.005),
        ("date,r\n2021-01-04,0.05", {}, 0.05),
        ("date,r\n2021-01-04,0.05", {"units": "percent"}, 0.0005),
    ],
)
def test_annual_rates(read, text, options, expected):
    (rate,) = cells(read(text, kind="rate", **options).rates).values()
    assert rate == pytest.approx({"2021-01-04": expected})


def test_share_counts_and_market_caps(read):
    assert read(",shares\nA,1.5B\nB,\n0700,20240115", kind="shares").undated_shares.to_dict() == {
        "A": 1.5e9,
        "0700": 20240115,
    }
    assert read("code,shares\n1801,5\n1802,6\n1803,7", kind="shares").undated_shares.to_dict() == {
        "1801": 5,
        "1802": 6,
        "1803": 7,
    }
    long = 'ticker,date,shares,market cap\nA,2024-01-15,"1,000",2.5M'
    assert cells(read(long, kind="shares").shares) == {"A": {"2024-01-15": 1000}}
    assert cells(read(long, kind="market-cap").market_caps) == {"A": {"2024-01-15": 2.5e6}}
    with pytest.raises(DataError, match="no column of dates"):
        read("symbol,market cap\nA,5", kind="market-cap")


def spells(frame):
    return [(s, f"{a:%Y-%m-%d}", "" if pd.isna(b) else f"{b:%Y-%m-%d}") for s, a, b in frame.itertuples(index=False)]


def test_membership(read):
    text = (
        "Removed,Ticker,Added\n31/01/2003,NA,01/02/2001\npresent,NA,03/04/2010\n,B,05/06/2011\n9999-12-31,C,05/06/2011"
    )
    assert spells(read(text, kind="membership").membership) == [
        ("B", "2011-06-05", ""),
        ("C", "2011-06-05", ""),
        ("NA", "2001-02-01", "2003-01-31"),
        ("NA", "2010-04-03", ""),
    ]


def test_a_spell_is_closed_by_a_later_file_and_earlier_spells_stay(store, write):
    store.import_files(
        write("symbol,start,end\nA,2001-01-01,2002-01-01\nA,2010-01-01\nB,2005-01-01,"), kind="membership"
    )
    update = write("symbol,start,end\nA,2010-01-01,2020-01-01")
    assert "replacing spells of A" in str(store.import_files(update, kind="membership"))
    assert not store.import_files(update, kind="membership").changed
    expected = [("A", "2001-01-01", "2002-01-01"), ("A", "2010-01-01", "2020-01-01"), ("B", "2005-01-01", "")]
    assert spells(store.load().membership) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Security,GICS Sector,Added\nNA,Nano,Tech,2020-01-01\n0700,Ten,NA,2020-01-01\nSUM,Sum,Tech,\nX,Ex,,",
        "My groups\n\nsector;ticker\nTech;NA\nNA;0700\nTech;SUM\n\nSource: me",
        "NA,Tech\n0700,NA\nSUM,Tech",
    ],
)
def test_groups(read, text):
    assert read(text, kind="groups").groups.to_dict() == {"NA": "Tech", "0700": "NA", "SUM": "Tech"}


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("groups", "symbol,sector\nA,x\nA,y", "'x' on line 2 and 'y' on line 3"),
        ("groups", "A,x\nB,y", "header_line=1"),
        ("groups", "symbol,one,two\nA,x,y", "`column`"),
        ("membership", "symbol,start,end\nA,2020-01-01,2019-01-01", "line 2.*ends before"),
        ("membership", "symbol,start,end\nA,01/02/2020,03/04/2021", "date_order"),
        ("membership", "symbol,start,end\nA,,2019-01-01", "line 2"),
        ("membership", "date,A\n2024-01-15,1.5\n2024-01-16,1.5", "symbol, start and end"),
        ("membership", "symbol,sector\nA,x", "symbol, start and end"),
    ],
)
def test_bad_lists(read, kind, text, message):
    with pytest.raises(DataError, match=message):
        read(text, kind=kind)


BROKER = """"Positions for account X as of 07:00 AM ET, 01/01/2024"

"Symbol","Description","Quantity","Price","Market Value","Security Type",
"AAA","A FUND","1,200","$10.00","$12,000.00","ETF",
"BBB","B CORP","-2.5","$4.00","-$10.00","Equity",
"OLD","SOLD","0","$4.00","$0.00","Equity",
"Futures Cash","--","--","--","$0.00","Futures",
"Cash & Money Market","--","--","--","$300.25","Cash and Money Market",
"Account Total","--","--","--","$12,290.25",
"""
FUND = """\ufeffA Fund
Fund Holdings as of,"Mar 24, 2023"
Shares Outstanding,"40,000.00"
\xa0
Ticker,Name,Asset Class,Market Value,Weight (%),Shares,Price
"AAA","A INC","Equity","12,000.00","90","1,200.00","10.00"
"BBB","B CORP","Equity","-10.00","0","-2.50","4.00"
"USD","USD CASH","Cash","300.25","2","300.00","100.00"
\xa0
"Holdings may change, and do.
See the prospectus."
"""


@pytest.mark.parametrize(
    "text",
    [
        "symbol,shares\nAAA,1200\nBBB,-2.5\nCASH,300.25",
        "AAA,1000\nBBB,(2.5)\nAAA,200\ncash,$300.25",
        "Quantity;Ticker\n1.200;AAA\n-2,5;BBB\n300,25;CASH",
        "symbol,shares\nAAA,1200\nBBB,2.5-\nCASH,300.25",
        BROKER,
        FUND,
    ],
)
def test_holdings(write, text):
    holdings = read_holdings(write(text))
    assert holdings.shares.to_dict() == {"AAA": 1200, "BBB": -2.5}
    assert holdings.cash == 300.25


def test_a_stock_called_cash_and_an_account_of_only_cash(write):
    holdings = read_holdings(write(FUND.replace('"AAA"', '"CASH"')))
    assert (holdings.shares["CASH"], holdings.cash) == (1200, 300.25)
    holdings = read_holdings(write("symbol,shares\nCASH,1000"))
    assert (len(holdings.shares), holdings.cash) == (0, 1000)
    assert "no CASH row" in read_holdings(write("symbol,shares\nA,1")).notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,shares\nBRK B,\nC,1", "line 2.*no number of shares"),
        ("symbol,shares\nA,1,200", "line 2.*3 fields"),
        ("symbol,weight\nA,0.6", "--column"),
        ("symbol,shares\nA,60%", "percentage"),
        ("symbol;shares\nA;1.200", "--decimal"),
    ],
)
def test_bad_holdings(write, text, message):
    with pytest.raises(DataError, match=message):
        read_holdings(write(text))
