"""Excess returns regressed on factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.alignment import compound
from reports.inputs.dates import closing_days, day, usual_spacing, weekdays_between
from reports.statistics.measures import denoised, ratio
from reports.statistics.paths import Path, Paths

ALPHA = "alpha"
# What a return is measured over.
CASH = "risk-free rate"
BENCHMARK = "benchmark"
FEWEST_SPARE_RETURNS = 10


@dataclass(frozen=True, eq=False)
class FactorFit:
    """The regressions of a record's series on its factors."""

    table: pd.DataFrame
    """The figures of `regress`, by `strategy`, what it is measured `over`, and `factor`."""
    dates: pd.DatetimeIndex
    """The start of the first return, and the end of each."""
    has_own_rate: bool
    """Whether the risk-free rate was the factors' own RF column."""


def newey_west_lags(count: int) -> int:
    """The usual number of lags for so many returns: ⌊4·(n/100)^(2/9)⌋ (Newey and West 1994)."""
    return int(4 * (count / 100) ** (2 / 9))


def newey_west_errors(influence: np.ndarray, lags: int) -> np.ndarray:
    """The standard error of each row's sum, with Bartlett weights and no small-sample correction."""
    variances = (influence**2).sum(axis=1)
    for lag in range(1, lags + 1):
        weight = 1 - lag / (lags + 1)
        variances += 2 * weight * (influence[:, lag:] * influence[:, :-lag]).sum(axis=1)
    return np.sqrt(np.maximum(variances, 0))


def regress(returns: np.ndarray, factors: pd.DataFrame, periods: float) -> pd.DataFrame:
    """Least squares, with the errors of Newey and West (1987).

    The first row is alpha, whose `loading` and `error` are per period. Each `contribution` is a loading times its
    factor's mean return, a year; with alpha's they add up to the mean of `returns`, a year.
    """
    design = np.column_stack([np.ones(len(factors)), factors])
    projection = np.linalg.pinv(design)
    loadings = projection @ returns
    residuals = denoised(returns - design @ loadings)
    errors = newey_west_errors(projection * residuals, newey_west_lags(len(returns)))
    columns = {
        "loading": loadings,
        "error": errors,
        "t": [ratio(*pair) for pair in zip(loadings, errors, strict=True)],
        "contribution": loadings * design.mean(axis=0) * periods,
        "r_squared": 1 - ratio(residuals @ residuals, len(returns) * returns.var()),
    }
    return pd.DataFrame(columns, pd.Index([ALPHA, *factors.columns], name="factor"))


def fit_factors(paths: Paths, factors: pd.DataFrame) -> FactorFit:
    """Regress each series' return over the risk-free rate, and each strategy's over the benchmark's.

    The returns are taken on the dates of the less frequent of the values and the factors.
    """
    rates = [name for name in factors.columns if name.upper() == "RF"]
    names = [name for name in factors.columns if name not in rates]
    lasting = [path for path in paths.everything if paths.lasts(path)]
    levels, factor_levels = _on_shared_dates(_cash_and_growth(paths, lasting), _levels(factors))
    if not names or not lasting:
        raise ReportError("a regression needs a factor other than RF, and a series that lasts the whole period")

    shared = max(len(levels) - 1, 0)
    needed = len(names) + FEWEST_SPARE_RETURNS
    if shared < needed:
        raise ReportError(
            f"the factors ({day(factors.index[0])} to {day(factors.index[-1])}) share {shared} returns "
            f"with the values, and {needed} are needed; give more history, or daily factors"
        )
    factor_returns = factor_levels.pct_change(fill_method=None).iloc[1:]
    explaining = factor_returns[names]
    if np.linalg.matrix_rank(explaining - explaining.mean(), tol=1e-10) < len(names):
        raise ReportError("one factor is constant, or a mix of the others, so the loadings are not unique; remove it")

    cash, *columns = levels.pct_change(fill_method=None).to_numpy()[1:].T
    returns = {path.name: column for path, column in zip(lasting, columns, strict=True)}
    risk_free = factor_returns[rates[0]].to_numpy() if rates else cash
    excess = {(name, CASH): own - risk_free for name, own in returns.items()}
    if paths.benchmark is not None:
        benchmark = returns.pop(paths.benchmark.name)
        excess |= {(name, BENCHMARK): own - benchmark for name, own in returns.items()}

    spacing = usual_spacing(levels.index)
    periods = paths.periods if spacing == usual_spacing(paths.dates) else spacing
    fits = {key: regress(denoised(one), explaining, periods) for key, one in excess.items()}
    return FactorFit(pd.concat(fits, names=["strategy", "over"]), levels.index, bool(rates))


def _cash_and_growth(paths: Paths, series: list[Path]) -> pd.DataFrame:
    """The value of 1 in cash, and then in each of the series."""
    cash = np.cumprod(np.concatenate([[1.0], 1 + paths.risk_free]))
    return pd.DataFrame(np.column_stack([cash, *(path.growth for path in series)]), closing_days(paths.dates))


def _levels(factors: pd.DataFrame) -> pd.DataFrame:
    """The factors compounded, from the first date that has them all to the last."""
    is_whole = factors.notna().all(axis=1)
    span = factors[is_whole.cummax() & is_whole[::-1].cummax()]
    has_blank = span.isna().any(axis=1)
    if has_blank.any():
        raise ReportError(f"the factors have a blank on {day(has_blank.idxmax())}; fill it, or remove that factor")
    levels = compound(span)
    return levels.set_axis(closing_days(levels.index))


def _on_shared_dates(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables of levels on the dates of the less frequent, as far as the other covers them."""
    coarse, fine = sorted((first.index, second.index), key=usual_spacing)
    # A daily or weekly level may be some days older than the date that it serves for.
    may_be_older = usual_spacing(fine) > max(usual_spacing(coarse), 12)
    slack = pd.Timedelta(days=6 if may_be_older else 0)
    has_level = fine.get_indexer(coarse, method="ffill", tolerance=slack) >= 0
    is_covered = weekdays_between(fine[-1:], coarse) <= 0
    dates = coarse[has_level & is_covered]
    return first.reindex(dates, method="ffill"), second.reindex(dates, method="ffill")
