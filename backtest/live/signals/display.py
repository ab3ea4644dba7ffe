"""How signals are shown: at the terminal, in a message, on a page and in CSV files."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from backtest.live.accounts.precision import whole_if_possible
from data_store.core import Finding, Severity, counted, listed
from reports import pages
from reports.pages import formatted

_MONEY = ",.2f"
FORMATS = {
    **dict.fromkeys(("shares", "ordered", "filled", "unfilled"), ",.12g"),
    **dict.fromkeys(("price", "fill_price"), ",.7g"),
    **dict.fromkeys(("value", "cost", "proceeds", "basis", "gain", "disallowed", "tax", "slippage", "fees"), _MONEY),
    **dict.fromkeys(("cash", "amount", "bought", "sold"), _MONEY),
    **dict.fromkeys(("positions", "limits_broken"), ",.0f"),
    **dict.fromkeys(("weight", "target", "after", "index_weight", "largest_drift"), ".2%"),
    **dict.fromkeys(("tracking_error", "turnover"), ".2%"),
    "drift": "+.2%",
    "slippage_bps": "+.1f",
}
_LABELS = {
    "weight": "Weight before trading",
    "drift": "Drift before trading",
    "after": "Weight after trading",
    "largest_drift": "Largest drift before trading",
    "tracking_error": "Tracking error before trading",
    "limits_broken": "Limits broken before trading",
}
_DEFINITIONS = {
    "state": "A limit binds where the strategy's target is at its bound.",
    "costs": "The annual risk that a limit adds and the return that it forgoes; for a budget, against a tenth more.",
    "largest_drift": "The furthest that any weight is from its target, before the orders.",
    "tracking_error": "The annual forecast for the holdings before the orders.",
    "turnover": "Half of what the orders buy and sell, over the account's value.",
}
ORDERS_FILE = "orders.csv"
HELD_FILE = "held-orders.csv"
AFTER_FILE = "holdings-after.csv"
BLOCK_FILE = "block.csv"
UPLOAD_FILE = "upload.csv"
ACCOUNTS = "Accounts, most urgent first"
BY_REASON = "Turnover by reason"
LIMITS = "Limits"
FILE_LABELS = {
    "Block": BLOCK_FILE,
    "Orders": ORDERS_FILE,
    "To upload": UPLOAD_FILE,
    "Held orders": HELD_FILE,
    "Holdings after": AFTER_FILE,
}
_ORDERS_IN_A_MESSAGE = 40
_NOTES_AT_THE_TOP = 8


class Summary(NamedTuple):
    """What the terminal, a message and a page all say, of one account or of several."""

    headline: str
    alarms: list[str]
    """What stands between the signal and trading on it."""
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    findings: list[Finding]
    """The notes and the warnings."""
    orders: pd.DataFrame

    @property
    def notes(self) -> list[str]:
        return [finding.message for finding in self.findings]


def labelled(finding: Finding) -> str:
    """A finding as a line that begins with its severity."""
    return f"{finding.severity}: {finding.message}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.apply(lambda column: column.map(lambda cell: formatted(cell, FORMATS.get(str(column.name)))))


def message(summary: Summary) -> str:
    """A few plain lines, for a notification."""
    lines = list(summary.alarms)
    shown = summary.orders.head(_ORDERS_IN_A_MESSAGE)
    for order in shown.itertuples():
        price = f"{order.price:,.7g} {getattr(order, 'currency', '')}".rstrip()
        lines.append(f"{order.side} {abs(order.shares):,.12g} {order.asset} at {price}")
    if len(summary.orders) > len(shown):
        lines.append(f"and {len(summary.orders) - len(shown):,} more")
    if "Do not buy" in summary.tables:
        barred = [f"{asset} until {until}" for asset, until in summary.tables["Do not buy"]["until"].items()]
        lines.append(f"do not buy: {listed(barred)}")
    lines += [f"{label}: {text}" for label, text in summary.facts.items()]
    lines += map(labelled, summary.findings)
    return "\n".join(lines)


def page(summary: Summary, source: Mapping[str, Any], more: Sequence[pages.Section] = ()) -> str:
    """The page: the accounts if there are several, why it trades, the facts and findings, and then the detail."""
    tables = dict(summary.tables)
    sections = []
    if ACCOUNTS in tables:
        sections.append(pages.Section("Accounts", [_table(tables.pop(ACCOUNTS), note="The most urgent come first.")]))

    opening: list[pages.Block] = []
    if summary.alarms:
        opening.append(pages.Bullets(summary.alarms, "warning"))
    if BY_REASON in tables:
        opening.append(_table(tables.pop(BY_REASON).rename(index=lambda code: code.replace("_", " ")), title=BY_REASON))
    opening.append(pages.Facts(summary.facts))
    sections.append(pages.Section("Summary", opening + _by_severity(summary.findings)))

    if LIMITS in tables:  # As a row's heading, a long key would be broken into letters on a phone.
        tables[LIMITS] = tables[LIMITS].reset_index()
    detail = [pages.Section(title, [_table(table)]) for title, table in tables.items()]
    # The long table of targets stays last.
    sections += [*detail[:-1], *more, *detail[-1:]]
    return pages.page(summary.headline, sections, subtitle=_subtitle(source))


def _table(table: pd.DataFrame, title: str = "", note: str = "") -> pages.Table:
    labels = {column: _LABELS.get(column, column.replace("_", " ").capitalize()) for column in table}
    return pages.Table(table, FORMATS, title=title, note=note, labels=labels, definitions=_DEFINITIONS)


def _by_severity(findings: list[Finding]) -> list[pages.Block]:
    """The warnings, and then the notes. A long list is folded away under its count."""
    warnings = [finding.message for finding in findings if finding.severity == Severity.WARNING]
    notes = [finding.message for finding in findings if finding.severity != Severity.WARNING]
    blocks: list[pages.Block] = []
    for bullets in (pages.Bullets(warnings, "warning"), pages.Bullets(notes, "note")):
        heading = counted(len(bullets.items), bullets.tone)
        if len(bullets.items) > _NOTES_AT_THE_TOP:
            blocks.append(pages.Details(heading, [bullets]))
        elif bullets.items:
            blocks += [pages.Text(f"{heading}:"), bullets]
    return blocks


def _subtitle(source: Mapping[str, Any]) -> str:
    if not source:
        return ""
    study = f"{source['study']} ({source['study_sha256'][:12]})"
    return study if source["snapshot"] is None else f"{study} on snapshot {source['snapshot']}"


def as_csv(table: pd.DataFrame, date: dt.date, name: str) -> pd.DataFrame:
    """A table as the file `name` has it: money to the cent and whole shares as integers; orders in fixed columns."""
    table = table.round({column: 2 for column in table if FORMATS.get(column) == _MONEY})
    if "shares" in table:
        table["shares"] = pd.Series(list(map(whole_if_possible, table["shares"].tolist())), table.index, dtype=object)
    if not name.endswith((ORDERS_FILE, BLOCK_FILE)):
        return table
    whose = ["account"] if "account" in table else []
    usual = ["date", *whose, "asset", "side", "shares", "price", "value", "cost"]
    others = [column for column in table if column not in usual]
    return table.assign(date=str(date)).reindex(columns=usual + others)
