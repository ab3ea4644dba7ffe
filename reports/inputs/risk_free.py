"""The risk-free rate, as an annual number or as the return of each bar."""

from numbers import Real

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.alignment import dated_numbers
from reports.inputs.dates import DAYS_A_YEAR, bar_years, closing_days, day, gaps_in_days

# What a series would earn in a year if it held returns per bar: too much to be so, and enough to ask.
IMPOSSIBLE_RATE, DOUBTFUL_RATE = 1.0, 0.2
_PER_BAR = "per_bar"


def per_bar(returns: pd.Series) -> pd.Series:
    """The series, marked as known to hold returns per bar however large they are."""
    marked = returns.copy()
    marked.attrs[_PER_BAR] = True
    return marked


def checked_risk_free(rate: object, dates: pd.DatetimeIndex, periods: float, notes: list[str]) -> pd.Series | float:
    """An annual number as it is; a Series as the return of each of these bars."""
    if not isinstance(rate, pd.Series):
        if not isinstance(rate, Real) or not -1 < float(rate) <= IMPOSSIBLE_RATE:
            raise ReportError(f"risk_free must be an annual fraction (0.02 is 2%) or a Series of returns, not {rate!r}")
        return float(rate)
    given = dated_numbers(rate, "risk_free")[0].iloc[:, 0].dropna()
    if rate.attrs.get(_PER_BAR):
        return per_bar(_by_bar(given, dates))
    used = given.loc[dates[0] : dates[-1]]
    count = DAYS_A_YEAR / gaps_in_days(given.index).mean() if len(given) > 1 else periods
    sizes = used.abs().sort_values().iloc[: max(len(used) - 1, 1)]  # one large number is no evidence
    yearly = np.expm1(min(np.log1p(sizes).mean() * count, 10))
    if yearly > IMPOSSIBLE_RATE * 1.1:  # with room for returns that were made from the highest annual number
        if sizes.mean() > IMPOSSIBLE_RATE or used.min() <= -1:
            raise ReportError(f"risk_free is typically {used.median():g}; give fractions (0.02 is 2%)")
        notes.append(
            f"risk_free averages {used.mean():.2%}, too much for a return per bar, so it is read as annual rates."
        )
        return per_bar(accrued(given, dates, periods))
    if yearly > DOUBTFUL_RATE:
        notes.append(
            f"risk_free is read as returns per bar, which come to {yearly:.0%} a year. "
            "If it holds annual rates, give one number, or each bar's return."
        )
    return per_bar(_by_bar(given, dates))


def accrued(annual: pd.Series, dates: pd.DatetimeIndex, periods: float) -> pd.Series:
    """Each bar's return from annual rates, of which one dated t is earned from t until the next."""
    closes = closing_days(dates)
    if annual.index[0] > closes[0] + pd.Timedelta(days=7):
        raise ReportError(
            f"risk_free starts on {day(annual.index[0])}, after the values do ({day(dates[0])}); "
            "give earlier rates, or start later"
        )
    days = pd.date_range(closes[0], closes[-1], inclusive="left")
    in_force = np.log1p(annual.to_numpy())[np.maximum(annual.index.searchsorted(days, side="right") - 1, 0)]
    mean = np.add.reduceat(in_force, (closes[:-1] - closes[0]).days) / gaps_in_days(closes)
    return pd.Series(np.concatenate([[0.0], np.expm1(mean * bar_years(dates, periods))]), dates, name=annual.name)


def _by_bar(given: pd.Series, dates: pd.DatetimeIndex) -> pd.Series:
    if given.index.equals(dates):
        return pd.Series(np.concatenate([[0.0], given.to_numpy()[1:]]), dates, name=given.name)
    missing = given.reindex(dates[1:]).isna()
    if missing.any():
        raise ReportError(
            f"risk_free has no return for {day(missing.idxmax())}; give one for each date or one annual rate"
        )
    earned = given.loc[dates[0] : dates[-1]].drop(dates[0], errors="ignore")
    if len(earned) >= len(dates):  # a finer series: each bar earns all that accrued during it
        earned = (1 + earned).groupby(dates[dates.searchsorted(earned.index)]).prod() - 1
    return earned.reindex(dates, fill_value=0.0)
