"""Random histories, written as each broker does, read back right, or are refused, or warn."""

import csv
import datetime as dt
import io
import random
from collections.abc import Callable
from typing import NamedTuple

import pytest

from data_store import DataError, read_trades
from tests.data_store.samples import warnings_of


class Event(NamedTuple):
    """What happened, in cents where it is money. `cash` is signed and after fees."""

    what: str
    date: dt.date
    symbol: str
    shares: int
    price: int
    fee: int
    cash: int
    balance: int


class Layout(NamedTuple):
    """A broker's words for the events that it lists, and its columns: by label, how it writes an event's cell."""

    words: dict[str, str]
    columns: dict[str, Callable]
    separator: str = ","


def random_history(rng, kinds):
    events = []
    date = dt.date(2024, 1, 13)
    balance = 0
    for what in ["buy", "sell", *rng.choices(kinds, k=rng.randrange(8))]:
        symbol = rng.choice(["ACME", "BOLT", "CRUX"]) if what in ("buy", "sell", "dividend") else ""
        shares = price = fee = 0
        if what in ("buy", "sell"):
            shares = rng.randrange(1, 2000) * (1 if what == "buy" else -1)
            price = rng.randrange(1000, 90_000)
            fee = rng.choice([0, 100, 495])
            cash = -shares * price - fee
        else:
            cash = rng.randrange(1, 500_000) * (-1 if what in ("withdrawal", "fee") else 1)
        balance += cash
        events.append(Event(what, date, symbol, shares, price, fee, cash, balance))
        date += dt.timedelta(days=rng.randrange(1, 9))
    return events


def money(cents):
    return f"{cents / 100:.2f}" if cents else ""


def dollars(cents):
    return f"{'-' if cents < 0 else ''}${abs(cents) / 100:,.2f}" if cents else ""


def in_brackets(cents):
    return f"({dollars(-cents)})" if cents < 0 else dollars(cents)


def with_comma(cents):
    return money(cents).replace(".", ",")


def words(*cells):
    return dict(zip(("buy", "sell", "deposit", "withdrawal", "dividend", "interest", "fee"), cells, strict=False))


WORD = None  # in place of a function, for the column that has the broker's word
DATE_ISO = lambda e: e.date.isoformat()  # noqa: E731
DATE_US = lambda e: f"{e.date:%m/%d/%Y}"  # noqa: E731
DATE_EU = lambda e: f"{e.date:%d-%m-%Y}"  # noqa: E731
SYMBOL = lambda e: e.symbol  # noqa: E731
SIGNED = lambda e: e.shares or ""  # noqa: E731
UNSIGNED = lambda e: abs(e.shares) or ""  # noqa: E731
PRICE = lambda e: money(e.price)  # noqa: E731
FEE = lambda e: money(e.fee)  # noqa: E731
CASH = lambda e: money(e.cash)  # noqa: E731
LAYOUTS = {
    "plain": Layout(words("", ""), {"date": DATE_ISO, "symbol": SYMBOL, "shares": SIGNED, "price": PRICE, "fees": FEE}),
    "types": Layout(
        words("Buy", "Sell"),
        {"Date": DATE_ISO, "Type": WORD, "Symbol": SYMBOL, "Quantity": UNSIGNED, "Price": PRICE, "Fee": FEE},
    ),
    "Schwab": Layout(
        words("Buy", "Sell", "MoneyLink Transfer", "Wire Funds", "Cash Dividend", "Credit Interest", "Service Fee"),
        {
            "Date": DATE_US,
            "Action": WORD,
            "Symbol": SYMBOL,
            "Quantity": UNSIGNED,
            "Price": lambda e: dollars(e.price),
            "Fees & Comm": lambda e: dollars(e.fee),
            "Amount": lambda e: dollars(e.cash),
        },
    ),
    "Fidelity": Layout(
        words("YOU BOUGHT", "YOU SOLD", "DIRECT DEPOSIT", "DIRECT DEBIT", "DIVIDEND RECEIVED", "INTEREST EARNED"),
        {
            "Run Date": DATE_US,
            "Action": WORD,
            "Symbol": SYMBOL,
            "Type": lambda e: "Cash",
            "Quantity": SIGNED,
            "Price ($)": PRICE,
            "Commission ($)": FEE,
            "Amount ($)": CASH,
            "Cash Balance ($)": lambda e: money(e.balance),
        },
    ),
    "Vanguard": Layout(
        words("Buy", "Sell", "Funds Received", "Withdrawal", "Dividend"),
        {
            "Trade Date": DATE_US,
            "Transaction Type": WORD,
            "Symbol": SYMBOL,
            "Shares": SIGNED,
            "Share Price": PRICE,
            "Commission Fees": FEE,
            "Net Amount": CASH,
            "Principal Amount": lambda e: money(e.cash + e.fee),
        },
    ),
    "TD Ameritrade": Layout(
        words("Bought", "Sold", "WIRE INCOMING", "WIRE OUTGOING", "ORDINARY DIVIDEND", "FREE BALANCE INTEREST"),
        {
            "DATE": DATE_US,
            "DESCRIPTION": WORD,
            "QUANTITY": UNSIGNED,
            "SYMBOL": SYMBOL,
            "PRICE": PRICE,
            "COMMISSION": FEE,
            "AMOUNT": CASH,
        },
    ),
    "Robinhood": Layout(
        words("Buy", "Sell", "ACH", "ACH", "CDIV", "INT", "GOLD"),
        {
            "Activity Date": DATE_US,
            "Instrument": SYMBOL,
            "Trans Code": WORD,
            "Quantity": UNSIGNED,
            "Price": lambda e: dollars(e.price),
            "Amount": lambda e: in_brackets(e.cash),
        },
    ),
    "Interactive Brokers' Flex": Layout(
        words("BUY", "SELL"),
        {
            "Buy/Sell": WORD,
            "Symbol": SYMBOL,
            "Quantity": SIGNED,
            "TradePrice": PRICE,
            "TradeDate": lambda e: f"{e.date:%Y%m%d}",
            "TradeMoney": lambda e: money(e.shares * e.price),
            "IBCommission": lambda e: money(-e.fee),
        },
    ),
    "Trading 212": Layout(
        words("Market buy", "Limit sell", "Deposit", "Withdrawal", "Dividend (Ordinary)", "Interest on cash"),
        {
            "Action": WORD,
            "Ticker": SYMBOL,
            "No. of shares": UNSIGNED,
            "Price / share": PRICE,
            "Time": lambda e: f"{e.date} 14:30:03",
            "Transaction fee": FEE,
            "Total": lambda e: money(abs(e.cash)),
        },
    ),
    "DEGIRO": Layout(
        words("", ""),
        {
            "Datum": DATE_EU,
            "ISIN": SYMBOL,
            "Aantal": SIGNED,
            "Koers": lambda e: with_comma(e.price),
            "Transactiekosten EUR": lambda e: with_comma(-e.fee),
            "Totaal EUR": lambda e: with_comma(e.cash),
        },
    ),
    "Swissquote": Layout(
        words("Buy", "Sell", "Credit", "Debit", "Dividend", "Interests", "Custody Fees"),
        {
            "Date": DATE_EU,
            "Transaction": WORD,
            "Symbol": SYMBOL,
            "Costs": FEE,
            "Net Amount": CASH,
            "Quantity": lambda e: abs(e.shares) or 1,
            "Unit price": lambda e: money(e.price or abs(e.cash)),
            "Balance": lambda e: money(e.balance),
        },
        ";",
    ),
    "amounts before fees": Layout(
        words("Buy", "Sell", "Deposit", "Withdrawal", "Dividend"),
        {
            "date": DATE_ISO,
            "type": WORD,
            "identifier": SYMBOL,
            "shares": UNSIGNED,
            "price": lambda e: with_comma(e.price),
            "fee": lambda e: with_comma(e.fee),
            "amount": lambda e: with_comma(abs(e.cash + e.fee)),
        },
        ";",
    ),
}
KINDS = {"buy": "trade", "sell": "trade", "deposit": "flow", "withdrawal": "flow"}
UNKNOWN = "Zorblat"


def written(layout, events, rng, unknown=None):
    """The history as a file, with its columns shuffled, and with `UNKNOWN` for the label or the word `unknown`."""
    labels = rng.sample(list(layout.columns), len(layout.columns))
    lines = []
    for event in rng.choice([events, events[::-1]]):
        word = UNKNOWN if layout.words[event.what] == unknown else layout.words[event.what]
        lines.append([word if layout.columns[label] is WORD else layout.columns[label](event) for label in labels])
    text = io.StringIO()
    header = [UNKNOWN if label == unknown else label for label in labels]
    csv.writer(text, delimiter=layout.separator).writerows([header, *lines])
    return text.getvalue()


def as_read(trades):
    entries = trades.entries
    cash = entries["amount"].fillna(-entries["shares"] * entries["price"] - entries["fees"])
    columns = (entries["date"].dt.date, entries["kind"], entries["symbol"], entries["shares"], (100 * cash).round())
    return list(zip(*columns, strict=True))


def expected(events):
    return [(e.date, KINDS.get(e.what, e.what), e.symbol, e.shares, e.cash) for e in events]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_history_reads_back_whatever_the_order_of_its_columns(write, name):
    layout = LAYOUTS[name]
    for seed in range(5):
        rng = random.Random(seed)
        events = random_history(rng, list(layout.words))
        trades = read_trades(write(written(layout, events, rng)))
        assert as_read(trades) == expected(events), seed
        assert warnings_of(trades) == [], seed


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_unknown_word_is_read_rightly_or_refused_or_warned_of(write, name, seeds=range(2)):
    layout = LAYOUTS[name]
    for unknown in [*layout.columns, *filter(None, layout.words.values())]:
        for seed in seeds:
            rng = random.Random(f"{unknown} {seed}")
            events = random_history(rng, list(layout.words))
            text = written(layout, events, rng, unknown)
            try:
                trades = read_trades(write(text))
            except DataError:
                continue
            assert warnings_of(trades) or as_read(trades) == expected(events), text
