"""Sizes beyond which a file is refused at once, rather than after it has filled the memory."""

from data_store.errors import DataError

LIMITS = {
    "bytes": 2**30,
    "bytes when unpacked": 2**30,
    "columns": 20_000,
    "rows": 30_000_000,
    "cells": 200_000_000,
}


def within(name: str, what: str, count: int) -> None:
    """Refuse the file `name` if it has more of `what` than the limit."""
    if count > LIMITS[what]:
        raise DataError(f"{name} is over the limit of {LIMITS[what]:,} {what}. Split it, and import the parts in turn.")


def within_shape(name: str, rows: int, columns: int) -> None:
    within(name, "columns", columns)
    within(name, "rows", rows)
    within(name, "cells", rows * columns)
