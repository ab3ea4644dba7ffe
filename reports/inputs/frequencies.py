"""Matching series of different frequencies and month-end stamps by period."""

import numpy as np
import pandas as pd

from data_store.core import Finding
from reports.inputs.dates import ADJECTIVES, closing_days, is_dated_on_firsts, usual_spacing


def match_periods(series: list[pd.Series], strategies: int, notes: list[Finding]) -> tuple[list[pd.Series], pd.Index]:
    """The series with one stamp for each month's end, and the dates of the least frequent, on which all are compared.

    The first `strategies` of them are strategies, whose dates come before the benchmark's.
    """
    references = [one for one in series if not is_dated_on_firsts(one.index)]
    if references:
        finest = max(references, key=lambda one: usual_spacing(one.index))
        series = [_redated(one, finest, notes) if is_dated_on_firsts(one.index) else one for one in series]

    spacings = [usual_spacing(one.index) for one in series]
    coarsest = min(spacings)
    lead = series[spacings.index(coarsest)]
    if coarsest <= 12 and not is_dated_on_firsts(lead.index):
        series = [_stamped_like(one, lead.index) for one in series]

    dates = lead.index
    for one, spacing in zip(series[:strategies], spacings, strict=False):
        if spacing == coarsest:
            dates = dates.union(one.index)
    if max(spacings[:strategies]) > coarsest:
        text = f"All series are compared on the dates of {lead.name!r}, which is {ADJECTIVES[coarsest]}."
        notes.append(Finding.note("mixed_frequencies", text))
    return series, dates


def _redated(series: pd.Series, reference: pd.Series, notes: list[Finding]) -> pd.Series:
    """A series that is dated on the 1st, with the dates under which its returns follow the reference's best.

    Vendors often date a period's close on the first day of the period, or of its last month.
    """
    months = max(12 // usual_spacing(series.index), 1)
    at_period_end = series.set_axis(series.index + pd.offsets.MonthEnd(months))
    at_month_end = series.set_axis(series.index + pd.offsets.MonthEnd(1))
    best = max([at_period_end, at_month_end, series], key=lambda reading: _agreement(reading, reference))
    if best is not series:
        text = f"{series.name!r} is dated on the 1st, and is read as each period's close, to match {reference.name!r}."
        notes.append(Finding.note("firsts_read_as_closes", text))
        return best

    text = (
        f"{series.name!r} is dated on the 1st, and is read as dated, since its returns then follow those of "
        f"{reference.name!r} best. If it holds each period's close, date it at the period's end."
    )
    notes.append(Finding.note("firsts_read_as_dated", text))
    if usual_spacing(reference.index) <= 12:
        # Beside month-ends alone, the 1st stands for the close of the day before.
        return series.set_axis(series.index - pd.Timedelta(days=1))
    return series


def _agreement(series: pd.Series, reference: pd.Series) -> float:
    """The correlation of their returns on the series' dates; −1 where too few are shared to tell."""
    beside = reference.reindex(series.index, method="ffill", tolerance=pd.Timedelta(days=7))
    returns = pd.DataFrame({0: series, 1: beside}).pct_change(fill_method=None)
    correlation = returns.corr(min_periods=4).iat[0, 1]
    return float(np.nan_to_num(correlation, nan=-1))


def _stamped_like(series: pd.Series, stamps: pd.DatetimeIndex) -> pd.Series:
    """The series with each month's last value on the date that `stamps` give to the end of that month."""
    closes = closing_days(stamps)
    own_closes = closing_days(series.index)
    period = np.minimum(closes.searchsorted(own_closes), len(stamps) - 1)
    at_close = (own_closes >= stamps[period]) & (own_closes <= closes[period])
    moved = series.set_axis(series.index.where(~at_close, stamps[period]))
    return moved[~moved.index.duplicated(keep="last")]
