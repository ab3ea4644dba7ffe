"""Exchange rates, named as pairs: EURUSD is dollars a euro."""

import math
import re

import pandas as pd

from data_store.cells.vendors import ECB_FILE, FRED_COUNTRIES, PAIR_NAMES, UNITS_A_DOLLAR
from data_store.cells.vocabulary import CURRENCIES
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.periods import MONTHS, frequency
from data_store.reading.panel import Panel

_FRED_RATE = re.compile(r"[DA]?EX(US[A-Z]{2}|[A-Z]{2}US)")
_FAR = 4  # times the usual rate, or a quarter of it


def read_fx(panel: Panel) -> Tables:
    cells = panel.read(panel.main_field("adjusted", "close", "price", "rate", "value"))
    cells.refuse(cells.values <= 0, "is no exchange rate. Correct the cell, or name a marker with --missing.")
    return {"fx": _known_when_over(panel.main_frame(cells), panel.table)}


def _known_when_over(rates: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Date FRED's averages at the ends of their periods. It dates them at the starts, when nobody knew them."""
    names = [name.upper() for name in rates.columns]
    if not all(map(_FRED_RATE.fullmatch, names)) or not (rates.index.day == 1).all():
        return rates
    step = frequency(rates.index) or {"E": "monthly", "A": "yearly"}.get(names[0][0])
    if step not in MONTHS:
        return rates
    table.warn(
        "fx_averages",
        f"these are {step} averages, so each applies only from the last day of its period. Daily rates are better",
    )
    ends = rates.index + pd.offsets.MonthEnd(MONTHS[step])
    return rates.set_axis(pd.DatetimeIndex(ends, name="date").as_unit("us"))


def are_currencies(names: pd.Index) -> bool:
    """Whether a table's series are mostly named by currencies, as a central bank's are."""
    return sum(bool(re.fullmatch(CURRENCIES, name)) for name in names) > max(2, len(names) / 3)


def pair_named(name: str) -> str | None:
    """The pair, such as EURUSD, that a vendor's name for an exchange rate stands for."""
    for pattern in PAIR_NAMES:
        found = pattern.fullmatch(name.upper())
        if not found:
            continue
        written = (found.groupdict().get("base", "USD"), found["quote"])
        codes = [FRED_COUNTRIES.get(code, code) for code in written]
        pair = "".join(codes)
        if len(pair) == 6 and any(re.fullmatch(CURRENCIES, code) for code in codes):
            return pair
    return None


def as_pairs(rates: pd.DataFrame, table: Table, options: ReadOptions) -> pd.DataFrame:
    """The rates under the names of their pairs. A column named by one currency is its units for one of the base."""
    pairs = [_pair_of(name, table, options) for name in rates.columns]
    if len(set(pairs)) < len(pairs):
        raise table.fault(f"two columns are {max(pairs, key=pairs.count)}. Choose one with --column.")
    rates = rates.set_axis(pd.Index(pairs, dtype=str), axis=1)

    latest = rates.ffill().iloc[-1]
    quotes = [f"1 {pair[:3]} = {latest[pair]:g} {pair[3:]}" for pair in pairs]
    table.note("fx_direction", f"direction: {listed(quotes, 3)}")
    if inverted := [quote for quote, pair in zip(quotes, pairs, strict=True) if _looks_inverted(pair, latest[pair])]:
        table.warn(
            "fx_inverted",
            f"{listed(inverted, 3)} looks upside down. If JPY/EUR means yen a euro here, name it EURJPY, and the "
            "other columns likewise",
        )
    return rates


def _looks_inverted(pair: str, rate: float) -> bool:
    """Whether a rate is far from what its pair is usually worth, and its inverse is near."""
    if pair[:3] not in UNITS_A_DOLLAR or pair[3:] not in UNITS_A_DOLLAR:
        return False
    usual = UNITS_A_DOLLAR[pair[3:]] / UNITS_A_DOLLAR[pair[:3]]
    return abs(math.log(rate * usual)) < math.log(_FAR) < abs(math.log(rate / usual))


def _pair_of(name: str, table: Table, options: ReadOptions) -> str:
    if re.fullmatch("[A-Z]{3}", name.upper()):
        return _base(table, options) + name.upper()
    pair = pair_named(name)
    if pair is None:
        raise table.fault(f"{name!r} names no pair of currencies. Name it, as with --symbol EURUSD for dollars a euro.")
    return pair


def _base(table: Table, options: ReadOptions) -> str:
    """The currency that columns of one currency each are quoted against."""
    if options.currency:
        return options.currency
    if ECB_FILE in table.name.casefold():
        return "EUR"
    labels = {label.upper() for row in table.header for label in row}
    if "EUR" in labels or "USD" not in labels:
        raise table.fault(
            "the columns name one currency each, but not what they are quoted against. For units a dollar, give "
            "--currency USD; otherwise name each column as a pair, such as EURUSD for dollars a euro."
        )
    table.warn(
        "fx_base_guessed", "the rates are taken for units a euro, as the ECB's are; name another base with --currency"
    )
    return "EUR"
