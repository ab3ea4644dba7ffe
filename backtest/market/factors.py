"""Factor returns, for the report's regression."""

import os
from collections.abc import Callable

import pandas as pd

import data_store


def read_factors(path: str | os.PathLike[str], tell: Callable[[str], None] = lambda note: None) -> pd.DataFrame:
    """A file of factor returns, such as Kenneth French's, as `Record.factors`. `tell` is given the reader's notes."""
    dataset = data_store.read_files(path, kind="returns")
    for note in dataset.notes:
        tell(note)
    return dataset.prices.pct_change(fill_method=None).iloc[1:]
