"""Naming series: by --symbol, or after the last ticker of a security that has a permanent identifier."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa

from data_store.cells.symbols import symbol_in
from data_store.cells.vocabulary import PERMANENT_ID, first_named
from data_store.dataset import Tables, holds_nothing, renamed, symbols_of, without
from data_store.errors import listed, suggestion
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import ReadOptions
from data_store.reading.shape.dated import Dated
from data_store.reading.shape.layout import Layout
from data_store.updating.lists import latest_tickers


def with_symbol_option(tables: Tables, table: Table, options: ReadOptions) -> Tables:
    """Apply --symbol, which names a lone series, or picks one of several. The first table is the main one."""
    symbols = list(next(iter(tables.values())).columns)
    if options.column in symbols:
        own = options.column
    elif len(symbols) == 1:
        own = symbols[0]
    else:
        own = options.symbol
    wanted = options.symbol or own
    if wanted is None or symbols == [wanted]:
        return tables
    if own not in symbols:
        raise table.fault(
            f"--symbol names one series, but there are {len(symbols)}. Pick one with --column. "
            + suggestion(wanted, symbols)
        )

    table.note("series_named", f"{own} is read as {wanted}" if own != wanted else f"only {own} is read")
    others = [symbol for symbol in symbols_of(tables) if symbol != own]
    only = renamed(without(tables, others, tables), {str(own): symbol_in(wanted, table)})
    return {name: frame for name, frame in only.items() if not holds_nothing(name, frame)}


def by_permanent_identifier(dated: Dated, layout: Layout, options: ReadOptions) -> tuple[Dated, Tables]:
    """The table with one symbol for each security, whatever its tickers were, and the list of `identifiers`."""
    table = dated.table
    ticker_column = layout.symbol_column
    id_column = first_named(table.labels, PERMANENT_ID)
    if ticker_column is None or options.symbol_column or id_column is None or id_column == ticker_column:
        return dated, {}

    ids = table.text(id_column).to_pandas()
    issue_column = first_named(table.labels, ("iid",))
    if issue_column is not None:
        ids = ids + "-" + table.text(issue_column).to_pandas()
    label = table.label(id_column)
    if (ids == "").any():
        table.warn("blank_identifiers", f"column {label} has blanks, so securities are told by ticker alone")
        return dated, {}

    tickers = table.text(ticker_column).to_pandas()
    rows = pd.DataFrame({"identifier": ids, "ticker": tickers, "last": dated.days.astype("datetime64[us]")})
    securities = rows.sort_values("last", kind="stable").drop_duplicates(["identifier", "ticker"], keep="last")
    securities["ticker"] = [symbol_in(ticker, table) if ticker else "" for ticker in securities["ticker"]]
    names = security_names(securities, {})
    table.note("named_by_identifier", f"a security is its {label}, and is named after its last ticker")
    if shared := [name for identifier, name in names.items() if name.endswith(f".{identifier}")]:
        table.note("ticker_reused", f"several securities used one ticker, and are kept apart: {listed(shared)}")

    columns = list(table.columns)
    columns[ticker_column] = pa.array(ids.map(names).to_numpy(object), pa.string())
    latest = latest_tickers(securities)
    identifiers = latest.assign(symbol=latest["identifier"].map(names).astype(str))
    return replace(dated, table=replace(table, columns=columns)), {"identifiers": identifiers}


def under_one_name_each(batches: list[Tables], held: Tables) -> tuple[list[Tables], list[Finding]]:
    """The tables of several files, with each security under one symbol: the one it is `held` under, if it is."""
    lists = [tables["identifiers"] for tables in batches if "identifiers" in tables]
    if not lists:
        return batches, []
    names = security_names(pd.concat(lists), _symbols_by_identifier(held))

    results = []
    told = []
    for tables in batches:
        own = _symbols_by_identifier(tables)
        changes = {symbol: names[identifier] for identifier, symbol in own.items() if symbol != names[identifier]}
        results.append(renamed(tables, changes))
        told += [f"{old} is {new}" for old, new in changes.items()]
    if not told:
        return results, []
    text = f"by their permanent identifiers, {listed(dict.fromkeys(told))}"
    return results, [Finding.note("named_by_identifier", text)]


def _symbols_by_identifier(tables: Tables) -> dict[str, str]:
    if "identifiers" not in tables:
        return {}
    return dict(zip(tables["identifiers"]["identifier"], tables["identifiers"]["symbol"], strict=True))


def security_names(securities: pd.DataFrame, held: dict[str, str]) -> dict[str, str]:
    """By identifier, the last ticker. Of those that share one, only its latest user goes without a suffix."""
    latest = latest_tickers(securities)
    is_latest_user = latest["last"] == latest.groupby("ticker")["last"].transform("max")
    has_no_tie = is_latest_user.groupby(latest["ticker"]).transform("sum") == 1
    owns_ticker = is_latest_user & has_no_tie & ~latest["ticker"].isin(held.values())

    names = {}
    for identifier, ticker, owns in zip(latest["identifier"], latest["ticker"], owns_ticker, strict=True):
        if identifier in held:
            names[identifier] = held[identifier]
        elif owns and ticker:
            names[identifier] = ticker
        else:
            names[identifier] = f"{ticker}.{identifier}".lstrip(".")
    return names
