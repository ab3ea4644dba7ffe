"""Trailing returns and factor regressions."""

import numpy as np
import pandas as pd
import pytest

from reports import render, tables
from tests.reports.examples import AWKWARD, factor_returns, market, words


def numbered(dates):
    """Values that tell their date: 29 February 2024 is worth 240229."""
    return pd.Series(dates.strftime("%y%m%d").astype(float), dates, name="fund")


def trailing(values):
    return tables(values)["trailing_returns"]["fund"]


def test_trailing_returns_to_a_leap_day_for_a_fund_under_five_years_old():
    values = numbered(pd.bdate_range("2020-06-15", "2024-02-29"))
    expected = {
        "1 month": 240229 / 240131 - 1,
        "3 months": 240229 / 231130 - 1,
        "Year to date": 240229 / 231229 - 1,
        "1 year": 240229 / 230228 - 1,
        "3 years": (240229 / 210226) ** (1 / 3) - 1,
        "5 years": np.nan,
        "10 years": np.nan,
        "Since inception": (240229 / 200615) ** (365.25 / 1354) - 1,
    }
    assert trailing(values).to_dict() == pytest.approx(expected, nan_ok=True, rel=1e-10)


@pytest.mark.parametrize(
    ("end", "period", "start"),
    [
        ("2025-02-28", "1 year", 240229),
        ("2024-08-30", "1 month", 240731),  # the month's last weekday
        ("2024-03-28", "1 month", 240229),  # the eve of Good Friday
        ("2024-05-15", "3 months", 240215),
        ("2024-05-30", "1 month", 240430),
        ("2024-10-30", "3 months", 240730),
    ],
)
def test_a_period_starts_at_a_month_s_end_only_if_it_ends_at_one(end, period, start):
    values = numbered(pd.bdate_range("2024-01-02", end))
    assert trailing(values)[period] == pytest.approx(values.iloc[-1] / start - 1, rel=1e-10)


def test_a_young_fund_is_not_annualised_and_quarters_have_no_month():
    young = trailing(numbered(pd.date_range("2024-02-29", periods=5, freq="ME"))).dropna()
    assert young.index.tolist() == ["1 month", "3 months", "Since inception"]
    assert young["Since inception"] == pytest.approx(240630 / 240229 - 1)
    quarters = trailing(numbered(pd.date_range("2022-12-31", periods=7, freq="QE"))).dropna()
    assert quarters.index.tolist() == ["3 months", "Year to date", "1 year", "Since inception"]


@pytest.mark.parametrize(("bars", "factor_bars"), [("B", "B"), ("B", "ME"), ("BME", "ME"), ("ME", "B")])
def test_loadings_and_errors_agree_with_statsmodels(bars, factor_bars):
    from statsmodels.regression.linear_model import OLS

    prices, index = market(1044, 2)
    values = prices.join(index).resample(bars).last()
    factors = factor_returns(pd.date_range("1989-01-01", "1995-01-01", freq=factor_bars))
    found = tables(values, benchmark="Index", factors=factors)["factors"].set_index(["over", "strategy"]).sort_index()
    step, periods = ("B", 252) if bars == factor_bars else ("ME", 12)
    returns = values.resample(step).last().pct_change().dropna()
    factors = ((1 + factors).resample(step).prod() - 1).loc[returns.index]
    design, lags = factors.drop(columns="RF"), int(4 * (len(returns) / 100) ** (2 / 9))
    design.insert(0, "alpha", 1.0)
    for over, base in (("risk-free rate", factors["RF"]), ("benchmark", returns["Index"])):
        excess, ours = returns["S0"] - base, found.loc[over, "S0"].set_index("factor")
        theirs = OLS(excess, design).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        expected = {"loading": theirs.params, "error": theirs.bse, "t": theirs.tvalues, "r_squared": theirs.rsquared}
        np.testing.assert_allclose(ours.loc[design.columns, list(expected)], pd.DataFrame(expected), rtol=1e-8)
        assert ours["contribution"].sum() == pytest.approx(excess.mean() * periods)


def test_a_lead_from_a_tilt_is_told_from_skill():
    _, index = market(2000)
    factors, noise = factor_returns(index.index), np.random.default_rng(5).normal(0, 1e-4, len(index))
    active = pd.DataFrame({"tilted": 0.5 * factors["HML"] + noise - noise.mean(), "skilled": 2e-4 + noise})
    values = (1 + active.add(index.pct_change().fillna(0), axis=0)).cumprod()
    text = words(render(values, benchmark=index, factors=factors))
    skilled, tilted = (
        text[text.index(f"that {name} earned") :].split(" Its alpha")[1] for name in ("skilled", "tilted")
    )
    assert "is more than luck" in skilled[:40]
    assert "could be luck" in tilted[:40]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda factors: factors.iloc[:5], "share 4 returns"),
        (lambda factors: factors.assign(twin=factors["SMB"]), "a mix of the others"),
        (lambda factors: factors.assign(SMB=factors["SMB"].drop(factors.index[9])), "blank on 1990-01-12"),
        (lambda factors: factors * 100, "fractions"),
    ],
)
def test_factors_that_do_not_fit_are_a_warning_and_keep_the_report(change, reason):
    _, index = market(40)
    assert reason in words(render(index, brief=True, factors=change(factor_returns(index.index))))


@pytest.mark.parametrize("case", ["one series", "two bars", "all bankrupt", "bankrupt", "all cash"])
def test_awkward_records_have_a_factsheet(case):
    page = render(AWKWARD[case](), brief=True)
    assert "Trailing returns" in page
    assert "nan" not in page[page.index("<main>") : page.index("</main>")]
