"""Faults that one series shows on its own: gaps, stale runs, spikes, splits and jumps."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import nearest_split, split_like
from data_store.periods import frequency

STALE_QUOTES = 5
_NEARBY = 5  # quotes either side, which show how wild a price is at the time
_SEASON = 125  # quotes either side, which show how often a price repeats
_QUOTES_A_CENTURY = 25_000

# These are log moves.
_LEAST_SPIKE = 0.1  # the least that can be a spike of one quote
_LARGE = 0.2  # the least that can be any other fault
_HUGE = 0.6  # large, however wild the series is
_UNDONE = 0.25  # the most of a spike that may be left once it has reversed


class Fault(NamedTuple):
    """Something wrong in one series. Positions count the series' own quotes."""

    at: int
    kind: str
    detail: str
    wrong: tuple[int, int] | None = None
    """The first and the last of the quotes to void."""
    ratio: float = np.nan
    """The split that would explain it."""


def log_moves(prices: np.ndarray) -> np.ndarray:
    """Each quote's move, in logs, from the quote before it in its column. NaN where either is lacking."""
    if prices.min(initial=np.inf) > 0:
        quotes = latest = prices
    else:
        quotes = np.where(prices > 0, prices, np.nan)
        latest = pd.DataFrame(quotes).ffill().to_numpy()
    moves = np.full_like(quotes, np.nan)
    np.divide(quotes[1:], latest[:-1], out=moves[1:])
    return np.log(moves, out=moves)


def series_faults(prices: np.ndarray, moves: np.ndarray, days: np.ndarray) -> Iterator[tuple[np.ndarray, list[Fault]]]:
    """For each column, the days of its quotes and its faults."""
    weekday_numbers = np.cumsum(np.is_busday(days))

    @lru_cache(maxsize=4)  # most series share their dates
    def days_and_gaps(marks: bytes) -> tuple[np.ndarray, list[Fault]]:
        rows = np.frombuffer(marks, dtype=bool)
        return days[rows], list(_gaps(days[rows], weekday_numbers[rows]))

    # One pass over the whole table spares most series a closer look.
    may_be_stale = _has_repeats(moves)
    may_jump = np.any(np.abs(moves) > _LEAST_SPIKE, axis=0)
    for column, quoted in enumerate(prices.T > 0):
        own_days, gaps = days_and_gaps(quoted.tobytes())
        faults = list(gaps)
        if may_be_stale[column]:
            faults += _stale_runs(prices[:, column][quoted])
        if may_jump[column]:
            faults += _jumps(prices[:, column][quoted], moves[:, column][quoted][1:])
        yield own_days, faults


def _has_repeats(moves: np.ndarray) -> np.ndarray:
    """Marks the columns that repeat a price at the end of enough rows without a move to hold a stale run."""
    unmoved = (moves == 0) | np.isnan(moves)
    ends_run = moves == 0
    for step in range(1, STALE_QUOTES - 1):
        ends_run &= np.roll(unmoved, step, axis=0)
    return np.any(ends_run, axis=0)


def _gaps(days: np.ndarray, weekday_numbers: np.ndarray) -> Iterator[Fault]:
    """`weekday_numbers` count the weekdays on which the whole table has quotes."""
    if len(days) < 2:
        return
    steps = np.diff(days).astype(int)
    if frequency(days) == "daily":
        # More than a week of silence, or three weekdays on which the rest of the table has quotes.
        is_gap = (steps > 7) | (np.diff(weekday_numbers) > 3)
    else:
        is_gap = steps > 1.7 * np.median(steps)
    for at in np.flatnonzero(is_gap).tolist():
        yield Fault(at, "gap", f"no quote for {steps[at]} days, until {days[at + 1]}")


def _stale_runs(quotes: np.ndarray) -> Iterator[Fault]:
    """Runs of one price. Runs that are close together are one fault, since a thinly traded stock has dozens."""
    repeats = quotes[1:] == quotes[:-1]
    padded = np.concatenate([[False], repeats, [False]])
    starts, ends = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    lengths = ends + 1 - starts
    long_runs = np.flatnonzero(lengths >= STALE_QUOTES)
    stale = [run for run in long_runs if _is_unlikely(repeats, starts[run], lengths[run])]
    if not stale:
        return

    starts = starts[stale]
    lengths = lengths[stale]
    pauses = np.diff(starts) - lengths[:-1]
    for spell in np.split(np.arange(len(stale)), 1 + np.flatnonzero(pauses > _SEASON)):
        start = starts[spell[0]]
        length = lengths[spell[0]]
        detail = f"the price stays at {quotes[start]:g} for {length} quotes"
        if len(spell) > 1:
            span = starts[spell[-1]] + lengths[spell[-1]] - start
            detail += f", the first of {len(spell)} such runs, which fill {lengths[spell].sum()} of {span} quotes"
        yield Fault(start, "stale", detail, wrong=(start + 1, start + length - 1))


def _is_unlikely(repeats: np.ndarray, start: int, length: int) -> bool:
    """Prices quoted in eighths or in a few cents repeat by chance. This run would not, in a century of such quotes."""
    around = _around(repeats, start, start + length - 1, _SEASON)
    chance = min(around.sum() / (2 * _SEASON), 0.3)
    return bool(_QUOTES_A_CENTURY * chance ** (length - 1) < 1)


def _around(values: np.ndarray, start: int, end: int, reach: int) -> np.ndarray:
    return np.concatenate([values[max(start - reach, 0) : start], values[end : end + reach]])


def _jumps(quotes: np.ndarray, moves: np.ndarray) -> Iterator[Fault]:
    """Spikes, splits and other jumps. Move `at` leads from quote `at` to the next."""
    sizes = np.abs(moves)
    leaps = np.flatnonzero(sizes > _LEAST_SPIKE)
    leap_sizes = sizes[leaps]
    onward = moves[np.minimum(leaps + 1, len(moves) - 1)]
    undone_at_once = np.abs(moves[leaps] + onward) < _UNDONE * leap_sizes
    if not (undone_at_once | (leap_sizes > _LARGE)).any():
        return

    usual = float(np.median(sizes))
    is_large = leap_sizes > min(max(10 * usual, _LARGE), _HUGE)
    suspects = leaps[is_large | (undone_at_once & (leap_sizes > 6 * usual))]

    last_reversal = None
    for at in suspects.tolist():
        if at == last_reversal:
            continue
        move = f"{np.expm1(moves[at]):+.0%}, from {quotes[at]:g} to {quotes[at + 1]:g}"
        reversal = _reversal(moves, at)
        if reversal is None:
            yield from _lasting_jump(at, moves[at], move, _nearby_size(sizes, at, at), usual)
            continue
        last_reversal = reversal
        if sizes[at] > min(8 * _nearby_size(sizes, at, reversal), _HUGE):
            yield Fault(at + 1, "spike", f"{move}, then back to {quotes[reversal + 1]:g}", wrong=(at + 1, reversal))


def _reversal(moves: np.ndarray, at: int) -> int | None:
    """Which of the next two moves undoes this one at a stroke, if either does."""
    size = abs(moves[at])
    left = moves[at]
    for later in range(at + 1, min(at + 3, len(moves))):
        left += moves[later]
        if abs(left) < _UNDONE * size:
            return later if abs(moves[later]) > 0.7 * size else None
    return None


def _nearby_size(sizes: np.ndarray, first: int, last: int) -> float:
    """The mean size of the moves either side of these, capped so that other faults do not pass for turbulence."""
    nearby = np.minimum(_around(sizes, first, last + 1, _NEARBY), _LARGE)
    return float(nearby.sum() / max(len(nearby), 1))


def _lasting_jump(at: int, log_move: float, move: str, nearby: float, usual: float) -> Iterator[Fault]:
    """The fault, if it is one, of a large move that is not undone. `move` is that move in words."""
    ratio = float(np.exp(log_move))
    split = split_like(ratio)
    if split:
        size, _ = nearest_split(ratio)
        new_shares = size if ratio < 1 else 1 / size
    else:
        new_shares = 1 / ratio

    if split and _is_otherwise_calm(ratio, nearby, usual):
        yield Fault(at + 1, "split", f"{move}: like an unadjusted {split} split", ratio=new_shares)
    elif split and abs(log_move) > _HUGE:
        yield Fault(at + 1, "jump", f"{move}: a real move, or an unadjusted {split} split", ratio=new_shares)
    elif abs(log_move) > np.log(2):
        yield Fault(at + 1, "jump", move, ratio=new_shares)


def _is_otherwise_calm(ratio: float, nearby: float, usual: float) -> bool:
    """A split falls on an ordinary day, while a crash comes among other large moves and lands anywhere."""
    split, miss = nearest_split(ratio)
    if split > 3:  # Hardly any real move is so large.
        return True
    if split == 1.5:
        return ratio < 1 and nearby <= 2 * usual
    return nearby <= 2.5 * usual and miss <= max(4 * usual, 0.01)
