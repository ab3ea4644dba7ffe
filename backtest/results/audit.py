"""The ledger replayed through vectorbt, an engine written by others."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.ledger.ledger import FEES
from backtest.results.record import Run

TOLERANCE = 1e-8
_TOKEN_ORDER = 1e-7


class _Orders(NamedTuple):
    """Date by asset, in the ledger's units."""

    prices: pd.DataFrame
    units: np.ndarray
    money: np.ndarray
    fees: np.ndarray
    unplaced: np.ndarray
    """By date, the costs beyond the proceeds of their sales. vectorbt rejects a sale that loses money."""


def _orders(result: Run, name: str) -> _Orders:
    prices, closes = result.table("prices"), result.table("closes")
    if not prices.shape[1]:
        prices = prices.assign(nothing=1.0)
    adjusted = prices.to_numpy()
    trades = result.table("trades")[result.table("trades")["strategy"] == name]
    cells = prices.index.get_indexer(trades["date"]), prices.columns.get_indexer(trades["asset"])
    units_a_share = closes.to_numpy()[cells] / adjusted[cells] if closes.shape[1] else 1.0
    units, money, fees = np.zeros((3, *adjusted.shape))
    np.add.at(units, cells, trades["shares"].to_numpy() * units_a_share)
    np.add.at(money, cells, (trades["shares"] * trades["price"] * trades.get("exchange_rate", 1.0)).to_numpy())
    np.add.at(fees, cells, trades["cost"].to_numpy())
    # vectorbt takes one order a cell, at one price. What a cell's trades paid beyond the close, as when a halted
    # holding is given back, joins their fee; where they cancel, it rides on an order too small to matter.
    given_back = np.zeros(adjusted.shape, dtype=bool)
    resumed = result.table("events").loc[lambda table: (table["strategy"] == name) & (table["kind"] == "resumed")]
    given_back[prices.index.get_indexer(resumed["date"]), prices.columns.get_indexer(resumed["asset"])] = True
    moved = np.where(given_back, money - units * adjusted, 0.0)
    fees, money = fees + moved, money - moved
    cancelled = (np.abs(units) < _TOKEN_ORDER) & (fees != 0)
    units[cancelled], money[cancelled] = _TOKEN_ORDER, _TOKEN_ORDER * adjusted[cancelled]
    unplaced = np.where(units < 0, np.maximum(fees + money * (1 - 1e-9), 0), 0.0)
    return _Orders(prices, units, money, fees - unplaced, unplaced.sum(axis=1))


def replay(result: Run, name: str) -> Any:
    """A vectorbt portfolio with one strategy's fills and their costs, in the ledger's units.

    vectorbt neither borrows nor takes deposits, so its starting cash is raised by the most that it would lack.
    Starting holdings are bought on an extra first day.
    """
    import vectorbt

    prices, units, money, fees, _ = _orders(result, name)
    if result.about["starting_units"]:
        opening = pd.Series(result.about["starting_units"]).reindex(prices.columns, fill_value=0).to_numpy()
        prices = pd.concat([prices[:1].shift(-1, freq="D"), prices])
        units, money = np.vstack([opening, units]), np.vstack([opening * prices.to_numpy()[0], money])
        fees = np.vstack([0 * opening, fees])
    start = result.table("values")[name].iloc[0]
    shortfall = np.cumsum((money + fees).sum(axis=1)).max() - start
    return vectorbt.Portfolio.from_orders(
        prices.where(prices > 0),
        size=np.where(units != 0, units, np.nan),
        price=np.divide(money, units, out=np.full(units.shape, np.inf), where=units != 0),
        fixed_fees=fees,
        init_cash=start + (1.001 * shortfall if shortfall > 1e-10 * start else 0.0),
        cash_sharing=True,
        group_by=True,
        call_seq="auto",
        freq=pd.Timedelta(days=365 / result.about["periods_per_year"]),
    )


def _dividends(result: Run, name: str, portfolio: Any) -> np.ndarray:
    """By date, the cash dividends on what vectorbt held at the close before, or was given back after a halt."""
    prices, paid = result.table("prices"), result.table("dividends")
    earned = np.zeros(len(prices))
    if not len(paid := paid[paid["asset"].isin(prices.columns)]):
        return earned
    rows, assets = prices.index.get_indexer(paid["date"]), prices.columns.get_indexer(paid["asset"])
    held = portfolio.assets().to_numpy()[-len(prices) :][rows - 1, assets]
    trades, cells = result.table("trades"), ["strategy", "date", "asset"]
    resumed = result.table("events").query("kind == 'resumed'")[cells].merge(trades.drop_duplicates(cells))
    back = paid.assign(strategy=name).merge(resumed, how="left", on=cells)["shares"].fillna(0).to_numpy()
    gross = (held + back * (result.table("closes") / prices).to_numpy()[rows, assets]) * paid["per_unit"].to_numpy()
    np.add.at(earned, rows, gross - np.maximum(gross, 0) * paid["withholding"].to_numpy())
    return earned


def audit(result: Run) -> pd.DataFrame:
    """For each strategy, the largest relative difference between its value path and vectorbt's."""
    rows = []
    for name, ledger in result.table("ledger").groupby("strategy", sort=False):
        ours, portfolio = result.table("values")[name].to_numpy(), replay(result, name)
        outside = (ledger["interest"] + ledger["flow"] - ledger[list(FEES)].sum(axis=1)).cumsum().to_numpy()
        unplaced, income = _orders(result, name).unplaced.cumsum(), _dividends(result, name, portfolio).cumsum()
        theirs = (
            portfolio.value().to_numpy()[-len(ours) :] - portfolio.init_cash + ours[0] + outside + income - unplaced
        )
        trades = result.table("trades").loc[lambda table, name=name: table["strategy"] == name]
        theirs[0] += trades["cost"][trades["date"] == result.table("values").index[0]].sum()
        detail = f"{len(trades):,} fills replayed"
        if outside.any():
            detail += "; interest, flows and annual fees, which vectorbt does not model, are taken from our ledger"
        if income.any():
            detail += "; dividends are worked out from its holdings"
        if unplaced.any():
            detail += "; it rejects a sale that costs more than it raises, so the excess is taken from our trades"
        if (ours == 0).any():
            end = int((ours == 0).argmax()) + 1
            ours, theirs = ours[:end], np.maximum(theirs[:end], 0)
            detail += "; compared until the account ended"
        withdrawn = np.maximum(-ledger["flow"].to_numpy()[: len(ours)], 0)
        scale = np.maximum(ours + withdrawn, 1e-4 * np.maximum.accumulate(ours))
        rows.append((name, float(np.max(np.abs(theirs - ours) / scale)), detail))
    return pd.DataFrame(rows, columns=["strategy", "largest_difference", "detail"])
