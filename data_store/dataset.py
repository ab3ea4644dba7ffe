"""What readers and stores hand out, and the named tables it is made from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from data_store.errors import DataError, suggestion
from data_store.findings import Finding
from data_store.periods import compounded

# Dated tables are wide (date by symbol); the others have a `symbol` column.
ACTIONS = ("dividends", "splits")
DATED = ("prices", "returns", "closes", "volumes", *ACTIONS, "rates", "fx", "shares", "market_caps")
BY_SYMBOL = ("undated_shares", "groups", "currencies", "delistings")  # one value for each
LISTS = (*BY_SYMBOL, "membership", "index_weights", "scores", "actions", "identifiers", "corrections")
# These lists hold several dated tables, and this column names each.
NAMED_BY = {"index_weights": "set", "scores": "score"}
# A reader may add two that only guide an update: `first_returns` (dated) and `unknown_starts` (of spells).
Tables = dict[str, pd.DataFrame]
DECLARED_TYPES = {
    "date": "datetime64[us]",
    "symbol": "str",
    "kind": "str",
    "new_symbol": "str",
    "ratio": "float64",
    "cash": "float64",
    "taxable": "bool",
}
"""The columns of the table `actions`, which holds the declared ones. `ACTIONS` are those that come with prices."""


def wide(values: np.ndarray, dates: np.ndarray | pd.DatetimeIndex, symbols: Iterable[str]) -> pd.DataFrame:
    """A dated table in the one form the package uses."""
    index = dates if isinstance(dates, pd.DatetimeIndex) else date_index(dates)
    return pd.DataFrame(values, index=index, columns=pd.Index(list(symbols), dtype=str), copy=False)


def date_index(dates: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.astype("datetime64[us]", copy=False), name="date", copy=False)


def empty_wide() -> pd.DataFrame:
    return wide(np.empty((0, 0)), np.empty(0, "datetime64[us]"), [])


# Copying an empty table is many times quicker than building one.
_NO_TABLE = empty_wide()
_NO_NUMBERS = pd.Series(dtype=float)
_NO_TEXT = pd.Series(dtype=str)
_NO_DATES = pd.Series(dtype="datetime64[us]")
_NO_SPELLS = pd.DataFrame({"symbol": _NO_TEXT, "start": _NO_DATES, "end": _NO_DATES})
_NO_DECLARED = pd.DataFrame(columns=list(DECLARED_TYPES)).astype(DECLARED_TYPES)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Aligned tables. Dated ones have a sorted, unique, naive `date` index and floats; NaN means no quote.

    Attributes
    ----------
    prices
        Adjusted prices. A series imported as returns is compounded from 100, one period before its first return.
    from_returns
        The symbols of those series, whose levels no broker would trade at.
    closes, volumes
        Raw closes and shares traded, for the symbols that have them.
    rates
        Annual effective fractions. A value dated t is known on t and is earned from t until the next value.
    shares, undated_shares, market_caps
        Share counts by date, share counts by symbol alone, and market values by date.
    membership
        Columns `symbol`, `start` and `end` (NaT while open). A member on t has start <= t < end.
    groups
        Each symbol's group.
    dividends, splits
        By ex-date, and blank on other dates: cash for one share at that date's raw close, and new shares for one old.
        A symbol has a column, perhaps blank, if its source reports such actions.
    actions
        Renames, mergers and spin-offs, by date. The columns are `date`, `symbol`, `kind`, `new_symbol`, `ratio` (new
        shares for each one held), `cash` (for each one held) and `taxable`.
    delistings
        By symbol, the date of a security's last price, which includes any delisting return.
    currencies
        The currency of each symbol's prices, where it is known: `USD`, or `GBp` for pence.
    fx
        Exchange rates by pair: `EURUSD` is dollars a euro.
    index_weights
        By the name of the set, weights by date and symbol. A row sums to 1, and is blank for non-constituents.
    announced
        By the name of the set, the day from which each date's weights were known, where the source says so.
    scores
        By the name of the score, its figures by date and symbol; blank where a symbol has no new figure on a date.
    snapshot
        The store's snapshot, if the data came from a store.
    notes
        What the reader understood, line by line, if the data came from files.

    Examples
    --------
    >>> from data_store import read_files
    >>> data = read_files("prices.csv")
    >>> data.prices.shape, data.closes.shape
    ((1258, 40), (1258, 40))
    """

    prices: pd.DataFrame
    closes: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    volumes: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    rates: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    shares: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    undated_shares: pd.Series = field(default_factory=_NO_NUMBERS.copy)
    market_caps: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    membership: pd.DataFrame = field(default_factory=_NO_SPELLS.copy)
    groups: pd.Series = field(default_factory=_NO_TEXT.copy)
    snapshot: int | None = None
    notes: tuple[Finding, ...] = ()
    from_returns: tuple[str, ...] = ()
    dividends: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    splits: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    delistings: pd.Series = field(default_factory=_NO_DATES.copy)
    currencies: pd.Series = field(default_factory=_NO_TEXT.copy)
    fx: pd.DataFrame = field(default_factory=_NO_TABLE.copy)
    index_weights: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    announced: Mapping[str, pd.Series] = field(default_factory=dict, kw_only=True)
    scores: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    actions: pd.DataFrame = field(default_factory=_NO_DECLARED.copy)


def dataset(tables: Mapping[str, pd.DataFrame], snapshot: int | None = None, notes: Iterable[Finding] = ()) -> Dataset:
    """The `Dataset` that these named tables make."""
    fields = {name: table for name, table in tables.items() if name in Dataset.__dataclass_fields__}
    fields.setdefault("prices", empty_wide())
    if "returns" in tables:
        fields["prices"] = side_by_side([fields["prices"], compounded(tables["returns"])])
    for name in set(BY_SYMBOL) & set(fields):
        fields[name] = fields[name].set_index("symbol").iloc[:, 0]
    if "index_weights" in fields:
        fields["announced"] = _announcements(fields["index_weights"])
        sets = fields["index_weights"].groupby("set")
        fields["index_weights"] = {name: by_date(rows, "weight") for name, rows in sets}
    if "scores" in fields:
        scores = fields["scores"].groupby("score", sort=False)
        fields["scores"] = {name: by_date(rows, "value") for name, rows in scores}
    return Dataset(**fields, from_returns=tuple(tables.get("returns", ())), snapshot=snapshot, notes=tuple(notes))


def _announcements(weights: pd.DataFrame) -> dict[str, pd.Series]:
    if "announced" not in weights:
        return {}
    sets = weights.dropna(subset="announced").groupby("set")
    return {str(name): rows.groupby("date")["announced"].max() for name, rows in sets}


def by_date(rows: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Rows of `date`, `symbol` and a figure as a dated table."""
    row, dates = pd.factorize(rows["date"], sort=True)
    column, symbols = pd.factorize(rows["symbol"])
    values = np.full((len(dates), len(symbols)), np.nan)
    values[row, column] = rows[figure].to_numpy()
    return wide(values, dates.to_numpy(), symbols)


def symbols_of(tables: Tables) -> list[str]:
    """Every symbol that any table mentions."""
    symbols = []
    for name, table in tables.items():
        if name in DATED:
            symbols += table.columns.tolist()
        elif name in LISTS and name != "corrections":
            symbols += table["symbol"].unique().tolist()
    return list(dict.fromkeys(symbols))


def holds_nothing(name: str, table: pd.DataFrame) -> bool:
    """Whether a table is not worth keeping. A blank column of dividends or splits is: it says that there were none."""
    if name in ACTIONS:
        return table.shape[1] == 0
    return table.empty


def without(tables: Tables, symbols: Iterable[str], names: Iterable[str]) -> Tables:
    """The tables, with some symbols taken out of those named."""
    kept = dict(tables)
    gone = list(symbols)
    for name in set(names) & set(kept):
        if name in LISTS:
            kept[name] = kept[name][~kept[name]["symbol"].isin(gone)].reset_index(drop=True)
        else:
            kept[name] = kept[name].drop(columns=gone, errors="ignore").dropna(how="all")
    return kept


def renamed(tables: Tables, names: Mapping[str, str]) -> Tables:
    """The tables, with each symbol that is a key of `names` changed to its value."""
    result = {}
    for name, table in tables.items():
        if name in LISTS:
            symbols = table["symbol"].map(lambda symbol: names.get(symbol, symbol))
            result[name] = table.assign(symbol=symbols.astype(str))
        else:
            result[name] = table.rename(columns=names)
    return result


def side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Dated tables with different symbols, on the union of their dates."""
    if len(frames) == 1:
        return frames[0]
    stamps = [frame.index.asi8 for frame in frames]
    other_stamps = [own for own in stamps if not np.array_equal(own, stamps[0])]
    dates = np.unique(np.concatenate([stamps[0], *other_stamps]))
    symbols = [symbol for frame in frames for symbol in frame.columns.tolist()]

    values = np.full((len(dates), len(symbols)), np.nan, order="F")
    at = 0
    for frame, own in zip(frames, stamps, strict=True):
        rows = slice(None) if len(own) == len(dates) else np.searchsorted(dates, own)
        values[rows, at : at + frame.shape[1]] = frame.to_numpy()
        at += frame.shape[1]
    return wide(values, dates.view("datetime64[us]"), symbols)


def selected(tables: Tables, symbols: list[str], where: str) -> Tables:
    """The tables cut down to some symbols. Interest rates, exchange rates and most lists stay whole."""
    known = dict.fromkeys(symbol for name in ("prices", "returns", "rates") for symbol in tables.get(name, ()))
    for symbol in symbols:
        if symbol not in known:
            raise DataError(f"{where} has no series {symbol!r}. {suggestion(str(symbol), known)}")

    cut = dict(tables)
    for name, table in tables.items():
        if name in DATED and name not in ("rates", "fx"):
            columns = [symbol for symbol in symbols if symbol in table]
            cut[name] = table[columns].dropna(how="all")
        elif name == "actions":
            cut[name] = table[table["symbol"].isin(symbols) | table["new_symbol"].isin(symbols)].reset_index(drop=True)
    return cut
