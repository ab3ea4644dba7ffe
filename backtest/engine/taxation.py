"""Where tax meets a run: what it refuses, when it is settled, and what a rule is shown of it."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.account import TaxAccount
from backtest.ledger.tax.lots import Lot
from backtest.market.calendar import next_bars
from backtest.settings import OpeningLot
from strategies import FixedWeights, Replay
from strategies.core import Lots, Strategy

NO_SHORTS = "[tax] follows long positions only"
_NEXT_MONEY = 0.005
"""The share of the account over which "the next dollar" of gain or loss is taken."""


def refuse_shorts(plan: Plan) -> None:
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
    shares[[panel.place("holdings", name) for name in holdings]] = list(holdings.values())
    account = TaxAccount(plan.broker, plan.settings.tax, bar)
    account.open(shares, lots)
    return account


def tax_dates(plan: Plan) -> tuple[list[int], dict[int, int]]:
    """The bars that open a year, when losses carried into it start to count; and those that settle one, with it."""
    if not plan.settings.tax.applies:
        return [], {}
    timeline, count = plan.market.timeline, len(plan.market.timeline.days)
    years = range(plan.start_date.year + 1, timeline.index[-1].year + 1)
    opening = {timeline.bar_from(f"{year}-01-01") for year in years}
    settling = {timeline.bar_from(f"{year}-04-15"): year - 1 for year in years}
    in_run = range(plan.first_fill + 1, count)
    return sorted(opening & set(in_run)), {bar: year for bar, year in settling.items() if bar in in_run}


def fill_day(plan: Plan, bar: int, lag: int) -> int:
    """The day, as an ordinal, on which a decision on this bar is expected to fill. It comes from the calendar alone."""
    timeline, day = plan.market.timeline, plan.market.timeline.days[bar : bar + 1]
    for _ in range(lag):
        day = next_bars(day, timeline.frequency, timeline.sessions)
    return int(day[0].item().toordinal())


def lots_shown(
    plan: Plan, tax: TaxAccount, bar: int, lag: int, eligible: np.ndarray, value: float
) -> tuple[Lots, list[Lot]]:
    """What a rule sees of the lots on a bar, and the lot behind each row. `value` is what its weights are shares of."""
    broker, day = tax.broker, fill_day(plan, bar, lag)
    tax.follow_splits(bar)
    lots, prices, year = tax.open_lots(), broker.share_prices(bar), dt.date.fromordinal(day).year
    table, assets = lot_tables.open_lots(lots, broker.panel.assets, prices), np.array([lot.asset for lot in lots], int)
    gain = 1 - table["basis"].to_numpy() / table["value"].to_numpy()
    is_long = np.array([lot.is_long(day) for lot in lots], dtype=bool)
    rates = np.array(tax.years.marginal(tax.lots.allowed, year, _NEXT_MONEY * value))
    table = table.assign(
        weight=table["value"] / value,
        gain=gain,
        term=np.where(is_long, "long", "short"),
        tax=gain * rates[is_long + 2 * (gain < 0)],
        washes=np.array([tax.washes(lot, prices[lot.asset], day) for lot in lots], dtype=bool),
    )
    every = np.arange(len(eligible))
    costs = broker.costs.bps / 1e4 + broker.costs.per_share / prices
    if broker.half_spread is not None:
        costs += broker.half_spread
    alike = np.array([tax.lots.alike(asset)[0] for asset in every.tolist()])
    realised = sum(tax.lots.allowed.get((year, term), 0.0) for term in (False, True))
    shown = Lots(table, assets, np.isin(every, list(tax.lots.blocked_until(day))), alike, costs, value, realised)
    return shown.subset(eligible), lots
