"""What an account holds, added up from the rows of its statement."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.errors import counted, listed
from data_store.findings import Finding, Severity
from data_store.reading.statements.lots import lot_table, no_lots, unknown_lots, without_summaries
from data_store.reading.statements.positions import Row

_SKIPPED = {
    "total": ("rows_left_out", Severity.NOTE, "neither a position nor cash"),
    "option": ("not_shares", Severity.WARNING, "options are left out"),
    "unnamed": ("no_symbol", Severity.WARNING, "left out for want of a symbol"),
}


@dataclass(frozen=True, eq=False)
class Holdings:
    """What one account holds.

    Attributes
    ----------
    shares
        By symbol: negative if short, and never zero.
    cash
        With any sweep fund.
    notes
        What the reader understood, line by line.
    date
        The date of the export, if it states one.
    prices
        The export's price of one share in the account's currency, for the symbols that have one.
    lots
        Columns `symbol`, `shares`, `acquired` and `cost` (in all). They add up to `shares`, or there are none.

    Examples
    --------
    >>> import pandas as pd
    >>> from data_store import Holdings
    >>> held = Holdings(shares=pd.Series({"A": 10.0}), cash=500.0, prices=pd.Series({"A": 100.0}))
    >>> float(held.shares @ held.prices + held.cash)
    1500.0
    """

    shares: pd.Series
    cash: float
    notes: tuple[str, ...] = ()
    date: pd.Timestamp | None = None
    prices: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    lots: pd.DataFrame = field(default_factory=no_lots)


def household(accounts: Iterable[Holdings]) -> Holdings:
    """Several accounts added up as one. It has the oldest date, and lots if any has: blank ones for the others."""
    each = list(accounts)
    shares = pd.concat([account.shares for account in each]).groupby(level=0, sort=False).sum()
    prices = pd.concat([account.prices for account in each]).groupby(level=0, sort=False).last()
    lots = [account.lots if len(account.lots) else unknown_lots(account.shares) for account in each]
    return Holdings(
        shares[shares != 0],
        sum(account.cash for account in each),
        tuple(note for account in each for note in account.notes),
        min((account.date for account in each if account.date is not None), default=None),
        prices,
        pd.concat(lots, ignore_index=True) if any(len(account.lots) for account in each) else no_lots(),
    )


def holdings_of(
    place: str, rows: list[Row], cash: float | None, date: pd.Timestamp | None, told: list[Finding]
) -> Holdings:
    notes = list(dict.fromkeys(told))
    by_symbol: dict[str, list[Row]] = defaultdict(list)
    for row in (row for row in rows if row.kind in ("position", "lot")):
        if math.isnan(row.shares):
            table, at = row.place
            raise table.fault(f"{row.symbol} has no number of shares. Fill it in, or delete the row.", at)
        by_symbol[row.symbol].append(row)
    counted_once = {symbol: without_summaries(own) for symbol, own in by_symbol.items()}
    shares = {symbol: total for symbol, own in counted_once.items() if (total := math.fsum(r.shares for r in own))}
    if repeated := [symbol for symbol, own in counted_once.items() if len(own) > 1]:
        notes.append(Finding.note("rows_added_up", f"added up several rows of {listed(repeated)}"))
    if summarised := [symbol for symbol, own in counted_once.items() if own is not by_symbol[symbol]]:
        notes.append(
            Finding.note("lots_counted", f"counted the lots of {listed(summarised)}, and not also their summaries")
        )
    notes += lookalike_warnings(shares, ())
    for kind, (code, severity, text) in _SKIPPED.items():
        if skipped := [row.symbol or row.name or row.place[0].line(row.place[1]) for row in rows if row.kind == kind]:
            notes.append(Finding(code, severity, f"{text}: {listed(skipped, 20)}"))
    money = [row for row in rows if row.kind == "cash"]
    if funds := [row.symbol or row.name for row in money if row.symbol.upper() != "CASH"]:
        notes.append(Finding.note("counted_as_cash", f"counted as cash: {listed(funds)}"))
    lots = lot_table([row for symbol in shares for row in counted_once[symbol] if row.shares], date, notes)
    prices = _prices([row for symbol in shares for row in by_symbol[symbol]], notes)
    if not money and cash is None:
        notes.append(Finding.warning("no_cash", "there is no CASH row, so cash is 0"))
    cash = (cash or 0.0) + sum(row.shares if math.isnan(row.value) else row.value for row in money)
    headline = f"{counted(len(shares), 'position')} and {cash:,.2f} in cash"
    headline += f", as of {date:%Y-%m-%d}" if date else ""
    held = pd.Series(shares, dtype=float, name="shares").rename_axis("symbol")
    lines = (Finding.note("file_read", headline).about(place), *(note.under(place) for note in notes))
    return Holdings(held, cash, lines, date, prices, lots)


def _prices(rows: list[Row], notes: list[Finding]) -> pd.Series:
    currencies = Counter(row.currency for row in rows if row.currency)
    if len(currencies) > 1:
        notes.append(
            Finding.warning(
                "several_currencies", f"the prices are in several currencies ({listed(currencies)}), so none is read"
            )
        )
        return pd.Series(dtype=float)
    return pd.Series({row.symbol: row.price for row in reversed(rows) if row.price > 0}, dtype=float)[::-1]
