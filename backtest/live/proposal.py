"""What to hold on one date, and the orders that get there."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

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
        `asset`, `shares`, `price`, `weight`, `target`, `drift` and `after`, for each asset held or wanted.
    proposed
        `asset`, `side`, signed `shares`, `price`, signed `value` and estimated `cost`; sales first.
    estimates
        `value`, `cash`, `cash_after`, `cost`, `turnover`, `tracking_error_before` and `tracking_error_after`.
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
        targets = self.positions.set_index("asset")["target"].astype(float).dropna()
        return targets[targets != 0]

    @property
    def orders(self) -> pd.DataFrame:
        """The orders to place."""
        return self.proposed.iloc[:0] if self.review else self.proposed

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON. A number that is not known is None."""
        leading = {name: getattr(self, name) for name in ("date", "strategy", "due", "status")}
        tables = {"targets": self.targets.to_dict(), "orders": self.orders}
        return _plain({"format_version": FORMAT_VERSION, **leading, **tables, **vars(self)})

    def __repr__(self) -> str:
        return f"<Signal of {self.strategy!r} on {self.date}: {self.status}, {len(self.orders)} orders>"


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        rows = value.to_dict("records")
        return [_plain({**row, "shares": whole_if_possible(row["shares"])}) for row in rows]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, tuple):
        return list(value)
    return value.isoformat() if isinstance(value, dt.date) else value


def whole_if_possible(shares: float) -> int | float:
    return int(shares) if float(shares).is_integer() else shares
