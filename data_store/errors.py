"""The package's errors, and the wording its messages share."""

import difflib
from collections.abc import Iterable
from typing import SupportsInt


class DataError(ValueError):
    """A file, a table or a store cannot be used. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> from data_store import DataError, read_files
    >>> try:
    ...     read_files("sectors.csv")
    ... except DataError as error:
    ...     print(str(error)[:37])
    sectors.csv: found no column of dates
    """

    without_options: str | None = None
    """Where `or_else` has added a remedy, the message without it, for a caller that takes no options."""

    def or_else(self, remedy: str) -> "DataError":
        """The same error, ending in a second remedy that needs one of the reader's options."""
        error = DataError(f"{str(self).removesuffix('.')}, or {remedy}.")
        error.without_options = str(self)
        return error


class EmptyFile(DataError):
    """A file has no rows. In a folder, that does not stop the others."""


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    words = [str(name) for name in names]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most:,} more"
    return shown


def counted(number: SupportsInt, noun: str) -> str:
    """A number with its noun, such as "1 date" or "1,258 dates"."""
    count = int(number)
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def closest(name: str, known: Iterable[str], least_likeness: float = 0.5) -> str | None:
    """The known name that is most like `name`, in any letter case; None if none is like it."""
    by_fold = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), by_fold, n=1, cutoff=least_likeness)
    return by_fold[near[0]] if near else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else the first few."""
    names = list(dict.fromkeys(known))
    alike = closest(name, names)
    if alike is not None:
        return f"Did you mean {alike!r}?"
    return f"Choose from: {listed(names, 12)}." if names else "There are none."
