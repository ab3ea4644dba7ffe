"""Fewer points for a long series, with its extremes kept."""

import math

import numpy as np


def extreme_rows(values: np.ndarray, stretches: int) -> np.ndarray:
    """The first and last rows, and those where any column is lowest or highest within each of `stretches` stretches.

    The rows on both sides of a gap are kept too, so that a line starts and stops where the data does.
    """
    values = values.reshape(len(values), -1)
    rows, columns = values.shape
    if rows <= 2 * stretches:
        return np.arange(rows)

    length = math.ceil(rows / stretches)
    padded = np.pad(values, ((0, -rows % length), (0, 0)), mode="edge").reshape(-1, length, columns)
    starts = np.arange(len(padded))[:, None] * length
    lowest = starts + np.where(np.isnan(padded), np.inf, padded).argmin(axis=1)
    highest = starts + np.where(np.isnan(padded), -np.inf, padded).argmax(axis=1)

    edges = np.flatnonzero(np.diff(np.isnan(values), axis=0).any(axis=1))
    return np.unique(np.concatenate([[0, rows - 1], lowest.ravel(), highest.ravel(), edges, edges + 1]))


def spaced_rows(values: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced rows, and those where any column has its lowest or highest value."""
    even = np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)
    return np.union1d(even, extreme_rows(values, 1))
