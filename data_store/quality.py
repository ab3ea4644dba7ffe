"""Faults that price histories often have. Findings are warnings: nothing is changed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from data_store.periods import frequency

STALE_QUOTES = 5
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_Finding = tuple[int, str, str]  # the position among the series' quotes, the kind, the detail


def check(prices: pd.DataFrame) -> pd.DataFrame:
    """Find gaps, stale runs, spikes that reverse, likely unadjusted splits and other huge jumps.

    Each series is judged at its own frequency. Returns the columns `symbol`, `date`, `kind` and `detail`.
    """
    days = prices.index.to_numpy().astype("datetime64[D]")
    weekdays = np.cumsum(np.is_busday(days))
    found = []
    for symbol, column in zip(prices.columns, np.asfortranarray(prices.to_numpy(float)).T, strict=True):
        rows = np.flatnonzero(column > 0)
        if len(rows) > 1:
            quotes = column[rows]
            findings = [*_gaps(days[rows], weekdays[rows]), *_stale_runs(quotes), *_jumps(quotes)]
            found += [(symbol, days[rows[at]], kind, detail) for at, kind, detail in sorted(findings)]
    table = pd.DataFrame(found, columns=["symbol", "date", "kind", "detail"])
    return table.astype({"date": "datetime64[us]", "kind": str, "detail": str})


def _gaps(days: np.ndarray, table_weekdays: np.ndarray) -> Iterator[_Finding]:
    steps = np.diff(days).astype(int)
    # For daily data: more than a week of silence, or three weekdays on which the rest of the table has quotes.
    daily = (steps > 7) | (np.diff(table_weekdays) > 3)
    for at in np.flatnonzero(daily if frequency(days) == "daily" else steps > 1.7 * np.median(steps)).tolist():
        yield at, "gap", f"no quote for {steps[at]} days, until {days[at + 1]}"


def _stale_runs(quotes: np.ndarray) -> Iterator[_Finding]:
    starts = np.flatnonzero(np.r_[True, quotes[1:] != quotes[:-1], True])
    lengths = np.diff(starts)
    for run in np.flatnonzero(lengths >= STALE_QUOTES):
        yield starts[run], "stale", f"the price stays at {quotes[starts[run]]:g} for {lengths[run]} quotes"


def _jumps(quotes: np.ndarray) -> Iterator[_Finding]:
    moves = np.diff(np.log(quotes))
    sizes = np.abs(moves)
    if sizes.max() <= 0.2:
        return
    usual = np.median(sizes)
    reversal = -1
    for at in np.flatnonzero(sizes > np.clip(10 * usual, 0.2, 0.6)).tolist():
        if at == reversal:
            continue
        move = f"{np.expm1(moves[at]):+.0%}, from {quotes[at]:g} to {quotes[at + 1]:g}"
        undone = np.flatnonzero(np.abs(moves[at] + np.cumsum(moves[at + 1 : at + 3])) < 0.2 * sizes[at])
        if len(undone) and sizes[at + 1 + undone[0]] > 0.7 * sizes[at]:
            reversal = at + 1 + undone[0]
            yield at + 1, "spike", f"{move}, then back to {quotes[reversal + 1]:g}"
        elif split := split_like(quotes[at + 1] / quotes[at]):
            yield at + 1, "split", f"{move}: like an unadjusted {split} split"
        elif sizes[at] > np.log(2):
            yield at + 1, "jump", move


def split_like(ratio: float) -> str | None:
    """The split, such as "2-for-1", that would move a price by about this ratio."""
    distance = np.abs(np.log(_SPLITS) - abs(np.log(ratio)))
    split = _SPLITS[distance.argmin()]
    # Real prices do fall by a third, so 3-for-2 has to be a close match.
    if distance.min() > (0.02 if split == 1.5 else 0.06):
        return None
    many, few = ("3", "2") if split == 1.5 else (f"{split:g}", "1")
    return f"{many}-for-{few}" if ratio < 1 else f"{few}-for-{many}"
