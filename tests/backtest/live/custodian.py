"""A small custodian that keeps one account, to check the book against. It imports nothing of the product.

It lives through each day as it comes and is never told anything late or wrong, so it needs no corrections.
"""

import copy
import datetime as dt
from dataclasses import dataclass, field, replace

DAY = dt.timedelta(days=1)
WASH_WINDOW = 30 * DAY
DUST = 1e-9


class CannotFillError(Exception):
    """An order needs shares or cash that the account does not have."""


@dataclass(eq=False)
class Lot:
    symbol: str
    acquired: dt.date
    held_since: dt.date
    shares: float
    basis: float
    can_replace: bool = True
    """Whether its purchase can still wash a loss."""
    turn: int | None = None
    """Its place among the lots that an order named."""
    is_bought: bool = False
    """Whether a trade made it, and not a transfer or a merger."""

    @property
    def unit_cost(self):
        return self.basis / self.shares


@dataclass(eq=False)
class Sale:
    date: dt.date
    lot: Lot
    proceeds: float
    disallowed: float = 0.0
    unwashed: float = 0.0
    """The shares whose loss a purchase could still wash."""

    @property
    def gain(self):
        return self.proceeds - self.lot.basis

    @property
    def term(self):
        return "long" if self.date > a_year_after(self.lot.held_since) else "short"


@dataclass
class Dividend:
    symbol: str
    amount: float
    pay_date: dt.date


@dataclass
class Close:
    """The account as one day left it."""

    date: dt.date
    shares: dict
    cash: float
    receivable: float
    value: float
    growth: float
    """What 1 has grown to since the account opened, by the time-weighted return."""
    lots: list
    sales: list
    inflow: float
    outflow: float
    income: float
    """The day's dividends, as they go ex, and its interest."""


def a_year_after(day):
    """From a month's last day, the year ends on that month's last day."""
    following = day + DAY
    if following.day == 1:
        return following.replace(year=following.year + 1) - DAY
    return day.replace(year=day.year + 1)


@dataclass
class Custodian:
    """Each day is `open_day`, then whatever happens on it, then `close_day`."""

    cash: float = 0.0
    lots: list = field(default_factory=list)
    """In the order in which they are sold, unless an order names others."""
    sales: list = field(default_factory=list)
    unpaid: list = field(default_factory=list)
    growth: float = 1.0
    last_value: float = 0.0

    def shares(self, symbol):
        return round(sum(lot.shares for lot in self.lots_of(symbol)), 8)

    def lots_of(self, symbol):
        return [lot for lot in self.lots if lot.symbol == symbol]

    def receivable(self):
        return sum(dividend.amount for dividend in self.unpaid)

    def value(self):
        return self.cash + self.receivable() + sum(lot.shares * self.prices[lot.symbol] for lot in self.lots)

    # A day's beginning and end

    def open_day(self, date, prices):
        self.today = date
        self.prices = prices
        self.inflow = 0.0
        self.outflow = 0.0
        self.income = 0.0
        self.value_untouched = None

    def before_dealing(self):
        """Note what yesterday's holdings and their income are worth today, before any trade or flow changes them."""
        if self.value_untouched is None:
            self.value_untouched = self.value()

    def close_day(self):
        self.before_dealing()
        self.wash_losses()
        value = self.value()
        if self.last_value > DUST:
            self.growth *= self.value_untouched / self.last_value
        if self.value_untouched + self.inflow > DUST:
            self.growth *= (value + self.outflow) / (self.value_untouched + self.inflow)
        self.last_value = value

        shares = {lot.symbol: self.shares(lot.symbol) for lot in self.lots}
        lots = list(map(copy.copy, self.lots))
        sales = list(map(copy.copy, self.sales))
        flows = self.inflow, self.outflow, self.income
        return Close(self.today, shares, self.cash, self.receivable(), value, self.growth, lots, sales, *flows)

    # Income, which comes before the day's dealing

    def go_ex_dividend(self, symbol, per_share, pay_date):
        amount = round(self.shares(symbol) * per_share, 2)
        if amount:
            self.unpaid.append(Dividend(symbol, amount, pay_date))
            self.income += amount

    def pay_dividends(self):
        """Returns those that are paid today."""
        paid = [dividend for dividend in self.unpaid if dividend.pay_date <= self.today]
        self.unpaid = [dividend for dividend in self.unpaid if dividend.pay_date > self.today]
        self.cash += sum(dividend.amount for dividend in paid)
        return paid

    def earn(self, amount):
        """Interest or, if negative, a fee."""
        self.cash += amount
        self.income += max(amount, 0)

    # Corporate actions, which come before that too

    def split(self, symbol, ratio):
        for lot in self.lots_of(symbol):
            lot.shares *= ratio
        for sale in self.sales:
            if sale.lot.symbol == symbol:
                sale.unwashed *= ratio

    def spin_off(self, symbol, new_symbol, ratio):
        new_value = ratio * self.prices[new_symbol]
        share_of_basis = new_value / (new_value + self.prices[symbol])
        for lot in self.lots_of(symbol):
            basis = lot.basis * share_of_basis
            lot.basis -= basis
            self.add(Lot(new_symbol, lot.acquired, lot.held_since, lot.shares * ratio, basis, can_replace=False))

    def merge_untaxed(self, symbol, new_symbol, ratio, cash_a_share):
        for lot in self.take(symbol, self.shares(symbol)):
            cash = lot.shares * cash_a_share
            gain = cash + lot.shares * ratio * self.prices[new_symbol] - lot.basis
            realised = max(min(cash, gain), 0)
            if cash:
                self.sales.append(Sale(self.today, replace(lot, basis=cash - realised), cash))
            basis = lot.basis - cash + realised
            self.add(Lot(new_symbol, lot.acquired, lot.held_since, lot.shares * ratio, basis, can_replace=False))
            self.cash += cash

    def merge_taxed(self, symbol, new_symbol, ratio, cash_a_share):
        shares = self.shares(symbol)
        new_value = shares * ratio * self.prices[new_symbol]
        self.realise(symbol, shares, shares * cash_a_share + new_value)
        self.cash -= new_value
        self.add(Lot(new_symbol, self.today, self.today, shares * ratio, new_value))
        self.wash_losses()  # A part of a share is received like the rest, and only then paid out.

    def pay_out(self, symbol, cash_a_share):
        """A merger for cash alone, or a delisting."""
        self.realise(symbol, self.shares(symbol), self.shares(symbol) * cash_a_share)

    def pay_for_fraction(self, symbol):
        """Sell at the close the part of a share that an action has left. Returns the money."""
        fraction = self.shares(symbol) % 1
        amount = round(fraction * self.prices[symbol], 2)
        if fraction:
            self.realise(symbol, sum(lot.shares for lot in self.lots_of(symbol)) % 1, amount)
            self.wash_losses()  # The replacements are those that are held then, before the day's dealing.
        return amount

    # Money and shares that come and go

    def deposit(self, amount):
        self.before_dealing()
        self.cash += amount
        self.inflow += amount

    def withdraw(self, amount):
        self.before_dealing()
        self.spend(amount)
        self.outflow += amount

    def transfer_in(self, symbol, shares, acquired, cost):
        self.before_dealing()
        self.add(Lot(symbol, acquired, acquired, shares, cost))
        self.inflow += shares * self.prices[symbol]

    def transfer_out(self, symbol, shares):
        self.before_dealing()
        self.take(symbol, shares)
        self.outflow += shares * self.prices[symbol]

    # Trades

    def buy(self, symbol, shares, cost):
        """`cost` is with the fees. One day's purchases are one lot."""
        self.before_dealing()
        self.spend(cost)
        for lot in self.lots_of(symbol):
            if lot.acquired == self.today and lot.is_bought:
                lot.shares += shares
                lot.basis += cost
                return
        self.add(Lot(symbol, self.today, self.today, shares, cost, is_bought=True))

    def sell(self, symbol, shares, proceeds, first=()):
        """`proceeds` are after the fees. The lots in `first` go before the oldest. Returns the sales, lot by lot."""
        self.before_dealing()
        return self.realise(symbol, shares, proceeds, first)

    def realise(self, symbol, shares, proceeds, first=()):
        sales = [Sale(self.today, lot, proceeds * lot.shares / shares) for lot in self.take(symbol, shares, first)]
        for sale in sales:
            if sale.gain < -DUST:
                sale.unwashed = sale.lot.shares
        self.sales += sales
        self.cash += proceeds
        return sales

    def name_lots(self, names):
        """Take an instruction to sell these lots first, each given by its symbol, its two dates and a share's cost."""
        for lot in self.lots:
            turns = [
                turn
                for turn, (*name, unit_cost) in enumerate(names)
                if name == [lot.symbol, lot.acquired, lot.held_since] and abs(unit_cost - lot.unit_cost) < 0.005
            ]
            lot.turn = min(turns, default=None)

    def named_lots(self, symbol):
        return sorted((lot for lot in self.lots_of(symbol) if lot.turn is not None), key=lambda lot: lot.turn)

    def spend(self, amount):
        if amount > self.cash + 0.005:
            raise CannotFillError(f"{amount:.2f} is needed on {self.today}, and the cash is {self.cash:.2f}")
        self.cash -= amount

    # Lots

    def add(self, lot):
        self.lots.append(lot)
        self.lots.sort(key=lambda each: each.acquired)

    def divide(self, lot, shares):
        """The first `shares` of a lot, as a lot of their own in front of the rest."""
        if shares > lot.shares - DUST:
            return lot
        part = replace(lot, shares=shares, basis=lot.basis * shares / lot.shares)
        lot.shares -= part.shares
        lot.basis -= part.basis
        self.lots.insert(self.lots.index(lot), part)
        return part

    def take(self, symbol, shares, first=()):
        """Remove shares from the account, and return them as lots."""
        if shares > self.shares(symbol) + DUST:
            raise CannotFillError(f"{shares} {symbol} are needed on {self.today}, and {self.shares(symbol)} are held")
        taken = []
        for lot in dict.fromkeys([*first, *self.lots_of(symbol)]):
            if shares > DUST:
                part = self.divide(lot, shares)
                self.lots.remove(part)
                taken.append(part)
                shares -= part.shares
        return taken

    def wash_losses(self):
        """In order of sale and, on one day, the earliest bought first."""
        losses = [sale for sale in self.sales if sale.unwashed > DUST and sale.date >= self.today - WASH_WINDOW]
        for sale in sorted(losses, key=lambda each: (each.date, each.lot.acquired)):
            for lot in self.lots_of(sale.lot.symbol):
                is_recent = lot.acquired >= sale.date - WASH_WINDOW
                if sale.unwashed > DUST and is_recent and lot.can_replace and lot.acquired != sale.lot.acquired:
                    self.wash(sale, self.divide(lot, sale.unwashed))

    def wash(self, sale, replacement):
        loss = (-sale.gain - sale.disallowed) * replacement.shares / sale.unwashed
        sale.disallowed += loss
        sale.unwashed -= replacement.shares
        replacement.basis += loss
        replacement.held_since -= sale.date - sale.lot.held_since
        replacement.can_replace = False
