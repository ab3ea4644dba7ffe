"""What a signal's orders mean for tax: the lots to sell, and what not to buy."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision
from backtest.engine.plan import Plan
from backtest.engine.taxation import fill_day
from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.account import ASSUMED_LOTS, TaxAccount
from backtest.ledger.tax.lots import WASH_DAYS, Sale
from backtest.live.accounts.book import Book, iso
from backtest.live.accounts.precision import HALF_A_CENT, tidy
from backtest.live.signals.blotter import Blotter
from backtest.market.calendar import next_bars
from data_store.core import Finding, listed


@dataclass(frozen=True, eq=False)
class TaxEstimate:
    """The tax side of one signal."""

    lots: pd.DataFrame
    """The lots that the orders sell."""
    do_not_buy: pd.DataFrame
    estimates: dict[str, float]
    """The allowed `gain`, and the change in the year's `tax`."""
    notes: list[Finding]
    gains_so_far: float
    """The year's allowed gains less losses, before the orders."""


def estimate_tax(plan: Plan, blotter: Blotter, decision: Decision, book: Book | None) -> TaxEstimate | None:
    """Try the orders on a copy of the lots, on the day that they are expected to fill. None without tax."""
    if blotter.position.tax is None:
        return None
    tax, chosen = decision.tax or blotter.position.tax.copy({})
    names = list(book.asset_numbers) if book else plan.market.panel.assets.tolist()
    undated = book.undated if book else set()
    guessed = book.undated | book.costless if book else set()
    day = max(fill_day(plan, blotter.bar, plan.lag), book.last_trade if book else 0)
    year = dt.date.fromordinal(day).year

    blocked = tax.lots.blocked_until(day)
    assumed = tax.assumed | {lot.asset for lot in tax.open_lots() if (lot.asset, lot.acquired) in guessed}
    gains_so_far = sum(tax.lots.allowed.get((year, is_long), 0.0) for is_long in (False, True))
    tax_before = sum(tax.charged(year))
    sales = tax.trade(blotter.bar, blotter.trades, blotter.costs, chosen, day)

    notes = []
    washing = [names[asset] for asset in np.flatnonzero(blotter.trades > 0) if asset in blocked]
    if washing:
        text = f"buying {listed(washing)} may wash a loss of the last {WASH_DAYS} days"
        notes.append(Finding.warning("purchase_washes", text))
    washed = dict.fromkeys(names[sale.lot.asset] for sale in sales if sale.disallowed)
    if washed:
        text = f"the loss on {listed(washed)} is washed by a recent purchase, in whole or in part"
        notes.append(Finding.warning("loss_washed", text))
    if assumed:
        text = f"the lots of {listed(names[asset] for asset in sorted(assumed))} are not all known: {ASSUMED_LOTS}"
        notes.append(Finding.warning("tax_basis", text))

    # Whatever `lag` says, an order that is made after the close fills no sooner than the next session.
    timeline = plan.market.timeline
    next_session = next_bars(timeline.days[blotter.bar], "daily", timeline.sessions).item().toordinal()
    do_not_buy = _do_not_buy(tax, names, blocked, sales, max(day, next_session))
    lots = _lots_table(sales, tax, blotter, undated)
    estimates = {"gain": float((lots["gain"] + lots["disallowed"]).sum()), "tax": sum(tax.charged(year)) - tax_before}
    return TaxEstimate(lots, do_not_buy, estimates, notes, gains_so_far)


def _do_not_buy(
    tax: TaxAccount, names: list[str], blocked: dict[int, int], sales: list[Sale], sale_day: int
) -> pd.DataFrame:
    """The assets whose purchase would wash a loss: an earlier one, or one of these `sales`."""
    barred = {asset: (until, "a recent sale") for asset, until in blocked.items()}
    for sale in sales:
        if sale.gain < -HALF_A_CENT and not tax.lots.sheltered:
            for asset in tax.lots.alike(sale.lot.asset):
                barred[asset] = (sale_day + WASH_DAYS, f"sold at a loss on {iso(sale_day)}")
    rows = sorted((names[asset], dt.date.fromordinal(until), why) for asset, (until, why) in barred.items())
    return pd.DataFrame(rows, columns=["asset", "until", "reason"])


def _lots_table(sales: list[Sale], tax: TaxAccount, blotter: Blotter, undated: set[tuple[int, int]]) -> pd.DataFrame:
    """The lots to name to the broker. A date that was only assumed is left blank."""
    lots = [sale.lot for sale in sales]
    is_dated = [(lot.asset, lot.acquired) not in undated for lot in lots]

    def dates(ordinals: list[int]) -> pd.Series:
        known = [dt.date.fromordinal(day) if dated else None for day, dated in zip(ordinals, is_dated, strict=True)]
        return pd.Series(known, dtype=object)

    # A simulated account may count its lots in units of the adjusted price.
    real_shares = tax.broker.share_prices(blotter.bar) / blotter.price
    rates = np.array([tax.rates[sale.is_long] for sale in sales])

    table = lot_tables.realised(sales, tax.broker.panel.assets).drop(columns="date")
    table.insert(2, "held_since", dates([lot.held_since for lot in lots]))
    table["acquired"] = dates([lot.acquired for lot in lots])
    table["shares"] = np.array([tidy(lot.shares * real_shares[lot.asset]) for lot in lots], dtype=float)
    table["tax"] = (table["gain"] + table["disallowed"]) * rates
    return table
