"""The signal: what one account should hold on one date, the orders that get there, and its files."""

import datetime as dt
import json
import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtest.live.accounts.book import Book, Execution, Instruction
from backtest.live.accounts.plain import plain
from backtest.live.accounts.reconcile import Source
from backtest.live.journal.entries import UNNAMED, NamedLot
from backtest.live.signals import display, explanation
from backtest.live.signals.limits import COLUMNS, Limits
from backtest.live.signals.order_files import BrokerLayout, known_broker, order_file
from backtest.live.signals.reasons import turnover_by_reason
from backtest.live.signals.risk import Risk
from backtest.output import write_files
from data_store.core import Finding, Severity, counted, listed
from reports.pages import formatted

FORMAT_VERSION = 1
Status = Literal["ready", "held", "failed", "not_due"]
_JSON_KEYS = (
    *("date", "strategy", "due", "status", "targets", "orders", "reason", "next_due", "account", "account_source"),
    *("source", "priced_on", "failure", "review", "notes", "findings", "positions", "proposed", "estimates"),
    *("diagnostics", "outside", "late"),
)
_HOLDINGS_IN_BRIEF = 10
_JSON_KEYS_UNDER_TAX = ("lots", "do_not_buy")


@dataclass(frozen=True, eq=False)
class Signal:
    """What one account should hold on one date, and the orders that get there.

    Attributes
    ----------
    due, reason, next_due
        Whether the study rebalances on `date`, why, and the calendar's next date if there is one within a year.
    failure
        Why the strategy gave no targets. The backtest keeps its holdings then.
    findings
        Its holds, warnings and notes, each with a `code`, a `severity` and a `text`.
    account_source
        Where the positions come from: "simulated", "export" or "journal".
    positions
        `asset`, `shares`, `price`, `weight`, `target`, `drift` and `after`, for each asset held or wanted; and the
        `index_weight`, in a study that has them.
    proposed
        `asset`, `side`, signed `shares`, `price`, signed `value`, estimated `cost` and main `reason`; sales first.
    risk
        The forecast tracking error `before` and `after`, and its parts `by_holding`, `by_group` and `by_score`.
    estimates
        `value`, `cash`, `cash_after`, `cost`, `turnover`, `tracking_error_before` and `tracking_error_after`;
        the value of any priced holdings that are `left_alone`;
        any `deposit`; any dividends that are `receivable`, which are in the value and not in the cash;
        and under `[tax]` the allowed `gain` and the change in the year's `tax`.
    lots, do_not_buy
        Under `[tax]`, the lots that the orders sell, and the assets whose purchase would wash a loss `until` a date.
    outside
        Shares of the holdings that the strategy leaves alone: outside the study, or kept and outside its index.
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
    account_source: Source
    source: Mapping[str, Any]
    priced_on: dt.date | None = None
    failure: str = ""
    findings: tuple[Finding, ...] = ()
    positions: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["asset", "target"]))
    proposed: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["asset", "shares", "price"]))
    estimates: Mapping[str, float] = field(default_factory=dict)
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    outside: Mapping[str, float] = field(default_factory=dict)
    late: bool = False
    lots: pd.DataFrame | None = None
    do_not_buy: pd.DataFrame | None = None
    _book: Book | None = None
    """A real account's book, before the orders."""
    risk: Risk = field(default_factory=Risk)
    standings: Limits = field(default_factory=Limits)
    """What `limits` is made from."""
    _account: str = UNNAMED
    _broker: BrokerLayout | None = None
    """The study's layout for a file to upload."""
    _currencies: Mapping[str, str] = field(default_factory=dict)

    @property
    def account(self) -> Literal["simulated", "holdings"]:
        """Whether the positions are the study's simulated ones, or real holdings."""
        return "simulated" if self.account_source == Source.SIMULATED else "holdings"

    @property
    def review(self) -> tuple[str, ...]:
        """The holds, as text. If there is any, `orders` is empty and the orders are in `proposed`."""
        return tuple(finding.message for finding in self.findings if finding.severity == Severity.HOLD)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings and notes, as text."""
        return tuple(finding.message for finding in self.findings if finding.severity != Severity.HOLD)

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
        weights = self.positions["target"].to_numpy(dtype=float)
        targets = pd.Series(weights, pd.Index(self.positions["asset"]), name="target")
        return targets[np.nan_to_num(weights) != 0]

    @property
    def orders(self) -> pd.DataFrame:
        """The orders to place."""
        return self.proposed.iloc[:0] if self.review else self.proposed

    @property
    def limits(self) -> pd.DataFrame:
        """Each `limit` with its `bound`, its figure `now` and `after` the orders, whether it `binds`, and any costs."""
        rows = [limit.to_dict() for limit in self.standings.rows(with_costs=True)]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(COLUMNS))

    @property
    def named_lots(self) -> list[NamedLot]:
        """The lots to sell whose dates are known, in order."""
        return named_lots(self.lots)

    @property
    def holdings_after(self) -> pd.DataFrame | None:
        """Real holdings as they would be after the `orders` and the deposit, in the columns of a holdings file."""
        if self._book is None or self.priced_on is None:
            return None
        book = self._book.copy()
        if self.status not in ("held", "failed"):
            book.receive(self.estimates.get("deposit", 0.0))
        orders = self.orders
        paid = orders["value"] + orders["cost"]
        executions = map(Execution, orders["asset"].tolist(), orders["shares"].tolist(), paid.tolist())
        date = max(self.priced_on, dt.date.fromordinal(book.last_trade or 1))
        named = defaultdict(list)
        for lot in self.named_lots:
            named[lot.symbol].append(lot)
        book.trade(date, executions, {symbol: Instruction(lots) for symbol, lots in named.items()})
        return book.as_holdings_file(date)

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """Plain values, fit for JSON. A number that is not known is None.

        `brief` leaves out the limits' costs, and adds up the parts of risk of all but ten holdings.
        """
        keys = [*_JSON_KEYS, *(key for key in _JSON_KEYS_UNDER_TAX if getattr(self, key) is not None)]
        return {
            "format_version": FORMAT_VERSION,
            **{key: plain(getattr(self, key)) for key in keys},
            "limits": plain([limit.to_dict() for limit in self.standings.rows(with_costs=not brief)]),
            "risk": plain(self.risk.to_dict(_HOLDINGS_IN_BRIEF if brief else None)),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def csv_tables(self) -> dict[str, pd.DataFrame | None]:
        """The tables by file name; None for one that this signal lacks.

        `orders.csv` is written even when it is empty, so that an earlier signal's cannot be taken for these orders.
        """
        return {
            display.ORDERS_FILE: self.orders,
            display.HELD_FILE: self.proposed if self.review else None,
            "lots-to-sell.csv": self.lots,
            "do-not-buy.csv": self.do_not_buy,
            display.AFTER_FILE: self.holdings_after,
        }

    def upload(self, orders: pd.DataFrame, broker: str | None) -> pd.DataFrame | None:
        """`orders` in the layout of the broker that is named, or else of the study's; None if there is neither."""
        layout = self._broker if broker is None else known_broker(broker)
        return None if layout is None else order_file(orders, layout, self.date, self._currencies)

    def save(self, folder: str | os.PathLike[str], broker: str | None = None) -> Path:
        """Write `signal.json`, `orders.csv`, the other tables, and `signal.html`, whose path is returned.

        With a `broker`, "ibkr", or with one under `[live]`, `upload.csv` has the orders in that layout.
        """
        files: dict[str, pd.DataFrame | str | None] = {display.BLOCK_FILE: None}
        files[display.UPLOAD_FILE] = self.upload(self.orders.assign(account=self._account), broker)
        for name, table in self.csv_tables().items():
            files[name] = None if table is None else display.as_csv(table, self.date, name)
        files["signal.json"] = self.to_json()
        files["signal.html"] = display.page(
            self.words(),
            self.source,
            explanation.risk_sections(self.risk, self.positions, has_orders=len(self.proposed) > 0),
        )
        return write_files(folder, files)

    def words(self) -> display.Summary:
        """The signal as the terminal, a message and its page put it."""
        findings = [finding for finding in self.findings if finding.severity != Severity.HOLD]
        return display.Summary(_headline(self), alarms(self), _facts(self), _tables(self), findings, self.proposed)

    def __repr__(self) -> str:
        return f"<Signal of {self.strategy!r} on {self.date}: {self.status}, {len(self.orders)} orders>"


def named_lots(lots: pd.DataFrame | None) -> list[NamedLot]:
    """A table of lots to sell, as the journal keeps it."""
    if lots is None:
        return []
    columns = [lots[name].tolist() for name in ("asset", "acquired", "held_since", "shares", "basis")]
    return [
        NamedLot(asset, str(acquired), str(since), shares, basis / shares)
        for asset, acquired, since, shares, basis in zip(*columns, strict=True)
        if acquired
    ]


def _headline(signal: Signal) -> str:
    orders = counted(len(signal.proposed), "order")
    outcome = {
        "ready": orders if len(signal.proposed) else "due, with nothing to trade",
        "held": f"{orders} HELD FOR REVIEW",
        "failed": "FAILED, so the holdings are kept",
        "not_due": "not due",
    }[signal.status]
    late = " (LATE)" if signal.late else ""
    return f"{signal.strategy} on {signal.date}{late}: {outcome}"


def alarms(signal: Signal) -> list[str]:
    """What stands between a signal and trading on it."""
    found = []
    if signal.late:
        found.append("late: a later trading day has closed since this was due")
    if signal.failure:
        found.append(f"failed: {signal.failure}")
    return found + [f"held for review: {reason}" for reason in signal.review]


def _facts(signal: Signal) -> dict[str, str]:
    has_study = bool(signal.source)
    facts = {"Due": f"{'yes' if signal.due else 'no'}: {signal.reason}"}
    if has_study:
        facts["Next rebalance"] = str(signal.next_due or "none on the calendar within a year")
    figures = signal.estimates
    if not figures:
        return facts

    def before_and_after(before: str, after: str, spec: str) -> str:
        if signal.proposed.empty:
            return formatted(figures[before], spec)
        return f"{formatted(figures[before], spec)} before trading, {formatted(figures[after], spec)} after"

    whose = "the study's simulated portfolio" if signal.account == "simulated" else "your holdings"
    prices = f"the closes of {signal.priced_on}" if has_study else "their own prices"
    facts["Account"] = f"{whose}, worth {figures['value']:,.2f} at {prices}"
    if "deposit" in figures:
        label = "Deposit" if figures["deposit"] > 0 else "Withdrawal"
        facts[label] = f"{abs(figures['deposit']):,.2f}, counted in the value and the cash"
    facts["Cash"] = before_and_after("cash", "cash_after", ",.2f")
    if "receivable" in figures:
        facts["Receivable"] = f"{figures['receivable']:,.2f} of dividends, in the value and not yet in the cash"
    if len(signal.proposed):
        facts["Estimated cost"] = f"{figures['cost']:,.2f}, on one-way turnover of {figures['turnover']:.2%}"
    if signal.lots is not None and len(signal.lots):
        gain = f"net gains of {figures['gain']:,.2f}"
        facts["Estimated tax"] = f"{figures['tax']:,.2f} after the year's netting, on {gain}"
    if pd.notna(figures.get("tracking_error_before")):
        facts["Tracking error"] = before_and_after("tracking_error_before", "tracking_error_after", ".2%")
    if signal.outside:
        holdings = [f"{name} ({shares:,.12g})" for name, shares in signal.outside.items()]
        why = "not in the study, nor in its value" if has_study else "not counted in the value"
        if "left_alone" in figures:
            why = f"those that have prices count in the value, at {figures['left_alone']:,.2f}, and in the risk"
        facts["Left alone"] = f"{listed(holdings, 30)}: {why}"
    return facts


def _tables(signal: Signal) -> dict[str, pd.DataFrame]:
    """The tables that have rows, by title."""
    explaining = {}
    if len(signal.proposed):
        explaining[display.BY_REASON] = turnover_by_reason(signal.proposed, signal.estimates["turnover"])
    limits = signal.standings.rows(with_costs=True)
    if limits:
        explaining[display.LIMITS] = explanation.limits_table(limits, has_orders=len(signal.proposed) > 0)

    tables = {"Orders held for review" if signal.review else "Orders, sales first": signal.proposed}
    if signal.lots is not None:
        tables["Lots to sell"] = signal.lots.drop(columns="held_since")
    if signal.do_not_buy is not None:
        tables["Do not buy"] = signal.do_not_buy
    positions = signal.positions if len(signal.proposed) else signal.positions.drop(columns="after", errors="ignore")
    tables["What it would choose if it were due" if signal.status == "not_due" else "Targets"] = positions
    return explaining | {title: table.set_index("asset") for title, table in tables.items() if len(table)}
