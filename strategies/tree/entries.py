"""Pieces of a sparse matrix. As SciPy arrays, each checked as it is built, they would cost as much as a solve."""

from typing import NamedTuple

import numpy as np


class Entries(NamedTuple):
    """A sparse matrix of `height` rows, as the value, row and column of each entry."""

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    height: int

    def __neg__(self) -> "Entries":
        return self._replace(values=-self.values)

    def __sub__(self, other: "Entries") -> "Entries":
        return Entries(
            np.concatenate([self.values, -other.values]),
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            self.height,
        )

    def only(self, marked: np.ndarray) -> "Entries":
        """The marked rows."""
        kept = marked[self.rows]
        renumbered = marked.cumsum() - 1
        return Entries(self.values[kept], renumbered[self.rows[kept]], self.columns[kept], int(marked.sum()))


def entries_of(block: np.ndarray, times: int = 1) -> Entries:
    """`block`, so many `times` down the diagonal."""
    height, width = block.shape
    rows, columns = np.nonzero(block)
    copies = np.arange(times)[:, None]
    return Entries(
        values=np.tile(block[rows, columns], times),
        rows=(copies * height + rows).ravel(),
        columns=(copies * width + columns).ravel(),
        height=times * height,
    )


def diagonal(values: np.ndarray) -> Entries:
    return Entries(values, np.arange(len(values)), np.arange(len(values)), len(values))
