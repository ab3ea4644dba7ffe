"""A finished account's dividends and tax, by year and by bar."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.ledger.income import Payments
from backtest.ledger.ledger import Ledger
from backtest.ledger.tax.account import TaxAccount


def payments_of(ledger: Ledger) -> Payments:
    """Every dividend that the account received, as one set of arrays."""
    empty = Payments(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    every = Payments(*(np.concatenate(pieces) for pieces in zip(empty, *ledger.payments, strict=True)))
    return Payments(*(column[every.amount != 0] for column in every))


def taxes(account: TaxAccount, ledger: Ledger, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The tax by year. The gains and the tax are the account's; the offset and the carry include outside gains."""
    last_year = account.year_of(ledger.bar)
    years = list(range(account.years.first, last_year + 1))

    def by_year(days: pd.DatetimeIndex, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(days.year - years[0], amounts, len(years))[: len(years)]

    paid = payments_of(ledger)
    dividends = by_year(dates[paid.bar], paid.amount)
    ordinary = by_year(dates[paid.bar], paid.amount * account.ordinary[paid.asset])
    ordinary = ordinary + np.array([account.unqualified[year] for year in years])
    interest = by_year(dates[ledger.first :], np.maximum(ledger.rows["interest"], 0))
    tax_on_income = by_year(dates[ledger.first :], ledger.tax_on_income(*account.income_rates))
    netted = pd.DataFrame(account.years.netted(account.lots.allowed, last_year))
    return pd.DataFrame(
        {
            "year": years,
            "short_term": [account.lots.allowed.get((year, False), 0.0) for year in years],
            "long_term": [account.lots.allowed.get((year, True), 0.0) for year in years],
            "qualified_dividends": dividends - ordinary,
            "ordinary_dividends": ordinary,
            "interest": interest,
            **netted[["income_offset", "carried_short", "carried_long"]],
            "tax": account.charged(last_year) + tax_on_income,
        }
    )


def ledger_columns(account: TaxAccount, ledger: Ledger, paid: Mapping[int, float]) -> dict[str, np.ndarray]:
    """The ledger's tax columns, by bar from the first fill. `tax_paid` is part of that bar's `flow`."""
    bars = pd.RangeIndex(ledger.first, len(ledger.prices))
    states = pd.DataFrame(list(account.history.values()), list(account.history), ["gains", "tax"], dtype=float)
    states = states.reindex(bars).ffill().fillna(0.0)
    settled = pd.Series(paid, dtype=float).reindex(bars, fill_value=0.0).to_numpy()
    deferred = np.full(len(bars), np.nan)
    deferred[-1] = account.deferred(ledger.bar)
    return {
        "realised": np.diff(states["gains"], prepend=0.0),
        "tax_paid": settled,
        "tax_accrued": states["tax"].to_numpy() + (ledger.tax_on_income(*account.income_rates) - settled).cumsum(),
        "tax_deferred": deferred,
    }
