"""What an account holds, added up from the rows of its statement."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.errors import counted, listed
from data_store.findings import Finding, Severity
from data_store.reading.statements.columns import CENT, rounding_of
from data_store.reading.statements.lots import AssumedLots, lot_table, no_lots, unknown_lots, without_summaries
from data_store.reading.statements.positions import PositionRow

_SKIPPED = {
    "total": ("rows_left_out", Severity.NOTE, "neither a position nor cash"),
    "option": ("not_shares", Severity.WARNING, "options are left out"),
    "unnamed": ("no_symbol", Severity.WARNING, "left out for want of a symbol"),
}
_WHOLE_TOTAL = re.compile(r"(account |grand |portfolio |positions )?totals?:?", re.IGNORECASE)
_PRICE_DRIFT = 0.005  # a broker may take its prices and its values at different moments


class Stated(NamedTuple):
    """What a file says of an account apart from its rows, or what the user does."""

    date: pd.Timestamp | None
    cash: float | None
    currency: str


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
    values
        The stated value of each position that has one, in the account's currency.
    currencies
        The currency of each position, where the file names it.
    currency
        The account's currency: the one that was given or that the file states, or else its commonest, or "".
    foreign_cash
        By currency, the cash that is not in the account's. It is not part of `cash`.
    assumed
        The rows of `lots` whose `dates`, and whose `costs`, the file left blank.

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
    values: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    currencies: pd.Series = field(default_factory=lambda: pd.Series(dtype=str))
    currency: str = ""
    foreign_cash: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    assumed: AssumedLots = field(default_factory=AssumedLots)


def household(accounts: Iterable[Holdings]) -> Holdings:
    """Several accounts added up as one. It has the oldest date, and lots if any has: blank ones for the others."""
    each = list(accounts)
    shares = _added_up([account.shares for account in each])
    lots = no_lots()
    assumed = AssumedLots()
    if any(len(account.lots) for account in each):
        own_lots = [account.lots if len(account.lots) else unknown_lots(account.shares) for account in each]
        lots = pd.concat(own_lots, ignore_index=True)
        first_row = 0
        for account, own in zip(each, own_lots, strict=True):
            assumed = assumed.followed_by(account.assumed, first_row)
            first_row += len(own)

    # A symbol has a stated value only if every account that holds it gives one.
    values = _added_up([account.values for account in each])
    unvalued = {symbol for account in each for symbol in account.shares.index.difference(account.values.index)}
    return Holdings(
        shares=shares[shares != 0],
        cash=sum(account.cash for account in each),
        notes=tuple(note for account in each for note in account.notes),
        date=min((account.date for account in each if account.date is not None), default=None),
        prices=pd.concat([account.prices for account in each]).groupby(level=0, sort=False).last(),
        lots=lots,
        values=values[~values.index.isin(unvalued)],
        currencies=pd.concat([account.currencies for account in each]).groupby(level=0, sort=False).last(),
        currency=next((account.currency for account in each if account.currency), ""),
        foreign_cash=_added_up([account.foreign_cash for account in each]),
        assumed=assumed,
    )


def _added_up(series: list[pd.Series]) -> pd.Series:
    return pd.concat(series).groupby(level=0, sort=False).sum()


def holdings_of(place: str, rows: list[PositionRow], stated: Stated, file_notes: list[Finding]) -> Holdings:
    """Add up one account's rows. `place` names the file and the account in its notes."""
    notes = list(file_notes)
    by_symbol = _counted_once(rows, notes)
    shares = {symbol: math.fsum(row.shares for row in own) for symbol, own in by_symbol.items()}
    shares = {symbol: total for symbol, total in shares.items() if total}
    held = [row for symbol in shares for row in by_symbol[symbol]]
    notes += lookalike_warnings(shares, ())
    _note_rows_left_out(rows, notes)

    money = [row for row in rows if row.kind == "cash"]
    if funds := [row.label for row in money if row.symbol.upper() != "CASH"]:
        notes.append(Finding.note("counted_as_cash", f"counted as cash: {listed(funds)}"))
    lots, assumed = lot_table([row for row in held if row.shares], stated.date, notes)

    currency = stated.currency or _commonest_currency(held or money)
    positions = [row for row in rows if row.kind in ("position", "lot") and row.symbol in shares]
    prices = _prices(positions, currency, notes)
    cash, foreign_cash = _cash(money, stated.cash, currency, notes)
    _check_total(rows, [row for own in by_symbol.values() for row in own], notes)

    headline = f"{counted(len(shares), 'position')} and {cash:,.2f} in cash"
    if stated.date:
        headline += f", as of {stated.date:%Y-%m-%d}"
    return Holdings(
        shares=pd.Series(shares, dtype=float, name="shares").rename_axis("symbol"),
        cash=cash,
        notes=(Finding.note("file_read", headline).about(place), *(note.under(place) for note in notes)),
        date=stated.date,
        prices=prices,
        lots=lots,
        values=_values({symbol: by_symbol[symbol] for symbol in shares}, currency),
        currencies=pd.Series({row.symbol: row.currency for row in positions if row.currency}, dtype=str),
        currency=currency,
        foreign_cash=foreign_cash,
        assumed=assumed,
    )


def _counted_once(rows: list[PositionRow], notes: list[Finding]) -> dict[str, list[PositionRow]]:
    """By symbol, the rows that add up to its position."""
    listed_rows: dict[str, list[PositionRow]] = defaultdict(list)
    for row in rows:
        if row.kind not in ("position", "lot"):
            continue
        if math.isnan(row.shares):
            raise row.table.fault(f"{row.symbol} has no number of shares. Fill it in, or delete the row.", row.at)
        listed_rows[row.symbol].append(row)

    by_symbol = {symbol: without_summaries(own) for symbol, own in listed_rows.items()}
    if repeated := [symbol for symbol, own in by_symbol.items() if len(own) > 1]:
        notes.append(Finding.note("rows_added_up", f"added up several rows of {listed(repeated)}"))
    if summarised := [symbol for symbol, own in by_symbol.items() if own is not listed_rows[symbol]]:
        text = f"counted the lots of {listed(summarised)}, and not also their summaries"
        notes.append(Finding.note("lots_counted", text))
    return by_symbol


def _note_rows_left_out(rows: list[PositionRow], notes: list[Finding]) -> None:
    for kind, (code, severity, text) in _SKIPPED.items():
        skipped = [row for row in rows if row.kind == kind]
        if not skipped:
            continue
        worth = _sum_of_values(skipped)
        in_all = f", worth {worth:,.2f} in all" if worth and kind != "total" and _is_one_currency(skipped) else ""
        notes.append(Finding(code, severity, f"{text}: {listed((row.label for row in skipped), 20)}{in_all}"))


def _sum_of_values(rows: list[PositionRow]) -> float:
    return math.fsum(row.value for row in rows if not math.isnan(row.value))


def _is_one_currency(rows: list[PositionRow]) -> bool:
    return len({row.currency for row in rows} - {""}) <= 1


def _commonest_currency(rows: list[PositionRow]) -> str:
    """The currency that most rows name; "" if most name none."""
    counts = Counter(row.currency for row in rows)
    return counts.most_common(1)[0][0] if counts else ""


def _cash(
    money: list[PositionRow], elsewhere: float | None, currency: str, notes: list[Finding]
) -> tuple[float, pd.Series]:
    """The cash in the account's currency, and by currency the rest."""
    if not money and elsewhere is None:
        notes.append(Finding.warning("no_cash", "there is no CASH row, so cash is 0"))

    own_currency = currency or _commonest_currency(money)
    cash = elsewhere or 0.0
    foreign: dict[str, float] = defaultdict(float)
    for row in money:
        amount = row.shares if math.isnan(row.value) else row.value
        is_converted = abs(row.value - row.shares) > CENT  # it has both its own units and their value
        if row.currency in ("", own_currency) or is_converted:
            cash += amount
        elif amount:
            foreign[row.currency] += amount
    if foreign:
        amounts = listed(f"{amount:,.2f} {code}" for code, amount in foreign.items())
        advice = "If the account is in another, give --currency"
        notes.append(Finding.warning("foreign_cash", f"cash in other currencies is left out: {amounts}. {advice}"))
    return cash, pd.Series(foreign, dtype=float)


def _prices(rows: list[PositionRow], currency: str, notes: list[Finding]) -> pd.Series:
    """Each symbol's first price. Where a row's value does not bear its price out, the value gives it."""
    currencies = dict.fromkeys(row.currency for row in rows if row.currency)
    if len(currencies) > 1 or (currency and currencies and currency not in currencies):
        named = listed(dict.fromkeys([*currencies, currency or next(iter(currencies))]))
        text = f"the prices are in several currencies ({named}), so none is read"
        notes.append(Finding.warning("several_currencies", text))
        return pd.Series(dtype=float)

    prices: dict[str, float] = {}
    disagreeing = []
    for row in rows:
        if not row.price > 0:
            continue
        price = row.price
        slack = rounding_of(row.shares, price) + _PRICE_DRIFT * abs(row.value)
        if row.shares and row.value and abs(abs(row.shares * price) - abs(row.value)) > slack:
            disagreeing.append(row.symbol)
            price = abs(row.value / row.shares)
        prices.setdefault(row.symbol, price)
    if disagreeing:
        names = listed(dict.fromkeys(disagreeing))
        text = (
            f"shares × price does not come to the value of {names}. The price is taken from the value: check the shares"
        )
        notes.append(Finding.warning("value_disagrees", text))
    return pd.Series(prices, dtype=float)


def _values(by_symbol: dict[str, list[PositionRow]], currency: str) -> pd.Series:
    """The stated value of each position that has one in the account's currency."""
    in_currency = {symbol: own for symbol, own in by_symbol.items() if own[0].currency in ("", currency)}
    values = {symbol: math.fsum(row.value for row in own) for symbol, own in in_currency.items()}
    return pd.Series(values, dtype=float).dropna()


def _check_total(rows: list[PositionRow], positions: list[PositionRow], notes: list[Finding]) -> None:
    """Hold the values of an account's rows against its total, with or without its cash, if it has just one."""
    totals = [row for row in rows if row.kind == "total" and not math.isnan(row.value) and _is_whole_total(row)]
    tables = {id(row.table) for row in rows if row.kind != "total"}
    if len(totals) != 1 or len(tables) != 1 or not _is_one_currency(rows):
        return
    total = totals[0].value
    others = [row for row in rows if row.kind in ("option", "unnamed")]
    others += [row for row in rows if row.kind == "total" and row.symbol.casefold().startswith("futures")]
    invested = _sum_of_values(positions + others)
    whole = invested + math.fsum(
        row.shares if math.isnan(row.value) else row.value for row in rows if row.kind == "cash"
    )

    if min(abs(whole - total), abs(invested - total)) <= CENT * len(rows):
        notes.append(Finding.note("total_agrees", f"the values add up to the stated total of {total:,.2f}"))
    else:
        text = f"the values add up to {whole:,.2f}, but the stated total is {total:,.2f}. Rows may be missing"
        notes.append(Finding.warning("total_disagrees", text))


def _is_whole_total(row: PositionRow) -> bool:
    return any(map(_WHOLE_TOTAL.fullmatch, row.table.rows([row.at])[0]))
