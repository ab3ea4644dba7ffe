"""Each asset's own trading days, told from the past alone: a weekend or a holiday is not missing data."""

from dataclasses import dataclass

import numpy as np

from backtest.market.timeline import Timeline, last_rows, with_gaps

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_LONGEST_CLOSURE = np.timedelta64(35, "D")
"""Athens in 2015. Beyond it, assets that fell silent together have ended together."""
_LONGEST_HOLIDAY = np.timedelta64(10, "D")
_HABIT, _PAUSE = 2, 4
_SHARED_CLOSURES = 0.8
_MOST_HOLIDAYS = 0.08


@dataclass(frozen=True, eq=False)
class TradingDays:
    """Bar-by-asset marks. Row t depends on no later row."""

    shut: np.ndarray
    """Its market is closed: its weekend, no session of the study's calendar, or none of its peers has a quote."""
    holiday: np.ndarray
    """Also the short gaps of an asset that keeps a calendar alone, and so has no peer to vouch for it."""
    silence: np.ndarray
    """Its own trading days since its last quote."""
    pausing: np.ndarray
    """On holiday, or a few days into a gap, having come back from earlier ones: an order for it is worth placing."""

    @classmethod
    def of(cls, quoted: np.ndarray, timeline: Timeline) -> "TradingDays":
        shut, holiday, pausing = np.zeros((3, *quoted.shape), dtype=bool)
        silence = np.zeros(quoted.shape, dtype=np.int32)
        if len(gappy := with_gaps(quoted)):
            own = quoted[:, gappy]
            absent = np.logical_or.accumulate(own, axis=0) & ~own
            if timeline.frequency == "daily":
                shut[:, gappy], holiday[:, gappy] = _closures(own, absent, quoted.sum(axis=1), timeline)
            silence[:, gappy] = _since_quote(absent & ~shut[:, gappy], own)
            returned = (own[1:] & absent[:-1]).cumsum(axis=0, dtype=np.int32)
            pausing[1:, gappy] = absent[1:] & (returned >= _HABIT) & (silence[1:, gappy] <= _PAUSE)
        return cls(shut, holiday, silence, holiday | (pausing & (timeline.frequency == "daily")))


def _since_quote(counted: np.ndarray, quoted: np.ndarray) -> np.ndarray:
    """How many `counted` cells lie between each cell and its column's last quote."""
    total = counted.cumsum(axis=0, dtype=np.int32)
    return total - np.take_along_axis(total, np.maximum(last_rows(quoted), 0), axis=0)


def _weekends(quoted: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The Saturdays and Sundays on which an asset is not usually quoted, and Fridays where its week opens on Sunday."""
    weekday = (days.astype(np.int64) + 3) % 7
    closed = np.zeros(quoted.shape, dtype=bool)
    if not (weekday >= _SATURDAY).any():
        return closed
    total = quoted.cumsum(axis=0, dtype=np.int32)

    def unusual(day: int) -> np.ndarray:
        # A stray weekend session does not make every weekend one.
        return 20 * (quoted & (weekday == day)[:, None]).cumsum(axis=0, dtype=np.int32) < total

    no_sundays = unusual(_SUNDAY)
    for day, rests in (_FRIDAY, unusual(_FRIDAY) & ~no_sundays), (_SATURDAY, unusual(_SATURDAY)), (_SUNDAY, no_sundays):
        closed[weekday == day] = rests[weekday == day]
    return closed


def _closures(
    quoted: np.ndarray, absent: np.ndarray, quotes_a_bar: np.ndarray, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """`shut` and `holiday` for the assets that have gaps. An asset's peers are those that began most gaps with it."""
    days, count = timeline.days, quoted.shape[1]
    weekend = absent & _weekends(quoted, days)
    shut = weekend.copy()
    if timeline.exchange is not None:
        shut |= absent & ~np.is_busday(days, busdaycal=timeline.sessions)[:, None]
    run = _since_quote(absent & ~shut, quoted)
    begins = absent & ~shut & (run == 1)
    # A sign of a calendar of its own: it trades while half of the others rest, or rests on their weekdays.
    resting = begins.sum(axis=1)
    thin = resting >= np.maximum(quotes_a_bar - 1, 1)
    apart = (weekend | (quoted & thin[:, None])).cumsum(axis=0, dtype=np.int32) > 2
    holiday, quotes = shut.copy(), quoted.cumsum(axis=0, dtype=np.int32)
    gaps, together = np.zeros(count, dtype=int), np.zeros((count, count), dtype=np.int16)
    for bar in np.flatnonzero(resting).tolist():
        silent = np.flatnonzero(begins[bar])
        ahead = quoted[bar : np.searchsorted(days, days[bar] + _LONGEST_CLOSURE), silent]
        lasts = np.where(ahead.any(axis=0), ahead.argmax(axis=0), len(ahead))
        shared = together[silent] * (quoted[bar] | begins[bar])
        closest = shared.max(axis=1)
        has_peers = (closest > 0) & (closest >= _SHARED_CLOSURES * gaps[silent])
        peers = shared == closest[:, None]
        closed = has_peers & ~(peers & quoted[bar]).any(axis=1)
        steps = np.arange(len(ahead))[:, None]
        if closed.any():
            until = np.minimum(lasts, np.where(peers[:, silent], lasts, len(ahead)).min(axis=1))
            shut[bar : bar + len(ahead), silent] |= closed & (steps < until)
        alone = ~has_peers & apart[bar, silent] & (gaps[silent] <= 5 + _MOST_HOLIDAYS * quotes[bar, silent])
        if alone.any():
            until = np.minimum(lasts, np.searchsorted(days, days[bar] + _LONGEST_HOLIDAY) - bar)
            holiday[bar : bar + len(ahead), silent] |= alone & (steps < until)
        gaps[silent] += 1
        together[np.ix_(silent, silent)] += 1
        together[silent, silent] = 0
    return shut, holiday | shut
