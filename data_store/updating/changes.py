"""What a merge changed, and how the user is told."""

from dataclasses import dataclass, field

import pandas as pd

from data_store.dataset import DATED, Tables
from data_store.errors import counted, listed
from data_store.findings import Finding

MOST_LINES = 10
_MOST_NAMES = 20


@dataclass(frozen=True)
class Restated:
    """A held value that an incoming one replaced."""

    table: str
    symbol: str
    date: pd.Timestamp | None
    old: object
    new: object

    def __str__(self) -> str:
        place = self.symbol if self.date is None else f"{self.symbol} {self.date:%Y-%m-%d}"
        return f"{place}: {self.old} -> {self.new}"


@dataclass
class Merged:
    """The outcome of a merge: the tables that changed, in full, and what to say about them."""

    tables: Tables = field(default_factory=dict)
    counts: list[Finding] = field(default_factory=list)
    """How much each table gained."""
    rescaled: list[Finding] = field(default_factory=list)
    """What was done to put a symbol on one scale. The subject of each is its symbol."""
    notes: list[Finding] = field(default_factory=list)
    restated: list[Restated] = field(default_factory=list)
    """The first few of each table."""

    def change(self, name: str, table: pd.DataFrame, summary: str) -> None:
        """Record a table's new contents, and a line that counts what changed."""
        self.tables[name] = table
        self.counts.append(Finding.note("table_changed", summary))

    def findings(self) -> list[Finding]:
        restated = [Finding.note("restated", f"restated in {change.table}: {change}") for change in self.restated]
        return [*self.counts, *self._rescalings(), *self.notes, *restated]

    def _rescalings(self) -> list[Finding]:
        """Every warning, then the first few notes, then the symbols of the rest."""
        warnings = [finding for finding in self.rescaled if finding.is_warning]
        notes = [finding for finding in self.rescaled if not finding.is_warning]
        room = max(MOST_LINES - len(warnings), 0)
        if len(notes) <= room + 1:
            return [*warnings, *notes]
        others = listed((finding.subject for finding in notes[room:]), _MOST_NAMES)
        return [*warnings, *notes[:room], Finding.note("history_rebased", f"also rescaled: {others}")]


def count_line(name: str, symbols: int, added: int, restated: int) -> str:
    return f"{name}: {counted(symbols, 'new symbol')}, {counted(added, 'value')} added, {restated:,} restated"


def differs(table: pd.DataFrame, held: Tables, name: str) -> bool:
    """Whether a table differs from the held one of that name, in more than its order."""
    if name not in held or table.shape != held[name].shape:
        return True
    if name in DATED:
        return not table.sort_index(axis=1).equals(held[name].sort_index(axis=1))
    columns = list(table)
    return not table.sort_values(columns, ignore_index=True).equals(held[name].sort_values(columns, ignore_index=True))
