"""What to hold on one date, and the orders that get there."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtest.live.book import Book

FORMAT_VERSION = 1
Status = Literal["ready", "held", "failed", "not_due"]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A signal's figures, from which its messages and files are made.

    Attributes
    ----------
    due, reason, next_due
        Whether the study rebalances on `date`, why, and the calendar's next date if there is one within a year.
    failure
        Why the strategy gave no targets. The backtest keeps its holdings then.
    review
        What the guards object to. If there is anything, `orders` is empty and the orders are in `proposed`.
    account
        Whose positions these are: "simulated" or "holdings".
    positions
        `asset`, `shares`, `price`, `weight`, `target`, `drift` and `after`, for each asset held or wanted; and the
        `index_weight`, in a study that has them.
    proposed
        `asset`, `side`, signed `shares`, `price`, signed `value` and estimated `cost`; sales first.
    estimates
        `value`, `cash`, `cash_after`, `cost`, `turnover`, `tracking_error_before` and `tracking_error_after`;
        any `deposit`; and under `[tax]` the allowed `gain` and the change in the year's `tax`.
    lots, do_not_buy
        Under `[tax]`, the lots that the orders sell, and the assets whose purchase would wash a loss `until` a date.
    outside
        Shares of the holdings that are not in the study, and are left alone.
    late
        Whether the scheduler issued it after a later trading day had closed.
    source
        The `study` file, `study_sha256`, the store's `snapshot` and `prices_sha256`.
    """

    date: dt.date
    strategy: str
    due: bool
    reason: str
    next_due: dt.date | None
    account: Literal["simulated", "holdings"]
    source: Mapping[str, Any]
    priced_on: dt.date | None = None
    failure: str = ""
    review: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    positions: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["asset", "target"]))
    proposed: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["asset", "shares", "price"]))
    estimates: Mapping[str, float] = field(default_factory=dict)
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    outside: Mapping[str, float] = field(default_factory=dict)
    late: bool = False
    lots: pd.DataFrame | None = None
    do_not_buy: pd.DataFrame | None = None
    _book: Book | None = None
    """A real account's, before the orders."""

    @property
    def status(self) -> Status:
        if self.failure:
            return "failed"
        if self.review:
            return "held"
        return "ready" if self.due or len(self.proposed) else "not_due"

    @property
    def targets(self) -> pd.Series:
        """Weight by asset, without zeros. On a date that is not due, what the strategy would choose."""
        targets = pd.Series(
            self.positions["target"].to_numpy(dtype=float), pd.Index(self.positions["asset"]), name="target"
        )
        return targets[np.nan_to_num(targets.to_numpy()) != 0]

    @property
    def orders(self) -> pd.DataFrame:
        """The orders to place."""
        return self.proposed.iloc[:0] if self.review else self.proposed

    @property
    def named_lots(self) -> list[list[str]]:
        """As a trade list has them."""
        rows = [] if self.lots is None else self.lots[["asset", "acquired", "held_since"]].to_numpy().tolist()
        return [[asset, str(acquired), str(held_since)] for asset, acquired, held_since in rows if acquired]

    @property
    def holdings_after(self) -> pd.DataFrame | None:
        """Real holdings as they would be after the `orders` and the deposit, in the columns of a holdings file."""
        if self._book is None or self.priced_on is None:
            return None
        book, orders = self._book.copy(), self.orders
        book.cash += 0.0 if self.review or self.failure else self.estimates.get("deposit", 0.0)
        paid = (orders["value"] + orders["cost"]).tolist()
        date = max(self.priced_on, dt.date.fromordinal(book.day or 1))
        book.trade(date, zip(orders["asset"].tolist(), orders["shares"].tolist(), paid, strict=True), self.named_lots)
        return book.table(date)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON. A number that is not known is None."""
        leading = {name: getattr(self, name) for name in ("date", "strategy", "due", "status")}
        tables = {"targets": self.targets.to_dict(), "orders": self.orders}
        absent = {"_book", *(name for name in ("lots", "do_not_buy") if getattr(self, name) is None)}
        rest = {name: value for name, value in vars(self).items() if name not in absent}
        return plain({"format_version": FORMAT_VERSION, **leading, **tables, **rest})

    def __repr__(self) -> str:
        return f"<Signal of {self.strategy!r} on {self.date}: {self.status}, {len(self.orders)} orders>"


def plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, pd.DataFrame):
        columns = {name: list(map(plain, column.tolist())) for name, column in value.items()}
        if "shares" in columns:
            columns["shares"] = list(map(whole_if_possible, columns["shares"]))
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return list(value)
    return value.isoformat() if isinstance(value, dt.date) else value


def whole_if_possible(shares: float) -> int | float:
    return int(shares) if float(shares).is_integer() else shares
