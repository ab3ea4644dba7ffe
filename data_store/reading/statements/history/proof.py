"""A history's own checks: a trade's amount proves its size, and balances and totals prove that no row is lost."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.cells.activities import Activity
from data_store.cells.numbers import holds_text
from data_store.cells.vocabulary import plain
from data_store.reading.statements.columns import CENT, rounding_of
from data_store.reading.statements.history.rows import HistoryRow, HistoryTable

# What an amount leaves over is taken for a fee up to this part of the trade's value, or, in a file with no column of
# fees, up to that and a commission.
_MOST_UNSTATED_FEE = 0.01
_MOST_UNSTATED_COMMISSION = 12.0
_MOST_FEE = 0.25  # of a trade's value, in a column that may hold fees
_NEAR = 0.2  # as a limit or a close is to the price
_NO_FEES = ("", "index", "no", "row", "line", "multiplier")
_PER_HUNDRED = (0.008, 0.0125)  # the amount over shares × price, for a bond or a price in pence
_TIMES_HUNDRED = (50, 200)  # and for an option
_RATE_ROUNDING = 5e-4


class Signs(Enum):
    """What the signs of a table's amounts mean."""

    CASH = auto()  # they are movements of cash, as its trades or its balances show
    PROBABLY_CASH = auto()  # some are negative, but nothing proves what that means
    REVERSED = auto()  # a purchase is positive, and a sale negative
    UNSIGNED = auto()  # purchases and sales are both positive
    POSITIVE = auto()  # none is negative, and no trade shows whether one could be


@dataclass(frozen=True)
class Convention:
    """How a table writes its amounts and its shares."""

    signs: Signs
    before_fees: bool
    has_fee_column: bool
    has_signed_shares: bool


class AmountVerdict(Enum):
    """What a trade's amount says of its shares and its price."""

    UNCHECKED = auto()  # the row lacks the amount, the price or an exchange rate
    PROVED = auto()
    UNSTATED_FEE = auto()
    OPTION = auto()
    DISAGREES = auto()


class Proof(NamedTuple):
    """A trade's figures once they are held against its amount."""

    verdict: AmountVerdict
    price: float
    price_currency: str
    charges: float  # fees and taxes
    cash: float  # the signed movement, or NaN


def stated_side(row: HistoryRow) -> int:
    """1 or -1 where a row's words say bought or sold, and otherwise 0."""
    if row.activity == Activity.BUY:
        return 1
    return -1 if row.activity == Activity.SELL else 0


def convention_of(history: HistoryTable) -> Convention:
    """Learn how a table writes its amounts, from the trades whose sides it shows."""
    rows = history.rows
    trades = [row for row in rows if abs(row.shares) > 0 and (stated_side(row) or (row.price > 0 and not row.meaning))]
    has_signed_shares = any(row.shares < 0 for row in trades)
    sided = []
    for row in trades:
        side = stated_side(row)
        if not side and has_signed_shares:
            side = 1 if row.shares > 0 else -1
        side = side or side_by_fees(row)
        if side and abs(row.amount) > 0 and not row.cancels:
            sided.append((row, side))

    signs = Signs.CASH if history.is_signed else _signs(sided, rows)
    has_fee_column = bool(history.columns.fees) or any(row.fees for row in rows)
    return Convention(signs, _is_before_fees(history, sided), has_fee_column, has_signed_shares)


def _signs(sided: list[tuple[HistoryRow, int]], rows: list[HistoryRow]) -> Signs:
    count = Counter((side, row.amount > 0) for row, side in sided)
    purchases_positive = count[1, True] > count[1, False]
    sales_negative = count[-1, False] > count[-1, True]
    if count[1, False] and not purchases_positive:
        return Signs.CASH
    has_negative_trades = any(row.amount < 0 < row.price and abs(row.shares) > 0 and not row.meaning for row in rows)
    if sales_negative or (purchases_positive and has_negative_trades and not count[-1, True]):
        return Signs.REVERSED
    if purchases_positive:
        return Signs.UNSIGNED

    has_negatives = any(row.amount < 0 for row in rows)
    with_balance = [(row, row.amount) for row in rows if not math.isnan(row.balance + row.amount)]
    if has_negatives and len(with_balance) > 1 and not balance_breaks(with_balance):
        return Signs.CASH
    if has_negatives:
        return Signs.CASH if count[-1, True] else Signs.PROBABLY_CASH
    return Signs.POSITIVE


def _is_before_fees(history: HistoryTable, sided: list[tuple[HistoryRow, int]]) -> bool:
    """Whether amounts leave the fees out: by the trades that fit only one way, or else by the column's label."""
    votes = 0
    for row, side in sided:
        charges = row.fees + row.tax
        if charges > CENT and row.price > 0 and row.price_currency == row.currency:
            gap = abs(row.amount) - abs(row.shares) * row.price - row.accrued
            if abs(gap) < charges / 2:
                votes += 1
            elif abs(gap - side * charges) < charges / 2:
                votes -= 1
    columns = history.columns
    if columns.all("net"):
        return False
    return votes > 0 if votes else columns.amount in columns.all("gross")


def side_by_fees(row: HistoryRow) -> int:
    """The side that a row's fees prove, as they add to the amount of a purchase and come off that of a sale; or 0."""
    if not (row.fees > 0 and row.price > 0 and abs(row.amount) > 0):
        return 0
    gap = abs(row.amount) - abs(row.shares) * row.price
    if abs(abs(gap) - row.fees) > min(CENT, row.fees / 2):
        return 0
    return 1 if gap > 0 else -1


def possible_fees(history: HistoryTable, trades: list[HistoryRow]) -> list[int]:
    """The unread columns whose numbers are the size of fees on all these trades: small, and not near the price."""
    at = np.array([row.at for row in trades], int)
    prices = np.array([row.price for row in trades])
    worth = prices * np.abs([row.shares for row in trades])
    found = []
    for column in history.columns.unread:
        if plain(history.table.labels[column]) in _NO_FEES or holds_text(history.table, column):
            continue
        cells = history.table.text(column).take(at).to_pandas().str.replace(r"[$€£() ]", "", regex=True)
        sizes = np.abs(pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float))
        given = sizes > 0
        is_small = (sizes < _MOST_FEE * worth)[given].all()
        is_a_price = (np.abs(sizes / prices - 1) < _NEAR)[given].all()
        if given.any() and is_small and not is_a_price:
            found.append(column)
    return found


def prove(row: HistoryRow, side: int, convention: Convention) -> Proof:
    """Hold a purchase (`side` 1) or a sale (-1) against its amount."""
    shares = abs(row.shares)
    charges = row.fees + row.tax
    if not abs(row.amount) > 0:
        return Proof(AmountVerdict.UNCHECKED, row.price, row.price_currency, charges, math.nan)

    cash = -side * abs(row.amount)
    if convention.before_fees:
        cash -= charges
    elif side < 0 and charges > shares * row.price:  # a sale that does not cover its fees
        cash = -abs(row.amount)
    traded = -side * (cash + charges) - row.accrued  # what the shares themselves came to
    if not row.price > 0:
        return Proof(AmountVerdict.UNCHECKED, traded / shares, row.currency, charges, cash)

    price, price_currency, scale = _price_and_scale(row, traded)
    if math.isnan(scale):
        return Proof(AmountVerdict.UNCHECKED, price, price_currency, charges, cash)
    worth = shares * row.price * scale
    slack = CENT + (rounding_of(shares, row.price) - CENT) * scale
    if scale not in (1, 0.01):
        slack += _RATE_ROUNDING * worth + row.fees  # a broker's rate may have its fee in it already

    left_over = side * (traded - worth)
    most_fee = _MOST_UNSTATED_FEE * worth
    if not convention.has_fee_column:
        most_fee += min(_MOST_UNSTATED_COMMISSION, worth / 2)
    if abs(left_over) <= slack:
        return Proof(AmountVerdict.PROVED, price, price_currency, charges, cash)
    if 0 < left_over <= most_fee:
        return Proof(AmountVerdict.UNSTATED_FEE, price, price_currency, round(charges + left_over, 6), cash)
    if _TIMES_HUNDRED[0] < traded / worth < _TIMES_HUNDRED[1]:
        return Proof(AmountVerdict.OPTION, price, price_currency, charges, cash)
    # An amount before fees is no movement of cash, so one that is not borne out is not used.
    return Proof(AmountVerdict.DISAGREES, price, price_currency, charges, math.nan if convention.before_fees else cash)


def _price_and_scale(row: HistoryRow, traded: float) -> tuple[float, str, float]:
    """The price, its currency, and what the stated price is multiplied by to be in the amount's currency.

    That scale is NaN if the price is in another currency and the row has no exchange rate.
    """
    ratio = traded / (abs(row.shares) * row.price)
    if (row.price_currency, row.currency) in (("GBp", "GBP"), ("GBp", "")):
        return row.price, "GBp", 0.01

    is_foreign = row.price_currency != row.currency and row.price_currency and row.currency
    has_rate = row.rate > 0 and row.rate != 1
    if has_rate and ratio > 0:
        rates = [rate * unit for rate in (row.rate, 1 / row.rate) for unit in (1, 0.01)]
        nearest = min(rates, key=lambda rate: abs(math.log(ratio / rate)))
        if is_foreign:
            return row.price, row.price_currency, nearest
    if is_foreign:
        return row.price, row.price_currency, math.nan

    if _PER_HUNDRED[0] < ratio < _PER_HUNDRED[1]:
        if row.currency == "GBP":
            return row.price, "GBp", 0.01
        return row.price / 100, row.price_currency, 0.01
    return row.price, row.price_currency, 1.0


def balance_breaks(moves: list[tuple[HistoryRow, float]]) -> list[HistoryRow]:
    """The rows, each with the cash that it moves, whose balance follows from no other row's.

    The order of the rows does not matter, as brokers list a day's rows in any. An account's oldest row is no break.
    """
    chains: dict[tuple[str, str], list[tuple[HistoryRow, float]]] = defaultdict(list)
    for row, cash in moves:
        if not math.isnan(row.balance):
            chains[row.account, row.currency].append((row, row.balance - (0 if math.isnan(cash) else cash)))

    breaks = []
    for chain in chains.values():
        balances = sorted(row.balance for row, _ in chain)
        unmatched = []
        at = 0
        for row, before in sorted(chain, key=lambda link: link[1]):
            while at < len(balances) and balances[at] < before - CENT:
                at += 1
            if at < len(balances) and balances[at] <= before + CENT:
                at += 1
            else:
                unmatched.append(row)
        breaks += sorted(unmatched, key=lambda row: (row.date, row.time))[1:]
    return sorted(breaks, key=lambda row: row.line)
