"""Returns and interest rates, which may be fractions or percentages."""

import re

import numpy as np
import pandas as pd

from data_store.cells.vendors import PERCENT_RATES, USUALLY_PERCENT
from data_store.cells.vocabulary import field_of, plain
from data_store.dataset import Tables, date_index, empty_wide
from data_store.errors import listed
from data_store.periods import PER_YEAR, frequency, period_before
from data_store.reading.panel import Cells, Panel
from data_store.reading.securities import (
    LEAST_GROSS,
    market_caps,
    optional_frame,
    total_return_columns,
    with_delistings,
)
from data_store.reading.shape.layout import Column

_FRENCH_MISSING = (-99.99, -999.0)
_HIGHEST_BILL_RATE = 0.18
# A typical return times the root of the periods in a year. As fractions, the wildest assets come to about 0.5 on this
# measure; in percent, calm bonds come to 2.
_MOST_AS_FRACTION = 0.8
_LEAST_IN_PERCENT = 2


def read_returns(panel: Panel) -> Tables:
    """Simple returns as fractions. Total returns bring their raw closes, market caps and delistings along."""
    cells = panel.read(panel.main_field("return", "log_return", "price_return", "value"))
    values = _without_markers(panel, cells)
    units = panel.options.units or _return_units(panel, cells, values)
    values = as_fractions(cells, values, percent=units.endswith("percent"))
    if units.startswith("log"):
        values = np.expm1(values)
    if panel.vendor.raw_closes:
        values = np.where(values == -1, LEAST_GROSS - 1, values)
    cells.refuse(values <= -1, f"as a {units} loses everything or more. Set --units, or name a marker with --missing.")

    tables = {"returns": panel.main_frame(cells, values)}
    closes = empty_wide()
    if cells.columns == total_return_columns(panel):
        closes = optional_frame(panel, panel.field("close", "price"))
        tables = with_delistings(panel, tables["returns"], closes.where(closes > 0), units == "percent")
    tables |= market_caps(panel, closes)

    panel.table.note("units", f"returns are read as {units} (--units) and compounded into an index that starts at 100")
    _warn_of_holes(panel, tables["returns"])
    return {name: table for name, table in tables.items() if not table.empty}


def _warn_of_holes(panel: Panel, returns: pd.DataFrame) -> None:
    quoted = returns.notna()
    has_begun = quoted.cummax()
    goes_on = quoted[::-1].cummax()[::-1]
    has_holes = (~quoted & has_begun & goes_on).any()
    if has_holes.any():
        symbols = listed(returns.columns[has_holes])
        panel.table.warn("missing_returns", f"the index of {symbols} is flat across missing returns")


def read_rates(panel: Panel) -> Tables:
    """Interest rates as annual fractions, each dated at the start of the period that earns it."""
    cells = panel.read(_rate_columns(panel))
    values = _without_markers(panel, cells)
    units = panel.options.units or _rate_units(panel, cells, values)
    if units.startswith("log"):
        raise panel.table.fault("--units of a rate is fraction or percent.")
    values = as_fractions(cells, values, percent=units == "percent")
    cells.refuse((values <= -1) | (values > 10), f"is no interest rate as a {units}. Check --as and --units.")
    rates = panel.main_frame(cells, values)

    step = frequency(rates.index)
    if not _is_per_period(panel, step):
        panel.table.note("units", f"rates are read as {units} a year (--units, --rate-per)")
        _warn_of_small_rates(panel, rates, step)
        return {"rates": rates}

    if step is None:
        raise panel.table.fault("one date does not show how long a period is. Import at least two rows.")
    panel.table.note(
        "units",
        f"rates are read as {step} {units} (--units, --rate-per), "
        "and kept as annual rates dated at each period's start",
    )
    annual = (1 + rates) ** PER_YEAR[step] - 1
    starts = rates.index[:-1].insert(0, period_before(rates.index)).as_unit("us")
    return {"rates": annual.set_axis(pd.DatetimeIndex(starts, name="date"))}


def _rate_columns(panel: Panel) -> list[Column]:
    """The columns of rates. In a file of Kenneth French's factors, that is RF alone."""
    columns = panel.main_field("rate", "adjusted", "close", "price", "value")
    if panel.options.column or len(columns) <= 1 or not _is_french(panel):
        return columns
    columns = [column for column in columns if plain(column.symbol or "") == "rf"]
    if not columns:
        raise panel.table.fault("there is no RF column. Choose the rate with --column, or use --as returns.")
    panel.table.note("column_chosen", "the rate is the RF column (--column)")
    return columns


def _is_per_period(panel: Panel, step: str | None) -> bool:
    """Whether each rate is one period's return, by --rate-per or by a title such as "Monthly returns"."""
    if panel.options.rate_per:
        return panel.options.rate_per == "period"
    words = " ".join([panel.table.title, *(label for row in panel.table.header for label in row)])
    says_so = step is not None and bool(re.search(rf"\b{step}\b.{{0,30}}\breturns?\b", words, re.IGNORECASE))
    return says_so or _is_french(panel)


def _warn_of_small_rates(panel: Panel, rates: pd.DataFrame, step: str | None) -> None:
    """Warn of annual rates that would be ordinary as the returns of one period."""
    if step is None or step == "yearly" or panel.options.rate_per or _is_published(panel):
        return
    if np.nanmax(np.abs(rates.to_numpy())) * PER_YEAR[step] < _HIGHEST_BILL_RATE:
        panel.table.warn(
            "units_doubtful", f"these rates are small enough to be {step} returns. If so, use --rate-per period"
        )


def plain_numbers(panel: Panel) -> Tables:
    """Numbers of any sign, as they stand; 5% is 0.05."""
    cells = panel.read(panel.main_field("weight", "value", "return", "adjusted", "close", "price"))
    values = as_fractions(cells, cells.values, percent=panel.options.units == "percent")
    return {"values": panel.main_frame(cells, values)}


def plain_rows(panel: Panel) -> Tables:
    """The numbers of a wide table, with no rows merged."""
    cells = panel.read(panel.main_field("value"))
    symbols = [column.symbol or column.label for column in cells.columns]
    rows = pd.DataFrame(as_fractions(cells, cells.values, percent=False), date_index(panel.days), symbols)
    return {"values": rows.sort_index(kind="stable")}


def _is_french(panel: Panel) -> bool:
    """Whether this is one of Kenneth French's files, by his titles, his labels, or unlabelled dates such as 192607."""
    labels = [label for row in panel.table.header for label in row]
    if re.search(r"CRSP|Bloomberg database|Value Weighted Returns", panel.table.title):
        return True
    first = panel.table.sample(0, 1)
    compact_dates = bool(first) and first[0].isdecimal() and len(first[0]) in (6, 8)
    return "mktrf" in map(plain, labels) or (compact_dates and labels[:1] == [""] and "RF" in labels)


def _without_markers(panel: Panel, cells: Cells) -> np.ndarray:
    markers = np.isin(cells.values, _FRENCH_MISSING)
    if markers.any():
        panel.table.note("no_value_marker", f"read as no value: {np.count_nonzero(markers):,} cells of -99.99 or -999")
    return np.where(markers, np.nan, cells.values)


def as_fractions(cells: Cells, values: np.ndarray, percent: bool) -> np.ndarray:
    """The values as fractions. Those with a % sign are percentages, and with `percent` all are."""
    if percent:
        return values / 100
    if cells.percent is None:
        return values
    return np.where(cells.percent, values / 100, values)


def _says_percent(panel: Panel, cells: Cells, values: np.ndarray) -> bool:
    """Whether the cells, the header or the title say that the numbers are in percent."""
    if cells.percent is not None:
        bare = ~cells.percent & ~np.isnan(values) & (values != 0)
        cells.refuse(bare, "has no % sign, though others have. Say what such cells are with --units.")
        return True
    labels = [row[column.at] for row in panel.table.header for column in cells.columns]
    said = re.search(r"\(%\)|^%|%$|\bpercent\b", "\n".join([*labels, panel.table.title]), re.IGNORECASE | re.MULTILINE)
    # A spreadsheet shows 0.01 as 1%, so there a % in the header says nothing about the number in the cell.
    return bool(said) and panel.table.separator is not None


def _return_units(panel: Panel, cells: Cells, values: np.ndarray) -> str:
    percent = _says_percent(panel, cells, values) or _is_sized_like_percent(panel, values)
    if field_of(cells.columns[0].label) == "log_return":
        return "log-percent" if percent else "log"
    return "percent" if percent else "fraction"


def _is_sized_like_percent(panel: Panel, values: np.ndarray) -> bool:
    """Whether returns are too large to be fractions. Those that could be either are refused."""
    sizes = np.abs(values[~np.isnan(values) & (values != 0)])
    if not sizes.size:
        return False
    typical = float(np.median(sizes))
    lowest = np.nanmin(values)
    if lowest > 0 and (typical > 20 or (typical > 0.8 and len(values) >= 12)):
        raise panel.table.fault(
            "every number is positive, like prices or gross returns. Use --as prices, or give --units if they are "
            "net returns."
        )

    yearly = typical * np.sqrt(PER_YEAR[frequency(np.unique(panel.days)) or "monthly"])
    if yearly >= _LEAST_IN_PERCENT or (_is_french(panel) and _has_decimals(sizes, 2)):
        return True
    if yearly <= _MOST_AS_FRACTION:
        return False
    if lowest < -1:
        return True
    if panel.vendor.raw_closes:
        return False
    raise panel.table.fault(
        f"a typical return of {typical:.3g} could be {typical:.3g}% or {typical:.0%}. "
        "Say which with --units percent or --units fraction."
    )


def _has_decimals(values: np.ndarray, most: int) -> bool:
    return np.allclose(values, np.round(values, most), rtol=0, atol=1e-12)


def _names(panel: Panel) -> list[str]:
    """Everything that may name the series: the labels, the symbols and the file."""
    names = [label for row in panel.table.header for label in row]
    if panel.layout.symbol_column is not None:
        names += panel.table.sample(panel.layout.symbol_column)
    return [*names, panel.table.stem]


def _is_published(panel: Panel) -> bool:
    """Whether the rates are a known series, which is in percent a year."""
    return any(plain(name) == "observationdate" or PERCENT_RATES.fullmatch(name.upper()) for name in _names(panel))


def _rate_units(panel: Panel, cells: Cells, values: np.ndarray) -> str:
    sizes = np.abs(np.nan_to_num(values))
    largest = sizes.max()
    as_french_writes = _is_french(panel) and (_has_decimals(sizes, 3) or largest > 0.02)
    if _says_percent(panel, cells, values) or _is_published(panel) or as_french_writes or largest >= 1:
        return "percent"
    if largest > 0.2:
        raise panel.table.fault(
            f"a rate of {largest:g} could be {largest:g}% or {largest:.0%}. "
            "Say which with --units percent or --units fraction."
        )
    if (values < -0.02).any() or any(map(USUALLY_PERCENT.fullmatch, _names(panel))):
        panel.table.warn(
            "units_doubtful", f"{largest:g} is read as {largest:.2%}. If it is {largest:g}%, use --units percent"
        )
    return "fraction"
