"""An account's random life at the custodian: what happens each day, and the files that tell of it.

Like the custodian, it imports nothing of the product. Prices are whole cents and shares are whole, so that every amount
in a history is exact.
"""

import copy
import datetime as dt
import random
from dataclasses import dataclass, fields, replace

from tests.backtest.live.custodian import DAY, Custodian
from tests.backtest.live.markets import DAYS_BEFORE_OPENING, NAMES, Market

FEE_A_SHARE = 0.01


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


def export_lines(close, tickers, *, with_lots):
    cash = round(close.cash, 2)
    if with_lots:
        rows = [(tickers[lot.symbol], round(lot.shares, 9), lot.acquired, round(lot.basis, 2)) for lot in close.lots]
        rows.append(("CASH", cash, None, None))
        return ["symbol,shares,acquired,cost,as_of", *(line(*row, close.date) for row in rows)]
    positions = {tickers[symbol]: shares for symbol, shares in close.shares.items()} | {"CASH": cash}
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


class Life:
    """The custodian's side. `closes` has the account on each day so far, and `rows` its whole history."""

    def __init__(self, seed, length):
        self.rng = rng = random.Random(f"life {seed}")
        self.market = Market(rng, length)
        self.custodian = Custodian()
        self.closes = []
        self.rows = []
        self.orders = []
        self.lapsed = set()
        """The symbols that are not traded again until the next orders."""
        self.coming = self.market.days[DAYS_BEFORE_OPENING:]

        self.gives_ids = rng.random() < 0.5
        self.lists_dividends = rng.random() < 0.5
        self.lists_actions = rng.random() < 0.5
        self.withholding = rng.choice([0, 0, 0.25])
        usual_delay = rng.choice([0, 10, 30, 30, 40])
        self.pay_delays = dict.fromkeys(NAMES, usual_delay)
        if self.lists_dividends:
            self.pay_delays = {symbol: rng.randint(0, usual_delay) for symbol in NAMES}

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
                self.transfer_in(self.rng.choice(list(self.custodian.prices)))
            self.rows.clear()
        self.closes.append(self.custodian.close_day())

    def live_a_day(self):
        day = self.coming.pop(0)
        self.custodian.open_day(day, self.market.closes[day])
        if day in self.market.actions:
            self.take_action(self.market.actions[day])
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
        if row.symbol:
            row = replace(row, symbol=self.market.tickers[self.today][row.symbol])
        if self.gives_ids:
            row = replace(row, id=f"R{len(self.rows)}")
        self.rows.append(row)

    # Corporate actions

    def take_action(self, action):
        custodian = self.custodian
        symbol = action.symbol
        receives = action.new_symbol or symbol
        held = custodian.shares(symbol)
        held_before = custodian.shares(receives)
        if action.kind == "rename":
            return
        self.lapse_orders({symbol, receives})
        if action.kind == "delisting":
            self.lapsed.add(symbol)
        elif action.kind == "split":
            custodian.split(symbol, action.ratio)
        if not held:
            return

        if action.kind == "spin_off":
            custodian.spin_off(symbol, receives, action.ratio)
        elif action.kind == "delisting" or (action.kind == "merger" and not action.new_symbol):
            custodian.pay_out(symbol, action.cash)
        elif action.kind == "merger":
            merge = custodian.merge_taxed if action.taxable else custodian.merge_untaxed
            merge(symbol, receives, action.ratio, action.cash)
        in_lieu = custodian.pay_for_fraction(receives) if action.ratio else 0
        if self.lists_actions and action.kind != "delisting":
            self.note_action(action, held, custodian.shares(receives) - held_before, in_lieu)

    def note_action(self, action, held, received, in_lieu):
        words = {"split": "Stock split", "spin_off": "Spin off", "merger": "Merger"}[action.kind]
        receives = action.new_symbol or action.symbol
        if action.kind == "merger":
            self.note(Row(self.today, words, action.symbol, -held, amount=round(held * action.cash, 2) or None))
        if action.ratio and received:
            self.note(Row(self.today, words, receives, received))
        if in_lieu:
            self.note(Row(self.today, "Cash in lieu", receives, amount=in_lieu))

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
        # A sale of a symbol that is on order would be taken to fill that order.
        on_order = {order.symbol for order in self.orders} | self.lapsed
        if rng.random() < 0.3:
            self.fill_orders()
        for symbol in self.custodian.prices:
            if symbol not in on_order and rng.random() < 0.05:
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
        if self.orders or self.lapsed or self.custodian.unpaid or self.custodian.value() < 1:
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
        shares = self.some_of(int(lot.shares))
        others = [each for each in lots if each is not lot]
        is_alike = any(each.acquired == lot.acquired or abs(each.unit_cost - lot.unit_cost) < 0.05 for each in others)
        if is_alike or not shares:  # A row could not say which of two like lots it means.
            return
        row = trade_row(self.today, symbol, -shares, self.quote(symbol))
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
        self.lapsed = set()
        self.custodian.name_lots(named_lots)

    def lapse_orders(self, symbols):
        self.lapsed |= {order.symbol for order in self.orders} & symbols
        self.orders = [order for order in self.orders if order.symbol not in symbols]

    def fill_orders(self):
        """Each in whole, in part or not yet."""
        for order in self.orders:
            turns = [lot.turn for lot in self.custodian.named_lots(order.symbol)]
            if len(set(turns)) < len(
                turns
            ):  # A wash sale has divided a named lot, and nothing says which part to sell.
                self.lapse_orders({order.symbol})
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
