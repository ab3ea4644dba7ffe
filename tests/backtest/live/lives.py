"""An account's random life at the custodian: its market, what happens each day, and the files that tell of it.

Like the custodian, it imports nothing of the product. Prices are whole cents and shares are whole, so that every amount
in a history is exact.
"""

import copy
import datetime as dt
import random
from dataclasses import dataclass, fields, replace

import pandas as pd

from tests.backtest.live.custodian import DAY, Custodian

SYMBOLS = ("ASH", "BIRCH", "CEDAR", "ELM")
FEE_A_SHARE = 0.01
DAYS_BEFORE_OPENING = 3


@dataclass(frozen=True)
class Row:
    """One line of the custodian's history. `amount` is what it did to the cash."""

    date: dt.date
    type: str
    symbol: str | None = None
    shares: float | None = None
    price: float | None = None
    fees: float | None = None
    amount: float | None = None
    acquired: dt.date | None = None
    cost: float | None = None
    gain: float | None = None
    id: str | None = None


@dataclass
class Order:
    symbol: str
    shares: float
    """Those still to fill; negative for a sale."""


def line(*cells):
    return ",".join("" if cell is None else str(cell) for cell in cells)


def history_lines(rows):
    names = [each.name for each in fields(Row)]
    return [line(*names), *(line(*(getattr(row, name) for name in names)) for row in rows)]


def export_lines(close, *, with_lots):
    if with_lots:
        lots = [line(lot.symbol, lot.shares, lot.acquired, round(lot.basis, 2), close.date) for lot in close.lots]
        return ["symbol,shares,acquired,cost,as_of", *lots, line("CASH", round(close.cash, 2), None, None, close.date)]
    positions = {**close.shares, "CASH": round(close.cash, 2)}
    return ["symbol,shares,as_of", *(line(symbol, shares, close.date) for symbol, shares in positions.items())]


def trade_row(date, symbol, shares, price):
    fees = round(abs(shares) * FEE_A_SHARE, 2)
    amount = round(-shares * price - fees, 2)
    return Row(date, "Buy" if shares > 0 else "Sell", symbol, abs(shares), price, fees, amount)


def mistyped(row, rng):
    """A trade or a flow with one figure wrong."""
    if row.symbol is None:
        return replace(row, amount=round(row.amount * 10, 2))
    shares = row.shares if row.type == "Buy" else -row.shares
    shares, price = rng.choice([(shares * 1000, row.price), (shares, row.price * 10), (shares, row.price + 0.09)])
    return replace(trade_row(row.date, row.symbol, shares, round(price, 2)), id=row.id)


def a_dividend(rng, price):
    """An odd multiple of four cents: a quarter withheld is whole cents, and no net amount is another's gross."""
    return round(0.04 * rng.randrange(1, int(price / 3) + 2, 2), 2)


class Market:
    """Raw closes and dividends on weekdays."""

    def __init__(self, rng, length):
        start = dt.date(2019, 1, 1) + rng.randrange(730) * DAY
        self.days = list(pd.bdate_range(start, periods=DAYS_BEFORE_OPENING + length).date)
        self.closes = {}
        self.dividends = {}
        prices = {symbol: round(rng.uniform(20, 150), 2) for symbol in SYMBOLS}
        for number, day in enumerate(self.days):
            prices = {symbol: round(max(price * rng.gauss(1, 0.02), 5), 2) for symbol, price in prices.items()}
            payers = [symbol for symbol in prices if number > DAYS_BEFORE_OPENING and rng.random() < 1 / 50]
            self.dividends[day] = {symbol: a_dividend(rng, prices[symbol]) for symbol in payers}
            self.closes[day] = prices


class Life:
    """The custodian's side. `closes` has the account on each day so far, and `rows` its whole history."""

    def __init__(self, seed, length):
        self.rng = rng = random.Random(f"life {seed}")
        self.market = Market(rng, length)
        self.custodian = Custodian()
        self.closes = []
        self.rows = []
        self.orders = []
        self.coming = self.market.days[DAYS_BEFORE_OPENING:]

        self.gives_ids = rng.random() < 0.5
        self.lists_dividends = rng.random() < 0.5
        self.withholding = rng.choice([0, 0, 0.25])
        usual_delay = rng.choice([0, 10, 30, 30, 40])
        self.pay_delays = dict.fromkeys(SYMBOLS, usual_delay)
        if self.lists_dividends:
            self.pay_delays = {symbol: rng.randint(0, usual_delay) for symbol in SYMBOLS}

    @property
    def today(self):
        return self.custodian.today

    def open(self, *, with_lots):
        """The first day: a deposit or, `with_lots`, holdings that no row of the history shows."""
        day = self.coming.pop(0)
        self.custodian.open_day(day, self.market.closes[day])
        self.deposit()
        if with_lots:
            for _ in range(self.rng.randint(1, 6)):
                self.transfer_in(self.rng.choice(SYMBOLS))
            self.rows.clear()
        self.closes.append(self.custodian.close_day())

    def live_a_day(self):
        day = self.coming.pop(0)
        self.custodian.open_day(day, self.market.closes[day])
        self.take_dividends()
        chance = self.rng.random()
        if chance < 0.04:
            self.interest_or_fee()
        elif chance < 0.045:
            self.leave()
        else:
            self.deal()
        self.closes.append(self.custodian.close_day())

    def note(self, row):
        self.rows.append(replace(row, id=f"R{len(self.rows)}") if self.gives_ids else row)

    # Income

    def take_dividends(self):
        for symbol, amount in self.market.dividends[self.today].items():
            pay_date = self.today + self.pay_delays[symbol] * DAY
            self.custodian.go_ex_dividend(symbol, amount * (1 - self.withholding), pay_date)
        for paid in self.custodian.pay_dividends():
            if self.lists_dividends:
                gross = round(paid.amount / (1 - self.withholding), 2)
                self.note(Row(self.today, "Dividend", paid.symbol, amount=gross))
                if self.withholding:
                    self.note(Row(self.today, "Withholding tax", paid.symbol, amount=round(paid.amount - gross, 2)))

    def interest_or_fee(self):
        if self.custodian.cash > 100:
            amount = self.rng.choice([1, -1]) * round(self.rng.uniform(0.5, 40), 2)
            self.custodian.earn(amount)
            self.note(Row(self.today, "Interest" if amount > 0 else "Fee", amount=amount))

    # Dealing

    def deal(self):
        rng = self.rng
        if rng.random() < 0.05:
            self.deposit()
        if rng.random() < 0.3:
            self.fill_orders()
        # A sale of a symbol that is on order would be taken to fill that order.
        on_order = {order.symbol for order in self.orders}
        traded = {row.symbol for row in self.rows[-20:] if row.date == self.today and row.shares}
        for symbol in self.custodian.prices:
            if symbol not in on_order | traded and rng.random() < 0.05:
                doings = [self.buy, self.buy, self.sell, self.sell_a_lot, self.turn_around]
                rng.choice([*doings, self.transfer_in, self.transfer_out])(symbol)
        if rng.random() < 0.03 and self.custodian.cash > 2000:
            self.withdraw(round(rng.uniform(0.1, 0.5) * self.custodian.cash, 2))

    def deposit(self):
        amount = round(self.rng.uniform(5000, 50_000), 2)
        self.custodian.deposit(amount)
        self.note(Row(self.today, "Deposit", amount=amount))

    def withdraw(self, amount):
        self.custodian.withdraw(amount)
        self.note(Row(self.today, "Withdrawal", amount=-amount))

    def leave(self):
        """Sell everything and take the money out. A later deposit fills the account again."""
        if self.orders or self.custodian.unpaid or self.custodian.value() < 1:
            return
        for symbol in self.custodian.prices:
            self.trade(symbol, -self.custodian.shares(symbol))
        self.withdraw(round(self.custodian.cash, 2))

    def transfer_in(self, symbol):
        shares = self.rng.randint(30, 200)
        cost = round(shares * self.custodian.prices[symbol] * self.rng.uniform(0.5, 1.5), 2)
        acquired = self.market.days[0] - self.rng.randint(40, 900) * DAY
        if all(lot.acquired != acquired for lot in self.custodian.lots):
            self.custodian.transfer_in(symbol, shares, acquired, cost)
            self.note(Row(self.today, "Transfer in", symbol, shares, acquired=acquired, cost=cost))

    def transfer_out(self, symbol):
        shares = self.some_of(self.custodian.shares(symbol) // 2)
        if shares:
            self.custodian.transfer_out(symbol, shares)
            self.note(Row(self.today, "Transfer out", symbol, shares))

    def buy(self, symbol):
        self.trade(symbol, self.some_of(self.affordable(symbol)))

    def sell(self, symbol):
        self.trade(symbol, -self.some_of(self.custodian.shares(symbol)))

    def sell_a_lot(self, symbol):
        """The client picks a lot, and the row shows it by its date, its cost or its gain."""
        lots = self.custodian.lots_of(symbol)
        if not lots:
            return
        lot = self.rng.choice(lots)
        others = [each for each in lots if each is not lot]
        if any(each.acquired == lot.acquired or abs(each.unit_cost - lot.unit_cost) < 0.05 for each in others):
            return  # The row could not say which.
        row = trade_row(self.today, symbol, -(self.some_of(lot.shares) or lot.shares), self.quote(symbol))
        (sale,) = self.custodian.sell(symbol, row.shares, row.amount, first=[lot])
        shown = [{"acquired": lot.acquired}, {"cost": round(sale.lot.basis, 2)}, {"gain": round(sale.gain, 2)}]
        self.note(replace(row, **self.rng.choice(shown)))

    def turn_around(self, symbol):
        """Sell and buy back on one day."""
        self.sell(symbol)
        self.buy(symbol)

    def trade(self, symbol, shares, first=()):
        """In one fill or in two, which may be alike."""
        price = self.quote(symbol)
        half = int(shares / 2) if self.rng.random() < 0.3 else 0
        for part in filter(None, (half, shares - half)):
            row = trade_row(self.today, symbol, part, price)
            if part > 0:
                self.custodian.buy(symbol, part, -row.amount)
            else:
                self.custodian.sell(symbol, -part, row.amount, [lot for lot in first if lot in self.custodian.lots])
            self.note(row)

    def quote(self, symbol):
        return round(self.custodian.prices[symbol] * self.rng.uniform(0.99, 1.01), 2)

    def affordable(self, symbol):
        return int(max(self.custodian.cash, 0) / (self.custodian.prices[symbol] * 1.02))

    def some_of(self, shares):
        return self.rng.choice([shares, self.rng.randint(0, int(shares))])

    # A signal's orders

    def place(self, orders, named_lots):
        """They take the place of any that are still open."""
        self.orders = orders
        self.custodian.name_lots(named_lots)

    def fill_orders(self):
        """Each in whole, in part or not yet."""
        for order in self.orders:
            if order.shares > 0:
                shares = min(self.some_of(order.shares), self.affordable(order.symbol))
            else:
                shares = -self.some_of(-order.shares)
            self.trade(order.symbol, shares, self.custodian.named_lots(order.symbol))
            order.shares -= shares
        self.orders = [order for order in self.orders if order.shares]

    def try_orders(self, orders, named_lots, amounts, *, with_unpaid_dividends):
        """Fill them whole on a copy of the account, each for an amount of money. Returns the sales, lot by lot."""
        trial = copy.deepcopy(self.custodian)
        trial.name_lots(named_lots)
        if with_unpaid_dividends:
            trial.cash += trial.receivable()
        sales = []
        for order, amount in zip(orders, amounts, strict=True):
            if order.shares < 0:
                sales += trial.sell(order.symbol, -order.shares, -amount, trial.named_lots(order.symbol))
            else:
                trial.buy(order.symbol, order.shares, amount)
        return sales
