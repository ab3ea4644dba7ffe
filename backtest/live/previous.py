"""What an account's earlier orders say about its next ones."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.rows import UNNAMED, TradeList
from backtest.live.proposal import plain
from backtest.live.real import Real
from backtest.live.signal import Signal

_STANDING = "is still under [live.accounts]: delete it once it is made"
_PLACED = """orders AND (forced OR (scheduled AND date < ?)) AND date >= coalesce(
    (SELECT max(date) FROM trade_lists AS own WHERE own.study = trade_lists.study
    AND own.account = trade_lists.account AND scheduled AND date < ?), '')"""


@dataclass(frozen=True)
class Previous:
    """The trade lists that bear on one date's signals, by account."""

    by_hand: bool
    latest: Mapping[str, TradeList] = field(default_factory=dict)
    placed: Mapping[str, list[TradeList]] = field(default_factory=dict)
    """The scheduler's last, and those forced since. Any other may have been only a look at a date."""
    released: Mapping[str, list[TradeList]] = field(default_factory=dict)

    @classmethod
    def read(cls, journal: AccountJournal, date: dt.date, *, by_hand: bool) -> Self:
        day = date.isoformat()
        # Asking again on one date repeats nothing. The scheduler must not repeat what was forced, even that day.
        latest = journal.trade_lists("orders AND (date < ? OR (forced AND ?))", day, not by_hand, latest=True)
        placed = [] if by_hand else journal.trade_lists(_PLACED, day, day)
        released = journal.trade_lists("date = ? AND who IS NOT NULL", day)
        return cls(by_hand, {each.account: each for each in latest}, _by_account(placed), _by_account(released))

    def checked(self, made: Signal, account: Real, standing: float, *, alone: bool) -> Signal:
        """Held if its orders may repeat earlier ones. `standing` is the deposit that the study gives the account."""
        is_kept = account.reconciled.kept_since is not None
        # A lone account's earlier holdings may not have named it.
        name = UNNAMED if alone and not is_kept and account.name not in self.latest else account.name
        if (latest := self.latest.get(name)) is None:
            return made
        # Someone who gives a file by hand has said what is held, so then it is only a note.
        binding = [latest] if is_kept else self.placed.get(name, [])
        review = [doubt for each in binding for doubt in _untraded(account, each)][-1:]
        notes = [] if review else _untraded(account, latest)
        review += _unsettled(account, latest, standing)
        return replace(made, review=(*made.review, *review), notes=(*made.notes, *notes))

    def with_release(self, made: Signal, name: str) -> Signal:
        """No longer held, if just these orders and objections were released."""
        for each in self.released.get(name, ()):
            if made.review and set(made.review) <= set(each.review) and plain(made.proposed) == each.orders:
                return replace(made, review=(), notes=(f"its hold was {each.released}", *made.notes))
        return made


def _by_account(trade_lists: list[TradeList]) -> dict[str, list[TradeList]]:
    found = defaultdict(list)
    for each in trade_lists:
        found[each.account].append(each)
    return found


def _untraded(account: Real, previous: TradeList) -> list[str]:
    """Orders from holdings that were not brought up to date would repeat trades already made."""
    found = account.reconciled
    if found.kept_since is not None and found.statement is None:
        fills = [fill for fill in account.history.fills if fill.symbol and fill.date >= previous.date]
        if not fills and all(each.date <= previous.date for each in account.history.statements):
            return [f"no fill is recorded for the orders of {previous.date}: give them to `backtest fills`"]
    elif previous.shares is not None and _rounded(previous.shares) == _rounded(account.book.shares):
        return [f"the holdings are as they were before the orders of {previous.date}: update the file"]
    return []


def _unsettled(account: Real, previous: TradeList, standing: float) -> list[str]:
    """A deposit that earlier orders counted on must be counted once: not again, and not never."""
    amount, found, history = previous.deposit, account.reconciled, account.history
    what = f"the {'deposit' if amount > 0 else 'withdrawal'} of {abs(amount):,.2f} in the orders of {previous.date}"
    flows = [fill for fill in history.fills if not fill.symbol and fill.number > previous.through]
    if amount and amount == standing:
        arrived = previous.statement is not None and (account.book.cash - previous.statement.cash) / amount > 0.5
        traded = _rounded(previous.shares or {}) != _rounded(account.book.shares)
        told = previous.is_held and any(_STANDING in each for each in previous.review)
        return [f"{what} {_STANDING}"] if flows or arrived or traded or told else []
    if not amount or found.kept_since is None or found.statement is not None:
        return []
    if flows or any(each.date > previous.date for each in history.statements) or account.keys.deposit == amount:
        return []
    return [f"{what} is not recorded: give it to `backtest fills`, as a row whose symbol is CASH"]


def _rounded(shares: Mapping[str, float]) -> dict[str, float]:
    return {name: round(count, 6) for name, count in shares.items()}
