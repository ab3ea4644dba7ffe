"""Which column holds what, for which symbol: wide, long, one series with several fields, or a header of two levels."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import holds_text, is_missing
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import DATE, LOOSE_SYMBOL, SYMBOL, field_of, first_named, is_unit, plain
from data_store.errors import listed
from data_store.options import ReadOptions
from data_store.periods import direction
from data_store.reading.shape.dated import Dated
from data_store.reading.shape.rows import named_column

Labels = dict[int, str]  # one header row, by column
_CLOSING = {"adjusted", "close"}
_NOT_A_SERIES = re.compile(r"[Vv]olume|[Yy]ear|[Qq]uarter|[Mm]onth|[Ww]eek(day)?|[Dd]ay")  # DAY is a ticker


@dataclass(frozen=True)
class Column:
    at: int
    label: str  # the name of the field, as written; "" in a wide table
    symbol: str | None  # None where the rows or the file's name give it


@dataclass(frozen=True)
class Layout:
    name: str
    columns: list[Column]
    symbol_column: int | None = None


def find_layout(dated: Dated, options: ReadOptions) -> Layout:
    table = dated.table
    again = vendor_of(table.header[-1] if table.header else ()).labels("repeated_date")
    columns = [at for at in range(len(table.columns)) if at != dated.date_column and _is_data(dated, at)]
    columns = [at for at in columns if not again or plain(table.header[-1][at]) not in again]
    if not table.header:
        return _without_header(dated, columns, options)
    rows = [({at: row[at] for at in columns}, plain(row[dated.date_column or 0])) for row in table.header]
    rows = [(labels, tag) for labels, tag in rows if any(labels.values())]
    if not rows:
        return _without_header(dated, columns, options)
    fields = None
    if options.layout != "wide":
        fields = next((labels for labels, _ in reversed(rows) if _names_fields(labels)), None)
        if vendor_of(table.header[-1]).labels("close"):
            fields = rows[-1][0]
    names = fields or _name_row(rows)
    if (by_symbol := _symbol_column(dated, names, fields is not None, options)) is not None:
        return Layout("long", [Column(at, names[at], None) for at in columns if at != by_symbol], by_symbol)
    if (
        fields is not None
        and len(rows) > 1
        and (levels := _two_levels(fields, [row for row in rows if row[0] is not fields]))
    ):
        return Layout("fields by symbol", _one_calendar(dated, levels))
    if options.layout != "wide" and (joined := _joined_labels(names)):
        return Layout("fields by symbol", _one_calendar(dated, joined))
    if fields is not None or options.layout == "ohlcv":
        return Layout("one series", [Column(at, names[at], None) for at in columns if names[at]])
    return Layout("wide", _wide_columns(dated, names, options))


def _is_data(dated: Dated, at: int) -> bool:
    """False for a column with no label that is empty or only numbers the rows."""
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
    before_dates = not label and bool(table.header) and at < (dated.date_column or 0)
    return not (before_dates or (numbers[0] <= 1 and (np.diff(numbers) == 1).all()))


def _names_fields(labels: Labels) -> bool:
    """Whether labels are Open, Close and the like. LOW, OPEN and Value can also be the names of series."""
    fields = [field_of(label) for label in set(labels.values()) if label]
    known = [field for field in fields if field]
    if _CLOSING & set(known):
        return len(fields) < 10 or len(known) > 2
    if {"open", "high", "low"} <= set(known):
        return len(known) > len(fields) / 3 and not (len(known) == 3 and all(map(str.isupper, labels.values())))
    main = {"price", "value", "weight", "return", "log_return", "shares", "market_cap", "rate"} & set(known)
    plain_fields = len(known) + sum(plain(label) in SYMBOL + LOOSE_SYMBOL for label in set(labels.values()))
    return bool(main) and plain_fields > len(fields) / 2


def _name_row(rows: list[tuple[Labels, str]]) -> Labels:
    """The header row that names the series, among rows of groups, units and details of the export."""

    def merit(numbered: tuple[int, tuple[Labels, str]]) -> tuple[int, bool, bool, bool, int]:
        position, (labels, tag) = numbered
        distinct = set(filter(None, labels.values()))
        return len(distinct), not all(map(is_unit, distinct)), tag in SYMBOL, tag in DATE, position

    return max(enumerate(rows), key=merit)[1][0]


def _symbol_column(dated: Dated, names: Labels, has_fields: bool, options: ReadOptions) -> int | None:
    table, columns, labels = dated.table, list(names), list(names.values())
    if options.symbol_column and table.unit != "field":  # in a table that was turned, it has chosen already
        return named_column(table, table.header, options.symbol_column, "--symbol-column")
    if options.layout in ("wide", "ohlcv"):
        return None

    def distinct(at: int) -> int:
        return len(pc.unique(table.columns[at]))

    def merit(at: int) -> tuple[bool, bool, bool]:
        return distinct(at) > 1, not all(map(is_unit, table.sample(at))), distinct(at) < len(table)

    in_order = direction(dated.days) != 0
    repeats = options.layout == "long" or (not in_order and len(np.unique(dated.days)) <= 0.8 * len(dated.days))
    found = first_named(labels, SYMBOL + vendor_of(label for row in table.header for label in row).labels("symbol"))
    if found is not None and (has_fields or repeats or holds_text(table, columns[found])):
        return columns[found]
    few = max(1, len(table) // 2)
    # Beside one stock's daily bars, "Series" is its class on the exchange, such as EQ.
    bars = not repeats and "open" in map(field_of, labels)
    found = first_named(labels, tuple(word for word in LOOSE_SYMBOL if not (bars and word == "series")))
    if found is not None and len(columns) > 1 and (repeats or (has_fields and distinct(columns[found]) <= few)):
        return columns[found]
    unnamed_pair = len(columns) == 2 and not table.header
    if (repeats or unnamed_pair) and (text := [at for at in columns if holds_text(table, at)]):
        return max(text, key=merit)
    if options.layout == "long":
        raise table.fault("no column names the symbols. Choose one with --symbol-column.")
    return None


def _spread(labels: Labels) -> Labels:
    """Merged cells leave their label in the first column only."""
    spread, left = {}, ""
    for at, label in labels.items():
        spread[at] = left = label or left
    return spread


def _two_levels(fields: Labels, others: list[tuple[Labels, str]]) -> list[Column] | None:
    """Fields in one row and symbols in another, in either order."""
    spread = _spread(fields)
    repeated = len(set(spread.values())) < len(spread)
    candidates = []
    for labels, tag in others:
        symbols = _spread(labels)
        tells_apart = len(set(zip(spread.values(), symbols.values(), strict=True))) == len(spread)
        one_symbol = len(labels) > 1 and len(set(labels.values())) == 1 and not is_unit(next(iter(labels.values())))
        under_one_field = len(spread) == 1 and tag in DATE
        if tells_apart and all(symbols.values()) and (repeated or tag in SYMBOL or one_symbol or under_one_field):
            candidates.append((symbols, tag))
    if not candidates:
        return None
    symbols = _name_row(candidates)
    return [Column(at, spread[at], symbols[at]) for at in fields]


def _joined_labels(names: Labels) -> list[Column] | None:
    """Labels that hold both field and symbol: AAPL.Close, Close_AAPL, ('Close', 'AAPL'), or on several lines."""
    columns = []
    for at, label in names.items():
        if (pair := _field_and_symbol(label)) is None:
            return None
        columns.append(Column(at, *pair))
    return columns if _CLOSING & {field_of(column.label) for column in columns} else None


def _field_and_symbol(label: str) -> tuple[str, str] | None:
    if "\n" not in label and field_of(label):  # Adj Close is not the close of Adj
        return None
    if pair := re.fullmatch(r"\('(.+)', '(.+)'\)|((?s:.+))\n(.+)", label):
        splits = [(pair[1] or pair[3], pair[2] or pair[4])]
    else:
        splits = [(label[: cut.start()], label[cut.end() :]) for cut in re.finditer(r"[ ._:|-]+", label)]
    found = [pair for left, right in splits for pair in ((left, right), (right, left)) if field_of(pair[0]) and pair[1]]
    return max(found, key=lambda pair: len(pair[0]), default=None)


def _one_calendar(dated: Dated, columns: list[Column]) -> list[Column]:
    """The columns without repeats of the date column. Series side by side with dates of their own are refused."""
    table, kept = dated.table, []
    for column in columns:
        sample = [cell for cell in table.sample(column.at, 2) if not is_missing(cell)]
        named = any(plain(row[column.at]) in ("date", "dates", "fecha") for row in table.header)
        if not sample or not (named or all(map(is_written_date, sample))):
            kept.append(column)
        elif dated.date_column is None or not table.text(column.at).equals(table.text(dated.date_column)):
            problem = "this is a second column of dates, which differ from the first. Give each series its own file."
            raise table.fault(problem, column=column.at)
    return kept


def _wide_columns(dated: Dated, names: Labels, options: ReadOptions) -> list[Column]:
    table = dated.table
    columns = _one_calendar(dated, [Column(at, "", label) for at, label in names.items()])
    if options.layout is None and (details := [c for c in columns if _NOT_A_SERIES.fullmatch(c.symbol or "")]):
        table.note(
            "columns_not_read",
            f"left out: column {listed(table.label(c.at) for c in details)} (--layout wide keeps it)",
        )
        columns = [column for column in columns if column not in details]
    text = [column.at for column in columns if holds_text(table, column.at)]
    if text:
        table.note("columns_not_read", f"left out as text: column {listed(map(table.label, text))}")
    for column in columns:
        if not column.symbol and column.at not in text and table.sample(column.at):
            raise table.fault("this column has numbers but no name. Name it or delete it.", column=column.at)
    return [column for column in columns if column.symbol and column.at not in text]


def _without_header(dated: Dated, columns: list[int], options: ReadOptions) -> Layout:
    table = dated.table
    if (by_symbol := _symbol_column(dated, dict.fromkeys(columns, ""), False, options)) is not None:
        return Layout("long", [Column(at, "", None) for at in columns if at != by_symbol], by_symbol)
    if len(columns) <= 1 or options.column:
        return Layout("one series", [Column(at, "", None) for at in columns])
    if dated.date_column is not None and options.layout != "wide":
        raise table.fault(
            "there is no header to name the columns. Add one, pick the values of one series with --column NUMBER, "
            "or use --layout wide to name them S1, S2 and so on."
        )
    first = int(dated.date_column == 0)
    return Layout("wide", [Column(at, "", f"S{at + 1 - first}") for at in columns])
