"""Prices: the adjusted series, with raw closes, volumes, dividends and splits where the file has them."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.actions import (
    PLAIN_SPLIT,
    adjusted_closes,
    by_quote,
    closes_before_dividends,
    exact_ratios,
    hidden_splits,
    on_quoted_days,
    paired,
    product_after,
)
from data_store.cells.vocabulary import UNADJUSTED, field_of, plain
from data_store.dataset import ACTIONS, Tables, empty_wide, holds_nothing, wide
from data_store.errors import listed
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.reading.capital_gains import with_capital_gains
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
_PLAIN_DISTRIBUTION = 0.03  # of the price: a smaller one is lost among ordinary moves


def read_prices(panel: Panel) -> Tables:
    """Adjusted prices, as the file gives them or as they follow from it, and its other fields."""
    main = panel.main_field("adjusted", "close", "price", "value")
    _refuse_actions_alone(panel, main)
    is_adjusted = field_of(main[0].label) == "adjusted"
    tables = _as_listed(panel, main, is_adjusted)
    quoted = tables.get("closes", tables["prices"])

    if not is_adjusted:
        tables = _adjusted(panel, tables, main[0].label)
    elif "closes" in tables:
        _note_unadjusted_rows(panel, tables)
        _restore_raw_closes(panel, tables, _hidden_splits(tables))
    tables |= market_caps(panel, quoted)
    for name in ACTIONS:
        if name in tables:
            tables[name] = on_quoted_days(name, tables[name], tables.get("closes", empty_wide()))
    return {name: table for name, table in tables.items() if not holds_nothing(name, table)}


def _refuse_actions_alone(panel: Panel, main: list[Column]) -> None:
    """Refuse a file of one company's dividends or splits, which would pass for the prices of "Dividends"."""
    names = [column.symbol or "" for column in main]
    if panel.options.layout or panel.options.column or any(map(str.isupper, names)):  # DIV is a ticker
        return
    if all(field_of(name) in ("dividend", "split") for name in names):
        raise panel.table.fault(
            f"column {names[0]!r} holds no prices. Dividends and splits are read beside the closes: download the "
            "history that has them all."
        )


def _as_listed(panel: Panel, main: list[Column], is_adjusted: bool) -> Tables:
    """Each field as the file lists it. `prices` are those of the `main` columns, adjusted or not."""
    fields = {
        "prices": main,
        "closes": _raw_close_columns(panel) if is_adjusted else [],
        "volumes": panel.field("volume"),
        "dividends": panel.field("dividend"),
        "splits": panel.field("split"),
        "capital_gains": [column for column in panel.layout.columns if plain(column.label) == "capitalgains"],
    }
    _note_choices(panel, main[0], fields["closes"])
    panel.table = with_ratios_as_numbers(panel.table, [column.at for column in fields["splits"]])
    _warn_of_foreign_dividends(panel, fields["dividends"])
    by_field = panel.read_together(fields, counts=("volumes",))
    for name, cells in by_field.items():
        if name in ("prices", "closes"):
            _refuse_non_prices(cells)
        else:
            cells.refuse(cells.values < 0, f"is negative, which {name} cannot be. Correct or empty the cell.")

    prices = panel.main_frame(by_field.pop("prices"))
    _refuse_small_returns(panel, prices)
    tables = {"prices": prices}
    for name, cells in by_field.items():
        if name in (*ACTIONS, "capital_gains"):
            tables[name] = _actions(panel, cells, prices.columns)
        else:
            all_zero = ~(cells.values > 0).any(axis=0)  # as the volume of an index is
            tables[name] = panel.frame(cells, np.where(all_zero, np.nan, cells.values))
    return with_capital_gains(panel.table, tables)


def _actions(panel: Panel, cells: Cells, symbols: pd.Index) -> pd.DataFrame:
    """Distributions or splits, for which zero stands for none. A symbol with none keeps its column, which says so."""
    frame = panel.frame(cells, np.where(cells.values == 0, np.nan, cells.values))
    reported = [column.symbol for column in cells.columns if column.symbol] or symbols
    return frame.reindex(columns=list(dict.fromkeys(reported)))


def _adjusted(panel: Panel, tables: Tables, label: str) -> Tables:
    """Adjust closes by what the file has beside them: dividends and splits, total returns, or factors."""
    closes = tables["prices"]
    options = panel.options
    if "dividends" in tables or "splits" in tables:
        return _adjusted_from_events(panel, tables)

    may_compound = not options.column and options.close != "adjusted"
    returns = total_returns(panel, closes) if may_compound else None
    if returns is not None:
        tables = tables | with_delistings(panel, returns, closes)
        tables |= prices_from_returns(panel, tables.pop("returns"), tables["closes"])
        source = total_return_columns(panel)[0].label
        panel.table.note(
            "prices_adjusted",
            f"{label!r} is the raw close, and adjusted prices are compounded from {source!r} (--close)",
        )
        return tables
    if options.close == "raw":
        return _adjusted_from_events(panel, tables)

    if may_compound and panel.field("delisting_return", "delisting_code"):
        tables = tables | with_delistings(panel, empty_wide(), closes)
        del tables["returns"]
        closes = tables["prices"] = tables["closes"]
    prices = None if options.close else prices_from_factors(panel, closes)
    if prices is not None:
        return tables | {"prices": prices, "closes": closes}
    if panel.vendor.raw_closes:
        panel.table.warn(
            "closes_unadjusted", f"{panel.vendor.name}'s closes allow for no split or dividend. Export the returns too"
        )
    elif may_compound:
        note_other_returns(panel, closes)
    return tables


def _raw_close_columns(panel: Panel) -> list[Column]:
    """The raw closes. A column that says it is unadjusted goes before a plain close, which may allow for splits."""
    unadjusted = [column for column in panel.layout.columns if plain(column.label) in UNADJUSTED]
    return [column for column in unadjusted if column.label == unadjusted[0].label] or panel.field("close", "price")


def _note_choices(panel: Panel, main: Column, closes: list[Column]) -> None:
    """Say which columns were taken for the prices and the raw closes, where others could have been."""
    field = panel.vendor.field_of(main.label)
    is_guessed = not panel.vendor.columns and not panel.options.column
    if field and is_guessed and (rivals := panel.rivals(main, field)):
        panel.table.note_choice("prices are", main.at, "--column", rivals, doubtful=True)

    if closes and (rivals := panel.rivals(closes[0], "close", "price")):
        close = closes[0]
        alike = panel.rivals(close, field_of(close.label) or "close")
        doubtful = bool(alike) and plain(close.label) not in UNADJUSTED
        panel.table.note_choice("raw closes are", close.at, "delete the others to change it", rivals, doubtful)


def _hidden_splits(tables: Tables) -> dict[str, pd.Series]:
    """By symbol and date, the splits that the closes beside the adjusted prices already allow for."""
    splits = tables.get("splits", empty_wide())
    found = {}
    for symbol in splits.columns[(splits.fillna(1) != 1).any()]:
        if symbol in tables["closes"] and symbol in tables["prices"]:
            dates, closes, prices = paired(tables["closes"][symbol], tables["prices"][symbol])
            actions = (by_quote(name, tables.get(name), symbol, dates) for name in ACTIONS)
            found[symbol] = pd.Series(hidden_splits(closes, prices, *actions), dates)
    return found


def _restore_raw_closes(panel: Panel, tables: Tables, hidden: dict[str, pd.Series]) -> None:
    """Multiply closes and dividends by the later splits that they allow for, and divide volumes."""
    hidden = {symbol: splits[splits != 1] for symbol, splits in hidden.items() if (splits != 1).any()}
    if not hidden:
        return
    for name in tables.keys() & {"closes", "dividends", "volumes"}:
        table = tables[name].copy()
        for symbol in table.columns.intersection(list(hidden)):
            splits = hidden[symbol]
            later = product_after(np.r_[1.0, splits])[splits.index.searchsorted(table.index, side="right")]
            table[symbol] = table[symbol] / later if name == "volumes" else table[symbol] * later
        tables[name] = table
    panel.table.note(
        "splits_in_closes", f"the closes of {listed(hidden)} allow for splits, and are restored to what was traded"
    )


def _warn_of_foreign_dividends(panel: Panel, columns: list[Column]) -> None:
    """yfinance has written a dividend that is not in the listing's currency as "1.0 USD"."""
    for column in columns:
        if not panel.table.is_text(column.at):
            continue
        cells = panel.table.text(column.at).unique().to_pylist()
        codes = {found[1] for cell in cells if (found := re.fullmatch(r"[\d.]+ ?([A-Z]{3})", cell))}
        if codes - {panel.options.currency}:
            panel.table.report(foreign_dividends(codes - {panel.options.currency}))


def foreign_dividends(currencies: Iterable[str]) -> Finding:
    return Finding.warning(
        "dividend_currency",
        f"some dividends are in {listed(sorted(currencies))}, and are kept as if in the currency of the prices. If "
        "that differs, import a file with the converted amounts, and run `backtest data check`",
    )


def with_ratios_as_numbers(table: Table, columns: list[int]) -> Table:
    """The table, with the ratios in these columns that are written 2:1, 2/1 or 2-for-1 as numbers."""
    cells = list(table.columns)
    for at in columns:
        if table.is_text(at):
            encoded = table.text(at).dictionary_encode()
            written = encoded.dictionary.to_pylist()
            numbers = [_as_number(cell) for cell in written]
            if numbers != written:
                cells[at] = pa.array(numbers).take(encoded.indices)
    return replace(table, columns=cells)


def _as_number(cell: str) -> str:
    ratio = re.fullmatch(r"(\d+)\s*(?:[:/]|-?for-?)\s*([1-9]\d*)", cell)
    return f"{int(ratio[1]) / int(ratio[2]):.16e}" if ratio else cell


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
    """Refuse returns that all happen to be positive. They are small, and jump about as no price does."""
    values = prices.to_numpy()
    if panel.options.close or len(values) < 4 or np.nanmax(values) >= 0.5:
        return
    moves = np.abs(np.diff(np.log(values), axis=0))
    if np.isfinite(moves).any() and np.nanmedian(moves) > 0.4:
        raise panel.table.fault(
            "these small numbers jump about like returns. Use --as returns, or --close adjusted if they are prices."
        )


def _note_unadjusted_rows(panel: Panel, tables: Tables) -> None:
    closes, prices = (np.count_nonzero(~np.isnan(tables[name].to_numpy())) for name in ("closes", "prices"))
    if closes > prices:
        panel.table.note("no_values", f"{closes - prices:,} closes have no adjusted close, and so give no price")


def _adjusted_from_events(panel: Panel, tables: Tables) -> Tables:
    """Adjusted prices and raw closes, from closes of either kind and the dividends and splits beside them."""
    listed_closes = tables["prices"]
    if panel.options.close == "adjusted":
        _note_taken_as_adjusted(panel, list(listed_closes.columns))
        return tables
    labels = {plain(column.label) for column in panel.layout.columns}
    may_be_yfinance = panel.options.close is None and labels >= _YFINANCE_FIELDS

    prices = listed_closes.to_numpy().copy()
    closes = listed_closes.to_numpy().copy()
    hidden = {}
    already_adjusted = []
    for at, symbol in enumerate(listed_closes.columns):
        rows = np.flatnonzero(~np.isnan(closes[:, at]))
        dates = listed_closes.index[rows]
        close = closes[rows, at]
        dividends, splits = (by_quote(name, tables.get(name), symbol, dates) for name in ACTIONS)
        splits = exact_ratios(splits)
        shows_splits = _shows_splits(panel, symbol, close, splits)

        if may_be_yfinance and not _is_raw(close, dividends, shows_splits):
            already_adjusted.append(symbol)
            _warn_of_unadjusted_falls(panel, symbol, pd.Series(close, dates), dividends)
            closes[rows, at] = closes_before_dividends(close, dividends)
            hidden[symbol] = pd.Series(splits, dates)
        elif shows_splits is False:
            prices[rows, at] = adjusted_closes(close, dividends, np.ones(len(rows)))
            hidden[symbol] = pd.Series(splits, dates)
        else:
            prices[rows, at] = adjusted_closes(close, dividends, splits)

    if already_adjusted:
        _note_taken_as_adjusted(panel, already_adjusted)
    if len(already_adjusted) < listed_closes.shape[1]:
        panel.table.note(
            "prices_adjusted", "adjusted prices are computed from raw closes, dividends and splits (--close)"
        )
    tables = tables | {
        "prices": wide(prices, listed_closes.index, listed_closes.columns),
        "closes": wide(closes, listed_closes.index, listed_closes.columns),
    }
    _restore_raw_closes(panel, tables, hidden)
    return tables


def _note_taken_as_adjusted(panel: Panel, symbols: list[str]) -> None:
    text = f"closes of {listed(symbols)} are taken as already adjusted; if not, use --close raw"
    panel.table.note("closes_taken_as_adjusted", text)


def _warn_of_unadjusted_falls(panel: Panel, symbol: str, prices: pd.Series, dividends: np.ndarray) -> None:
    """Prices that are taken as adjusted should not fall by a large distribution on its ex-date."""
    paid = dividends / prices.shift()
    falls = (paid > _PLAIN_DISTRIBUTION) & ((prices.pct_change(fill_method=None) + paid).abs() < paid / 3)
    if falls.any():
        panel.table.warn(
            "distribution_not_adjusted",
            f"{symbol} falls by its distribution on {falls.idxmax():%Y-%m-%d}, though its closes are taken as "
            "adjusted. If they are not, use --close raw",
        )


def _shows_splits(panel: Panel, symbol: str, closes: np.ndarray, splits: np.ndarray) -> bool | None:
    """Whether the closes jump at the largest split; None if there is none large enough to tell."""
    sizes = np.log(splits[1:])
    if not len(sizes) or np.abs(sizes).max() < PLAIN_SPLIT:
        return None
    at = np.abs(sizes).argmax()
    seen = np.log(closes[at] / closes[at + 1]) / sizes[at]  # 1 for a full jump, and 0 for none
    if seen < -0.5:
        raise panel.table.fault(
            f"{symbol} has a split of {splits[at + 1]:g}, but its close moves the other way, from {closes[at]:g} to "
            f"{closes[at + 1]:g}. Write splits as new shares for each old one: 2 for 2-for-1."
        )
    return bool(seen > 0.5)


def _is_raw(closes: np.ndarray, dividends: np.ndarray, shows_splits: bool | None) -> bool:
    """Whether yfinance's closes are raw. It also lists dividends beside adjusted ones, which are not in whole cents."""
    if shows_splits is not None:
        return shows_splits
    earlier = closes[: np.flatnonzero(dividends)[-1]] if dividends.any() else closes
    return bool(np.allclose(earlier, np.round(earlier, 2), rtol=2e-7, atol=0))
