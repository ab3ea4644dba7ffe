"""What the journal keeps of an account: its statements, the orders that it was given, and its fills."""

import datetime as dt
import json
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

UNNAMED = "account"
"""The name of a study's one account, where no file gives it another."""


class Statement(NamedTuple):
    """What an account held at the close of `date`."""

    account: str
    date: dt.date
    shares: Mapping[str, float]
    cash: float
    lots: Sequence[Sequence[Any]] = ()
    """Each has a symbol, its shares, the ISO date of purchase and its cost. The last two may be None."""
    stated: str | None = None
    """The ISO date that the export gave itself."""
    through: int = 0
    """It includes the fills of its own date up to this number, and all earlier ones."""

    def says_the_same(self, other: "Statement") -> bool:
        same_lots = list(map(list, self.lots)) == list(map(list, other.lots))
        return (self.shares, self.cash, self.stated) == (other.shares, other.cash, other.stated) and same_lots

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"date": self.date.isoformat()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Statement":
        return cls(**plain)._replace(date=dt.date.fromisoformat(plain["date"]))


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
    stated: str = ""
    """The account as the file named it."""
    number: int = 0
    """Its place in the journal."""


class TradeList(NamedTuple):
    """The orders that one account was given on one date, whether by hand or by the scheduler."""

    account: str
    date: dt.date
    orders: Sequence[Mapping[str, Any]]
    review: Sequence[str]
    shares: Mapping[str, float] | None
    """Before the orders; None for the simulated portfolio."""
    statement: Statement | None
    """The export that they were made from."""
    deposit: float = 0.0
    through: int = 0
    """The number of the account's last fill at the time."""
    forced: bool = False
    scheduled: bool = False
    lots: Sequence[Sequence[str]] = ()
    """The lots to sell, in order: each one's asset, and the ISO dates on which it was acquired and is held since."""
    number: int = 0
    released: str = ""
    """Who released its hold, when and why."""

    @property
    def is_held(self) -> bool:
        return bool(self.review) and not self.released

    def repeats(self, body: str) -> bool:
        """Whether it adds nothing to an earlier trade list of its date."""
        own, earlier = json.loads(self.body()), json.loads(body)
        return all(own[key] == earlier[key] for key in own if key != "through" and own[key] is not None)

    def body(self) -> str:
        keys = "orders", "review", "shares", "deposit", "through", "forced", "scheduled"
        body = {key: getattr(self, key) for key in keys}
        return json.dumps(body | {"statement": self.statement and self.statement.plain()})

    @classmethod
    def from_row(cls, row: sqlite3.Row) -> "TradeList":
        body = json.loads(row["trade_list"])
        body["statement"] = body["statement"] and Statement.from_plain(body["statement"])
        released = "" if row["who"] is None else f"released by {row['who']} at {row['released']}: {row['why']}"
        date = dt.date.fromisoformat(row["date"])
        return cls(row["account"], date, **body, lots=json.loads(row["lots"]), number=row["id"], released=released)


def insert_trade_list(database: sqlite3.Connection, study: str, new: TradeList, recorded: str) -> None:
    searched = study, new.account, new.date.isoformat(), new.forced, new.scheduled, new.through, len(new.orders)
    database.execute(
        "INSERT INTO trade_lists VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (*searched, recorded, json.dumps(new.lots), new.body()),
    )
