"""Declared renames, mergers and spin-offs: from the file to the store, and against the prices."""

import json

import numpy as np
import pandas as pd
import pytest

from data_store import DataError, Dataset, Store, check, read_files
from data_store.core import declared_rows, tidy_declared, with_renames

HEADER = "date,symbol,kind,new_symbol,ratio,cash"
ROWS = ["2024-01-04,P,spin_off,KID,0.5,", "2024-01-05,T,merger,P,0.5,10", "2024-01-08,OLD,rename,NEW,1,"]
DAYS = pd.bdate_range("2024-01-02", periods=6, name="date")
_ = np.nan
CLOSES = pd.DataFrame(
    {
        "P": [100, 100, 80, 80, 80, 80],
        "KID": [_, _, 40, 40, 40, 40],
        "T": [50, 50, 50, _, _, _],
        "OLD": [20, 20, 20, 20, _, _],
        "NEW": [_, _, _, _, 21, 21],
    },
    DAYS,
)


@pytest.fixture
def priced(store):
    long = pd.DataFrame({"close": CLOSES.stack(), "adj close": CLOSES.assign(P=80.0).stack()}).dropna()
    store.import_frame(long.rename_axis(["date", "symbol"]).reset_index())
    return store


@pytest.fixture
def declare(priced, write):
    def declare(*rows, **options):
        return priced.import_files(write("\n".join([HEADER, *rows]), "actions.csv"), kind="actions", **options)

    return declare


def rows_of(data):
    return [str(row) for row in declared_rows(data.actions)]


def faults_of(store):
    return [kind for kind in check(store.load())["kind"] if kind != "stale"]


def warnings_of(imported):
    return [note.code for note in imported.notes if note.is_warning]


def test_actions_are_part_of_a_snapshot_and_raise_the_format(priced, declare):
    assert warnings_of(declare(*ROWS)) == []
    assert rows_of(priced.load()) == ROWS
    assert Store(priced.path, 1).load().actions.empty
    assert json.loads((priced.path / "manifest.json").read_text(encoding="utf-8"))["format"] == 3
    assert not declare(*ROWS).changed
    assert faults_of(priced) == []


def test_a_file_as_people_write_it(read):
    text = (
        "Corporate actions\nEx-date;Ticker;Type;New ticker;Ratio;Cash;Taxable\n"
        "24.01.2024;NA;Spin-off;0700;1:3;;\n# to be confirmed\n"
        "25.01.2024;T;Merger;;;12,50;\n26.01.2024;U;merger;V;2;;Yes"
    )
    assert rows_of(read(text, kind="actions")) == [
        "2024-01-24,NA,spin_off,0700,0.3333333333,",
        "2024-01-25,T,merger,,,12.5",
        "2024-01-26,U,merger,V,2,,true",
    ]


@pytest.mark.parametrize("taxable", [True, 1.0, "TRUE", "True", "yes"])
def test_a_table_made_by_hand_is_read_as_its_file_would_be(taxable):
    table = pd.DataFrame(
        {
            "date": ["2024-01-04", "2024-01-05"],
            "symbol": [10107, 14593],
            "kind": "merger",
            "new_symbol": [59328, None],
            "ratio": ["1:2", None],
            "cash": [None, 12.125],
            "taxable": [taxable, None],
        }
    )
    rows = [str(row) for row in declared_rows(tidy_declared(table))]
    assert rows == ["2024-01-04,10107,merger,59328,0.5,,true", "2024-01-05,14593,merger,,,12.125"]
    with pytest.raises(DataError, match="actions, row 1, column 'taxable'"):
        tidy_declared(table.assign(taxable="partly"))


def test_a_frame_reads_back(priced, declare, tmp_path):
    declare(*ROWS, "2024-01-09,KID,merger,,,40")
    other = Store(tmp_path / "other")
    other.import_frame(priced.load().actions, kind="actions")
    pd.testing.assert_frame_equal(other.load().actions, priced.load().actions)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2024-01-04,P,split,,2,", "line 2.*come with the prices"),
        ("2024-01-04,P,spin_off,KID,,", "needs new_symbol, and ratio"),
        ("2024-01-04,P,spin_off,NEW,RATIO,", "RATIO"),
        ("2024-01-04,P,spin_off,KID,50%,", "'50%' is a percentage"),
        ("2024-01-04,P,merger,,,", "shares, cash or both"),
        ("2024-01-04,P,merger,T,,5", "both new_symbol and ratio"),
        ("2024-01-04,P,merger,T,-1,", "not negative"),
        ("2024-01-04,P,rename,T,2,", "declare a merger"),
        ("2024-01-04,P,rename,P,,", "its own new_symbol"),
        (",P,rename,T,,", "date"),
        ("2024-01-04,P,merger,T,1,,true", "header|cells"),
        ("2024-01-04,P,rename,T,,\n2024-01-04,P,merger,,,5", "cannot both be true"),
    ],
)
def test_a_row_that_cannot_be_true_is_refused(priced, declare, rows, words):
    with pytest.raises(DataError, match=words):
        declare(rows)
    assert priced.load().actions.empty


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("2024-01-04,PP,spin_off,KID,0.5,", "unknown_symbol"),
        ("2024-01-04,P,spin_off,KIDS,0.5,", "unknown_symbol"),
        ("2024-01-04,P,spin_off,KID,2,", "action_terms"),
        ("2024-01-05,P,spin_off,KID,0.5,", "action_terms"),
        ("2024-01-05,T,merger,P,2,10", "action_terms"),
        ("2024-01-05,T,merger,,,5", "action_terms"),
        ("2024-01-08,OLD,rename,P,,", "action_terms"),
        ("2024-01-08,P,spin_off,NEW,0.4,", "action_terms"),
    ],
)
def test_a_row_that_does_not_fit_the_prices_is_a_warning_and_a_finding(priced, declare, row, code):
    assert warnings_of(declare(row)) == [code]
    assert faults_of(priced) == [code]


def test_terms_are_checked_when_the_prices_reach_their_date_and_told_once(priced, declare):
    assert warnings_of(declare("2024-01-10,KID,merger,,,4")) == []
    updates = [pd.DataFrame({"P": [80.0]}, pd.to_datetime([date])) for date in ("2024-01-10", "2024-01-11")]
    assert [warnings_of(priced.import_frame(each)) for each in updates] == [["action_terms"], []]


@pytest.mark.parametrize(
    "wrong", ["2024-01-04,P,spin_off,KID,5,", "2024-02-04,P,spin_off,KID,0.5,", "2024-01-04,P,spin_off,KDI,0.5,"]
)
def test_the_right_row_takes_the_place_of_a_wrong_one(priced, declare, wrong):
    declare(wrong, *ROWS[1:])
    assert "restated" in [note.code for note in declare(ROWS[0]).notes]
    assert rows_of(priced.load()) == ROWS


def test_a_row_can_be_withdrawn_and_declared_again(priced, declare):
    declare(*ROWS)
    with pytest.raises(DataError, match="It has one on 2024-01-05"):
        priced.withdraw_action("2024-01-04", "T", reason="called off")
    priced.withdraw_action("2024-01-05", "T", reason="called off")
    assert rows_of(priced.load()) == [ROWS[0], ROWS[2]]
    declare(ROWS[1])
    assert rows_of(priced.load()) == ROWS


def test_two_files_of_one_import_may_not_disagree(write):
    files = [write(f"{HEADER}\n2024-01-04,P,spin_off,KID,{ratio},", f"{ratio}.csv") for ratio in (1, 2)]
    with pytest.raises(DataError, match="two values"):
        read_files(files, kind="actions")


def renamed(prices, **tables):
    actions = pd.DataFrame({"date": [DAYS[4]], "symbol": "OLD", "kind": "rename", "new_symbol": "NEW"})
    data = Dataset(prices, actions=tidy_declared(actions), **tables)
    joined = with_renames(data, prices.index[-1])
    pd.testing.assert_frame_equal(with_renames(joined, prices.index[-1]).prices, joined.prices)
    return joined


@pytest.mark.parametrize(
    "columns",
    [
        {"OLD": [20, 20, 20, 20, _, _], "NEW": [_, _, _, _, 21, 21]},
        {"OLD": [20, 20, 20, 20, 21, 21]},
        {"NEW": [20, 20, 20, 20, 21, 21]},
        {"OLD": [40, 40, _, _, _, _], "NEW": [20, 20, 20, 20, 21, 21]},
        {"OLD": [20, 20, 20, 20, 21, _], "NEW": [_, _, _, _, _, 21]},
    ],
)
def test_a_rename_makes_one_series_however_the_vendor_files_it(columns):
    joined = renamed(pd.DataFrame(columns, DAYS, dtype=float))
    assert joined.prices.to_dict("list") == {"NEW": [20, 20, 20, 20, 21, 21]}


def test_a_rename_joins_on_raw_closes_and_brings_what_else_is_known():
    closes = CLOSES[["OLD", "NEW"]]
    joined = renamed(
        closes * [1, 0.5],
        closes=closes,
        groups=pd.Series({"OLD": "Energy"}),
        delistings=pd.Series({"OLD": DAYS[3]}),
        membership=pd.DataFrame({"symbol": ["OLD"], "start": DAYS[0], "end": pd.NaT}),
        index_weights={"index": pd.DataFrame({"OLD": [1, _], "NEW": [_, 1]}, DAYS[[0, 5]])},
    )
    assert joined.prices["NEW"].tolist() == pytest.approx([10, 10, 10, 10, 10.5, 10.5])
    assert joined.groups.to_dict() == {"NEW": "Energy"}
    assert joined.delistings.empty
    assert joined.membership["symbol"].tolist() == ["NEW"]
    assert joined.index_weights["index"].to_dict("list") == {"NEW": [1, 1]}


def test_an_old_symbol_that_another_security_takes_later_stays_apart():
    later = pd.DataFrame({"OLD": 7.0, "NEW": 22.0}, pd.to_datetime(["2024-06-03"]))
    joined = renamed(pd.concat([CLOSES[["OLD", "NEW"]], later]))
    assert joined.prices["OLD"].dropna().tolist() == [7]
    assert joined.prices["NEW"].tolist() == [20, 20, 20, 20, 21, 21, 22]
