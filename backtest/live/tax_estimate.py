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
from backtest.live.blotter import Blotter
from backtest.live.book import Book, iso, tidy
from backtest.market.calendar import next_bars
from data_store.core import listed


@dataclass(frozen=True, eq=False)
class TaxEstimate:
    lots: pd.DataFrame
    do_not_buy: pd.DataFrame
    estimates: dict[str, float]
    notes: list[str]


def tax_estimate(plan: Plan, blotter: Blotter, decision: Decision, book: Book | None) -> TaxEstimate | None:
    """The orders are tried on a copy of the lots, on the day that they are expected to fill. None without tax."""
    if blotter.position.tax is None:
        return None
    tax, chosen = decision.tax or blotter.position.tax.copy({})
    assets, bar = plan.market.panel.assets, blotter.bar
    names = assets.tolist() if book is None else list(book.places)
    day = max(fill_day(plan, bar, plan.lag), 0 if book is None else book.day)
    year, blocked = dt.date.fromordinal(day).year, tax.lots.blocked_until(day)
    before = sum(tax.charged(year))
    guessed = set() if book is None else book.undated | book.costless
    assumed = tax.assumed | {lot.asset for lot in tax.open_lots() if (lot.asset, lot.acquired) in guessed}
    sales = tax.trade(bar, blotter.trades, blotter.costs, chosen, day)
    notes = []
    if washing := [names[asset] for asset in np.flatnonzero(blotter.trades > 0) if asset in blocked]:
        notes.append(f"buying {listed(washing)} may wash a loss of the last {WASH_DAYS} days")
    if washed := dict.fromkeys(names[sale.lot.asset] for sale in sales if sale.disallowed):
        notes.append(f"the loss on {listed(washed)} is washed by a recent purchase, in whole or in part")
    if assumed:
        notes.append(f"the lots of {listed(names[each] for each in sorted(assumed))} are not all known: {ASSUMED_LOTS}")
    # Whatever `lag` says, an order that is made after the close fills no sooner than the next session.
    timeline = plan.market.timeline
    soonest = next_bars(timeline.days[bar], "daily", timeline.sessions).item().toordinal()
    losses = {each for sale in sales if sale.gain < -0.005 for each in tax.lots.alike(sale.lot.asset)}
    barred = {asset: (until, "a recent sale") for asset, until in blocked.items()}
    barred |= dict.fromkeys(losses, (max(day, soonest) + WASH_DAYS, f"sold at a loss on {iso(max(day, soonest))}"))
    rows = sorted((names[asset], dt.date.fromordinal(until), why) for asset, (until, why) in barred.items())
    lots = _lots_table(sales, tax, blotter, set() if book is None else book.undated)
    estimates = {"gain": float((lots["gain"] + lots["disallowed"]).sum()), "tax": sum(tax.charged(year)) - before}
    return TaxEstimate(lots, pd.DataFrame(rows, columns=["asset", "until", "reason"]), estimates, notes)


def _lots_table(sales: list[Sale], tax: TaxAccount, blotter: Blotter, undated: set[tuple[int, int]]) -> pd.DataFrame:
    table, lots = lot_tables.realised(sales, tax.broker.panel.assets).drop(columns="date"), [sale.lot for sale in sales]
    # A simulated account may count its lots in units of the adjusted price.
    real_shares = tax.broker.share_prices(blotter.bar) / blotter.price

    def dates(ordinals: list[int]) -> pd.Series:
        known = ((lot.asset, lot.acquired) not in undated for lot in lots)
        return pd.Series(
            [dt.date.fromordinal(day) if ok else None for day, ok in zip(ordinals, known, strict=True)], dtype=object
        )

    table.insert(2, "held_since", dates([lot.held_since for lot in lots]))
    rates = np.array([tax.rates[sale.is_long] for sale in sales])
    return table.assign(
        acquired=dates([lot.acquired for lot in lots]),
        shares=np.array([tidy(lot.shares * real_shares[lot.asset]) for lot in lots], dtype=float),
        tax=(table["gain"] + table["disallowed"]) * rates,
    )
