"""Vendors' layouts, with invented numbers."""

import numpy as np
import pandas as pd
import pytest
import xlwt

from data_store import DataError, DataFile, read_files, read_table
from tests.data_store.samples import cells, days, walk

FIRST, SECOND = "2024-01-15", "2024-01-16"
ONE = {"X": {FIRST: 1010.5, SECOND: 1020.25}}
TWO = {**ONE, "Y": {FIRST: 7.5, SECOND: 8.0}}

LAYOUTS = {
    "yahoo": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-12,null,null,null,null,null,null\n"
        "2024-01-15,1,2,1,1100,1010.5,5\n2024-01-16,1,2,1,1110,1020.25,6",
        ONE,
    ),
    "stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nX,D,20240115,000000,1,1010.5\nX,D,20240116,000000,1,1020.25",
        ONE,
    ),
    "nasdaq": ("Date, Close/Last, Volume, Open\n01/16/2024, $1020.25, 5, $1\n01/15/2024, $1010.5, N/A, $1", ONE),
    "investing": (
        '\ufeff"Fecha","Último","Apertura","Vol.","% var."\n"16.01.2024","1.020,25","1,00","3,5M","0,41%"\n'
        '"15.01.2024","1.010,50","1,00","","-0,57%"',
        ONE,
    ),
    "bloomberg": ("Date,PX_OPEN,PX_LAST,PE_RATIO\n1/16/24,1,1020.25,#N/A N/A\n1/15/24,1,1010.5,12", ONE),
    "german": ("Datum;Eröffnung;Hoch;Tief;Schluss\n15.01.2024;1;1;1;1010,5\n16.01.2024;1;1;1;1020,25", ONE),
    "date in three columns": ("Prices\nYear,Month,Day,X,Y\n2024,1,15,1010.5,7.5\n2024,1,16,1020.25,8\nSource: us", TWO),
    "date in three columns, long": (
        "Día;Mes;Año;Activo;Precio\n15;enero;2024;X;1010,5\n16;enero;2024;X;1020,25\n"
        "15;enero;2024;Y;7,5\n16;enero;2024;Y;8",
        TWO,
    ),
    "year and month": ("Year,Month,X\n2022,6,10\n2023,6,11", {"X": {"2022-06-30": 10, "2023-06-30": 11}}),
    "year and quarter": ("Year,Quarter,X\n2023,1,10\n2023,Q2,11", {"X": {"2023-03-31": 10, "2023-06-30": 11}}),
    "year and month beside a date": ("Date,Year,Month,X\n20240115,2024,1,1010.5\n20240116,2024,1,1020.25", ONE),
    "factsheet": (
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,YTD\n2024,12,13,,,,,,,,,,,9\n2023,,,,,,,,,,,10,11,9",
        {"X": {"2023-11-30": 10, "2023-12-31": 11, "2024-01-31": 12, "2024-02-29": 13}},
    ),
    "copied from yahoo's page": (
        "Date\tOpen\tClose Close price adjusted for splits.\tAdj Close Adjusted close price adjusted for splits and "
        "dividend and/or capital gain distributions.\tVolume\nJan 16, 2024\t1\t1,110.00\t1,020.25\t5\n"
        "Jan 16, 2024\t0.24 Dividend\nJan 16, 2024\t4:1 Stock Splits\nJan 15, 2024\t1\t1,100.00\t1,010.50\t5",
        ONE,
    ),
    "nse": ("Date,series,OPEN,close\n15-Jan-2024,EQ,1,1010.5\n16-Jan-2024,EQ,1,1020.25", ONE),
    "fund": ("As Of,NAV per Share,Ex-Dividends,Shares Outstanding\n1/15/24,1010.5,--,9\n1/16/24,1020.25,--,9", ONE),
    "no header": ("2024-01-15,1010.5\n2024-01-16,1020.25", ONE),
    "long with no header": ("2024-01-15,X,1010.5\n2024-01-16,X,1020.25\n2024-01-15,Y,7.5\n2024-01-16,Y,8", TWO),
    "yfinance": (
        "Price,Close,Close,Open,Open\nTicker,X,Y,X,Y\nDate,,,,\n2024-01-15,1010.5,7.5,1,1\n2024-01-16,1020.25,8,1,1",
        TWO,
    ),
    "merged symbols on top": (
        ",X,,Y,\nDate,Open,Close,Open,Close\n2024-01-15,1,1010.5,1,7.5\n2024-01-16,1,1020.25,1,8",
        TWO,
    ),
    "joined labels": (
        "Index,X.Close,X.Adjusted,Y.Close,Y.Adjusted\n2024-01-15,1,1010.5,1,7.5\n2024-01-16,1,1020.25,1,8",
        TWO,
    ),
    "economatica": (
        'Data,"Fechamento\najust p/ prov\nEm moeda orig\nX","Fechamento\najust p/ prov\nEm moeda orig\nY"\n'
        "2024-01-12,-,-\n2024-01-15,1010.5,7.5\n2024-01-16,1020.25,8",
        TWO,
    ),
    "pasted from a thesis": (
        "Fecha\tPrecio (US$)\t\tRetorno (%)\t\n\tX\tY\tX\tY\n16-ene-24\t1020.25\t8\t0.4\t-1.3\n\nContinuación\n\n"
        "Fecha\tPrecio (US$)\t\tRetorno (%)\t\n\tX\tY\tX\tY\n15-ene-24\t1010.5\t7.5\t-0.2\t0.1",
        TWO,
    ),
    "names above tickers": ("Name,Ex Inc,Why SA\nTicker,X,Y\n2024-01-15,1010.5,7.5\n2024-01-16,1020.25,8", TWO),
    "adjusted in brackets": ("Date,Close,Close (adjusted)\n2024-01-15,1,1010.5\n2024-01-16,1,1020.25", ONE),
    "helper columns": ("Year,Date,X,Volume\n2024,2024-01-15,1010.5,5\n2024,2024-01-16,1020.25,6", ONE),
    "currency before the symbol": (
        "date,ccy,what,price\n2024-01-15,USD,X,1010.5\n2024-01-15,EUR,Y,7.5\n"
        "2024-01-16,USD,X,1020.25\n2024-01-16,EUR,Y,8",
        TWO,
    ),
    "r": ('"X" "Y"\n"2024-01-15" 1010.5 7.5\n"2024-01-16" 1020.25 8', TWO),
    "markdown": ("| date | X | Y |\n|---|--:|--:|\n| 2024-01-15 | 1010.5 | 7.5 |\n| 2024-01-16 | 1020.25 | 8 |", TWO),
    "dates across": ("symbol,2024-01-15,2024-01-16\nX,1010.5,1020.25\nY,7.5,8", TWO),
    "equal date columns": ("Date,X,Date,Y\n2024-01-15,1010.5,2024-01-15,7.5\n2024-01-16,1020.25,2024-01-16,8", TWO),
    "long ohlcv": (
        "id,Name,date,open,close\n1,X,2024-01-15,1,1010.5\n2,Y,2024-01-15,1,7.5\n"
        "3,X,2024-01-16,1,1020.25\n4,Y,2024-01-16,1,8",
        TWO,
    ),
    "one day of many symbols": (
        "date,ticker,close\n2024-01-15,X,1.5\n2024-01-15,Y,2",
        {"X": {FIRST: 1.5}, "Y": {FIRST: 2}},
    ),
    "trimmed lines": (
        "date,X,Y\n2024-01-11,1\n2024-01-12,2\n2024-01-15,3,4",
        {"X": {"2024-01-11": 1, "2024-01-12": 2, FIRST: 3}, "Y": {FIRST: 4}},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(read, layout):
    text, expected = LAYOUTS[layout]
    assert cells(read(text, "X.csv").prices) == expected


def test_raw_closes_and_volumes_are_kept_and_the_account_says_what_was_read(read):
    data = read(LAYOUTS["yahoo"][0], "X.csv")
    assert cells(data.closes) == {"X": {FIRST: 1100, SECOND: 1110}}
    assert cells(data.volumes) == {"X": {FIRST: 5, SECOND: 6}}
    for said in ("(X)", "from 2024-01-15 to 2024-01-16", "'Adj Close'", "skipped 1 row"):
        assert said in "\n".join(data.notes)
    assert cells(read(LAYOUTS["investing"][0], "X.csv").volumes) == {"X": {SECOND: 3_500_000}}


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    "symbols",
    [
        ["NA", "NAN", "TRUE", "0700", "BRK.B", "^GSPC", "A/B", "nan", "aapl", "=1+1", "<script>"],
        ["NA", "NAN"],
        ["0700", "7203"],
        ["LOW", "OPEN", "HIGH"],
        ["Value", "Growth"],
        ["DIA", "DAY", "ID"],
    ],
)
def test_symbols_are_kept_as_typed(read, store, write, tmp_path, layout, symbols):
    prices = walk(5, symbols)
    table = prices if layout == "wide" else prices.rename_axis(columns="symbol").stack().rename("price")
    store.import_files(write(table.to_csv()))
    pd.testing.assert_frame_equal(store.prices(), prices)
    store.export(tmp_path / "out.csv")
    assert ",=" not in (tmp_path / "out.csv").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(read_files(tmp_path / "out.csv").prices, prices)


def test_symbols_that_look_alike_are_kept_apart_with_a_warning(read):
    data = read("date,symbol,price\n2024-01-15,BRK.B,1\n2024-01-16,brk-b,2\n2024-01-15,É,1\n2024-01-16,E\u0301,2")
    assert list(data.prices) == ["BRK.B", "brk-b", "É"]
    assert "warning: spelled alike, but kept apart: BRK.B and brk-b" in data.notes


@pytest.mark.parametrize("cell", ["-0.012", "0", "1.2%"])
def test_returns_as_prices_are_refused(read, cell):
    with pytest.raises(DataError, match=rf"line 3, column 'B': '{cell}' .*kind=.returns."):
        read(f"date,A,B\n2024-01-15,0.01,0.02\n2024-01-16,0.03,{cell}")


def test_returns_that_are_all_positive_are_refused_too(read):
    with pytest.raises(DataError, match='kind="returns"'):
        read("date,A\n2024-01-15,0.01\n2024-01-16,0.03\n2024-01-17,0.004\n2024-01-18,0.02")


def test_a_repeated_date_is_merged_if_equal(read):
    assert cells(read("date,A,B\n2024-01-15,1,\n2024-01-15,1.0,2").prices) == {"A": {FIRST: 1}, "B": {FIRST: 2}}


def test_a_repeated_date_that_differs_names_both_lines(read, write):
    with pytest.raises(DataError, match="A has two values for 2024-01-15: '1' on line 2 and '3' on line 5"):
        read("date,A\n2024-01-15,1\n2024-01-16,2\n\n2024-01-15,3")
    files = [
        write("date,A\n2024-01-12,1\n2024-01-15,2", "a.csv"),
        write("date,A\n2024-01-15,2.1\n2024-01-16,3", "b.csv"),
    ]
    with pytest.raises(DataError, match=r"a.csv, line 3 and 2.1 in .*b.csv, line 2"):
        read_files(files)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,A\n", "no rows"),
        ("<!DOCTYPE html><html>", "web page"),
        ('{"Note": "slow down"}', "JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0", "not text"),
        (b"PAR1\0\0\0", "damaged or unfinished Parquet"),
        (b"PK\x03\x04 cut", "cut short"),
        (b"\x1f\x8b\x08\0", "cut short"),
        (b"\xd0\xcf\x11\xe0 cut", "damaged"),
        ("1.5,2.5\n1.6,2.4\n1.7,2.2", "`start` and `frequency`"),
        ("38462,2.5\n39572,2.4\n38111,2.2", "`start` and `frequency`"),
        ("2024-01-15,1,2\n2024-01-16,1,2", "no header"),
        ("date,A,A\n2024-01-15,1,2", "columns 2 and 3 are both A"),
        ("date,A,\n2024-01-15,1.5,2.5", "no name"),
        ("date,A\n2024-01-15,12,5\n2024-01-16,12,7", "line 2: there are 3 fields, but 2"),
        ("date,A\n2024-01-12,1\n2024-01-15,inf", "line 3"),
        ("date,A\n2024-01-15,1\n2024-01-16,about 2", "line 3.*missing"),
        ("date,A\n2024-01-15,1.5\n2024-01-16,2M", "line 3.*not a number"),
        ("date,Open,High,Low\n2024-01-15,1,2,1", "`column`"),
        ("date,Price (A),Price (B)\n2024-01-15,1,2", 'layout="wide"'),
        pytest.param("date,A\n2024-01-12,1\n2024-01-15," + "1" * 100_000 + "x", "not a number", id="huge cell"),
        ("date,symbol,a,b\n2024-01-15,X,1,2", "`column`"),
        ("Date,X,Date,Y\n2024-01-15,1,2024-01-12,7\n2024-01-16,2,2024-01-15,8", "second column of dates"),
        ("X\ndate,Close\n2024-01-15,1\n\nY\ndate,Close\n2024-01-15,2", "2 tables: 1 'X', 2 'Y'.*table"),
        ("date,A\x1b[2J\n2024-01-15,1", "control characters"),
        ("date,É,Ñ\n2024-01-15,1,2\n".encode() + b"caf\xe9", "line 3.*`encoding`"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(DataError, match=f"data.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("date,Close,Adj Close\n2024-01-15,2,1", {"column": "close", "symbol": "Z"}, {"Z": 2}),
        ("date,A\n2024-01-15,2", {"symbol": "Z"}, {"Z": 2}),
        ("date,A,B\n2024-01-15,1,2", {"symbol": "B"}, {"B": 2}),
        ("date,A,B\n2024-01-15,1,2", {"column": "3", "symbol": "Z"}, {"Z": 2}),
        ("date,Close,SPX\n2024-01-15,1,2", {"layout": "wide"}, {"Close": 1, "SPX": 2}),
        (
            "settled,traded,who,A\n2024-01-17,2024-01-15,7,2",
            {"date_column": "traded", "symbol_column": "who"},
            {"7": 2},
        ),
        ("date,old\n2020-01-01,5\ndate,A\n2024-01-15,2", {"header_line": 3}, {"A": 2}),
        ("X\ndate,Close\n2024-01-15,1\n\nY\ndate,Close\n2024-01-15,2", {"table": "Y"}, {"data": 2}),
        ("date~A\n2024-01-15~2", {"separator": "~"}, {"A": 2}),
        ("date,Łódź\n2024-01-15,2".encode("cp1250"), {"encoding": "cp1250"}, {"Łódź": 2}),
        ("date,A,B,C\n2024-01-15,0.0,halted,2", {"missing": ["0", "halted"]}, {"C": 2}),
        ("date,A,B\n2024-01-12,halted,\n2024-01-15,1,2", {"missing": "halted"}, {"A": 1, "B": 2}),
    ],
)
def test_options_override_guesses(read, text, options, expected):
    assert cells(read(text, **options).prices) == {symbol: {FIRST: value} for symbol, value in expected.items()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date_ordr": "dmy"}, "Did you mean 'date_order'"),
        ({"kind": "price"}, "kind='price'"),
        ({"encoding": "klingon"}, "encoding="),
        ({"timezone": "Madrid"}, "Europe/Madrid"),
        ({"column": "AB"}, "no column 'AB'"),
        ({"symbol": "Z"}, "`symbol` names one series, but there are 2"),
        ({"start": "2024-01-01", "frequency": "daily"}, "dates of its own"),
        ({"sheet": "A"}, "not a workbook"),
        ({"table": 2}, "table='2'"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(read, options, message):
    with pytest.raises(DataError, match=message):
        read("date,A,B\n2024-01-15,1,2", **options)


@pytest.mark.parametrize(
    ("frequency", "start", "expected"),
    [
        ("daily", "2024-01-05", ["2024-01-05", "2024-01-08", "2024-01-09"]),
        ("weekly", "2024-01-05", ["2024-01-05", "2024-01-12", "2024-01-19"]),
        ("monthly", "2024-02-29", ["2024-02-29", "2024-03-31", "2024-04-30"]),
        ("quarterly", "2024-01-01", ["2024-01-01", "2024-04-01", "2024-07-01"]),
    ],
)
def test_a_bare_matrix(read, frequency, start, expected):
    prices = read("  20100  2.5\n  20200  2.4\n\n  20300  2.2\n", start=start, frequency=frequency).prices
    assert days(prices) == expected
    assert prices.to_dict("list") == {"S1": [20100, 20200, 20300], "S2": [2.5, 2.4, 2.2]}


def test_a_folder_names_each_series_after_its_file(write, tmp_path):
    names = ["BRK.B.csv", "^GSPC (1).CSV", "0700.txt", "more/na.csv", *(f"S{n}.csv" for n in range(12))]
    for name in names:
        write("Date,Close\n2024-01-15,1", f"files/{name}")
    write("about", "files/notes.md")
    data = read_files(tmp_path / "files")
    assert {"BRK.B", "^GSPC", "0700", "na"} < set(data.prices)
    assert data.prices.shape == (1, 16)
    assert len(data.notes) < 10
    assert "passed over notes.md" in data.notes[-1]


def test_workbook_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Invented"]}).to_excel(book, sheet_name="Cover", index=False)
        for name, price in (("X", 1.234), ("Y", 2.345)):
            pd.DataFrame({"Fecha": [pd.Timestamp(FIRST)], "Cierre": price}).to_excel(book, sheet_name=name, index=False)
    assert cells(read_files(path).prices) == {"X": {FIRST: 1.234}, "Y": {FIRST: 2.345}}
    assert cells(read_files(path, sheet="Y", symbol="Z").prices) == {"Z": {FIRST: 2.345}}


def test_frames_of_every_shape(store):
    prices = walk(5)
    two_levels = pd.concat({"Close": prices * 2, "Adj Close": prices}, axis=1)
    long = prices.rename_axis(columns="ticker").stack().rename("close")
    shapes = [prices, prices.tz_localize("Asia/Tokyo"), prices.reset_index()[::-1], prices.astype(object), two_levels]
    for frame in [*shapes, long, long.reset_index(), prices.to_period("D"), prices.set_axis(prices.index.date)]:
        store.import_frame(frame, update="replace")
        pd.testing.assert_frame_equal(store.prices(), prices)


def test_files_of_several_kinds_and_frequencies(write):
    daily = write(walk(30).to_csv(), "daily.csv")
    monthly = DataFile.model_validate({"path": write("m,M\n202401,2\n202402,-1", "m.csv"), "as": "returns"})
    groups = DataFile(path=write("symbol,sector\nAAA,Tech", "g.csv"), kind="groups")
    data = read_files([daily, monthly, groups])
    assert cells(data.prices)["M"] == pytest.approx({"2023-12-31": 100, "2024-01-31": 102, "2024-02-29": 100.98})
    assert data.prices["AAA"].count() == 30
    assert data.groups.to_dict() == {"AAA": "Tech"}


def test_read_table_takes_any_sign(write):
    expected = {"A": {FIRST: 0.6, SECOND: 0}, "B": {FIRST: -0.1}}
    assert cells(read_table(write("date,A,B\n2024-01-15,60%,(0.1)\n2024-01-16,0,"))) == expected
    assert cells(read_table(write("date,asset,weight\n2024-01-15,A,.6\n2024-01-15,B,−0.1\n2024-01-16,A,0"))) == expected


RAW = "Date,Close,Dividends,Stock Splits\n2024-01-15,100,0,0\n2024-01-16,98,3,0\n2024-01-17,50,0,2:1\n2024-01-18,51,0,0"


def test_adjusted_prices_are_computed_from_dividends_and_splits(read):
    data = read(RAW)
    np.testing.assert_allclose(data.prices["data"].pct_change()[1:], [0.01, 100 / 98 - 1, 0.02], rtol=1e-12)
    assert data.prices["data"].iloc[-1] == 51
    assert data.closes["data"].tolist() == [100, 98, 50, 51]


def test_a_split_is_not_applied_to_closes_that_allow_for_it(read):
    prices = read(RAW.replace(",100,", ",50,").replace("98,3", "49,1.5")).prices["data"]
    np.testing.assert_allclose(prices.pct_change()[1:], [0.01, 50 / 49 - 1, 0.02], rtol=1e-12)
    with pytest.raises(DataError, match="moves the other way"):
        read(RAW.replace("2:1", "0.5"))


def test_yfinance_history_is_not_adjusted_twice(read):
    text = "Date,Open,High,Low,Close,Dividends,Stock Splits\n2024-01-15,1,1,1,97.031234,0,0\n2024-01-16,1,1,1,98,3,0"
    assert read(text).prices["data"].tolist() == [97.031234, 98]
    assert read(text, close="raw").prices["data"].iloc[0] == pytest.approx(97.031234 * 98 / 101)
    assert read(text.replace("97.031234", "100.01")).prices["data"].iloc[0] == pytest.approx(100.01 * 98 / 101)


def test_a_date_in_typed_columns_is_joined(tmp_path):
    frame = pd.DataFrame({"year": 2024, "month": 1.0, "day": [15, 16], "X": [1010.5, 1020.25]})
    frame.to_parquet(tmp_path / "p.parquet")
    assert cells(read_files(tmp_path / "p.parquet").prices) == ONE


def test_a_factsheet_of_monthly_returns_compounds_as_one_series(read):
    text = ",Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n2023" + ",1%" * 12 + ",12.7%\n2024,-2%" + "," * 12
    prices = read(text, "fund.csv", kind="returns").prices["fund"]
    assert prices["2024-01-31"] == pytest.approx(100 * 1.01**12 * 0.98)


def test_an_old_excel_workbook_is_read(tmp_path):
    book = xlwt.Workbook()
    sheet, as_date = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for column, (symbol, quotes) in enumerate(TWO.items(), 1):
        sheet.write(0, column, symbol)
        for row, price in enumerate(quotes.values(), 1):
            sheet.write(row, column, price)
    for row, day in enumerate((FIRST, SECOND), 1):
        sheet.write(row, 0, pd.Timestamp(day).date(), as_date)
    book.save(tmp_path / "old.xls")
    assert cells(read_files(tmp_path / "old.xls").prices) == TWO
