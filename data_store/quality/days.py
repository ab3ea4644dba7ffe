"""Days on which many prices are wrong at once.

A crash moves assets together, and comes among other large moves. So each move is measured apart from the day's
median, against that asset's moves nearby, and counts only if the next quote undoes it.
"""

from collections.abc import Iterator

import numpy as np

_NEARBY = 5  # quotes either side
_LEAST_MOVE = 0.04
_TIMES_NEARBY = 4.0  # how much larger than an asset's nearby moves a wrong one is
_MARKET_TIMES_NEARBY = 10.0
_UNDONE = 0.35  # the most of a move that may be left after the next quote
_FEWEST = 4  # assets that make a bad day
_LEAST_SHARE = 0.1  # of the assets quoted that day


def bad_days(moves: np.ndarray) -> Iterator[tuple[int, str]]:
    """The row of each bad day, and what is wrong with it. `moves` are as `log_moves` gives them."""
    if moves.shape[1] < _FEWEST or len(moves) < 4:
        return

    # An asset's last move has no next quote to undo it, so it does not count.
    moved = ~np.isnan(moves)
    last_rows = len(moves) - 1 - moved[::-1].argmax(axis=0)
    ending = np.bincount(last_rows[moved.any(axis=0)], minlength=len(moves))
    quoted = np.count_nonzero(moved, axis=1) - ending
    needed = np.maximum(_FEWEST, _LEAST_SHARE * quoted)

    large = np.abs(moves) > _LEAST_MOVE
    rows = np.flatnonzero(np.count_nonzero(large, axis=1) >= needed)
    onward = _next_moves(moves, moved, rows, last_rows)
    undone = large[rows] & _is_undone(moves[rows], onward)
    suspects = np.flatnonzero(np.count_nonzero(undone, axis=1) >= needed[rows])

    recovery = -1  # the row on which the last bad day was undone
    for at in suspects.tolist():
        row = int(rows[at])
        if row == recovery or not _stands_out(moves, row, onward[at], needed[row]):
            continue
        recovery = row + 1
        sizes = np.abs(np.expm1(moves[row, undone[at]]))
        yield row, f"{len(sizes)} of {quoted[row]} prices move by about {np.median(sizes):.0%}, and then move back"


def _is_undone(move: np.ndarray, next_move: np.ndarray) -> np.ndarray:
    return np.abs(move + next_move) < _UNDONE * np.abs(move)


def _next_moves(moves: np.ndarray, moved: np.ndarray, rows: np.ndarray, last_rows: np.ndarray) -> np.ndarray:
    """For the quotes on these rows, the move to the next quote. Each column's last move has none."""
    onward = moves[np.minimum(rows + 1, len(moves) - 1)]
    goes_on = moved[rows] & (rows[:, None] < last_rows)
    for at, column in np.argwhere(goes_on & np.isnan(onward)).tolist():
        after = rows[at] + 1
        onward[at, column] = moves[after + moved[after:, column].argmax(), column]
    return np.where(goes_on, onward, np.nan)


def _stands_out(moves: np.ndarray, row: int, onward: np.ndarray, needed: float) -> bool:
    """Whether the whole market, or the `needed` number of assets apart from it, move far more than they do nearby."""
    before = range(max(row - _NEARBY, 0), row)
    after = range(row + 2, min(row + 2 + _NEARBY, len(moves)))
    nearby = [*before, *after]
    table = np.vstack([moves[row], onward, moves[nearby]])
    market = _row_medians(table)

    # No market has leapt out of such calm and straight back.
    usual_market_move = np.nansum(np.abs(market[2:])) / len(nearby)
    if abs(market[0]) > max(_MARKET_TIMES_NEARBY * usual_market_move, 2 * _LEAST_MOVE):
        return True

    own = table - market[:, None]
    nearby_sizes = np.abs(own[2:])
    usual = np.nansum(nearby_sizes, axis=0) / np.maximum(np.isfinite(nearby_sizes).sum(axis=0), 1)
    is_large = np.abs(own[0]) > np.maximum(_TIMES_NEARBY * usual, _LEAST_MOVE)
    return bool(np.count_nonzero(is_large & _is_undone(own[0], own[1])) >= needed)


def _row_medians(values: np.ndarray) -> np.ndarray:
    """Each row's median, leaving out blanks. Unlike `np.nanmedian`, it does not warn of a blank row."""
    ordered = np.sort(values, axis=1)
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
