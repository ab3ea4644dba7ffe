"""The signals of several accounts: one block order with its allocations, and the accounts ranked for review."""

import datetime as dt
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.live import display
from backtest.live.book import tidy
from backtest.live.proposal import FORMAT_VERSION, Status, plain
from backtest.live.signal import Signal
from backtest.output import write_files
from data_store.core import counted, listed

_URGENCY: tuple[Status, ...] = ("failed", "held", "ready", "not_due")
_ROWS_ON_A_PAGE = 2000


@dataclass(frozen=True, eq=False)
class Signals:
    """What `backtest.signal` gives for several accounts.

    Attributes
    ----------
    accounts
        Each one's `Signal`, by name. One that could not be read has the status "failed".
    notes
        About the accounts as a whole.
    """

    accounts: Mapping[str, Signal]
    notes: tuple[str, ...] = ()

    @property
    def date(self) -> dt.date:
        return max(each.date for each in self.accounts.values())

    @property
    def status(self) -> Status:
        """The most urgent of the accounts'."""
        return min((each.status for each in self.accounts.values()), key=_URGENCY.index)

    @cached_property
    def allocations(self) -> pd.DataFrame:
        """The orders to place, each with its `account`. Those that are held are not among them."""
        return _stacked({name: each.orders for name, each in self.accounts.items()})

    @cached_property
    def block(self) -> pd.DataFrame:
        """The allocations added up by asset and side, with the number of `accounts`. Sides are never netted."""
        if (orders := self.allocations).empty:
            return orders.drop(columns="account")
        how = {name: "sum" if name in ("shares", "value", "cost") else "first" for name in orders.columns[3:]}
        block = orders.groupby(["asset", "side"], as_index=False).agg(how | {"account": "size"})
        block = block.assign(shares=block["shares"].map(tidy)).rename(columns={"account": "accounts"})
        if orders.groupby("asset")["price"].nunique().max() > 1:  # Each export has brought its own.
            block["price"] = block["value"] / block["shares"]
        return block.iloc[np.lexsort((-block["value"].abs(), block["value"] > 0))].reset_index(drop=True)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each account: those that need review first, and then by largest drift and tracking error."""
        rows = {
            name: {
                "status": each.status,
                "value": each.estimates.get("value", np.nan),
                "largest_drift": each.positions["drift"].abs().max() if len(each.positions) else np.nan,
                "tracking_error": each.estimates.get("tracking_error_before", np.nan),
                "orders": len(each.proposed),
                "turnover": each.estimates.get("turnover", np.nan),
                **{key: each.estimates.get(key, np.nan) for key in ("gain", "tax")},
            }
            for name, each in self.accounts.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("account")
        urgency = np.minimum(table["status"].map(_URGENCY.index), _URGENCY.index("ready"))
        order = np.lexsort((-table["tracking_error"], -table["largest_drift"], urgency))
        return table.iloc[order].dropna(axis=1, how="all")

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        leading = {"date": self.date, "strategy": self._first.strategy, "status": self.status, "notes": self.notes}
        accounts = [{"name": name, **each.to_dict()} for name, each in self.accounts.items()]
        return {"format_version": FORMAT_VERSION, **plain(leading), "accounts": accounts, "block": plain(self.block)}

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `block.csv`, a signal's files with an `account` column, and `signal.html`, whose path is returned."""
        each = {name: display.csv_tables(made) for name, made in self.accounts.items()}
        files: dict[str, pd.DataFrame | str | None] = {}
        for file in next(iter(each.values())):
            tables = {name: table for name, own in each.items() if (table := own[file]) is not None}
            files[file] = display.as_csv(_stacked(tables), self.date, file) if tables else None
        files[display.BLOCK_FILE] = display.as_csv(self.block, self.date, display.BLOCK_FILE)
        return write_files(folder, files | {"signal.json": display.as_json(self), "signal.html": self._page()})

    @property
    def _first(self) -> Signal:
        return next(iter(self.accounts.values()))

    def words(self) -> display.Words:
        counts = Counter(each.status for each in self.accounts.values())
        told = {"failed": "FAILED", "held": "HELD FOR REVIEW", "ready": "ready", "not_due": "not due"}
        outcome = ", ".join(f"{counts[status]:,} {told[status]}" for status in _URGENCY if counts[status])
        first, late = self._first, " (LATE)" * any(each.late for each in self.accounts.values())
        block, value = self.block, sum(each.estimates.get("value", 0.0) for each in self.accounts.values())
        facts = {"Accounts": f"{len(self.accounts):,}, worth {value:,.2f}"}
        if first.source:
            facts["Next rebalance"] = str(first.next_due or "none on the calendar within a year")
        if len(block):
            bought, sold = block["value"].clip(lower=0).sum(), block["value"].clip(upper=0).abs().sum()
            facts["Block"] = f"{counted(len(block), 'order')}, to buy {bought:,.2f} and to sell {sold:,.2f}"
            facts["Estimated cost"] = f"{block['cost'].sum():,.2f}"
        tables = {"Accounts, most urgent first": self.ranking, "Block order, sales first": block.set_index("asset")}
        return display.Words(
            f"{first.strategy} on {self.date}{late}: {len(self.accounts):,} accounts, {outcome}",
            self._by_account(display.alarms),
            facts,
            {title: table for title, table in tables.items() if len(table)},
            [*self.notes, *self._by_account(lambda each: each.notes)],
            block,
        )

    def _by_account(self, lines_of: Callable[[Signal], Iterable[str]]) -> list[str]:
        """Each line once, with the accounts that have it; with none if all that were read do."""
        whose = defaultdict(list)
        for name, each in self.accounts.items():
            for line in lines_of(each):
                whose[line].append(name)
        everyone = max(sum(bool(each.estimates) for each in self.accounts.values()), 2)
        return [line if len(names) >= everyone else f"{listed(names)}: {line}" for line, names in whose.items()]

    def _page(self) -> str:
        words = self.words()
        for title, attribute in {"Allocations": "orders", "Lots to sell": "lots", "Do not buy": "do_not_buy"}.items():
            own = {name: getattr(each, attribute) for name, each in self.accounts.items()}
            own = {name: table for name, table in own.items() if table is not None}
            if (count := sum(map(len, own.values()))) > _ROWS_ON_A_PAGE:
                words.facts[title] = f"{count:,} rows, in the CSV file beside this page"
            elif count:
                words.tables[title] = _stacked(own).set_index("account").drop(columns="held_since", errors="ignore")
        return display.page(words, self._first.source)

    def __repr__(self) -> str:
        return f"<Signals of {len(self.accounts)} accounts on {self.date}: a block of {len(self.block)} orders>"


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    filled = filled or dict([max(tables.items(), key=lambda each: each[1].shape[1])])
    return pd.concat(filled, names=["account", None]).reset_index("account").reset_index(drop=True)
