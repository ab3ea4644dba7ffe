"""Reading a column of dates. Day-first or month-first is settled for the column as a whole, or refused."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.date_spellings import FIRST_YEAR, LAST_YEAR, NO_ZONE, Form, PartColumns, parts_of_all
from data_store.cells.vendors import vendor_of
from data_store.errors import DataError
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.periods import frequency

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR}-02", dtype="datetime64[M]")
_MONTH_STARTS = _MONTHS.astype("datetime64[D]").view(np.int64)
_NOT_A_DAY = np.datetime64("NaT", "D")
_SERIAL_OF_1970 = 25_569  # a spreadsheet's number for 1 January 1970
_REGULAR_STEPS = {1: 0, 7: 2, 30: 4, 91: 4, 182: 4, 365: 4}  # in days, with the slack that holidays and months need
_NEARLY_ALL = 0.97
_SUNDAY_TO_THURSDAY = {6, 0, 1, 2, 3}
_TUESDAY_TO_SATURDAY = {1, 2, 3, 4, 5}
_Fault = Callable[[int, str], DataError]  # of a distinct cell's position, and what is wrong with it


def iso_days(cells: pa.Array) -> np.ndarray | None:
    """The days as Arrow reads them, which is quick; None unless every cell is YYYY-MM-DD."""
    try:
        cells.slice(0, 3).cast(pa.date32())  # a failing cast is slow, so fail on a few
        return None if cells.null_count else _as_days(cells.cast(pa.date32()))
    except pa.ArrowInvalid:
        return None


def _as_days(cells: pa.Array) -> np.ndarray:
    return cells.view(pa.int32()).to_numpy().astype(np.int64).view("datetime64[D]")  # quicker than Arrow's conversion


def read_dates(
    table: Table, column: int, options: ReadOptions, *, series: bool = True, usual: str | None = None
) -> np.ndarray:
    """Each row's day. The order and spacing of a `series` count as evidence; those of a list of events do not.

    `usual` is the order of day and month that the file's vendor writes, if its header does not tell.
    """
    cells = table.columns[column]
    if pa.types.is_timestamp(cells.type):
        return _days_of_time_stamps(table, column, options)
    if cells.type in (pa.string(), pa.date32()):
        days = iso_days(cells)
        if days is not None and _in_range(days.view(np.int64)):
            return days

    encoded = table.text(column).dictionary_encode()
    codes = encoded.indices.to_numpy()

    def fault(at: int, problem: str) -> DataError:
        row = int(np.argmax(codes == at))
        return table.fault(f"{table.cell(row, column)} {problem}", row, column)

    usual = usual or vendor_of(table.labels).date_order
    return _distinct_days(table, encoded.dictionary, options, series, usual, fault)[codes]


def _days_of_time_stamps(table: Table, column: int, options: ReadOptions) -> np.ndarray:
    cells = table.columns[column]
    if cells.null_count:
        raise table.fault("the date is missing.", pc.index(cells.is_null(), True).as_py(), column)
    stamps = pd.DatetimeIndex(cells.to_pandas())
    if stamps.tz and options.timezone:
        stamps = stamps.tz_convert(options.timezone)
    local = stamps.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    _check_clock_times(table, days, bool((local != days).any()), options)
    return days


def _in_range(days: np.ndarray) -> bool:
    return bool(_MONTH_STARTS[0] <= days.min() and days.max() < _MONTH_STARTS[-1])


def _distinct_days(
    table: Table, cells: pa.Array, options: ReadOptions, series: bool, usual: str | None, fault: _Fault
) -> np.ndarray:
    """The day of each of a column's distinct cells."""
    if options.date_order:
        cells = _with_separators(cells, options.date_order)
    parts = parts_of_all(cells)
    if (parts.form == Form.NUMBER).any():
        _read_stamps(table, parts)

    if usual and (not (parts.form == Form.OPEN).any() or np.isnat(_days(parts, usual)).any()):
        usual = None  # a spreadsheet has saved the file again, in another order
    days = _settle_order(table, parts, options.date_order or usual, series, fault)

    monthly = parts.form == Form.MONTH
    if monthly.any():
        if not monthly.all():
            raise fault(int(np.argmax(monthly != monthly[0])), "is not spelled like the dates above it. Correct it.")
        if (parts.first < 100).any() and frequency(np.unique(days)) == "yearly":
            raise fault(0, "has no year, or no day. Write the dates in full.")
        table.note("dates_are_periods", "dates name a month, quarter or year, and are read as its last day")

    zoned = parts.zone != NO_ZONE
    if options.timezone and zoned.any():
        utc_minutes = (parts.minutes - parts.zone)[zoned].astype("timedelta64[m]")
        utc = pd.DatetimeIndex(days[zoned] + utc_minutes, tz="UTC")
        days[zoned] = utc.tz_convert(options.timezone).tz_localize(None).to_numpy()
    _check_clock_times(table, days, bool(parts.minutes.any()), options)
    return days


def _with_separators(cells: pa.Array, order: str) -> pa.Array:
    """Part dates such as 31012024 and 240131, which would otherwise be taken for YYYYMMDD and YYYYMM."""
    last = r"\d\d" if order == "ymd" else r"\d\d|\d{4}"
    return pc.replace_substring_regex(cells, rf"^(\d\d)(\d\d)({last})$", r"\1/\2/\3")


def _read_stamps(table: Table, parts: PartColumns) -> None:
    """Turn spreadsheet serials and Unix times into year, month and day, in place."""
    rows = np.flatnonzero(parts.form == Form.NUMBER)
    numbers = parts.first[rows]
    is_serial = numbers < 100_000
    in_seconds = numbers < 10**11
    seconds = np.select([is_serial, in_seconds], [(numbers - _SERIAL_OF_1970) * 86_400, numbers], numbers // 1000)
    stamps = pd.DatetimeIndex(seconds.astype("datetime64[s]"))

    parts.form[rows] = Form.FIXED
    parts.first[rows] = stamps.year
    parts.second[rows] = stamps.month
    parts.third[rows] = stamps.day
    parts.minutes[rows] = 60 * stamps.hour + stamps.minute
    parts.zone[rows] = np.where(is_serial, NO_ZONE, 0)
    written_as = "spreadsheet serial numbers" if is_serial.all() else "Unix times"
    table.note("dates_are_numbers", f"dates are {written_as}")


def _days(parts: PartColumns, order: str) -> np.ndarray:
    """The dates as read in one order; NaT where that gives no real date."""
    form = parts.form
    year_last = ((form == Form.OPEN) | (form == Form.NAMED)) & (order != "ymd")
    month_first = (form == Form.OPEN) & (order == "mdy")
    year = _in_full(np.where(year_last, parts.third, parts.first))
    month = np.where(month_first, parts.first, parts.second)
    day = np.select([month_first, year_last], [parts.second, parts.first], parts.third)

    real_month = (form != Form.NONE) & (month >= 1) & (month <= 12) & (year >= FIRST_YEAR) & (year < LAST_YEAR)
    months = np.where(real_month, (year - FIRST_YEAR) * 12 + month - 1, 0)
    starts = _MONTH_STARTS[months]
    ends = _MONTH_STARTS[months + 1] - 1
    days = np.where(form == Form.MONTH, ends, starts + day - 1)
    return np.where(real_month & (starts <= days) & (days <= ends), days.astype("datetime64[D]"), _NOT_A_DAY)


def _in_full(years: np.ndarray) -> np.ndarray:
    """Years with their centuries. One of two digits is at most next year."""
    next_year = (dt.date.today().year + 1) % 100
    century = np.where(years <= next_year, 2000, 1900)
    return np.where(years < 100, years + century, years)


def _settle_order(table: Table, parts: PartColumns, given: str | None, series: bool, fault: _Fault) -> np.ndarray:
    """The days in the `given` order of day, month and year, or else in the only order that fits them all."""
    unsettled = parts.form == Form.OPEN
    readings = {given: _days(parts, given)} if given else _candidate_readings(parts)
    possible = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not possible:
        order = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        at = int(np.isnat(readings[order]).argmax())
        if not unsettled[at]:
            raise fault(at, "is not a date. Correct it.")
        problem = f"is not a date when read {_ORDER_NAMES[order]}, as the others are. Correct it."
        raise fault(at, problem).or_else("check --date-order")

    order = next(iter(possible))
    if any((days != possible[order]).any() for days in possible.values()):
        order = _best_fit(possible, series, fault)
    days = possible[order]

    mixed_spellings = unsettled.any() and not unsettled.all()
    if series and mixed_spellings and not _is_ordered(days) and not _is_regular(days):
        raise fault(
            int(np.argmax(unsettled != unsettled[0])),
            "is not spelled like the dates above it, and the dates are out of order. A spreadsheet has probably "
            "swapped day and month in some. Import the file as it was downloaded.",
        )
    if unsettled.any() or order == "ymd":
        table.note("date_order", f"dates are read {_ORDER_NAMES[order]} (--date-order)")
    return days


def _candidate_readings(parts: PartColumns) -> dict[str, np.ndarray]:
    """The days in each order that the spelling leaves open."""
    readings = {"dmy": _days(parts, "dmy")}
    if (parts.form == Form.OPEN).any():
        readings["mdy"] = _days(parts, "mdy")
    if np.isin(parts.form, (Form.OPEN, Form.NAMED)).any() and parts.third.max() <= 31:
        year_first = _days(parts, "ymd")  # rare, so it has to look right to be considered
        if not np.isnat(year_first).any() and _is_regular(year_first) and frequency(np.sort(year_first)) != "yearly":
            readings["ymd"] = year_first
    return readings


def _best_fit(readings: dict[str, np.ndarray], series: bool, fault: _Fault) -> str:
    """Of several orders that give real dates, the only one in which a series is evenly spaced and in order."""
    first = next(iter(readings.values()))
    if series and len(first) > 2:
        ordered = [order for order, days in readings.items() if _is_ordered(days)]
        regular = [order for order, days in readings.items() if _is_regular(days)]
        fitting = regular or ordered
        if regular and ordered:
            fitting = [order for order in regular if order in ordered]
        if len(fitting) == 1:
            return fitting[0]

    at = int(np.argmax(np.any([days != first for days in readings.values()], axis=0)))
    choices = " or ".join(f"{days[at]} ({_ORDER_NAMES[order]})" for order, days in readings.items())
    error = fault(at, f"could be {choices}, and the other dates do not settle it. Write them as YYYY-MM-DD.")
    flags = " or ".join(f"--date-order {order}" for order in readings)
    raise error.or_else(f"give {flags} if the command has that option")


def _is_ordered(days: np.ndarray) -> bool:
    steps = np.diff(days).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_regular(days: np.ndarray) -> bool:
    """Whether nearly all the dates are consecutive days, trading days, weeks, months, quarters or years."""
    days = np.unique(days)
    steps = np.diff(days).astype(int)
    if not len(steps):
        return False
    patterns = [np.abs(steps - length) <= slack for length, slack in _REGULAR_STEPS.items()]
    if np.is_busday(days).all():
        patterns.append(np.busday_count(days[:-1], days[1:]) <= 3)
    return any(pattern.mean() >= _NEARLY_ALL for pattern in patterns)


def _check_clock_times(table: Table, days: np.ndarray, has_times: bool, options: ReadOptions) -> None:
    """Say that times of day are dropped, or refuse them where their zone has moved the trading week by a day."""
    if not has_times or options.timezone:
        return
    weekdays = set(pd.DatetimeIndex(np.unique(days)).day_of_week)
    if weekdays in (_SUNDAY_TO_THURSDAY, _TUESDAY_TO_SATURDAY):
        raise table.fault(
            "the time stamps run from Sunday to Thursday or Tuesday to Saturday, so their time zone has probably moved "
            "them by a day. Write the market's own dates."
        ).or_else("name its zone, such as --timezone Europe/Madrid")
    table.note("times_dropped", "times of day are dropped, and each date is taken as written (--timezone)")
