"""Which of a run's events are about the same thing, so that a warning is given once with a count."""

import pandas as pd

_MOST_SUBJECTS = 5
_FIGURES = r"[-+]?[\d.,]+"


def subjects(events: pd.DataFrame) -> pd.Series:
    """A number for each event, from 0, that is shared by the events of one kind which are about the same thing.

    A strategy's events are about the same thing if they have the same `code`. An event of the whole run stands alone,
    unless it is repeated exactly. Any subject past the fifth of its kind counts with the fifth.
    """
    details = events["detail"].astype(str)
    keys = details.where(events["strategy"] == "", _codes(events))
    numbers = keys.groupby(events["kind"], observed=True).transform(lambda each: pd.factorize(each)[0])
    return numbers.astype(int).clip(upper=_MOST_SUBJECTS - 1)


def _codes(events: pd.DataFrame) -> pd.Series:
    """Each event's code. In older run folders and users' tables, its text without the figures stands in for one."""
    stand_ins = events["detail"].astype(str).str.replace(_FIGURES, "", regex=True)
    if "code" not in events.columns:
        return stand_ins
    codes = events["code"].astype(object).fillna("")
    return codes.where(codes != "", stand_ins)
