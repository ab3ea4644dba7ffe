"""Dates written in pieces: columns for the year, month and day, or years down the side and months across the top."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.date_spellings import month_named
from data_store.cells.vocabulary import DATE, DAY, MONTH, QUARTER, YEAR, first_named
from data_store.errors import listed
from data_store.files.table import Table, matches


def with_joined_date(grid: Table, top: list[list[str]], column: int | None) -> tuple[Table, int] | None:
    """The table with whole dates in place of its years, and their column. `column` is the one that passed for dates."""
    for row in top:
        year = first_named(row, YEAR)
        month = first_named(row, MONTH)
        rest = [first_named(row, QUARTER)] if month is None else [month, first_named(row, DAY)]
        others = [at for at in rest if at is not None]
        if year is not None and others and column in (None, year):
            return _joined(grid, row, year, others, by_quarter=month is None), year
    return None


def _joined(grid: Table, labels: list[str], year: int, others: list[int], by_quarter: bool) -> Table:
    """The table with the column `year` named Date and holding whole dates, and the `others` emptied."""
    pieces = [pc.replace_substring_regex(grid.text(at), r"\.0$", "") for at in (year, *others)]
    if by_quarter:
        pieces[1] = pc.replace_substring_regex(pieces[1], r"^(\d)$", r"q\1")
    is_dated = matches(pieces[0], r"\d{4}")
    is_header = pc.equal(pieces[0], labels[year])

    columns = list(grid.columns)
    undated = pc.if_else(is_header, "Date", columns[year].cast(pa.string()))
    columns[year] = pc.if_else(is_dated, pc.binary_join_element_wise(*pieces, "-"), undated)
    for at in others:
        columns[at] = pc.if_else(pc.or_(is_dated, is_header), None, columns[at].cast(pa.string()))

    renamed = {year: "Date"} | dict.fromkeys(others, "")
    header = [[renamed.get(at, label) for at, label in enumerate(row)] for row in grid.header]
    names = listed(repr(labels[at]) for at in renamed)
    grid.note("column_chosen", f"dates are from the columns {names} (--date-column)")
    return replace(grid, columns=columns, header=header)


def with_dotted_months(grid: Table, top: list[list[str]], column: int | None) -> tuple[Table, int] | None:
    """The table with months such as 2023.09 written as dates. As a number, October 2023 is 2023.1."""
    candidates = [column] if column is not None else [first_named(row, DATE + MONTH) for row in top]
    for at in candidates:
        if at is None:
            continue
        cells = pc.replace_substring_regex(grid.text(at), r"^(\d{4})[.,](\d\d?)(e0)?$", r"\1.\2")
        dotted = matches(cells, r"\d{4}\.\d\d?")
        real_months = matches(cells, r"\d{4}\.(0[1-9]|1[0-2]?)")
        if dotted.any() and (real_months == dotted).all():
            written = pc.replace_substring_regex(cells, r"^(\d{4})\.1$", r"\1.10")
            columns = list(grid.columns)
            columns[at] = pc.replace_substring_regex(written, r"^(\d{4})\.(\d\d)$", r"\1-\2")
            grid.note("dates_are_periods", "dates are written year.month, so .1 is October")
            return replace(grid, columns=columns), at
    return None


def month_by_month(body: Table, days: np.ndarray) -> tuple[Table, np.ndarray] | None:
    """A factsheet's row for each year and column for each month, as one series and its days."""
    if len(body.columns) <= 12:
        return None
    places = [at for at, label in enumerate(body.labels) if month_named(label)]
    if [month_named(body.labels[at]) for at in places] != list(range(1, 13)):
        return None
    years = days.astype("datetime64[Y]")
    year_ends = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - np.timedelta64(1, "D")
    if (days != year_ends).any():
        return None

    next_months = years.astype("datetime64[M]")[:, None] + np.arange(1, 13) * np.timedelta64(1, "M")
    month_ends = next_months.ravel().astype("datetime64[D]") - np.timedelta64(1, "D")
    by_month = pa.concat_arrays([body.columns[at].cast(pa.string()) for at in places])
    in_order_of_time = np.arange(len(by_month)).reshape(12, -1).T.ravel()
    columns = [pa.array(month_ends.astype(str)), by_month.take(in_order_of_time)]

    body.note(
        "layout", "only the columns for the twelve months are read, as one series (--layout wide keeps them apart)"
    )
    series = replace(body, columns=columns, lines=np.repeat(body.lines, 12), header=[["Date", "Value"]], widths=None)
    return series, month_ends
