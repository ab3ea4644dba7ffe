"""What an account holds: a plain `symbol,shares` file with a CASH row, or a broker's or fund's export."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from data_store.cells.numbers import read_numbers
from data_store.cells.vocabulary import QUANTITY, first_named
from data_store.errors import counted, listed
from data_store.options import ReadKeywords, read_options
from data_store.reading.file import only_file
from data_store.reading.lists import Listing, find_listing

_WORTH = ("marketvalue", "mktval", "currentvalue", "value")
_CLASS = ("assetclass", "securitytype", "assettype")
_CASH_NAME = re.compile(r"\$?cash\$?|cash (&|and) .*|cash balance", re.IGNORECASE)
_SUMMARY_NAME = re.compile(r"futures (cash|positions.*)|.* total", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Holdings:
    """Shares by symbol (negative if short, never zero), cash, and what the reader understood."""

    shares: pd.Series
    cash: float
    notes: tuple[str, ...] = ()


def read_holdings(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> Holdings:
    """Read positions and cash. Several rows of one symbol are lots, and are added. `options` are `ReadOptions`."""
    settings = read_options(options)
    grid = only_file(Path(path)).tables(settings)[0]
    listing = find_listing(grid, QUANTITY, settings)
    table, symbols = listing.table, listing.symbols()
    quantity = listing.value_column(QUANTITY, settings, "shares")
    worth = first_named(listing.labels, _WORTH)
    columns = [quantity] if worth is None else [quantity, worth]
    numbers = read_numbers(table, columns, settings, counts=columns)
    if (percent := numbers[quantity].percent) is not None:
        raise table.fault("a percentage is not a number of shares. Give shares.", int(percent.argmax()), quantity)
    lots: list[tuple[str, float]] = []
    cash, skipped = [], []
    for row, (symbol, kind) in enumerate(zip(symbols, _classes(listing), strict=True)):
        shares, value = numbers[quantity].values[row], numbers[columns[-1]].values[row]
        if _is_cash(symbol, kind, shares, value) and not np.isnan([shares, value]).all():
            cash.append(shares if np.isnan(value) else value)
        elif not np.isnan(shares):
            lots.append((symbol, shares))
        elif _SUMMARY_NAME.fullmatch(symbol):
            skipped.append(symbol)
        else:
            raise table.fault(f"{symbol} has no number of shares. Fill it in, or delete the row.", row, quantity)
    held = pd.DataFrame(lots, columns=["symbol", "shares"]).groupby("symbol", sort=False)["shares"].sum().astype(float)
    held = held[held != 0]
    notes = list(table.notes)
    if repeated := [symbol for symbol, rows in Counter(symbol for symbol, _ in lots).items() if rows > 1]:
        notes.append(f"added up several rows of {listed(repeated)}")
    if skipped:
        notes.append(f"neither a position nor cash: {listed(skipped)}")
    if not cash:
        notes.append("warning: there is no CASH row, so cash is 0")
    headline = f"{table.name}: {counted(len(held), 'position')} and {sum(cash):,.2f} in cash"
    return Holdings(held, float(sum(cash)), (headline, *(f"  {note}" for note in notes)))


def _classes(listing: Listing) -> list[str]:
    column = first_named(listing.labels, _CLASS)
    return [""] * len(listing.table) if column is None else listing.table.text(column).to_pylist()


def _is_cash(symbol: str, kind: str, shares: float, value: float) -> bool:
    if kind.casefold() == "cash":
        return True
    # CASH is also a bank's ticker: that row has shares which are not worth one each.
    return bool(_CASH_NAME.fullmatch(symbol)) and not abs(value - shares) > 1
