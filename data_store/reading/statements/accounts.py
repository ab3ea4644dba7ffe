"""Reading accounts from a plain `symbol,shares` file with a CASH row, or a broker's or fund's export."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np

from data_store.cells.numbers import read_numbers
from data_store.cells.symbols import lookalike_warnings
from data_store.cells.vendors import TAGGED
from data_store.cells.vocabulary import QUANTITY, first_named, plain
from data_store.errors import DataError, listed, suggestion
from data_store.files.sources import Source, only_file, sources
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.reading.shape.listing import Listing
from data_store.reading.statements.columns import texts
from data_store.reading.statements.holdings import Holdings, holdings_of
from data_store.reading.statements.positions import Row, position_rows, position_sections
from data_store.reading.statements.sections import Section, StatementFile, read_statement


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
    accounts = _accounts_in(only_file(Path(path)), settings)
    if len(accounts) > 1 and settings.table is None:
        raise DataError(
            f"{path} holds {len(accounts)} accounts ({listed(accounts)}), but one is needed. Give it a file of its "
            "own, or choose it with --table NAME."
        )
    name = settings.table if len(accounts) > 1 else next(iter(accounts))
    if name not in accounts:
        raise DataError(f"{path} has no account {name!r}. {suggestion(str(name), accounts)}")
    if isinstance(found := accounts[name], DataError):
        raise found
    return found


def read_accounts(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> dict[str, Holdings | DataError]:
    """Read every account of a file or a folder, by name. One that cannot be read has its error in its place.

    In a folder, a file of one account gives it the file's name.
    """
    settings, in_folder = read_options(options), Path(path).is_dir()
    accounts: dict[str, Holdings | DataError] = {}
    for source in sources(Path(path), []):
        try:
            found = _accounts_in(source, settings)
        except DataError as error:
            if not in_folder:
                raise
            found = {"": error}
        for stated, holdings in found.items():
            name = source.stem if not stated or (in_folder and len(found) == 1) else stated
            twice = DataError(f"{source.name}: the account {name} is in another file too. Keep one.")
            accounts[name] = twice if name in accounts else holdings
    return accounts


def _accounts_in(source: Source, options: ReadOptions) -> dict[str, Holdings | DataError]:
    grid = source.tables(options)[0]
    statement = read_statement(grid, options)
    options = statement.options(options)
    sections, cash = position_sections(statement), _cash_elsewhere(statement, options)
    if not sections:
        raise grid.fault("no table has a column of symbols and a column of shares. Export the positions.")
    rows: dict[str, list[Row]] = defaultdict(list)
    accounts: dict[str, Holdings | DataError] = {}
    listings = [section.listing(options) for section in sections]
    for section, listing in zip(sections, listings, strict=True):
        for row in _readable_rows(section, listing, options, accounts):
            rows[row.account].append(row)
    try:
        date = statement.stated_date(listings[0], options)
    except DataError as error:
        date = None
        grid.warn("export_date_unreadable", f"the export's date is not read. {error}")
    rows = {name: own for name, own in rows.items() if any(row.kind != "total" for row in own)}
    grid.notes.extend(lookalike_warnings(rows, ()))
    if "" in rows and len(rows) == 2:  # only one of its tables names the account
        rows = {max(rows): [row for own in rows.values() for row in own]}
    for name, own in (rows or ({} if accounts else {"": []})).items():
        if name not in accounts:
            place = f"{grid.name}, account {name}" if len(rows) > 1 else grid.name
            try:
                accounts[name] = holdings_of(place, own, cash if len(rows) < 2 else None, date, grid.notes)
            except DataError as error:
                accounts[name] = error
    return accounts


def _readable_rows(
    section: Section, listing: Listing, options: ReadOptions, errors: dict[str, Holdings | DataError]
) -> list[Row]:
    """A bad cell spoils only its own account, which is entered in `errors`."""
    quantity = listing.value_column(QUANTITY, options, "shares")
    try:
        return position_rows(section, listing, options, sized_by=quantity)
    except DataError:
        names = np.array(texts(listing, "account"))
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


def _cash_elsewhere(statement: StatementFile, options: ReadOptions) -> float | None:
    """The cash of a statement that gives it in a table of its own."""
    for title, label, column in TAGGED.cash_cells * statement.tagged:
        for section in (each for each in statement.sections if plain(each.titles[-1]) == title):
            at, labels = first_named(section.labels, (column,)), section.grid.text(0).to_pylist()
            if at is not None and (found := first_named(labels, (label,))) is not None:
                row = section.grid.body(np.array([found]), [section.labels])
                statement.grid.note("counted_as_cash", f"cash is {labels[found]!r} of {section.titles[-1]!r}")
                return float(read_numbers(row, [at], options)[at].values[0])
    return None
