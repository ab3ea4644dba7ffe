"""Which column holds what, for which symbol: wide, long, one series with several fields, or a header of two levels."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import holds_text, is_missing
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import DATE, LOOSE_SYMBOL, SYMBOL, field_of, first_named, is_unit, plain
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.periods import direction
from data_store.reading.shape.dated import Dated
from data_store.reading.shape.rows import named_column

Labels = dict[int, str]  # one header row, by column
_CLOSING = {"adjusted", "close"}
_MAIN_FIELDS = {"price", "value", "weight", "return", "log_return", "shares", "market_cap", "rate"}
_NOT_A_SERIES = re.compile(r"[Vv]olume|[Yy]ear|[Qq]uarter|[Mm]onth|[Ww]eek(day)?|[Dd]ay")  # DAY is a ticker


@dataclass(frozen=True)
class Column:
    """A column of values: its position, its field and its symbol."""

    at: int
    label: str  # the name of the field, as written; "" in a wide table
    symbol: str | None  # None where the rows or the file's name give it


@dataclass(frozen=True)
class Layout:
    """How a dated table is laid out. `name` is "wide", "long", "one series" or "fields by symbol"."""

    name: str
    columns: list[Column]
    symbol_column: int | None = None


class _HeaderRow(NamedTuple):
    labels: Labels
    tag: str  # what stands over the dates, in plain form, such as "date" or "ticker"


def find_layout(dated: Dated, options: ReadOptions) -> Layout:
    """Tell the layout from the header and from whether the dates repeat."""
    table = dated.table
    columns = _data_columns(dated)
    rows = [_HeaderRow({at: row[at] for at in columns}, plain(row[dated.date_column or 0])) for row in table.header]
    rows = [row for row in rows if any(row.labels.values())]
    if not rows:
        return _without_header(dated, columns, options)

    fields = None if options.layout == "wide" else _field_row(table, rows)
    names = fields or _name_row(rows)
    symbol_column = _symbol_column(dated, names, fields is not None, options)
    if symbol_column is not None:
        return Layout("long", [Column(at, names[at], None) for at in columns if at != symbol_column], symbol_column)

    by_symbol = None
    if fields is not None:
        by_symbol = _two_levels(fields, [row for row in rows if row.labels is not fields])
    if not by_symbol and options.layout != "wide":
        by_symbol = _joined_labels(names)
    if by_symbol:
        return Layout("fields by symbol", _one_calendar(dated, by_symbol))

    if fields is not None or options.layout == "ohlcv":
        return Layout("one series", [Column(at, names[at], None) for at in columns if names[at]])
    return Layout("wide", _wide_columns(dated, names, options))


def _data_columns(dated: Dated) -> list[int]:
    table = dated.table
    columns = [at for at in range(len(table.columns)) if at != dated.date_column and _is_data(dated, at)]
    if repeated_dates := vendor_of(table.labels).labels("repeated_date"):
        return [at for at in columns if plain(table.labels[at]) not in repeated_dates]
    return columns


def _field_row(table: Table, rows: list[_HeaderRow]) -> Labels | None:
    """The header row that names fields, such as Open and Close, if there is one."""
    if vendor_of(table.labels).labels("close"):
        return rows[-1].labels
    return next((row.labels for row in reversed(rows) if _names_fields(row.labels)), None)


def _is_data(dated: Dated, at: int) -> bool:
    """Whether a column holds data, unlike one with no label that is empty or only numbers the rows."""
    table = dated.table
    label = "".join(row[at] for row in table.header)
    if label and not re.fullmatch(r"Unnamed: \d+|index|#|No\.|row", label):
        return True

    cells = table.text(at)
    if not pc.any(pc.not_equal(cells, "")).as_py():
        return False
    if not pc.all(pc.utf8_is_decimal(cells)).as_py() or pc.max(pc.utf8_length(cells)).as_py() > 9:
        return True

    numbers = np.sort(cells.cast(pa.int64()).to_numpy())
    counts_rows = numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    before_dates = not label and bool(table.header) and at < (dated.date_column or 0)
    return not (before_dates or counts_rows)


def _names_fields(labels: Labels) -> bool:
    """Whether labels are Open, Close and the like. LOW, OPEN and Value can also be the names of series."""
    distinct = {label for label in labels.values() if label}
    fields = [field for field in map(field_of, distinct) if field]
    if _CLOSING & set(fields):
        return len(distinct) < 10 or len(fields) > 2
    if {"open", "high", "low"} <= set(fields):
        may_be_tickers = len(fields) == 3 and all(map(str.isupper, labels.values()))
        return len(fields) > len(distinct) / 3 and not may_be_tickers
    of_symbols = sum(plain(label) in SYMBOL + LOOSE_SYMBOL for label in distinct)
    return bool(_MAIN_FIELDS & set(fields)) and len(fields) + of_symbols > len(distinct) / 2


def _name_row(rows: list[_HeaderRow]) -> Labels:
    """The header row that names the series, among rows of groups, units and details of the export."""

    def merit(row: _HeaderRow) -> tuple[int, bool, bool, bool]:
        distinct = set(filter(None, row.labels.values()))
        return len(distinct), not all(map(is_unit, distinct)), row.tag in SYMBOL, row.tag in DATE

    return max(reversed(rows), key=merit).labels  # the lowest wins a tie


def _symbol_column(dated: Dated, names: Labels, has_fields: bool, options: ReadOptions) -> int | None:
    """The column that gives each row's symbol, if the table is long."""
    table = dated.table
    if options.symbol_column and table.unit != "field":  # in a table that was turned, it has chosen already
        return named_column(table, table.header, options.symbol_column, "--symbol-column")
    if options.layout in ("wide", "ohlcv"):
        return None

    columns = list(names)
    labels = list(names.values())
    dates_repeat = options.layout == "long" or _dates_repeat(dated.days)

    # A label such as "ticker".
    vendor = vendor_of(label for row in table.header for label in row)
    found = first_named(labels, SYMBOL + vendor.labels("symbol"))
    if found is not None and (has_fields or dates_repeat or holds_text(table, columns[found])):
        return columns[found]

    # A looser one, such as "name". Beside one stock's daily bars, "Series" is its class on the exchange, such as EQ.
    loose = LOOSE_SYMBOL
    if not dates_repeat and "open" in map(field_of, labels):
        loose = tuple(word for word in LOOSE_SYMBOL if word != "series")
    found = first_named(labels, loose)
    if found is not None and len(columns) > 1:
        few_values = _distinct(table, columns[found]) <= max(1, len(table) // 2)
        if dates_repeat or (has_fields and few_values):
            return columns[found]

    # Any column of text.
    unnamed_pair = len(columns) == 2 and not table.header
    if dates_repeat or unnamed_pair:
        text = [at for at in columns if holds_text(table, at)]
        if text:
            return max(text, key=lambda at: _merit_as_symbols(table, at))
    if options.layout == "long":
        raise table.fault("no column names the symbols. Choose one with --symbol-column.")
    return None


def _dates_repeat(days: np.ndarray) -> bool:
    return direction(days) == 0 and len(np.unique(days)) <= 0.8 * len(days)


def _distinct(table: Table, at: int) -> int:
    return len(pc.unique(table.columns[at]))


def _merit_as_symbols(table: Table, at: int) -> tuple[bool, bool, bool]:
    """Symbols vary, are no units, and recur."""
    distinct = _distinct(table, at)
    return distinct > 1, not all(map(is_unit, table.sample(at))), distinct < len(table)


def _spread(labels: Labels) -> Labels:
    """Fill each empty label from its left, as merged cells leave theirs in the first column only."""
    spread = {}
    latest = ""
    for at, label in labels.items():
        latest = label or latest
        spread[at] = latest
    return spread


def _two_levels(fields: Labels, others: list[_HeaderRow]) -> list[Column] | None:
    """The columns of a header with fields in one row and symbols in another, in either order."""
    fields = _spread(fields)
    fields_repeat = len(set(fields.values())) < len(fields)
    candidates = []
    for labels, tag in others:
        symbols = _spread(labels)
        tells_apart = len(set(zip(fields.values(), symbols.values(), strict=True))) == len(fields)
        if not tells_apart or not all(symbols.values()):
            continue
        one_symbol = len(labels) > 1 and len(set(labels.values())) == 1 and not is_unit(next(iter(labels.values())))
        under_one_field = len(fields) == 1 and tag in DATE
        if fields_repeat or tag in SYMBOL or one_symbol or under_one_field:
            candidates.append(_HeaderRow(symbols, tag))
    if not candidates:
        return None
    symbols = _name_row(candidates)
    return [Column(at, fields[at], symbols[at]) for at in fields]


def _joined_labels(names: Labels) -> list[Column] | None:
    """Labels that hold both field and symbol: AAPL.Close, Close_AAPL, ('Close', 'AAPL'), or on several lines."""
    columns = []
    for at, label in names.items():
        pair = _field_and_symbol(label)
        if pair is None:
            return None
        columns.append(Column(at, *pair))
    return columns if _CLOSING & {field_of(column.label) for column in columns} else None


def _field_and_symbol(label: str) -> tuple[str, str] | None:
    """A label cut into a field and a symbol, at the place that gives the longest name of a field."""
    if "\n" not in label and field_of(label):  # Adj Close is not the close of Adj
        return None
    if pair := re.fullmatch(r"\('(.+)', '(.+)'\)|((?s:.+))\n(.+)", label):
        halves = [(pair[1] or pair[3], pair[2] or pair[4])]
    else:
        halves = [(label[: cut.start()], label[cut.end() :]) for cut in re.finditer(r"[ ._:|-]+", label)]

    found = []
    for left, right in halves:
        if field_of(left) and right:
            found.append((left, right))
        if field_of(right) and left:
            found.append((right, left))
    return max(found, key=lambda pair: len(pair[0]), default=None)


def _one_calendar(dated: Dated, columns: list[Column]) -> list[Column]:
    """The columns without repeats of the date column. Series side by side with dates of their own are refused."""
    table = dated.table
    kept = []
    for column in columns:
        sample = [cell for cell in table.sample(column.at, 2) if not is_missing(cell)]
        named = any(plain(row[column.at]) in ("date", "dates", "fecha") for row in table.header)
        if not sample or not (named or all(map(is_written_date, sample))):
            kept.append(column)
        elif dated.date_column is None or not table.text(column.at).equals(table.text(dated.date_column)):
            problem = "this is a second column of dates, which differ from the first. Give each series its own file."
            if len(table.header) > 1 and table.unit != "field" and kept:
                only_last = f"--header-line {table.lines[0] - 1} --column {table.labels[kept[0].at]}"
                problem += f" If only the header's last line names the columns, choose one as with {only_last}."
            raise table.fault(problem, column=column.at)
    return kept


def _wide_columns(dated: Dated, names: Labels, options: ReadOptions) -> list[Column]:
    """A column for each series, without those of text, or of details such as the weekday."""
    table = dated.table
    columns = _one_calendar(dated, [Column(at, "", label) for at, label in names.items()])

    details = [column for column in columns if _NOT_A_SERIES.fullmatch(column.symbol or "")]
    if details and options.layout is None:
        labels = listed(table.label(column.at) for column in details)
        table.note("columns_not_read", f"left out: column {labels} (--layout wide keeps it)")
        columns = [column for column in columns if column not in details]

    text = [column.at for column in columns if holds_text(table, column.at)]
    if text:
        table.note("columns_not_read", f"left out as text: column {listed(map(table.label, text))}")
    columns = [column for column in columns if column.at not in text]

    for column in columns:
        if not column.symbol and table.sample(column.at):
            raise table.fault("this column has numbers but no name. Name it or delete it.", column=column.at)
    return [column for column in columns if column.symbol]


def _without_header(dated: Dated, columns: list[int], options: ReadOptions) -> Layout:
    symbol_column = _symbol_column(dated, dict.fromkeys(columns, ""), False, options)
    if symbol_column is not None:
        return Layout("long", [Column(at, "", None) for at in columns if at != symbol_column], symbol_column)
    if len(columns) <= 1 or options.column:
        return Layout("one series", [Column(at, "", None) for at in columns])
    if dated.date_column is not None and options.layout != "wide":
        raise dated.table.fault(
            "there is no header to name the columns. Add one, pick the values of one series with --column NUMBER, "
            "or use --layout wide to name them S1, S2 and so on."
        )
    first = 1 if dated.date_column == 0 else 0
    return Layout("wide", [Column(at, "", f"S{at - first + 1}") for at in columns])
