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
_STILL_LISTED = r"|n|na|nan|\.|1\d\d(\.0*)?"
_OUTSTANDING = ("shrout", "sharesoutstanding", "outstandingshares")


def total_return_columns(panel: Panel) -> list[Column]:
    labels = TOTAL_RETURN + panel.vendor.labels("return")
    columns = [column for column in panel.layout.columns if plain(column.label) in labels]
    return [column for column in columns if column.label == columns[0].label]


def total_returns(panel: Panel, closes: pd.DataFrame) -> pd.DataFrame | None:
    """The file's total returns as fractions, if it has a column of them that goes with the closes."""
    if not (columns := total_return_columns(panel)):
        return None
    given = optional_frame(panel, columns)
    if panel.vendor.raw_closes:
        return None if given.empty else given
    moves = closes / closes.ffill().shift() - 1
    if any((each - moves).abs().max().max() < 1e-4 for each in (given, given / 100, np.expm1(given.clip(upper=9)))):
        return None  # they are only the closes' own changes, rounded
    readings = [given, given / 100, given / given.ffill().shift() - 1]  # fractions, percentages or an index
    misses = np.nan_to_num([(each - moves).abs().median().median() for each in readings], nan=np.inf)
    if misses.min() < 0.5 * moves.abs().median().median() + 1e-4:
        return readings[misses.argmin()]
    panel.table.warn(
        "returns_not_read", f"{columns[0].label!r} does not follow the closes, and is not read; see --as returns"
    )
    return None


def note_other_returns(panel: Panel, closes: pd.DataFrame) -> None:
    """A column called just "return" may be anything. One that follows the closes but for a jump shows a split."""
    if panel.layout.name != "long" or not (columns := panel.field("return")) or total_return_columns(panel):
        return
    given, moves = optional_frame(panel, columns), closes / closes.shift() - 1
    for misses in ((given - moves).abs(), (given / 100 - moves).abs()):
        if misses.median().median() < 1e-3 and (jumps := misses.max() > 0.1).any():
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


def optional_frame(panel: Panel, columns: list[Column], counts: bool = False) -> pd.DataFrame:
    """A field that is no reason to refuse a file of an unknown vendor."""
    try:
        return panel.frame(panel.read({"": columns}, counts=("",) * counts)[""]) if columns else empty_wide()
    except DataError as error:
        if panel.vendor.raw_closes:
            raise
        panel.table.warn("column_unreadable", f"{columns[0].label!r} is not read. {error}")
        return empty_wide()


def market_caps(panel: Panel, closes: pd.DataFrame) -> Tables:
    """As given, or else raw closes times the shares outstanding."""
    if columns := panel.field("market_cap"):
        caps = optional_frame(panel, columns, counts=True)
    elif columns := [column for column in panel.field("shares") if plain(column.label) in _OUTSTANDING]:
        caps = optional_frame(panel, columns, counts=True) * closes
    else:
        return {}
    return {"market_caps": caps.where(caps > 0).dropna(how="all").dropna(how="all", axis=1)}


def with_delistings(panel: Panel, returns: pd.DataFrame, closes: pd.DataFrame, percent: bool = False) -> Tables:
    """`returns` and `closes` whose last values include each delisting return, and the `delistings`."""
    losses, codes = optional_frame(panel, panel.field("delisting_return")), _delisting_codes(panel)
    losses = losses / 100 if percent else losses
    ended = list(dict.fromkeys([*losses, *(symbol for symbol in codes if symbol in returns or symbol in closes)]))
    if not ended:
        return {"returns": returns, "closes": closes}
    dates = returns.index.union(closes.index).union(losses.index)
    symbols = returns.columns.union(closes.columns, False).union(losses.columns, False)
    gross, close, loss = (
        frame.reindex(index=dates, columns=symbols).to_numpy().copy() for frame in (returns + 1, closes, losses)
    )
    last_dates, unknown = [], []
    for symbol in ended:
        at = symbols.get_loc(symbol)
        quoted, given = np.flatnonzero(~np.isnan(close[:, at])), np.flatnonzero(~np.isnan(loss[:, at]))
        row = max([*quoted[-1:], *given[-1:], *np.flatnonzero(~np.isnan(gross[:, at]))[-1:]])
        own = np.nan_to_num(gross[row, at], nan=1.0)
        # Some extracts have already put the delisting return in place of the last one.
        kept = 1.0 if not len(given) or own == 1 + loss[given[-1], at] else max(1 + loss[given[-1], at], LEAST_GROSS)
        if kept != 1 or row not in quoted:
            gross[row, at] = own * kept
        if len(quoted):
            close[row, at] = close[quoted[-1], at] * kept * (1 if quoted[-1] == row else max(own, LEAST_GROSS))
        unknown += [symbol] * (not len(given) and bool(panel.field("delisting_return")))
        last_dates.append(dates[row])
    panel.table.note("delistings", f"{counted(len(ended), 'delisting')}: each last price includes the delisting return")
    if unknown:
        panel.table.warn(
            "delisting_return_missing", f"delisted with no delisting return, so no loss is counted: {listed(unknown)}"
        )
    tables = {"returns": gross - 1, "closes": close}
    frames = {
        name: pd.DataFrame(v, dates, symbols).dropna(how="all").dropna(how="all", axis=1) for name, v in tables.items()
    }
    return frames | {"delistings": pd.DataFrame({"symbol": ended, "date": pd.DatetimeIndex(last_dates).as_unit("us")})}


def _delisting_codes(panel: Panel) -> pd.DataFrame:
    """1 where a security is marked as delisted."""
    if not (columns := panel.field("delisting_code")):
        return empty_wide()
    listed_still = matches(panel.table.text(columns[0].at), _STILL_LISTED)
    return panel.frame(Cells(panel.table, columns[:1], np.where(listed_still, np.nan, 1.0)[:, None], None))


def prices_from_returns(panel: Panel, returns: pd.DataFrame, closes: pd.DataFrame) -> Tables:
    """Adjusted `prices` that earn the returns and end at the last close, and each series' `first_returns`."""
    symbols = closes.columns.union(returns.columns, False)
    returns, closes = (frame.reindex(columns=symbols) for frame in returns.align(closes))
    quoted = returns.notna() | closes.notna()
    first = quoted & (quoted.cumsum() == 1)
    if (lacking := (returns.isna() & quoted & ~first).any()).any():
        panel.table.warn(
            "missing_returns",
            f"where a return is missing, the change in the close stands in: {listed(closes.columns[lacking])}",
        )
    gross = (1 + returns).fillna(closes / closes.ffill().shift()).clip(lower=LEAST_GROSS).mask(first)
    levels = gross.fillna(1).cumprod().where(quoted)
    prices = (levels * (closes / levels).ffill().iloc[-1]).dropna(how="all").dropna(how="all", axis=1)
    return {"prices": prices, "first_returns": returns.where(first).dropna(how="all")}
