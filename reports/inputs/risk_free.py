"""The risk-free rate, as an annual number or as the return of each bar."""

from numbers import Real

import numpy as np
import pandas as pd

from data_store.core import Finding
from reports.errors import ReportError
from reports.inputs.alignment import dated_numbers
from reports.inputs.dates import DAYS_A_YEAR, bar_years, closing_days, day, gaps_in_days

# A series that would earn more than this in a year cannot hold returns per bar.
IMPOSSIBLE_RATE = 1.0
# One that would earn more than this may not, so it gets a note.
DOUBTFUL_RATE = 0.2
_PER_BAR = "per_bar"


def per_bar(returns: pd.Series) -> pd.Series:
    """The series, marked as known to hold returns per bar however large they are."""
    marked = returns.copy()
    marked.attrs[_PER_BAR] = True
    return marked


def checked_risk_free(rate: object, dates: pd.DatetimeIndex, periods: float, notes: list[Finding]) -> pd.Series | float:
    """The rate in one of two forms: an annual number as it is, or a Series as the return of each of these bars."""
    if not isinstance(rate, pd.Series):
        if not isinstance(rate, Real) or not -1 < float(rate) <= IMPOSSIBLE_RATE:
            raise ReportError(f"risk_free must be an annual fraction (0.02 is 2%) or a Series of returns, not {rate!r}")
        return float(rate)

    frame, _ = dated_numbers(rate, "risk_free")
    given = frame.iloc[:, 0].dropna()
    if rate.attrs.get(_PER_BAR):
        return per_bar(_by_bar(given, dates))

    used = given.loc[dates[0] : dates[-1]]
    rows_a_year = DAYS_A_YEAR / gaps_in_days(given.index).mean() if len(given) > 1 else periods
    sizes = used.abs().sort_values().iloc[: max(len(used) - 1, 1)]  # one large number is no evidence
    yearly = np.expm1(min(np.log1p(sizes).mean() * rows_a_year, 10))

    if yearly > IMPOSSIBLE_RATE * 1.1:  # with room for returns that were made from the highest annual number
        if sizes.mean() > IMPOSSIBLE_RATE or used.min() <= -1:
            raise ReportError(f"risk_free is typically {used.median():g}; give fractions (0.02 is 2%)")
        text = f"risk_free averages {used.mean():.2%}, too much for a return per bar, so it is read as annual rates."
        notes.append(Finding.note("risk_free_read_as_annual", text))
        return per_bar(accrued(given, dates, periods))

    if yearly > DOUBTFUL_RATE:
        text = (
            f"risk_free is read as returns per bar, which come to {yearly:.0%} a year. "
            "If it holds annual rates, give one number, or each bar's return."
        )
        notes.append(Finding.note("risk_free_high", text))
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
    in_force = np.maximum(annual.index.searchsorted(days, side="right") - 1, 0)
    log_rate_by_day = np.log1p(annual.to_numpy())[in_force]

    first_day_of_bar = (closes[:-1] - closes[0]).days
    log_rate_by_bar = np.add.reduceat(log_rate_by_day, first_day_of_bar) / gaps_in_days(closes)
    returns = np.expm1(log_rate_by_bar * bar_years(dates, periods))
    return pd.Series(np.concatenate([[0.0], returns]), dates, name=annual.name)


def _by_bar(given: pd.Series, dates: pd.DatetimeIndex) -> pd.Series:
    """The return of each of these bars, from returns on the same or on finer dates. The first date earns nothing."""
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
