"""Is the difference real? Intervals for each strategy, and paired tests between strategies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from reports.statistics.inference import bootstrap
from reports.statistics.measures import denoised, deviation, sharpe
from reports.statistics.paths import Path, Paths

MEASURES = ("sharpe", "volatility", "tracking_error", "information_ratio")
# Lower is better for these, and they are estimated in logarithms, where their errors are nearly symmetric.
DEVIATIONS = ("volatility", "tracking_error")
SAME = 1e-9
MOST_RIVALS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic, or for a deviation its logarithm, with its influence series."""

    value: float
    influence: np.ndarray


Estimates = Mapping[str, Mapping[str, Estimate]]


def estimates(paths: Paths) -> Estimates:
    """By measure and name, for the series that last the whole period. Empty if the period is too short."""
    bars = len(paths.dates) - 1
    lasting = [path for path in paths.everything if path.bars == bars >= bootstrap.FEWEST_BARS and not path.bankrupt]
    found = {measure: {path.name: _estimate(path, paths, measure) for path in lasting} for measure in MEASURES}
    defined = {measure: {name: one for name, one in row.items() if one} for measure, row in found.items()}
    return {measure: row for measure, row in defined.items() if row}


def _estimate(path: Path, paths: Paths, measure: str) -> Estimate | None:
    if measure in ("sharpe", "volatility"):
        returns = path.returns - paths.risk_free if measure == "sharpe" else path.returns
    elif paths.benchmark is not None:
        returns = denoised(path.returns - paths.benchmark.returns)
    else:
        return None
    if not deviation(returns) > 0:
        return None
    annual = np.sqrt(paths.periods)
    if measure in DEVIATIONS:
        return Estimate(np.log(deviation(returns) * annual), bootstrap.log_deviation_influence(returns))
    return Estimate(sharpe(returns, paths.periods), bootstrap.ratio_influence(returns) * annual)


def _natural(measure: str, value: float) -> float:
    return float(np.exp(min(value, 700))) if measure in DEVIATIONS else value


def _resample(measure: str, influences: list[np.ndarray], seed: int) -> bootstrap.Resampled:
    length = bootstrap.block_length(len(influences[0]), persistent=measure in DEVIATIONS)
    return bootstrap.resample(denoised(np.column_stack(influences), SAME), length, seed)


def intervals(found: Estimates, seed: int) -> pd.DataFrame:
    """95% intervals, each on its own: strategy, measure, estimate, low, high."""
    rows = []
    for measure, row in found.items():
        margins = _resample(measure, [one.influence for one in row.values()], seed).margins()
        for (name, one), margin in zip(row.items(), margins, strict=True):
            rows.append((name, measure, *(_natural(measure, one.value + side * margin) for side in (0, -1, 1))))
    return pd.DataFrame(rows, columns=["strategy", "measure", "estimate", "low", "high"])


def _p_values(measure: str, pairs: Sequence[tuple[Estimate, Estimate]], seed: int) -> np.ndarray:
    differences = denoised(np.array([first.value - second.value for first, second in pairs]), SAME)
    influences = [first.influence - second.influence for first, second in pairs]
    return bootstrap.corrected_p_values(differences, _resample(measure, influences, seed))


def paired_tests(found: Estimates, baseline: str, benchmark: str | None, seed: int) -> pd.DataFrame:
    """Every strategy against the baseline, with p-values corrected for the number of strategies within each measure.

    The benchmark's own information ratio counts as 0. Its tracking error is 0 by definition, so there is no such test.
    """
    rows = []
    for measure, row in found.items():
        others = {name: one for name, one in row.items() if name not in (baseline, benchmark)}
        base = row.get(baseline)
        if others and baseline == benchmark and measure == "information_ratio":
            base = Estimate(0.0, np.zeros(1))
        if base is None or not others:
            continue
        p_values = _p_values(measure, [(one, base) for one in others.values()], seed)
        for (name, one), p_value in zip(others.items(), p_values, strict=True):
            own, theirs = _natural(measure, one.value), _natural(measure, base.value)
            rows.append((name, baseline, measure, own, 0.0 if abs(own - theirs) < SAME else own - theirs, p_value))
    return pd.DataFrame(rows, columns=["strategy", "baseline", "measure", "estimate", "difference", "p_value"])


def close_rivals(measure: str, row: Mapping[str, Estimate], leader: str, seed: int) -> list[str]:
    """Those whom the leader's lead does not clearly beat.

    The leader was picked after seeing the results, so the correction is for all pairs and not only its own. Past
    thirty strategies that is too many to resample, and a Bonferroni factor stands in for the pairs left out.
    """
    few = len(row) <= MOST_RIVALS
    pairs = [pair for pair in combinations(row, 2) if few or leader in pair]
    p_values = _p_values(measure, [(row[first], row[second]) for first, second in pairs], seed) * (
        1 if few else len(row) / 2
    )
    return [
        second if first == leader else first
        for (first, second), p_value in zip(pairs, p_values, strict=True)
        if leader in (first, second) and p_value > bootstrap.LEVEL
    ]
