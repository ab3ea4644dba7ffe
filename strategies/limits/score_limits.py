"""Limits on a portfolio's scores, each of which is a linear row for the optimiser."""

from collections.abc import Mapping

import numpy as np

from strategies.core.target import Note
from strategies.errors import StrategyError
from strategies.optimiser import Row
from strategies.risk.sample import Sample
from strategies.scores.readings import raw_score, standard_score

Bounds = Mapping[str, tuple[float, float]]

# Where the index's mean is under this share of the values' mean size, their signs nearly cancel.
_MOSTLY_ONE_SIGN = 0.5


def active_rows(sample: Sample, bounds: Bounds, index_weights: np.ndarray, *, neutralised: bool) -> list[Row]:
    """The limits on (w − b)'z, for each standardised score z that any asset has."""
    rows = []
    for name, (low, high) in bounds.items():
        score = standard_score(sample, name, neutralised=neutralised)
        if np.isnan(score).all():
            continue
        score = np.nan_to_num(score)
        of_index = float(index_weights @ score)
        rows.append(Row(score[sample.places], of_index + low, of_index + high))
    return rows


def relative_rows(sample: Sample, bounds: Bounds, index_weights: np.ndarray, *, fully_invested: bool) -> list[Row]:
    """The limits on the portfolio's weighted mean of a raw score over the index's, for each that the index has."""
    rows = []
    for name, (low, high) in bounds.items():
        score = raw_score(sample, name)
        mean = _index_mean(score, index_weights)
        if mean is None:
            continue
        if mean == 0:
            raise StrategyError(f"the index's mean of '{name}' is zero, so it has no share: use `active_score_bounds`")

        ratios = np.nan_to_num(score / mean, nan=1.0)[sample.places]
        if fully_invested:
            rows.append(Row(ratios, low, high))
        else:
            # The mean is over the money that is invested, so cash does not lower it.
            rows += [Row(ratios - low, 0.0, np.inf), Row(ratios - high, -np.inf, 0.0)]
    return rows


def relative_notes(sample: Sample, bounds: Bounds, index_weights: np.ndarray) -> list[Note]:
    """Warnings for the scores of which a share of the index's mean says little, or nothing."""
    unknown = []
    mixed = []
    for name in bounds:
        score = raw_score(sample, name)
        mean = _index_mean(score, index_weights)
        if mean is None and not np.isnan(score).all():
            unknown.append(f"'{name}'")
        elif mean is not None and abs(mean) < _MOSTLY_ONE_SIGN * (_index_mean(np.abs(score), index_weights) or 0.0):
            mixed.append(f"'{name}'")

    notes = []
    if unknown:
        detail = f"no asset of the index has a value of {' or '.join(unknown)}, so `relative_score_bounds` lapse"
        notes.append(Note.fallback("score_missing_from_index", detail))
    if mixed:
        detail = (
            f"the values of {' and '.join(mixed)} have both signs and nearly cancel in the index, so a share of its "
            "mean is an erratic limit: use `active_score_bounds`"
        )
        notes.append(Note.fallback("score_signs_mixed", detail))
    return notes


def _index_mean(score: np.ndarray, index_weights: np.ndarray) -> float | None:
    """The index's weighted mean over the assets that have a value; None if none of its assets does."""
    known = ~np.isnan(score)
    covered = index_weights[known].sum()
    return float(index_weights[known] @ score[known] / covered) if covered > 0 else None
