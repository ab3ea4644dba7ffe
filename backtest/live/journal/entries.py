"""What the journal keeps of an account: the holdings that were stated for it, its fills, and its orders."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from data_store.core import Finding

UNNAMED = "account"
"""The name of a study's one account, where no file gives it another."""


class StatedLot(NamedTuple):
    """A tax lot as an export lists it. What the export does not show is None."""

    symbol: str
    shares: float
    acquired: str | None
    """The ISO date of the purchase."""
    cost: float | None


@dataclass(frozen=True)
class StatedHoldings:
    """What an account held at the close of `date`, according to an export or to the user."""

    account: str
    date: dt.date
    shares: Mapping[str, float]
    cash: float
    lots: Sequence[StatedLot] = ()
    own_date: dt.date | None = None
    """The date that the export gave itself, if it gave one."""
    last_fill: int = 0
    """The holdings include the fills of their own date up to this number, and all fills of earlier dates."""

    def says_the_same(self, other: Self) -> bool:
        return (
            self.shares == other.shares
            and self.cash == other.cash
            and self.own_date == other.own_date
            and list(self.lots) == list(other.lots)
        )

    def includes(self, fill: "Fill") -> bool:
        return (fill.date, fill.number) <= (self.date, self.last_fill)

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
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(
            account=stored["account"],
            date=dt.date.fromisoformat(stored["date"]),
            shares=stored["shares"],
            cash=stored["cash"],
            lots=[StatedLot(*lot) for lot in stored["lots"]],
            own_date=stored["stated"] and dt.date.fromisoformat(stored["stated"]),
            last_fill=stored["through"],
        )


class Fill(NamedTuple):
    """A trade at a local price; or, with no symbol, a deposit of `shares` in money."""

    account: str
    date: dt.date
    symbol: str
    shares: float
    price: float = 1.0
    fees: float = 0.0
    gain: float | None = None
    reference: str = ""
    """The broker's id."""
    account_in_file: str = ""
    number: int = 0
    """Its place in the journal."""


class NamedLot(NamedTuple):
    """A lot that a signal told the user to sell. The dates are ISO text."""

    symbol: str
    acquired: str
    held_since: str


class Release(NamedTuple):
    """A person's decision that held orders may be placed."""

    who: str
    why: str
    recorded: str

    def __str__(self) -> str:
        return f"released by {self.who} at {self.recorded}: {self.why}"


@dataclass(frozen=True)
class TradeList:
    """The orders that one account was given on one date, whether by hand or by the scheduler."""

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
    """The number of the account's last fill at the time."""
    forced: bool = False
    scheduled: bool = False
    lots: Sequence[NamedLot] = ()
    """The lots to sell, in order."""
    number: int = 0
    """Its place in the journal."""
    release: Release | None = None

    @property
    def is_held(self) -> bool:
        return bool(self.holds) and self.release is None

    def to_stored(self) -> dict[str, Any]:
        return {
            "orders": self.orders,
            "review": [hold.text for hold in self.holds],
            "codes": [hold.code for hold in self.holds],
            "shares": self.shares,
            "deposit": self.deposit,
            "through": self.last_fill,
            "forced": self.forced,
            "scheduled": self.scheduled,
            "statement": self.export and self.export.to_stored(),
        }


class LotInstruction(NamedTuple):
    """The lots that one trade list named, and when: on its `date`, after the fill numbered `last_fill`."""

    date: dt.date
    last_fill: int
    lots: Sequence[NamedLot]


@dataclass
class History:
    """One account's entries, oldest first."""

    holdings: list[StatedHoldings] = field(default_factory=list)
    """The first of them opens the account's book."""
    fills: list[Fill] = field(default_factory=list)
    lot_instructions: list[LotInstruction] = field(default_factory=list)

    @property
    def has_book(self) -> bool:
        return bool(self.holdings)

    @property
    def last_fill(self) -> int:
        return max((fill.number for fill in self.fills), default=0)

    def lots_named_for(self, sale: Fill) -> list[NamedLot]:
        """The lots of its symbol that the last trade list before a sale named. A later list has no say."""
        for instruction in reversed(self.lot_instructions):
            if instruction.date <= sale.date and instruction.last_fill < sale.number:
                return [lot for lot in instruction.lots if lot.symbol == sale.symbol]
        return []


@dataclass(frozen=True)
class EarlierOrders:
    """The trade lists that bear on one date's signals, by account."""

    latest: Mapping[str, TradeList] = field(default_factory=dict)
    """The last one with orders."""
    placed: Mapping[str, list[TradeList]] = field(default_factory=dict)
    """The scheduler's last, and those forced since. Any other may have been only a look at a date."""
    released: Mapping[str, list[TradeList]] = field(default_factory=dict)
    """Those of the date itself whose hold was released."""
