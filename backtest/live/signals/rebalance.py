"""`backtest.rebalance`: holdings at their own prices, back to given weights."""

import datetime as dt
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.engine.decision import Position
from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.live import clock
from backtest.live.accounts.book import Book
from backtest.live.accounts.exports import Export, HoldingsLike, read_exports
from backtest.live.accounts.reconcile import Source
from backtest.live.signals.block import Signals
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.notes import off_target
from backtest.live.signals.reasons import Reason, main_reasons
from backtest.live.signals.run import FAULTS
from backtest.live.signals.signal import Signal
from backtest.market.market import Market
from backtest.settings import Account, Costs, Data, Schedule, Tax
from backtest.study.source import reader_findings
from data_store import Dataset, Holdings
from data_store.core import Finding, closest, listed
from strategies.core import nearest

_STRATEGY_NAME = "rebalance"
_FRESH_DAYS = 7


class NoPriceError(StudyError):
    """The export has no price for some `symbols` that are wanted. At a terminal the command asks for them."""

    def __init__(self, symbols: list[str], held: Collection[str]) -> None:
        message = f"the holdings have no price for {listed(symbols)}: give it, as in --price {symbols[0]}=100"
        alike = closest(symbols[0], [name for name in held if name not in symbols], least_likeness=0.6)
        if alike is not None:
            message += f"; or did you mean '{alike}'?"
        super().__init__(message)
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
    exports = read_exports(holdings).only(account)
    today = clock.today()
    if len(exports.names) == 1:
        return goal.signal(exports.get(exports.names[0]), today)
    if deposit:
        raise StudyError(f"--deposit is for one account: choose from {listed(exports.names)} with --account")

    signals = {}
    for name in exports.names:
        try:
            signals[name] = goal.signal(exports.get(name), today)
        except FAULTS as error:
            reason = "it cannot be used"
            signals[name] = Signal(today, _STRATEGY_NAME, False, reason, None, Source.EXPORT, {}, failure=str(error))
    return Signals(signals)


def _numbers(flag: str, given: Mapping[str, float] | pd.Series | None) -> dict[str, float]:
    if given is None:
        return {}
    try:
        numbers = {str(name): float(number) for name, number in dict(given).items()}
    except (TypeError, ValueError):
        raise StudyError(f"{flag}: give a number for each symbol") from None
    for name, number in numbers.items():
        if not 0 <= number < math.inf:
            raise StudyError(f"{flag}: '{name}' is {number:g}; give a number that is not negative")
    return numbers


@dataclass(frozen=True)
class _Goal:
    """The arguments of `rebalance` that apply to each account."""

    weights: dict[str, float]
    prices: dict[str, float]
    deposit: float
    buy_only: bool
    band: float | None
    keep: Collection[str]
    lot_size: float | Mapping[str, float]

    def __post_init__(self) -> None:
        total = sum(self.weights.values())
        if not 0 < total <= 1 + 1e-9:
            raise StudyError(
                f"--weights add up to {total:g}: give fractions that add up to 1 at most, as in A=0.6,B=0.4"
            )
        if self.band is not None and not 0 <= self.band < 1:
            raise StudyError(f"--band is {self.band:g}: give a fraction, such as 0.05 for five points")
        if not math.isfinite(self.deposit):
            raise StudyError(f"--deposit is {self.deposit}: give an amount of money")
        for name in self.keep:
            if name in self.weights:
                raise StudyError(f"'{name}' is in --keep and in --weights: drop it from either")

    def signal(self, export: Export, today: dt.date) -> Signal:
        held = export.holdings
        priced_on = export.date(today) if export.own_date else today
        quotes = held.prices.to_dict() | self.prices
        traded = self._symbols_to_trade(held, quotes)
        idle = self._idle({symbol: quotes[symbol] for symbol in traded}, held)
        drift = self._largest_drift(idle)
        due = self.band is None or drift > self.band + 1e-12
        blotter = self._sized(idle, due)

        reason = f"the largest drift is {drift:.2%}"
        if self.band is not None:
            reason += f", {'past' if due else 'within'} the {self.band:.2%} band"
        findings = reader_findings(held.notes)
        if due and not self.buy_only:
            findings += off_target(blotter)
            findings += self._sold_out(traded)
        findings += self._notes(held, (today - priced_on).days)
        estimates = blotter.figures
        if self.deposit:
            estimates["deposit"] = self.deposit
        book = Book({}, Tax())
        book.restate(export.as_entry("", priced_on, Data()), lambda symbol: quotes.get(symbol, 0.0))
        return Signal(
            date=today,
            strategy=_STRATEGY_NAME,
            due=due,
            reason=reason,
            next_due=None,
            account_source=Source.EXPORT,
            source={},
            priced_on=priced_on,
            findings=tuple(findings),
            positions=blotter.positions(),
            proposed=blotter.orders({}, main_reasons(blotter, {Reason.EXCLUDED: np.asarray(idle.targets) == 0})),
            estimates=estimates,
            outside={symbol: float(held.shares[symbol]) for symbol in self.keep},
            _book=book,
        )

    def _symbols_to_trade(self, held: Holdings, quotes: Mapping[str, float]) -> list[str]:
        """What is wanted or held, and not kept. Each needs a price."""
        for symbol in self.keep:
            if symbol not in held.shares:
                raise StudyError(f"--keep: '{symbol}' is not held; {nearest(symbol, held.shares.index)}")
        wanted = [name for name, weight in self.weights.items() if name != "CASH" and (weight or name in held.shares)]
        symbols = [symbol for symbol in dict.fromkeys([*wanted, *held.shares.index]) if symbol not in self.keep]
        unpriced = [symbol for symbol in symbols if not quotes.get(symbol, 0) > 0]
        if unpriced:
            raise NoPriceError(unpriced, held.shares.index.tolist())
        if not symbols:
            raise StudyError("--weights name nothing to buy, and nothing is held: name a symbol")
        return symbols

    def _idle(self, prices: dict[str, float], holdings: Holdings) -> Blotter:
        """The account on a market that has just these prices, so that its orders are sized as a study's are."""
        table = pd.DataFrame(prices, pd.bdate_range(dt.date(2001, 1, 1), periods=5, name="date"))
        panel = Market.of(Dataset(table, closes=table), Data(), Schedule()).panel
        broker = Broker.of(panel, Account(lot_size=self.lot_size), Costs())
        held = holdings.shares.reindex(panel.assets, fill_value=0.0).to_numpy() * panel.closes[0]
        cash = holdings.cash + self.deposit
        if cash + held.sum() <= 0:
            value = holdings.cash + held.sum()
            raise StudyError(f"the holdings are worth {value:,.2f}, which leaves nothing: check CASH and --deposit")
        if self.buy_only and self.deposit < 0 and cash < 0:
            raise StudyError(f"--buy-only cannot raise a withdrawal from cash of {holdings.cash:,.2f}: drop either")
        targets = np.array([self.weights.get(symbol, 0.0) for symbol in panel.assets])
        return Blotter.idle(broker, 0, Position(held, cash), targets, self.deposit)

    def _largest_drift(self, idle: Blotter) -> float:
        """The furthest that any weight is from its target. Cash is a weight too, though not the flow to trade for."""
        assert idle.targets is not None
        cash = idle.position.cash - self.deposit
        value = idle.value - self.deposit
        cash_drift = cash / value - (1 - idle.targets.sum()) if value > 0 else 0.0
        return max(float(np.abs(idle.misses).max()), abs(cash_drift))

    def _sized(self, idle: Blotter, due: bool) -> Blotter:
        """Trade to the targets if that is due. Inside the band, a flow is traded for on one side only."""
        assert idle.targets is not None
        if self.buy_only:
            return _buying_only(idle, idle.targets) if due or self.deposit else idle
        if due:
            return idle.sized(idle.targets, None, fractions_are_real=True)
        if self.deposit > 0:
            return _buying_only(idle, idle.targets)
        if self.deposit < 0 and idle.position.cash < 0:
            return _selling_only(idle, idle.targets)
        return idle

    def _sold_out(self, traded: list[str]) -> Iterator[Finding]:
        unnamed = [symbol for symbol in traded if symbol not in self.weights]
        if unnamed:
            text = f"the weights leave out {listed(unnamed)}, so all of it is sold: --keep leaves a holding alone"
            yield Finding.note("sold_out", text)

    def _notes(self, held: Holdings, age: int) -> Iterator[Finding]:
        unused = [symbol for symbol in self.prices if symbol not in held.shares and symbol not in self.weights]
        if unused:
            text = f"the price given for {listed(unused)} is not used: it is neither held nor in the weights"
            yield Finding.warning("price_unused", text)
        in_cash = 1 - sum(self.weights.values())
        if in_cash > 1e-6:
            yield Finding.note("cash_left", f"the weights leave {in_cash:.2%} in cash")
        if age > _FRESH_DAYS:
            text = f"the holdings and their prices are {age:,} days old: export them again before you trade"
            yield Finding.warning("old_export", text)


def _buying_only(idle: Blotter, weights: np.ndarray) -> Blotter:
    """Spend the spare cash so that what is bought ends at one multiple of its weight, and nothing else is below it."""
    held = idle.position.held
    wanted = weights > 0
    spare = idle.position.cash - (1 - weights.sum()) * idle.value
    if spare <= 0 or not wanted.any():
        return idle
    lightest_first = np.flatnonzero(wanted)[np.argsort(held[wanted] / weights[wanted])]
    level = ((spare + held[lightest_first].cumsum()) / weights[lightest_first].cumsum()).min()
    purchases = np.maximum(level * weights - held, 0) * wanted
    # They are sized as an account of their own, which has nothing to sell.
    alone = replace(idle, position=Position(np.zeros(len(held)), spare))
    return replace(idle, trades=alone.sized(purchases / purchases.sum(), None, fractions_are_real=True).trades)


def _selling_only(idle: Blotter, weights: np.ndarray) -> Blotter:
    """Raise the overdraft so that what is sold ends at one multiple of its weight, and nothing else is above it."""
    held = idle.position.held
    wanted = weights > 0
    unwanted = held * ~wanted
    overdraft = -idle.position.cash
    kept = held * wanted
    if unwanted.sum() >= overdraft:
        kept += unwanted * (1 - overdraft / unwanted.sum())
    else:
        heaviest_first = np.flatnonzero(wanted)[np.argsort(-held[wanted] / weights[wanted])]
        still_to_raise = overdraft - unwanted.sum()
        level = ((held[heaviest_first].cumsum() - still_to_raise) / weights[heaviest_first].cumsum()).max()
        kept = np.minimum(kept, level * weights)
    trades = idle.sized(kept / idle.value, None, fractions_are_real=True).trades
    return replace(idle, trades=np.minimum(trades, 0))
