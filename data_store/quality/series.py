"""Faults that one series shows on its own: gaps, stale runs, spikes, splits and jumps."""

from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import nearest_split, split_like
from data_store.periods import frequency

STALE_QUOTES = 5
# In quotes either side: what shows how wild a price is at the time, and how often it repeats.
_NEARBY, _SEASON = 5, 125
# In logs: the least move that can be a spike of one quote, and the least that can be any other fault.
_TICK, _LARGE = 0.1, 0.2


class Fault(NamedTuple):
    """Positions count the series' own quotes."""

    at: int
    kind: str
    detail: str
    wrong: tuple[int, int] | None = None  # the first and last of the quotes to void
    ratio: float = np.nan  # the split that would explain it


def log_moves(prices: np.ndarray) -> np.ndarray:
    """Each quote's move, in logs, from the quote before it in its column. NaN where either is lacking."""
    gapless = prices.min(initial=np.inf) > 0
    quotes = prices if gapless else np.where(prices > 0, prices, np.nan)
    moves = np.full_like(quotes, np.nan)
    np.divide(quotes[1:], (quotes if gapless else pd.DataFrame(quotes).ffill().to_numpy())[:-1], out=moves[1:])
    return np.log(moves, out=moves)


def series_faults(prices: np.ndarray, moves: np.ndarray, days: np.ndarray) -> Iterator[tuple[np.ndarray, list[Fault]]]:
    """For each column, the days of its quotes and its faults."""
    weekdays = np.cumsum(np.is_busday(days))

    @lru_cache(maxsize=4)  # most series share their dates
    def calendar(quoted: bytes) -> tuple[np.ndarray | slice, np.ndarray, list[Fault]]:
        marks = np.frombuffer(quoted, dtype=bool)
        rows = slice(None) if marks.all() else marks
        return rows, days[rows], list(_gaps(days[rows], weekdays[rows])) if marks.sum() > 1 else []

    # A glance at the whole table spares most series a closer look.
    unmoved = ~((moves > 0) | (moves < 0))
    runs = reduce(np.logical_and, (np.roll(unmoved, step, axis=0) for step in range(STALE_QUOTES - 1)))
    repeats = np.any(runs & (moves == 0), axis=0)
    leaps = np.any((moves > _TICK) | (moves < -_TICK), axis=0)
    for column, quoted in enumerate(prices.T > 0):
        rows, own_days, gaps = calendar(quoted.tobytes())
        stale = _stale_runs(prices[rows, column]) if repeats[column] else ()
        jumps = _jumps(prices[rows, column], moves[rows, column][1:]) if leaps[column] else ()
        yield own_days, [*gaps, *stale, *jumps]


def _gaps(days: np.ndarray, table_weekdays: np.ndarray) -> Iterator[Fault]:
    steps = np.diff(days).astype(int)
    # For daily data: more than a week of silence, or three weekdays on which the rest of the table has quotes.
    daily = (steps > 7) | (np.diff(table_weekdays) > 3)
    for at in np.flatnonzero(daily if frequency(days) == "daily" else steps > 1.7 * np.median(steps)).tolist():
        yield Fault(at, "gap", f"no quote for {steps[at]} days, until {days[at + 1]}")


def _stale_runs(quotes: np.ndarray) -> Iterator[Fault]:
    """One finding for each spell of runs, since a thinly traded stock has dozens."""
    same = quotes[1:] == quotes[:-1]
    padded = np.concatenate([[False], same, [False]])
    starts, ends = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    lengths = ends + 1 - starts
    runs = [run for run in np.flatnonzero(lengths >= STALE_QUOTES) if _is_unlikely(same, starts[run], lengths[run])]
    if not runs:
        return
    starts, lengths = starts[runs], lengths[runs]
    for spell in np.split(np.arange(len(runs)), 1 + np.flatnonzero(np.diff(starts) - lengths[:-1] > _SEASON)):
        first = spell[0]
        detail = f"the price stays at {quotes[starts[first]]:g} for {lengths[first]} quotes"
        if len(spell) > 1:
            span = starts[spell[-1]] + lengths[spell[-1]] - starts[first]
            detail += f", the first of {len(spell)} such runs, which fill {lengths[spell].sum()} of {span} quotes"
        yield Fault(starts[first], "stale", detail, (starts[first] + 1, starts[first] + lengths[first] - 1))


def _is_unlikely(same: np.ndarray, start: int, length: int) -> bool:
    """Prices quoted in eighths or in a few cents repeat by chance. This run would not, in a century of such quotes."""
    around = _around(same, start, start + length - 1, _SEASON)
    chance = min(around.sum() / (2 * _SEASON), 0.3)
    return bool(25_000 * chance ** (length - 1) < 1)


def _around(values: np.ndarray, start: int, end: int, reach: int) -> np.ndarray:
    return np.concatenate([values[max(start - reach, 0) : start], values[end : end + reach]])


def _jumps(quotes: np.ndarray, moves: np.ndarray) -> Iterator[Fault]:
    sizes = np.abs(moves)
    leaps = np.flatnonzero(sizes > _TICK)
    size, onward = sizes[leaps], moves[np.minimum(leaps + 1, len(moves) - 1)]
    ticks = np.abs(moves[leaps] + onward) < 0.25 * size
    if not (ticks | (size > _LARGE)).any():
        return
    usual = _median(sizes)
    # Other faults nearby must not pass for turbulence.
    ordinary = np.minimum(sizes, _LARGE)
    reversal = -1
    large = size > min(max(10 * usual, _LARGE), 0.6)
    for at in leaps[large | (ticks & (size > 6 * usual))].tolist():
        if at == reversal:
            continue
        move = f"{np.expm1(moves[at]):+.0%}, from {quotes[at]:g} to {quotes[at + 1]:g}"
        left = accumulate(moves[at : at + 3].tolist())
        back = next((at + step for step, rest in enumerate(left) if abs(rest) < 0.25 * sizes[at]), None)
        if back is not None and sizes[back] > 0.7 * sizes[at]:
            reversal = back
            if sizes[at] > min(8 * _mean(_around(ordinary, at, reversal + 1, _NEARBY)), 0.6):
                yield Fault(at + 1, "spike", f"{move}, then back to {quotes[reversal + 1]:g}", (at + 1, reversal))
            continue
        ratio = float(np.exp(moves[at]))
        split = split_like(ratio)
        shares = (nearest_split(ratio)[0] ** (1 if ratio < 1 else -1)) if split else 1 / ratio
        if split and _is_otherwise_calm(ratio, _mean(_around(ordinary, at, at + 1, _NEARBY)), usual):
            yield Fault(at + 1, "split", f"{move}: like an unadjusted {split} split", ratio=shares)
        elif split and sizes[at] > 0.6:
            yield Fault(at + 1, "jump", f"{move}: a real move, or an unadjusted {split} split", ratio=shares)
        elif sizes[at] > np.log(2):
            yield Fault(at + 1, "jump", move, ratio=shares)


def _median(sizes: np.ndarray) -> float:
    """`np.median`, in a third of its time."""
    ordered, middle = np.partition(sizes, len(sizes) // 2), len(sizes) // 2
    return float(ordered[middle] + ordered[: len(sizes) - middle].max()) / 2


def _mean(sizes: np.ndarray) -> float:
    return float(sizes.sum() / max(len(sizes), 1))


def _is_otherwise_calm(ratio: float, nearby: float, usual: float) -> bool:
    """A split falls on an ordinary day, while a crash comes among other large moves and lands anywhere."""
    split, miss = nearest_split(ratio)
    if split > 3:  # Hardly any real move is so large.
        return True
    if split == 1.5:
        return ratio < 1 and nearby <= 2 * usual
    return nearby <= 2.5 * usual and miss <= max(4 * usual, 0.01)
