"""Days on which many prices are wrong at once.

A crash moves assets together, and comes among other large moves. So each move is measured apart from the day's
median, against that asset's moves nearby, and counts only if the next quote undoes it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_NEARBY = 5  # quotes either side
_LEAST_MOVE, _TIMES_NEARBY, _UNDONE = 0.04, 4.0, 0.35
_FEWEST, _LEAST_SHARE = 4, 0.1  # of the assets quoted that day


def bad_days(prices: np.ndarray) -> Iterator[tuple[int, str]]:
    """The row of each bad day, and what is wrong with it."""
    if prices.shape[1] < _FEWEST or len(prices) < 4:
        return
    logs = pd.DataFrame(np.log(np.where(prices > 0, prices, np.nan)))
    into, out = (logs - logs.ffill().shift()).to_numpy(), (logs.bfill().shift(-1) - logs).to_numpy()
    quoted = np.count_nonzero(~np.isnan(into + out), axis=1)
    least = np.maximum(_FEWEST, _LEAST_SHARE * quoted)
    market = _row_medians(into)
    own = into - market[:, None]
    reversed_ = np.abs(into + out) < _UNDONE * np.abs(into)
    suspects = np.count_nonzero(reversed_ & (np.abs(into) > _LEAST_MOVE), axis=1) >= least
    found = -2
    for row in np.flatnonzero(suspects).tolist():
        nearby = np.r_[max(row - _NEARBY, 0) : row, row + 2 : min(row + 2 + _NEARBY, len(prices))]
        sizes = np.abs(own[nearby])
        usual = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(axis=0), 1)
        back = out[row] - np.nanmedian(out[row])
        off = (np.abs(own[row]) > np.maximum(_TIMES_NEARBY * usual, _LEAST_MOVE)) & (
            np.abs(own[row] + back) < _UNDONE * np.abs(own[row])
        )
        # No market has leapt out of such calm and straight back.
        together = abs(market[row]) > max(10 * np.nansum(np.abs(market[nearby])) / len(nearby), 2 * _LEAST_MOVE)
        if row > found + 1 and (together or np.count_nonzero(off) >= least[row]):
            found, moves = row, np.abs(np.expm1(into[row]))[reversed_[row] & (np.abs(into[row]) > _LEAST_MOVE)]
            yield row, f"{len(moves)} of {quoted[row]} prices move by about {np.median(moves):.0%}, and then move back"


def _row_medians(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian`, several times quicker, and silent about blank rows."""
    ordered, counts = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
