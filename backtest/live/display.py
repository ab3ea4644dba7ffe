"""A signal in words and tables: for the terminal, for a message, and as files."""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from backtest.live.proposal import Proposal, whole_if_possible
from data_store.core import counted, listed
from reports import pages
from reports.pages import formatted

FORMATS = {"shares": ",.12g", "price": ",.7g", "value": ",.2f", "cost": ",.2f"}
FORMATS |= {"weight": ".2%", "target": ".2%", "drift": "+.2%", "after": ".2%"}
FORMATS |= {"index_weight": ".2%", "tracking_error": ".2%", "turnover": ".2%", "slippage_bps": "+.1f"}
FORMATS |= dict.fromkeys(("proceeds", "basis", "gain", "disallowed", "tax", "slippage", "fees"), ",.2f")
FORMATS |= {"ordered": ",.12g", "filled": ",.12g", "unfilled": ",.12g", "fill_price": ",.7g", "largest_drift": ".2%"}
_DEFINITIONS = {
    "largest_drift": "The furthest that any weight is from its target, before the orders.",
    "tracking_error": "The annual forecast for the holdings before the orders.",
    "turnover": "Half of what the orders buy and sell, over the account's value.",
}
ORDERS_FILE, HELD_FILE, AFTER_FILE = "orders.csv", "held-orders.csv", "holdings-after.csv"
BLOCK_FILE = "block.csv"
FILE_LABELS = {"Block": BLOCK_FILE, "Orders": ORDERS_FILE, "Held orders": HELD_FILE, "Holdings after": AFTER_FILE}
_ORDERS_IN_A_MESSAGE, _NOTES_AT_THE_TOP = 40, 8


class Words(NamedTuple):
    """What the terminal, a message and a page all say, of one account or of several."""

    headline: str
    alarms: list[str]
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    orders: pd.DataFrame


def words(signal: Proposal) -> Words:
    return Words(
        _headline(signal), alarms(signal), _facts(signal), _tables(signal), list(signal.notes), signal.proposed
    )


class Plain(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def _headline(signal: Proposal) -> str:
    outcome = {
        "ready": counted(len(signal.proposed), "order") if len(signal.proposed) else "due, with nothing to trade",
        "held": f"{counted(len(signal.proposed), 'order')} HELD FOR REVIEW",
        "failed": "FAILED, so the holdings are kept",
        "not_due": "not due",
    }[signal.status]
    return f"{signal.strategy} on {signal.date}{' (LATE)' * signal.late}: {outcome}"


def alarms(signal: Proposal) -> list[str]:
    """What stands between this signal and trading on it."""
    late = "late: a later trading day has closed since this was due"
    failure = [f"failed: {signal.failure}"] if signal.failure else []
    return [*[late] * signal.late, *failure, *(f"held for review: {reason}" for reason in signal.review)]


def _facts(signal: Proposal) -> dict[str, str]:
    found = {
        "Due": f"{'yes' if signal.due else 'no'}: {signal.reason}",
    }
    if signal.source:
        found["Next rebalance"] = str(signal.next_due or "none on the calendar within a year")
    if not (figures := signal.estimates):
        return found
    whose = "the study's simulated portfolio" if signal.account == "simulated" else "your holdings"
    prices = f"the closes of {signal.priced_on}" if signal.source else "their own prices"
    found["Account"] = f"{whose}, worth {figures['value']:,.2f} at {prices}"
    if deposit := figures.get("deposit"):
        found["Deposit" if deposit > 0 else "Withdrawal"] = f"{abs(deposit):,.2f}, counted in the value and the cash"

    def change(before: str, after: str, spec: str) -> str:
        now = formatted(figures[before], spec)
        return f"{now} before, {formatted(figures[after], spec)} after" if len(signal.proposed) else now

    found["Cash"] = change("cash", "cash_after", ",.2f")
    if len(signal.proposed):
        found["Estimated cost"] = f"{figures['cost']:,.2f}, on one-way turnover of {figures['turnover']:.2%}"
    if signal.lots is not None and len(signal.lots):
        found["Estimated tax"] = (
            f"{figures['tax']:,.2f} after the year's netting, on net gains of {figures['gain']:,.2f}"
        )
    if pd.notna(figures.get("tracking_error_before")):
        found["Tracking error"] = change("tracking_error_before", "tracking_error_after", ".2%")
    if signal.outside:
        shares = (f"{name} ({count:,.12g})" for name, count in signal.outside.items())
        why = "not in the study, nor in its value" if signal.source else "not counted in the value"
        found["Left alone"] = f"{listed(shares, 30)}: {why}"
    return found


def _tables(signal: Proposal) -> dict[str, pd.DataFrame]:
    """The tables that have rows, by title."""
    positions = signal.positions if len(signal.proposed) else signal.positions.drop(columns="after", errors="ignore")
    found = {
        "Orders held for review" if signal.review else "Orders, sales first": signal.proposed,
        "Lots to sell": None if signal.lots is None else signal.lots.drop(columns="held_since"),
        "Do not buy": signal.do_not_buy,
        "Targets" if signal.status != "not_due" else "What it would choose if it were due": positions,
    }
    return {title: table.set_index("asset") for title, table in found.items() if table is not None and len(table)}


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.apply(lambda column: column.map(lambda cell: formatted(cell, FORMATS.get(str(column.name)))))


def message(said: Words) -> str:
    """A few plain lines, for a notification."""
    shown = said.orders.head(_ORDERS_IN_A_MESSAGE)
    orders = [
        f"{row.side} {abs(row.shares):,.12g} {row.asset} at {row.price:,.7g} {getattr(row, 'currency', '')}".rstrip()
        for row in shown.itertuples()
    ]
    if more := len(said.orders) - len(shown):
        orders.append(f"and {more:,} more")
    if (barred := said.tables.get("Do not buy")) is not None:
        orders.append(f"do not buy: {listed(f'{row.Index} until {row.until}' for row in barred.itertuples())}")
    lines = [f"{label}: {text}" for label, text in said.facts.items()]
    return "\n".join([*said.alarms, *orders, *lines, *(f"note: {note}" for note in said.notes)])


def as_json(signal: Plain) -> str:
    return json.dumps(signal.to_dict(), allow_nan=False)


def page(said: Words, source: Mapping[str, Any]) -> str:
    summary: list[pages.Block] = [pages.Bullets(said.alarms, "warning")] if said.alarms else []
    summary.append(pages.Facts(said.facts))
    notes: list[pages.Block] = [pages.Bullets(said.notes, "note")] if said.notes else []
    is_short = len(said.notes) <= _NOTES_AT_THE_TOP
    sections = [pages.Section("Summary", summary + notes * is_short)]
    for title, table in said.tables.items():
        labels = {column: column.replace("_", " ").capitalize() for column in table}
        sections.append(pages.Section(title, [pages.Table(table, FORMATS, labels=labels, definitions=_DEFINITIONS)]))
    subtitle = f"{source['study']} ({source['study_sha256'][:12]})" if source else ""
    subtitle += "" if source.get("snapshot") is None else f" on snapshot {source['snapshot']}"
    return pages.page(said.headline, sections + [pages.Section("Notes", notes)] * (not is_short), subtitle=subtitle)


def csv_tables(signal: Proposal) -> dict[str, pd.DataFrame | None]:
    """By file name; None for one that this signal lacks."""
    return {
        ORDERS_FILE: signal.orders,
        HELD_FILE: signal.proposed if signal.review else None,
        "lots-to-sell.csv": signal.lots,
        "do-not-buy.csv": signal.do_not_buy,
        AFTER_FILE: signal.holdings_after,
    }


def files(signal: Proposal) -> dict[str, pd.DataFrame | str | None]:
    """`orders.csv` has only orders that may be placed, so one that an earlier signal left cannot be taken for them."""
    found = {
        name: None if table is None else as_csv(table, signal.date, name) for name, table in csv_tables(signal).items()
    }
    return {
        BLOCK_FILE: None,
        **found,
        "signal.json": as_json(signal),
        "signal.html": page(words(signal), signal.source),
    }


def as_csv(table: pd.DataFrame, date: dt.date, name: str) -> pd.DataFrame:
    """Money to the cent and whole shares as integers; and orders with their date first, in fixed columns."""
    table = table.round({column: 2 for column in table if FORMATS.get(column) == ",.2f"})
    if "shares" in table:
        table["shares"] = pd.Series(list(map(whole_if_possible, table["shares"].tolist())), table.index, dtype=object)
    if not name.endswith((ORDERS_FILE, BLOCK_FILE)):
        return table
    usual = ["date", *{"account"} & set(table), "asset", "side", "shares", "price", "value", "cost"]
    return table.assign(date=str(date)).reindex(columns=list(dict.fromkeys([*usual, *table])))
