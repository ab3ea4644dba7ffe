"""Restoring closes that allow for a split which only the other side of an update knows.

A file may have been downloaded after a split that it does not list or does not reach, and a store may have been
filled from such a file. Multiplying those closes by the split makes both sides raw, so that the split is kept.
"""

import numpy as np
import pandas as pd

from data_store.actions import exact_ratios, hidden_splits, none_where_blank
from data_store.findings import Finding
from data_store.updating.rescaling import NEXT_PERIOD, Columns, quoted_rows, shared_rows

_WITNESSES = 5  # the shared dates before a split that are compared
# In logs, what may be left between the two sides' closes once the splits are allowed for.
_ON_ONE_DATE = 0.02
_ON_NEIGHBOURING_DATES = 0.25


def restore_raw_closes(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns) -> list[Finding]:
    """Undo, in place, each side's adjustment for the other's splits. Returns what to tell the user."""
    if "closes" not in old or "closes" not in new:
        return []
    if not len(quoted_rows(old["closes"])) or not len(quoted_rows(new["closes"])):
        return []
    held = _undo_later_splits(dates, old, new)
    incoming = _undo_later_splits(dates, new, old)
    held |= _undo_splits_within(old, new)
    incoming |= _undo_splits_within(new, old)

    findings = []
    for was_restored, which in ((held, "held"), (incoming, "new")):
        if was_restored:
            text = f"the {which} closes allowed for later splits, and are restored to what was traded"
            findings.append(Finding.note("closes_restored", text).about(symbol))
    return findings


def _splits(side: Columns) -> np.ndarray:
    if "splits" not in side:
        return np.ones(len(side["closes"]))
    return exact_ratios(none_where_blank("splits", side["splits"]))


def _undo(side: Columns, stop: int, ratio: float) -> None:
    """Count the shares on the rows before `stop` as they were before a split."""
    side["closes"][:stop] *= ratio
    if "dividends" in side:
        side["dividends"][:stop] *= ratio
    if "volumes" in side:
        side["volumes"][:stop] /= ratio


def _undo_later_splits(dates: pd.DatetimeIndex, side: Columns, other: Columns) -> bool:
    """Undo the splits after the side's last close. It allows for those up to the day on which it was downloaded."""
    last = quoted_rows(side["closes"])[-1]
    splits = _splits(other)
    later = splits[last + 1 :][splits[last + 1 :] != 1]
    if not len(later):
        return False

    shared = shared_rows(side["closes"], other["closes"])
    if len(shared):
        own_row = other_row = shared[-1]
        tolerance = _ON_ONE_DATE
    else:
        own_row = last
        other_row = last + quoted_rows(other["closes"][last:])[0]
        tolerance = _ON_NEIGHBOURING_DATES
        if dates[other_row] - dates[own_row] >= NEXT_PERIOD:
            return False
    splits_between = splits[own_row + 1 : other_row + 1].prod()
    gap = other["closes"][other_row] * splits_between / side["closes"][own_row]

    candidates = np.r_[1.0, np.cumprod(later)]
    misses = np.abs(np.log(gap / candidates))
    ratio = candidates[misses.argmin()]
    if ratio == 1 or misses.min() > tolerance:
        return False
    _undo(side, last + 1, ratio)
    return True


def _undo_splits_within(side: Columns, other: Columns) -> bool:
    """Undo the splits between the side's first and last close that it does not list."""
    rows = shared_rows(side["closes"], side["prices"])
    if not len(rows):
        return False
    splits = _splits(other)
    unlisted = np.flatnonzero((splits != 1) & (_splits(side) == 1))

    is_restored = False
    for row in unlisted[(unlisted > rows[0]) & (unlisted <= rows[-1])][::-1]:
        if _allows_for(side, other, rows, row, splits[row]):
            _undo(side, row, splits[row])
            if "splits" in side:
                side["splits"][row] = other["splits"][row]
            is_restored = True
    return is_restored


def _allows_for(side: Columns, other: Columns, rows: np.ndarray, row: int, ratio: float) -> bool:
    """Whether the side's closes allow for the split on `row`: by the other's raw closes, or else by having no jump."""
    witnesses = shared_rows(side["closes"][:row], other["closes"][:row])[-_WITNESSES:]
    if len(witnesses):
        gap = np.median(other["closes"][witnesses] / side["closes"][witnesses])
        return bool(abs(np.log(gap / ratio)) < abs(np.log(ratio)) / 2)

    after = np.searchsorted(rows, row)
    around = rows[after - 1 : after + 1]
    dividends = none_where_blank("dividends", side["dividends"][around]) if "dividends" in side else np.zeros(2)
    hidden = hidden_splits(side["closes"][around], side["prices"][around], dividends, np.array([1.0, ratio]))
    return bool(hidden[1] != 1)
