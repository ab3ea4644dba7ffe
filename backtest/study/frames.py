"""Users' pandas objects as a dataset."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import day
from backtest.market.index_weights import CAP_WEIGHTED
from backtest.study.source import with_scores
from data_store import DataError, Dataset, Store, read_files
from data_store.core import frame_dataset, tidy_declared

_DATED = ("prices", "closes", "volumes", "rates", "shares", "market_caps", "dividends", "splits", "fx")
_BY_SYMBOL = ("holdings", "lot_size", "currencies", "withholding")


def dated(table: pd.DataFrame | pd.Series, what: str) -> pd.DataFrame:
    """A user's table as floats by calendar day, oldest first, under text labels. `what` names it in errors."""
    frame = pd.DataFrame(table)
    days = _days(frame.index, what)
    if isinstance(frame.columns, pd.MultiIndex):
        raise StudyError(f"{what}: the columns have several levels; select one, such as frame['Close']")
    names = frame.columns.astype(str)
    if names.has_duplicates:
        raise StudyError(f"{what}: two columns are named '{names[names.duplicated()][0]}'; rename or drop one")

    for name, kind in zip(names.tolist(), frame.dtypes.tolist(), strict=True):
        # Durations, dates and booleans would convert to floats without complaint.
        if kind.kind in "mMb":
            raise StudyError(f"{what}: the column '{name}' holds {kind}, not numbers; drop it")
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise StudyError(f"{what}: {error}; every cell must be a number or blank") from None
    return pd.DataFrame(values, days, names.rename(None), copy=False).sort_index()


def _days(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """An index of dates, periods or ISO text as calendar days. A time zone's own date is kept."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif not isinstance(index, pd.DatetimeIndex) and index.dtype.kind in "OUM":
        with suppress(ValueError):
            index = pd.to_datetime(index.astype(str), format="ISO8601")
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise StudyError(f"{what}: the index must hold dates; use set_index, and pandas.to_datetime with their format")

    days = pd.DatetimeIndex(index.tz_localize(None).to_numpy().astype("datetime64[D]").astype("M8[us]"), name="date")
    if days.has_duplicates:
        raise StudyError(f"{what}: {day(days[days.duplicated()][0])} appears twice; keep one row a date")
    return days


def as_dataset(prices: Any, keys: dict[str, Any]) -> tuple[Dataset, dict[str, Any]]:
    """The dataset of `backtest.run`'s arguments, and its keys with each series replaced by its name in the dataset."""
    dataset = _dataset_of(prices)
    keys = {key: _symbols_as_text(key, value) for key, value in keys.items() if value is not None}

    if isinstance(keys.get("benchmark"), pd.Series | pd.DataFrame):
        dataset, keys["benchmark"] = _with_benchmark(dataset, keys["benchmark"], keys.get("assets") or ())
    if isinstance(keys.get("risk_free"), pd.Series | pd.DataFrame):
        dataset = replace(dataset, rates=_rates(keys["risk_free"]))
        keys["risk_free"] = dataset.rates.columns[0]
    if "market_caps" in keys:
        dataset = replace(dataset, market_caps=_market_caps(keys.pop("market_caps")))
    if "groups" in keys:
        dataset = replace(dataset, groups=pd.Series(keys.pop("groups")).dropna().astype(str).rename(index=str))
    if "fx" in keys:
        dataset = replace(dataset, fx=_exchange_rates(keys.pop("fx")))
    if "scores" in keys:
        dataset = _with_given_scores(dataset, keys.pop("scores"))
    if isinstance(keys.get("benchmark_weights"), pd.DataFrame):
        dataset = _with_given_index(dataset, keys["benchmark_weights"])
        keys["benchmark_weights"] = "given"
    return dataset, keys


def _dataset_of(prices: Any) -> Dataset:
    if isinstance(prices, pd.DataFrame | pd.Series):
        return Dataset(dated(prices, "prices"))
    if isinstance(prices, Store):
        return prices.load()
    if isinstance(prices, Dataset):
        return _tidied(prices)
    raise StudyError(f"prices must be a DataFrame, a Store or a Dataset, not {type(prices).__name__}")


def _with_benchmark(
    dataset: Dataset, benchmark: pd.DataFrame | pd.Series, assets: Collection[str]
) -> tuple[Dataset, str]:
    """The dataset with the benchmark among its prices, and its name there, which no asset may have."""
    series = _one_series(benchmark, "benchmark")
    name = series.columns[0]
    is_asset = name in dataset.prices and (name in assets or not _same(dataset.prices[name], series[name]))
    if name == CAP_WEIGHTED or is_asset:
        name = f"{name} (benchmark)"
    others = dataset.prices.drop(columns=name, errors="ignore")
    prices = others.join(series.set_axis([name], axis=1), how="outer")
    return replace(dataset, prices=prices), name


def _rates(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    rates = _one_series(table, "risk_free")
    largest = rates.abs().max(axis=None)
    if largest >= 1:
        raise StudyError(f"risk_free: {largest:g} means {largest:.0%} a year; rates are fractions, so divide by 100")
    return rates


def _market_caps(table: pd.DataFrame) -> pd.DataFrame:
    caps = dated(table, "market_caps")
    smallest = caps.min(axis=None)
    if smallest < 0:
        raise StudyError(f"market_caps: one is {smallest:g}, and none can be negative; leave an unknown one blank")
    return caps


def _with_given_scores(dataset: Dataset, scores: Any) -> Dataset:
    """The dataset with the scores of a table, of a file, or of tables of date by symbol under their names."""
    try:
        if isinstance(scores, pd.DataFrame | pd.Series):
            return with_scores(dataset, frame_dataset(scores, kind="scores"))
        if isinstance(scores, str | os.PathLike):
            return with_scores(dataset, read_files(scores, kind="scores"))
    except DataError as error:
        raise StudyError(f"scores: {error}") from None
    if not isinstance(scores, Mapping) or not all(isinstance(table, pd.DataFrame) for table in scores.values()):
        raise StudyError("scores must be a DataFrame of `date`, `symbol` and a column for each score")
    return replace(dataset, scores={**dataset.scores, **_score_tables(scores)})


def _score_tables(scores: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    tables = {str(name): dated(table, f"the score '{name}'") for name, table in scores.items()}
    for name, table in tables.items():
        if np.isinf(table.to_numpy()).any():
            raise StudyError(f"the score '{name}' has an infinite figure; leave an unknown one blank")
    return tables


def _exchange_rates(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    fx = dated(table, "fx").rename(columns=lambda pair: pair.upper().removesuffix("=X").replace("/", ""))
    for pair in fx:
        if len(pair) != 6 or not pair.isalpha():
            raise StudyError(f"fx: '{pair}' is no pair of currencies; name the column like EURUSD, for dollars a euro")
        if not fx[pair].dropna().between(0, np.inf, inclusive="neither").all():
            raise StudyError(f"fx: {pair} has a rate that is not above zero; leave an unknown one blank")
    return fx


def _with_given_index(dataset: Dataset, table: pd.DataFrame) -> Dataset:
    """The dataset with these weights by date and symbol, which may have a column of dates named `announced`."""
    weights = _index_weights(table.drop(columns="announced", errors="ignore"))
    announced = {}
    if "announced" in table:
        try:
            days = pd.DatetimeIndex(pd.to_datetime(table["announced"].replace("", None), format="ISO8601"))
        except ValueError:
            raise StudyError("benchmark_weights: `announced` must hold dates, such as 2020-12-11, or blanks") from None
        dates = _days(table.index, "benchmark_weights")
        announced["given"] = pd.Series(days.tz_localize(None).normalize(), dates).dropna().sort_index()
    return replace(dataset, index_weights={"given": weights}, announced=announced)


def _index_weights(table: pd.DataFrame) -> pd.DataFrame:
    """An index's weights as fractions, from any scale."""
    weights = dated(table, "benchmark_weights")
    if not (weights.fillna(0).ge(0) & ~np.isinf(weights)).all(axis=None):
        raise StudyError("benchmark_weights: a weight is negative or infinite; leave a non-constituent blank or at 0")
    weights = weights[weights.sum(axis=1) > 0]
    return weights.div(weights.sum(axis=1), axis=0)


def _tidied(dataset: Dataset) -> Dataset:
    """A dataset with its tables checked and put in order, as one made by hand may hold any frames."""
    tables = {name: getattr(dataset, name) for name in _DATED}
    if len(dataset.actions):
        try:
            dataset = replace(dataset, actions=tidy_declared(dataset.actions))
        except DataError as error:
            raise StudyError(str(error)) from None
    tidy = {name: dated(table, name) for name, table in tables.items() if not table.empty}
    return replace(dataset, **tidy, scores=_score_tables(dataset.scores))


def _symbols_as_text(key: str, value: Any) -> Any:
    """An argument with any numbers that name columns turned into text, as the columns' own names are."""
    if key == "benchmark" and pd.api.types.is_integer(value):
        return str(value)
    if key == "assets" and pd.api.types.is_list_like(value):
        return [str(name) for name in value]
    is_blend = key == "benchmark" and isinstance(value, Mapping)
    is_by_symbol = key in _BY_SYMBOL and isinstance(value, Mapping | pd.Series)
    if is_blend or is_by_symbol:
        return {str(name): number for name, number in value.items()}
    return value


def _one_series(table: pd.DataFrame | pd.Series, what: str) -> pd.DataFrame:
    """A table of one column. A series without a name is named `what`."""
    if isinstance(table, pd.Series):
        table = table.rename(what if table.name in (None, "") else str(table.name))
    frame = dated(table, what)
    if frame.shape[1] != 1:
        raise StudyError(f"{what} has {frame.shape[1]} columns: give one")
    return frame


def _same(column: pd.Series, series: pd.Series) -> bool:
    """Whether they are one series, on any scale."""
    one, other = pd.concat([column, series], axis=1, join="inner").dropna().to_numpy().T
    return len(one) > 0 and bool(np.allclose(one * other[0], other * one[0], rtol=1e-12, atol=0))
