"""Dividends, by year."""

import pandas as pd

from reports.statistics.paths import Path


def income_by_year(payments: pd.DataFrame, path: Path, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Gross, withheld and net income, and the gross over that year's mean value. Part years are not annualised."""
    values = pd.Series(path.values, dates[: len(path.values)])
    mean_value = values[values > 0].groupby(lambda date: date.year).mean()
    table = payments.groupby(payments["date"].dt.year)[["amount", "withheld"]].sum()
    table = table.reindex(table.index.union(dates[1 : len(values)].year.unique()), fill_value=0.0).rename_axis("year")
    return table.assign(net=table["amount"] - table["withheld"], income_yield=table["amount"] / mean_value)
