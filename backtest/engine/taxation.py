"""Where tax meets a run: what it refuses, when it is settled, and what a rule is shown of it."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.account import TaxAccount
from backtest.ledger.tax.lots import Lot
from backtest.ledger.tax.netting import TaxRates
from backtest.market.calendar import next_bars
from backtest.settings import OpeningLot
from strategies import FixedWeights, Replay
from strategies.core import Lots, Strategy

NO_SHORTS = "[tax] follows long positions only"
_NEXT_MONEY = 0.005
"""The share of the account over which "the next dollar" of gain or loss is taken."""


def refuse_shorts(plan: Plan) -> None:
    """Raise if a taxed study starts with a short position, or has a strategy that may open one."""
    if not plan.settings.tax.applies:
        return
    for name, strategy in plan.strategies.items():
        if may_short(strategy):
            raise StudyError(f"strategy '{name}' may sell short, and {NO_SHORTS}: make it long-only, or drop [tax]")
    for name, shares in plan.settings.account.holdings.items():
        if shares < 0:
            raise StudyError(f"holdings: '{name}' is short, and {NO_SHORTS}: leave it out, or drop [tax]")


def may_short(strategy: Strategy) -> bool:
    if isinstance(strategy, FixedWeights):
        return min(strategy.weights.values()) < 0
    if isinstance(strategy, Replay):
        return bool(strategy.weights.to_numpy().min() < 0)
    return not getattr(strategy, "long_only", True)


def opening_tax(plan: Plan, holdings: Mapping[str, float], lots: Sequence[OpeningLot], bar: int) -> TaxAccount | None:
    """The tax account of these shares and lots on a bar; None if the study has no tax."""
    if not plan.settings.tax.applies:
        return None
    panel = plan.market.panel
    shares = np.zeros(len(panel.assets))
    for name, count in holdings.items():
        shares[panel.place("holdings", name)] += count
    account = TaxAccount(plan.broker, plan.settings.tax, bar)
    account.open(shares, lots)
    return account


def tax_dates(plan: Plan) -> tuple[list[int], dict[int, int]]:
    """The bars that open a tax year, and those on which tax is settled, each with the year that it settles.

    Losses that are carried into a year start to count on its first bar.
    """
    if not plan.settings.tax.applies:
        return [], {}
    timeline = plan.market.timeline
    years = range(plan.start_date.year + 1, timeline.index[-1].year + 1)
    in_run = range(plan.first_fill + 1, len(timeline.days))
    opening = set()
    settling = {}
    for year in years:
        new_year = timeline.bar_from(f"{year}-01-01")
        if new_year in in_run:
            opening.add(new_year)
        due = timeline.bar_from(f"{year}-04-15")
        if due in in_run:
            settling[due] = year - 1
    return sorted(opening), settling


def fill_day(plan: Plan, bar: int, lag: int) -> int:
    """The day, as an ordinal, on which a decision on this bar is expected to fill. It comes from the calendar alone."""
    timeline = plan.market.timeline
    day = timeline.days[bar : bar + 1]
    for _ in range(lag):
        day = next_bars(day, timeline.frequency, timeline.sessions)
    return int(day[0].item().toordinal())


def blocked_assets(plan: Plan, tax: TaxAccount | None, bar: int, lag: int) -> np.ndarray:
    """Marks the assets whose purchase would wash a loss, when a decision on this bar fills."""
    blocked = [] if tax is None else list(tax.lots.blocked_until(fill_day(plan, bar, lag)))
    return np.isin(np.arange(len(plan.market.panel.assets)), blocked)


def lots_shown(
    plan: Plan, tax: TaxAccount, bar: int, lag: int, eligible: np.ndarray, value: float
) -> tuple[Lots, list[Lot]]:
    """What a rule sees of the lots on a bar, and the lot behind each row. `value` is what its weights are shares of."""
    broker = tax.broker
    day = fill_day(plan, bar, lag)
    year = dt.date.fromordinal(day).year
    prices = broker.share_prices(bar)
    tax.follow_splits(bar)
    lots = tax.open_lots()

    rates = tax.years.marginal(tax.lots.allowed, year, _NEXT_MONEY * value)
    table = _lot_table(tax, lots, prices, day, rates, value)
    lot_assets = np.array([lot.asset for lot in lots], dtype=int)

    alike = np.array([tax.lots.alike(asset)[0] for asset in range(len(eligible))])
    costs = broker.rules(bar).cost_model.rates()
    realised = sum(tax.lots.allowed.get((year, is_long), 0.0) for is_long in (False, True))

    shown = Lots(table, lot_assets, blocked_assets(plan, tax, bar, lag), alike, costs, value, realised)
    return shown.subset(eligible), lots


def _lot_table(
    tax: TaxAccount, lots: list[Lot], prices: np.ndarray, day: int, rates: TaxRates, value: float
) -> pd.DataFrame:
    """The open lots, with what selling each on `day` would mean. `gain` and `tax` are shares of the lot's value."""
    table = lot_tables.open_lots(lots, tax.broker.panel.assets, prices)
    gain = 1 - table["basis"].to_numpy() / table["value"].to_numpy()
    is_long = np.array([lot.is_long(day) for lot in lots], dtype=bool)
    on_gains = np.where(is_long, rates.long_gain, rates.short_gain)
    on_losses = np.where(is_long, rates.long_loss, rates.short_loss)
    return table.assign(
        weight=table["value"] / value,
        gain=gain,
        term=np.where(is_long, "long", "short"),
        tax=gain * np.where(gain < 0, on_losses, on_gains),
        washes=np.array([tax.washes(lot, prices[lot.asset], day) for lot in lots], dtype=bool),
    )
