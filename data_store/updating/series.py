"""Updating one symbol's adjusted prices, raw closes, volumes and dividends, which have to stay on one scale."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from data_store.actions import rounding_error, split_like
from data_store.errors import DataError
from data_store.updating.rescaling import is_another_series, steady_ratios
from data_store.updating.seams import Columns, across_a_seam

Update = Literal["auto", "rebase", "restate", "replace"]
# Between files of one import, a single shared date that differs is a disagreement, never a scale.
Rule = Update | Literal["steady"]


@dataclass(frozen=True)
class Scales:
    """What the held and the incoming values are multiplied by to put them on one scale."""

    held: np.ndarray | float = 1.0
    incoming: float = 1.0
    note: str = ""


def put_on_one_scale(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns, update: Rule) -> str:
    """Rescale `old` or `new` in place, so that joining them makes no false return. Returns what to tell the user."""
    prices = _scales(symbol, dates, old, new, "prices", update)
    _apply(prices, old["prices"], new["prices"])
    if "closes" in old and "closes" in new and _shared(old["closes"], new["closes"]).size:
        # Some vendors' raw closes and volumes are adjusted for splits.
        first = _shared(old["closes"], new["closes"])[0]
        rescaled = _rescales(prices) or split_like(new["closes"][first] / old["closes"][first])
        closes = _scales(symbol, dates, old, new, "closes", update) if rescaled else Scales()
        _apply(closes, old["closes"], new["closes"])
        if "volumes" in old and "volumes" in new:
            _apply(Scales(1 / closes.held, 1 / closes.incoming), old["volumes"], new["volumes"])
        for side, scale in ((old, closes.held), (new, closes.incoming)):
            if "dividends" in side:
                side["dividends"] *= scale
        if closes.note and not prices.note:
            return f"{symbol}: raw closes were put on one scale, as one source adjusts them for splits"
    return prices.note


def _rescales(scales: Scales) -> bool:
    return scales.incoming != 1 or bool(np.any(scales.held != 1))


def _shared(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(old) & ~np.isnan(new))


def _apply(scales: Scales, old: np.ndarray, new: np.ndarray) -> None:
    if not _rescales(scales):
        return
    shared = _shared(old, new)
    shared = shared[(old[shared] > 0) & (new[shared] > 0)]
    error = rounding_error(old[shared], new[shared])
    old *= scales.held
    new *= scales.incoming
    # What now differs only by rounding is no restatement: the side that was not rescaled has the exact digits.
    same = shared[np.abs(new[shared] / old[shared] - 1) <= 2 * error]
    if scales.incoming == 1:
        old[same] = new[same]
    else:
        new[same] = old[same]


def _scales(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns, table: str, update: Rule) -> Scales:
    held, incoming = old[table], new[table]
    shared = _shared(held, incoming)
    if not shared.size:
        return Scales(*across_a_seam(symbol, dates, old, new))
    if np.array_equal(held[shared], incoming[shared]):
        return Scales()
    if table == "prices" and update != "rebase" and is_another_series(held[shared], incoming[shared]):
        raise DataError(
            f"{symbol}: the new prices and those held have different returns over {len(shared):,} shared dates, so "
            "they look like another series. Give it another name with --symbol, or use --update restate to "
            "overwrite those dates or --update replace to drop the old series."
        )
    ratios = steady_ratios(held[shared], incoming[shared])
    doubt = ""
    if np.isnan(ratios[0]):
        ratios = np.full(len(shared), np.median(incoming[shared] / held[shared]))
        if update == "steady" and len(shared) == 1:
            return Scales()
        if update != "rebase" and not _unsteady_ratio_is_a_scale(old, new, table, shared):
            return Scales()
        doubt = " (judged from one shared date; if it is a correction, use --update restate)" * (len(shared) == 1)
    if np.flatnonzero(~np.isnan(held))[-1] > np.flatnonzero(~np.isnan(incoming))[-1] and ratios[-1] != 1:
        if abs(np.log(ratios[-1] / np.median(ratios))) > abs(np.log(np.median(ratios))):
            return Scales()
        return Scales(
            incoming=1 / ratios[-1],
            note=f"{symbol}: these prices are {ratios[-1]:.6g} times the newer ones held, and were brought to their "
            "scale (to take them as they are, use --update restate)",
        )
    if ratios[0] == 1:
        return Scales()
    following = np.minimum(np.searchsorted(shared, np.arange(len(held))), len(shared) - 1)
    if doubt and abs(np.log(ratios[0])) > 0.1:
        doubt += "; warning: one date cannot show that this is the same security. Let updates overlap by a few days"
    return Scales(held=ratios[following], note=f"{symbol}: rescaled history rebased by {ratios[0]:.6g}{doubt}")


def _unsteady_ratio_is_a_scale(old: Columns, new: Columns, table: str, shared: np.ndarray) -> bool:
    held, incoming = old[table][shared], new[table][shared]
    logs = np.log(incoming / held)
    if len(shared) > 1:
        return bool(np.ptp(logs) < 0.1 * np.abs(logs).min())  # another vendor's digits, on another scale
    if np.count_nonzero(~np.isnan(new[table])) == 1 or abs(logs[0]) <= rounding_error(held, incoming)[0]:
        return False
    if "closes" in old and "closes" in new and not split_like(np.exp(logs[0])):
        # A corrected quote moves the raw close too; a dividend leaves it alone.
        return not abs(np.log(new["closes"][shared[0]] / old["closes"][shared[0]])) > abs(logs[0]) / 2
    return True
