"""The audit: a run's fills replayed through vectorbt, an engine written by others."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.events import Kind
from backtest.ledger.ledger import FEES
from backtest.results.record import Run

TOLERANCE = 1e-8
_TOKEN_ORDER = 1e-7
"""The units of an order that only carries a fee: too few to matter."""


class _Orders(NamedTuple):
    """One strategy's fills as vectorbt's orders: tables of date by asset, in the ledger's units."""

    prices: pd.DataFrame
    units: np.ndarray
    money: np.ndarray
    fees: np.ndarray
    unplaced: np.ndarray
    """By date, the costs beyond the proceeds of their sales. vectorbt rejects a sale that loses money."""
    exchanged: np.ndarray
    """By date, what spin-offs and mergers gave, less what they took. vectorbt buys and sells those shares."""


def _own_rows(result: Run, table: str, name: str) -> pd.DataFrame:
    rows = result.table(table)
    return rows[rows["strategy"] == name]


def _resumptions(result: Run, name: str) -> pd.DataFrame:
    """The events in which a halted holding was given back."""
    events = _own_rows(result, "events", name)
    return events[events["kind"] == Kind.RESUMED]


def _cells(prices: pd.DataFrame, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column in `prices` of each `date` and `asset`."""
    return prices.index.get_indexer(rows["date"]), prices.columns.get_indexer(rows["asset"])


def _orders(result: Run, name: str) -> _Orders:
    prices = result.table("prices")
    if not prices.shape[1]:
        prices = prices.assign(nothing=1.0)
    adjusted = prices.to_numpy()
    closes = result.table("closes")

    trades = _own_rows(result, "trades", name)
    cells = _cells(prices, trades)
    units_a_share = closes.to_numpy()[cells] / adjusted[cells] if closes.shape[1] else 1.0
    units, money, fees = np.zeros((3, *adjusted.shape))
    np.add.at(units, cells, trades["shares"].to_numpy() * units_a_share)
    np.add.at(money, cells, (trades["shares"] * trades["price"] * trades.get("exchange_rate", 1.0)).to_numpy())
    np.add.at(fees, cells, trades["cost"].to_numpy())

    # vectorbt takes one order a cell, at one price. What a cell's trades paid beyond the close, as when a halted
    # holding is given back, joins their fee.
    given_back = np.zeros(adjusted.shape, dtype=bool)
    given_back[_cells(prices, _resumptions(result, name))] = True
    beyond_close = np.where(given_back, money - units * adjusted, 0.0)
    fees += beyond_close
    money -= beyond_close

    delivered, exchanged = _exchanges(result, name, prices, units)
    units += delivered
    money += delivered * adjusted

    # Where a cell's trades cancel, their fee rides on a token order.
    cancelled = (np.abs(units) < _TOKEN_ORDER) & (fees != 0)
    units[cancelled] = _TOKEN_ORDER
    money[cancelled] = _TOKEN_ORDER * adjusted[cancelled]

    unplaced = np.where(units < 0, np.maximum(fees + money * (1 - 1e-9), 0), 0.0)
    return _Orders(prices, units, money, fees - unplaced, unplaced.sum(axis=1), exchanged)


def _opening_units(result: Run, prices: pd.DataFrame) -> np.ndarray:
    return pd.Series(result.about["starting_units"], dtype=float).reindex(prices.columns, fill_value=0).to_numpy()


def _units_given_back(result: Run, name: str, prices: pd.DataFrame) -> np.ndarray:
    """Date by asset, the units that came back after a halt, which was before that day's actions."""
    keys = ["date", "asset"]
    first_trades = _own_rows(result, "trades", name).drop_duplicates(keys)
    given_back = _resumptions(result, name)[keys].merge(first_trades, on=keys)
    cells = _cells(prices, given_back)
    units = np.zeros(prices.shape)
    units[cells] = given_back["shares"].to_numpy() * (result.table("closes") / prices).to_numpy()[cells]
    return units


def _exchanges(result: Run, name: str, prices: pd.DataFrame, traded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The units that spin-offs and mergers deliver or take, worked out from their terms; and by date, their value."""
    delivered = np.zeros(prices.shape)
    cash = np.zeros(len(prices))
    terms = result.table("exchanges")
    terms = terms[terms["asset"].isin(prices.columns)]
    if terms.empty:
        return delivered, cash

    before = _opening_units(result, prices) + traded.cumsum(axis=0) - traded + _units_given_back(result, name, prices)
    for row, asset, each in zip(*_cells(prices, terms), terms.itertuples(), strict=True):
        held = before[row, asset] + delivered[: row + 1, asset].sum()
        if abs(held) < _TOKEN_ORDER:
            continue
        cash[row] += held * (each.cash + each.dividends) - max(held, 0) * each.dividends * each.withholding
        if each.new_asset:
            delivered[row, prices.columns.get_loc(each.new_asset)] += held * each.new_units
        if each.ends:
            delivered[row, asset] -= held

    value = cash + (delivered * prices.to_numpy()).sum(axis=1)
    value[0] = 0  # Our path starts with it.
    return delivered, value


def replay(result: Run, name: str) -> Any:
    """A vectorbt portfolio with one strategy's fills and their costs, in the ledger's units.

    vectorbt neither borrows nor takes deposits, so its starting cash is raised by the most that it would lack.
    Starting holdings are bought on an extra first day.
    """
    import vectorbt

    prices, units, money, fees, *_ = _orders(result, name)
    if result.about["starting_units"]:
        opening = _opening_units(result, prices)
        prices = pd.concat([prices[:1].shift(-1, freq="D"), prices])
        units = np.vstack([opening, units])
        money = np.vstack([opening * prices.to_numpy()[0], money])
        fees = np.vstack([np.zeros(len(opening)), fees])
    start = result.table("values")[name].iloc[0]
    shortfall = np.cumsum((money + fees).sum(axis=1)).max() - start
    extra_cash = 1.001 * shortfall if shortfall > 1e-10 * start else 0.0
    return vectorbt.Portfolio.from_orders(
        prices.where(prices > 0),
        size=np.where(units != 0, units, np.nan),
        price=np.divide(money, units, out=np.full(units.shape, np.inf), where=units != 0),
        fixed_fees=fees,
        init_cash=start + extra_cash,
        cash_sharing=True,
        group_by=True,
        call_seq="auto",
        freq=pd.Timedelta(days=365 / result.about["periods_per_year"]),
    )


def _dividends(result: Run, name: str, portfolio: Any) -> np.ndarray:
    """By date, the cash dividends on what vectorbt held at the close before, or was given back after a halt."""
    prices = result.table("prices")
    paid = result.table("dividends")
    paid = paid[paid["asset"].isin(prices.columns)]
    earned = np.zeros(len(prices))
    if paid.empty:
        return earned

    rows, assets = _cells(prices, paid)
    units_held = portfolio.assets().to_numpy()[-len(prices) :][rows - 1, assets]
    units_back = _units_given_back(result, name, prices)[rows, assets]

    gross = (units_held + units_back) * paid["per_unit"].to_numpy()
    withheld = np.maximum(gross, 0) * paid["withholding"].to_numpy()
    np.add.at(earned, rows, gross - withheld)
    return earned


def audit(result: Run) -> pd.DataFrame:
    """For each strategy, the largest relative difference between its value path and vectorbt's."""
    rows = [(name, *_compare(result, name)) for name in result.table("ledger")["strategy"].unique()]
    return pd.DataFrame(rows, columns=["strategy", "largest_difference", "detail"])


def _compare(result: Run, name: str) -> tuple[float, str]:
    """The largest relative difference for one strategy, and a sentence on what was compared."""
    values = result.table("values")[name]
    ledger = _own_rows(result, "ledger", name)
    trades = _own_rows(result, "trades", name)
    portfolio = replay(result, name)

    # What vectorbt does not model is added to its path.
    outside = (ledger["interest"] + ledger["flow"] - ledger[list(FEES)].sum(axis=1)).cumsum().to_numpy()
    income = _dividends(result, name, portfolio).cumsum()
    orders = _orders(result, name)
    unplaced = orders.unplaced.cumsum()
    ours = values.to_numpy()
    theirs = portfolio.value().to_numpy()[-len(ours) :] - portfolio.init_cash + ours[0] + outside + income - unplaced
    theirs += orders.exchanged.cumsum()
    # Our path starts before the first fill's costs.
    theirs[0] += trades["cost"][trades["date"] == values.index[0]].sum()

    detail = f"{len(trades):,} fills replayed"
    if outside.any():
        detail += "; interest, flows and annual fees, which vectorbt does not model, are taken from our ledger"
    if income.any():
        detail += "; dividends are worked out from its holdings"
    if orders.exchanged.any():
        detail += "; spin-offs and mergers are worked out from their terms"
    if unplaced.any():
        detail += "; it rejects a sale that costs more than it raises, so the excess is taken from our trades"
    if (ours == 0).any():
        end = int((ours == 0).argmax()) + 1
        ours = ours[:end]
        theirs = np.maximum(theirs[:end], 0)
        detail += "; compared until the account ended"

    # An account that is nearly empty is measured against what it held.
    withdrawn = np.maximum(-ledger["flow"].to_numpy()[: len(ours)], 0)
    scale = np.maximum(ours + withdrawn, 1e-4 * np.maximum.accumulate(ours))
    return float(np.max(np.abs(theirs - ours) / scale)), detail
