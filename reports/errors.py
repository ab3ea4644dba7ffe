"""The one error this package raises for bad input."""

from collections.abc import Iterable

from data_store.core import closest, listed

MOST_NAMES_LISTED = 12


class ReportError(ValueError):
    """The input cannot make a report; the message says where, why and what to do.

    Examples
    --------
    >>> import reports
    >>> try:
    ...     reports.periods_per_year(["2024-01-01", "2024-01-16", "2024-01-31"])
    ... except reports.ReportError:
    ...     print("give periods_per_year")
    give periods_per_year
    """


def unknown_name(what: str, name: str, known: Iterable[str]) -> ReportError:
    """The error for a name that is not among `known`. It offers the nearest one, or else lists the first few."""
    names = list(known)
    nearest = closest(str(name), names)
    if nearest is not None:
        return ReportError(f"there is no {what} {name!r}: did you mean {nearest!r}?")
    return ReportError(f"there is no {what} {name!r}: choose from {listed(map(repr, names), MOST_NAMES_LISTED)}")
