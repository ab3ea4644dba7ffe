"""Is the difference real? Intervals for each strategy, and paired tests between strategies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from reports.statistics.inference import bootstrap
from reports.statistics.measures import denoised, deviation, sharpe
from reports.statistics.paths import Path, Paths

MEASURES = ("sharpe", "information_ratio", "tracking_error", "volatility")
# Lower is better for these, and they are estimated in logarithms, where their errors are nearly symmetric.
DEVIATIONS = ("volatility", "tracking_error")
SAME = 1e-9
MOST_RIVALS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic, or for a deviation its logarithm, with its influence series and the length of block for it."""

    value: float
    influence: np.ndarray
    block: int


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
        # Spells of high risk outlast any memory in the mean return, so these need blocks of a year.
        block = bootstrap.block_length(path.bars, at_least=paths.periods)
        return Estimate(np.log(deviation(returns) * annual), bootstrap.log_deviation_influence(returns), block)
    influence = bootstrap.ratio_influence(returns) * annual
    return Estimate(sharpe(returns, paths.periods), influence, bootstrap.block_length(path.bars))


def _natural(measure: str, value: float) -> float:
    return float(np.exp(min(value, 700))) if measure in DEVIATIONS else value


def _resample(series: Sequence[Estimate], seed: int) -> bootstrap.Resampled:
    return bootstrap.resample(denoised(np.column_stack([one.influence for one in series]), SAME), series[0].block, seed)


def intervals(found: Estimates, seed: int) -> pd.DataFrame:
    """95% intervals, each on its own: strategy, measure, estimate, low, high."""
    rows = []
    for measure, row in found.items():
        for (name, one), margins in zip(row.items(), _resample(list(row.values()), seed).margins(), strict=True):
            estimate = _natural(measure, one.value)
            # What was resampled is the mean of (z² − 1)/2, so a deviation's margins are shares of half its variance.
            ends = estimate * np.sqrt(np.maximum(1 + 2 * margins, 0)) if measure in DEVIATIONS else estimate + margins
            rows.append((name, measure, estimate, *ends))
    return pd.DataFrame(rows, columns=["strategy", "measure", "estimate", "low", "high"])


def _p_values(pairs: Sequence[tuple[Estimate, Estimate]], seed: int) -> np.ndarray:
    gaps = [Estimate(one.value - other.value, one.influence - other.influence, one.block) for one, other in pairs]
    return bootstrap.corrected_p_values(denoised(np.array([gap.value for gap in gaps]), SAME), _resample(gaps, seed))


def against_leader(row: Mapping[str, Estimate], leader: str, seed: int) -> dict[str, float]:
    """The p-value of each other series against a leader.

    A leader is picked after seeing the results, so the correction is for all pairs and not only its own. Past thirty
    strategies those are too many to resample, and a Bonferroni factor stands in for the pairs left out.
    """
    few = len(row) <= MOST_RIVALS
    pairs = [pair for pair in combinations(row, 2) if few or leader in pair]
    p_values = _p_values([(row[one], row[other]) for one, other in pairs], seed) * (1 if few else len(row) / 2)
    return {
        other if one == leader else one: min(p_value, 1.0)
        for (one, other), p_value in zip(pairs, p_values, strict=True)
        if leader in (one, other)
    }


def paired_tests(found: Estimates, baseline: str, benchmark: str | None, seed: int) -> pd.DataFrame:
    """Every strategy against the baseline, with p-values corrected for the number of strategies within each measure.

    Where the baseline is the benchmark, its information ratio counts as 0; and as it has no tracking error, the
    strategy with the least stands in for it there.
    """
    rows = []
    for measure, row in found.items():
        base_name, base = baseline, row.get(baseline)
        stand_in = baseline == benchmark and measure == "tracking_error"
        if stand_in:
            base_name, base = min(row.items(), key=lambda item: item[1].value)
        elif baseline == benchmark and measure == "information_ratio":
            base = Estimate(0.0, np.zeros(1), 1)
        others = {name: one for name, one in row.items() if name not in (base_name, benchmark)}
        if base is None or not others:
            continue
        if stand_in:
            p_values = against_leader(row, base_name, seed)
        else:
            p_values = dict(zip(others, _p_values([(one, base) for one in others.values()], seed), strict=True))
        for name, one in others.items():
            own, theirs = _natural(measure, one.value), _natural(measure, base.value)
            difference = 0.0 if abs(one.value - base.value) < SAME else own - theirs
            rows.append((name, base_name, measure, own, difference, p_values[name]))
    return pd.DataFrame(rows, columns=["strategy", "baseline", "measure", "estimate", "difference", "p_value"])
