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
# Estimates that differ by less than this differ only by rounding.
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
    """The estimates by measure and name, of the series that last the whole period. There are none if it is short."""
    if len(paths.dates) - 1 < bootstrap.FEWEST_BARS:
        return {}

    lasting = [path for path in paths.everything if paths.lasts(path)]
    found: dict[str, dict[str, Estimate]] = {}
    for measure in MEASURES:
        for path in lasting:
            estimate = _estimate(path, paths, measure)
            if estimate is not None:
                found.setdefault(measure, {})[path.name] = estimate
    return found


def _estimate(path: Path, paths: Paths, measure: str) -> Estimate | None:
    if measure == "sharpe":
        returns = path.returns - paths.risk_free
    elif measure == "volatility":
        returns = path.returns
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
    """An estimate in the measure's own units, and so not as a logarithm."""
    return float(np.exp(min(value, 700))) if measure in DEVIATIONS else value


def _resample(series: Sequence[Estimate], seed: int) -> bootstrap.Resampled:
    influence = np.column_stack([one.influence for one in series])
    return bootstrap.resample(denoised(influence, SAME), series[0].block, seed)


def intervals(found: Estimates, seed: int) -> pd.DataFrame:
    """A table of 95% intervals, each on its own: strategy, measure, estimate, low, high."""
    rows = []
    for measure, by_name in found.items():
        all_margins = _resample(list(by_name.values()), seed).margins()
        for (name, one), margins in zip(by_name.items(), all_margins, strict=True):
            estimate = _natural(measure, one.value)
            if measure in DEVIATIONS:
                # What was resampled is the mean of (z² − 1)/2, so the margins are shares of half the variance.
                low, high = estimate * np.sqrt(np.maximum(1 + 2 * margins, 0))
            else:
                low, high = estimate + margins
            rows.append((name, measure, estimate, low, high))
    return pd.DataFrame(rows, columns=["strategy", "measure", "estimate", "low", "high"])


def _p_values(pairs: Sequence[tuple[Estimate, Estimate]], seed: int) -> np.ndarray:
    """The p-value of the difference within each pair, corrected for the number of pairs."""
    gaps = [Estimate(one.value - other.value, one.influence - other.influence, one.block) for one, other in pairs]
    differences = denoised(np.array([gap.value for gap in gaps]), SAME)
    return bootstrap.corrected_p_values(differences, _resample(gaps, seed))


def against_leader(row: Mapping[str, Estimate], leader: str, seed: int) -> dict[str, float]:
    """The p-value of each other series against a leader.

    A leader is picked after seeing the results, so the correction is for all pairs and not only its own. Past thirty
    strategies those are too many to resample, and a Bonferroni factor stands in for the pairs left out.
    """
    pairs = list(combinations(row, 2))
    bonferroni = 1.0
    if len(row) > MOST_RIVALS:
        pairs = [pair for pair in pairs if leader in pair]
        bonferroni = len(row) / 2
    p_values = _p_values([(row[one], row[other]) for one, other in pairs], seed) * bonferroni

    found = {}
    for (one, other), p_value in zip(pairs, p_values, strict=True):
        if leader in (one, other):
            rival = other if one == leader else one
            found[rival] = min(p_value, 1.0)
    return found


def paired_tests(found: Estimates, baseline: str, benchmark: str | None, seed: int) -> pd.DataFrame:
    """Every strategy against the baseline, with p-values corrected for the number of strategies within each measure.

    Where the baseline is the benchmark, its information ratio counts as 0; and as it has no tracking error, the
    strategy with the least stands in for it there.
    """
    rows = []
    for measure, row in found.items():
        base_name = baseline
        base = row.get(baseline)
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
            pairs = [(one, base) for one in others.values()]
            p_values = dict(zip(others, _p_values(pairs, seed), strict=True))

        for name, one in others.items():
            own = _natural(measure, one.value)
            difference = 0.0 if abs(one.value - base.value) < SAME else own - _natural(measure, base.value)
            rows.append((name, base_name, measure, own, difference, p_values[name]))
    return pd.DataFrame(rows, columns=["strategy", "baseline", "measure", "estimate", "difference", "p_value"])
