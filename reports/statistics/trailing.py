"""The table that a factsheet opens with: returns over the last month, quarter, year and so on."""

import numpy as np
import pandas as pd

from reports.inputs.dates import closing_days
from reports.statistics.measures import compounded
from reports.statistics.paths import Paths

MONTHS_BACK = {
    "1 month": 1,
    "3 months": 3,
    "Year to date": 0,
    "1 year": 12,
    "3 years": 36,
    "5 years": 60,
    "10 years": 120,
}
INCEPTION = "Since inception"
# Holidays and weekly bars can put a period's starting value this far back. Quarterly bars have no last month.
OLDEST_START = pd.Timedelta(days=10)


def trailing_returns(paths: Paths) -> pd.DataFrame:
    """A table of period by series, annualised from a year up. It is NaN where the history does not cover the period."""
    periods = pd.Index([*MONTHS_BACK, INCEPTION], name="period")
    table = pd.DataFrame(np.nan, periods, [path.name for path in paths.everything])
    spans = _spans(paths)
    for path in paths.everything:
        was_emptied = not paths.lasts(path) and not path.bankrupt
        if was_emptied:
            continue
        for label, (row, years) in spans.items():
            if row < path.bars:
                table.at[label, path.name] = compounded(path.growth[-1] / path.growth[row], 1 / years)
    return table


def _spans(paths: Paths) -> dict[str, tuple[int, float]]:
    """For each period that the history covers, its starting row and the years over which its return is spread."""
    days = closing_days(paths.dates)
    end = _as_of(days)
    spans: dict[str, tuple[int, float]] = {}
    for label, months in MONTHS_BACK.items():
        start = end - pd.DateOffset(months=months) if months else pd.Timestamp(end.year - 1, 12, 31)
        if end.is_month_end:
            start += pd.offsets.MonthEnd(0)
        row = days.searchsorted(start, side="right") - 1
        if 0 <= row < len(days) - 1 and start - days[row] <= OLDEST_START:
            spans[label] = (row, max(months / 12, 1))

    is_a_year_old = days[0] <= end - pd.DateOffset(years=1)
    spans[INCEPTION] = (0, paths.years(len(days) - 1) if is_a_year_old else 1)
    return spans


def _as_of(days: pd.DatetimeIndex) -> pd.Timestamp:
    """The last date; or its month's end, if no trading day lies between them."""
    from pandas.tseries.holiday import GoodFriday, USMemorialDay

    last = days[-1]
    month_end = last + pd.offsets.MonthEnd(0)
    left = pd.date_range(last, month_end)[1:]
    # A few dates do not show on which days of the week the market is open.
    open_weekdays = days.day_of_week if len(days) > 20 else range(5)
    left = left[left.day_of_week.isin(open_weekdays)]
    for holiday in (GoodFriday, USMemorialDay):  # the two that most often end a month
        left = left.difference(holiday.dates(last, month_end))
    return last if len(left) else month_end
