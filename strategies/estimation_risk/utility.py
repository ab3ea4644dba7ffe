"""Expected out-of-sample utility a bar: the mean over samples of U(w) = w'μ − (γ/2)·w'Σw at the true moments."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from strategies.estimation_risk.rules import FULLY_INVESTED, RULES, Anchor, Estimates, Shape, combine, rule_weights
from strategies.estimation_risk.sampling import Truth, draw_estimates

# They know something of the true moments, so nobody can trade them.
IDEAL = ("ideal_two_fund", "ideal_three_fund", "ideal_fully_invested", "ideal_min_variance", "certainty")
_BATCH = 10_000


def combined_name(rule: str, anchor: str) -> str:
    return f"{rule} + {anchor}"


def expected_utility(truth: Truth, windows: Sequence[int], gamma: float, draws: int, seed: int) -> pd.DataFrame:
    """One row a rule and window, with columns rule, window, utility and standard_error (0 for a closed form).

    A window's draws depend only on it and the seed, and all its rules share them.
    """
    rows = []
    for bars in windows:
        exact = closed_forms(truth, bars, gamma)
        found = simulate(truth, bars, gamma, draws, np.random.default_rng([seed, bars]))
        found |= {name: (utility, 0.0) for name, utility in exact.items()}
        rows += [(name, bars, *figures) for name, figures in found.items()]
    return pd.DataFrame(rows, columns=["rule", "window", "utility", "standard_error"])


def closed_forms(truth: Truth, bars: int, gamma: float) -> dict[str, float]:
    """Expected utility wherever it has a formula (Kan and Zhou 2007).

    For a fixed c it is c·h·θ²/γ − c²·(h/k)·(θ² + N/T)/(2γ), and the ideal two-fund rule takes the best c. The ideal
    three-fund rule gives kh·(θ² − (N/T)·ψ²/(ψ² + N/T))/(2γ). Estimating the minimum-variance portfolio leaves its
    mean μ_g unchanged and multiplies its variance by (T−2)/(T−N−1). To that the ideal fully invested rule adds
    T·c·ψ²/(2γ(T−N−1)), with c taken at the true ψ².
    """
    shape = Shape(bars, truth.assets)
    sharpe = truth.mean @ truth.mean
    precision = truth.ones @ truth.ones
    safe_mean = truth.mean @ truth.ones / precision
    slope = sharpe - safe_mean**2 * precision

    scales = [*shape.fixed_scales().items(), ("ideal_two_fund", shape.shrinkage * shape.signal_share(sharpe))]
    risk = (sharpe + shape.noise) / (2 * shape.shrinkage)
    found = {name: shape.inflation * scale * (sharpe - scale * risk) / gamma for name, scale in scales}

    kept = shape.shrinkage * shape.inflation
    found["ideal_three_fund"] = kept * (sharpe - shape.noise * shape.signal_share(slope)) / (2 * gamma)
    found["ideal_min_variance"] = safe_mean - gamma / 2 / precision
    found["certainty"] = sharpe / (2 * gamma)
    found["min_variance"] = safe_mean - gamma / 2 / precision * (bars - 2) / (bars - truth.assets - 1)
    gain = bars * shape.invested_scale(slope) * slope / (bars - truth.assets - 1)
    found["ideal_fully_invested"] = found["min_variance"] + gain / (2 * gamma)
    found |= {name: truth.utility(weights, gamma) for name, weights in truth.anchors.items()}
    return {name: float(utility) for name, utility in found.items()}


def simulate(
    truth: Truth, bars: int, gamma: float, draws: int, rng: np.random.Generator
) -> dict[str, tuple[float, float]]:
    """The mean utility of each rule and combination over `draws` samples, and its standard error."""
    outcomes = defaultdict(list)
    for done in range(0, draws, _BATCH):
        sample = draw_estimates(truth, bars, min(_BATCH, draws - done), rng)
        for name, weights in _portfolios(truth, sample, gamma):
            outcomes[name].append(truth.utility(weights, gamma))
    joined = {name: np.concatenate(batches) for name, batches in outcomes.items()}
    return {name: (float(each.mean()), float(each.std(ddof=1) / np.sqrt(draws))) for name, each in joined.items()}


def _portfolios(truth: Truth, sample: Estimates, gamma: float) -> Iterator[tuple[str, np.ndarray]]:
    for rule in (*RULES, FULLY_INVESTED):
        yield rule, rule_weights(rule, sample, gamma)
    for name, weights in truth.anchors.items():
        anchor = Anchor.of(weights, sample)
        for rule in RULES:
            yield combined_name(rule, name), combine(rule, sample, anchor, gamma)[0]


def history_needed(table: pd.DataFrame, rival: str) -> pd.Series:
    """By rule, the shortest window of `expected_utility`'s table from which it stays ahead of `rival`; NaN if none.

    Ahead means by more than two standard errors, so that noise in the simulation does not pass for a lead.
    """
    assured = table.assign(least=table["utility"] - 2 * table["standard_error"])
    wide = assured.pivot(index="window", columns="rule", values="least")[table["rule"].unique()]
    stays_ahead = wide.gt(wide[rival], axis=0)[::-1].cummin()[::-1]
    return stays_ahead.idxmax().where(stays_ahead.any())
