"""The statement of one account or household for one period, and its files."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.live.accounts.plain import plain
from backtest.live.accounts.statements.contents import StatementContents
from backtest.live.accounts.statements.page import page
from backtest.output import write_files
from data_store.core import Finding, counted
from reports.pages import formatted

FORMAT_VERSION = 1
PAGE_FILE = "statement.html"
REALISED_FILE = "realised.csv"
_DECIMALS = {"shares": 8, "proceeds": 4, "basis": 4, "gain": 4, "disallowed": 4}
"""Those of the file: few enough to read, and enough for its sums to be the page's."""


class Statement(StatementContents):
    """A client's statement, which has the attributes of `StatementContents` and writes its files."""

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, fit for JSON."""
        content = {
            "name": self.name,
            "members": self.members.index.tolist(),
            "start": self.start,
            "end": self.end,
            "money": self.money._asdict(),
            "returns": self.returns._asdict(),
            "benchmark": self.benchmark and self.benchmark._asdict(),
            "tax": self.tax and self.tax.to_dict(),
            "holdings": self.holdings.reset_index(),
            "cash": self.cash,
            "receivable": self.receivable,
            "realised": self.realised,
            "findings": self.findings,
        }
        return {"format_version": FORMAT_VERSION, **plain(content)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `realised.csv` and `statement.html` in its own folder within this one. Returns the page's path."""
        files = {REALISED_FILE: self.realised.round(_DECIMALS), PAGE_FILE: page(self)}
        return write_files(Path(folder, self.folder), files)

    def __repr__(self) -> str:
        return f"<Statement of {self.name!r} from {self.start} to {self.end}: {self.money.closing:,.2f}>"


@dataclass(frozen=True, eq=False)
class Statements:
    """The statements of several accounts for one period.

    Attributes
    ----------
    accounts, households
        The statements by name.
    failures
        By name, why an account or a household has none. One account's fault does not stop the others.
    findings
        Notes on accounts that have nothing to state in the period.
    """

    accounts: Mapping[str, Statement]
    households: Mapping[str, Statement]
    failures: Mapping[str, str]
    findings: tuple[Finding, ...]

    def __iter__(self) -> Iterator[Statement]:
        yield from self.accounts.values()
        yield from self.households.values()

    def all_findings(self) -> list[Finding]:
        """Its own, and each account's under its name. One that every account has is given once."""
        each_ones = [each.findings for each in self.accounts.values()]
        shared = [finding for finding in next(iter(each_ones), ()) if all(finding in own for own in each_ones)]
        found = [*shared, *self.findings]
        for name, each in self.accounts.items():
            found += [finding.about(name) for finding in each.findings if finding not in shared]
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "accounts": {name: each.to_dict() for name, each in self.accounts.items()},
            "households": {name: each.to_dict() for name, each in self.households.items()},
            "failures": dict(self.failures),
            "findings": plain(self.findings),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write each statement in its own folder within this one. Returns the paths of the pages."""
        return [each.save(folder) for each in self]

    def __repr__(self) -> str:
        return (
            f"<Statements of {counted(len(self.accounts), 'account')} and {counted(len(self.households), 'household')}>"
        )


def in_brief(statements: Iterable[Statement]) -> pd.DataFrame:
    """A row of text for each statement, for a terminal."""
    rows = {}
    for each in statements:
        money = each.money
        amounts = {"opening": money.opening, "net_in": money.money_in - money.money_out, "closing": money.closing}
        row = {label: formatted(amount, ",.2f") for label, amount in amounts.items()}
        row["return"] = formatted(each.returns.time_weighted, ".2%")
        if each.benchmark is not None:
            row["benchmark"] = formatted(each.benchmark.time_weighted, ".2%")
        if each.tax is not None:
            row["tax"] = formatted(each.tax.estimated_tax, ",.2f")
        rows[f"{each.name} (household)" if each.is_household else each.name] = row
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="account")).fillna("")
