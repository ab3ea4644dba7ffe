"""Prices: the adjusted series, with raw closes, volumes, dividends and splits where the file has them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.actions import PLAIN_SPLIT, adjusted_closes, by_quote, on_quoted_days, shown_splits
from data_store.cells.vocabulary import UNADJUSTED, field_of, plain
from data_store.dataset import ACTIONS, Tables, empty_wide, holds_nothing, wide
from data_store.errors import listed
from data_store.reading.panel import Cells, Panel
from data_store.reading.securities import (
    market_caps,
    note_other_returns,
    prices_from_factors,
    prices_from_returns,
    total_return_columns,
    total_returns,
    with_delistings,
)
from data_store.reading.shape.layout import Column

_YFINANCE_FIELDS = {"open", "high", "low", "dividends", "stocksplits"}


def read_prices(panel: Panel) -> Tables:
    main = panel.main_field("adjusted", "close", "price", "value")
    adjusted = field_of(main[0].label) == "adjusted"
    fields = {
        "prices": main,
        "closes": _raw_close_columns(panel) if adjusted else [],
        "volumes": panel.field("volume"),
        "dividends": panel.field("dividend"),
        "splits": panel.field("split"),
    }
    _note_choices(panel, fields["prices"][0], fields["closes"])
    _write_ratios_as_numbers(panel, fields["splits"])
    cells = panel.read(fields, counts=("volumes",))
    for name, each in cells.items():
        if name in ("prices", "closes"):
            _refuse_non_prices(each)
        else:
            each.refuse(each.values < 0, f"is negative, which {name} cannot be. Correct or empty the cell.")
    tables = {"prices": panel.main_frame(cells.pop("prices"))}
    _refuse_small_returns(panel, tables["prices"])
    for name, each in cells.items():
        # Zero stands for "no split", and for the volume of an index.
        nothing = each.values == 0 if name in ACTIONS else ~(each.values > 0).any(axis=0)
        tables[name] = panel.frame(each, np.where(nothing, np.nan, each.values) if nothing.any() else None)
        if name in ACTIONS:
            reported = [column.symbol for column in each.columns if column.symbol] or tables["prices"].columns
            tables[name] = tables[name].reindex(columns=list(dict.fromkeys(reported)))
    quoted = tables.get("closes", tables["prices"])
    has_actions = "dividends" in tables or "splits" in tables
    may_compound = not (adjusted or has_actions or panel.options.column or panel.options.close == "adjusted")
    if may_compound and (returns := total_returns(panel, quoted)) is not None:
        tables |= with_delistings(panel, returns, quoted)
        tables |= prices_from_returns(panel, tables.pop("returns"), tables["closes"])
        label = total_return_columns(panel)[0].label
        panel.table.note(
            "prices_adjusted",
            f"{main[0].label!r} is the raw close, and adjusted prices are compounded from {label!r} (--close)",
        )
    elif adjusted and "closes" in tables:
        _note_unadjusted_rows(panel, tables)
    elif not adjusted and (has_actions or panel.options.close == "raw"):
        tables = _adjusted_from_events(panel, tables)
    elif not adjusted and not panel.options.close and (prices := prices_from_factors(panel, quoted)) is not None:
        tables |= {"prices": prices, "closes": quoted}
    elif not adjusted and panel.vendor.raw_closes:
        panel.table.warn(
            "closes_unadjusted", f"{panel.vendor.name}'s closes allow for no split or dividend. Export the returns too"
        )
    elif may_compound:
        note_other_returns(panel, quoted)
    tables |= market_caps(panel, quoted)
    _fit_actions_to_closes(panel, tables, adjusted)
    return {name: table for name, table in tables.items() if not holds_nothing(name, table)}


def _raw_close_columns(panel: Panel) -> list[Column]:
    """A column that says it is unadjusted goes before a plain close, which may allow for splits."""
    unadjusted = [column for column in panel.layout.columns if plain(column.label) in UNADJUSTED]
    return [column for column in unadjusted if column.label == unadjusted[0].label] or panel.field("close", "price")


def _note_choices(panel: Panel, main: Column, closes: list[Column]) -> None:
    field = panel.vendor.field_of(main.label)
    if field and not panel.vendor.columns and not panel.options.column and (rivals := panel.rivals(main, field)):
        panel.table.note_choice("prices are", main.at, "--column", rivals, doubtful=True)
    if closes and (rivals := panel.rivals(closes[0], "close", "price")):
        alike = panel.rivals(closes[0], field_of(closes[0].label) or "close")
        doubtful = bool(alike) and plain(closes[0].label) not in UNADJUSTED
        panel.table.note_choice("raw closes are", closes[0].at, "delete the others to change it", rivals, doubtful)


def _fit_actions_to_closes(panel: Panel, tables: Tables, adjusted: bool) -> None:
    for name in (name for name in ACTIONS if name in tables):
        tables[name] = on_quoted_days(name, tables[name], tables.get("closes", empty_wide()))
    if adjusted and "splits" in tables and "closes" in tables:
        shown = shown_splits(tables)
        if len(hidden := shown.columns[shown.count() < tables["splits"].count()]):
            panel.table.note(
                "splits_in_closes", f"the closes of {listed(hidden)} already allow for splits, which are not kept"
            )
        tables["splits"] = shown


def _write_ratios_as_numbers(panel: Panel, columns: list[Column]) -> None:
    """Splits are also written 2:1, 2/1 or 2-for-1."""
    cells = list(panel.table.columns)
    for at in (column.at for column in columns if pa.types.is_string(cells[column.at].type)):
        encoded = panel.table.text(at).dictionary_encode()
        written = encoded.dictionary.to_pylist()
        ratios = [re.fullmatch(r"(\d+)\s*(?:[:/]|-?for-?)\s*([1-9]\d*)", cell) for cell in written]
        if any(ratios):
            numbers = [f"{int(r[1]) / int(r[2]):.16e}" if r else cell for r, cell in zip(ratios, written, strict=True)]
            cells[at] = pa.array(numbers).take(encoded.indices)
            panel.table = replace(panel.table, columns=cells)


def _refuse_non_prices(cells: Cells) -> None:
    if cells.percent is not None:
        cells.refuse(
            cells.percent, "is a percentage, not a price. Import returns with --as returns, rates with --as rate."
        )
    cells.refuse(
        cells.values <= 0,
        "is not a price: prices are above zero. If these are returns, use --as returns; if that number means "
        "no quote, name it with --missing.",
    )


def _refuse_small_returns(panel: Panel, prices: pd.DataFrame) -> None:
    """Returns that all happen to be positive still jump about as no price does."""
    values = prices.to_numpy()
    if panel.options.close or len(values) < 4 or np.nanmax(values) >= 0.5:
        return
    moves = np.abs(np.diff(np.log(values), axis=0))
    if np.isfinite(moves).any() and np.nanmedian(moves) > 0.4:
        raise panel.table.fault(
            "these small numbers jump about like returns. Use --as returns, or --close adjusted if they are prices."
        )


def _note_unadjusted_rows(panel: Panel, tables: Tables) -> None:
    closes, prices = tables["closes"], tables["prices"]
    if (lacking := np.count_nonzero(~np.isnan(closes.to_numpy())) - np.count_nonzero(~np.isnan(prices.to_numpy()))) > 0:
        panel.table.note("no_values", f"{lacking:,} closes have no adjusted close, and so give no price")


def _adjusted_from_events(panel: Panel, tables: Tables) -> Tables:
    closes = tables["prices"]
    labels = {plain(column.label) for column in panel.layout.columns}
    prices, kept = closes.to_numpy().copy(), []
    applied = np.full(closes.shape, np.nan)
    for at, symbol in enumerate(closes.columns):
        rows = np.flatnonzero(~np.isnan(prices[:, at]))
        close = prices[rows, at]
        dividends, splits = (by_quote(name, tables.get(name), symbol, closes.index[rows]) for name in ACTIONS)
        shows_splits = _shows_splits(panel, symbol, close, splits)
        if panel.options.close == "adjusted" or (
            panel.options.close is None and labels >= _YFINANCE_FIELDS and not _is_raw(close, dividends, shows_splits)
        ):
            kept.append(symbol)
            continue
        if shows_splits is False:
            panel.table.note("splits_in_closes", f"the closes of {symbol} already allow for its splits")
            splits = np.ones(len(rows))
        prices[rows, at] = adjusted_closes(close, dividends, splits)
        applied[rows, at] = splits
    if kept:
        panel.table.note(
            "closes_taken_as_adjusted",
            f"closes of {listed(kept)} are taken as already adjusted; if not, use --close raw",
        )
    if len(kept) < closes.shape[1]:
        panel.table.note(
            "prices_adjusted", "adjusted prices are computed from raw closes, dividends and splits (--close)"
        )
    found = {"splits": wide(applied, closes.index, closes.columns)} if "splits" in tables else {}
    raw = closes.drop(columns=kept).dropna(how="all")
    return tables | found | {"prices": wide(prices, closes.index, closes.columns), "closes": raw}


def _shows_splits(panel: Panel, symbol: str, closes: np.ndarray, splits: np.ndarray) -> bool | None:
    """Whether the closes jump at the largest split; None if there is none large enough to tell."""
    sizes = np.log(splits[1:])
    if not len(sizes) or np.abs(sizes).max() < PLAIN_SPLIT:
        return None
    at = np.abs(sizes).argmax()
    seen = np.log(closes[at] / closes[at + 1]) / sizes[at]
    if seen < -0.5:
        raise panel.table.fault(
            f"{symbol} has a split of {splits[at + 1]:g}, but its close moves the other way, from {closes[at]:g} to "
            f"{closes[at + 1]:g}. Write splits as new shares for each old one: 2 for 2-for-1."
        )
    return bool(seen > 0.5)


def _is_raw(closes: np.ndarray, dividends: np.ndarray, shows_splits: bool | None) -> bool:
    """yfinance lists dividends beside closes that already allow for them. Those are no longer in whole cents."""
    if shows_splits is not None:
        return shows_splits
    earlier = closes[: np.flatnonzero(dividends)[-1]] if dividends.any() else closes
    return bool(np.allclose(earlier, np.round(earlier, 2), rtol=2e-7, atol=0))
