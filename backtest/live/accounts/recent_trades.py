"""Trades that an account's book does not have, such as a spouse's, and that count for its wash sales."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum, auto

from backtest.ledger.tax.lots import WASH_DAYS, Lot
from backtest.live.accounts.book import Book
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.entries import Transaction
from backtest.market.actions import Action, ActionKind
from data_store.core import Finding, listed

_SAME_SIZE = 1e-6


class Whose(Enum):
    """What is known of the account that made some trades."""

    OWN = auto()
    OTHER = auto()
    UNSTATED = auto()
    """The file names no account. A purchase is the account's own if its book has one of that day and size."""
    UNSURE = auto()
    """The file names an account, and the holdings name none."""


def note_recent_trades(
    book: Book, market: MarketData, today: dt.date, trades: Iterable[Transaction], whose: Whose
) -> list[Finding]:
    """Let the book's lot ledger know of one account's trades, but for those that the book has already."""
    trades = [trade for trade in trades if trade.is_trade]
    if not trades:
        return []
    since = market.actions(min(trade.date for trade in trades), today)
    splits = [action for action in since if action.kind == ActionKind.SPLIT]

    bought: dict[tuple[str, dt.date], list[float]] = defaultdict(list)
    sold: dict[str, float] = defaultdict(float)
    booked_sales = {(sale.lot.asset, sale.day) for sale in book.lots.sales}
    for trade in trades:
        symbol = market.own_symbol(trade.symbol, trade.date)
        shares = trade.shares * _later_splits(splits, symbol, trade.date)
        if shares > 0:
            bought[symbol, trade.date].append(shares)
            continue
        sold[symbol] -= shares
        key = (book.number_of(symbol), trade.date.toordinal())
        is_booked = whose != Whose.OTHER and key in booked_sales
        may_be_a_loss = trade.gain < 0 if trade.gain is not None else not is_booked
        if may_be_a_loss and not (whose == Whose.OWN and book.lots.sheltered):
            book.lots.note_sale_elsewhere(*key)

    booked = _booked_purchases(book)
    doubtful = []
    for (symbol, date), sizes in bought.items():
        asset = book.number_of(symbol)
        lots = booked.get((asset, date.toordinal()), [])
        own = _own_shares(sizes, lots, sold[symbol], whose)
        if own and whose == Whose.UNSURE:
            # It washes once, whoever made it. So that it may wash that very lot too, it takes the lot's place.
            for lot in lots:
                lot.replaces = True
            own = 0.0
            if (today - date).days <= WASH_DAYS:
                doubtful.append(f"{symbol} on {date}")
        if sum(sizes) > own * (1 + _SAME_SIZE):
            book.lots.note_purchase_elsewhere(asset, date.toordinal(), sum(sizes) - own)
            # An account's own purchase may be of the very shares that it sold, where its lots have no dates.
            if whose == Whose.OTHER:
                book.lots.wash(date.toordinal(), [], [asset])

    if not doubtful:
        return []
    text = (
        f"the recent trades have purchases like the account's own lots ({listed(doubtful)}), and may be another "
        "account's, so a loss on those lots is taken to be washed: if they are its own, name it with --account"
    )
    return [Finding.note("trades_of_unknown_account", text)]


def _later_splits(splits: list[Action], symbol: str, date: dt.date) -> float:
    """Today's shares for one of that date."""
    return math.prod(split.ratio for split in splits if split.symbol == symbol and split.date > date)


def _booked_purchases(book: Book) -> dict[tuple[int, int], list[Lot]]:
    """The lots that the book has or has sold, by asset and day of purchase. An assumed date is no day of purchase."""
    booked = defaultdict(list)
    held = [lot for lots in book.lots.open.values() for lot in lots]
    for lot in (*held, *(sale.lot for sale in book.lots.sales)):
        if (lot.asset, lot.acquired) not in book.undated:
            booked[lot.asset, lot.acquired].append(lot)
    return booked


def _own_shares(sizes: list[float], lots: list[Lot], sold: float, whose: Whose) -> float:
    """How much of one day's purchases the book has, as these `lots`. They may have lost the shares `sold` since."""
    if not lots or whose == Whose.OTHER:
        return 0.0
    if whose == Whose.OWN:
        return sum(sizes)
    in_book = sum(lot.shares for lot in lots)
    for size in (sum(sizes), *sizes):
        if in_book * (1 - _SAME_SIZE) <= size <= (in_book + sold) * (1 + _SAME_SIZE):
            return size
    return 0.0
