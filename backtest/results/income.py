"""What an account earned beyond price moves in its own currency: dividends, and exchange rates."""

import numpy as np
import pandas as pd

from backtest.ledger.broker import Broker
from backtest.ledger.income import Payments
from backtest.ledger.ledger import Ledger
from backtest.market.currency import HUNDREDTHS
from backtest.market.panel import Panel
from backtest.results.bar_by_bar import opening_weights


def payments_of(ledger: Ledger) -> Payments:
    empty = Payments(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    every = Payments(*map(np.concatenate, zip(empty, *ledger.payments, strict=True)))
    return Payments(*(column[every.amount != 0] for column in every))


def income(ledger: Ledger, panel: Panel) -> pd.DataFrame:
    paid = payments_of(ledger)
    keys = {"date": panel.timeline.index.take(paid.bar), "asset": panel.assets.take(paid.asset)}
    return pd.DataFrame({**keys, "amount": paid.amount, "withheld": paid.withheld})


def currency_returns(ledger: Ledger, growth: np.ndarray, broker: Broker, rates: np.ndarray) -> pd.DataFrame:
    """By currency, what its assets added to the total return by their local returns, and by the exchange rate."""
    panel = broker.panel
    local, whole = np.zeros((2, len(panel.assets)))
    for bars, held in opening_weights(ledger, len(growth) - 1):
        stake, returns = held * growth[bars - ledger.first - 1, None], broker.returns(bars, net=True)
        local += (stake * ((1 + returns) * rates[bars - 1] / rates[bars] - 1)).sum(axis=0)
        whole += (stake * returns).sum(axis=0)
    currencies = panel.conversion.currencies[panel.assets].replace(HUNDREDTHS).rename("currency")
    return (
        pd.DataFrame({"local": local, "currency_effect": whole - local}, panel.assets)
        .groupby(currencies)
        .sum()
        .reset_index()
    )
