"""One account's units and cash, and its daily ledger.

Holdings are units of the adjusted price, so that dividends are reinvested; or shares from before any split, whose
dividends are paid in cash. Fees on value, shorts and borrowing accrue every bar as a debt and leave the cash at the
next trade, as a fund's do; so the bars between two events are valued at once.
"""

from typing import NamedTuple

import numpy as np

from backtest.ledger.broker import Broker
from backtest.ledger.costs import TradeCosts, all_kinds
from backtest.ledger.income import Payments
from backtest.ledger.trading_rules import DUST
from backtest.market.market import Market

_ORDER_COSTS = ("commission", "spread", "impact")
TRADING_COSTS = (*_ORDER_COSTS, "haircut")
FEES = ("short_fee", "borrow_fee", "management_fee")
COLUMNS = ("value", "cash", "gain", "income", "interest", "flow", *TRADING_COSTS, *FEES, "traded", "gross", "holdings")


class Fill(NamedTuple):
    """The trades of one bar, over the assets in `assets`."""

    bar: int
    assets: np.ndarray
    shares: np.ndarray
    price: np.ndarray
    cost: np.ndarray


class _Stretch(NamedTuple):
    """The bars after the ledger's own, if nothing is traded."""

    columns: dict[str, np.ndarray]
    """Those of the ledger that are not zero."""
    cash: float
    owed: float
    payments: Payments | None


class Ledger:
    """The ledger's rows start at bar `first`. Until then the account earns and pays nothing."""

    def __init__(self, market: Market, broker: Broker, first: int, cash: float, units: np.ndarray) -> None:
        self.prices, self._rates, self._costs = broker.unit_prices, market.risk_free.ahead, broker.costs
        self._dividends = broker.dividends
        self.payments: list[Payments] = []
        self.uninvested = 0.0
        """The dividends since the last trade."""
        self._years = market.timeline.years_ahead
        self.first = self.bar = first
        self.cash, self.owed = cash, 0.0
        self.starting_units = self.units = units
        self.open = True
        self.buying_in = not units.any()
        """Whether the first purchase, which is no turnover, is still to be completed."""
        self.rows = {name: np.zeros(max(len(self.prices) - first, 1)) for name in COLUMNS}
        self.fills: list[Fill] = []
        self.positions: dict[int, np.ndarray] = {first: units}
        """The units held after each bar on which they changed."""
        self.contributions = np.zeros(len(units))
        self.start_value = self.value_on(min(first, len(self.prices) - 1))
        self._per_value = 1 / self.start_value if self.start_value > 0 else 0.0
        if first < len(self.prices):
            self._restate()

    def held_on(self, bar: int) -> np.ndarray:
        """Money by asset at that bar's prices."""
        return self.units * self.prices[bar]

    def past_holdings(self, bars: np.ndarray) -> np.ndarray:
        """Money by bar and asset after the trades of these bars, which lie from `first` on."""
        changes = sorted(self.positions)
        latest = np.searchsorted(changes, bars, side="right") - 1
        units = np.array([self.positions[changes[at]] for at in latest]).reshape(len(bars), len(self.units))
        return units * self.prices[bars]

    def value_on(self, bar: int) -> float:
        return self.cash - self.owed + float(self.held_on(bar).sum())

    @property
    def wealth(self) -> float:
        """The time-weighted growth of one unit since the start."""
        if self.bar == self.first and not self.fills:
            return 1.0
        value, flow, row = self._today("value"), self._today("flow"), self.bar - self.first
        if flow > 0 and value > 0:
            # A deposit bears its share of the bar's trading costs. Those of the first fill count in row 1.
            costs = sum(float(self.rows[name][row if row > 1 else 0 : row + 1].sum()) for name in _ORDER_COSTS)
            flow *= value / (value + costs)
        return self._per_value * max(value - flow, 0.0)

    def advance(self, bar: int) -> None:
        """Value the bars up to `bar`. If the value reaches zero on the way, the ledger stops there and closes."""
        if bar <= self.bar:
            return
        if self._today("flow"):
            self._per_value = self.wealth / self._today("value")
        stretch = self.project(bar)
        if ruined := (values := stretch.columns["value"]).min() <= 0:
            bar = self.bar + 1 + int((values <= 0).argmax())
            stretch = self.project(bar)
        rows = slice(self.bar + 1 - self.first, bar + 1 - self.first)
        for name, column in stretch.columns.items():
            self.rows[name][rows] = column
        self.rows["holdings"][rows] = self._today("holdings")
        self.contributions += self._per_value * self.units * (self.prices[bar] - self.prices[self.bar])
        if stretch.payments is not None:
            self._record(stretch.payments)
        self.bar, self.cash, self.owed = bar, stretch.cash, stretch.owed
        if ruined:
            moves = np.minimum(self.units * (self.prices[bar] - self.prices[bar - 1]), 0)
            self.close(moves / moves.sum() if self._today("gain") < 0 else None)

    def project(self, bar: int) -> _Stretch:
        """The bars after the ledger's own up to `bar`, with the holdings left alone."""
        prices, costs = self.prices[self.bar : bar + 1], self._costs
        # A matrix product sums a row in a way that depends on the count of rows. Cutting the data must change no digit.
        assets = invested = np.vecdot(prices, self.units)
        columns = {"gain": invested[1:] - invested[:-1], "gross": invested[1:]}
        short, cash, owed = np.zeros(len(prices)), np.zeros(len(prices)), self.owed
        if self.units.min() < 0:
            short = np.vecdot(prices, np.maximum(-self.units, 0))
            columns["gross"] = (invested + 2 * short)[1:]
        payments = None if self._dividends is None else self._dividends.earned(self.units, self.bar, bar)
        if self.cash or payments is not None:
            rates = self._rates[self.bar : bar]
            growth = (1 + rates).cumprod()
            cash += self.cash
            if payments is not None:
                columns["income"] = np.bincount(payments.bar - (self.bar + 1), payments.net, len(rates))
                cash[1:] += (columns["income"] / growth).cumsum()
            cash[1:] *= growth
            columns["cash"], columns["interest"], assets = cash[1:], cash[:-1] * rates, cash + invested
        if costs.short_fee or costs.borrow_spread or costs.management_fee:
            fees, debts = self._fees(self._years[self.bar : bar], assets, short, cash)
            columns |= fees | {"value": (assets - debts)[1:]}
            owed = float(debts[-1])
        else:
            columns["value"] = assets[1:] - owed if owed else assets[1:]
        return _Stretch(columns, float(cash[-1]), owed, payments)

    def _fees(
        self, years: np.ndarray, assets: np.ndarray, short: np.ndarray, cash: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each fee on the bars after the ledger's own, and what is owed on that bar and on them."""
        fees = {
            "short_fee": self._costs.short_fee * years * short[:-1],
            "borrow_fee": self._costs.borrow_spread * years * np.maximum(-cash[:-1], 0),
        }
        # owed[t] = owed[t−1] + other fees + m·(assets[t−1] − owed[t−1]), in closed form.
        share = self._costs.management_fee * years
        kept = (1 - share).cumprod()
        added = fees["short_fee"] + fees["borrow_fee"] + share * assets[:-1]
        owed = np.concatenate([[self.owed], kept * (self.owed + np.cumsum(added / kept))])
        return fees | {"management_fee": share * (assets - owed)[:-1]}, owed

    def trade(
        self, trades: np.ndarray, costs: TradeCosts, shares: np.ndarray, price: np.ndarray, at_market: bool
    ) -> None:
        """Book signed `trades`, in money, and settle the fees owed. `shares` and `price` are for the record.

        A holding that is turned into cash without a market is no turnover.
        """
        traded = (trades != 0).nonzero()[0]
        at = slice(None) if len(traded) == len(trades) else traded
        moved, before, paid = trades[at], self.units[at], self.prices[self.bar][at]
        after, units = before + moved / paid, self.units.copy()
        after[moved == -before * paid] = 0
        units[at] = after
        if at_market:
            self.uninvested = 0.0
        if at_market and not self.buying_in:
            self._add("traded", np.abs(moved).sum())
        cash, dust = self.cash - float(moved.sum()), 10 * DUST * self._today("value")
        for name, cost in costs.items():
            self._add(name, charge := float(cost.sum()))
            cash -= charge
        # Fees alone never overdraw the account: what the cash cannot pay stays owed.
        unpaid = self.owed - cash if -dust <= cash < self.owed - dust else 0.0
        cash -= self.owed - unpaid
        self.cash, self.owed, self.units = 0.0 if abs(cash) <= dust else cash, unpaid, units
        if len(traded):
            self.positions[self.bar] = units
            self.fills.append(Fill(self.bar, traded, shares[at], price[at], all_kinds(costs, len(trades))[at]))
        self._restate()

    def reinstate(self, asset: int, units: float, cashed_at: float, haircut: float, share_price: float) -> None:
        """Undo the turning of `units` into cash, at a price of `cashed_at` and less `haircut`."""
        price = self.prices[self.bar, asset]
        self._add("gain", units * (price - cashed_at))
        self._add("haircut", -haircut)
        self.contributions[asset] += self._per_value * units * (price - cashed_at)
        self.cash -= units * cashed_at - haircut
        back = units * (np.arange(len(self.units)) == asset)
        self.positions[self.bar] = self.units = self.units + back
        if self._dividends is not None:
            income = self._record(self._dividends.earned(back, self.bar - 1, self.bar))
            self.cash += income
            self._add("income", income)
        figures = asset, units * price / share_price, share_price * cashed_at / price, -haircut
        self.fills.append(Fill(self.bar, *(np.array([figure]) for figure in figures)))
        self._restate()

    def owe_overdraft(self) -> None:
        """Carry negative cash as a debt that the next trade pays: a withdrawal that is not raised yet."""
        self.cash, self.owed = 0.0, self.owed - self.cash
        self._restate()

    def pay_in(self, amount: float) -> None:
        self.cash += amount
        self._add("flow", amount)
        self._restate()

    def close(self, blame: np.ndarray | None = None) -> None:
        """End the account at zero. A loss beyond its value is not its own, and comes off the assets in `blame`."""
        forgiven = -self._today("value")
        self._add("gain", forgiven)
        if blame is not None:
            self.contributions += self._per_value * forgiven * blame
        self.cash, self.owed, self.units, self.open = 0.0, 0.0, np.zeros(len(self.units)), False
        self.positions[self.bar] = self.units
        self._restate()

    def tax_on_income(self, short_term: float, long_term: float) -> np.ndarray:
        """By row, the tax on interest earned, and on dividends as if all were qualified."""
        tax = short_term * np.maximum(self.rows["interest"], 0)
        for paid in self.payments:
            np.add.at(tax, paid.bar - self.first, long_term * paid.amount)
        return tax

    def _record(self, payments: Payments) -> float:
        net = payments.net
        self.payments.append(payments)
        self.contributions += self._per_value * np.bincount(payments.asset, net, len(self.units))
        self.uninvested += (income := float(net.sum()))
        return income

    def _today(self, name: str) -> float:
        return self.rows[name].item(self.bar - self.first)

    def _add(self, name: str, amount: float) -> None:
        self.rows[name][self.bar - self.first] += amount

    def _restate(self) -> None:
        held, row, rows = self.held_on(self.bar), self.bar - self.first, self.rows
        invested = held.sum()
        rows["value"][row], rows["cash"][row] = self.cash - self.owed + invested, self.cash
        rows["gross"][row] = invested if held.min() >= 0 else np.abs(held).sum()
        rows["holdings"][row] = np.count_nonzero(held != 0)
