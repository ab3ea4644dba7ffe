"""Each asset's own trading days, told from the past alone: a weekend or a holiday is not missing data."""

from dataclasses import dataclass

import numpy as np

from backtest.market.timeline import Timeline, last_rows, with_gaps

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_LONGEST_CLOSURE = np.timedelta64(35, "D")
"""Athens in 2015. Beyond it, assets that fell silent together have ended together."""
_LONGEST_HOLIDAY = np.timedelta64(10, "D")
_HABITUAL_RETURNS = 2
"""An asset that has come back from this many gaps is expected to come back from the next."""
_LONGEST_PAUSE = 4  # of its own trading days
_SHARED_CLOSURES = 0.8
"""The share of an asset's gaps that another must have begun with it, to be its peer."""
_MOST_HOLIDAYS = 0.08  # of an asset's quotes; more gaps than that are missing data
_SPARE_HOLIDAYS = 5  # for an asset with few quotes so far


@dataclass(frozen=True, eq=False)
class TradingDays:
    """Why each asset has no quote on a bar, as bar-by-asset arrays. Row t depends on no later row."""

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
        shut = np.zeros(quoted.shape, dtype=bool)
        holiday = np.zeros(quoted.shape, dtype=bool)
        pausing = np.zeros(quoted.shape, dtype=bool)
        silence = np.zeros(quoted.shape, dtype=np.int32)
        gappy = with_gaps(quoted)
        if not len(gappy):
            return cls(shut, holiday, silence, pausing)

        own = quoted[:, gappy]
        absent = np.logical_or.accumulate(own, axis=0) & ~own
        is_daily = timeline.frequency == "daily"
        if is_daily:
            shut[:, gappy], holiday[:, gappy] = _closures(own, absent, quoted.sum(axis=1), timeline)
        silence[:, gappy] = _since_quote(absent & ~shut[:, gappy], own)

        if is_daily:
            returns_so_far = _running_count(own[1:] & absent[:-1])
            is_brief = silence[1:, gappy] <= _LONGEST_PAUSE
            pausing[1:, gappy] = absent[1:] & is_brief & (returns_so_far >= _HABITUAL_RETURNS)
        return cls(shut, holiday, silence, holiday | pausing)


def _running_count(marks: np.ndarray) -> np.ndarray:
    return marks.cumsum(axis=0, dtype=np.int32)


def _since_quote(counted: np.ndarray, quoted: np.ndarray) -> np.ndarray:
    """How many `counted` cells lie between each cell and its column's last quote."""
    so_far = _running_count(counted)
    return so_far - np.take_along_axis(so_far, np.maximum(last_rows(quoted), 0), axis=0)


def _weekends(quoted: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The Saturdays and Sundays on which an asset is not usually quoted, and Fridays where its week opens on Sunday."""
    weekday = (days.astype(np.int64) + 3) % 7  # day zero was a Thursday
    closed = np.zeros(quoted.shape, dtype=bool)
    if not (weekday >= _SATURDAY).any():
        return closed
    quotes_so_far = _running_count(quoted)

    def is_rarely_quoted_on(day: int) -> np.ndarray:
        # A stray weekend session does not make every weekend one.
        return 20 * _running_count(quoted & (weekday == day)[:, None]) < quotes_so_far

    rests = {day: is_rarely_quoted_on(day) for day in (_FRIDAY, _SATURDAY, _SUNDAY)}
    rests[_FRIDAY] &= ~rests[_SUNDAY]
    for day, marks in rests.items():
        closed[weekday == day] = marks[weekday == day]
    return closed


def _closures(
    quoted: np.ndarray, absent: np.ndarray, quotes_a_bar: np.ndarray, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """`shut` and `holiday` for the assets that have gaps. An asset's peers are those that began most gaps with it."""
    days = timeline.days
    weekend = absent & _weekends(quoted, days)
    shut = weekend.copy()
    if timeline.exchange is not None:
        shut |= absent & ~np.is_busday(days, busdaycal=timeline.sessions)[:, None]
    holiday = shut.copy()

    unexplained = absent & ~shut
    begins_gap = unexplained & (_since_quote(unexplained, quoted) == 1)
    new_gaps = begins_gap.sum(axis=1)

    # A sign of a calendar of its own: it trades while half of the others rest, or rests on their weekdays.
    most_rest = new_gaps >= np.maximum(quotes_a_bar - 1, 1)
    has_own_calendar = _running_count(weekend | (quoted & most_rest[:, None])) > 2
    quotes_so_far = _running_count(quoted)

    count = quoted.shape[1]
    gaps_so_far = np.zeros(count, dtype=int)
    gaps_together = np.zeros((count, count), dtype=np.int16)
    for bar in np.flatnonzero(new_gaps).tolist():
        silent = np.flatnonzero(begins_gap[bar])
        end = np.searchsorted(days, days[bar] + _LONGEST_CLOSURE)
        ahead = quoted[bar:end, silent]
        lengths = np.where(ahead.any(axis=0), ahead.argmax(axis=0), len(ahead))
        steps = np.arange(len(ahead))[:, None]

        # The market is shut while none of an asset's peers has a quote.
        shared = gaps_together[silent] * (quoted[bar] | begins_gap[bar])
        most_shared = shared.max(axis=1)
        has_peers = (most_shared > 0) & (most_shared >= _SHARED_CLOSURES * gaps_so_far[silent])
        peers = shared == most_shared[:, None]
        is_closed = has_peers & ~(peers & quoted[bar]).any(axis=1)
        if is_closed.any():
            first_peer_back = np.where(peers[:, silent], lengths, len(ahead)).min(axis=1)
            shut[bar:end, silent] |= is_closed & (steps < np.minimum(lengths, first_peer_back))

        # With no peers, a short gap passes for a holiday unless there have been too many.
        has_few_gaps = gaps_so_far[silent] <= _SPARE_HOLIDAYS + _MOST_HOLIDAYS * quotes_so_far[bar, silent]
        rests_alone = ~has_peers & has_own_calendar[bar, silent] & has_few_gaps
        if rests_alone.any():
            longest = np.searchsorted(days, days[bar] + _LONGEST_HOLIDAY) - bar
            holiday[bar:end, silent] |= rests_alone & (steps < np.minimum(lengths, longest))

        gaps_so_far[silent] += 1
        gaps_together[np.ix_(silent, silent)] += 1
        gaps_together[silent, silent] = 0
    return shut, holiday | shut
