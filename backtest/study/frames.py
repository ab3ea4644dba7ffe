"""Users' pandas objects as a dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import day
from backtest.market.index_weights import CAP_WEIGHTED
from data_store import Dataset, Store

_DATED = ("prices", "closes", "volumes", "rates", "shares", "market_caps", "dividends", "splits", "fx")


def dated(table: pd.DataFrame | pd.Series, what: str) -> pd.DataFrame:
    """Floats by calendar day, oldest first, under text labels. A time zone's own date is kept."""
    frame = pd.DataFrame(table)
    index = frame.index.to_timestamp(how="end") if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        try:
            index = pd.to_datetime(index.astype(str), format="ISO8601") if index.dtype.kind in "OUM" else None
        except ValueError:
            index = None
    if index is None or index.hasnans:
        raise StudyError(f"{what}: the index must hold dates; use set_index, and pandas.to_datetime with their format")
    if isinstance(frame.columns, pd.MultiIndex):
        raise StudyError(f"{what}: the columns have several levels; select one, such as frame['Close']")
    days = pd.DatetimeIndex(index.tz_localize(None).to_numpy().astype("datetime64[D]").astype("M8[us]"), name="date")
    if days.has_duplicates:
        raise StudyError(f"{what}: {day(days[days.duplicated()][0])} appears twice; keep one row a date")
    if (names := frame.columns.astype(str)).has_duplicates:
        raise StudyError(f"{what}: two columns are named '{names[names.duplicated()][0]}'; rename or drop one")
    for name, kind in zip(names.tolist(), frame.dtypes.tolist(), strict=True):
        if kind.kind in "mMb":
            raise StudyError(f"{what}: the column '{name}' holds {kind}, not numbers; drop it")
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise StudyError(f"{what}: {error}; every cell must be a number or blank") from None
    return pd.DataFrame(values, days, names.rename(None), copy=False).sort_index()


def as_dataset(prices: Any, keys: dict[str, Any]) -> tuple[Dataset, dict[str, Any]]:
    """The dataset of `backtest.run`'s arguments, and its keys with each series replaced by its name in the dataset."""
    if isinstance(prices, pd.DataFrame | pd.Series):
        dataset = Dataset(dated(prices, "prices"))
    elif isinstance(prices, Store):
        dataset = prices.load()
    elif isinstance(prices, Dataset):
        dataset = _tidied(prices)
    else:
        raise StudyError(f"prices must be a DataFrame, a Store or a Dataset, not {type(prices).__name__}")
    keys = {key: _symbols_as_text(key, value) for key, value in keys.items()}
    if isinstance(keys.get("benchmark"), pd.Series | pd.DataFrame):
        series = _one_series(keys["benchmark"], "benchmark")
        name = series.columns[0]
        is_asset = name in dataset.prices and (
            name in (keys.get("assets") or ()) or not _same(dataset.prices[name], series[name])
        )
        if name == CAP_WEIGHTED or is_asset:
            name = f"{name} (benchmark)"
        others = dataset.prices.drop(columns=name, errors="ignore")
        dataset = replace(dataset, prices=others.join(series.set_axis([name], axis=1), how="outer"))
        keys["benchmark"] = name
    if isinstance(keys.get("risk_free"), pd.Series | pd.DataFrame):
        rates = _one_series(keys["risk_free"], "risk_free")
        if (largest := rates.abs().max(axis=None)) >= 1:
            raise StudyError(
                f"risk_free: {largest:g} means {largest:.0%} a year; rates are fractions, so divide by 100"
            )
        dataset, keys["risk_free"] = replace(dataset, rates=rates), rates.columns[0]
    if (caps := keys.pop("market_caps", None)) is not None:
        dataset = replace(dataset, market_caps=dated(caps, "market_caps"))
        if (least := dataset.market_caps.min(axis=None)) < 0:
            raise StudyError(f"market_caps: one is {least:g}, and none can be negative; leave an unknown one blank")
    if (groups := keys.pop("groups", None)) is not None:
        dataset = replace(dataset, groups=pd.Series(groups).dropna().astype(str).rename(index=str))
    if (fx := keys.pop("fx", None)) is not None:
        dataset = replace(dataset, fx=_exchange_rates(fx))
    if isinstance(weights := keys.get("benchmark_weights"), pd.DataFrame):
        dataset, keys["benchmark_weights"] = replace(dataset, index_weights={"given": _index_weights(weights)}), "given"
    return dataset, keys


def _exchange_rates(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    fx = dated(table, "fx").rename(columns=lambda pair: pair.upper().removesuffix("=X").replace("/", ""))
    for pair in fx:
        if len(pair) != 6 or not pair.isalpha():
            raise StudyError(f"fx: '{pair}' is no pair of currencies; name the column like EURUSD, for dollars a euro")
        if not fx[pair].dropna().between(0, np.inf, inclusive="neither").all():
            raise StudyError(f"fx: {pair} has a rate that is not above zero; leave an unknown one blank")
    return fx


def _index_weights(table: pd.DataFrame) -> pd.DataFrame:
    """Fractions, from any scale."""
    weights = dated(table, "benchmark_weights")
    if not (weights.fillna(0).ge(0) & ~np.isinf(weights)).all(axis=None):
        raise StudyError("benchmark_weights: a weight is negative or infinite; leave a non-constituent blank or at 0")
    weights = weights[weights.sum(axis=1) > 0]
    return weights.div(weights.sum(axis=1), axis=0)


def _tidied(dataset: Dataset) -> Dataset:
    """A dataset made by hand may hold any frames."""
    tables = {name: getattr(dataset, name) for name in _DATED}
    return replace(dataset, **{name: dated(table, name) for name, table in tables.items() if not table.empty})


def _symbols_as_text(key: str, value: Any) -> Any:
    """Columns are named by text, so the numbers that name them in an argument must be too."""
    if key == "benchmark" and pd.api.types.is_integer(value):
        return str(value)
    if key == "assets" and pd.api.types.is_list_like(value):
        return [str(name) for name in value]
    by_symbol = (Mapping,) if key == "benchmark" else (Mapping, pd.Series)
    if key in ("benchmark", "holdings", "lot_size", "currencies", "withholding") and isinstance(value, by_symbol):
        return {str(name): number for name, number in value.items()}
    return value


def _one_series(table: pd.DataFrame | pd.Series, what: str) -> pd.DataFrame:
    frame = dated(
        table.rename(what if table.name in (None, "") else str(table.name)) if isinstance(table, pd.Series) else table,
        what,
    )
    if frame.shape[1] != 1:
        raise StudyError(f"{what} has {frame.shape[1]} columns: give one")
    return frame


def _same(column: pd.Series, series: pd.Series) -> bool:
    """Whether they are one series, on any scale."""
    shared = pd.concat([column, series], axis=1, join="inner").dropna().to_numpy()
    return bool(len(shared)) and bool(np.allclose(shared[:, 0] * shared[0, 1], shared[:, 1] * shared[0, 0], 1e-12, 0))
