"""Pieces of a sparse matrix. As SciPy arrays, each checked as it is built, they would cost as much as a solve."""

from typing import NamedTuple

import numpy as np


class Entries(NamedTuple):
    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    height: int

    def __neg__(self) -> "Entries":
        return self._replace(values=-self.values)

    def __sub__(self, other: "Entries") -> "Entries":
        values, rows, columns = map(np.concatenate, zip(self[:3], (-other)[:3], strict=True))
        return Entries(values, rows, columns, self.height)

    def only(self, marked: np.ndarray) -> "Entries":
        """The marked rows."""
        kept, renumbered = marked[self.rows], marked.cumsum() - 1
        return Entries(self.values[kept], renumbered[self.rows[kept]], self.columns[kept], int(marked.sum()))


def entries_of(block: np.ndarray, times: int = 1) -> Entries:
    """`block`, so many `times` down the diagonal."""
    (height, width), (rows, columns), each = block.shape, np.nonzero(block), np.arange(times)[:, None]
    places = (each * height + rows).ravel(), (each * width + columns).ravel()
    return Entries(np.tile(block[rows, columns], times), *places, times * height)


def diagonal(values: np.ndarray) -> Entries:
    return Entries(values, np.arange(len(values)), np.arange(len(values)), len(values))
