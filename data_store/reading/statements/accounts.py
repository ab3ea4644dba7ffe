"""Reading accounts from a plain `symbol,shares` file with a CASH row, or a broker's or fund's export."""

import os
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from data_store.cells.activities import Activity, meaning_of
from data_store.cells.date_spellings import is_written_date
from data_store.cells.symbols import lookalike_warnings
from data_store.cells.vendors import TAGGED
from data_store.cells.vocabulary import CASH, HISTORY, QUANTITY, first_named, plain
from data_store.errors import DataError, counted, listed, suggestion
from data_store.files.sources import only_file, sources
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.reading.shape.listing import Listing
from data_store.reading.statements.columns import column_of, currency_in, dates_of, texts
from data_store.reading.statements.holdings import Holdings, Stated, holdings_of, household
from data_store.reading.statements.positions import PositionRow, holds_positions, position_rows, words_of
from data_store.reading.statements.sections import StatementFile, StatementSection, open_statement, tagged_number

_Accounts = dict[str, Holdings | DataError]
_TOTAL_CASH = re.compile(r"total cash:? (?P<minus>[-(])?\$(?P<amount>\d[\d,]*\.\d\d)\)?", re.IGNORECASE)


def read_holdings(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> Holdings:
    """Read one account's positions, cash and lots. Several rows of one symbol are added up.

    Parameters
    ----------
    path
        A broker's or a fund's export, or a file of `symbol,shares` with a `CASH` row.
    **options
        The reader's options, which docs/data.md lists. `table` chooses among a file's several accounts, by name.

    Examples
    --------
    >>> from data_store import read_holdings
    >>> held = read_holdings("clients.csv", table="client01")
    >>> len(held.lots), held.cash
    (30, 10000.0)
    """
    settings = read_options(options)
    accounts = _accounts_in(open_statement(only_file(Path(path)), settings, holds_positions), settings)
    if len(accounts) == 1:
        (found,) = accounts.values()
    elif settings.table is None:
        raise DataError(
            f"{path} holds {len(accounts)} accounts ({listed(accounts)}), but one is needed. Give it a file of its "
            "own, or choose it with --table NAME."
        )
    elif settings.table in accounts:
        found = accounts[settings.table]
    else:
        raise DataError(f"{path} has no account {settings.table!r}. {suggestion(settings.table, accounts)}")
    if isinstance(found, DataError):
        raise found
    return found


def read_accounts(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> dict[str, Holdings | DataError]:
    """Read every account of a file or a folder, by name. One that cannot be read has its error in its place.

    Parameters
    ----------
    path
        A file with a column of accounts, a broker's export of all its accounts, or a folder. In a folder, a file of
        one account gives it the file's name, and files that each list one symbol's lots are joined by account.
    **options
        The reader's options, which docs/data.md lists.

    Examples
    --------
    >>> from data_store import read_accounts
    >>> read_accounts("clients.csv")["client01"].cash
    10000.0
    """
    settings = read_options(options)
    in_folder = Path(path).is_dir()
    accounts: _Accounts = {}
    lot_files: dict[str, list[Holdings | DataError]] = defaultdict(list)
    for source in sources(Path(path), []):
        try:
            statement = open_statement(source, settings, holds_positions)
            found = _accounts_in(statement, settings)
        except DataError as error:
            if not in_folder:
                raise
            accounts[source.stem] = error
            continue

        is_one_symbol = any(section.said("symbol") for section in statement.sections)
        for stated, holdings in found.items():
            name = source.stem if not stated or (in_folder and len(found) == 1) else stated
            if in_folder and is_one_symbol:
                lot_files[stated].append(holdings)
            elif name in accounts:
                accounts[name] = DataError(f"{source.name}: the account {name} is in another file too. Keep one.")
            else:
                accounts[name] = holdings

    for name, files in lot_files.items():
        accounts[name] = _joined(name, files, is_taken=name in accounts)
    return accounts


def _joined(name: str, files: list[Holdings | DataError], is_taken: bool) -> Holdings | DataError:
    """One account, from files that each list the lots of one of its symbols."""
    parts = []
    for file in files:
        if isinstance(file, DataError):
            return file
        parts.append(file)
    symbols = [symbol for part in parts for symbol in part.shares.index]
    if is_taken or len(set(symbols)) < len(symbols):
        return DataError(f"the account {name} has the same positions in two files. Keep one export.")
    return household(parts)


def _accounts_in(statement: StatementFile, options: ReadOptions) -> _Accounts:
    """The accounts of one file, by the names that it gives them, or under ""."""
    grid = statement.grid
    options = statement.options(options)
    sections = statement.holding("positions", holds_positions)
    if not sections:
        raise grid.fault("no table has a column of symbols and a column of shares. Export the positions.")
    cash = _cash_elsewhere(statement)
    listings = [_latest_positions(section.listing(options), options) for section in sections]
    _refuse_history(listings[0])

    rows: dict[str, list[PositionRow]] = defaultdict(list)
    accounts: _Accounts = {}
    for section, listing in zip(sections, listings, strict=True):
        for row in _readable_rows(section, listing, options, accounts):
            rows[row.account].append(row)
    rows = {name: own for name, own in rows.items() if any(row.kind != "total" for row in own)}
    grid.notes.extend(lookalike_warnings(rows, ()))
    if "" in rows and len(rows) == 2:  # only one of its tables names the account
        rows = {max(rows): [row for own in rows.values() for row in own]}
    if not rows and not accounts:
        rows = {"": []}

    stated = Stated(
        date=_export_date(statement, listings[0], options),
        cash=cash if len(rows) == 1 else None,
        currency=options.currency or currency_in(statement.facts.get("basecurrency", "")),
    )
    for name, own in rows.items():
        if name in accounts:
            continue
        place = f"{grid.name}, account {name}" if len(rows) > 1 else grid.name
        try:
            accounts[name] = holdings_of(place, own, stated, grid.notes)
        except DataError as error:
            accounts[name] = error
    return accounts


def _export_date(statement: StatementFile, listing: Listing, options: ReadOptions) -> pd.Timestamp | None:
    try:
        return statement.stated_date(listing, options)
    except DataError as error:
        statement.grid.warn("export_date_unreadable", f"the export's date is not read. {error}")
        return None


def _refuse_history(listing: Listing) -> None:
    """Refuse a dated list of trades, whose sales would be added to its purchases."""
    if first_named(listing.labels, HISTORY["date"]) is None:
        return
    for at, label in enumerate(listing.labels):
        if plain(label) not in HISTORY["action"]:
            continue
        meanings = filter(None, map(meaning_of, listing.table.text(at).unique().to_pylist()))
        if any(meaning.activity in (Activity.BUY, Activity.SELL) for meaning in meanings):
            raise listing.table.fault("these are trades, not positions. Export the positions.")


def _latest_positions(listing: Listing, options: ReadOptions) -> Listing:
    """Of a table that lists the account on several dates, the rows of the last.

    A column that is called just "date" may also be each lot's. Then a symbol recurs only beside its cost.
    """
    table = listing.table
    column = column_of(listing, "as_of")
    if column is None:
        return listing
    cells = texts(table, column)
    dated = [at for at, cell in enumerate(cells) if is_written_date(cell) or cell.isdecimal()]
    if len({cells[at] for at in dated}) < 2:
        return listing

    symbols = texts(table, listing.symbol_column)
    accounts = words_of(listing, "account")
    dates_of_symbol = Counter(key[:2] for key in {(accounts[at], symbols[at], cells[at]) for at in dated})
    recurring = [symbol for (_, symbol), count in dates_of_symbol.items() if count > 1]
    if plain(listing.labels[column]) == "date" and not any(map(CASH.fullmatch, recurring)):
        if not recurring or column_of(listing, "cost") is not None or column_of(listing, "unit_cost") is not None:
            return listing
        raise table.fault(
            f"{recurring[0]} is listed on several dates, and positions of different dates are not added up. Keep one "
            "date; or, if the rows are lots, name that column acquired."
        )

    days = dates_of(table, [cells[at] for at in dated], options, dated)
    last_days: dict[str, np.datetime64] = {}
    for at, day in zip(dated, days, strict=True):
        last_days[accounts[at]] = max(day, last_days.get(accounts[at], day))
    earlier = {at for at, day in zip(dated, days, strict=True) if day < last_days[accounts[at]]}
    if earlier:
        table.warn("several_dates", f"only the last date is read, and {counted(len(earlier), 'earlier row')} left out")
    kept = np.array([at for at in range(len(table)) if at not in earlier])
    return replace(listing, table=table.body(kept, table.header))


def _readable_rows(
    section: StatementSection, listing: Listing, options: ReadOptions, errors: _Accounts
) -> list[PositionRow]:
    """A table's rows. A bad cell spoils only its own account, which is entered in `errors`."""
    quantity = listing.value_column(QUANTITY, options, "shares")
    try:
        return position_rows(section, listing, options, sized_by=quantity)
    except DataError:
        names = np.array(words_of(listing, "account"))
        if "" in names:
            raise

    rows = []
    for name in dict.fromkeys(names.tolist()):
        own = replace(listing, table=listing.table.body(np.flatnonzero(names == name), listing.table.header))
        try:
            rows += position_rows(section, own, options, sized_by=quantity)
        except DataError as error:
            errors[name] = error
    return rows


def _cash_elsewhere(statement: StatementFile) -> float | None:
    """The cash of a statement that gives it in a table or a line of its own."""
    for title, row, column in TAGGED.cash_cells:
        cash = tagged_number(statement, plain(title), plain(row), column)
        if cash is not None:
            statement.grid.note("counted_as_cash", f"cash is {row!r} of {title!r}")
            return cash
    for found in filter(None, map(_TOTAL_CASH.fullmatch, statement.remarks)):
        statement.grid.note("counted_as_cash", f"cash is from the line {found[0]!r}")
        amount = float(found["amount"].replace(",", ""))
        return -amount if found["minus"] else amount
    return None
