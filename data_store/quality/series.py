"""Faults that one series shows on its own: gaps, stale runs, spikes, splits and jumps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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


def series_faults(quotes: np.ndarray, days: np.ndarray, table_weekdays: np.ndarray) -> list[Fault]:
    return [*_gaps(days, table_weekdays), *_stale_runs(quotes), *_jumps(quotes)]


def _gaps(days: np.ndarray, table_weekdays: np.ndarray) -> Iterator[Fault]:
    steps = np.diff(days).astype(int)
    # For daily data: more than a week of silence, or three weekdays on which the rest of the table has quotes.
    daily = (steps > 7) | (np.diff(table_weekdays) > 3)
    for at in np.flatnonzero(daily if frequency(days) == "daily" else steps > 1.7 * np.median(steps)).tolist():
        yield Fault(at, "gap", f"no quote for {steps[at]} days, until {days[at + 1]}")


def _stale_runs(quotes: np.ndarray) -> Iterator[Fault]:
    """One finding for each spell of runs, since a thinly traded stock has dozens."""
    same = quotes[1:] == quotes[:-1]
    edges = np.flatnonzero(np.r_[True, ~same, True])
    lengths = np.diff(edges)
    runs = [run for run in np.flatnonzero(lengths >= STALE_QUOTES) if _is_unlikely(same, edges[run], lengths[run])]
    if not runs:
        return
    starts, lengths = edges[runs], lengths[runs]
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


def _jumps(quotes: np.ndarray) -> Iterator[Fault]:
    moves = np.diff(np.log(quotes))
    sizes = np.abs(moves)
    if sizes.max() <= _TICK:
        return
    usual = float(np.median(sizes))
    # Other faults nearby must not pass for turbulence.
    ordinary = np.minimum(sizes, _LARGE)
    reversal = -1
    large = sizes > np.clip(10 * usual, _LARGE, 0.6)
    ticks = (sizes > max(6 * usual, _TICK)) & np.r_[np.abs(moves[:-1] + moves[1:]) < 0.25 * sizes[:-1], False]
    for at in np.flatnonzero(large | ticks).tolist():
        if at == reversal:
            continue
        move = f"{np.expm1(moves[at]):+.0%}, from {quotes[at]:g} to {quotes[at + 1]:g}"
        undone = np.flatnonzero(np.abs(moves[at] + np.cumsum(moves[at + 1 : at + 3])) < 0.25 * sizes[at])
        if len(undone) and sizes[at + 1 + undone[0]] > 0.7 * sizes[at]:
            reversal = at + 1 + undone[0]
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
