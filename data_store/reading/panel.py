"""The numbers of a dated table, by date and symbol, each still knowing its cell."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from data_store.cells.numbers import Numbers, holds_text, read_numbers
from data_store.cells.symbols import no_symbol, symbol_from_file_name, symbol_in
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import LOOSE_SYMBOL, SYMBOL, field_of, first_named, plain
from data_store.dataset import date_index, wide
from data_store.errors import DataError, counted, listed
from data_store.files.limits import within_shape
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.periods import direction, frequency
from data_store.reading.shape.dated import Dated
from data_store.reading.shape.layout import Column, Layout
from data_store.reading.shape.rows import named_column

_KIND_OF = {"weight": "index-weights", "return": "returns", "rate": "rate", "market_cap": "market-cap"}
_NO_SYMBOL = "?"  # stands for the symbol of a row that has neither one nor a value


@dataclass(frozen=True)
class Cells:
    """One field as it stands in the file: `values` has the table's rows, and a column for each of `columns`."""

    table: Table
    columns: list[Column]
    values: np.ndarray
    percent: np.ndarray | None  # which cells had a % sign, if any did

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise for the first cell that is `wrong`; `problem` follows its text."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            at = self.columns[column].at
            raise self.table.fault(f"{_as_typed(self.table, row, at)} {problem}", row, at)


class Panel:
    """A dated table whose layout is known."""

    def __init__(self, dated: Dated, layout: Layout, options: ReadOptions) -> None:
        self.table = dated.table
        self.days = dated.days
        self.layout = layout
        self.options = options
        self.vendor = vendor_of(() if layout.name == "wide" else self.table.labels)
        self._direction = direction(dated.days)
        self._field_of = {column: self.vendor.field_of(column.label) for column in layout.columns}
        self._row_symbols: tuple[np.ndarray, list[str]] | None = None

    def field(self, *fields: str) -> list[Column]:
        """The columns of the first of `fields` that the table has."""
        for field in fields:
            labels = [column.label for column, own in self._field_of.items() if own == field]
            if labels:
                preferred = first_named(labels, self.vendor.labels(field)) or 0
                return self._labelled(labels[preferred])
        return []

    def _labelled(self, label: str) -> list[Column]:
        return [column for column in self.layout.columns if column.label == label]

    def main_field(self, *fields: str) -> list[Column]:
        """The columns that hold what is being imported: those that --column names, or the first of `fields`."""
        columns = self.layout.columns
        if not columns:
            raise self.table.fault("there are dates, but no column of numbers. Check --separator.")
        if self.options.column is not None:
            return self._named_by_option(self.options.column, fields)
        found = columns if self.layout.name == "wide" else self.field(*fields) or self._only_numbers()

        label = found[0].label
        for other in (column.label for column in columns):
            if other != label and plain(other) == plain(label) and field_of(other) == field_of(label):
                raise self.table.fault(
                    f"both {label!r} and {other!r} could hold the values. Choose one with --column, or use "
                    "--layout wide if each column is a series."
                )
        return found

    def _named_by_option(self, wanted: str, fields: tuple[str, ...]) -> list[Column]:
        at = named_column(self.table, self.table.header, wanted, "--column")
        named = [column for column in self.layout.columns if column.at == at]
        if not named:
            raise self.table.fault(f"--column {wanted!r} holds no numbers.")
        if self.layout.name != "fields by symbol":
            return named
        if named[0].symbol == wanted:  # it names a symbol, which is picked later
            return self.field(*fields)
        return self._labelled(named[0].label)

    def _only_numbers(self) -> list[Column]:
        """The one column of numbers, in a table where no label says what is being imported."""
        columns = self.layout.columns
        found = [column for column in columns if not field_of(column.label) and not holds_text(self.table, column.at)]
        if len(found) == 1 and (self.layout.name == "long" or len(columns) == 1):
            return found

        labels = listed(dict.fromkeys(repr(column.label or column.at + 1) for column in columns), 12)
        fields = [field_of(column.label) for column in columns]
        kinds = [_KIND_OF[field] for field in fields if field in _KIND_OF]
        other = f"give --as {kinds[0]}" if kinds else "change --as"
        raise self.table.fault(
            f"no column is known to hold {self.options.kind}. Choose one with --column ({labels}), {other}, "
            "or use --layout wide if each column is a series."
        )

    def read(self, columns: list[Column], is_count: bool = False) -> Cells:
        """Parse the columns of one field. Counts may be written as 1.5M."""
        return self.read_together({"field": columns}, counts=("field",) if is_count else ())["field"]

    def read_together(self, fields: dict[str, list[Column]], counts: tuple[str, ...] = ()) -> dict[str, Cells]:
        """Parse several fields, so that they share one decimal mark."""
        fields = {name: columns for name, columns in fields.items() if columns}
        positions = [column.at for columns in fields.values() for column in columns]
        count_positions = [column.at for name in counts for column in fields.get(name, ())]
        options = self.options
        if self.vendor.no_value:
            options = options.model_copy(update={"missing": options.missing + self.vendor.no_value})
        numbers = read_numbers(self.table, positions, options, count_positions)
        return {name: self._cells(columns, numbers) for name, columns in fields.items()}

    def _cells(self, columns: list[Column], by_position: dict[int, Numbers]) -> Cells:
        numbers = [by_position[column.at] for column in columns]
        percent = None
        if any(each.percent is not None for each in numbers):
            blank = np.zeros(len(self.days), bool)
            percent = np.array([blank if each.percent is None else each.percent for each in numbers]).T
        values = np.array([each.values for each in numbers]).T
        return Cells(self.table, columns, self._decoded(columns[0].label, values), percent)

    def _decoded(self, label: str, values: np.ndarray) -> np.ndarray:
        """Numbers without their vendor's codes, signs and units."""
        vendor = self.vendor
        word = plain(label)
        if vendor.raw_closes and word in vendor.labels("close"):
            return np.where(values == 0, np.nan, np.abs(values))
        if vendor.no_value_numbers:
            values = np.where(np.isin(values, vendor.no_value_numbers), np.nan, values)
        multiple = vendor.multiples.get(word)
        if word in vendor.monthly_multiples and frequency(np.unique(self.days)) == "monthly":
            multiple = vendor.monthly_multiples[word]
        if multiple is None:
            return values
        self.table.note("vendor_units", f"{label!r} is in units of {multiple:,.0f}, as {vendor.name} gives it")
        return np.where(values == 0, np.nan, values * multiple)

    def rivals(self, chosen: Column, *fields: str) -> list[int]:
        """The other columns of these fields whose cells differ from the chosen one's."""
        cells = self.table.columns
        alike = [column for column, own in self._field_of.items() if own in fields and column.symbol == chosen.symbol]
        return [column.at for column in alike if not cells[column.at].equals(cells[chosen.at])]

    def frame(self, cells: Cells, values: np.ndarray | None = None) -> pd.DataFrame:
        """The cells, or `values` in their places, by date and symbol, without dates or symbols that have none."""
        values = cells.values if values is None else values
        if self.layout.symbol_column is not None:
            codes, symbols = self._symbols_by_row(self.layout.symbol_column, ~np.isnan(values[:, 0]))
            return self._pivot(cells, values, np.broadcast_to(codes[:, None], values.shape), symbols)
        symbols = [self._symbol(column) for column in cells.columns]
        if len(set(symbols)) == len(symbols) and self._direction:
            return self._without_empty(values[:: self._direction], self._dates, symbols)
        codes, distinct = pd.factorize(np.array(symbols, object))
        return self._pivot(cells, values, np.broadcast_to(codes, values.shape), list(distinct))

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        return date_index(self.days[:: self._direction])

    def _symbol(self, column: Column) -> str:
        name = column.symbol or self.options.symbol or symbol_from_file_name(self.table.stem)
        return symbol_in(name, self.table)

    def _symbols_by_row(self, at: int, filled: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """For a long table, each row's position among the symbols, and the symbols. A `filled` row needs one."""
        if self._row_symbols is None:
            encoded = self.table.text(at).dictionary_encode()
            codes = encoded.indices.to_numpy()
            written = encoded.dictionary.to_pylist()
            if "" in written:
                nameless = filled & (codes == written.index(""))
                if nameless.any():
                    raise no_symbol(self.table, int(nameless.argmax()))
            # Two spellings may be one symbol, such as 0700 and ="0700".
            cleaned = [symbol_in(cell or _NO_SYMBOL, self.table) for cell in written]
            merged, symbols = pd.factorize(np.array(cleaned, object))
            self._row_symbols = merged[codes], list(symbols)
        return self._row_symbols

    def _pivot(self, cells: Cells, values: np.ndarray, codes: np.ndarray, symbols: list[str]) -> pd.DataFrame:
        """Put each value at its date and its symbol, which `codes` give. Values that meet there have to agree."""
        day_codes, days = pd.factorize(self.days.astype(np.int64), sort=True)
        within_shape(self.table.name, len(days), len(symbols))
        rows, columns = np.nonzero(~np.isnan(values))
        numbers = values[rows, columns]
        at_day = day_codes[rows]
        at_symbol = codes[rows, columns]
        result = np.full((len(days), len(symbols)), np.nan, order="F")
        result[at_day, at_symbol] = numbers

        overwritten = result[at_day, at_symbol] != numbers
        if overwritten.any():
            one = int(overwritten.argmax())
            same_place = (at_day == at_day[one]) & (at_symbol == at_symbol[one])
            other = int(np.argmax(same_place & (numbers != numbers[one])))
            pair = sorted((int(rows[at]), cells.columns[columns[at]].at) for at in (one, other))
            raise self._clash(symbols[at_symbol[one]], pair)
        if repeats := len(numbers) - np.count_nonzero(~np.isnan(result)):
            self.table.note("repeats_merged", f"merged {counted(repeats, 'repeated value')} that agreed")
        return self._without_empty(result, date_index(days.astype("datetime64[D]")), symbols)

    def _clash(self, symbol: str, cells: list[tuple[int, int]]) -> DataError:
        """The error for two cells, each a row and a column, that give one symbol two values on a date."""
        table = self.table
        (first_row, first_column), (second_row, second_column) = cells
        day = self.days[first_row]
        if first_row == second_row:
            columns = f"{first_column + 1} and {second_column + 1}"
            return table.fault(f"columns {columns} are both {symbol}, and differ on {day}. Rename or delete one.")
        both = " and ".join(f"{_as_typed(table, row, at)} on {table.line(row)}" for row, at in cells)
        return table.fault(
            f"{symbol} has two values for {day}: {both}. Keep one row a date; if the rows are of different "
            "symbols, name their column with --symbol-column."
        )

    def _without_empty(self, values: np.ndarray, days: pd.DatetimeIndex, symbols: list[str]) -> pd.DataFrame:
        """The frame of these values, without the symbols and the dates that have none."""
        filled = ~np.isnan(values)
        symbol_has_value = filled.any(axis=0)
        if not symbol_has_value.all():
            values = values[:, symbol_has_value]
            symbols = list(compress(symbols, symbol_has_value))
        day_has_value = filled.any(axis=1)
        if not day_has_value.all():
            values = values[day_has_value]
            days = days[day_has_value]
        return wide(values, days, symbols)

    def main_frame(self, cells: Cells, values: np.ndarray | None = None) -> pd.DataFrame:
        """The `frame` of the field being imported. It must have values, and the notes say what was left out."""
        frame = self.frame(cells, values)
        if frame.empty:
            labels = listed(self.table.label(column.at) for column in cells.columns)
            raise self.table.fault(f"column {labels} has no values.")
        self._note_columns(cells.columns[0])
        self._note_gaps(cells, cells.values if values is None else values, frame)
        return frame

    def _note_columns(self, main: Column) -> None:
        """Say where the values and the symbols came from, and which columns were not read."""
        table = self.table
        if main.label:
            table.note("column_chosen", f"values are from {' '.join(main.label.split())!r} (--column)")

        rivals = []  # of the column of symbols
        if self.layout.name == "long":
            rivals = [column.at for column in self.layout.columns if plain(column.label) in SYMBOL + LOOSE_SYMBOL]
        unknown = [column for column, field in self._field_of.items() if not field and column.at not in rivals]
        if unread := dict.fromkeys(column.label for column in unknown if column.label not in ("", main.label)):
            table.note("columns_not_read", f"columns not read: {listed(map(repr, unread))}")

        symbols = self.layout.symbol_column
        if symbols is not None:
            known = self.options.symbol_column or any(plain(row[symbols]) in SYMBOL for row in table.header)
            table.note_choice("symbols are", symbols, "--symbol-column", rivals, doubtful=bool(rivals) and not known)
        elif main.symbol is None and not self.options.symbol:
            table.note("series_named", "the series is named after the file (--symbol)")

    def _note_gaps(self, cells: Cells, values: np.ndarray, frame: pd.DataFrame) -> None:
        """Say which symbols, and how many rows, have no value."""
        named = self._row_symbols[1] if self._row_symbols else [self._symbol(column) for column in cells.columns]
        if len(named) > frame.shape[1]:
            empty = [symbol for symbol in named if symbol not in frame and symbol != _NO_SYMBOL]
            if empty:
                self.table.note("no_values", f"no values for {listed(empty)}")
        if blank := np.count_nonzero(np.isnan(values).all(axis=1)):
            self.table.note("rows_skipped", f"skipped {counted(blank, 'row')} with no value")


def _as_typed(table: Table, row: int, column: int) -> str:
    """A cell for a message, without the exponent that a workbook's numbers are given."""
    return table.cell(row, column).replace("e0", "")
