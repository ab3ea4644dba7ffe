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


def named(tables: dict[str, pd.DataFrame], table: Table, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """Apply --symbol, which names a lone series, or picks one of several. The first table is the main one."""
    symbols = list(next(iter(tables.values())).columns)
    own = options.column if options.column in symbols else symbols[0] if len(symbols) == 1 else options.symbol
    wanted = options.symbol or (own if len(symbols) > 1 else None)
    if wanted is None or symbols == [wanted]:
        return tables
    if own not in symbols:
        raise table.fault(
            f"--symbol names one series, but there are {len(symbols)}. Pick one with --column. "
            + suggestion(wanted, symbols)
        )
    table.note("series_named", f"{own} is read as {wanted}" if own != wanted else f"only {own} is read")
    name = symbol_in(wanted, table)
    only = without(tables, (symbol for symbol in symbols_of(tables) if symbol != own), tables)
    return {key: frame for key, frame in renamed(only, {str(own): name}).items() if not holds_nothing(key, frame)}


def by_permanent_identifier(dated: Dated, layout: Layout, options: ReadOptions) -> tuple[Dated, Tables]:
    """The table with one symbol for each security, whatever its tickers were, and the list of `identifiers`."""
    table, column = dated.table, layout.symbol_column
    labels = table.header[-1] if table.header else []
    at = first_named(labels, PERMANENT_ID)
    if column is None or options.symbol_column or at is None or at == column:
        return dated, {}
    ids = table.text(at).to_pandas()
    if (issue := first_named(labels, ("iid",))) is not None:
        ids = ids + "-" + table.text(issue).to_pandas()
    if (ids == "").any():
        table.warn("blank_identifiers", f"column {table.label(at)} has blanks, so securities are told by ticker alone")
        return dated, {}
    tickers = table.text(column).to_pandas()
    rows = pd.DataFrame({"identifier": ids, "ticker": tickers, "last": dated.days.astype("datetime64[us]")})
    securities = rows.sort_values("last", kind="stable").drop_duplicates(["identifier", "ticker"], keep="last")
    securities["ticker"] = [symbol_in(ticker, table) if ticker else "" for ticker in securities["ticker"]]
    names = security_names(securities, {})
    table.note("named_by_identifier", f"a security is its {table.label(at)}, and is named after its last ticker")
    if shared := [name for key, name in names.items() if name.endswith(f".{key}")]:
        table.note("ticker_reused", f"several securities used one ticker, and are kept apart: {listed(shared)}")
    columns = list(table.columns)
    columns[column] = pa.array(ids.map(names).to_numpy(object), pa.string())
    latest = latest_tickers(securities)
    identifiers = latest.assign(symbol=latest["identifier"].map(names).astype(str))
    return replace(dated, table=replace(table, columns=columns)), {"identifiers": identifiers}


def under_one_name_each(batches: list[Tables], held: Tables) -> tuple[list[Tables], list[Finding]]:
    """The tables of several files, with each security under one symbol: the one it is `held` under, if it is."""
    lists = [tables["identifiers"] for tables in batches if "identifiers" in tables]
    if not lists:
        return batches, []
    known = held.get("identifiers", lists[0][:0])
    names = security_names(pd.concat(lists), dict(zip(known["identifier"], known["symbol"], strict=True)))
    changes = [
        {symbol: names[key] for symbol, key in own[["symbol", "identifier"]].to_numpy() if symbol != names[key]}
        for own in (tables.get("identifiers", known[:0]) for tables in batches)
    ]
    told = listed(dict.fromkeys(f"{old} is {new}" for change in changes for old, new in change.items()))
    notes = [Finding.note("named_by_identifier", f"by their permanent identifiers, {told}")] if told else []
    return [renamed(tables, change) for tables, change in zip(batches, changes, strict=True)], notes


def security_names(securities: pd.DataFrame, held: dict[str, str]) -> dict[str, str]:
    """By identifier, the last ticker. Of those that share one, only its latest user goes without a suffix."""
    latest = latest_tickers(securities)
    newest = latest["last"] == latest.groupby("ticker")["last"].transform("max")
    alone = newest & (newest.groupby(latest["ticker"]).transform("sum") == 1) & ~latest["ticker"].isin(held.values())
    return {
        key: held.get(key) or (ticker if plain and ticker else f"{ticker}.{key}".lstrip("."))
        for key, ticker, plain in zip(latest["identifier"], latest["ticker"], alone, strict=True)
    }
