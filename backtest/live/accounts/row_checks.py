"""What a file's rows must pass before they are recorded: their dates, their sizes and their currencies."""

import datetime as dt
from collections import Counter
from pathlib import Path

from backtest.errors import StudyError
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.transactions import LARGEST_FIGURE, cash_moved, far_off, is_too_large
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import Transaction
from backtest.market.currency import HUNDREDTHS
from data_store.core import Finding, listed


def checked_rows(
    rows: list[Transaction],
    file: Path,
    market: MarketData | None,
    journal: AccountJournal,
    now: dt.datetime,
    findings: list[Finding],
) -> list[Transaction]:
    """The rows as they are to be recorded. If any cannot be trusted, the whole file is refused."""
    tomorrow = now.date() + dt.timedelta(days=1)  # It may be that already where the exchange is.
    for row in rows:
        if row.date > tomorrow:
            raise StudyError(f"{file} has a row dated {row.date}, which is still to come: correct it")
        if is_too_large(row):
            raise StudyError(
                f"{file} has a {row.kind} of {row.symbol or 'cash'} on {row.date} with a figure above "
                f"{LARGEST_FIGURE:.0e}, the largest that is taken for real: correct it"
            )
    if market is None or market.currency is None:
        _require_one_currency(rows, file, journal, findings)
        return rows

    rows = [_priced_in_whole_units(row, market, findings) for row in rows]
    for row in rows:
        try:
            cash_moved(row, market)
        except StudyError as error:
            currency = row.currency or row.price_currency
            raise StudyError(f"{file}: {row} is in {currency}, and the account in {market.currency}: {error}") from None
    converted = sorted({row.currency for row in rows} - {"", market.currency})
    if converted:
        text = f"amounts in {listed(converted)} are converted to {market.currency} at the data's rates of their dates"
        findings.append(Finding.note("converted", text))
    return rows


def _require_one_currency(
    rows: list[Transaction], file: Path, journal: AccountJournal, findings: list[Finding]
) -> None:
    """A study that does not say what currency it is in can convert nothing."""
    stated = Counter(currency for row in rows for currency in (row.currency, row.price_currency) if currency)
    if not stated:
        return
    recorded = journal.currencies()
    if len(stated.keys() | recorded) > 1:
        where = "its rows are" if len(stated) > 1 else "its rows and the journal's are"
        raise StudyError(
            f"{file}: {where} in {listed(sorted(stated.keys() | recorded))}, which cannot be added up. "
            'Give the account\'s own under [data], as in `currency = "USD"`, and import the rates `--as fx`'
        )
    (currency,) = stated
    if not recorded and currency != "USD":
        text = (
            f"the amounts are in {currency}, which is taken for the account's currency: say so with [data] `currency`"
        )
        findings.append(Finding.warning("currency_assumed", text))


def _priced_in_whole_units(row: Transaction, market: MarketData, findings: list[Finding]) -> Transaction:
    """Mark a price in pounds as such, where the data quotes the stock in pence and the row names no currency."""
    whole_unit = HUNDREDTHS.get(market.quoted_in(row.symbol))
    if whole_unit is None or row.price_currency or not row.price or far_off(row, market) is None:
        return row
    in_whole_units = row._replace(price_currency=whole_unit)
    if far_off(in_whole_units, market) is not None:
        return row
    findings.append(Finding.note("converted", f"the price of {row} is taken to be in {whole_unit}"))
    return in_whole_units


def far_off_warnings(new: list[Transaction], market: MarketData, *, are_recorded: bool) -> list[Finding]:
    """Say at once which trades will hold their account."""
    found = []
    for trade in new:
        doubt = far_off(trade, market) if trade.is_trade else None
        if doubt is not None:
            whose = f"{trade.id} of '{trade.account}'" if are_recorded else f"'{trade.account}'"
            found.append(Finding.warning("far_off_fill", f"{doubt}: check it, as it holds the account").about(whose))
    return found
