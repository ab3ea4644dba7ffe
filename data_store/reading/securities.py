"""What research databases such as CRSP give beside a return: raw closes, market caps and delistings."""

import numpy as np
import pandas as pd

from data_store.cells.vocabulary import TOTAL_RETURN, plain
from data_store.dataset import Tables, empty_wide
from data_store.errors import DataError, counted, listed
from data_store.files.table import matches
from data_store.reading.panel import Cells, Panel
from data_store.reading.shape.layout import Column

LEAST_GROSS = 1e-6  # what is left after a total loss, since a price has to stay above zero
_ROUNDING = 1e-4  # of a return
_STILL_LISTED = r"|n|na|nan|\.|1\d\d(\.0*)?"
_OUTSTANDING = ("shrout", "sharesoutstanding", "outstandingshares")


def total_return_columns(panel: Panel) -> list[Column]:
    """The columns of total returns. Failing those and any factors, CRSP's returns without dividends stand in."""
    labels = TOTAL_RETURN + panel.vendor.labels("return")
    columns = [column for column in panel.layout.columns if plain(column.label) in labels]
    if columns or panel.field("split_divisor"):
        return [column for column in columns if column.label == columns[0].label]
    columns = panel.field("price_return")
    if columns:
        panel.table.warn("dividends_missing", f"{columns[0].label!r} allows for no dividend. Export total returns too")
    return columns


def total_returns(panel: Panel, closes: pd.DataFrame) -> pd.DataFrame | None:
    """The file's total returns as fractions, if it has a column of them that goes with the closes."""
    columns = total_return_columns(panel)
    if not columns:
        return None
    given = optional_frame(panel, columns)
    if panel.vendor.raw_closes:
        return None if given.empty else given

    moves = _changes(closes)
    from_logs = np.expm1(given.clip(upper=9))  # clipped so as not to overflow
    if any((reading - moves).abs().max().max() < _ROUNDING for reading in (given, given / 100, from_logs)):
        return None  # they are only the closes' own changes

    readings = [given, given / 100, _changes(given)]  # fractions, percentages or an index
    misses = np.nan_to_num([_typical_size(reading - moves) for reading in readings], nan=np.inf)
    if misses.min() < 0.5 * _typical_size(moves) + _ROUNDING:
        return readings[misses.argmin()]
    panel.table.warn(
        "returns_not_read", f"{columns[0].label!r} does not follow the closes, and is not read; see --as returns"
    )
    return None


def _changes(levels: pd.DataFrame) -> pd.DataFrame:
    return levels / levels.ffill().shift() - 1


def _typical_size(values: pd.DataFrame) -> float:
    return values.abs().median().median()


def _without_empty(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.dropna(how="all").dropna(how="all", axis=1)


def note_other_returns(panel: Panel, closes: pd.DataFrame) -> None:
    """Warn if a column called just "return" follows the closes but for a jump, which shows a split in them."""
    columns = panel.field("return")
    if panel.layout.name != "long" or not columns or total_return_columns(panel):
        return
    given = optional_frame(panel, columns)
    moves = closes / closes.shift() - 1
    for misses in (given - moves, given / 100 - moves):
        jumps = misses.abs().max() > 0.1
        if _typical_size(misses) < 1e-3 and jumps.any():
            panel.table.warn(
                "closes_unadjusted",
                f"the closes of {listed(misses.columns[jumps])} jump where {columns[0].label!r} does not, "
                "so they may not allow for splits. If that column is the total return, use --as returns",
            )
            return


def prices_from_factors(panel: Panel, closes: pd.DataFrame) -> pd.DataFrame | None:
    """Adjusted prices that end at the last close, if the file has cumulative factors for splits and dividends."""
    if not (splits := panel.field("split_divisor")):
        return None

    def factors(columns: list[Column]) -> pd.DataFrame:
        given = optional_frame(panel, columns).reindex(index=closes.index, columns=closes.columns)
        return given.where(given > 0).ffill().bfill().fillna(1)

    dividends = panel.field("dividend_multiplier")
    scale = (factors(dividends) / factors(splits)).where(closes.notna())
    panel.table.note(
        "prices_adjusted",
        f"raw closes are adjusted by {' and '.join(repr(c.label) for c in splits + dividends)} (--close)",
    )
    if not dividends:
        panel.table.warn(
            "dividends_missing", "these prices allow for splits, but for no dividend. Export total returns too"
        )
    return closes * scale / scale.ffill().iloc[-1]


def optional_frame(panel: Panel, columns: list[Column], is_count: bool = False) -> pd.DataFrame:
    """The frame of a field that a file can do without. If it cannot be read, only a known vendor's file is refused."""
    if not columns:
        return empty_wide()
    try:
        return panel.frame(panel.read(columns, is_count))
    except DataError as error:
        if panel.vendor.raw_closes:
            raise
        panel.table.warn("column_unreadable", f"{columns[0].label!r} is not read. {error}")
        return empty_wide()


def market_caps(panel: Panel, closes: pd.DataFrame) -> Tables:
    """The market caps that the file gives, or else its raw closes times the shares outstanding."""
    if columns := panel.field("market_cap"):
        caps = optional_frame(panel, columns, is_count=True)
    elif columns := [column for column in panel.field("shares") if plain(column.label) in _OUTSTANDING]:
        caps = optional_frame(panel, columns, is_count=True) * closes
    else:
        return {}
    return {"market_caps": _without_empty(caps.where(caps > 0))}


def with_delistings(panel: Panel, returns: pd.DataFrame, closes: pd.DataFrame, percent: bool = False) -> Tables:
    """`returns` and `closes` whose last values include each delisting return, and the `delistings`."""
    final_returns = optional_frame(panel, panel.field("delisting_return"))
    if percent:
        final_returns = final_returns / 100
    codes = _delisting_codes(panel)
    marked = [symbol for symbol in codes if symbol in returns or symbol in closes]
    delisted = list(dict.fromkeys([*final_returns, *marked]))
    if not delisted:
        return {"returns": returns, "closes": closes}

    dates = returns.index.union(closes.index).union(final_returns.index)
    symbols = returns.columns.union(closes.columns, sort=False).union(final_returns.columns, sort=False)
    gross, close, final = (
        frame.reindex(index=dates, columns=symbols).to_numpy().copy() for frame in (returns + 1, closes, final_returns)
    )
    last_rows = [_delist(gross[:, at], close[:, at], final[:, at]) for at in symbols.get_indexer(pd.Index(delisted))]

    known = {*final_returns, *_with_return_on_the_flag(panel, codes, returns)}
    if known:
        count = counted(len(known), "delisting")
        panel.table.note("delistings", f"{count}: each last price includes the delisting return")
    if unknown := [symbol for symbol in delisted if symbol not in known]:
        panel.table.warn(
            "delisting_return_missing", f"delisted with no delisting return, so no loss is counted: {listed(unknown)}"
        )
    return {
        "returns": _without_empty(pd.DataFrame(gross - 1, dates, symbols)),
        "closes": _without_empty(pd.DataFrame(close, dates, symbols)),
        "delistings": pd.DataFrame({"symbol": delisted, "date": pd.DatetimeIndex(dates[last_rows]).as_unit("us")}),
    }


def _with_return_on_the_flag(panel: Panel, codes: pd.DataFrame, returns: pd.DataFrame) -> list[str]:
    """The securities whose delisting return is the return of a flagged row, as in CRSP's new format."""
    if not any(plain(column.label).endswith("delflg") for column in panel.field("delisting_code")):
        return []
    on_the_flag = returns.reindex(index=codes.index, columns=codes.columns).where(codes.notna())
    return list(codes.columns[on_the_flag.notna().any()])


def _delist(gross: np.ndarray, closes: np.ndarray, final_returns: np.ndarray) -> int:
    """Compound one security's delisting return into its last gross return and close, in place. Returns their row."""
    quoted = np.flatnonzero(~np.isnan(closes))
    given = final_returns[~np.isnan(final_returns)]
    last = int(np.flatnonzero(~np.isnan(gross) | ~np.isnan(closes) | ~np.isnan(final_returns))[-1])
    own = np.nan_to_num(gross[last], nan=1.0)

    kept = 1.0
    # Some extracts have already put the delisting return in place of the last one.
    if len(given) and own != 1 + given[-1]:
        kept = max(1 + given[-1], LEAST_GROSS)
    if kept != 1 or last not in quoted:
        gross[last] = own * kept
    if len(quoted):
        since_quote = 1 if quoted[-1] == last else max(own, LEAST_GROSS)
        closes[last] = closes[quoted[-1]] * kept * since_quote
    return last


def _delisting_codes(panel: Panel) -> pd.DataFrame:
    """A frame with 1 where a security is marked as delisted."""
    if not (columns := panel.field("delisting_code")):
        return empty_wide()
    listed_still = matches(panel.table.text(columns[0].at), _STILL_LISTED)
    return panel.frame(Cells(panel.table, columns[:1], np.where(listed_still, np.nan, 1.0)[:, None], None))


def prices_from_returns(panel: Panel, returns: pd.DataFrame, closes: pd.DataFrame) -> Tables:
    """Adjusted `prices` that earn the returns and end at the last close, and each series' `first_returns`."""
    symbols = closes.columns.union(returns.columns, sort=False)
    returns, closes = (frame.reindex(columns=symbols) for frame in returns.align(closes))
    quoted = returns.notna() | closes.notna()
    first = quoted & (quoted.cumsum() == 1)
    lacks_returns = (returns.isna() & quoted & ~first).any()
    if lacks_returns.any():
        names = listed(symbols[lacks_returns])
        panel.table.warn("missing_returns", f"where a return is missing, the change in the close stands in: {names}")

    gross = (1 + returns).fillna(closes / closes.ffill().shift()).clip(lower=LEAST_GROSS).mask(first)
    levels = gross.fillna(1).cumprod().where(quoted)
    to_last_close = (closes / levels).ffill().iloc[-1]
    return {"prices": _without_empty(levels * to_last_close), "first_returns": returns.where(first).dropna(how="all")}
