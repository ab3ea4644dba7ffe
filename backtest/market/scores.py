"""The user's scores on the timeline, as they were known on each bar.

An asset's score is known from its date plus the lag, until the asset's next one is known or for 400 days.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.market.timeline import Timeline, days_of, last_rows

LIFE_DAYS = 400


class _History(NamedTuple):
    """One score's dated rows, over the assets of a market. The first row is blank, and older than any bar."""

    days: np.ndarray
    values: np.ndarray
    latest: np.ndarray
    """For each row and asset, the last row up to it that has a value; 0 if there is none."""


class Scores:
    """Scores by name, each read as one figure for each asset on a bar."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], timeline: Timeline, assets: pd.Index, lag: int) -> None:
        self.names = tuple(tables)
        self._tables = tables
        self._days = timeline.days.astype(int)
        self._assets = assets
        self._lag = lag
        self._histories: dict[str, _History] = {}

    def on(self, name: str, bar: int) -> np.ndarray:
        """Each asset's figure as known at the bar's close; NaN where it has none."""
        values, _ = self._known(name, bar)
        return values

    def age(self, name: str, bar: int) -> np.ndarray:
        """The days from each of those figures' own date to the bar's; NaN where there is none."""
        _, ages = self._known(name, bar)
        return ages

    def _known(self, name: str, bar: int) -> tuple[np.ndarray, np.ndarray]:
        history = self._history(name)
        today = self._days[bar]
        newest = np.searchsorted(history.days, today - self._lag, side="right") - 1
        rows = history.latest[newest]

        ages = today - history.days[rows]
        in_force = ages <= self._lag + LIFE_DAYS
        values = history.values[rows, np.arange(len(rows))]
        return np.where(in_force, values, np.nan), np.where(in_force, ages, np.nan)

    def _history(self, name: str) -> _History:
        """A score is put on the assets when it is first read, since a store may hold many that a study never uses."""
        if name not in self._histories:
            table = self._tables[name]
            days = np.concatenate([[-np.inf], days_of(table).astype(int)])
            blank = np.full(len(self._assets), np.nan)
            values = np.vstack([blank, table.reindex(columns=self._assets).to_numpy(dtype=float)])
            self._histories[name] = _History(days, values, np.maximum(last_rows(~np.isnan(values)), 0))
        return self._histories[name]
