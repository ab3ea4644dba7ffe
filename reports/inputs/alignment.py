"""Put value series of any shape on one calendar. Whatever is changed is told in a sentence; the rest is refused."""

from typing import Any

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.dates import as_days, date_before, day, gaps_in_days, usual_spacing
from reports.inputs.frequencies import match_periods

# Other markets' holidays stay within these; anything more is missing data or another frequency.
LONGEST_GAP_DAYS = 14
MOST_MISSING = 0.15


def dated_numbers(data: Any, what: str) -> tuple[pd.DataFrame, list[str]]:
    """A float frame with text headers and one sorted row a day, from a Series, a DataFrame or a dict of Series."""
    if isinstance(data, dict) and data and all(isinstance(series, pd.Series) for series in data.values()):
        parts = [dated_numbers(series.rename(str(name)), what) for name, series in data.items()]
        frame = pd.concat([part for part, _ in parts], axis=1, sort=True)
        return frame, [note for _, notes in parts for note in notes]
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name if data.name is not None else "benchmark" if what == "benchmark" else "strategy")
    if not isinstance(data, pd.DataFrame):
        raise ReportError(f"{what} must be a pandas Series or DataFrame with dates as index, not {type(data).__name__}")
    if data.empty:
        raise ReportError(f"{what}: the table is empty; give a row for each date and a column for each series")
    names = pd.Index([" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in data.columns])
    if names.has_duplicates:
        raise ReportError(f"{what}: two columns are named {names[names.duplicated()][0]!r}; rename one")
    frame = pd.DataFrame(_floats(data, what), index=as_days(data.index, what), columns=names)
    zone = getattr(getattr(data.index.dtype, "pyarrow_dtype", data.index.dtype), "tz", None)
    notes = [f"Times in {zone} were read as that time zone's calendar days."] if zone else []
    return _one_row_a_day(frame.sort_index(kind="stable"), what), notes


def _floats(data: pd.DataFrame, what: str) -> np.ndarray:
    for name, kind in data.dtypes.items():
        if kind.kind in "mMb":
            raise ReportError(f"{what}: column {name!r} holds {kind}, not numbers; remove it or make it the index")
    try:
        return data.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        numbers = data.apply(pd.to_numeric, errors="coerce")
        row, column = np.argwhere((numbers.isna() & data.notna()).to_numpy())[0]
        raise ReportError(
            f"{what}: column {data.columns[column]!r} has {data.iat[row, column]!r} on {data.index[row]}, "
            "which is not a number; correct the cell or remove the column"
        ) from None


def _one_row_a_day(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    if frame.index.is_unique:
        return frame
    days = frame.groupby(level=0)
    _refuse(days.max(), days.nunique() > 1, f"{what}: ", "and another value on the same day; keep one row a day")
    return days.first()


def _refuse(frame: pd.DataFrame, wrong: Any, prefix: str, why: str) -> None:
    cells = np.argwhere(np.asarray(wrong))
    if len(cells):
        row, column = cells[0]
        raise ReportError(
            f"{prefix}{frame.columns[column]!r} has {frame.iat[row, column]:g} on {day(frame.index[row])}, {why}"
        )


def compound(returns: pd.DataFrame) -> pd.DataFrame:
    """Values that start at 1 on the date before each column's first return."""
    numbers = returns.to_numpy()
    _refuse(returns, numbers < -1, "", "a loss of more than everything; give returns as fractions (0.01 is 1%)")
    if len(returns) < 2:
        raise ReportError("at least two returns are needed to tell how often they come")
    for name, column in returns.items():
        if column.min() > 0 and column.median() > 0.5:
            raise ReportError(f"{name!r} is typically {column.median():g} and never falls: these look like values")
    dates = returns.index.insert(0, date_before(returns.index))
    values = (1 + returns).cumprod().reindex(dates)
    for name, column in returns.items():
        own = column.dropna().index
        if len(own):
            start = dates[dates.get_loc(own[0]) - 1]
            sparse = len(own) > 1 and np.median(gaps_in_days(own)) > 2 * np.median(gaps_in_days(dates))
            values.loc[date_before(own) if sparse else start, name] = 1.0
    return values.sort_index().dropna(how="all")


def align(values: pd.DataFrame, benchmark: pd.Series | None) -> tuple[pd.DataFrame, pd.Series | None, list[str]]:
    """The period that all series cover, on the dates of the least frequent, with short gaps carried forward."""
    _check_values(values)
    if benchmark is not None:
        level = benchmark.to_frame()
        _check_values(level)
        _refuse(level, level.to_numpy() == 0, "benchmark ", "but must stay above zero; correct or blank the cell")
    notes: list[str] = []
    same_dates = benchmark is None or (benchmark.index.equals(values.index) and not benchmark.hasnans)
    if not same_dates or np.isnan(values.to_numpy()).any():
        series = [column.dropna() for _, column in values.items()] + ([] if benchmark is None else [benchmark.dropna()])
        series, dates = match_periods(series, values.shape[1], notes)
        # A bankrupt series has not ended early.
        series = [
            one if one.iloc[-1] else one.reindex(one.index.union(dates[dates > one.index[-1]]), fill_value=0.0)
            for one in series
        ]
        dates = _common_dates(dates, series, notes)
        carried = [_carry(column, dates, notes) for column in series]
        benchmark = None if benchmark is None else carried.pop()
        values = pd.concat(carried, axis=1)
    if len(values) < 2:
        raise ReportError("at least two dates are needed: the starting value and one more")
    _refuse(values, values.to_numpy()[:1] == 0, "", "but must start above zero; if these are returns, " + AS_RETURNS)
    return values, benchmark, notes


AS_RETURNS = "use Record.from_returns (--as returns)"


def _check_values(values: pd.DataFrame) -> None:
    numbers = values.to_numpy()
    for name in values.columns[np.isnan(numbers).all(axis=0)]:
        raise ReportError(f"{name!r} has no values; remove the column")
    _refuse(values, np.isinf(numbers), "", "which is not finite; correct or blank the cell")
    _refuse(values, numbers < 0, "", "but a value cannot be negative; if these are returns, " + AS_RETURNS)
    revived = np.logical_or.accumulate(numbers == 0) & (numbers > 0)
    _refuse(values, revived, "", "after a value of zero; blank a missing value, or if these are returns, " + AS_RETURNS)


def _common_dates(dates: pd.DatetimeIndex, series: list[pd.Series], notes: list[str]) -> pd.DatetimeIndex:
    latest = max(series, key=lambda column: column.index[0])
    earliest = min(series, key=lambda column: column.index[-1])
    start, end = latest.index[0], earliest.index[-1]
    # A month that ends on a Sunday is covered by a series whose last value is the Friday's.
    slack = pd.Timedelta(days=3 if usual_spacing(dates) <= 12 else 0)
    common = dates[(dates >= start) & (dates <= end + slack)]
    if len(common) < 2:
        raise ReportError(
            f"the series share fewer than two dates: {latest.name!r} starts on {day(start)} and "
            f"{earliest.name!r} ends on {day(end)}; leave one out"
        )
    if before := int((dates < start).sum()):
        notes.append(f"All series are compared from {day(common[0])}, as {latest.name!r} starts late; "
                     f"earlier dates left out: {before:,}.")  # fmt: skip
    if after := int((dates > common[-1]).sum()):
        notes.append(f"All series are compared until {day(common[-1])}, as {earliest.name!r} ends early; "
                     f"later dates left out: {after:,}.")  # fmt: skip
    return common


def _carry(series: pd.Series, dates: pd.DatetimeIndex, notes: list[str]) -> pd.Series:
    source = series.index.get_indexer(dates, method="ffill")
    age = (dates - series.index[source]).days.to_numpy()
    # Friday's value serves for Sunday, unless it has served already; it does not serve for Monday.
    quoted, wanted = (days.to_numpy().astype("datetime64[D]") + 1 for days in (series.index[source], dates))
    stale = (np.diff(source, prepend=-1) == 0) | (np.busday_count(quoted, wanted) > 0)
    if age.max() > LONGEST_GAP_DAYS:
        worst = int(age.argmax())
        raise ReportError(
            f"{series.name!r} has no value after {day(series.index[source[worst]])} and up to {day(dates[worst])}; "
            "fill the gap, shorten the period, or give all series the same dates and frequency"
        )
    if usual_spacing(series.index) == 52 and usual_spacing(dates) <= 12 and stale.any():
        notes.append(
            f"{series.name!r} is weekly, so its values are up to {age.max()} days older than those beside them. "
            "That overstates tracking error and understates beta; daily or month-end values would not."
        )
    elif stale.sum() > max(2, MOST_MISSING * len(dates)):
        raise ReportError(
            f"{series.name!r} has no value on {stale.sum():,} of {len(dates):,} dates, "
            f"first on {day(dates[stale][0])}; "
            "keep only the dates that all series have (dropna), or give them the same frequency"
        )
    elif usual_spacing(dates) <= 12 and 0 < age.max() <= 4 and (dates[-1] <= series.index[-1] or not stale[-1]):
        notes.append(f"{series.name!r} is carried forward from its last close where a period ends on a day with none.")
    elif age.any():
        notes.append(
            f"{series.name!r} has no value on {np.count_nonzero(age):,} of {len(dates):,} dates, "
            f"first on {day(dates[age > 0][0])}; its last value was carried forward."
        )
    return pd.Series(series.to_numpy()[source], index=dates, name=series.name)


def holes(dates: pd.DatetimeIndex) -> list[str]:
    """A sentence on stretches that no series covers, each of which counts as a single period."""
    gaps = gaps_in_days(dates)
    long = gaps > max(LONGEST_GAP_DAYS, 1.75 * np.median(gaps))
    if not long.any():
        return []
    worst = int(gaps.argmax())
    return [
        f"There are no dates between {day(dates[worst])} and {day(dates[worst + 1])} (such gaps in all: {long.sum()}). "
        "A gap counts as one period, which distorts the annual figures."
    ]
