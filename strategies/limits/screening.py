"""Assets that a strategy leaves out, or knows too little of, and the notes that say so."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.risk.sample import Sample


def decide_among(
    allocate: Callable[[Window], Target], window: Window, allowed: np.ndarray, usable: np.ndarray, reason: str
) -> Target:
    """Allocate among the assets that the user allows and the strategy can use, with a note on each that it cannot."""
    keep = allowed & usable
    if not keep.any():
        why = f"each is excluded, or {reason}" if reason else "each is excluded"
        raise StrategyError(f"no asset is left to hold: {why}")

    target = allocate(window.subset(keep))
    weights = np.zeros(len(keep))
    weights[keep] = target.weights
    notes = tuple(Note.excluded("unusable_asset", reason, name) for name in window.sample.assets[allowed & ~usable])
    return replace(target, weights=weights, notes=notes + target.notes)


def coverage_notes(sample: Sample) -> tuple[Note, ...]:
    """A warning if weights by market cap leave out some of the eligible assets."""
    whole = sample.whole
    known = np.count_nonzero(whole.cap_weights())
    if known == len(whole.assets):
        return ()
    detail = (
        f"market caps are known for only {known} of {len(whole.assets)} assets, so weights by market cap leave out "
        "the rest: import their `shares` or `market-cap`"
    )
    return (Note.fallback("caps_missing", detail),)
