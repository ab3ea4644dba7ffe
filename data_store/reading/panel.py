"""The numbers of a dated table, by date and symbol, each still knowing its cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from data_store.cells.numbers import Numbers, holds_text, read_numbers
from data_store.cells.symbols import symbol_from_file_name, symbol_in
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
            raise self.table.fault(f"{self.table.cell(row, at).replace('e0', '')} {problem}", row, at)


class Panel:
    """A dated table whose layout is known."""

    def __init__(self, dated: Dated, layout: Layout, options: ReadOptions) -> None:
        self.table, self.days, self.layout, self.options = dated.table, dated.days, layout, options
        self._direction = direction(dated.days)
        self.vendor = vendor_of(self.table.header[-1] if self.table.header and layout.name != "wide" else ())
        self._fields = [self.vendor.field_of(column.label) for column in layout.columns]
        self._row_symbols: tuple[np.ndarray, list[str]] | None = None

    def field(self, *fields: str) -> list[Column]:
        """The columns of the first of `fields` that the table has."""
        for field in fields:
            if field in self._fields:
                labels = [c.label for c, own in zip(self.layout.columns, self._fields, strict=True) if own == field]
                label = labels[first_named(labels, self.vendor.labels(field)) or 0]
                return [column for column in self.layout.columns if column.label == label]
        return []

    def main_field(self, *fields: str) -> list[Column]:
        """The columns that hold what is being imported."""
        columns, wanted = self.layout.columns, self.options.column
        if not columns:
            raise self.table.fault("there are dates, but no column of numbers. Check --separator.")
        if wanted is not None:
            at = named_column(self.table, self.table.header, wanted, "--column")
            if not (named := [column for column in columns if column.at == at]):
                raise self.table.fault(f"--column {wanted!r} holds no numbers.")
            if self.layout.name == "fields by symbol" and named[0].symbol != wanted:
                return [column for column in columns if column.label == named[0].label]
            return named if self.layout.name != "fields by symbol" else self.field(*fields)
        if self.layout.name == "wide":
            found = columns
        elif not (found := self.field(*fields)):
            found = [c for c in columns if not field_of(c.label) and not holds_text(self.table, c.at)]
            if len(found) != 1 or (self.layout.name != "long" and len(columns) > 1):
                labels = listed(dict.fromkeys(repr(column.label or column.at + 1) for column in columns), 12)
                kinds = [_KIND_OF[field] for column in columns if (field := field_of(column.label)) in _KIND_OF]
                other = f"give --as {kinds[0]}" if kinds else "change --as"
                raise self.table.fault(
                    f"no column is known to hold {self.options.kind}. Choose one with --column ({labels}), {other}, "
                    "or use --layout wide if each column is a series."
                )
        label = found[0].label
        same_field = {column.label for column in columns if field_of(column.label) == field_of(label)} - {label}
        if twins := [other for other in same_field if plain(other) == plain(label)]:
            raise self.table.fault(
                f"both {label!r} and {twins[0]!r} could hold the values. Choose one with --column, or use "
                "--layout wide if each column is a series."
            )
        return found

    def read(self, fields: dict[str, list[Column]], counts: tuple[str, ...] = ()) -> dict[str, Cells]:
        """Parse several fields together, so that they share one decimal mark."""
        fields = {name: columns for name, columns in fields.items() if columns}
        positions = [column.at for columns in fields.values() for column in columns]
        counted_positions = [column.at for name in counts for column in fields.get(name, ())]
        options = self.options
        if self.vendor.no_value:
            options = options.model_copy(update={"missing": options.missing + self.vendor.no_value})
        numbers = read_numbers(self.table, positions, options, counted_positions)
        return {name: self._cells(columns, [numbers[c.at] for c in columns]) for name, columns in fields.items()}

    def _cells(self, columns: list[Column], numbers: list[Numbers]) -> Cells:
        percent = None
        if any(each.percent is not None for each in numbers):
            blank = np.zeros(len(self.days), bool)
            percent = np.array([blank if each.percent is None else each.percent for each in numbers]).T
        values = np.array([each.values for each in numbers]).T
        return Cells(self.table, columns, self._decoded(columns[0].label, values), percent)

    def _decoded(self, label: str, values: np.ndarray) -> np.ndarray:
        """Numbers without their vendor's codes, signs and units."""
        vendor, word = self.vendor, plain(label)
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
        same = [c for c, own in zip(self.layout.columns, self._fields, strict=True) if own in fields]
        cells = self.table.columns
        return [c.at for c in same if c.symbol == chosen.symbol and not cells[c.at].equals(cells[chosen.at])]

    def frame(self, cells: Cells, values: np.ndarray | None = None) -> pd.DataFrame:
        """The cells, or `values` in their places, by date and symbol, without dates or symbols that have none."""
        values = cells.values if values is None else values
        if self.layout.symbol_column is not None:
            codes, symbols = self._symbols_by_row(self.layout.symbol_column, ~np.isnan(values[:, 0]))
            return self._pivot(cells, values, np.broadcast_to(codes[:, None], values.shape), symbols)
        symbols = [self._symbol(column) for column in cells.columns]
        if len(set(symbols)) == len(symbols) and self._direction:
            return self._finished(values[:: self._direction], self._dates, symbols)
        codes, distinct = pd.factorize(np.array(symbols, object))
        return self._pivot(cells, values, np.broadcast_to(codes, values.shape), list(distinct))

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        return date_index(self.days[:: self._direction])

    def _symbol(self, column: Column) -> str:
        name = column.symbol or self.options.symbol or symbol_from_file_name(self.table.stem)
        return symbol_in(name, self.table)

    def _symbols_by_row(self, at: int, filled: np.ndarray) -> tuple[np.ndarray, list[str]]:
        if self._row_symbols is None:
            encoded = self.table.text(at).dictionary_encode()
            codes, written = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
            if "" in written and (nameless := filled & (codes == written.index(""))).any():
                symbol_in("", self.table, int(nameless.argmax()))
            merged, symbols = pd.factorize(np.array([symbol_in(cell or "?", self.table) for cell in written], object))
            self._row_symbols = merged[codes], list(symbols)
        return self._row_symbols

    def _pivot(self, cells: Cells, values: np.ndarray, codes: np.ndarray, symbols: list[str]) -> pd.DataFrame:
        day_codes, days = pd.factorize(self.days.astype(np.int64), sort=True)
        within_shape(self.table.name, len(days), len(symbols))
        rows, columns = np.nonzero(~np.isnan(values))
        numbers, places = values[rows, columns], (day_codes[rows], codes[rows, columns])
        result = np.full((len(days), len(symbols)), np.nan, order="F")
        result[places] = numbers
        if (clash := result[places] != numbers).any():
            one = int(clash.argmax())
            same_place = (places[0] == places[0][one]) & (places[1] == places[1][one])
            other = int(np.argmax(same_place & (numbers != numbers[one])))
            pair = sorted((int(rows[i]), cells.columns[columns[i]].at) for i in (one, other))
            raise self._clash(symbols[places[1][one]], pair)
        if repeats := len(numbers) - np.count_nonzero(~np.isnan(result)):
            self.table.note("repeats_merged", f"merged {counted(repeats, 'repeated value')} that agreed")
        return self._finished(result, date_index(days.astype("datetime64[D]")), symbols)

    def _clash(self, symbol: str, cells: list[tuple[int, int]]) -> DataError:
        table, day = self.table, self.days[cells[0][0]]
        if cells[0][0] == cells[1][0]:
            columns = " and ".join(str(at + 1) for _, at in cells)
            return table.fault(f"columns {columns} are both {symbol}, and differ on {day}. Rename or delete one.")
        both = " and ".join(f"{table.cell(row, at).replace('e0', '')} on {table.line(row)}" for row, at in cells)
        return table.fault(
            f"{symbol} has two values for {day}: {both}. Keep one row a date; if the rows are of different "
            "symbols, name their column with --symbol-column."
        )

    def _finished(self, values: np.ndarray, days: pd.DatetimeIndex, symbols: list[str]) -> pd.DataFrame:
        filled = ~np.isnan(values)
        if not (used := filled.any(axis=0)).all():
            values, symbols = values[:, used], [symbol for symbol, kept in zip(symbols, used, strict=True) if kept]
        if not (rows := filled.any(axis=1)).all():
            values, days = values[rows], days[rows]
        return wide(values, days, symbols)

    def main_frame(self, cells: Cells, values: np.ndarray | None = None) -> pd.DataFrame:
        """`frame`, for the field being imported: it must have values, and what it lacks is said."""
        frame = self.frame(cells, values)
        if frame.empty:
            raise self.table.fault(f"column {listed(self.table.label(c.at) for c in cells.columns)} has no values.")
        if label := cells.columns[0].label:
            self.table.note("column_chosen", f"values are from {' '.join(label.split())!r} (--column)")
        naming = SYMBOL + LOOSE_SYMBOL if self.layout.name == "long" else ()
        rivals = [column.at for column in self.layout.columns if plain(column.label) in naming]
        others = zip(self.layout.columns, self._fields, strict=True)
        if unknown := [
            c.label for c, field in others if not field and c.label not in ("", label) and c.at not in rivals
        ]:
            self.table.note("columns_not_read", f"columns not read: {listed(map(repr, dict.fromkeys(unknown)))}")
        if self.layout.symbol_column is not None:
            known = self.options.symbol_column or any(
                plain(row[self.layout.symbol_column]) in SYMBOL for row in self.table.header
            )
            doubtful = bool(rivals) and not known
            self.table.note_choice("symbols are", self.layout.symbol_column, "--symbol-column", rivals, doubtful)
        elif cells.columns[0].symbol is None and not self.options.symbol:
            self.table.note("series_named", "the series is named after the file (--symbol)")
        named = self._row_symbols[1] if self._row_symbols else [self._symbol(column) for column in cells.columns]
        if len(named) > frame.shape[1] and (empty := [s for s in named if s not in frame and s != "?"]):
            self.table.note("no_values", f"no values for {listed(empty)}")
        if blank := np.count_nonzero(np.isnan(cells.values if values is None else values).all(axis=1)):
            self.table.note("rows_skipped", f"skipped {counted(blank, 'row')} with no value")
        return frame
