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
from backtest.market.actions import Exchange
from backtest.market.market import Market
from reports.core import growth_factor, in_and_out

_ORDER_COSTS = ("commission", "spread", "impact")
TRADING_COSTS = (*_ORDER_COSTS, "haircut")
FEES = ("short_fee", "borrow_fee", "management_fee")
COLUMNS = ("value", "cash", "gain", "income", "interest", "flow", *TRADING_COSTS, *FEES, "traded", "gross", "holdings")


class BarFills(NamedTuple):
    """The trades of one bar. The other arrays run over `assets`."""

    bar: int
    assets: np.ndarray
    shares: np.ndarray
    price: np.ndarray
    cost: np.ndarray


class _Projection(NamedTuple):
    """The ledger's rows for the coming bars if nothing is traded, and the cash and debt after them."""

    columns: dict[str, np.ndarray]
    """Those of the ledger that are not zero."""
    cash: float
    owed: float
    payments: Payments | None


class Ledger:
    """A simulated account's holdings and cash on its current `bar`, and a row of figures for each bar so far.

    The rows start at bar `first`. Until then the account earns and pays nothing.
    """

    def __init__(self, market: Market, broker: Broker, first: int, cash: float, units: np.ndarray) -> None:
        self.prices = broker.unit_prices
        self._rates = market.risk_free.ahead
        self._years = market.timeline.years_ahead
        self._costs = broker.costs
        self._dividends = broker.dividends

        self.first = first
        self.bar = first
        self.open = True
        self.cash = cash
        self.owed = 0.0
        """Fees and withdrawals that the next trade has to pay."""
        self.units = units
        self.uninvested = 0.0
        """The dividends since the last trade."""
        self.buying_in = not units.any()
        """Whether the first purchase, which is no turnover, is still to be completed."""

        self.starting_units = units
        self.start_value = self.value_on(min(first, len(self.prices) - 1))
        self._wealth_per_value = 1 / self.start_value if self.start_value > 0 else 0.0

        self.rows = {name: np.zeros(max(len(self.prices) - first, 1)) for name in COLUMNS}
        self.fills: list[BarFills] = []
        self.payments: list[Payments] = []
        self.positions: dict[int, np.ndarray] = {first: units}
        """The units held after each bar on which they changed."""
        self.contributions = np.zeros(len(units))
        """What each asset has added to `wealth`."""
        if first < len(self.prices):
            self._revalue()

    def held_on(self, bar: int) -> np.ndarray:
        """Money by asset at that bar's prices."""
        return self.units * self.prices[bar]

    def past_units(self, bars: np.ndarray) -> np.ndarray:
        """Units by bar and asset after the trades of these bars, which lie from `first` on."""
        changes = sorted(self.positions)
        latest = np.searchsorted(changes, bars, side="right") - 1
        return np.array([self.positions[changes[at]] for at in latest]).reshape(len(bars), len(self.units))

    def past_holdings(self, bars: np.ndarray) -> np.ndarray:
        """The same in money."""
        return self.past_units(bars) * self.prices[bars]

    def value_on(self, bar: int) -> float:
        """What the present holdings and cash are worth at that bar's prices, less what is owed."""
        return self.cash - self.owed + float(self.held_on(bar).sum())

    @property
    def wealth(self) -> float:
        """The time-weighted growth of one unit since the start."""
        if self.bar == self.first and not self.fills:
            return 1.0
        if not self.today("flow"):
            return self._wealth_per_value * max(self.today("value"), 0.0)
        row = self.bar - self.first
        return self._wealth_per_value * float(self._growth_factors(np.array([row]), before=1.0)[0])

    def growth(self) -> np.ndarray:
        """`wealth` on each bar from `first` on. It starts at 1: the first fill's costs fall in the next bar."""
        values = self.rows["value"][: max(len(self.prices) - self.first, 0)]
        rows = np.arange(1, len(values))
        before = np.where(rows == 1, self.start_value, values[rows - 1])
        return np.cumprod(np.append(1.0, self._growth_factors(rows, before)))[: len(values)]

    def _growth_factors(self, rows: np.ndarray, before: np.ndarray | float) -> np.ndarray:
        """The time-weighted growth in these rows, from the values `before` them. All trades are at the close."""
        value = self.rows["value"][rows]
        flow = self.rows["flow"][rows]
        costs = sum(self.rows[name][rows] + np.where(rows == 1, self.rows[name][0], 0) for name in _ORDER_COSTS)
        return growth_factor(before, value, value + costs - flow, *in_and_out(flow))

    def today(self, column: str) -> float:
        """A figure of the current bar's row."""
        return self.rows[column].item(self.bar - self.first)

    def advance(self, bar: int) -> None:
        """Value the bars up to `bar`. If the value reaches zero on the way, the ledger stops there and closes."""
        if bar <= self.bar:
            return
        if self.today("flow"):
            self._wealth_per_value = self.wealth / self.today("value")

        projection = self.project(bar)
        worthless = projection.columns["value"] <= 0
        is_ruined = worthless.any()
        if is_ruined:
            bar = self.bar + 1 + int(worthless.argmax())
            projection = self.project(bar)

        rows = slice(self.bar + 1 - self.first, bar + 1 - self.first)
        for name, column in projection.columns.items():
            self.rows[name][rows] = column
        self.rows["holdings"][rows] = self.today("holdings")
        self.contributions += self._wealth_per_value * self.units * (self.prices[bar] - self.prices[self.bar])
        if projection.payments is not None:
            self._record_payments(projection.payments)
        self.bar = bar
        self.cash = projection.cash
        self.owed = projection.owed

        if is_ruined:
            losses = np.minimum(self.units * (self.prices[bar] - self.prices[bar - 1]), 0)
            self.close(losses / losses.sum() if self.today("gain") < 0 else None)

    def project(self, bar: int) -> _Projection:
        """The rows after the ledger's own up to `bar`, with the holdings left alone."""
        # The arrays here start on the ledger's own bar, and the columns on the next.
        prices = self.prices[self.bar : bar + 1]
        # A matrix product sums a row in a way that depends on the count of rows. Cutting the data must change no digit.
        invested = np.vecdot(prices, self.units)
        short = np.zeros(len(prices))
        if self.units.min() < 0:
            short = np.vecdot(prices, np.maximum(-self.units, 0))
        columns = {"gain": invested[1:] - invested[:-1], "gross": (invested + 2 * short)[1:]}

        payments = None
        if self._dividends is not None:
            payments = self._dividends.earned(self.units, self.bar, bar)
        cash = np.zeros(len(prices))
        if self.cash or payments is not None:
            cash, cash_columns = self._project_cash(bar, payments)
            columns |= cash_columns

        assets = cash + invested
        owed = np.full(len(prices), self.owed)
        if self._costs.short_fee or self._costs.borrow_spread or self._costs.management_fee:
            owed, fee_columns = self._project_fees(bar, assets, short, cash)
            columns |= fee_columns
        columns["value"] = (assets - owed)[1:]
        return _Projection(columns, float(cash[-1]), float(owed[-1]), payments)

    def _project_cash(self, bar: int, payments: Payments | None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The cash from the ledger's own bar to `bar`, as interest and dividends add to it, and their columns."""
        rates = self._rates[self.bar : bar]
        growth = (1 + rates).cumprod()
        cash = np.full(len(rates) + 1, self.cash, dtype=float)
        columns = {}
        if payments is not None:
            columns["income"] = np.bincount(payments.bar - (self.bar + 1), payments.net, len(rates))
            cash[1:] += (columns["income"] / growth).cumsum()
        cash[1:] *= growth
        columns["cash"] = cash[1:]
        columns["interest"] = cash[:-1] * rates
        return cash, columns

    def _project_fees(
        self, bar: int, assets: np.ndarray, short: np.ndarray, cash: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """What is owed from the ledger's own bar to `bar`, as fees add to it, and their columns."""
        years = self._years[self.bar : bar]
        short_fee = self._costs.short_fee * years * short[:-1]
        borrow_fee = self._costs.borrow_spread * years * np.maximum(-cash[:-1], 0)

        # owed[t] = owed[t−1] + other fees + m·(assets[t−1] − owed[t−1]), in closed form.
        share = self._costs.management_fee * years
        kept = (1 - share).cumprod()
        added = short_fee + borrow_fee + share * assets[:-1]
        owed = np.concatenate([[self.owed], kept * (self.owed + np.cumsum(added / kept))])
        management_fee = share * (assets - owed)[:-1]
        return owed, {"short_fee": short_fee, "borrow_fee": borrow_fee, "management_fee": management_fee}

    def trade(
        self, trades: np.ndarray, costs: TradeCosts, shares: np.ndarray, price: np.ndarray, at_market: bool
    ) -> None:
        """Book signed `trades`, in money, and settle the fees owed. `shares` and `price` are for the record.

        A holding that is turned into cash without a market is no turnover.
        """
        traded = np.flatnonzero(trades)
        amounts = trades[traded]
        if len(traded):
            self._move_units(traded, amounts)
            cost = all_kinds(costs, len(trades))
            self.fills.append(BarFills(self.bar, traded, shares[traded], price[traded], cost[traded]))
        if at_market:
            self.uninvested = 0.0
            if not self.buying_in:
                self._add("traded", np.abs(amounts).sum())

        self.cash -= float(amounts.sum())
        for name, cost in costs.items():
            charge = float(cost.sum())
            self._add(name, charge)
            self.cash -= charge
        self._pay_what_is_owed()
        self._revalue()

    def _move_units(self, assets: np.ndarray, amounts: np.ndarray) -> None:
        before = self.units[assets]
        prices = self.prices[self.bar][assets]
        after = before + amounts / prices
        # A sale of the whole holding must leave no rounding noise behind.
        after[amounts == -before * prices] = 0
        self.units = self.units.copy()
        self.units[assets] = after
        self.positions[self.bar] = self.units

    def _pay_what_is_owed(self) -> None:
        """Take the debt from the cash. Fees alone never overdraw the account: what the cash cannot pay stays owed."""
        dust = 10 * DUST * self.today("value")
        unpaid = 0.0
        if -dust <= self.cash < self.owed - dust:
            unpaid = self.owed - self.cash
        self.cash -= self.owed - unpaid
        self.owed = unpaid
        if abs(self.cash) <= dust:
            self.cash = 0.0

    def exchange(self, exchange: Exchange) -> None:
        """Take the shares and the cash that a spin-off or a merger gives. It is no trade, and costs nothing."""
        held = self.units[exchange.asset]
        self.units = self.units.copy()
        if exchange.new_asset is not None:
            self.units[exchange.new_asset] += held * exchange.new_units
        if exchange.ends_holding:
            self.units[exchange.asset] = 0.0
        self.positions[self.bar] = self.units
        self.cash += held * exchange.cash
        self.uninvested += held * exchange.cash

        gain = held * exchange.gain(self.prices[self.bar])
        if self.bar == self.first:
            # It is part of what the account starts with.
            self.start_value += gain
            self._wealth_per_value = 1 / self.start_value
        else:
            self._add("gain", gain)
            self.contributions[exchange.asset] += self._wealth_per_value * gain
            if self._dividends is not None and exchange.dividends:
                amount = np.array([held * exchange.dividends])
                self._receive(self._dividends.payments(np.array([self.bar]), np.array([exchange.new_asset]), amount))
        self._revalue()

    def reinstate(self, asset: int, units: float, cashed_at: float, haircut: float, share_price: float) -> None:
        """Undo the turning of `units` into cash, at a price of `cashed_at` and less `haircut`."""
        price = self.prices[self.bar, asset]
        self._add("gain", units * (price - cashed_at))
        self._add("haircut", -haircut)
        self.contributions[asset] += self._wealth_per_value * units * (price - cashed_at)
        self.cash -= units * cashed_at - haircut

        returned = np.zeros(len(self.units))
        returned[asset] = units
        self.units = self.units + returned
        self.positions[self.bar] = self.units
        if self._dividends is not None:
            self._receive(self._dividends.earned(returned, self.bar - 1, self.bar))

        purchase = BarFills(
            self.bar,
            assets=np.array([asset]),
            shares=np.array([units * price / share_price]),
            price=np.array([share_price * cashed_at / price]),
            cost=np.array([-haircut]),
        )
        self.fills.append(purchase)
        self._revalue()

    def owe_overdraft(self) -> None:
        """Carry negative cash as a debt that the next trade pays: a withdrawal that is not raised yet."""
        self.owed -= self.cash
        self.cash = 0.0
        self._revalue()

    def pay_in(self, amount: float) -> None:
        """Book a deposit, or a withdrawal if `amount` is negative."""
        self.cash += amount
        self._add("flow", amount)
        self._revalue()

    def close(self, loss_shares: np.ndarray | None = None) -> None:
        """End the account at zero.

        A loss beyond its value is not its own. It comes off the assets' contributions, in `loss_shares`.
        """
        forgiven = -self.today("value")
        self._add("gain", forgiven)
        if loss_shares is not None:
            self.contributions += self._wealth_per_value * forgiven * loss_shares
        self.open = False
        self.cash = 0.0
        self.owed = 0.0
        self.units = np.zeros(len(self.units))
        self.positions[self.bar] = self.units
        self._revalue()

    def tax_on_income(self, on_interest: float, on_dividends: np.ndarray) -> np.ndarray:
        """By row, the tax on interest earned and on dividends, whose rates are by asset."""
        tax = on_interest * np.maximum(self.rows["interest"], 0)
        for paid in self.payments:
            np.add.at(tax, paid.bar - self.first, on_dividends[paid.asset] * paid.amount)
        return tax

    def _receive(self, payments: Payments) -> None:
        """Book this bar's dividends on units that came after the bar was valued."""
        income = self._record_payments(payments)
        self.cash += income
        self._add("income", income)

    def _record_payments(self, payments: Payments) -> float:
        """Keep a record of dividends, and return their sum after withholding."""
        net = payments.net
        income = float(net.sum())
        self.payments.append(payments)
        self.contributions += self._wealth_per_value * np.bincount(payments.asset, net, len(self.units))
        self.uninvested += income
        return income

    def _add(self, column: str, amount: float) -> None:
        self.rows[column][self.bar - self.first] += amount

    def _revalue(self) -> None:
        """Bring the current row in line with the holdings and the cash."""
        held = self.held_on(self.bar)
        row = self.bar - self.first
        self.rows["value"][row] = self.cash - self.owed + held.sum()
        self.rows["cash"][row] = self.cash
        self.rows["gross"][row] = np.abs(held).sum()
        self.rows["holdings"][row] = np.count_nonzero(held)
