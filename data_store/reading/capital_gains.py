"""A fund's distributions of capital gains, which are cash to its holders as dividends are."""

import numpy as np
import pandas as pd

from data_store.actions import by_quote, paired, product_after
from data_store.dataset import Tables, empty_wide
from data_store.errors import listed
from data_store.files.table import Table


def with_capital_gains(file: Table, tables: Tables) -> Tables:
    """The tables with `capital_gains` added to the dividends, and to adjusted prices that leave them out."""
    tables = dict(tables)
    gains = tables.pop("capital_gains", empty_wide()).dropna(axis=1, how="all")
    if gains.empty:
        return tables
    dividends = tables.get("dividends", empty_wide())

    # Yahoo counts some funds' gains in their dividends too, and nothing in a file says which.
    may_be_included = dividends.reindex_like(gains) >= gains
    if may_be_included.any(axis=None):
        symbols = listed(gains.columns[may_be_included.any()])
        first = may_be_included.any(axis=1).idxmax()
        file.warn(
            "capital_gains_in_dividends",
            f"the dividends of {symbols} may include the capital gains beside them, first on {first:%Y-%m-%d}, so "
            "those gains are not added. If they are apart, add them to the dividends and delete their column",
        )
    gains = gains.mask(may_be_included).dropna(axis=1, how="all")
    if gains.empty:
        return tables

    file.note("capital_gains", f"the capital gains of {listed(gains.columns)} are added to the dividends")
    if "closes" in tables:
        prices = tables["prices"].copy()
        for symbol in gains.columns.intersection(tables["closes"].columns).intersection(prices.columns):
            prices[symbol] *= _missing_adjustment(tables, gains, symbol).reindex(prices.index).bfill().fillna(1.0)
        tables["prices"] = prices
    tables["dividends"] = dividends.add(gains, fill_value=0)
    return tables


def _missing_adjustment(tables: Tables, gains: pd.DataFrame, symbol: str) -> pd.Series:
    """By date, what the adjusted prices must be multiplied by to allow for the gains that they leave out."""
    dates, closes, prices = paired(tables["closes"][symbol], tables["prices"][symbol])
    dividends = by_quote("dividends", tables.get("dividends"), symbol, dates)
    gain = by_quote("dividends", gains, symbol, dates)

    factors = np.ones(len(dates))
    for at in 1 + np.flatnonzero(gain[1:]):
        adjusted_value = closes[at - 1] * prices[at] / prices[at - 1]
        without_gain = closes[at] + dividends[at]
        if abs(adjusted_value - without_gain) < gain[at] / 2:
            factors[at] = without_gain / (without_gain + gain[at])
    return pd.Series(product_after(factors), dates)
