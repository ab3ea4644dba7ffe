"""A column of dates. Day-first or month-first is settled for the column as a whole, or refused."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.date_spellings import NO_ZONE, Form, parts_of_all
from data_store.cells.vendors import vendor_of
from data_store.errors import DataError
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.periods import frequency

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
_MONTHS = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR}-02", dtype="datetime64[M]")
_MONTH_STARTS = _MONTHS.astype("datetime64[D]").view(np.int64)
_NOT_A_DAY = np.datetime64("NaT", "D")
_Fault = Callable[[int, str], DataError]  # of a distinct cell's position, and what is wrong with it


def iso_days(cells: pa.Array) -> np.ndarray | None:
    """The quick way, for a column of nothing but YYYY-MM-DD."""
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
        if cells.null_count:
            raise table.fault("the date is missing.", pc.index(cells.is_null(), True).as_py(), column)
        stamps = pd.DatetimeIndex(cells.to_pandas())
        if stamps.tz and options.timezone:
            stamps = stamps.tz_convert(options.timezone)
        local = stamps.tz_localize(None).to_numpy()
        days = local.astype("datetime64[D]")
        _check_clock_times(table, days, bool((local != days).any()), options)
        return days
    quick = iso_days(cells) if cells.type in (pa.string(), pa.date32()) else None
    if quick is not None and _in_range(quick.view(np.int64)):
        return quick
    encoded = table.text(column).dictionary_encode()
    codes = encoded.indices.to_numpy()

    def fault(at: int, problem: str) -> DataError:
        row = int(np.argmax(codes == at))
        return table.fault(f"{table.cell(row, column)} {problem}", row, column)

    usual = usual or vendor_of(table.header[-1] if table.header else ()).date_order
    return _distinct_days(table, encoded.dictionary, options, series, usual, fault)[codes]


def _in_range(days: np.ndarray) -> bool:
    return bool(_MONTH_STARTS[0] <= days.min() and days.max() < _MONTH_STARTS[-1])


def _distinct_days(
    table: Table, cells: pa.Array, options: ReadOptions, series: bool, usual: str | None, fault: _Fault
) -> np.ndarray:
    if options.date_order:
        cells = _with_separators(cells, options.date_order)
    parts = parts_of_all(cells)
    form, first, _, _, minutes, zone = parts
    if (form == Form.NUMBER).any():
        _read_stamps(table, parts)
    if usual and (not (form == Form.OPEN).any() or np.isnat(_days(parts, usual)).any()):
        usual = None  # a spreadsheet has saved the file again, in another order
    days = _settle_order(table, parts, options.date_order or usual, series, fault)
    if (monthly := form == Form.MONTH).any():
        if not monthly.all():
            raise fault(int(np.argmax(monthly != monthly[0])), "is not spelled like the dates above it. Correct it.")
        if (first < 100).any() and frequency(np.unique(days)) == "yearly":
            raise fault(0, "has no year, or no day. Write the dates in full.")
        table.note("dates_are_periods", "dates name a month, quarter or year, and are read as its last day")
    if options.timezone and (zoned := zone != NO_ZONE).any():
        utc = pd.DatetimeIndex(days[zoned] + (minutes - zone)[zoned].astype("timedelta64[m]"), tz="UTC")
        days[zoned] = utc.tz_convert(options.timezone).tz_localize(None).to_numpy()
    _check_clock_times(table, days, bool(minutes.any()), options)
    return days


def _with_separators(cells: pa.Array, order: str) -> pa.Array:
    """Dates such as 31012024 and 240131 are taken for YYYYMMDD and YYYYMM unless an order is given."""
    last = r"\d\d" if order == "ymd" else r"\d\d|\d{4}"
    return pc.replace_substring_regex(cells, rf"^(\d\d)(\d\d)({last})$", r"\1/\2/\3")


def _read_stamps(table: Table, parts: np.ndarray) -> None:
    """Turn spreadsheet serials and Unix times into year, month and day, in place."""
    rows = np.flatnonzero(parts[0] == Form.NUMBER)
    numbers = parts[1, rows]
    serial = numbers < 100_000
    seconds = np.where(serial, (numbers - 25_569) * 86_400, np.where(numbers < 10**11, numbers, numbers // 1000))
    stamps = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    parts[1:5, rows] = stamps.year, stamps.month, stamps.day, 60 * stamps.hour + stamps.minute
    parts[0, rows], parts[5, rows] = Form.FIXED, np.where(serial, NO_ZONE, 0)
    table.note("dates_are_numbers", "dates are spreadsheet serial numbers" if serial.all() else "dates are Unix times")


def _days(parts: np.ndarray, order: str) -> np.ndarray:
    """The dates as read in one order; NaT where that gives no real date."""
    form, first, second, third = parts[0], parts[1], parts[2], parts[3]
    year_last = ((form == Form.OPEN) | (form == Form.NAMED)) & (order != "ymd")
    swapped = (form == Form.OPEN) & (order == "mdy")
    year = np.asarray(np.where(year_last, third, first))
    month = np.asarray(np.where(swapped, first, second))
    day = np.select([swapped, year_last], [second, first], third)
    year = np.where(year < 100, year + np.where(year <= (dt.date.today().year + 1) % 100, 2000, 1900), year)
    real = (form != Form.NONE) & (month >= 1) & (month <= 12) & (year >= _FIRST_YEAR) & (year < _LAST_YEAR)
    months = np.where(real, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    starts, ends = _MONTH_STARTS[months], _MONTH_STARTS[months + 1] - 1
    days = np.where(form == Form.MONTH, ends, starts + day - 1)
    return np.where(real & (starts <= days) & (days <= ends), days.astype("datetime64[D]"), _NOT_A_DAY)


def _settle_order(table: Table, parts: np.ndarray, given: str | None, series: bool, fault: _Fault) -> np.ndarray:
    unsettled = parts[0] == Form.OPEN
    readings = {order: _days(parts, order) for order in ([given] if given else ["dmy", "mdy"][: 1 + unsettled.any()])}
    if not given and (unsettled | (parts[0] == Form.NAMED)).any() and parts[3].max() <= 31:
        year_first = _days(parts, "ymd")  # rare, so it has to look right to be considered
        if not np.isnat(year_first).any() and _is_regular(year_first) and frequency(np.sort(year_first)) != "yearly":
            readings["ymd"] = year_first
    possible = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not possible:
        order = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        at = int(np.isnat(readings[order]).argmax())
        as_read = f" when read {_ORDER_NAMES[order]}, as the others are (--date-order)" if unsettled[at] else ""
        raise fault(at, f"is not a date{as_read}. Correct it.")
    order = next(iter(possible))
    if any((days != possible[order]).any() for days in possible.values()):
        order = _best_fit(possible, series, fault)
    days = possible[order]
    if series and unsettled.any() and not unsettled.all() and not _is_ordered(days) and not _is_regular(days):
        raise fault(
            int(np.argmax(unsettled != unsettled[0])),
            "is not spelled like the dates above it, and the dates are out of order. A spreadsheet has probably "
            "swapped day and month in some. Import the file as it was downloaded.",
        )
    if unsettled.any() or order == "ymd":
        table.note("date_order", f"dates are read {_ORDER_NAMES[order]} (--date-order)")
    return days


def _best_fit(readings: dict[str, np.ndarray], series: bool, fault: _Fault) -> str:
    first = next(iter(readings.values()))
    if series and len(first) > 2:
        ordered = [order for order, days in readings.items() if _is_ordered(days)]
        regular = [order for order, days in readings.items() if _is_regular(days)]
        fitting = [order for order in regular if order in ordered or not ordered] if regular else ordered
        if len(fitting) == 1:
            return fitting[0]
    at = int(np.argmax(np.any([days != first for days in readings.values()], axis=0)))
    choices = " or ".join(f"{days[at]} (--date-order {order})" for order, days in readings.items())
    raise fault(at, f"could be {choices}, and the other dates do not settle it. Give that option.")


def _is_ordered(days: np.ndarray) -> bool:
    steps = np.diff(days).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_regular(days: np.ndarray) -> bool:
    """Whether the dates are consecutive days, trading days, weeks, months, quarters or years, nearly all."""
    days = np.unique(days)
    steps = np.diff(days).astype(int)
    if not len(steps):
        return False
    patterns = [steps == 1, *(np.abs(steps - length) <= 4 for length in (30, 91, 182, 365)), np.abs(steps - 7) <= 2]
    if np.is_busday(days).all():
        patterns.append(np.busday_count(days[:-1], days[1:]) <= 3)
    return any(pattern.mean() >= 0.97 for pattern in patterns)


def _check_clock_times(table: Table, days: np.ndarray, has_times: bool, options: ReadOptions) -> None:
    if not has_times or options.timezone:
        return
    weekdays = set(((np.unique(days).astype(int) + 3) % 7).tolist())
    if weekdays in ({6, 0, 1, 2, 3}, {1, 2, 3, 4, 5}):
        raise table.fault(
            "the time stamps run from Sunday to Thursday or Tuesday to Saturday, so their time zone has probably moved "
            "them by a day. Name the market's zone, such as --timezone Europe/Madrid."
        )
    table.note("times_dropped", "times of day are dropped, and each date is taken as written (--timezone)")
