"""Brokers' and funds' exports: positions, lots, several accounts and trades."""

import pandas as pd
import pytest

from data_store import DataError, read_files, read_holdings
from data_store.core import household, read_accounts, read_trades
from tests.data_store.samples import CASES, cells, rows


@pytest.mark.parametrize(
    ("name", "shares", "cash", "date", "price"),
    [
        ("invesco_holdings.csv", {"AAA": 3000, "BBB": 2500, "CCC": 1500}, 0, "2024-01-31", 100),
        ("spdr_holdings.xlsx", {"AAA": 3000, "BBB": 2500}, 75000.5, "2024-01-31", None),
        ("vanguard_download.csv", {"AAA": 30, "BBB": 25.5}, 0, None, 100),
        ("fidelity_positions.csv", {"AAA": 30, "BBB": 25}, 750, "2024-01-05", 100),
        ("ibkr_statement.csv", {"AAA": 30, "BBB": 25}, 750, "2024-01-31", 100),
        ("schwab_lots.csv", {"AAA": 30}, 0, "2024-01-31", 100),
        ("vanguard_lots.csv", {"AAA": 30, "BBB": 25}, 0, "2024-01-31", None),
    ],
)
def test_positions(name, shares, cash, date, price):
    held = read_holdings(CASES / name)
    assert (held.shares.to_dict(), held.cash, held.prices.get("AAA")) == (shares, cash, price)
    assert held.date == (date and pd.Timestamp(date))


LOTS = [("AAA", 20, "2021-03-15", 1280), ("AAA", 10, "2023-11-06", 1120)]
IBKR_LOTS = """Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Cost Basis,Value
Open Positions,Data,Summary,Stocks,USD,AAA,-,30,2400,3000
Open Positions,Data,Lot,Stocks,USD,AAA,"2021-03-15, 10:00:00",20,1280,2000
Open Positions,Data,Lot,Stocks,USD,AAA,"2023-11-06, 10:00:00",10,1120,1000
Open Positions,Total,,Stocks,USD,,,,2400,3000
Open Positions,Data,Summary,Equity and Index Options,USD,AAA 19JAN24 150 C,-,1,50,60
"""


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "schwab_lots.csv").read_text(encoding="utf-8"),
        "symbol,shares,acquired,cost\nAAA,10,2023-11-06,1120\nAAA,20,2021-03-15,1280\nCASH,5,,",
        "symbol,shares,acquired,cost per share\nAAA,30,,80\n,20,2021-03-15,64\n,10,2023-11-06,112",
        "symbol,shares,acquired,cost\nAAA,20,2021-03-15,1280\n,10,2023-11-06,1120",
        "symbol,shares,acquired,cost\nAAA,30,Various,2400\nAAA,20,2021-03-15,1280\nAAA,10,2023-11-06,1120",
        "symbol,shares,acquired,cost\nAAA,20,2021-03-15,1280\nAAA,10,2023-11-06,1120\nAAA Total,30,,2400",
        "symbol,shares\nAAA,30\n\nLots\nsymbol,shares,acquired,cost\nAAA,20,2021-03-15,1280\nAAA,10,2023-11-06,1120",
        IBKR_LOTS,
    ],
)
def test_lots_are_counted_once(write, text):
    held = read_holdings(write(text))
    assert (held.shares.to_dict(), rows(held.lots)) == ({"AAA": 30}, LOTS)


def test_a_statement_without_its_positions_is_not_all_cash(write):
    text = (CASES / "ibkr_statement.csv").read_text(encoding="utf-8")
    assert read_holdings(write(text.upper().replace(" P", "\xa0P"))).shares.sum() == 55
    with pytest.raises(DataError, match="Export the positions"):
        read_holdings(write(text.partition("Open Positions")[0]))


def test_a_lot_without_a_date_is_assumed_long_term():
    held = read_holdings(CASES / "vanguard_lots.csv")
    assert rows(held.lots) == [*LOTS, ("BBB", 25, "2023-01-29", 1000)]
    assert "no purchase date for BBB: assumed long-term" in "".join(held.notes)


@pytest.mark.parametrize(
    "header",
    [
        "Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR",
        "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR",
        "Produkt,Symbol/ISIN,Anzahl,Schlusskurs,Wert,,Wert in EUR",
        "Producto,Symbol/ISIN,Cantidad,Precio de,Valor local,,Valor en EUR",
        "Produit,Ticker/ISIN,Quantité,Clôture,Devise,,Montant en EUR",
        "Prodotto,Codice,Quantità,Ultimo,Valore,,Valore in EUR",
    ],
)
def test_degiro_in_each_language(write, header):
    body = (
        'CASH & CASH FUND & FTX CASH (EUR),,,,EUR,"12,40","12,40"\nALPHA,XX0000000001,8,"110,00",USD,"880,00","800,00"'
    )
    held = read_holdings(write(f"{header}\n{body}"))
    assert (held.shares.to_dict(), held.cash, held.prices.tolist()) == ({"XX0000000001": 8}, 12.4, [100])


ALL_ACCOUNTS = """"Positions for All-Accounts as of 04:00 PM ET, 02/01/2024"

"Individual ...123"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"AAA","ALPHA","10","$5.00","$50.00","Equity"
"AAA 01/19/2024 150.00 C","CALL","1","$1.00","$100.00","Option"
"Cash & Cash Investments","--","--","--","$7.00","Cash and Money Market"
"Account Total","--","--","--","$157.00","--"

"Roth IRA ...456"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"AAA","ALPHA","4","$5.00","$20.00","Equity"
"Account Total","--","--","--","$20.00","--"
"""


def test_accounts_stay_apart(write):
    accounts = read_accounts(CASES / "two_accounts.csv")
    found = {name: (each.shares.to_dict(), each.cash) for name, each in accounts.items()}
    assert found == {"first": ({"AAA": 1000}, 0), "second": ({"AAA": 1000, "BBB": 40}, 2500)}
    assert household(accounts.values()).shares.to_dict() == {"AAA": 2000, "BBB": 40}
    partly = household([accounts["first"], read_holdings(CASES / "schwab_lots.csv")]).lots
    assert (partly["shares"].tolist(), partly["cost"].count()) == ([1000, 20, 10], 2)
    with pytest.raises(DataError, match=r"2 accounts.*--table"):
        read_holdings(CASES / "two_accounts.csv")
    assert read_holdings(CASES / "two_accounts.csv", table="second").cash == 2500
    first, second = (accounts := read_accounts(write(ALL_ACCOUNTS))).values()
    assert list(accounts) == ["Individual ...123", "Roth IRA ...456"]
    assert (first.shares.to_dict(), first.cash, second.shares["AAA"]) == ({"AAA": 10}, 7, 4)
    assert first.date == pd.Timestamp("2024-02-01")
    assert "options are left out: AAA 01/19/2024" in "".join(first.notes)


def test_one_bad_account_spoils_no_other(write):
    write("account,symbol,shares\na,AAA,1\nb,AAA,many\nc,AAA,", "all/three.csv")
    write("symbol,shares\nAAA,2", "all/smith.csv")
    accounts = read_accounts(write("", "all/empty.csv").parent)
    assert {name for name, each in accounts.items() if isinstance(each, DataError)} == {"b", "c", "empty"}
    assert (accounts["a"].shares["AAA"], accounts["smith"].shares["AAA"]) == (1, 2)


ISHARES = """A Fund
Fund Holdings as of,"{}"
Inception Date,"Oct 23, 2000"

Ticker,Name,Asset Class,Market Value,Weight (%),Shares
AAA,ALPHA,Equity,"6,000.00",59,10
CASH,A BANK FINANCIAL,Equity,"{}",39,20
XTSLA,BLK CSH FND,Money Market,100.00,1,100
USD,USD CASH,Cash,-5.00,0,-5
ESM3,S&P500 EMINI JUN 23,Futures,0.00,0,3
"""


def test_a_folder_of_holdings_files_is_one_set_of_weights(write):
    write(ISHARES.format("Feb 29, 2024", "2,000.00"), "ivv/a.csv")
    data = read_files(write(ISHARES.format("Jan 31, 2024", "4,000.00"), "ivv/b.csv").parent, kind="index-weights")
    assert cells(data.index_weights["ivv"]) == {
        "AAA": {"2024-01-31": 0.6, "2024-02-29": 0.75},
        "CASH": {"2024-01-31": 0.4, "2024-02-29": 0.25},
    }


@pytest.mark.parametrize(("name", "weight"), [("invesco_holdings.csv", 0.6), ("spdr_holdings.xlsx", 60 / 85)])
def test_other_funds_weights(name, weight):
    weights = read_files(CASES / name, kind="index-weights", symbol="x").index_weights["x"]
    assert cells(weights)["AAA"] == {"2024-01-31": pytest.approx(weight)}


TRADES = {
    "plain": "date,symbol,shares,price,fees\n2024-01-02,CASH,500,,\n2024-01-03,AAA,10,99,1\n2024-01-04,BBB,-5,50,0.5",
    "sides": "Date;Side;Ticker;Qty;Price;Commission;Amount\n2024-01-02;deposit;;;;;500\n"
    "2024-01-03;buy;AAA;10;99,00;1;\n2024-01-04;sell;BBB;5;50;0,5;",
    "Schwab": '''"Date","Action","Symbol","Description","Quantity","Price","Fees & Comm","Amount"
"01/05/2024","Qualified Dividend","AAA","ALPHA","","","","$3.00"
"01/05/2024 as of 01/04/2024","Sell","BBB","BETA","5","$50.00","$0.50","$249.50"
"01/03/2024","Buy","AAA","ALPHA","10","$99.00","$1.00","-$991.00"
"01/02/2024","MoneyLink Transfer","","Tfr BANK","","","","$500.00"
Transactions Total,"","","","","","","-$238.50"''',
    "Fidelity": """

Run Date,Action,Symbol,Description,Type,Quantity,Price ($),Commission ($),Fees ($),Amount ($),Settlement Date
01/05/2024,REINVESTMENT MONEY MARKET (SPAXX) (Cash),SPAXX,MONEY MARKET,Cash,2,1,,,-2,
01/05/2024,DIVIDEND RECEIVED BEST BUY (AAA) (Cash),AAA,BEST BUY,Cash,0.000,,,,3,
01/04/2024,YOU SOLD BETA (BBB) (Cash),BBB,BETA,Cash,-5,50,0.4,0.1,249.5,01/08/2024
01/03/2024,YOU BOUGHT ALPHA (AAA) (Cash),AAA,ALPHA,Cash,10,99,1,,-991,01/05/2024
01/02/2024,Electronic Funds Transfer Received (Cash),,No Description,Cash,0.000,,,,500,

"This line stands for the legal note."
""",
    "Vanguard": """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,ALPHA FUND,AAA,30,100.00,3000.00,

Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Commissions and Fees,Net Amount,
1,2024-01-02,Funds Received,CASH,,0,1,0,500,
1,2024-01-02,Sweep in,FEDERAL MONEY MARKET,VMFXX,0,1,0,-500,
1,2024-01-03,Buy,ALPHA FUND,AAA,10,99.00,1,-991,
1,2024-01-04,Sell,BETA FUND,BBB,-5,50.00,0.5,249.5,
""",
    "Interactive Brokers": """Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity,T. Price,Comm/Fee
Trades,Data,Order,Stocks,AAA,"2024-01-03, 10:00:00",10,99,-1
Trades,Data,Trade,Stocks,AAA,"2024-01-03, 10:00:00",10,99,-1
Trades,SubTotal,,Stocks,AAA,,10,,-1
Trades,Data,Order,Stocks,BBB,"2024-01-04, 10:00:00",-5,50,-0.5
Trades,Data,ClosedLot,Stocks,BBB,2021-01-04,5,40,
Trades,Data,Order,Forex,EUR.USD,"2024-01-04, 10:00:00",100,1.1,-2
Deposits & Withdrawals,Header,Currency,Settle Date,Description,Amount
Deposits & Withdrawals,Data,USD,2024-01-02,Electronic Fund Transfer,500
Deposits & Withdrawals,Data,Total,,,500
""",
}


@pytest.mark.parametrize("broker", TRADES)
def test_trades(write, broker):
    trades = read_trades(write(TRADES[broker]))
    fills = trades.fills[["date", "symbol", "shares", "price", "fees"]]
    assert rows(fills) == [("2024-01-03", "AAA", 10, 99, 1), ("2024-01-04", "BBB", -5, 50, 0.5)]
    assert rows(trades.flows[["date", "amount"]]) == [("2024-01-02", 500)]


def test_trades_keep_account_and_id_and_need_a_price(write):
    text = "date,account,symbol,shares,price,id\n2024-01-03,ira,AAA,10,{},007"
    assert rows(read_trades(write(text.format(9))).fills.drop(columns="gain")) == [
        ("2024-01-03", "ira", "AAA", 10, 9, 0, "007")
    ]
    with pytest.raises(DataError, match=r"line 2.*price"):
        read_trades(write(text.format("")))
    with pytest.raises(DataError, match=r"line 2.*no symbol"):
        read_trades(write(text.format(9).replace("AAA", "")))


@pytest.mark.parametrize("marker", ["null", "NULL", "N/A", "None", "--"])
def test_a_marker_of_no_value_is_no_symbol_but_a_ticker_like_it_is(write, marker):
    text = f"symbol,name,shares\n{marker},TREASURY BILL,1000\nNA,NATIONAL BANK,5\nNAT,NORDIC TANKERS,7"
    held = read_holdings(write(text))
    assert held.shares.to_dict() == {"NA": 5, "NAT": 7}
    assert any("for want of a symbol: TREASURY BILL" in note for note in held.notes)
    trades = read_trades(write(TRADES["Vanguard"].replace("CASH,,", f"CASH,{marker},")))
    assert trades.flows["amount"].tolist() == [500]


def test_interactive_brokers_thousands_are_no_decimals(write):
    held = read_holdings(write(IBKR_LOTS.replace(",30,", ',"1,010",').replace(",20,", ',"1,000",')))
    assert rows(held.lots) == [("AAA", 1000, "2021-03-15", 1280), ("AAA", 10, "2023-11-06", 1120)]
    assert not any("not read" in note and "warning" in note for note in held.notes)


@pytest.mark.parametrize("cells", [",,,,-$200.00,,,,,", ",,,,,-$200.00,,,,", ",,,,-$200.00,"])
def test_pending_activity_is_cash_in_whichever_column(write, cells):
    text = (CASES / "fidelity_positions.csv").read_text(encoding="utf-8")
    held = read_holdings(
        write(text.replace("\n\n", f"\n123,Individual,Pending Activity{cells}\n\n").replace("Z00000001", "123"))
    )
    assert (held.shares.to_dict(), held.cash) == ({"AAA": 30, "BBB": 25}, 550)


@pytest.mark.parametrize(
    ("written", "date"),
    [
        ("11.Sept.2024", "2024-09-11"),
        ("19.Juni2024", "2024-06-19"),
        ("01.März2024", "2024-03-01"),
        ("02.Okt.2024", "2024-10-02"),
    ],
)
def test_a_german_fund_file_is_dated_by_its_heading(write, written, date):
    text = f"""Fondsposition per,"{written}"
\u00a0
Emittententicker,Name,Sektor,Anlageklasse,Marktwert,Gewichtung (%),Nominale,Kurs
"AAA","ALPHA","IT","Aktien","3.000,00","75,00","30,00","100,00"
"BBB","BETA","IT","Aktien","1.000,00","25,00","20,00","50,00"
"""
    (weights,) = read_files(write(text), kind="index-weights").index_weights.values()
    assert weights.loc[date].to_dict() == pytest.approx({"AAA": 0.75, "BBB": 0.25})


def test_an_account_is_known_by_its_number_before_its_nickname(write):
    text = "Run Date,Account,Account Number,Action,Symbol,Quantity,Price ($)\n01/03/2024,Roth,Z1,YOU BOUGHT,AAA,10,99"
    assert read_trades(write(text)).fills["account"].tolist() == ["Z1"]


def test_account_names_are_never_symbols(tmp_path):
    file = tmp_path / "held.csv"
    file.write_text("account,shares\ntrust,100\nira,200\n", encoding="utf-8")
    with pytest.raises(DataError, match="no column names the symbols"):
        read_holdings(file)
    file.write_text("account,Wertpapier,shares\ntrust,AAA,100\ntrust,BBB,200\n", encoding="utf-8")
    assert read_holdings(file).shares.to_dict() == {"AAA": 100, "BBB": 200}


def test_a_german_fund_has_nominal_amounts_and_a_money_market_row(tmp_path):
    file = tmp_path / "fund.csv"
    header = "Emittententicker,Name,Anlageklasse,Marktwert,Nominale"
    rows = ["AAA,Alpha,Aktien,300,30", "BBB,Beta,Aktien,100,5", "LIQ,Liquid,Geldmarkt,50,2"]
    file.write_text("\n".join(["Fondsposition per,2024-01-31", header, *rows]), encoding="utf-8")
    assert read_holdings(file).shares["AAA"] == 30
    (weights,) = read_files(file, kind="index-weights").index_weights.values()
    assert weights.iloc[0].to_dict() == {"AAA": 0.75, "BBB": 0.25}
