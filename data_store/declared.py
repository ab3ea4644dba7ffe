"""Declared corporate actions: renames, mergers and spin-offs, which no price file states."""

import csv
import io
import math
from typing import NamedTuple

import pandas as pd

from data_store.dataset import DECLARED_TYPES
from data_store.errors import DataError, suggestion

KINDS = ("rename", "merger", "spin_off")
HEADER = "date,symbol,kind,new_symbol,ratio,cash"


class Declared(NamedTuple):
    """One row of `Dataset.actions`."""

    date: pd.Timestamp
    """The first day of trading on the new terms."""
    symbol: str
    kind: str
    new_symbol: str = ""
    """Blank for a merger that pays cash alone."""
    ratio: float = 0.0
    """Shares of `new_symbol` for each one held."""
    cash: float = 0.0
    """For each share held, in the currency of its prices."""
    taxable: bool = False

    def __str__(self) -> str:
        """The row as a line of a file."""
        terms = [f"{number:.10g}" if number else "" for number in (self.ratio, self.cash)]
        if self.taxable:
            terms.append("true")
        return csv_line([f"{self.date:%Y-%m-%d}", self.symbol, self.kind, self.new_symbol, *terms])

    @property
    def title(self) -> str:
        return f"the {self.kind.replace('_', '-')} of {self.symbol} on {self.date:%Y-%m-%d}"

    @property
    def ends_symbol(self) -> bool:
        return self.kind != "spin_off"


def csv_line(cells: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().strip()


def declared_rows(table: pd.DataFrame) -> list[Declared]:
    """The rows of a table of actions, in its order."""
    if table.empty:
        return []
    columns = [table[name].tolist() for name in Declared._fields]
    return [Declared(*row) for row in zip(*columns, strict=True)]


def declared_table(rows: list[Declared]) -> pd.DataFrame:
    """The table of these actions, by date. Those of one day keep their order."""
    table = pd.DataFrame(rows, columns=list(DECLARED_TYPES)).astype(DECLARED_TYPES)
    return table.sort_values("date", kind="stable", ignore_index=True)


def checked(row: Declared) -> Declared:
    """The row with its defaults filled in. Raises a `DataError` that says what its kind needs, if it lacks that."""
    if row.kind not in KINDS:
        hint = suggestion(row.kind, KINDS)
        if "split" in row.kind or "dividend" in row.kind:
            hint = "Splits and dividends come with the prices, as columns of their file."
        raise DataError(f"{row.kind!r} is no kind of action: the kinds are rename, merger and spin_off. {hint}")
    if not (0 <= row.ratio < math.inf and 0 <= row.cash < math.inf):
        raise DataError("a ratio and cash are numbers that are not negative. Correct them, or leave them blank.")
    if row.new_symbol == row.symbol:
        raise DataError(f"{row.symbol} is its own new_symbol. Name the security that its holders get.")

    if row.kind == "rename":
        if not row.new_symbol or row.ratio not in (0, 1) or row.cash or row.taxable:
            raise DataError("a rename has a new_symbol and no terms. If the shares change, declare a merger.")
        return row._replace(ratio=1.0)
    if row.kind == "spin_off":
        if not row.new_symbol or not row.ratio:
            raise DataError("a spin-off needs new_symbol, and ratio: its shares for each one held.")
        if row.cash or row.taxable:
            raise DataError("a spin-off that pays cash or is taxable is not modelled. Leave those cells blank.")
        return row
    if bool(row.new_symbol) != bool(row.ratio):
        raise DataError("a merger for shares needs both new_symbol and ratio. For cash alone, leave both blank.")
    if not row.ratio and not row.cash:
        raise DataError("a merger pays shares, cash or both. Give new_symbol and ratio, or cash.")
    return row


def without_repeats(rows: list[Declared]) -> list[Declared]:
    """The rows, each once. Raises a `DataError` if two of one symbol and day cannot both be true."""
    kept: dict[tuple[object, ...], Declared] = {}
    for row in rows:
        # A company can spin off several others at once, but it ends only once.
        subject = (row.date, row.symbol, "" if row.ends_symbol else row.new_symbol)
        first = kept.setdefault(subject, row)
        if first != row:
            raise DataError(f"{row.symbol} has two actions that cannot both be true: {first} and {row}. Keep one.")
    return list(kept.values())
