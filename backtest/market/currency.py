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
_TICK = 0.08
_OLD_RATE = pd.Timedelta(days=10)


@dataclass(frozen=True, eq=False)
class Conversion:
    local: Dataset
    converted: Dataset
    """With prices, raw closes and market caps in the account's currency."""
    currencies: pd.Series
    """Of each series that the run uses; blank where it is unknown."""
    rates: pd.DataFrame
    """By the dates of the prices, the account's currency for a unit of each converted series' own."""
    notes: tuple[tuple[Kind, str], ...] = ()


def convert(dataset: Dataset, data: Data, names: pd.Index) -> Conversion:
    """Convert the series in `names` at each date's rate, or the last one before it."""
    for name in data.currencies:
        if name != "*" and name not in dataset.prices:
            raise StudyError(f"currencies: there is no series '{name}'; {nearest(name, dataset.prices)}")
    stated = dataset.currencies.to_dict() | data.currencies
    own = pd.Series([stated.get(name, stated.get("*", "")) for name in names.tolist()], names, dtype=object)
    notes: list[tuple[Kind, str]] = []
    if (base := data.currency) is None:
        if len(found := sorted(set(own.tolist()) - {""})) > 1:
            detail = f"the series are in {listed(found)}, and are treated as if in one currency: set `currency`"
            notes.append((Kind.CURRENCY, detail))
        return Conversion(dataset, dataset, own, pd.DataFrame(), tuple(notes))
    if len(unknown := names[own == ""]):
        detail = f"the currency of {listed(unknown)} is unknown, and is taken to be {base}: state it in `currencies`"
        notes.append((Kind.CURRENCY if len(unknown) == len(names) else Kind.APPROXIMATION, detail))
    own = own.replace("", base)
    foreign = own[own != base]
    if foreign.empty:
        return Conversion(dataset, dataset, own, pd.DataFrame(), tuple(notes))
    quotes = {currency: _rate(dataset.fx, currency, base) for currency in foreign.unique()}

    def rates_for(table: pd.DataFrame) -> pd.DataFrame:
        known = {currency: quote["rate"].reindex(table.index, method="ffill") for currency, quote in quotes.items()}
        return pd.DataFrame({name: known[each] for name, each in foreign.items() if name in table}, table.index)

    def converted(table: pd.DataFrame) -> pd.DataFrame:
        return table * rates_for(table).reindex(columns=table.columns, fill_value=1.0)

    for currency, quote in quotes.items():
        priced = dataset.prices[foreign.index[foreign == currency]].dropna(how="all").index
        notes += _gaps(quote["dated"].reindex(priced, method="ffill"), currency, base)
        notes += _ticks(
            quote["rate"][priced.min() : priced.max()] if len(priced) else quote["rate"][:0], currency, base
        )
    tables = {name: converted(getattr(dataset, name)) for name in ("prices", "closes", "market_caps")}
    return Conversion(dataset, replace(dataset, **tables), own, rates_for(dataset.prices), tuple(notes))


def _rate(fx: pd.DataFrame, currency: str, base: str) -> pd.DataFrame:
    """By date, the `rate` in `base` of a unit of `currency`, and when the older of its quotes is `dated`."""
    source, target = HUNDREDTHS.get(currency, currency), HUNDREDTHS.get(base, base)
    scale = 100.0 ** ((base in HUNDREDTHS) - (currency in HUNDREDTHS))
    if source == target:
        return pd.DataFrame({"rate": scale, "dated": pd.Timestamp("2200-01-01")}, pd.to_datetime(["1700-01-01"]))
    common = sorted({code for pair in fx for code in (pair[:3], pair[3:])})
    for route in [(source, target)], *([(source, each), (each, target)] for each in common):
        legs = [_quotes(fx, *leg) for leg in route]
        if all(leg is not None for leg in legs):
            table = pd.concat(legs, axis=1, sort=True, ignore_index=True)
            dated = pd.concat([table.index.to_series().where(table[leg].notna()).ffill() for leg in table], axis=1)
            return pd.DataFrame(
                {"rate": scale * table.ffill().prod(axis=1, skipna=False), "dated": dated.min(axis=1)}
            ).dropna()
    raise StudyError(
        f"there is no exchange rate for {source}{target}, direct or through a common currency: "
        "import one with `backtest data import FILE --as fx`, or pass `fx`"
    )


def _quotes(fx: pd.DataFrame, source: str, target: str) -> pd.Series | None:
    if source + target in fx:
        return fx[source + target].dropna()
    return 1 / fx[target + source].dropna() if target + source in fx else None


def _ticks(rates: pd.Series, currency: str, base: str) -> list[tuple[Kind, str]]:
    """Devaluations are real, but the next quote does not undo them."""
    moves = np.log(rates).diff()
    undone = (moves.abs() > _TICK) & ((moves + moves.shift(-1)).abs() < moves.abs() / 4)
    detail = f"the rate of {currency} in {base} jumps and falls back on {listed(map(day, rates.index[undone]))}"
    return [(Kind.CURRENCY, f"{detail}: if that is a bad quote, import the right one")] if undone.any() else []


def _gaps(dated: pd.Series, currency: str, base: str) -> list[tuple[Kind, str]]:
    """`dated` has the date of the rate for each day with a price."""
    pair, notes = HUNDREDTHS.get(currency, currency) + HUNDREDTHS.get(base, base), []
    if len(dated) and dated.isna().all():
        raise StudyError(f"the {pair} rate starts after the prices in {currency} end: import earlier rates `--as fx`")
    if dated.isna().any():
        notes.append(
            (Kind.CURRENCY, f"prices in {currency} go unused until the {pair} rate starts, on {day(dated.min())}")
        )
    if len(old := dated.index[np.asarray(dated.index - dated > _OLD_RATE)]):
        detail = f"the {pair} rate is over ten days old on {counted(len(old), 'date')} from {day(old[0])}"
        notes.append((Kind.CURRENCY, f"{detail}: import the missing rates `--as fx`"))
    return notes
