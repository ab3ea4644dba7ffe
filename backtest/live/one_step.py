"""`backtest.rebalance`: holdings at their own prices, back to given weights."""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.engine.decision import Position
from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.live import clock, guards
from backtest.live.block import Signals
from backtest.live.blotter import Blotter
from backtest.live.book import Book
from backtest.live.clients import FAULTS
from backtest.live.exports import Export, HoldingsLike, chosen, read_exports
from backtest.live.signal import Signal
from backtest.market.market import Market
from backtest.settings import Account, Costs, Data, Schedule, Tax
from backtest.study.source import reader_warnings
from data_store import Dataset
from data_store.core import listed
from strategies.core import nearest


class NoPriceError(StudyError):
    def __init__(self, symbols: list[str], held: Collection[str]) -> None:
        hint = nearest(symbols[0], [name for name in held if name not in symbols])
        super().__init__(
            f"the holdings have no price for {listed(symbols)}: give it, as in --price {symbols[0]}=100"
            + (f"; or {hint}" if hint.endswith("?") else "")
        )
        self.symbols = symbols


def rebalance(
    holdings: HoldingsLike,
    weights: Mapping[str, float] | pd.Series,
    *,
    deposit: float = 0.0,
    buy_only: bool = False,
    band: float | None = None,
    prices: Mapping[str, float] | pd.Series | None = None,
    keep: Collection[str] = (),
    lot_size: float | Mapping[str, float] = 1,
    account: str | None = None,
) -> Signal | Signals:
    """The orders that bring holdings to `weights`, with no study and no price history.

    Parameters
    ----------
    holdings
        A broker's export, or whatever else `backtest.signal` takes. Each of several accounts gets its own orders.
    weights
        By symbol, as fractions. What they leave of 1 stays in cash, and a holding that they do not name is sold.
    deposit
        Money to invest that the holdings do not show yet; negative for a withdrawal to raise.
    buy_only
        Sell nothing: the cash goes to what is furthest under its weight.
    band
        Leave the holdings alone unless some weight is further than this from its target. Flows are still traded for.
    prices
        By symbol, for what is not held yet, or in place of the export's.
    keep
        Holdings to leave alone, and out of the value.
    lot_size
        Trade multiples of this many shares, such as 0.001; or by symbol, with "*" for the rest.
    account
        Take only the account of this name.

    Examples
    --------
    >>> import backtest
    >>> made = backtest.rebalance({"A": 10, "CASH": 1000}, {"A": 0.6, "B": 0.4}, prices={"A": 100, "B": 50})
    >>> made.orders["shares"].tolist()
    [16.0, 2.0]
    """
    goal = _Goal(_numbers("--weights", weights), _numbers("--price", prices), deposit, buy_only, band, keep, lot_size)
    exports, signals = chosen(read_exports(holdings), account), {}
    if deposit and len(exports) > 1:
        raise StudyError(f"--deposit is for one account: choose from {listed(exports)} with --account")
    today = clock.utc_now().astimezone().date()
    for name, export in exports.items():
        bare = Signal(today, "rebalance", False, "it cannot be used", None, "holdings", {})
        try:
            if isinstance(export, Exception):
                raise export
            signals[name] = goal.signal(
                replace(bare, priced_on=export.date(today) if export.holdings.date else today), export
            )
        except FAULTS as error:
            if len(exports) == 1:
                raise
            signals[name] = replace(bare, failure=str(error))
    return Signals(signals) if len(signals) > 1 else signals[name]


def _numbers(flag: str, given: Mapping[str, float] | pd.Series | None) -> dict[str, float]:
    try:
        found = {str(name): float(number) for name, number in ({} if given is None else dict(given)).items()}
    except (TypeError, ValueError):
        raise StudyError(f"{flag}: give a number for each symbol") from None
    for name in (name for name, number in found.items() if not 0 <= number < math.inf):
        raise StudyError(f"{flag}: '{name}' is {found[name]:g}; give a number that is not negative")
    return found


@dataclass(frozen=True)
class _Goal:
    weights: dict[str, float]
    prices: dict[str, float]
    deposit: float
    buy_only: bool
    band: float | None
    keep: Collection[str]
    lot_size: float | Mapping[str, float]

    def __post_init__(self) -> None:
        if not 0 < (total := sum(self.weights.values())) <= 1 + 1e-9:
            raise StudyError(
                f"--weights add up to {total:g}: give fractions that add up to 1 at most, as in A=0.6,B=0.4"
            )
        if self.band is not None and not 0 <= self.band < 1:
            raise StudyError(f"--band is {self.band:g}: give a fraction, such as 0.05 for five points")
        if not math.isfinite(self.deposit):
            raise StudyError(f"--deposit is {self.deposit}: give an amount of money")
        if both := [name for name in self.keep if name in self.weights]:
            raise StudyError(f"'{both[0]}' is in --keep and in --weights: drop it from either")

    def signal(self, bare: Signal, export: Export) -> Signal:
        held, quotes = export.holdings, export.holdings.prices.to_dict() | self.prices
        for name in (each for each in self.keep if each not in held.shares):
            raise StudyError(f"--keep: '{name}' is not held; {nearest(name, held.shares.index)}")
        wanted = [name for name, weight in self.weights.items() if name != "CASH" and (weight or name in held.shares)]
        names = [name for name in dict.fromkeys([*wanted, *held.shares.index]) if name not in self.keep]
        if unpriced := [name for name in names if not quotes.get(name, 0) > 0]:
            raise NoPriceError(unpriced, held.shares.index.tolist())
        blotter = self._idle({name: quotes[name] for name in names}, held.shares, held.cash)
        targets = blotter.targets
        assert targets is not None
        assert bare.priced_on is not None
        drift = float(np.abs(blotter.misses).max())
        due = self.band is None or drift > self.band + 1e-12
        if self.buy_only or (not due and self.deposit > 0):
            blotter = _bought(blotter, targets) if due or self.deposit else blotter
        elif due:
            blotter = blotter.sized(targets, None, fractions_are_real=True)
        elif self.deposit < 0 and blotter.position.cash < 0:
            blotter = _sold(blotter, targets)
        notes = reader_warnings(held.notes) + guards.shortfall(blotter) * (due and not self.buy_only)
        if unnamed := [name for name in names if name not in self.weights and due and not self.buy_only]:
            notes.append(
                f"the weights leave out {listed(unnamed)}, so all of it is sold: --keep leaves a holding alone"
            )
        if strays := [name for name in self.prices if name not in held.shares and name not in self.weights]:
            notes.append(f"the price given for {listed(strays)} is not used: it is neither held nor in the weights")
        if (spare := 1 - sum(self.weights.values())) > 1e-6:
            notes.append(f"the weights leave {spare:.2%} in cash")
        if (age := (bare.date - bare.priced_on).days) > 7:
            notes.append(f"the holdings and their prices are {age:,} days old: export them again before you trade")
        book = Book({}, Tax())
        book.restate(export.statement("", bare.priced_on, Data()), lambda name: quotes.get(name, 0.0))
        within = "" if self.band is None else f", {'past' if due else 'within'} the {self.band:.2%} band"
        return replace(
            bare,
            due=due,
            reason=f"the largest drift is {drift:.2%}{within}",
            notes=tuple(notes),
            positions=blotter.positions(),
            proposed=blotter.orders({}),
            estimates=blotter.figures | ({"deposit": self.deposit} if self.deposit else {}),
            outside={name: float(held.shares[name]) for name in self.keep},
            _book=book,
        )

    def _idle(self, prices: dict[str, float], shares: pd.Series, cash: float) -> Blotter:
        """On a market that has just these prices, so that the orders are sized as a study's are."""
        if not prices:
            raise StudyError("--weights name nothing to buy, and nothing is held: name a symbol")
        table = pd.DataFrame(prices, pd.bdate_range(dt.date(2001, 1, 1), periods=5, name="date"))
        panel = Market.of(Dataset(table, closes=table), Data(), Schedule()).panel
        broker = Broker.of(panel, Account(lot_size=self.lot_size), Costs())
        held, left = shares.reindex(panel.assets, fill_value=0.0).to_numpy() * panel.closes[0], cash + self.deposit
        if left + held.sum() <= 0:
            raise StudyError(
                f"the holdings are worth {cash + held.sum():,.2f}, which leaves nothing: check CASH and --deposit"
            )
        if self.buy_only and self.deposit < 0 and left < 0:
            raise StudyError(f"--buy-only cannot raise a withdrawal from cash of {cash:,.2f}: drop either")
        return Blotter.idle(
            broker, 0, Position(held, left), np.array([self.weights.get(name, 0.0) for name in panel.assets])
        )


def _bought(idle: Blotter, weights: np.ndarray) -> Blotter:
    """Spend the spare cash so that what is bought ends at one multiple of its weight, and nothing else is below it."""
    held, wanted = idle.position.held, weights > 0
    if (spare := idle.position.cash - (1 - weights.sum()) * idle.value) <= 0 or not wanted.any():
        return idle
    order = np.flatnonzero(wanted)[np.argsort(held[wanted] / weights[wanted])]
    level = ((spare + held[order].cumsum()) / weights[order].cumsum()).min()
    purchases = np.maximum(level * weights - held, 0) * wanted
    # Sized as an account of their own, which has nothing to sell.
    alone = replace(idle, position=Position(np.zeros(len(held)), spare))
    return replace(idle, trades=alone.sized(purchases / purchases.sum(), None, fractions_are_real=True).trades)


def _sold(idle: Blotter, weights: np.ndarray) -> Blotter:
    """Raise the overdraft so that what is sold ends at one multiple of its weight, and nothing else is above it."""
    held, wanted = idle.position.held, weights > 0
    unwanted, kept = held * ~wanted, held * wanted
    if unwanted.sum() >= -idle.position.cash:
        kept += unwanted * (1 + idle.position.cash / unwanted.sum())
    else:
        order = np.flatnonzero(wanted)[np.argsort(-held[wanted] / weights[wanted])]
        to_raise = -idle.position.cash - unwanted.sum()
        kept = np.minimum(kept, ((held[order].cumsum() - to_raise) / weights[order].cumsum()).max() * weights)
    return replace(idle, trades=np.minimum(idle.sized(kept / idle.value, None, fractions_are_real=True).trades, 0))
