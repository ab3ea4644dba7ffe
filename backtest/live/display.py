"""A signal in words and tables: for the terminal, for a message, and as files."""

import json

import pandas as pd

from backtest.live.proposal import Proposal, whole_if_possible
from data_store.core import counted, listed
from reports import pages
from reports.pages import formatted

FORMATS = {"shares": ",.12g", "price": ",.7g", "value": ",.2f", "cost": ",.2f"}
FORMATS |= {"weight": ".2%", "target": ".2%", "drift": "+.2%", "after": ".2%"}
ORDERS_FILE, HELD_FILE = "orders.csv", "held-orders.csv"
_ORDERS_IN_A_MESSAGE = 40


def headline(signal: Proposal) -> str:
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


def facts(signal: Proposal) -> dict[str, str]:
    found = {
        "Due": f"{'yes' if signal.due else 'no'}: {signal.reason}",
        "Next rebalance": str(signal.next_due or "none on the calendar within a year"),
    }
    if not (figures := signal.estimates):
        return found
    whose = "the study's simulated portfolio" if signal.account == "simulated" else "your holdings"
    found["Account"] = f"{whose}, worth {figures['value']:,.2f} at the closes of {signal.priced_on}"

    def change(before: str, after: str, spec: str) -> str:
        now = formatted(figures[before], spec)
        return f"{now} before, {formatted(figures[after], spec)} after" if len(signal.proposed) else now

    found["Cash"] = change("cash", "cash_after", ",.2f")
    if len(signal.proposed):
        found["Estimated cost"] = f"{figures['cost']:,.2f}, on one-way turnover of {figures['turnover']:.2%}"
    if pd.notna(figures["tracking_error_before"]):
        found["Tracking error"] = change("tracking_error_before", "tracking_error_after", ".2%")
    if signal.outside:
        shares = (f"{name} ({count:,.12g})" for name, count in signal.outside.items())
        found["Left alone"] = f"{listed(shares, len(signal.outside))}: not in the study, nor in its value"
    return found


def tables(signal: Proposal) -> dict[str, pd.DataFrame]:
    """The tables that have rows, by title."""
    positions = signal.positions if len(signal.proposed) else signal.positions.drop(columns="after", errors="ignore")
    found = {
        "Orders held for review" if signal.review else "Orders, sales first": signal.proposed,
        "Targets" if signal.status != "not_due" else "What it would choose if it were due": positions,
    }
    return {title: table.set_index("asset") for title, table in found.items() if len(table)}


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.apply(lambda column: column.map(lambda cell: formatted(cell, FORMATS.get(str(column.name)))))


def message(signal: Proposal) -> str:
    """A few plain lines, for a notification."""
    shown = signal.proposed.head(_ORDERS_IN_A_MESSAGE)
    orders = [
        f"{row.side} {abs(row.shares):,.12g} {row.asset} at {row.price:,.7g} {getattr(row, 'currency', '')}".rstrip()
        for row in shown.itertuples()
    ]
    if more := len(signal.proposed) - len(shown):
        orders.append(f"and {more:,} more")
    lines = [f"{label}: {text}" for label, text in facts(signal).items()]
    return "\n".join([*alarms(signal), *orders, *lines, *(f"note: {note}" for note in signal.notes)])


def as_json(signal: Proposal) -> str:
    return json.dumps(signal.to_dict(), allow_nan=False)


def page(signal: Proposal) -> str:
    summary: list[pages.Block] = [pages.Text(alarm[0].upper() + alarm[1:], "warning") for alarm in alarms(signal)]
    summary.append(pages.Facts(facts(signal)))
    if signal.notes:
        summary.append(pages.Bullets(signal.notes, "note"))
    sections = [pages.Section("Summary", summary)]
    for title, table in tables(signal).items():
        labels = {column: column.capitalize() for column in table}
        sections.append(pages.Section(title, [pages.Table(table, FORMATS, labels=labels)]))
    source = signal.source
    snapshot = "" if source["snapshot"] is None else f" on snapshot {source['snapshot']}"
    return pages.page(
        headline(signal), sections, subtitle=f"{source['study']} ({source['study_sha256'][:12]}){snapshot}"
    )


def files(signal: Proposal) -> dict[str, pd.DataFrame | str | None]:
    """`orders.csv` has only orders that may be placed, so one that an earlier signal left cannot be taken for them."""
    return {
        ORDERS_FILE: _order_rows(signal, signal.orders),
        HELD_FILE: _order_rows(signal, signal.proposed) if signal.review else None,
        "signal.json": as_json(signal),
        "signal.html": page(signal),
    }


def _order_rows(signal: Proposal, orders: pd.DataFrame) -> pd.DataFrame:
    shares = pd.Series([whole_if_possible(count) for count in orders["shares"]], orders.index, dtype=object)
    table = orders.assign(shares=shares, date=str(signal.date)).round({"value": 2, "cost": 2})
    return table.reindex(
        columns=["date", "asset", "side", "shares", "price", "value", "cost", *{"currency"} & set(table)]
    )
