"""Putting a dataset in the account's currency."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Kind, day
from backtest.settings import Data
from data_store import Dataset
from data_store.core import counted, listed
from strategies.core import nearest

HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_LEAST_SPIKE = 0.08  # in logs
_OLD_RATE = pd.Timedelta(days=10)

_Note = tuple[Kind, str]


@dataclass(frozen=True, eq=False)
class Conversion:
    """A dataset as it is quoted and in the account's currency, with the rates between the two."""

    local: Dataset
    converted: Dataset
    """With prices, raw closes and market caps in the account's currency."""
    currencies: pd.Series
    """Of each series that the run uses; blank where it is unknown."""
    rates: pd.DataFrame
    """By the dates of the prices, the account's currency for a unit of each converted series' own."""
    notes: tuple[_Note, ...] = ()


def convert(dataset: Dataset, data: Data, names: pd.Index) -> Conversion:
    """Convert the series in `names` at each date's rate, or the last one before it."""
    base = data.currency
    currencies, notes = _currencies(dataset, data, names)
    foreign = currencies[currencies != base]
    if base is None or foreign.empty:
        return Conversion(dataset, dataset, currencies, pd.DataFrame(), tuple(notes))

    quotes = {currency: _rate(dataset.fx, currency, base) for currency in foreign.unique()}
    for currency, quote in quotes.items():
        priced = dataset.prices[foreign.index[foreign == currency]].dropna(how="all").index
        if len(priced):
            notes += _gaps(quote["dated"].reindex(priced, method="ffill"), currency, base)
            notes += _spikes(quote["rate"][priced.min() : priced.max()], currency, base)

    def rates_for(table: pd.DataFrame) -> pd.DataFrame:
        known = {currency: quote["rate"].reindex(table.index, method="ffill") for currency, quote in quotes.items()}
        return pd.DataFrame({name: known[each] for name, each in foreign.items() if name in table}, table.index)

    def converted(table: pd.DataFrame) -> pd.DataFrame:
        return table * rates_for(table).reindex(columns=table.columns, fill_value=1.0)

    tables = {name: converted(getattr(dataset, name)) for name in ("prices", "closes", "market_caps")}
    return Conversion(dataset, replace(dataset, **tables), currencies, rates_for(dataset.prices), tuple(notes))


def _currencies(dataset: Dataset, data: Data, names: pd.Index) -> tuple[pd.Series, list[_Note]]:
    """The currency of each series, as the study or else the data states it, and a note of what is assumed."""
    for name in data.currencies:
        if name != "*" and name not in dataset.prices:
            raise StudyError(f"currencies: there is no series '{name}'; {nearest(name, dataset.prices)}")
    stated = dataset.currencies.to_dict() | data.currencies
    default = stated.get("*", "")
    currencies = pd.Series([stated.get(name, default) for name in names.tolist()], names, dtype=object)

    notes: list[_Note] = []
    base = data.currency
    if base is None:
        found = sorted(set(currencies.tolist()) - {""})
        if len(found) > 1:
            detail = f"the series are in {listed(found)}, and are treated as if in one currency: set `currency`"
            notes.append((Kind.CURRENCY, detail))
        return currencies, notes

    unknown = names[currencies == ""]
    if len(unknown):
        detail = f"the currency of {listed(unknown)} is unknown, and is taken to be {base}: state it in `currencies`"
        kind = Kind.CURRENCY if len(unknown) == len(names) else Kind.APPROXIMATION
        notes.append((kind, detail))
    return currencies.replace("", base), notes


def _whole_unit(currency: str) -> str:
    """GBP for GBp, and any other currency for itself."""
    return HUNDREDTHS.get(currency, currency)


def rates_between(fx: pd.DataFrame, currency: str, base: str) -> pd.Series:
    """By date, what one unit of `currency` is worth in `base`."""
    return _rate(fx, currency, base)["rate"]


def _rate(fx: pd.DataFrame, currency: str, base: str) -> pd.DataFrame:
    """By date, the `rate` in `base` of a unit of `currency`, and when the older of its quotes is `dated`."""
    source = _whole_unit(currency)
    target = _whole_unit(base)
    scale = 1.0
    if currency in HUNDREDTHS:
        scale /= 100
    if base in HUNDREDTHS:
        scale *= 100
    if source == target:
        # This rate was always known, and never grows old.
        return pd.DataFrame({"rate": scale, "dated": pd.Timestamp("2200-01-01")}, pd.to_datetime(["1700-01-01"]))

    legs = pd.concat(_route(fx, source, target), axis=1, sort=True, ignore_index=True)
    dates = legs.index.to_series()
    last_quoted = pd.concat([dates.where(legs[leg].notna()).ffill() for leg in legs], axis=1)
    rate = scale * legs.ffill().prod(axis=1, skipna=False)
    return pd.DataFrame({"rate": rate, "dated": last_quoted.min(axis=1)}).dropna()


def _route(fx: pd.DataFrame, source: str, target: str) -> list[pd.Series]:
    """The rates whose product converts `source` to `target`: one direct, or two through a common currency."""
    direct = _quotes(fx, source, target)
    if direct is not None:
        return [direct]
    for common in sorted({code for pair in fx for code in (pair[:3], pair[3:])}):
        first = _quotes(fx, source, common)
        second = _quotes(fx, common, target)
        if first is not None and second is not None:
            return [first, second]
    raise StudyError(
        f"there is no exchange rate for {source}{target}, direct or through a common currency: "
        "import one with `backtest data import FILE --as fx`, or pass `fx`"
    )


def _quotes(fx: pd.DataFrame, source: str, target: str) -> pd.Series | None:
    if source + target in fx:
        return fx[source + target].dropna()
    if target + source in fx:
        return 1 / fx[target + source].dropna()
    return None


def _spikes(rates: pd.Series, currency: str, base: str) -> list[_Note]:
    """A warning of rates that jump and fall back. Devaluations are real, but the next quote does not undo them."""
    moves = np.log(rates).diff()
    left_after_next = moves + moves.shift(-1)
    undone = (moves.abs() > _LEAST_SPIKE) & (left_after_next.abs() < moves.abs() / 4)
    if not undone.any():
        return []
    detail = f"the rate of {currency} in {base} jumps and falls back on {listed(map(day, rates.index[undone]))}"
    return [(Kind.CURRENCY, f"{detail}: if that is a bad quote, import the right one")]


def _gaps(dated: pd.Series, currency: str, base: str) -> list[_Note]:
    """Warnings of missing and old rates. `dated` has the date of the rate for each day with a price."""
    pair = _whole_unit(currency) + _whole_unit(base)
    if dated.isna().all():
        raise StudyError(f"the {pair} rate starts after the prices in {currency} end: import earlier rates `--as fx`")

    notes = []
    if dated.isna().any():
        detail = f"prices in {currency} go unused until the {pair} rate starts, on {day(dated.min())}"
        notes.append((Kind.CURRENCY, detail))
    old = dated.index[np.asarray(dated.index - dated > _OLD_RATE)]
    if len(old):
        detail = f"the {pair} rate is over ten days old on {counted(len(old), 'date')} from {day(old[0])}"
        notes.append((Kind.CURRENCY, f"{detail}: import the missing rates `--as fx`"))
    return notes
