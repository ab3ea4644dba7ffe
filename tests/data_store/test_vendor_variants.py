"""The same kinds of file as the cases, as their vendors also export them."""

import pandas as pd
import pytest

from data_store import DataError


def moves(data):
    return data.prices.iloc[:, 0].dropna().pct_change().dropna().tolist()


def warned(data, words):
    return any("warning" in note and words in note for note in data.notes)


@pytest.mark.parametrize(
    ("header", "first", "last", "options"),
    [
        ("date,ticker,ret,dlret", "C,", "-0.1,-0.5", {}),
        ("date,ticker,ret,dlret", ",", "-10,-50", {"units": "percent"}),
        ("Names Date,PERMNO,Returns,Delisting Return", ",", "-0.1,-0.5", {}),
    ],
)
def test_a_delisting_return_counts_whatever_the_other_columns(read, header, first, last, options):
    data = read(f"{header}\n2024-01-31,7,{first}\n2024-02-29,7,0,\n2024-03-28,7,{last}\n", kind="returns", **options)
    assert moves(data) == pytest.approx([0, -0.55])


@pytest.mark.parametrize(
    ("header", "before", "after", "move", "lacks_dividends"),
    [
        ("date,ticker,dlyprc,dlyret", "100,0.01", "26,0.04", 0.04, False),
        ("date,PERMNO,PRC,CFACPR", "100,4", "-26,1", 0.04, True),
        ("datadate,tic,prccd,ajexdi,trfd", "100,4,1.2", "26,1,1.5", 1.04 * 1.25 - 1, False),
    ],
)
def test_a_split_is_no_loss(read, header, before, after, move, lacks_dividends):
    data = read(f"{header}\n2024-01-02,A,{before}\n2024-01-03,A,{after}\n")
    assert moves(data) == pytest.approx([move])
    assert data.closes["A"].tolist() == [100, 26]
    assert warned(data, "no dividend") == lacks_dividends


@pytest.mark.parametrize(("third", "jumps"), [(102.01, False), (25.5025, True)])
def test_closes_that_jump_apart_from_their_returns_get_a_warning(read, third, jumps):
    closes = [100, 101, third, third * 1.01]
    rows = [f"2024-01-0{day},A,{close},0.01" for day, close in enumerate(closes, 2)]
    assert warned(read("\n".join(["date,symbol,close,return", *rows])), "--as returns") == jumps


@pytest.mark.parametrize(
    "text",
    [
        '"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD.EUR.SP00.A)"\n"2024-01-02","02 Jan 2024","1.0956"\n',
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS\nEXR.D.USD.EUR.SP00.A,D,2024-01-02,1.0956,4\n",
    ],
)
def test_exchange_rates_from_the_ecb_portal(read, text):
    assert read(text, kind="fx").fx.to_dict("list") == {"EURUSD": [1.0956]}


@pytest.mark.parametrize(
    "text",
    [
        'DATE,TIME PERIOD,"Euribor (FM.M.U2.EUR.RT.MM.EURIBOR3MD_.HSTA)"\n2015-01-31,2015Jan,0.06\n',
        "KEY,TIME_PERIOD,OBS_VALUE,DECIMALS\nEST.B.EU000A2X2A25.WT,2022-09-13,0.06,3\n",
        "DATE,IR3TIB01EZM156N\n2015-01-01,0.06\n",
        'Date,"3 Mo"\n12/31/2021,0.06\n',
    ],
)
def test_a_published_rate_near_zero_is_in_percent(read, text):
    assert read(text, kind="rate").rates.to_numpy().tolist() == [[pytest.approx(0.0006)]]


@pytest.mark.parametrize(("name", "rate", "doubtful"), [("3m", 0.06, True), ("x", -0.08, True), ("x", 0.06, False)])
def test_a_fraction_that_may_be_a_percentage_gets_a_warning(read, name, rate, doubtful):
    assert warned(read(f"date,{name}\n2015-01-30,{rate}\n", kind="rate"), "--units percent") == doubtful


@pytest.mark.parametrize(
    "text",
    [
        "date,added,removed\n2024-01-02,NA,N/A\n2024-03-18,nan,OLD\n",
        "date,dateAdded,removedTicker,symbol\n2024-01-02,2024-01-02,,NA\n2024-03-18,2024-03-18,OLD,OLD\n",
    ],
)
def test_changes_of_an_index_with_one_side_empty(read, text):
    ends = read(text, kind="membership").membership.set_index("symbol")["end"]
    assert ends.to_dict() == {"NA": pd.NaT, "OLD": pd.Timestamp("2024-03-18")}


def test_a_bloomberg_ticker_is_one_member(read):
    data = read("date,ticker\n2024-01-02,A US Equity\n2024-02-02,A US Equity\n", kind="membership")
    assert data.membership["symbol"].tolist() == ["A US Equity"]


def test_changes_with_an_unknown_word_do_not_pass_for_lists(read):
    with pytest.raises(DataError, match=r"line 2.*neither an addition nor a removal"):
        read("date,action,ticker\n2024-01-02,kept,C\n2024-01-02,added,A\n2024-03-01,removed,A\n", kind="membership")


@pytest.mark.parametrize(
    "text",
    [
        "date,A,SUM,Total\n2024-01-31,60,40,100\n2024-02-29,60,40,100\n",
        "symbol,2024-01-31,2024-02-29\nA,60%,60%\nSUM,40%,40%\nTotal,100%,100%\n",
        "date,ticker,asset_class,weight\n2024-01-31,A,Equity,57\n2024-01-31,SUM,Equity,38\n"
        "2024-01-31,XTSLA,Money Market,5\n2024-02-29,A,Equity,60\n2024-02-29,SUM,Equity,40\n",
    ],
)
def test_totals_and_cash_are_no_constituents(read, text):
    weights = read(text, kind="index-weights").index_weights["data"]
    assert weights.to_dict("list") == {"A": pytest.approx([0.6] * 2), "SUM": pytest.approx([0.4] * 2)}


def test_several_indexes_in_one_table_are_not_blended(read):
    rows = [f"2024-0{month}-28,{row}" for month in (1, 2) for row in ("X,A,60", "X,B,40", "Y,C,100")]
    with pytest.raises(DataError, match="several indexes: X, Y"):
        read("\n".join(["date,index,symbol,weight", *rows]), kind="index-weights")


YEARS = [
    "1,20221130,AAA,,98,0.01\n1,20221230,AAA,,100,0.02\n2,20221130,BBB,,20,0.01\n2,20221230,BBB,,21,0.05\n",
    "1,20230131,AAA,,26,0.04\n1,20230228,AAA,,14.3,0.1\n2,20230131,,-0.5,,\n",
    "1,20230331,AAA,,7.15,0\n1,20230428,AAA,,7.865,0.1\n",
]


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("batches", [[[0], [1], [2], [1]], [[2, 0, 1]]], ids=["in turn", "together"])
def test_crsp_in_several_files_keeps_splits_and_delistings_at_their_starts(store, write, kind, batches):
    files = [write(f"PERMNO,date,TICKER,DLRET,PRC,RET\n{rows}", f"{at}.csv") for at, rows in enumerate(YEARS)]
    for batch in batches:
        store.import_files([files[at] for at in batch], kind=kind)
    data = store.load()
    assert moves(data)[-5:] == pytest.approx([0.02, 0.04, 0.1, 0, 0.1])
    assert data.prices["BBB"].dropna().pct_change().iloc[-1] == pytest.approx(-0.5)
    assert data.delistings.to_dict() == {"BBB": pd.Timestamp("2023-01-31")}


def test_earlier_history_is_brought_to_the_scale_of_later_splits(store, write):
    store.import_files(write("date,close,split\n2024-01-04,104,1\n2024-01-05,26,4\n"))
    store.import_files(write("date,close,split\n2024-01-02,100,1\n2024-01-03,100,1\n"))
    assert moves(store.load()) == pytest.approx([0, 0.04, 0])


def test_a_jump_from_earlier_history_gets_a_warning(store, write):
    store.import_files(write("date,A\n2024-01-04,26\n2024-01-05,27\n"))
    assert warned(store.import_files(write("date,A\n2024-01-02,99\n2024-01-03,100\n")), "-74% after 2024-01-03")


def test_one_return_that_agrees_by_chance_is_no_proof(store, write):
    store.import_files(write("date,A\n2024-01-02,100\n2024-01-03,101\n2024-01-04,99\n"))
    with pytest.raises(DataError, match="another series"):
        store.import_files(write("date,A\n2024-01-02,40\n2024-01-03,40.4\n2024-01-04,41\n2024-01-05,42\n"))


def test_a_delisting_with_nothing_to_continue_gets_a_warning(store, write):
    assert warned(store.import_files(write(f"PERMNO,date,TICKER,DLRET,PRC,RET\n{YEARS[1]}")), "earlier files first")
