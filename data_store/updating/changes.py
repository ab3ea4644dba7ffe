"""What a merge changed, and the account of it."""

from dataclasses import dataclass, field

import pandas as pd

from data_store.dataset import DATED, Tables
from data_store.errors import counted, listed

MOST_LINES = 10


@dataclass(frozen=True)
class Restated:
    table: str
    symbol: str
    date: pd.Timestamp | None
    old: object
    new: object

    def __str__(self) -> str:
        return f"{self.symbol}{f' {self.date:%Y-%m-%d}' if self.date else ''}: {self.old} -> {self.new}"


@dataclass
class Merged:
    """The tables that changed, in full, with the account. `restated` holds the first few of each table."""

    tables: Tables = field(default_factory=dict)
    counts: list[str] = field(default_factory=list)
    rescaled: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    restated: list[Restated] = field(default_factory=list)

    def lines(self) -> list[str]:
        restated = [f"restated in {change.table}: {change}" for change in self.restated]
        rescaled = sorted(self.rescaled, key=lambda note: "warning:" not in note)
        shown = max(MOST_LINES, sum("warning:" in note for note in rescaled))
        if len(rescaled) > shown + 1:
            rescaled[shown:] = [f"also rescaled: {listed((note.partition(': ')[0] for note in rescaled[shown:]), 20)}"]
        return [*self.counts, *rescaled, *self.notes, *restated]


def count_line(name: str, symbols: int, added: int, restated: int) -> str:
    return f"{name}: {counted(symbols, 'new symbol')}, {counted(added, 'value')} added, {restated:,} restated"


def differs(table: pd.DataFrame, held: Tables, name: str) -> bool:
    if name not in held or table.shape != held[name].shape:
        return True
    if name in DATED:
        return not table.sort_index(axis=1).equals(held[name].sort_index(axis=1))
    return not table.sort_values(list(table), ignore_index=True).equals(
        held[name].sort_values(list(table), ignore_index=True)
    )
