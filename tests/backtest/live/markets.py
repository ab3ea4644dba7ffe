"""Random markets for the custodian: raw closes, dividends and corporate actions, on weekdays.

A security keeps its first ticker as its name. Prices are whole cents, and so is any part of a share that is paid out.
"""

import datetime as dt
from typing import NamedTuple

import pandas as pd

NAMES = ("ASH", "BIRCH", "CEDAR", "ELM", "FIR", "HAZEL", "LARCH", "MAPLE", "OAK", "PINE", "ROWAN", "YEW")
DAYS_BEFORE_OPENING = 3
FEWEST_LISTED = 3


class Action(NamedTuple):
    kind: str
    symbol: str
    new_symbol: str = ""
    ratio: float = 0.0
    cash: float = 0.0
    taxable: bool = False


def security(ticker):
    """Each rename adds an X."""
    return ticker.rstrip("X")


def divisible(price):
    """So that a half, a third and a quarter of a share are whole cents."""
    return round(0.12 * round(price / 0.12), 2)


def a_dividend(rng, price):
    """An odd multiple of four cents: a quarter withheld is whole cents, and no net amount is another's gross."""
    return round(0.04 * rng.randrange(1, int(price / 3) + 2, 2), 2)


class Market:
    """`closes`, `dividends` and `tickers` are by day and security. A day has at most one of the `actions`."""

    def __init__(self, rng, length):
        self.rng = rng
        start = dt.date(2019, 1, 1) + dt.timedelta(days=rng.randrange(730))
        self.days = list(pd.bdate_range(start, periods=DAYS_BEFORE_OPENING + length).date)
        self.closes = {}
        self.dividends = {}
        self.tickers = {}
        self.actions = {}

        self.prices = {symbol: round(rng.uniform(20, 150), 2) for symbol in NAMES[:4]}
        self.delisted = set()
        self.unlisted = list(NAMES[4:])
        tickers = {symbol: symbol for symbol in NAMES}
        actions_a_day = rng.choice([0, 1 / 60, 1 / 20])
        for number, day in enumerate(self.days):
            is_open = number > DAYS_BEFORE_OPENING
            self.prices = {
                symbol: round(max(price * rng.gauss(1, 0.02), 5), 2)
                for symbol, price in self.prices.items()
                if symbol not in self.delisted
            }
            self.dividends[day] = {}
            if is_open and rng.random() < actions_a_day:
                action = self.actions[day] = self.draw_action()
                if action.kind == "rename":
                    tickers = tickers | {action.symbol: tickers[action.symbol] + "X"}
            elif is_open:
                payers = [symbol for symbol in self.prices if rng.random() < 1 / 50]
                self.dividends[day] = {symbol: a_dividend(rng, self.prices[symbol]) for symbol in payers}
            self.closes[day] = self.prices
            self.tickers[day] = tickers

    def draw_action(self):
        """Choose one, and move the day's prices as it would."""
        symbol = self.rng.choice(list(self.prices))
        kinds = [self.split, self.split, self.rename]
        if self.unlisted and self.prices[symbol] > 30:
            kinds += [self.spin_off, self.spin_off]
        if len(self.prices) > FEWEST_LISTED:
            kinds += [self.merger, self.merger, self.merger, self.delisting]
        return self.rng.choice(kinds)(symbol)

    def split(self, symbol):
        ratio = self.rng.choice([1.5, 2, 3] if self.prices[symbol] > 50 else [1 / 2, 1 / 3, 1 / 4])
        self.prices[symbol] = divisible(self.prices[symbol] / ratio)
        return Action("split", symbol, ratio=ratio)

    def rename(self, symbol):
        return Action("rename", symbol, symbol)

    def spin_off(self, symbol):
        new_symbol = self.unlisted.pop(0)
        ratio = self.rng.choice([0.25, 0.5, 1])
        self.prices[new_symbol] = divisible(self.prices[symbol] * self.rng.uniform(0.2, 0.3) / ratio)
        self.prices[symbol] = round(self.prices[symbol] - ratio * self.prices[new_symbol], 2)
        return Action("spin_off", symbol, new_symbol, ratio)

    def merger(self, symbol):
        """For as many quarters of a share as fit, with or without cash for the rest; or for cash alone."""
        price = self.prices.pop(symbol)
        buyer = self.rng.choice(list(self.prices))
        self.prices[buyer] = divisible(self.prices[buyer])
        ratio = int(4 * price * self.rng.choice([0, 0.6, 1]) / self.prices[buyer]) / 4
        cash = round(price - ratio * self.prices[buyer], 2)
        if not ratio:
            return Action("merger", symbol, cash=cash)
        if cash < 0.1 * price:
            cash = 0.0
        return Action("merger", symbol, buyer, ratio, cash, taxable=self.rng.random() < 0.3)

    def delisting(self, symbol):
        """Today's is its last price."""
        self.delisted.add(symbol)
        return Action("delisting", symbol, cash=self.prices[symbol])
