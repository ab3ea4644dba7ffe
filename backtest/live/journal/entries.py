"""The journal's entries about an account: stated holdings, transactions, trade lists and corrections.

No entry is ever changed. A mistake is undone by a further entry, a correction. Each entry has an id of a letter and a
number: H for holdings, F for a transaction that `backtest fills` recorded, O for orders and C for a correction.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self, TypeAlias

from data_store.core import EntryKind, Finding

UNNAMED = "account"
"""The name of a study's one account, where no file gives it another."""


class Transaction(NamedTuple):
    """One row of a broker's history: a trade, a deposit, a dividend, a transfer of shares, and so on."""

    account: str
    date: dt.date
    kind: EntryKind
    symbol: str = ""
    shares: float = 0.0
    """Positive if they came into the account."""
    price: float = 0.0
    fees: float = 0.0
    amount: float | None = None
    """The movement of cash, after fees. None for a trade whose file does not state it."""
    time: str = ""
    currency: str = ""
    """That of the amount, the fees, the cost and the gain; "" for the account's own."""
    price_currency: str = ""
    """That of the price; "" for the one in which the study's data quotes the symbol."""
    acquired: dt.date | None = None
    """With `cost` and `gain`, what the row shows of the lot that it sells or transfers."""
    cost: float | None = None
    gain: float | None = None
    reference: str = ""
    """The broker's id."""
    description: str = ""
    account_in_file: str = ""
    number: int = 0
    """Its place in the journal."""
    is_from_format_2: bool = False
    """Whether release 0.2 recorded it, and so once booked it by other rules."""

    @property
    def id(self) -> str:
        return f"F{self.number}"

    @property
    def is_trade(self) -> bool:
        return self.kind == EntryKind.TRADE

    def __str__(self) -> str:
        if self.is_trade:
            side = "purchase" if self.shares > 0 else "sale"
            what = f"{side} of {abs(self.shares):,.12g} {self.symbol} at {self.price:,.10g}"
        else:
            size = f"{self.shares:,.12g} {self.symbol}" if self.shares else f"{self.amount or 0:,.2f}"
            what = f"{self.kind.replace('_', ' ')} of {size}"
        return f"the {what} on {self.date}"


class StatedLot(NamedTuple):
    """A tax lot as an export lists it. What the export does not show is None."""

    symbol: str
    shares: float
    acquired: str | None
    """The ISO date of the purchase."""
    cost: float | None
    is_date_assumed: bool = False
    is_cost_assumed: bool = False
    """Whether the export left it blank, and the file reader filled it in."""

    @property
    def has_cost(self) -> bool:
        return self.cost is not None and not self.is_cost_assumed


@dataclass(frozen=True)
class StatedHoldings:
    """What an account held on `date`, according to an export or to the user."""

    account: str
    date: dt.date
    shares: Mapping[str, float]
    cash: float
    lots: Sequence[StatedLot] = ()
    own_date: dt.date | None = None
    """The date that the export gave itself, if it gave one."""
    last_fill: int = 0
    """The holdings include the transactions of their own date up to this number, and all those of earlier dates."""
    number: int = 0
    """Its place in the journal."""

    @property
    def id(self) -> str:
        return f"H{self.number}"

    @property
    def is_implied(self) -> bool:
        """Whether nobody stated it: a book whose history begins with a deposit is taken to open empty."""
        return not (self.shares or self.cash or self.own_date or self.last_fill)

    def says_the_same(self, other: Self) -> bool:
        return (
            self.shares == other.shares
            and self.cash == other.cash
            and self.own_date == other.own_date
            and list(self.lots) == list(other.lots)
        )

    def includes(self, transaction: Transaction) -> bool:
        return (transaction.date, transaction.number) <= (self.date, self.last_fill)

    def to_stored(self) -> dict[str, Any]:
        return {
            "account": self.account,
            "date": self.date.isoformat(),
            "shares": self.shares,
            "cash": self.cash,
            "lots": self.lots,
            "stated": self.own_date and self.own_date.isoformat(),
            "through": self.last_fill,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any], number: int = 0) -> Self:
        return cls(
            account=stored["account"],
            date=dt.date.fromisoformat(stored["date"]),
            shares=stored["shares"],
            cash=stored["cash"],
            lots=[StatedLot(*lot) for lot in stored["lots"]],
            own_date=stored["stated"] and dt.date.fromisoformat(stored["stated"]),
            last_fill=stored["through"],
            number=number,
        )


class NamedLot(NamedTuple):
    """A lot that a signal told the user to sell. The dates are ISO text."""

    symbol: str
    acquired: str
    held_since: str
    shares: float | None = None
    """How much of it. Journals of format 2 did not keep that."""
    cost_a_share: float | None = None
    """It tells apart lots of the same dates, as a merger can leave them."""


class Release(NamedTuple):
    """A person's decision that held orders may be placed."""

    who: str
    why: str
    recorded: str

    def __str__(self) -> str:
        return f"released by {self.who} at {self.recorded}: {self.why}"


@dataclass(frozen=True)
class TradeList:
    """The orders that one account was given on one date, whether by hand or by the scheduler.

    They count as placed if they were not held, or were released; and are not cancelled.
    """

    account: str
    date: dt.date
    orders: Sequence[Mapping[str, Any]]
    holds: Sequence[Finding] = ()
    shares: Mapping[str, float] | None = None
    """What the account held before the orders; None for the simulated portfolio."""
    export: StatedHoldings | None = None
    """The export that the orders were made from, unless the journal had it already."""
    deposit: float = 0.0
    """The money that the orders count on, and that the holdings did not show yet."""
    last_fill: int = 0
    """The number of the account's last transaction at the time."""
    last_void: int = 0
    """The number of its last void at the time."""
    questioned: Sequence[str] = ()
    """The ids of the entries that its holds object to. A release accepts them."""
    forced: bool = False
    scheduled: bool = False
    lots: Sequence[NamedLot] = ()
    """The lots to sell, in order."""
    unfinished: Mapping[str, float] = field(default_factory=dict)
    """Where the volume cap cut the orders short: the shares that the account is to end with."""
    number: int = 0
    """Its place in the journal."""
    release: Release | None = None
    is_cancelled: bool = False

    @property
    def id(self) -> str:
        return f"O{self.number}"

    @property
    def is_held(self) -> bool:
        return bool(self.holds) and self.release is None

    @property
    def is_placed(self) -> bool:
        return bool(self.orders) and not self.is_held and not self.is_cancelled

    @property
    def state(self) -> str:
        if self.is_held:
            return "held"
        if self.is_cancelled:
            return "cancelled"
        return "placed" if self.orders else "none"

    def to_stored(self) -> dict[str, Any]:
        return {
            "orders": self.orders,
            "review": [hold.text for hold in self.holds],
            "questioned": self.questioned,
            "unfinished": self.unfinished,
            "shares": self.shares,
            "deposit": self.deposit,
            "through": self.last_fill,
            "last_void": self.last_void,
            "forced": self.forced,
            "scheduled": self.scheduled,
            "statement": self.export and self.export.to_stored(),
        }


class CorrectionKind(StrEnum):
    """What a correction does."""

    VOID = "void"
    """Its target, which may be another correction, counts as never made."""
    CANCEL = "cancel"
    """Its target's orders were not placed, or no more of them will be filled."""
    CLOSE = "close"
    """The account ends on its date."""
    ACCEPT = "accept"
    """Its target, a trade that a hold questioned, is right as it stands."""


class Correction(NamedTuple):
    """A person's decision about an account or one of its entries, with who made it and why."""

    account: str
    date: dt.date
    kind: CorrectionKind
    target: str
    """The id of the entry that it is about; "" for a closing."""
    who: str
    why: str
    last_fill: int = 0
    """The number of the account's last transaction at the time."""
    number: int = 0

    @property
    def id(self) -> str:
        return f"C{self.number}"


Entry: TypeAlias = StatedHoldings | Transaction | TradeList | Correction


class Corrections:
    """What some corrections come to, once those that were themselves voided are left out."""

    def __init__(self, made: Iterable[Correction] = ()) -> None:
        self.made = sorted(made, key=lambda correction: correction.number)
        self.voids: dict[str, Correction] = {}
        """By the id of the entry that each voids."""
        self.cancellations: dict[str, Correction] = {}
        self.accepted: set[str] = set()
        self.closing: Correction | None = None
        # Only a later correction can void one, so the latest is always in force.
        for correction in reversed(self.made):
            if correction.id in self.voids:
                continue
            if correction.kind == CorrectionKind.VOID:
                self.voids[correction.target] = correction
            elif correction.kind == CorrectionKind.CANCEL:
                self.cancellations[correction.target] = correction
            elif correction.kind == CorrectionKind.ACCEPT:
                self.accepted.add(correction.target)
            else:
                self.closing = correction

    @property
    def last_void(self) -> int:
        return max((each.number for each in self.made if each.kind == CorrectionKind.VOID), default=0)


class LotInstruction(NamedTuple):
    """The lots that one trade list named for sale, which may be none."""

    trade_list: int
    date: dt.date
    lots: Sequence[NamedLot]
    after_fill: int
    """It has no say in transactions up to this number, which were recorded before it was made."""
    until_fill: float
    """Nor in those above this one: 0 if it was held, the last before it was cancelled, or else infinite."""


@dataclass(frozen=True)
class AccountRecord:
    """What the journal knows of an account, short of reading its entries."""

    opened: dt.date | None = None
    """The date on which its book opens, if it has one."""
    last_fill: int = 0
    corrections: Corrections = field(default_factory=Corrections)

    @property
    def has_book(self) -> bool:
        return self.opened is not None

    def is_closed(self, date: dt.date) -> bool:
        return self.corrections.closing is not None and self.corrections.closing.date <= date


@dataclass(frozen=True)
class AccountHistory:
    """One account's entries, oldest first: all of them, or the recent ones with its first and last holdings."""

    holdings: Sequence[StatedHoldings] = ()
    """Those that are not void. The first of them opens the account's book."""
    transactions: Sequence[Transaction] = ()
    """Those that are not void."""
    lot_instructions: Sequence[LotInstruction] = ()
    void_holdings: Sequence[StatedHoldings] = ()
    void_transactions: Sequence[Transaction] = ()
    corrections: Corrections = field(default_factory=Corrections)

    def until(self, date: dt.date) -> Self:
        """The history without what is dated after a day."""
        return replace(
            self,
            holdings=[each for each in self.holdings if each.date <= date],
            transactions=[each for each in self.transactions if each.date <= date],
        )

    def extended(self, holdings: Sequence[StatedHoldings] = (), transactions: Sequence[Transaction] = ()) -> Self:
        """The history with entries that are not recorded yet."""
        return replace(
            self,
            holdings=sorted([*self.holdings, *holdings], key=holdings_order),
            transactions=sorted([*self.transactions, *transactions], key=lambda each: (each.date, each.number)),
        )


def holdings_order(holdings: StatedHoldings) -> tuple[dt.date, int, bool]:
    """The key by which holdings are sorted. An opening that was stated comes before one that was only implied."""
    return holdings.date, holdings.last_fill, holdings.is_implied


@dataclass(frozen=True)
class EarlierOrders:
    """The trade lists that bear on one date's signals, by account."""

    latest: Mapping[str, TradeList] = field(default_factory=dict)
    """The last one that was placed."""
    binding: Mapping[str, list[TradeList]] = field(default_factory=dict)
    """The scheduler's last, and those forced since. Any other may have been only a look at a date."""
    released: Mapping[str, list[TradeList]] = field(default_factory=dict)
    """Those of the date itself whose hold was released."""
