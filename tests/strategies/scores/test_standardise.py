import numpy as np
import pandas as pd
import pytest
from scipy import stats

from strategies.scores.standardise import combine, standardise


def by_scipy(values):
    known = pd.Series(values).dropna()
    robust = (known - known.median()) / (1.4826 * stats.median_abs_deviation(known))
    return pd.Series(stats.zscore(robust.clip(-3, 3)), known.index).reindex(range(len(values))).to_numpy()


def wild(seed, shape):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < 0.2, np.nan, rng.standard_cauchy(shape))


@pytest.mark.parametrize("seed", range(4))
def test_each_date_is_measured_from_its_median_clipped_and_rescaled(seed):
    raw = wild(seed, (5, 40 + seed))
    np.testing.assert_allclose(standardise(raw), [by_scipy(row) for row in raw], atol=1e-12)


def test_groups_are_standardised_apart_and_a_lone_member_is_average():
    raw = np.append(wild(0, 40), 7.0)
    groups = np.array(["a", "b"] * 20 + ["lone"], dtype=object)
    found = standardise(raw, groups)
    np.testing.assert_allclose(found[groups == "b"], by_scipy(raw[groups == "b"]), atol=1e-12)
    assert found[-1] == 0


def test_neither_the_unit_nor_the_size_of_a_wild_value_matters():
    raw = np.array([1.0, 2, 3, 4, 5, 6, 50])
    wilder = np.append(raw[:-1], 1e12)
    np.testing.assert_allclose(standardise(1e-9 * wilder + 1e-9), standardise(raw), atol=1e-9)


def test_a_flag_that_few_assets_have_keeps_its_meaning():
    assert standardise(np.array([0.0, 0, 0, 0, 1])) == pytest.approx([-0.5, -0.5, -0.5, -0.5, 2])


def test_values_that_are_alike_or_missing_give_no_tilt():
    assert standardise(np.array([0.1 + 0.2, 0.3, 0.3])).tolist() == [0, 0, 0]
    assert np.isnan(standardise(np.full((2, 3), np.nan))).all()
    assert standardise(np.empty((0, 3))).shape == (0, 3)


def test_scores_add_by_their_weights_with_a_missing_one_as_zero():
    scores = {"a": np.array([1.0, -1, np.nan, np.nan]), "b": np.array([1.0, np.nan, -1, np.nan])}
    found = combine(scores, {"a": 3, "b": -1})
    np.testing.assert_allclose(found, [*stats.zscore([2, -3, 1]), np.nan])


def test_scores_that_cancel_give_no_tilt():
    raw = np.array([1.0, 2, 4, 7.3])
    assert not combine({"a": standardise(raw), "b": standardise(3.3 * raw)}, {"a": 1, "b": -1}).any()
