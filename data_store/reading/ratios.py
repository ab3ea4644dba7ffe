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

_FRENCH_MISSING = (-99.99, -999.0)


def read_returns(panel: Panel) -> Tables:
    cells = panel.read({"returns": panel.main_field("return", "log_return", "value")})["returns"]
    values = _without_markers(panel, cells)
    units = panel.options.units or _return_units(panel, cells, values)
    values = _fractions(cells, values, percent=units.endswith("percent"))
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
    returns = tables["returns"]
    panel.table.note("units", f"returns are read as {units} (--units) and compounded into an index that starts at 100")
    quoted = returns.notna()
    if (holes := (~quoted & quoted.cummax() & quoted[::-1].cummax()[::-1]).any()).any():
        panel.table.warn(
            "missing_returns", f"the index of {listed(returns.columns[holes])} is flat across missing returns"
        )
    return {name: table for name, table in tables.items() if not table.empty}


def read_rates(panel: Panel) -> Tables:
    columns = panel.main_field("rate", "adjusted", "close", "price", "value")
    french = _is_french(panel)
    if french and not panel.options.column and len(columns) > 1:
        columns = [column for column in columns if plain(column.symbol or "") == "rf"]
        if not columns:
            raise panel.table.fault("there is no RF column. Choose the rate with --column, or use --as returns.")
        panel.table.note("column_chosen", "the rate is the RF column (--column)")
    cells = panel.read({"rates": columns})["rates"]
    values = _without_markers(panel, cells)
    units = panel.options.units or _rate_units(panel, cells, values)
    if units.startswith("log"):
        raise panel.table.fault("--units of a rate is fraction or percent.")
    values = _fractions(cells, values, percent=units == "percent")
    cells.refuse((values <= -1) | (values > 10), f"is no interest rate as a {units}. Check --as and --units.")
    rates = panel.main_frame(cells, values)
    step = frequency(rates.index)
    words = " ".join([panel.table.title, *(label for row in panel.table.header for label in row)])
    per_period = french or bool(step and re.search(rf"\b{step}\b.{{0,30}}\breturns?\b", words, re.IGNORECASE))
    if (panel.options.rate_per or ("period" if per_period else "year")) == "year":
        panel.table.note("units", f"rates are read as {units} a year (--units, --rate-per)")
        # As annual rates, these would never have reached what bills pay in ordinary times.
        small = np.nanmax(np.abs(rates.to_numpy())) * PER_YEAR[step or "yearly"] < 0.18
        if small and step not in (None, "yearly") and not panel.options.rate_per and not _is_published(panel):
            panel.table.warn(
                "units_doubtful", f"these rates are small enough to be {step} returns. If so, use --rate-per period"
            )
        return {"rates": rates}
    if step is None:
        raise panel.table.fault("one date does not show how long a period is. Import at least two rows.")
    panel.table.note(
        "units",
        f"rates are read as {step} {units} (--units, --rate-per), "
        "and kept as annual rates dated at each period's start",
    )
    starts = rates.index[:-1].insert(0, period_before(rates.index)).as_unit("us")
    return {"rates": ((1 + rates) ** PER_YEAR[step] - 1).set_axis(pd.DatetimeIndex(starts, name="date"))}


def plain_numbers(panel: Panel) -> Tables:
    """Numbers of any sign, as they stand; 5% is 0.05."""
    cells = panel.read({"values": panel.main_field("weight", "value", "return", "adjusted", "close", "price")})[
        "values"
    ]
    return {"values": panel.main_frame(cells, _fractions(cells, cells.values, panel.options.units == "percent"))}


def plain_rows(panel: Panel) -> Tables:
    """The numbers of a wide table, with no rows merged."""
    cells = panel.read({"values": panel.main_field("value")})["values"]
    symbols = [column.symbol or column.label for column in cells.columns]
    rows = pd.DataFrame(_fractions(cells, cells.values, percent=False), date_index(panel.days), symbols)
    return {"values": rows.sort_index(kind="stable")}


def _is_french(panel: Panel) -> bool:
    """Kenneth French's files, whole or trimmed: no label over dates such as 192607, or his own names."""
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


def _fractions(cells: Cells, values: np.ndarray, percent: bool) -> np.ndarray:
    return np.where(percent if cells.percent is None else percent | cells.percent, values / 100, values)


def _says_percent(panel: Panel, cells: Cells, values: np.ndarray) -> bool:
    if cells.percent is not None:
        bare = ~cells.percent & ~np.isnan(values) & (values != 0)
        cells.refuse(bare, "has no % sign, though others have. Say what such cells are with --units.")
        return True
    labels = [row[column.at] for row in panel.table.header for column in cells.columns]
    said = re.search(r"\(%\)|^%|%$|\bpercent\b", "\n".join([*labels, panel.table.title]), re.IGNORECASE | re.MULTILINE)
    # A spreadsheet shows 0.01 as 1%, so there a % in the header says nothing about the number in the cell.
    return bool(said) and panel.table.separator is not None


def _return_units(panel: Panel, cells: Cells, values: np.ndarray) -> str:
    log = field_of(cells.columns[0].label) == "log_return"
    sizes = np.abs(values[~np.isnan(values) & (values != 0)])
    percent = _says_percent(panel, cells, values)
    if not percent and sizes.size:
        typical = float(np.median(sizes))
        if np.nanmin(values) > 0 and (typical > 20 or (typical > 0.8 and len(values) >= 12)):
            raise panel.table.fault(
                "every number is positive, like prices or gross returns. Use --as prices, or give --units if they are "
                "net returns."
            )
        # As fractions, the wildest assets move by about 0.5 a year on this measure; in percent, calm bonds by 2.
        yearly = typical * np.sqrt(PER_YEAR[frequency(np.unique(panel.days)) or "monthly"])
        two_decimals = np.allclose(sizes, np.round(sizes, 2), rtol=0, atol=1e-12)
        percent = yearly >= 2 or (_is_french(panel) and two_decimals) or (yearly > 0.8 and np.nanmin(values) < -1)
        if not percent and yearly > 0.8 and not panel.vendor.raw_closes:
            raise panel.table.fault(
                f"a typical return of {typical:.3g} could be {typical:.3g}% or {typical:.0%}. "
                "Say which with --units percent or --units fraction."
            )
    return ("log-percent" if percent else "log") if log else ("percent" if percent else "fraction")


def _names(panel: Panel) -> list[str]:
    symbols = [] if (at := panel.layout.symbol_column) is None else panel.table.sample(at)
    return [*(label for row in panel.table.header for label in row), *symbols, panel.table.stem]


def _is_published(panel: Panel) -> bool:
    """Whether the rates are a known series, which is in percent a year."""
    return any(plain(name) == "observationdate" or PERCENT_RATES.fullmatch(name.upper()) for name in _names(panel))


def _rate_units(panel: Panel, cells: Cells, values: np.ndarray) -> str:
    sizes = np.abs(np.nan_to_num(values))
    french = _is_french(panel) and (np.allclose(sizes, np.round(sizes, 3), rtol=0, atol=1e-12) or sizes.max() > 0.02)
    if _says_percent(panel, cells, values) or _is_published(panel) or french or sizes.max() >= 1:
        return "percent"
    if (largest := sizes.max()) > 0.2:
        raise panel.table.fault(
            f"a rate of {largest:g} could be {largest:g}% or {largest:.0%}. "
            "Say which with --units percent or --units fraction."
        )
    if (values < -0.02).any() or any(map(USUALLY_PERCENT.fullmatch, _names(panel))):
        panel.table.warn(
            "units_doubtful", f"{largest:g} is read as {largest:.2%}. If it is {largest:g}%, use --units percent"
        )
    return "fraction"
