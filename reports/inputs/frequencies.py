"""Series of different frequencies and month-end stamps, matched by period."""

import numpy as np
import pandas as pd

from reports.inputs.dates import ADJECTIVES, closing_days, is_dated_on_firsts, usual_spacing


def match_periods(series: list[pd.Series], strategies: int, notes: list[str]) -> tuple[list[pd.Series], pd.Index]:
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
        notes.append(f"All series are compared on the dates of {lead.name!r}, which is {ADJECTIVES[coarsest]}.")
    return series, dates


def _redated(series: pd.Series, reference: pd.Series, notes: list[str]) -> pd.Series:
    """Vendors date a period's close on its first day. The reading whose returns follow the reference's is taken."""
    months = max(12 // usual_spacing(series.index), 1)
    readings = [series.set_axis(series.index + pd.offsets.MonthEnd(ahead)) for ahead in (months, 1)]
    best = max([*readings, series], key=lambda reading: _agreement(reading, reference))
    if best is series:
        notes.append(
            f"{series.name!r} is dated on the 1st, and is read as dated, since its returns then follow those of "
            f"{reference.name!r} best. If it holds each period's close, date it at the period's end."
        )
        # Beside month-ends alone, the 1st stands for the close of the day before.
        is_monthly = usual_spacing(reference.index) <= 12
        return series.set_axis(series.index - pd.Timedelta(days=1)) if is_monthly else series
    notes.append(
        f"{series.name!r} is dated on the 1st, and is read as each period's close, to match {reference.name!r}."
    )
    return best


def _agreement(series: pd.Series, reference: pd.Series) -> float:
    """The correlation of their returns on the series' dates; −1 where too few are shared to tell."""
    beside = reference.reindex(series.index, method="ffill", tolerance=pd.Timedelta(days=7))
    returns = pd.DataFrame({0: series, 1: beside}).pct_change(fill_method=None)
    return float(np.nan_to_num(returns.corr(min_periods=4).iat[0, 1], nan=-1))


def _stamped_like(series: pd.Series, stamps: pd.DatetimeIndex) -> pd.Series:
    """A month's last value takes the date that `stamps` give to the end of that month."""
    closes, own = closing_days(stamps), closing_days(series.index)
    period = np.minimum(closes.searchsorted(own), len(stamps) - 1)
    at_close = (own >= stamps[period]) & (own <= closes[period])
    moved = series.set_axis(series.index.where(~at_close, stamps[period]))
    return moved[~moved.index.duplicated(keep="last")]
