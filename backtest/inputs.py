"""What the functions that take a study file have in common."""

import datetime as dt
from collections.abc import Iterable

from backtest.errors import StudyError
from backtest.study.settings import as_date


def as_of_date(as_of: object) -> dt.date | None:
    try:
        return None if as_of is None else as_date(as_of)
    except ValueError as error:
        raise StudyError(f"--as-of: {error}") from None


def reader_warnings(notes: Iterable[str]) -> list[str]:
    """The warnings among the file reader's notes. An indented note is about the file that is named above it."""
    found, file = [], ""
    for note in notes:
        if not note.startswith(" "):
            file = note.partition(": ")[0]
        if "warning: " in note:
            warning = note.replace("warning: ", "", 1)
            found.append(f"{file}: {warning.strip()}" if note.startswith(" ") else warning)
    return found
