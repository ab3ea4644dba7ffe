"""What the reader tells of a history: its doubts, what it left out, what proved the rest, and a summary."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import pandas as pd

from data_store.errors import counted, listed
from data_store.files.table import Table
from data_store.findings import Finding, Severity
from data_store.reading.statements.columns import CENT
from data_store.reading.statements.history.entries import Entry, EntryKind, LeftOutReason, SortedRows
from data_store.reading.statements.history.proof import AmountVerdict, balance_breaks
from data_store.reading.statements.history.rows import HistoryRow, HistoryTable
from data_store.reading.statements.sections import StatementFile, cash_balance

_WARNING = Severity.WARNING
_NOTE = Severity.NOTE
_DOUBTS = {
    "amount_disagrees": (_WARNING, "shares × price with the fees does not come to the amount", "Check those rows"),
    "side_disagrees": (_WARNING, "the words, the shares and the amount do not show one side", "Check those rows"),
    "direction_disagrees": (_WARNING, "the words say that cash went out, but its amount is positive", "Check its sign"),
    "taken_for_trades": (_WARNING, "taken for trades by their figures, not by their words", "Check that they are"),
    "taken_for_flows": (_WARNING, "taken for deposits and withdrawals", "If any is income or a fee, say so in the row"),
    "cancellation_unmatched": (_WARNING, "a cancelled trade is not in this file", "Check that it is not in the book"),
    "foreign_currency": (_WARNING, "amounts and fees are not in {currency}", "If the account is not, give --currency"),
    "foreign_fees": (_WARNING, "fees in another currency than the amount are not counted", "Add them by hand"),
    "prices_assumed": (_WARNING, "prices are worked out as if the amounts were after fees", "Check that they are"),
    "fees_from_amounts": (_NOTE, "what the amount leaves over is taken for a fee", ""),
    "prices_from_amounts": (_NOTE, "prices are worked out from the amounts", ""),
    "prices_in_hundredths": (_NOTE, "the amount shows a price for 100 of face value, or in pence", ""),
}
# By reason: the code of the finding, its severity, and what the rows are called.
_LEFT_OUT = {
    LeftOutReason.UNKNOWN: ("unknown_rows", _WARNING, "of an unknown kind"),
    LeftOutReason.TOO_FEW_FIELDS: ("unknown_rows", _WARNING, "with too few fields"),
    LeftOutReason.NO_SYMBOL: ("no_symbol", _WARNING, "with no symbol"),
    LeftOutReason.NO_SHARES: ("no_shares", _WARNING, "of trades with no shares"),
    LeftOutReason.OPTION: ("not_shares", _WARNING, "of options and other derivatives"),
    LeftOutReason.CURRENCY_TRADE: ("not_shares", _WARNING, "of currency trades"),
    LeftOutReason.SWEEP: ("rows_left_out", _NOTE, "between cash and its sweep fund"),
    LeftOutReason.DETAIL: ("rows_left_out", _NOTE, "repeating another row"),
    LeftOutReason.NOT_EXECUTED: ("rows_left_out", _NOTE, "of orders that were not executed"),
    LeftOutReason.NO_MOVEMENT: ("rows_left_out", _NOTE, "moving no cash or shares"),
}
_MOVES_NOTHING = (LeftOutReason.DETAIL, LeftOutReason.NOT_EXECUTED, LeftOutReason.NO_MOVEMENT)
_NOUNS = {
    "purchase": "purchase",
    "sale": "sale",
    EntryKind.CANCELLATION: "cancellation",
    "deposit": "deposit",
    "withdrawal": "withdrawal",
    EntryKind.DIVIDEND: "dividend",
    EntryKind.INTEREST: "interest payment",
    EntryKind.WITHHOLDING: "tax withholding",
    EntryKind.FEE: "fee",
    EntryKind.TRANSFER: "share transfer",
    EntryKind.SPLIT: "split",
    EntryKind.CORPORATE_ACTION: "corporate action",
}
_PROOFS = ("amounts_agree", "balances_agree", "total_agrees")


def report_rows(grid: Table, found: SortedRows, currency: str) -> None:
    """Add a finding for each doubt and for each reason for leaving rows out, and say what the amounts proved."""
    for code, (severity, text, advice) in _DOUBTS.items():
        if rows := found.doubts.get(code):
            sentences = [f"{text.format(currency=currency)}: {_places(grid, rows)}", advice]
            grid.report(Finding(code, severity, ". ".join(filter(None, sentences))))

    for reason, (code, severity, what) in _LEFT_OUT.items():
        own = [each for each in found.left_out if each.reason == reason]
        if not own:
            continue
        text = f"left out {counted(len(own), 'row')} {what}"
        money = _money((each.row.currency, each.amount) for each in own)
        if money and reason not in _MOVES_NOTHING:
            text += f", for {money} in all"
        grid.report(Finding(code, severity, f"{text}: {_places(grid, [each.row for each in own])}"))

    verdicts = Counter(entry.verdict for entry in found.entries if entry.kind == EntryKind.TRADE)
    if proved := verdicts[AmountVerdict.PROVED] + verdicts[AmountVerdict.UNSTATED_FEE]:
        grid.note("amounts_agree", f"{proved:,} of {verdicts.total():,} trades come to their stated amounts")


def _places(grid: Table, rows: list[HistoryRow]) -> str:
    """The first few rows, as "line 3 (Buy ACME)"."""
    places = {}
    for row in rows:
        words = row.words[:30] if row.symbol in row.words[:30] else f"{row.words[:30]} {row.symbol}".strip()
        places[row.line] = f"{grid.unit} {row.line} ({words})" if words else f"{grid.unit} {row.line}"
    return listed((places[line] for line in sorted(places)), 3)


def _money(amounts: Iterable[tuple[str, float]]) -> str:
    """The sum of each currency's amounts, such as "-501.00 USD and 20.00 EUR"."""
    sums: dict[str, float] = defaultdict(float)
    for currency, amount in amounts:
        if not math.isnan(amount):
            sums[currency] += amount
    return " and ".join(f"{total:z,.2f} {currency}".strip() for currency, total in sums.items())


def _cash_of(entry: Entry) -> float:
    return -entry.shares * entry.price - entry.fees if math.isnan(entry.amount) else entry.amount


def check_balances(history: HistoryTable, found: SortedRows) -> None:
    """Hold the cash that each row moves against the table's running balance, if it has one."""
    if sum(not math.isnan(row.balance) for row in history.rows) < 2:
        return
    cash = dict.fromkeys(range(len(history.rows)), 0.0)
    for entry in found.entries:
        cash[entry.row.at] += _cash_of(entry)
    for each in found.left_out:
        cash[each.row.at] = each.amount
    sweeps = {each.row.at for each in found.left_out if each.reason == LeftOutReason.SWEEP}

    # Some brokers' balances count the sweep fund as cash, and some do not.
    moves = [(row, cash[row.at]) for row in history.rows]
    breaks = min(balance_breaks(moves), balance_breaks([move for move in moves if move[0].at not in sweeps]), key=len)
    if breaks:
        history.table.warn(
            "balance_disagrees",
            f"the balance does not follow from the row before at {_places(history.table, breaks)}. Rows may be "
            "missing or misread: export the history with no filter",
        )
    else:
        history.table.note("balances_agree", "each balance follows from the one before it")


def check_total(history: HistoryTable) -> None:
    """Hold the sum of a table's amounts against its row of totals, if it has one."""
    if math.isnan(history.total) or len({row.currency for row in history.rows} - {""}) > 1:
        return
    added = math.fsum(row.amount for row in history.rows if not math.isnan(row.amount))
    if abs(added - history.total) <= CENT:
        history.table.note("total_agrees", f"the amounts add up to the stated total of {history.total:,.2f}")
    else:
        history.table.warn(
            "total_disagrees",
            f"the amounts add up to {added:,.2f}, but the stated total is {history.total:,.2f}. Rows may be missing",
        )


def check_opening_and_closing_cash(statement: StatementFile, found: SortedRows, currency: str) -> None:
    """Hold the cash that the rows move against the change that a statement in one currency reports."""
    opening = cash_balance(statement, "startingcash")
    closing = cash_balance(statement, "endingcash")
    moves = [(entry.row.currency, _cash_of(entry)) for entry in found.entries]
    moves += [(each.row.currency, each.amount) for each in found.left_out if each.reason not in _MOVES_NOTHING]
    if opening is None or closing is None or any(own not in ("", currency) for own, _ in moves):
        return
    reached = opening + math.fsum(cash for _, cash in moves if not math.isnan(cash))
    if abs(reached - closing) <= CENT * math.sqrt(1 + len(moves)):
        statement.grid.note("total_agrees", f"the rows lead from the starting cash to the ending cash, {closing:,.2f}")
    else:
        statement.grid.warn(
            "total_disagrees",
            f"the rows lead from the starting cash to {reached:,.2f}, but the ending cash is {closing:,.2f}. Rows "
            "may be missing",
        )


def summary(entries: pd.DataFrame, left_out: pd.DataFrame, notes: Sequence[Finding]) -> list[str]:
    """The lines of `Trades.summary`."""
    cash = entries["amount"].fillna(-entries["shares"] * entries["price"] - entries["fees"])
    currencies = entries["currency"].mask(entries["amount"].isna(), entries["price_currency"])
    is_trade = entries["kind"] == EntryKind.TRADE
    is_flow = entries["kind"] == EntryKind.FLOW
    groups = entries["kind"].mask(is_trade, "purchase").mask(is_trade & (entries["shares"] < 0), "sale")
    groups = groups.mask(is_flow, "deposit").mask(is_flow & (cash < 0), "withdrawal")

    table = []
    for group, noun in _NOUNS.items():
        own = groups == group
        if own.any():
            money = _money(zip(currencies[own], cash[own], strict=True)) if cash[own].any() else ""
            table.append((counted(own.sum(), noun), money))
    for reason, (_, _, what) in _LEFT_OUT.items():
        rows = left_out[left_out["reason"] == reason]
        if len(rows):
            money = "" if reason in _MOVES_NOTHING else _money(zip(rows["currency"], rows["amount"], strict=True))
            table.append((f"left out: {counted(len(rows), 'row')} {what}", money))

    file = f"{notes[0].subject}: " if notes else ""
    lines = [f"{file}{counted(entries['line'].nunique(), 'row')} read, and {len(left_out):,} left out"]
    left = max((len(label) for label, _ in table), default=0)
    right = max((len(money) for _, money in table), default=0)
    lines += [f"  {label:<{left}}  {money:>{right}}".rstrip() for label, money in table]
    return lines + [f"  {note.text}" for note in notes if note.code in _PROOFS]
