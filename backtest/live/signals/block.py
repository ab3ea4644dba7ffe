"""The signals of several accounts: one block order with its allocations, and the accounts ranked for review."""

import datetime as dt
import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from backtest.live.accounts.plain import plain
from backtest.live.accounts.precision import tidy
from backtest.live.signals import display, explanation
from backtest.live.signals.reasons import turnover_by_reason
from backtest.live.signals.signal import FORMAT_VERSION, Signal, Status, alarms
from backtest.output import write_files
from data_store.core import Finding, Severity, counted, listed

_URGENCY: tuple[Status, ...] = ("failed", "held", "ready", "not_due")
_IN_A_HEADLINE = {"failed": "FAILED", "held": "HELD FOR REVIEW", "ready": "ready", "not_due": "not due"}
_ADDED_UP = ("shares", "value", "cost")
_ROWS_ON_A_PAGE = 2000
Line = TypeVar("Line", bound=str)


@dataclass(frozen=True, eq=False)
class Signals:
    """What `backtest.signal` gives for several accounts.

    Attributes
    ----------
    accounts
        Each one's `Signal`, by name. One that could not be read has the status "failed".
    findings
        The warnings and notes about the accounts as a whole.
    """

    accounts: Mapping[str, Signal]
    findings: tuple[Finding, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings, as text."""
        return tuple(finding.message for finding in self.findings)

    @property
    def date(self) -> dt.date:
        return max(each.date for each in self.accounts.values())

    @property
    def status(self) -> Status:
        """The most urgent of the accounts' statuses."""
        return min((each.status for each in self.accounts.values()), key=_URGENCY.index)

    @cached_property
    def allocations(self) -> pd.DataFrame:
        """The orders to place, each with its `account`. Those that are held are not among them."""
        return _stacked({name: each.orders for name, each in self.accounts.items()})

    @cached_property
    def block(self) -> pd.DataFrame:
        """The allocations added up by asset and side, with the number of `accounts`. Sides are never netted.

        The `reason` is that of the largest allocation.
        """
        orders = self.allocations
        if orders.empty:
            return orders.drop(columns="account")
        figures = orders.columns.drop(["account", "asset", "side"])
        how = {name: "sum" if name in _ADDED_UP else "first" for name in figures}
        largest_first = orders.iloc[np.argsort(-orders["value"].abs().to_numpy(), kind="stable")]
        block = largest_first.groupby(["asset", "side"], as_index=False).agg(how | {"account": "size"})
        block = block.rename(columns={"account": "accounts"})
        block["shares"] = block["shares"].map(tidy)
        if orders.groupby("asset")["price"].nunique().max() > 1:  # Each export has brought its own.
            block["price"] = block["value"] / block["shares"]
        sales_then_largest = np.lexsort((-block["value"].abs(), block["value"] > 0))
        return block.iloc[sales_then_largest].reset_index(drop=True)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each account: those that need review first, and then by largest drift and tracking error."""
        rows = {name: _ranking_row(signal) for name, signal in self.accounts.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("account")
        urgency = np.minimum(table["status"].map(_URGENCY.index), _URGENCY.index("ready"))
        order = np.lexsort((-table["tracking_error"], -table["largest_drift"], urgency))
        return table.iloc[order].dropna(axis=1, how="all")

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "date": plain(self.date),
            "strategy": self._first.strategy,
            "status": self.status,
            "notes": plain(self.notes),
            "findings": plain(self.findings),
            "accounts": [{"name": name, **each.to_dict(brief=True)} for name, each in self.accounts.items()],
            "block": plain(self.block),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: str | os.PathLike[str], broker: str | None = None) -> Path:
        """Write `block.csv`, a signal's files with an `account` column, and `signal.html`, whose path is returned.

        With a `broker`, "ibkr", or with one under `[live]`, `upload.csv` has each account's orders in that layout.
        """
        by_file: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
        for name, signal in self.accounts.items():
            for file, table in signal.csv_tables().items():
                own = {} if table is None else {name: table}
                by_file[file].update(own)

        files: dict[str, pd.DataFrame | str | None] = {}
        for file, tables in by_file.items():
            files[file] = display.as_csv(_stacked(tables), self.date, file) if tables else None
        files[display.BLOCK_FILE] = display.as_csv(self.block, self.date, display.BLOCK_FILE)
        files[display.UPLOAD_FILE] = self._first.upload(self.allocations, broker)
        files["signal.json"] = self.to_json()
        files["signal.html"] = self._page()
        return write_files(folder, files)

    def words(self) -> display.Summary:
        """The signals as the terminal, a message and their page put them."""
        tables = {display.ACCOUNTS: self.ranking}
        if len(self.block):
            value = sum(each.estimates.get("value", 0.0) for each in self.accounts.values())
            withdrawn = sum(max(-each.estimates.get("deposit", 0.0), 0.0) for each in self.accounts.values())
            turnover = self.allocations["value"].abs().sum() / 2 / (value + withdrawn)
            tables[display.BY_REASON] = turnover_by_reason(self.allocations, turnover)
            tables["Block order, sales first"] = self.block.set_index("asset")
        all_alarms = [f"{whose}: {alarm}" if whose else alarm for alarm, whose in self._each_once(alarms)]
        findings = [finding.about(whose) if whose else finding for finding, whose in self._each_once(_not_holds)]
        return display.Summary(
            self._headline(), all_alarms, self._facts(), tables, [*self.findings, *findings], self.block
        )

    @property
    def _first(self) -> Signal:
        return next(iter(self.accounts.values()))

    def _headline(self) -> str:
        counts = Counter(each.status for each in self.accounts.values())
        outcome = ", ".join(f"{counts[status]:,} {_IN_A_HEADLINE[status]}" for status in _URGENCY if counts[status])
        late = " (LATE)" if any(each.late for each in self.accounts.values()) else ""
        return f"{self._first.strategy} on {self.date}{late}: {len(self.accounts):,} accounts, {outcome}"

    def _facts(self) -> dict[str, str]:
        value = sum(each.estimates.get("value", 0.0) for each in self.accounts.values())
        facts = {"Accounts": f"{len(self.accounts):,}, worth {value:,.2f}"}
        if self._first.source:
            facts["Next rebalance"] = str(self._first.next_due or "none on the calendar within a year")
        if len(self.block):
            bought = self.block["value"].clip(lower=0).sum()
            sold = self.block["value"].clip(upper=0).abs().sum()
            facts["Block"] = f"{counted(len(self.block), 'order')}, to buy {bought:,.2f} and to sell {sold:,.2f}"
            facts["Estimated cost"] = f"{self.block['cost'].sum():,.2f}"
        return facts

    def _each_once(self, lines_of: Callable[[Signal], Iterable[Line]]) -> list[tuple[Line, str]]:
        """Each line once, with the accounts that have it; with none if all that could be read do."""
        whose = defaultdict(list)
        for name, signal in self.accounts.items():
            for line in lines_of(signal):
                whose[line].append(name)
        everyone = max(sum(bool(each.estimates) for each in self.accounts.values()), 2)
        return [(line, "" if len(names) >= everyone else listed(names)) for line, names in whose.items()]

    def _page(self) -> str:
        summary = self.words()
        limits = {name: each.standings.rows(with_costs=False) for name, each in self.accounts.items()}
        broken = explanation.broken_limits(limits)
        if len(broken) > _ROWS_ON_A_PAGE:
            summary.facts[display.LIMITS] = f"{len(broken):,} are broken: signal.json has them"
        elif len(broken):
            summary.tables[display.LIMITS] = broken
        for title, attribute in {"Allocations": "orders", "Lots to sell": "lots", "Do not buy": "do_not_buy"}.items():
            tables = {name: getattr(signal, attribute) for name, signal in self.accounts.items()}
            tables = {name: table for name, table in tables.items() if table is not None}
            rows = sum(len(table) for table in tables.values())
            if rows > _ROWS_ON_A_PAGE:
                summary.facts[title] = f"{rows:,} rows, in the CSV file beside this page"
            elif rows:
                stacked = _stacked(tables).set_index("account")
                summary.tables[title] = stacked.drop(columns="held_since", errors="ignore")
        return display.page(summary, self._first.source)

    def __repr__(self) -> str:
        return f"<Signals of {len(self.accounts)} accounts on {self.date}: a block of {len(self.block)} orders>"


def _ranking_row(signal: Signal) -> dict[str, object]:
    estimates = signal.estimates
    broken = [limit.standing.broken_now for limit in signal.standings.rows(with_costs=False)]
    return {
        "status": signal.status,
        "value": estimates.get("value", np.nan),
        "largest_drift": signal.positions["drift"].abs().max() if len(signal.positions) else np.nan,
        "tracking_error": estimates.get("tracking_error_before", np.nan),
        "limits_broken": sum(broken) if broken else np.nan,
        "orders": len(signal.proposed),
        "turnover": estimates.get("turnover", np.nan),
        "gain": estimates.get("gain", np.nan),
        "tax": estimates.get("tax", np.nan),
    }


def _not_holds(signal: Signal) -> list[Finding]:
    return [finding for finding in signal.findings if finding.severity != Severity.HOLD]


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The accounts' tables as one, with a leading `account` column."""
    with_rows = {name: table for name, table in tables.items() if len(table)}
    if not with_rows:
        # A failed account's empty table has fewer columns than the others'.
        widest = max(tables, key=lambda name: tables[name].shape[1])
        with_rows = {widest: tables[widest]}
    return pd.concat(with_rows, names=["account", None]).reset_index("account").reset_index(drop=True)
