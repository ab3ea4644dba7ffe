"""Files of the kinds that researchers and index managers download."""

import numpy as np
import pandas as pd
import pytest
import python_calamine

from data_store import DataError, read_files
from data_store.export import write_prices
from tests.data_store.samples import CASES, cells


def case(name, **options):
    return read_files(CASES / name, **options)


def moves(data, symbol="AAA"):
    return data.prices[symbol].dropna().pct_change().dropna().tolist()


def spells(data):
    return [(s, f"{a:%m-%d}", "" if pd.isna(b) else f"{b:%m-%d}") for s, a, b in data.membership.to_numpy(object)]


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize(
    ("name", "returns", "closes"),
    [
        ("crsp_split.csv", [0.020408, 0.04], [98, 100, 26]),
        ("crsp_delisting.csv", [-0.2, -0.55], [10, 8, 3.6]),
        ("crsp_ticker_change.csv", [0.1, 0.1, 0.01], [10, 11, 12.1, 12.221]),
        ("crsp_negative_price.csv", [0.05, 0.02], [10, 10.5, 10.71]),
        ("crsp_letter_code.csv", [0.05, 0.02], [10, 10.5, 10.71]),
        ("crsp_new_format.csv", [0.01, -0.02], [10, 10.1, 9.898]),
    ],
)
def test_crsp(store, name, returns, closes, kind):
    store.import_files(CASES / name, kind=kind)
    data = store.load()
    assert set(data.prices) <= {"AAA", "BBB"}
    assert moves(data)[-len(returns) :] == pytest.approx(returns)
    assert data.closes["AAA"].tolist() == pytest.approx(closes)
    assert data.delistings.to_dict() == ({"AAA": pd.Timestamp("2024-03-28")} if "delisting" in name else {})
    assert not store.import_files(CASES / name, kind=kind).changed


def test_crsp_caps_are_in_thousands(read):
    assert cells(case("crsp_new_format.csv", kind="returns").market_caps)["AAA"]["2024-01-03"] == 10_100_000
    assert read("permno,date,prc,ret,shrout\n1,2024-01-31,-44,0.1,5").market_caps["1"].tolist() == [220_000]


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize(
    ("header", "last", "loss"),
    [
        ("PRC,RET,DLRET", ",,-0.3", -0.3),
        ("PRC,RET,DLRET", ",-0.3,-0.3", -0.3),
        ("PRC,RET,DLRET", ",B,-1", -1),
        ("MthPrc,MthRet,MthDelFlg", "0,-0.3,P", -0.3),
    ],
)
def test_a_delisting_after_the_last_quote_is_borne_once(read, header, last, loss, kind):
    data = read(f"PERMNO,date,TICKER,{header}\n1,20240131,AAA,10,0.01,\n1,20240229,,{last}", kind=kind)
    assert moves(data)[-1] == pytest.approx(loss, abs=1e-5)
    assert data.closes["AAA"].iloc[-1] == pytest.approx(10 * (1 + loss), abs=1e-4)
    assert data.delistings["AAA"] == pd.Timestamp("2024-02-29")


YEARS = [
    "1,20231130,OLD,10,0.01\n1,20231229,OLD,11,0.1\n2,20231130,NEW,5,0.01\n2,20231229,NEW,4,-0.2",
    "1,20240131,NEW,6,0.2\n1,20240229,NEW,3,-0.5",
]


def test_a_security_is_followed_across_files_and_imports(store, write):
    files = [write(f"PERMNO,date,TICKER,PRC,RET\n{rows}", f"{at}.csv") for at, rows in enumerate(YEARS)]
    together = read_files(files)
    assert (moves(together, "NEW"), moves(together, "NEW.2")) == (
        pytest.approx([0.1, 0.2, -0.5]),
        pytest.approx([-0.2]),
    )
    store.import_files(files[0])
    assert "NEW is OLD" in str(store.import_files(files[1]))
    assert moves(store.load(), "OLD") == pytest.approx([0.1, 0.2, -0.5])
    assert moves(store.load(), "NEW") == pytest.approx([-0.2])


@pytest.mark.parametrize("total", [("", 0.02, 0.03, -0.01), ("", 2, 3, -1), (100, 102, 105.06, 104.0094)])
def test_a_total_return_beats_an_unadjusted_close(read, total):
    rows = (
        f"2024-01-1{5 + at},{close},{each}"
        for at, (close, each) in enumerate(zip((50, 51, 26, 25.74), total, strict=True))
    )
    assert moves(read("Date,Close,Total Return\n" + "\n".join(rows), "AAA.csv")) == pytest.approx([0.02, 0.03, -0.01])


def test_returns_that_only_repeat_the_closes_leave_them_exact(read):
    assert read("date,close,ret\n2024-01-15,3,\n2024-01-16,3.1,0.0333").prices["data"].tolist() == [3, 3.1]


def test_a_doubtful_choice_is_a_warning(read):
    assert "warning: prices are from column 'Last', not 'NAV'" in str(read("Date,Last,NAV\n2024-01-15,10,11").notes)
    data = read("ticker,date,close,closeadj,closeunadj\nA,2024-01-15,10,9,20")
    assert data.closes["A"].tolist() == [20]
    assert "  raw closes are from column 'closeunadj', not 'close'" in str(data.notes)


def test_monthly_bill_returns(read):
    assert case("monthly_bill_returns.csv", kind="rate").rates.iloc[1, 0] == pytest.approx(0.0541, abs=5e-5)
    assert "--rate-per period" in str(read("date,rf\n2023-10-31,0.0045\n2023-11-30,0.0044", kind="rate").notes)


def test_invesco_holdings():
    assert case("invesco_holdings.csv", kind="groups").groups["AAA"] == "Information Technology"
    assert case("invesco_holdings.csv", kind="shares").shares["AAA"].tolist() == [3000]


LISTED = [
    ("AAA", "01-02", ""),
    ("BBB", "01-02", "06-24"),
    ("CCC", "01-02", "03-18"),
    ("DDD", "03-18", ""),
    ("EEE", "06-24", ""),
]


def test_components_by_date(read, store, write):
    for options in ({}, {"date_column": "date"}):
        assert spells(case("components_by_date.csv", kind="membership", **options)) == LISTED
    header, *rows = (CASES / "components_by_date.csv").read_text(encoding="utf-8").splitlines()
    long = [f"{row[:10]},{symbol}" for row in rows for symbol in row[12:-1].split(",")]
    assert spells(read("\n".join(["date,symbol", *long]), kind="membership")) == LISTED
    for row in rows:
        store.import_files(write(f"{header}\n{row}"), kind="membership")
    assert spells(store.load()) == LISTED


def test_index_changes(store, write, read):
    data = case("index_changes.csv", kind="membership")
    assert {("FFF", "06-24", ""), ("DDD", "03-18", "09-23"), ("CCC", "03-17", "03-18")} < set(spells(data))
    assert "members from before 2024-03-18 are unknown" in str(data.notes)
    store.import_files(write('date,tickers\n2024-01-02,"AAA,BBB,CCC"'), kind="membership")
    store.import_files(CASES / "index_changes.csv", kind="membership")
    assert spells(store.load())[:3] == LISTED[:3]
    for text in (
        "date,ticker,action\n2024-03-18,B,Added\n2024-03-18,A,Removed",
        'Date,Added,Added,Removed,Removed\nDate,Ticker,Security,Ticker,Security\n"March 18, 2024",B,Beta,A,Alpha',
    ):
        assert spells(read(text, kind="membership")) == [("A", "03-17", "03-18"), ("B", "03-18", "")]


def test_labels_that_look_like_dates_and_numbers(read):
    assert moves(case("french_deciles.csv", kind="returns"), "Dec 2")[1] == pytest.approx(0.007)
    assert cells(case("euribor_tenors.csv", kind="rate").rates)["3m"]["2024-01-16"] == pytest.approx(0.03902)
    for labels in (["Dec 9", "Dec 10"], ["Dec 10", "Dec 11"], ["MAR", "MAY"], ["1M", "3M"]):
        for corner in ("", "date"):
            assert list(read(f"{corner},{','.join(labels)}\n202301,1.5,2\n202302,1.6,2.1").prices) == labels
    assert list(read("date,symbol,close\n2024-01-15,MAR,5\n2024-01-16,MAR,6").prices) == ["MAR"]


@pytest.mark.parametrize(
    ("name", "options", "symbol", "day", "price"),
    [
        ("datastream_dates_across.csv", {}, "XX0000000001", "2024-02-29", 1750.25),
        ("datastream_dates_across.csv", {"symbol_column": "NAME"}, "ALPHA", "2024-02-29", 1750.25),
        ("year_dot_month.xlsx", {}, "P", "2023-10-31", 99.75),
        ("directory_order.xls", {}, "ALPHA Index", "2024-02-29", 101.25),
        ("folder_with_empty", {}, "AAA", "2024-01-03", 10.4),
    ],
)
def test_prices(name, options, symbol, day, price):
    assert cells(case(name, **options).prices)[symbol][day] == price


def test_an_empty_file_in_a_folder_is_named():
    assert "BBB.csv" in next(note for note in case("folder_with_empty").notes if note.startswith("warning"))


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,field,value\n2024-01-16,X,close,11\n2024-01-16,X,volume,7\n2024-01-17,X,close,12",
        "Date,Variable,Value\n2024-01-16,Close,11\n2024-01-16,Volume,7\n2024-01-17,Close,12",
        "v,vw,o,c,h,l,t,n\n7,10.5,10,11,12,9,1705381200000,3\n7,10.5,10,12,12,9,1705467600000,3",
        "T,v,vw,o,c,h,l,t,n\nX,7,10.5,10,11,12,9,1705438800000,3\nX,7,10.5,10,12,12,9,1705525200000,3",
        "ticker,volume,open,close,window_start\nX,7,1,11,1705381200000000000\nX,7,1,12,1705467600000000000",
    ],
)
def test_stacked_fields_and_polygon(read, text):
    data = read(text, "X.csv")
    assert cells(data.prices) == {"X": {"2024-01-16": 11, "2024-01-17": 12}}
    assert data.volumes["X"].iloc[0] == 7


def test_tickers_of_one_letter_are_not_polygons_fields(read):
    assert list(read("date,O,H,L,C,V,T\n2024-01-16,1,2,3,4,5,6").prices) == list("OHLCVT")


def test_a_panic_in_the_workbook_parser_is_a_message(monkeypatch):
    class Panic(BaseException):
        @staticmethod
        def from_filelike(_):
            raise Panic("index out of bounds")

    monkeypatch.setattr(python_calamine, "CalamineWorkbook", Panic)
    with pytest.raises(DataError, match=r"damaged.*index out of bounds"):
        case("year_dot_month.xlsx")


def test_an_export_of_17000_series_loses_none(tmp_path):
    prices = pd.DataFrame(np.ones((1, 17_000)), pd.DatetimeIndex(["2024-01-15"], name="date")).rename(
        columns="S{}".format
    )
    write_prices(prices, tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_text(encoding="utf-8").count(",") == 34_000
    with pytest.raises(DataError, match=r"\.csv or \.parquet"):
        write_prices(prices, tmp_path / "all.xlsx")


@pytest.mark.parametrize("tail", ["", "\n", "\n\nSource: a vendor", "\n2024-01-12,1,1,1,null,null,0,0"])
def test_clean_bars_read_the_quick_way_as_they_do_the_general_way(read, tail):
    text = "Date,Open,High,Low,Close,Adj Close,Volume,Dividends\n2024-01-16,1,1,1,10.25,10.25,7,0.25\n"
    text += f"2024-01-15,1,1,1,10.5,10.25,0,0{tail}"
    quick, general = read(text), read(text, separator=",")
    assert quick.notes == general.notes
    for name in ("prices", "closes", "volumes", "dividends"):
        pd.testing.assert_frame_equal(getattr(quick, name), getattr(general, name))
    with pytest.raises(DataError, match=r"line 3, column 'Close': '-10\.5'"):
        read(text.replace("10.5", "-10.5"))
