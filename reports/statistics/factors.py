"""Excess returns regressed on factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.alignment import compound
from reports.inputs.dates import closing_days, day, usual_spacing
from reports.statistics.measures import denoised, ratio
from reports.statistics.paths import Paths

ALPHA, CASH = "alpha", "risk-free rate"
FEWEST_SPARE_RETURNS = 10


@dataclass(frozen=True, eq=False)
class FactorFit:
    """`table` has, by `strategy`, what it is measured `over` and `factor`: the figures of `regress`."""

    table: pd.DataFrame
    dates: pd.DatetimeIndex
    """The start of the first return, and the end of each."""
    has_own_rate: bool


def newey_west_lags(count: int) -> int:
    """⌊4·(n/100)^(2/9)⌋ (Newey and West 1994)."""
    return int(4 * (count / 100) ** (2 / 9))


def regress(returns: np.ndarray, factors: pd.DataFrame, periods: float) -> pd.DataFrame:
    """Least squares, with the errors of Newey and West (1987): Bartlett weights, and no small-sample correction.

    The first row is alpha, whose `loading` and `error` are per period. Each `contribution` is a loading times its
    factor's mean return, a year; with alpha's they add up to the mean of `returns`, a year.
    """
    design = np.column_stack([np.ones(len(factors)), factors])
    projection = np.linalg.pinv(design)
    loadings = projection @ returns
    residuals = denoised(returns - design @ loadings)
    influence, lags = projection * residuals, newey_west_lags(len(returns))
    variances = (influence**2).sum(axis=1)
    for lag in range(1, lags + 1):
        variances += 2 * (1 - lag / (lags + 1)) * (influence[:, lag:] * influence[:, :-lag]).sum(axis=1)
    errors = np.sqrt(np.maximum(variances, 0))
    columns = {
        "loading": loadings,
        "error": errors,
        "t": [ratio(*pair) for pair in zip(loadings, errors, strict=True)],
        "contribution": loadings * design.mean(axis=0) * periods,
        "r_squared": 1 - ratio(residuals @ residuals, len(returns) * returns.var()),
    }
    return pd.DataFrame(columns, pd.Index([ALPHA, *factors.columns], name="factor"))


def fit_factors(paths: Paths, factors: pd.DataFrame) -> FactorFit:
    """Each series over the risk-free rate, and each strategy over the benchmark, on the less frequent dates."""
    rates = [name for name in factors.columns if name.upper() == "RF"]
    names = [name for name in factors.columns if name not in rates]
    lasting = [path for path in paths.everything if path.bars == len(paths.dates) - 1 and not path.bankrupt]
    cash = np.cumprod(np.concatenate([[1.0], 1 + paths.risk_free]))
    own = pd.DataFrame(np.column_stack([cash, *(path.growth for path in lasting)]), closing_days(paths.dates))
    own, theirs = _on_shared_dates(own, _levels(factors))
    if not names or not lasting:
        raise ReportError("a regression needs a factor other than RF, and a series that lasts the whole period")
    if len(own) - 1 < len(names) + FEWEST_SPARE_RETURNS:
        raise ReportError(
            f"the factors ({day(factors.index[0])} to {day(factors.index[-1])}) share {max(len(own) - 1, 0)} returns "
            f"with the values, and {len(names) + FEWEST_SPARE_RETURNS} are needed; give more history, or daily factors"
        )
    returns, explaining = own.pct_change().to_numpy()[1:], theirs.pct_change().iloc[1:]
    if np.linalg.matrix_rank(explaining[names] - explaining[names].mean(), tol=1e-10) < len(names):
        raise ReportError("one factor is constant, or a mix of the others, so the loadings are not unique; remove it")
    risk_free = explaining[rates[0]].to_numpy() if rates else returns[:, 0]
    excess = {(path.name, CASH): returns[:, column] - risk_free for column, path in enumerate(lasting, start=1)}
    if paths.benchmark is not None:
        for column, path in enumerate(lasting[:-1], start=1):
            excess[path.name, "benchmark"] = returns[:, column] - returns[:, -1]
    periods = paths.periods if usual_spacing(own.index) == usual_spacing(paths.dates) else usual_spacing(own.index)
    fits = {key: regress(denoised(one), explaining[names], periods) for key, one in excess.items()}
    return FactorFit(pd.concat(fits, names=["strategy", "over"]), own.index, bool(rates))


def _levels(factors: pd.DataFrame) -> pd.DataFrame:
    whole = factors.notna().all(axis=1)
    span = factors[whole.cummax() & whole[::-1].cummax()]
    if (blank := span.isna().any(axis=1)).any():
        raise ReportError(f"the factors have a blank on {day(blank.idxmax())}; fill it, or remove that factor")
    levels = compound(span)
    return levels.set_axis(closing_days(levels.index))


def _on_shared_dates(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables of levels on the dates of the less frequent, as far as the other covers them."""
    coarse, fine = sorted((first.index, second.index), key=usual_spacing)
    slack = pd.Timedelta(days=6 if usual_spacing(fine) > max(usual_spacing(coarse), 12) else 0)
    is_covered = np.busday_count(*(np.array(days, "datetime64[D]") + 1 for days in (fine[-1], coarse))) <= 0
    dates = coarse[is_covered & (fine.get_indexer(coarse, method="ffill", tolerance=slack) >= 0)]
    return first.reindex(dates, method="ffill"), second.reindex(dates, method="ffill")
