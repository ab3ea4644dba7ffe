"""A finished account's tax, by year and by bar."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.ledger.ledger import Ledger
from backtest.ledger.tax.account import TaxAccount
from backtest.results.income import payments_of


def taxes(account: TaxAccount, ledger: Ledger, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """By year. The gains and the tax are the account's; the offset and what is carried include outside gains."""
    last, paid = account.year_of(ledger.bar), payments_of(ledger)
    years = np.arange(account.years.first, last + 1)
    dividends = np.bincount(dates.year[paid.bar] - years[0], paid.amount, len(years))
    year = dates.year[ledger.first :] - years[0]
    interest, on_income = (
        np.bincount(year, each)[: len(years)]
        for each in (np.maximum(ledger.rows["interest"], 0), ledger.tax_on_income(*account.rates))
    )
    ordinary = np.array([account.unqualified[year] for year in years.tolist()])
    netted = pd.DataFrame(account.years.netted(account.lots.allowed, last))
    return pd.DataFrame(
        {
            "year": years,
            "short_term": [account.lots.allowed.get((year, False), 0.0) for year in years.tolist()],
            "long_term": [account.lots.allowed.get((year, True), 0.0) for year in years.tolist()],
            "qualified_dividends": dividends - ordinary,
            "ordinary_dividends": ordinary,
            "interest": interest,
            **netted[["income_offset", "carried_short", "carried_long"]],
            "tax": account.charged(last) + on_income,
        }
    )


def ledger_columns(account: TaxAccount, ledger: Ledger, paid: Mapping[int, float]) -> dict[str, np.ndarray]:
    """By bar from the first fill. `tax_paid` is part of that bar's `flow`."""
    bars = pd.RangeIndex(ledger.first, len(ledger.prices))
    states = pd.DataFrame(list(account.history.values()), list(account.history), ["gains", "tax"], dtype=float)
    states = states.reindex(bars).ffill().fillna(0.0)
    settled = pd.Series(paid, dtype=float).reindex(bars, fill_value=0.0).to_numpy()
    deferred = np.full(len(bars), np.nan)
    deferred[-1] = account.deferred(ledger.bar)
    return {
        "realised": np.diff(states["gains"], prepend=0.0),
        "tax_paid": settled,
        "tax_accrued": states["tax"].to_numpy() + (ledger.tax_on_income(*account.rates) - settled).cumsum(),
        "tax_deferred": deferred,
    }
