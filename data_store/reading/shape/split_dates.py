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
        year, month, day, quarter = (first_named(row, words) for words in (YEAR, MONTH, DAY, QUARTER))
        others = [at for at in ((quarter,) if month is None else (month, day)) if at is not None]
        if year is None or not others or column not in (None, year):
            continue
        pieces = [pc.replace_substring_regex(grid.text(at), r"\.0$", "") for at in (year, *others)]
        if month is None:
            pieces[1] = pc.replace_substring_regex(pieces[1], r"^(\d)$", r"q\1")
        dated, heading = matches(pieces[0], r"\d{4}"), pc.equal(pieces[0], row[year])
        columns = list(grid.columns)
        undated = pc.if_else(heading, "Date", columns[year].cast(pa.string()))
        columns[year] = pc.if_else(dated, pc.binary_join_element_wise(*pieces, "-"), undated)
        for at in others:
            columns[at] = pc.if_else(pc.or_(dated, heading), None, columns[at].cast(pa.string()))
        labels = {year: "Date"} | dict.fromkeys(others, "")
        header = [[labels.get(at, label) for at, label in enumerate(each)] for each in grid.header]
        grid.note(
            "column_chosen", f"dates are from the columns {listed(repr(row[at]) for at in labels)} (--date-column)"
        )
        return replace(grid, columns=columns, header=header), year
    return None


def with_dotted_months(grid: Table, top: list[list[str]], column: int | None) -> tuple[Table, int] | None:
    """The table with months such as 2023.09 written as dates. As a number, October 2023 is 2023.1."""
    for at in [column] if column is not None else [first_named(row, DATE + MONTH) for row in top]:
        if at is None:
            continue
        cells = pc.replace_substring_regex(grid.text(at), r"^(\d{4})[.,](\d\d?)(e0)?$", r"\1.\2")
        dotted = matches(cells, r"\d{4}\.\d\d?")
        if dotted.any() and (matches(cells, r"\d{4}\.(0[1-9]|1[0-2]?)") == dotted).all():
            written = pc.replace_substring_regex(cells, r"^(\d{4})\.1$", r"\1.10")
            columns = list(grid.columns)
            columns[at] = pc.replace_substring_regex(written, r"^(\d{4})\.(\d\d)$", r"\1-\2")
            grid.note("dates_are_periods", "dates are written year.month, so .1 is October")
            return replace(grid, columns=columns), at
    return None


def month_by_month(body: Table, days: np.ndarray) -> tuple[Table, np.ndarray] | None:
    """A factsheet's row for each year and column for each month, as one series and its days."""
    labels = body.header[-1] if body.header and len(body.columns) > 12 else []
    places = [at for at, label in enumerate(labels) if month_named(label)]
    if [month_named(labels[at]) for at in places] != list(range(1, 13)):
        return None
    years = days.astype("datetime64[Y]")
    if (days != (years + 1).astype("datetime64[D]") - 1).any():
        return None
    ends = (years.astype("datetime64[M]")[:, None] + np.arange(1, 13)).ravel().astype("datetime64[D]") - 1
    values = pa.concat_arrays([body.columns[at].cast(pa.string()) for at in places])
    by_year = np.arange(len(values)).reshape(12, -1).T.ravel()
    body.note(
        "layout", "only the columns for the twelve months are read, as one series (--layout wide keeps them apart)"
    )
    columns, lines = [pa.array(ends.astype(str)), values.take(by_year)], np.repeat(body.lines, 12)
    return replace(body, columns=columns, lines=lines, header=[["Date", "Value"]], widths=None), ends
