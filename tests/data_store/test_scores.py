"""Scores: reading them in each layout, and keeping them in a store."""

import json

import numpy as np
import pandas as pd
import pytest

from data_store import DataError, Store, read_files

LONG = """date,symbol,value,carbon
2024-01-31,AAA,0.5,120
2024-01-31,BBB,-1.25,
2024-02-29,AAA,0,110
"""
FIGURES = {
    ("value", "2024-01-31", "AAA"): 0.5,
    ("value", "2024-01-31", "BBB"): -1.25,
    ("value", "2024-02-29", "AAA"): 0,
    ("carbon", "2024-01-31", "AAA"): 120,
    ("carbon", "2024-02-29", "AAA"): 110,
}
VALUE = {key: figure for key, figure in FIGURES.items() if key[0] == "value"}
BY_ROW = "".join(f"{date},{symbol},{score},{figure}\n" for (score, date, symbol), figure in FIGURES.items())


@pytest.fixture
def file(tmp_path):
    def write(text, name="scores.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def figures(dataset):
    return {
        (score, f"{date:%Y-%m-%d}", symbol): figure
        for score, table in dataset.scores.items()
        for (date, symbol), figure in table.stack().dropna().items()
    }


def read(path, **options):
    return figures(read_files(path, kind="scores", **options))


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "date,symbol,factor,value\n" + BY_ROW,
        "date,symbol,metric,value\n" + BY_ROW,
        "date,symbol,score,value\n" + BY_ROW,
        "Ticker;Sector;Date;cik;value;carbon\nAAA;Tech;31.01.2024;17;0,5;120\nBBB;Oil;31.01.2024;4;-1,25;n/a\n"
        "AAA;Tech;29.02.2024;17;0;110\n",
    ],
)
def test_a_long_table_gives_each_of_its_scores(file, text):
    assert read(file(text)) == FIGURES


@pytest.mark.parametrize(
    "text",
    ["date,AAA,BBB\n2024-01-31,0.5,-1.25\n2024-02-29,0,\n", "symbol,2024-01-31,2024-02-29\nAAA,0.5,0\nBBB,-1.25,\n"],
)
def test_a_wide_table_is_one_score_named_after_its_file_or_by_symbol(file, text):
    assert read(file(text, "value.csv")) == VALUE
    assert read(file(text, "export.csv"), symbol="value") == VALUE


def test_one_column_can_be_picked_and_renamed(file):
    assert read(file(LONG.replace("value", "B/P")), column="B/P", symbol="value") == VALUE


def test_a_folder_joins_files_by_date_or_by_symbol(file, tmp_path):
    header, *rows = LONG.splitlines()
    for number, row in enumerate(rows):
        file(f"{header}\n{row}\n", f"parts/{number}.csv")
    assert read(tmp_path / "parts") == FIGURES

    file(f"{header}\n2024-01-31,BBB,7,\n", "parts/3.csv")
    with pytest.raises(DataError, match=r"BBB has two values for 2024-01-31.*1\.csv.*3\.csv"):
        read(tmp_path / "parts")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("symbol,value\nAAA,0.5\nBBB,1.5\n", {}, "add a `date` column"),
        ("date,symbol,rating\n2024-01-31,AAA,Buy\n2024-01-31,BBB,Sell\n", {}, "Give each grade a number"),
        (LONG + "2024-02-29,AAA,9,110\n", {}, "AAA has two values for 2024-02-29"),
        (LONG + "2024-03-29,AAA,high,110\n", {}, "line 5.*'high' is not a number"),
        (LONG + "2024-03-29,,1,110\n", {}, "line 5.*no symbol"),
        (LONG, {"symbol": "mine"}, "Pick one with `column`"),
        ("date,symbol,value\n2024-01-31,AAA,\n2024-01-31,BBB,\n", {}, "no score has a value"),
    ],
)
def test_a_fault_is_named_with_its_remedy(file, text, options, message):
    with pytest.raises(DataError, match=message):
        read(file(text), **options)


def test_a_likely_marker_is_a_warning_until_it_is_named(file):
    path = file(LONG + "2024-02-29,BBB,-999,\n")
    warnings = [note.code for note in read_files(path, kind="scores").notes if note.is_warning]
    assert warnings == ["likely_missing_marker"]
    assert read(path, missing="-999") == FIGURES


def test_a_store_adds_and_restates_figures_and_keeps_each_snapshot(file, tmp_path):
    store = Store(tmp_path / "store")
    store.import_files(file(LONG), kind="scores")
    assert not store.import_files(file(LONG), kind="scores").changed

    update = store.import_files(file("date,symbol,value\n2024-02-29,AAA,2\n2024-02-29,BBB,3\n"), kind="scores")
    assert [note.code for note in update.notes].count("restated") == 1
    assert figures(store.load()) == FIGURES | {("value", "2024-02-29", "AAA"): 2, ("value", "2024-02-29", "BBB"): 3}
    assert figures(Store(store.path, snapshot=1).load()) == FIGURES
    assert store.contents()[["symbol", "kind", "rows"]].to_numpy().tolist() == [
        ["carbon", "scores", 2],
        ["value", "scores", 2],
    ]

    store.import_files(file("date,symbol,value\n2024-03-29,CCC,1\n"), kind="scores", update="replace")
    carbon = {key: figure for key, figure in FIGURES.items() if key not in VALUE}
    assert figures(store.load()) == carbon | {("value", "2024-03-29", "CCC"): 1}


def test_a_store_keeps_its_older_format_until_it_holds_scores(file, tmp_path):
    def version():
        return json.loads((tmp_path / "store" / "manifest.json").read_text())["format"]

    store = Store(tmp_path / "store")
    store.import_frame(pd.DataFrame({"AAA": [10.5, 11.5]}, pd.bdate_range("2024-01-30", periods=2)))
    assert version() == 1
    store.import_files(file(LONG), kind="scores")
    assert version() == 3
    assert store.prices()["AAA"].tolist() == [10.5, 11.5]


def test_scores_take_the_name_that_the_store_gave_a_security(file, tmp_path):
    store = Store(tmp_path / "store")
    store.import_files(
        file("permno,date,ticker,prc,ret\n13407,2022-06-08,FB,196,0.01\n13407,2022-06-09,META,184,-0.06\n")
    )
    store.import_files(file("permno,date,ticker,value\n13407,2021-12-31,FB,0.2\n"), kind="scores")
    assert figures(store.load()) == {("value", "2021-12-31", "META"): 0.2}


@pytest.mark.parametrize("name", ["fundamentals.csv", "esg.csv"])
def test_published_scores_come_out_as_pandas_reads_them(shared, name):
    path = shared / "data" / "sp500" / name
    expected = pd.read_csv(path, parse_dates=["date"], keep_default_na=False, na_values=[""])
    scores = read_files(path, kind="scores").scores
    assert list(scores) == list(expected.columns[2:])
    for score, table in scores.items():
        wide = expected.dropna(subset=score).pivot(index="date", columns="symbol", values=score)
        np.testing.assert_allclose(table[wide.columns], wide, rtol=1e-14)
