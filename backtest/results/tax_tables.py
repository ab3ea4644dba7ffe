"""A finished account's sales, open lots and tax, as tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from backtest.ledger.ledger import Ledger
from backtest.ledger.lots import Lot, Sale
from backtest.ledger.taxes import TaxAccount
from backtest.results.income import payments_of


def as_dates(ordinals: Sequence[int]) -> np.ndarray:
    return (np.datetime64("0000-12-31") + np.array(ordinals, dtype=int)).astype("datetime64[us]")


def realised(sales: Sequence[Sale], assets: pd.Index) -> pd.DataFrame:
    figures = [(sale.lot.shares, sale.proceeds, sale.lot.basis, sale.gain, sale.disallowed) for sale in sales]
    amounts = pd.DataFrame(figures, columns=["shares", "proceeds", "basis", "gain", "disallowed"], dtype=float)
    keys = {
        "date": as_dates([sale.day for sale in sales]),
        "asset": assets.take([sale.lot.asset for sale in sales]),
        "acquired": as_dates([sale.lot.acquired for sale in sales]),
    }
    term = pd.Index(["short", "long"]).take([int(sale.is_long) for sale in sales])
    return pd.DataFrame({**keys, **amounts, "term": term})


def open_lots(lots: Sequence[Lot], assets: pd.Index, prices: np.ndarray) -> pd.DataFrame:
    places, shares = np.array([lot.asset for lot in lots], dtype=int), np.array([lot.shares for lot in lots])
    return pd.DataFrame(
        {
            "asset": assets.take(places),
            "acquired": as_dates([lot.acquired for lot in lots]),
            "held_since": as_dates([lot.held_since for lot in lots]),
            "shares": shares,
            "basis": np.array([lot.basis for lot in lots]),
            "value": shares * prices[places],
        }
    )


def taxes(account: TaxAccount, ledger: Ledger, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """By year. The gains and the tax are the account's; the offset and what is carried include outside gains."""
    last, paid = account.year_of(ledger.bar), payments_of(ledger)
    years = np.arange(account.years.first, last + 1)
    dividends = np.bincount(dates.year[paid.bar] - years[0], paid.amount, len(years))
    ordinary = np.array([account.unqualified[year] for year in years.tolist()])
    netted = pd.DataFrame(account.years.netted(account.lots.allowed, last))
    return pd.DataFrame(
        {
            "year": years,
            "short_term": [account.lots.allowed.get((year, False), 0.0) for year in years.tolist()],
            "long_term": [account.lots.allowed.get((year, True), 0.0) for year in years.tolist()],
            "qualified_dividends": dividends - ordinary,
            "ordinary_dividends": ordinary,
            **netted[["income_offset", "carried_short", "carried_long"]],
            "tax": account.charged(last) + account.years.rates[1] * dividends,
        }
    )


def ledger_columns(account: TaxAccount, ledger: Ledger, paid: Mapping[int, float]) -> dict[str, np.ndarray]:
    """By bar from the first fill. `tax_paid` is part of that bar's `flow`."""
    bars, payments = pd.RangeIndex(ledger.first, len(ledger.prices)), payments_of(ledger)
    states = pd.DataFrame(list(account.history.values()), list(account.history), ["gains", "tax"], dtype=float)
    states = states.reindex(bars).ffill().fillna(0.0)
    dividends = np.bincount(payments.bar - ledger.first, payments.amount, len(bars)).cumsum()
    settled = pd.Series(paid, dtype=float).reindex(bars, fill_value=0.0).to_numpy()
    deferred = np.full(len(bars), np.nan)
    deferred[-1] = account.deferred(ledger.bar)
    return {
        "realised": np.diff(states["gains"], prepend=0.0),
        "tax_paid": settled,
        "tax_accrued": states["tax"].to_numpy() + account.years.rates[1] * dividends - settled.cumsum(),
        "tax_deferred": deferred,
    }
