"""Days on which many prices are wrong at once.

A crash moves assets together, and comes among other large moves. So each move is measured apart from the day's
median, against that asset's moves nearby, and counts only if the next quote undoes it.
"""

from collections.abc import Iterator

import numpy as np

_NEARBY = 5  # quotes either side
_LEAST_MOVE, _TIMES_NEARBY, _UNDONE = 0.04, 4.0, 0.35
_FEWEST, _LEAST_SHARE = 4, 0.1  # of the assets quoted that day


def bad_days(moves: np.ndarray) -> Iterator[tuple[int, str]]:
    """The row of each bad day, and what is wrong with it. `moves` are as `log_moves` gives them."""
    if moves.shape[1] < _FEWEST or len(moves) < 4:
        return
    moved = ~np.isnan(moves)
    last = len(moves) - 1 - moved[::-1].argmax(axis=0)
    ended = np.bincount(last[moved.any(axis=0)], minlength=len(moves))
    quoted = np.count_nonzero(moved, axis=1) - ended
    least, large = np.maximum(_FEWEST, _LEAST_SHARE * quoted), (moves > _LEAST_MOVE) | (moves < -_LEAST_MOVE)
    rows = np.flatnonzero(np.count_nonzero(large, axis=1) >= least)
    onward = _next_moves(moves, moved, rows, last)
    undone = large[rows] & (np.abs(moves[rows] + onward) < _UNDONE * np.abs(moves[rows]))
    found = -2
    for at in np.flatnonzero(np.count_nonzero(undone, axis=1) >= least[rows]).tolist():
        row = int(rows[at])
        if row > found + 1 and _stands_out(moves, row, onward[at], least[row]):
            found, sizes = row, np.abs(np.expm1(moves[row, undone[at]]))
            yield row, f"{len(sizes)} of {quoted[row]} prices move by about {np.median(sizes):.0%}, and then move back"


def _next_moves(moves: np.ndarray, moved: np.ndarray, rows: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For the quotes on these rows, the move to the next quote. Each column's `last` move has none."""
    onward = moves[np.minimum(rows + 1, len(moves) - 1)]
    goes_on = ~np.isnan(moves[rows]) & (rows[:, None] < last)
    for at, column in np.argwhere(goes_on & np.isnan(onward)).tolist():
        onward[at, column] = moves[rows[at] + 1 + moved[rows[at] + 1 :, column].argmax(), column]
    return np.where(goes_on, onward, np.nan)


def _stands_out(moves: np.ndarray, row: int, onward: np.ndarray, least: float) -> bool:
    """Whether the whole market, or at `least` so many assets apart from it, move far more than they do nearby."""
    nearby = [*range(max(row - _NEARBY, 0), row), *range(row + 2, min(row + 2 + _NEARBY, len(moves)))]
    table = np.vstack([moves[row], onward, moves[nearby]])
    market = _row_medians(table)
    own = table - market[:, None]
    into, back, sizes = own[0], own[1], np.abs(own[2:])
    usual = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    off = (np.abs(into) > np.maximum(_TIMES_NEARBY * usual, _LEAST_MOVE)) & (
        np.abs(into + back) < _UNDONE * np.abs(into)
    )
    # No market has leapt out of such calm and straight back.
    together = abs(market[0]) > max(10 * np.nansum(np.abs(market[2:])) / len(nearby), 2 * _LEAST_MOVE)
    return bool(together or np.count_nonzero(off) >= least)


def _row_medians(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian`, several times quicker, and silent about blank rows."""
    ordered, counts = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
