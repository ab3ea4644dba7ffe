"""Telling apart what a run's events say."""

import pandas as pd

_MOST_WORDINGS = 5


def wordings(events: pd.DataFrame) -> pd.Series:
    """Numbers the different things that events of one kind say, from 0. Any past the fifth count with it.

    A strategy's events that differ only in their figures say the same thing.
    """
    details = events["detail"].astype(str)
    words = details.where(events["strategy"] == "", details.str.replace(r"[-+]?[\d.,]+", "", regex=True))
    numbers = words.groupby(events["kind"], observed=True).transform(lambda each: pd.factorize(each)[0])
    return numbers.astype(int).clip(upper=_MOST_WORDINGS - 1)
