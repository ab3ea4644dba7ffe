"""A real account's shares, cash and tax lots, and what changes them. Money is in the account's currency."""

import copy
import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from backtest.ledger.tax.account import opening_lot, sale_order
from backtest.ledger.tax.lots import Lot, LotLedger, Trade
from backtest.live.journal.rows import Fill, Statement
from backtest.settings import Tax

DUST = 1e-9
"""Fewer shares than this are none."""


def tidy(shares: float) -> float:
    """Without the noise of floating point, but with every digit that a broker shows."""
    return float(f"{shares:.12g}") if abs(shares) >= DUST else 0.0


def iso(ordinal: int) -> str:
    return dt.date.fromordinal(ordinal).isoformat()


class Book:
    """The lot ledger numbers the study's assets as `places` does, and any others after them."""

    def __init__(self, places: Mapping[str, int], tax: Tax) -> None:
        self.places, self.tax = dict(places), tax
        self.shares: dict[str, float] = {}
        self.cash = 0.0
        self.lots = LotLedger([self.place(name) for name in group] for group in tax.identical)
        self.day = 0
        """The ordinal of its latest purchase or sale."""
        self.undated: set[tuple[int, int]] = set()
        """The lots whose date is assumed, by asset and that date."""
        self.costless: set[tuple[int, int]] = set()
        """Likewise, those whose cost is."""
        self._shows_lots = tax.applies

    def place(self, symbol: str) -> int:
        return self.places.setdefault(symbol, len(self.places))

    def copy(self) -> "Book":
        twin = copy.copy(self)
        twin.places, twin.shares, twin.lots = dict(self.places), dict(self.shares), self.lots.copy()
        return twin

    def restate(self, statement: Statement, price: Callable[[str], float]) -> None:
        """Take a statement's word. Where it has no lots, those known are kept as far as its shares go."""
        stated, today = defaultdict(list), statement.date.toordinal()
        for symbol, shares, acquired, cost in statement.lots:
            stated[symbol].append((shares, acquired and dt.date.fromisoformat(acquired).toordinal(), cost))
        self._shows_lots |= bool(stated)
        for symbol in {**self.shares, **statement.shares}:
            asset = self.place(symbol)
            lots, new = self.lots.open[asset], stated.get(symbol, [])
            if new and lots and _same_lots(lots, new):
                continue
            if new:
                lots.clear()
            held = max(statement.shares.get(symbol, 0.0), 0.0)
            rest = held - sum(lot.shares for lot in lots) - sum(shares for shares, *_ in new)
            for shares, acquired, cost in (*new, *[(rest, None, None)] * (rest > DUST * (1 + held))):
                self.lots.add(lot := opening_lot(asset, shares, acquired, cost, price(symbol), today))
                self.day = max(self.day, acquired or 0)
                if acquired is None:
                    self.undated.add((asset, lot.acquired))
                if cost is None:
                    self.costless.add((asset, lot.acquired))
            while rest < -DUST * (1 + held):
                rest += (lots.pop(0) if lots[0].shares <= DUST - rest else lots[0].take(-rest)).shares
        self.shares, self.cash = {name: count for name, count in statement.shares.items() if count}, statement.cash

    def trade(self, date: dt.date, trades: Iterable[tuple[str, float, float]], named: Sequence[Sequence[str]]) -> None:
        """Book one day's trades, each a symbol, signed shares and the money paid. `named` lots are sold first."""
        sides: dict[tuple[str, bool], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for symbol, shares, paid in trades:
            total = sides[symbol, shares > 0]
            total[0], total[1] = total[0] + shares, total[1] + paid
        # The ledger sells first, so what is bought and sold on one day has to be there already.
        early = [(symbol, bought) for symbol, bought in sides if bought and (symbol, False) in sides]
        self.day = max(self.day, day := date.toordinal())
        for batch in (early, [side for side in sides if side not in early]):
            booked = sorted(filter(None, (self._move(side[0], *sides[side]) for side in batch)))
            order = sale_order(self.tax, self._ranks(named)) if self.tax.applies else None
            self.lots.trade(day, booked, order, washes=self.tax.applies)

    def split(self, symbol: str, ratio: float) -> None:
        self.lots.split(self.place(symbol), ratio)
        if symbol in self.shares:
            self.shares[symbol] = tidy(self.shares[symbol] * ratio)

    def heed(self, trades: Iterable[Fill], own: Iterable[str]) -> None:
        """Take note of trades for wash sales. Those of the accounts named `own` may be booked already."""
        booked = {(lot.asset, lot.acquired, True) for lots in self.lots.open.values() for lot in lots}
        booked -= {(*lot, True) for lot in self.undated}
        for sale in self.lots.sales:
            booked |= {(sale.lot.asset, sale.day, False), (sale.lot.asset, sale.lot.acquired, True)}
        for trade in (each for each in trades if each.symbol):
            asset, day = self.place(trade.symbol), trade.date.toordinal()
            if trade.account in own and not (trade.gain or 0) < 0 and (asset, day, trade.shares > 0) in booked:
                continue
            if trade.shares > 0:
                self.lots.bought_elsewhere[asset].append(Lot(asset, day, day, trade.shares, 0.0))
            elif trade.gain is None or trade.gain < 0:
                self.lots.sold_elsewhere[asset] = max(day, self.lots.sold_elsewhere.get(asset, 0))

    def known_lots(self) -> list[tuple[str, float, str | None, float | None]]:
        """As in a statement. What was assumed is None again."""
        return [
            (
                symbol,
                tidy(lot.shares),
                None if (lot.asset, lot.acquired) in self.undated else iso(lot.acquired),
                None if (lot.asset, lot.acquired) in self.costless else lot.basis,
            )
            for symbol in self.shares
            for lot in self.lots.open[self.place(symbol)]
        ]

    def table(self, date: dt.date) -> pd.DataFrame:
        """As a holdings file, with lots if any were given or tax applies."""
        rows: list[tuple] = list(self.shares.items())
        if self._shows_lots:
            # An undated row that stands above dated ones would be read as their summary.
            rows = sorted(self.known_lots(), key=lambda lot: (lot[0], lot[2] is None))
            rows += [(symbol, shares, None, None) for symbol, shares in self.shares.items() if shares < 0]
        columns = ["symbol", "shares", *("acquired", "cost") * self._shows_lots]
        cash = ("CASH", round(self.cash, 2) + 0.0, None, None)[: len(columns)]
        return pd.DataFrame([(*row, str(date)) for row in (*rows, cash)], columns=[*columns, "as_of"])

    def _move(self, symbol: str, shares: float, paid: float) -> Trade | None:
        """Change shares and cash. Returns the part of the trade that concerns lots, which are long positions only."""
        before = self.shares.pop(symbol, 0.0)
        if after := tidy(round(before + shares, 10)):
            self.shares[symbol] = after
        self.cash -= paid
        long = max(after, 0.0) - max(before, 0.0)
        return Trade(self.place(symbol), long, paid * abs(long) / shares) if long else None

    def _ranks(self, named: Sequence[Sequence[str]]) -> dict[Lot, int]:
        ranks = {tuple(lot): rank for rank, lot in reversed(list(enumerate(named)))}
        return {
            lot: ranks[key]
            for symbol in {lot[0] for lot in named}
            for lot in self.lots.open[self.place(symbol)]
            if (key := (symbol, iso(lot.acquired), iso(lot.held_since))) in ranks
        }


def _same_lots(lots: list[Lot], stated: list[tuple]) -> bool:
    """If so the book's are kept, as they also know the days that wash sales have added."""
    own = sorted((lot.acquired, round(lot.shares, 6), round(lot.basis)) for lot in lots)
    return own == sorted((acquired or 0, round(shares, 6), round(cost or 0)) for shares, acquired, cost in stated)
