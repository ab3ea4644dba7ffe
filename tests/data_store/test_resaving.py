"""However a table of prices, a history or a list of positions is saved again, it reads the same."""

import csv
import gzip
import io
import random
import zipfile

import pandas as pd
import pytest

from data_store import DataError, read_files, read_holdings, read_trades
from tests.data_store.samples import walk

PRICES = walk()
LONG = PRICES.rename_axis(columns="symbol").stack().rename("price").reset_index()
ONE = PRICES["AAA"]
OHLCV = pd.DataFrame({"Open": ONE + 1, "Low": ONE - 2, "Close": ONE + 5, "Adj Close": ONE, "Volume": 1500}).round(2)
TABLES = {
    "wide": (PRICES.reset_index(), PRICES),
    "long": (LONG, PRICES),
    "ohlcv": (OHLCV.reset_index(), PRICES[["AAA"]]),
}


def saved(frame, date="%Y-%m-%d", number="{:.2f}".format, rows=None, text=None, encoding="utf-8", **dialect):
    def cell(value):
        if isinstance(value, pd.Timestamp):
            return date(value) if callable(date) else value.strftime(date)
        return number(value) if isinstance(value, float) else str(value)

    table = [list(frame.columns), *([cell(value) for value in row] for row in frame.itertuples(index=False))]
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows(table) if rows else table)
    return (text(out.getvalue()) if text else out.getvalue()).encode(encoding)


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def spanish(day):
    return f"{day.day} de {['enero', 'febrero'][day.month - 1]} de {day.year}"


DATES = {
    "day first": {"date": "%d/%m/%Y"},
    "month first": {"date": lambda day: f"{day.month}/{day.day}/{day:%y}"},
    "short year first": {"date": "%y-%m-%d"},
    "dots": {"date": "%d.%m.%Y"},
    "compact": {"date": "%Y%m%d"},
    "month name": {"date": "%d-%b-%y"},
    "weekday": {"date": "%A, %B %d, %Y"},
    "spanish": {"date": spanish},
    "portuguese": {"date": lambda day: f"{day.day:02}/{['jan', 'fev'][day.month - 1]}./{day.year}"},
    "serial": {"date": lambda day: str((day - pd.Timestamp("1899-12-30")).days)},
    "unix": {"date": lambda day: str(int(day.timestamp()) + 52200)},
    "offset": {"date": "%Y-%m-%d 00:00:00+09:00"},
    "evening": {"date": "%m/%d/%Y 4:00:00 PM"},
}
NUMBERS = {
    "thousands": {"number": "{:,.2f}".format},
    "dollars": {"number": "${:,.2f}".format},
    "european": {"number": european},
    "euros": {"number": lambda value: f"{european(value).replace('.', chr(0x202F))}\xa0€"},
    "swiss": {"number": lambda value: f"CHF {value:,.2f}".replace(",", "'")},
    "exponent": {"number": "{:.6E}".format},
}
SEPARATORS = {
    "semicolons": {"delimiter": ";"},
    "tabs": {"delimiter": "\t"},
    "pipes": {"delimiter": "|"},
    "quoted": {"quoting": csv.QUOTE_ALL},
}
ENCODINGS = {name: {"encoding": name} for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")}
LINE_ENDS = {"crlf": {"lineterminator": "\r\n"}, "cr": {"lineterminator": "\r"}, "double": {"lineterminator": "\r\r\n"}}
ROWS = {
    "title": lambda t: [["Prices, as of January"], [], *t],
    "details": lambda t: [["Exported", "2024-03-01"], ["Source", "Bank"], *t],
    "padded title": lambda t: [["February 2024"] + [""] * (len(t[0]) - 1), *t],
    "notes": lambda t: [*t, [], ["Source: invented; 2024"], ["Prices are not advice"]],
    "totals": lambda t: [*t, ["Total", *["123456"] * (len(t[0]) - 1)]],
    "empty rows": lambda t: [*t[:4], [], [""] * len(t[0]), *t[4:]],
    "newest first": lambda t: [t[0], *t[:0:-1]],
    "shuffled": lambda t: [t[0], *random.Random(0).sample(t[1:], len(t) - 1)],
    "columns reversed": lambda t: [row[::-1] for row in t],
    "row numbers": lambda t: [[str(at - 1) if at else "", *row] for at, row in enumerate(t)],
    "empty margins": lambda t: [["", *row, ""] for row in t],
    "repeated header": lambda t: [*t[:9], t[0], *t[9:]],
    "repeated rows": lambda t: [*t, *t[-3:]],
    "units": lambda t: [t[0], ["", *["USD"] * (len(t[0]) - 1)], *t[1:]],
    "comments": lambda t: [[*row, f"see {at}" if at else "Comment"] for at, row in enumerate(t)],
}
FAMILIES = [DATES, NUMBERS, SEPARATORS, ENCODINGS, LINE_ENDS, {name: {"rows": rows} for name, rows in ROWS.items()}]
CHANGES = {name: change for family in FAMILIES for name, change in family.items()}
CHANGES["spaces"] = {"text": lambda text: text.replace(",", " , ")}
CHANGES["sep line"] = {"delimiter": ";", "text": lambda text: "sep=;\n" + text}
CHANGES["cp1252"] = {"text": lambda text: "Cotización en €\n" + text, "encoding": "cp1252"}


def assert_same(prices, expected):
    pd.testing.assert_frame_equal(prices.sort_index(axis=1), expected, check_exact=True)


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("change", CHANGES)
def test_one_change(read, layout, change):
    table, expected = TABLES[layout]
    assert_same(read(saved(table, **CHANGES[change]), "AAA.csv").prices, expected)


@pytest.mark.parametrize("layout", TABLES)
def test_many_changes_at_once(read, layout):
    table, expected = TABLES[layout]
    for seed in range(60):
        chosen = [random.Random(seed * 9 + at).choice(list(family)) for at, family in enumerate(FAMILIES)]
        content = saved(table, **{key: value for name in chosen for key, value in CHANGES[name].items()})
        try:
            assert_same(read(content, "AAA.csv").prices, expected)
        except (AssertionError, DataError) as error:
            pytest.fail(f"{chosen}: {error}")


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("suffix", ["xlsx", "ods", "parquet", "csv.gz", "zip"])
def test_other_formats(tmp_path, layout, suffix):
    table, expected = TABLES[layout]
    path = tmp_path / f"AAA.{suffix}"
    if suffix == "parquet":
        table.to_parquet(path)
    elif suffix == "csv.gz":
        path.write_bytes(gzip.compress(saved(table)))
    elif suffix == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("download/AAA.csv", saved(table))
            archive.writestr("__MACOSX/._AAA.csv", b"\0\1")
            archive.writestr("README.txt", "Some prices.")
    else:
        table.to_excel(path, index=False, startrow=2, startcol=1)
    assert_same(read_files(path).prices, expected)


@pytest.mark.parametrize("layout", TABLES)
def test_a_spoiled_line_is_refused_by_number(read, layout):
    lines = saved(TABLES[layout][0]).decode().splitlines()
    spoilers = [
        lambda line: "x" + line[1:],
        lambda line: line[10:],
        lambda line: line.replace(".", ",", 1),
        lambda line: line.replace(",", ";"),
        lambda line: line.replace(",", ',"', 1),
        lambda line: line.rpartition(",")[0],
        lambda line: line.replace("-0", "-3", 1),
    ]
    for at in (1, 2, 15, len(lines) - 1):
        for spoil in spoilers:
            with pytest.raises(DataError, match=rf"AAA.csv, line {at + 1}\b"):
                read("\n".join([*lines[:at], spoil(lines[at]), *lines[at + 1 :]]), "AAA.csv")


HISTORY = pd.DataFrame(
    [
        (pd.Timestamp("2024-01-16"), "Deposit", "", "", "", "", 25_000.0),
        (pd.Timestamp("2024-01-17"), "Buy", "AAA", 12, 1020.25, 1.5, -12_244.5),
        (pd.Timestamp("2024-01-24"), "Dividend", "AAA", "", "", "", 14.4),
        (pd.Timestamp("2024-02-13"), "Sell", "AAA", 5, 1031.5, 1.5, 5156.0),
    ],
    columns=["Date", "Action", "Symbol", "Quantity", "Price", "Fees", "Amount"],
)
POSITIONS = pd.DataFrame(
    [("AAA", 7, 1031.5, 7220.5), ("BBB", 20, 45.25, 905.0), ("CASH", "", "", 17_925.9)],
    columns=["Symbol", "Quantity", "Price", "Market Value"],
)
# Of a list of events, nothing can show that a year of two digits comes first; and a row that is repeated counts twice.
OF_STATEMENTS = [name for name in CHANGES if name not in ("short year first", "repeated rows", "totals")]


@pytest.mark.parametrize("change", OF_STATEMENTS)
def test_a_history_and_positions_after_one_change(write, change):
    entries = read_trades(write(saved(HISTORY, **CHANGES[change]))).entries
    assert entries["date"].tolist() == HISTORY["Date"].tolist()
    assert entries["shares"].tolist() == [0, 12, 0, -5]
    assert entries["amount"].tolist() == HISTORY["Amount"].tolist()
    held = read_holdings(write(saved(POSITIONS, **CHANGES[change])))
    assert (held.shares.to_dict(), held.prices["AAA"], held.cash) == ({"AAA": 7, "BBB": 20}, 1031.5, 17_925.9)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_history_in_other_formats(tmp_path, suffix):
    path = tmp_path / f"history.{suffix}"
    typed = HISTORY.replace("", None).astype({"Quantity": float, "Price": float, "Fees": float})
    if suffix == "parquet":
        typed.to_parquet(path)
    else:
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"Client": ["Ann"]}).to_excel(book, sheet_name="About", index=False)
            typed.to_excel(book, sheet_name="Activity", index=False, startrow=2)
    trades = read_trades(path)
    assert trades.entries["amount"].tolist() == HISTORY["Amount"].tolist()
    assert trades.fills["shares"].tolist() == [12, -5]
