"""Spin-offs and mergers in a simulated account, and the events that say what happened to its holdings."""

import numpy as np

from backtest.engine.plan import Plan
from backtest.engine.trader import Trader
from backtest.events import Event, Kind
from backtest.ledger.ledger import Ledger
from backtest.market.actions import ActionKind, Exchange


def exchange_shares(trader: Trader, exchanges: list[Exchange]) -> None:
    """Make one bar's spin-offs and mergers, and take cash for any parts of shares that they leave."""
    ledger = trader.ledger
    lot_size = trader.broker.lot_size
    for exchange in exchanges:
        units = ledger.units[exchange.asset]
        if not units:
            continue
        _record(trader, exchange, units * exchange.shares)
        if trader.tax is not None:
            trader.tax.exchange(ledger.bar, exchange)
        ledger.exchange(exchange)
        if exchange.new_asset is not None and lot_size is not None and lot_size[exchange.new_asset] >= 1:
            trader.sell_fractions(np.array([exchange.new_asset]))


def _record(trader: Trader, exchange: Exchange, shares: float) -> None:
    action = exchange.action
    detail = action.told(shares)
    if action.new_symbol and exchange.new_asset is None:
        worth = shares * action.ratio * action.new_price
        if action.is_priced:
            detail += f"; the run cannot hold {action.new_symbol}, so those were sold at its close, for {worth:,.2f}"
        else:
            detail += f"; {action.new_symbol} has no price, so those became the {worth:,.2f} that the prices imply"
    trader.note(Kind.MERGER if exchange.ends_holding else Kind.SPIN_OFF, detail, exchange.asset)


def splits_and_renames(plan: Plan, ledger: Ledger) -> list[Event]:
    """An event for each split and rename of what a finished account held. Neither changes its units."""
    panel = plan.market.panel

    def units_before(bar: int, asset: int) -> float:
        if not ledger.first < bar <= ledger.bar:
            return 0.0
        return ledger.past_units(np.array([bar - 1])).item(0, asset)

    events = []
    for rename in panel.renames:
        symbol = panel.current_names.get(rename.new_symbol, rename.new_symbol)
        bar = panel.timeline.bar_from(rename.date)
        if symbol in panel.assets and units_before(bar, panel.assets.get_loc(symbol)):
            detail = f"{rename.symbol} was renamed {rename.new_symbol}; the tables use its latest name throughout"
            events.append(Event(bar, Kind.RENAMED, detail, symbol))

    if plan.broker.actions is not None:
        shares_a_unit = np.ones(len(panel.assets))
        for bar, asset, action in plan.broker.actions.rescalings:
            shares = units_before(bar, asset) * shares_a_unit[asset]
            shares_a_unit[asset] *= action.ratio
            if shares and action.kind == ActionKind.SPLIT:
                events.append(Event(bar, Kind.SPLIT, action.told(shares), action.symbol))
    return events
