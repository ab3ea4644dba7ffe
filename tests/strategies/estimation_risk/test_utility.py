from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

from strategies.estimation_risk.rules import (
    RULES,
    Anchor,
    Estimates,
    Shape,
    adjusted,
    combine,
    invested_weights,
    rule_weights,
)
from strategies.estimation_risk.sampling import Truth, draw_estimates
from strategies.estimation_risk.utility import closed_forms, expected_utility, history_needed, simulate
from tests.strategies.figures import UTILITY_COLUMNS, UTILITY_ROWS

ROWS = [dict(zip(UTILITY_COLUMNS, row, strict=True)) for row in UTILITY_ROWS]


def truth_of(row):
    """Uncorrelated assets with the row's θ, ψ and μ_g."""
    size = row["N"]
    variance = size * row["mu_g"] ** 2 / (row["theta"] ** 2 - row["psi"] ** 2)
    mean = np.full(size, row["mu_g"])
    mean[:2] += np.array([1, -1]) * row["psi"] * np.sqrt(variance / 2)
    return Truth.of(mean, variance * np.eye(size), {})


def adjusted_exactly(x, freedom, bars):
    """For whole b the incomplete beta function is a finite sum, which 800 digits add up without loss."""
    with localcontext(prec=800):
        x, a, b = Decimal(x), freedom // 2, (bars - freedom) // 2
        z, beta, term = x / (1 + x), 0, (x / (1 + x)) ** a
        for step in range(b):
            beta += term / (a + step)
            term *= -z * (b - 1 - step) / (step + 1)
        return float(((bars - freedom - 2) * x - freedom + 2 * x**a * (1 + x) ** (1 - a - b) / beta) / bars)


@pytest.mark.parametrize(("freedom", "bars"), [(2, 8), (10, 60), (400, 1000), (1200, 1400)])
def test_the_adjusted_sharpe_ratio_is_accurate_at_every_size(freedom, bars):
    estimates = np.array([1e-14, 1e-6, 0.003, 0.01, 0.05, 0.1, 0.4, 0.8, 5, 300])
    expected = [adjusted_exactly(x, freedom, bars) for x in estimates]
    np.testing.assert_allclose(adjusted(estimates, freedom, bars), expected, rtol=1e-8)
    assert adjusted(0.0, freedom, bars) == 0


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"N{row['N']}-T{row['T']}")
def test_the_published_table(row):
    exact = closed_forms(truth_of(row), row["T"], 3)
    for name in ("certainty", "ideal_two_fund", "ideal_three_fund", *RULES[:4]):
        assert round(100 * exact[name], 4) == row[name], name
    drawn = simulate(truth_of(row), row["T"], 3, 10_000, np.random.default_rng(0))
    for name in RULES:
        mean, error = 100 * np.array(drawn[name])
        assert abs(mean - row[name]) <= 4 * np.hypot(error, row["standard_error"]), name


@pytest.mark.parametrize("size", [3, 10, 11, 24])
def test_the_reduced_draws_agree_with_samples_of_returns(size):
    rng, bars, draws = np.random.default_rng(size), 60, 4000
    root = 0.04 * np.eye(size) + 0.01 * rng.random((size, size))
    mean, covariance = rng.normal(0.01, 0.01, size), root @ root.T
    anchors = {"equal_weight": np.full(size, 1 / size), "cap_weight": rng.dirichlet(np.ones(size))}
    returns = mean + rng.standard_normal((draws, bars, size)) @ root.T
    means = returns.mean(axis=1)
    covariances = returns.mT @ returns / bars - means[:, :, None] * means[:, None, :]
    inverse = np.linalg.inv(covariances)
    least = inverse.sum(axis=2)
    tangency = (inverse @ means[..., None])[..., 0]
    sample = Estimates(Shape(bars, size), means, covariances, tangency, least, least.sum(axis=1))
    held = {rule: rule_weights(rule, sample, 3) for rule in RULES} | {"min_variance": least / sample.precision[:, None]}
    held["fully_invested"] = rule_weights("fully_invested", sample, 3)
    for name, anchor in anchors.items():
        held |= {f"{rule} + {name}": combine(rule, sample, Anchor.of(anchor, sample), 3)[0] for rule in RULES}
        held[name] = np.tile(anchor, (draws, 1))
    table = expected_utility(Truth.of(mean, covariance, anchors), [bars], 3, 12_000, 0).set_index("rule")
    for name, weights in held.items():
        utility = weights @ mean - 1.5 * np.sum(weights @ covariance * weights, axis=1)
        error = np.hypot(utility.std() / draws**0.5, table["standard_error"][name])
        assert abs(utility.mean() - table["utility"][name]) <= 4 * error + 1e-12, name


def test_the_simulation_meets_the_closed_form_at_500_assets():
    truth = truth_of(ROWS[0] | {"N": 500, "theta": 1.0, "psi": 0.9})
    mean, error = simulate(truth, 900, 3, 10_000, np.random.default_rng(0))["bayes"]
    assert abs(mean - closed_forms(truth, 900, 3)["bayes"]) <= 4 * error


@pytest.mark.parametrize(("size", "bars"), [(2, 30), (10, 60), (25, 240), (300, 600)])
def test_the_fully_invested_rule_at_the_ideal_scale_meets_its_closed_form(size, bars):
    truth = truth_of(ROWS[0] | {"N": size, "theta": 0.5, "psi": 0.4})
    sample = draw_estimates(truth, bars, 40_000, np.random.default_rng(size))
    spare = bars - size
    ideal = spare * (spare - 3) / (bars * (bars - 2)) * 0.16 / (0.16 + (size - 1) / bars)
    utility = {share: truth.utility(invested_weights(sample, np.array(share * ideal), 3), 3) for share in (0.7, 1, 1.3)}

    exact = closed_forms(truth, bars, 3)
    error = utility[1].std() / 200
    assert abs(utility[1].mean() - exact["ideal_fully_invested"]) < 4 * error
    assert exact["ideal_fully_invested"] - exact["min_variance"] > 20 * error
    assert utility[1].mean() > max(utility[0.7].mean(), utility[1.3].mean())


def test_a_windows_figures_depend_only_on_the_seed():
    alone, among, reseeded = (
        expected_utility(truth_of(ROWS[0]), windows, 3, 200, seed).query("window == 60")["utility"].tolist()
        for windows, seed in (([60], 1), ([30, 60], 1), ([60], 2))
    )
    assert alone == among != reseeded


def test_history_needed_ignores_a_lead_that_is_noise_or_does_not_last():
    curves = {"rival": [1, 1, 1], "dips": [2, 0, 2], "noisy": [0, 1.1, 2], "always": [2, 2, 2], "never": [2, 2, 0]}
    rows = [(rule, 10 * (place + 1), u) for rule, curve in curves.items() for place, u in enumerate(curve)]
    table = pd.DataFrame(rows, columns=["rule", "window", "utility"])
    table["standard_error"] = 0.1 * (table["rule"] == "noisy")
    assert history_needed(table, "rival").dropna().to_dict() == {"dips": 30, "noisy": 30, "always": 10}
