"""Putting value series of any shape on one calendar. Each change is told in a note; what cannot be done is refused."""

from typing import Any

import numpy as np
import pandas as pd

from data_store.core import Finding
from reports.errors import ReportError
from reports.flows import NEARLY_EMPTY, in_and_out, value_before_emptying
from reports.inputs.dates import as_days, date_before, day, gaps_in_days, usual_spacing, weekdays_between
from reports.inputs.frequencies import match_periods

# Other markets' holidays stay within these; anything more is missing data or another frequency.
LONGEST_GAP_DAYS = 14
MOST_MISSING = 0.15
LONG_WEEKEND_DAYS = 4
# A gap this many times the usual one has lost at least one date.
HOLE_OVER_USUAL_GAP = 1.75
AS_RETURNS = "if these are returns, use Record.from_returns (--as returns)"


def dated_numbers(data: Any, what: str) -> tuple[pd.DataFrame, list[Finding]]:
    """A float frame with text headers and one sorted row a day, from a Series, a DataFrame or a dict of Series."""
    if isinstance(data, dict) and data and all(isinstance(series, pd.Series) for series in data.values()):
        parts = [dated_numbers(series.rename(str(name)), what) for name, series in data.items()]
        frame = pd.concat([part for part, _ in parts], axis=1, sort=True)
        return frame, [note for _, notes in parts for note in notes]

    if isinstance(data, pd.Series):
        default_name = "benchmark" if what == "benchmark" else "strategy"
        data = data.to_frame(default_name if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise ReportError(f"{what} must be a pandas Series or DataFrame with dates as index, not {type(data).__name__}")
    if data.empty:
        raise ReportError(f"{what}: the table is empty; give a row for each date and a column for each series")

    names = pd.Index([_header(name) for name in data.columns])
    if names.has_duplicates:
        raise ReportError(f"{what}: two columns are named {names[names.duplicated()][0]!r}; rename one")
    frame = pd.DataFrame(_floats(data, what), index=as_days(data.index, what), columns=names)
    return _one_row_a_day(frame.sort_index(kind="stable"), what), _time_zone_notes(data.index)


def _header(name: object) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _time_zone_notes(index: pd.Index) -> list[Finding]:
    dtype = getattr(index.dtype, "pyarrow_dtype", index.dtype)
    zone = getattr(dtype, "tz", None)
    if not zone:
        return []
    return [Finding.note("time_zone", f"Times in {zone} were read as that time zone's calendar days.")]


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
    _refuse(days.max(), days.nunique() > 1, "and another value on the same day; keep one row a day", f"{what}: ")
    return days.first()


def _refuse(frame: pd.DataFrame, wrong: Any, why: str, prefix: str = "") -> None:
    """Raise an error that names the first of the `wrong` cells, if there is one."""
    cells = np.argwhere(np.asarray(wrong))
    if len(cells):
        row, column = cells[0]
        raise ReportError(
            f"{prefix}{frame.columns[column]!r} has {frame.iat[row, column]:g} on {day(frame.index[row])}, {why}"
        )


def compound(returns: pd.DataFrame) -> pd.DataFrame:
    """Values from returns. Each column starts at 1 on the date before its first return."""
    _check_returns(returns)
    dates = returns.index.insert(0, date_before(returns.index))
    values = (1 + returns).cumprod().reindex(dates)
    for name, column in returns.items():
        own_dates = column.dropna().index
        if len(own_dates):
            values.loc[_starting_date(own_dates, dates), name] = 1.0
    return values.sort_index().dropna(how="all")


def _check_returns(returns: pd.DataFrame) -> None:
    _refuse(returns, returns.to_numpy() < -1, "a loss of more than everything; give returns as fractions (0.01 is 1%)")
    if len(returns) < 2:
        raise ReportError("at least two returns are needed to tell how often they come")
    for name, column in returns.items():
        if column.min() > 0 and column.median() > 0.5:
            raise ReportError(f"{name!r} is typically {column.median():g} and never falls: these look like values")


def _starting_date(own_dates: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """The table's date before a column's first; or, for a less frequent column, one of its own periods before."""
    is_less_frequent = len(own_dates) > 1 and np.median(gaps_in_days(own_dates)) > 2 * np.median(gaps_in_days(dates))
    if is_less_frequent:
        return date_before(own_dates)
    return dates[dates.get_loc(own_dates[0]) - 1]


def align(
    values: pd.DataFrame, benchmark: pd.Series | None, flows: pd.DataFrame
) -> tuple[pd.DataFrame, pd.Series | None, list[Finding]]:
    """The series over the period that all cover, on the dates of the least frequent, with short gaps filled.

    `flows` are by date and strategy. They tell an account that was emptied from one that has lost everything.
    """
    _check_values(values.mask(_is_emptied(values, flows)) if len(flows) else values)
    if benchmark is not None:
        level = benchmark.to_frame()
        _check_values(level)
        _refuse(level, level.to_numpy() == 0, "but must stay above zero; correct or blank the cell", "benchmark ")

    notes: list[Finding] = []
    same_dates = benchmark is None or (benchmark.index.equals(values.index) and not benchmark.hasnans)
    if not same_dates or np.isnan(values.to_numpy()).any():
        values, benchmark = _on_one_calendar(values, benchmark, notes)

    if len(values) < 2:
        raise ReportError("at least two dates are needed: the starting value and one more")
    _refuse(values, values.to_numpy()[:1] <= 0, f"but must start above zero; {AS_RETURNS}")
    return values, benchmark, notes


def _is_emptied(values: pd.DataFrame, flows: pd.DataFrame) -> pd.DataFrame:
    """Marks the values that are zero after a withdrawal of nearly everything, or below zero by a later fee."""
    marks = pd.DataFrame(False, values.index, values.columns)
    for name in flows.columns.intersection(values.columns):
        own = values[name].to_numpy()
        moved = flows[name].reindex(values.index, fill_value=0.0).to_numpy()
        full = value_before_emptying(own, *in_and_out(moved))
        marks[name] = (own <= 0) & (own > -NEARLY_EMPTY * full)
    return marks


def _check_values(values: pd.DataFrame) -> None:
    numbers = values.to_numpy()
    empty = values.columns[np.isnan(numbers).all(axis=0)]
    if len(empty):
        raise ReportError(f"{empty[0]!r} has no values; remove the column")
    _refuse(values, np.isinf(numbers), "which is not finite; correct or blank the cell")
    _refuse(values, numbers < 0, f"but a value cannot be negative; {AS_RETURNS}")
    revived = np.logical_or.accumulate(numbers == 0) & (numbers > 0)
    _refuse(values, revived, f"after a value of zero; blank a missing value, or {AS_RETURNS}")


def _on_one_calendar(
    values: pd.DataFrame, benchmark: pd.Series | None, notes: list[Finding]
) -> tuple[pd.DataFrame, pd.Series | None]:
    series = [column.dropna() for _, column in values.items()]
    if benchmark is not None:
        series.append(benchmark.dropna())

    series, dates = match_periods(series, values.shape[1], notes)
    series = [_kept_at_zero(one, dates) for one in series]
    dates = _common_dates(dates, series, notes)
    carried = [_carried_forward(one, dates, notes) for one in series]

    if benchmark is not None:
        benchmark = carried.pop()
    return pd.concat(carried, axis=1), benchmark


def _kept_at_zero(series: pd.Series, dates: pd.DatetimeIndex) -> pd.Series:
    """A bankrupt series continued at zero to the last date, so that it does not shorten the others."""
    if series.iloc[-1] != 0:
        return series
    later = dates[dates > series.index[-1]]
    return series.reindex(series.index.union(later), fill_value=0.0)


def _common_dates(dates: pd.DatetimeIndex, series: list[pd.Series], notes: list[Finding]) -> pd.DatetimeIndex:
    """Those of the dates that every series covers."""
    last_to_start = max(series, key=lambda column: column.index[0])
    first_to_end = min(series, key=lambda column: column.index[-1])
    start = last_to_start.index[0]
    end = first_to_end.index[-1]

    # A month that ends on a Sunday is covered by a series whose last value is the Friday's.
    slack = pd.Timedelta(days=3 if usual_spacing(dates) <= 12 else 0)
    common = dates[(dates >= start) & (dates <= end + slack)]
    if len(common) < 2:
        raise ReportError(
            f"the series share fewer than two dates: {last_to_start.name!r} starts on {day(start)} and "
            f"{first_to_end.name!r} ends on {day(end)}; leave one out"
        )

    earlier = int((dates < start).sum())
    if earlier:
        text = (
            f"All series are compared from {day(common[0])}, as {last_to_start.name!r} starts late; "
            f"earlier dates left out: {earlier:,}."
        )
        notes.append(Finding.note("starts_late", text))
    later = int((dates > common[-1]).sum())
    if later:
        text = (
            f"All series are compared until {day(common[-1])}, as {first_to_end.name!r} ends early; "
            f"later dates left out: {later:,}."
        )
        notes.append(Finding.note("ends_early", text))
    return common


def _carried_forward(series: pd.Series, dates: pd.DatetimeIndex, notes: list[Finding]) -> pd.Series:
    """The series on these dates, each with its last value on or before that date."""
    rows = series.index.get_indexer(dates, method="ffill")
    quoted = series.index[rows]
    age = (dates - quoted).days.to_numpy()
    if age.max() > LONGEST_GAP_DAYS:
        worst = int(age.argmax())
        raise ReportError(
            f"{series.name!r} has no value after {day(quoted[worst])} and up to {day(dates[worst])}; "
            "fill the gap, shorten the period, or give all series the same dates and frequency"
        )

    # Friday's value serves for Sunday, unless it has served already; it does not serve for Monday.
    is_repeated = np.diff(rows, prepend=-1) == 0
    stale = is_repeated | (weekdays_between(quoted, dates) > 0)
    notes += _carrying_notes(series, dates, age, stale)
    return pd.Series(series.to_numpy()[rows], index=dates, name=series.name)


def _carrying_notes(series: pd.Series, dates: pd.DatetimeIndex, age: np.ndarray, stale: np.ndarray) -> list[Finding]:
    """What to say of values that are `age` days old on these dates. Too many stale ones are an error."""
    monthly_or_less = usual_spacing(dates) <= 12
    if usual_spacing(series.index) == 52 and monthly_or_less and stale.any():
        text = (
            f"{series.name!r} is weekly, so its values are up to {age.max()} days older than those beside them. "
            "That overstates tracking error and understates beta; daily or month-end values would not."
        )
        return [Finding.note("weekly_beside_monthly", text)]

    if stale.sum() > max(2, MOST_MISSING * len(dates)):
        raise ReportError(
            f"{series.name!r} has no value on {stale.sum():,} of {len(dates):,} dates, "
            f"first on {day(dates[stale][0])}; "
            "keep only the dates that all series have (dropna), or give them the same frequency"
        )
    if not age.any():
        return []

    covers_last_date = dates[-1] <= series.index[-1] or not stale[-1]
    if monthly_or_less and age.max() <= LONG_WEEKEND_DAYS and covers_last_date:
        text = f"{series.name!r} is carried forward from its last close where a period ends on a day with none."
    else:
        text = (
            f"{series.name!r} has no value on {np.count_nonzero(age):,} of {len(dates):,} dates, "
            f"first on {day(dates[age > 0][0])}; its last value was carried forward."
        )
    return [Finding.note("carried_forward", text)]


def holes(dates: pd.DatetimeIndex) -> list[Finding]:
    """A note on stretches that no series covers, each of which counts as a single period."""
    gaps = gaps_in_days(dates)
    is_hole = gaps > max(LONGEST_GAP_DAYS, HOLE_OVER_USUAL_GAP * np.median(gaps))
    if not is_hole.any():
        return []
    worst = int(gaps.argmax())
    text = (
        f"There are no dates between {day(dates[worst])} and {day(dates[worst + 1])} "
        f"(such gaps in all: {is_hole.sum()}). A gap counts as one period, which distorts the annual figures."
    )
    return [Finding.note("missing_dates", text)]
