"""The option that a refusal advises makes the file read."""

import re

import pytest

from data_store import DataError, read_files, read_holdings, read_table
from data_store.core import read_trades
from tests.data_store.samples import walk

READERS = {"holdings": read_holdings, "trades": read_trades, "table": read_table}


def series(*values, header="date,A"):
    return "\n".join([header, *(f"2024-01-{15 + at},{value}" for at, value in enumerate(values))])


STAMPS = "date,A\n" + "\n".join(f"2024-01-{day} 23:00:00+00:00,{day}" for day in range(14, 19))
# What is read, the text, and each set of advised options.
REFUSALS = [
    ("prices", "date,A\n01/02/2024,1\n01/03/2024,2", [{"date_order": "dmy"}, {"date_order": "mdy"}]),
    ("prices", STAMPS, [{"timezone": "Europe/Madrid"}]),
    ("prices", "date;A\n2024-01-15;1.234", [{"decimal": "."}, {"decimal": ","}]),
    ("prices", series(1.5, "halted", 2.5), [{"missing": "halted"}]),
    ("prices", series(1.5, 0, 2.5), [{"missing": "0"}]),
    ("prices", series(1.5, "-99.00", 2.5), [{"missing": "-99"}]),
    ("prices", series(0.01, -0.02), [{"kind": "returns"}]),
    ("prices", series("1%", "2%"), [{"kind": "returns"}, {"kind": "rate"}]),
    ("prices", series(0.01, 0.002, 0.03, 0.004), [{"kind": "returns"}, {"close": "adjusted"}]),
    ("prices", "A,B\n10.5,11\n10.6,12", [{"start": "2024-01-15", "frequency": "daily"}]),
    ("prices", "A,when\n10.5,202401\n10.6,202402", [{"date_column": "when"}]),
    ("prices", "date:A\n2024-01-15:10", [{"separator": ":"}]),
    ("prices", "symbol,sector\nA,x", [{"kind": "groups"}]),
    ("prices", "2024-01-15,1,2\n2024-01-16,1,2", [{"column": "2"}, {"layout": "wide"}]),
    ("prices", series("1,2,3", header="date,Open,High,Low"), [{"column": "Open"}, {"layout": "wide"}]),
    ("prices", series("1,2", header="date,Close,close"), [{"column": "close"}, {"layout": "wide"}]),
    ("prices", series(1) + "\n\nOther\n" + series(2, header="date,B"), [{"table": "2"}]),
    (
        "prices",
        series("1,5", "1,6", "1,7", "1,8", header="date,k,close") + "\n2024-01-15,2,9\n2024-01-19,1,9",
        [{"symbol_column": "k"}],
    ),
    ("prices", "date,é,è,ü\n2024-01-15,1,2,3\n".encode() + b"Source: \xe9", [{"encoding": "latin-1"}]),
    ("returns", series(0.08, -0.09, 0.07), [{"units": "percent"}, {"units": "fraction"}]),
    ("returns", series(101, 102), [{"kind": "prices"}, {"units": "percent"}]),
    ("returns", series("1%", 0.02), [{"units": "fraction"}]),
    ("returns", series(1.5, -100, 2), [{"missing": "-100"}]),
    ("returns", series(0.01, -1.5, 0.02, 0.01), [{"units": "percent"}]),
    ("rate", series(0.5, 0.4), [{"units": "percent"}, {"units": "fraction"}]),
    ("rate", series(4500, 4600), [{"kind": "prices"}]),
    ("rate", ",Mkt-RF,SMB\n202301,2.0,1.0\n202302,-1.0,0.5", [{"column": "SMB"}, {"kind": "returns"}]),
    ("shares", series(100, 0), [{"missing": "0"}]),
    ("groups", "A,x\nB,y", [{"header_line": 1}]),
    ("groups", "symbol,one,two\nA,x,y", [{"column": "two"}]),
    ("groups", "symbol:sector\nA:x", [{"separator": ":"}]),
    ("membership", "symbol,when\nA,2020-01-01", [{"date_column": "when"}]),
    ("membership", "symbol,date\nA,2020-01-01\nB,2021-01-01", [{"date_column": "date"}]),
    ("membership", 'when,tickers\n2020-01-01,"A,B"', [{"date_column": "when"}]),
    ("membership", "symbol,start,end\nA,01/02/2020,03/04/2021", [{"date_order": "dmy"}]),
    ("fx", series(1.1), [{"symbol": "EURUSD"}]),
    ("fx", series(1.1, header="date,CHF"), [{"currency": "USD"}]),
    ("fx", series(1.1, 0, header="date,EURUSD"), [{"missing": "0"}]),
    ("fx", series("1.1,1.2", header="date,EURUSD,EUR/USD"), [{"column": "EURUSD"}]),
    ("index-weights", "ticker,weight\nA,60\nB,40", [{"start": "2024-01-31"}]),
    ("index-weights", "As of 01/02/2024\nticker,weight\nA,60\nB,40", [{"date_order": "dmy"}]),
    ("index-weights", "As of 2024-01-31\nticker,weight,size\nA,0,1\nB,0,2", [{"column": "size"}]),
    ("holdings", "symbol,price,owned\nA,5,1", [{"column": "owned"}]),
    ("holdings", "account,symbol,shares\na,A,1\nb,A,2", [{"table": "b"}]),
    ("holdings", "symbol,shares,acquired,cost\nA,1,01/02/2020,5", [{"date_order": "dmy"}]),
    ("holdings", "symbol;shares\nA;1.200", [{"decimal": ","}]),
    ("trades", "when,symbol,shares,price\n20240115,A,1,5", [{"date_column": "when"}]),
]


@pytest.mark.parametrize(("kind", "text", "advised"), REFUSALS)
def test_advice_on_a_file(write, kind, text, advised):
    read, given = (READERS[kind], {}) if kind in READERS else (read_files, {"kind": kind})
    with pytest.raises(DataError) as refusal:
        read(write(text), **given)
    for options in advised:
        for name in options:
            as_advised = f"--{name.replace('_', '-')}" if kind in READERS else f"{name}=|`{name}`"
            assert re.search(as_advised, str(refusal.value))
        read(write(text), **given | options)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("symbol;shares\nA;1.200", "write three decimals as four."),
        ("symbol,shares\nA,ten", "Correct the cell."),
        ("symbol,shares,acquired,cost\nA,1,01/02/2020,5", "Write them as YYYY-MM-DD."),
        ("symbol,price,owned\nA,5,1", "Rename one."),
        ("symbol:shares\nA:5", "put commas between them."),
        ("shares,price\n5,1", "Add one."),
    ],
)
def test_a_caller_with_no_options_has_a_remedy_without_them(write, text, remedy):
    with pytest.raises(DataError, match=" --") as refusal:
        read_holdings(write(text))
    assert refusal.value.without_options.endswith(remedy)
    assert " --" not in refusal.value.without_options


PRICES = walk(30, ["AAA"])
RETURNS = PRICES.pct_change().dropna()


@pytest.mark.parametrize(
    ("held", "new", "advised"),
    [
        ((PRICES, {}), (walk(30, ["AAA"], 1), {}), [{"symbol": "B"}, {"update": "restate"}, {"update": "replace"}]),
        ((PRICES, {}), (RETURNS, {"kind": "returns"}), [{"symbol": "B"}, {"update": "replace"}]),
        ((PRICES, {"currency": "USD"}), (PRICES, {"currency": "EUR"}), [{"update": "restate"}, {"update": "replace"}]),
        (
            (RETURNS, {"kind": "returns"}),
            (RETURNS[-1:] * 0 + 0.2, {"kind": "returns"}),
            [{"units": "percent"}, {"update": "restate"}],
        ),
    ],
)
def test_advice_on_an_update(store, held, new, advised):
    for options in advised:
        store.import_frame(held[0], update="replace", **held[1])
        with pytest.raises(DataError, match=f"--{next(iter(options))}"):
            store.import_frame(new[0], **new[1])
        assert store.import_frame(new[0], **new[1] | options).changed
