"""A study's symbols, under the names that declared renames have given them."""

from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel

from data_store import Dataset
from data_store.core import Declared

DATA_SYMBOLS = ("assets", "benchmark", "currencies")
ACCOUNT_SYMBOLS = ("exclude", "keep")
STRATEGY_SYMBOLS = ("weights", "bounds", "exclude", "forecasts")
"""The keys that name symbols. Those of the other sections go through `Panel.place`, which knows former names."""

_Keys = TypeVar("_Keys", bound=BaseModel)


def current_names(joined: Dataset, renames: list[Declared]) -> dict[str, str]:
    """The latest name of each former symbol. One that another security has taken since is not among them."""
    names: dict[str, str] = {}
    for rename in renames:
        names = {old: rename.new_symbol if new == rename.symbol else new for old, new in names.items()}
        names[rename.symbol] = rename.new_symbol
    return {old: new for old, new in names.items() if old not in joined.prices}


def with_current_names(keys: _Keys, fields: tuple[str, ...], names: Mapping[str, str]) -> _Keys:
    """A section or a strategy, with the former symbols in those of these `fields` that it has replaced."""
    if not names:
        return keys
    present = [field for field in fields if getattr(keys, field, None) is not None]
    return keys.model_copy(update={field: _renamed(getattr(keys, field), names) for field in present})


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Weights that are given under both names are added up. Of other values, that of the later entry counts."""
    if isinstance(value, str):
        return names.get(value, value)
    if isinstance(value, tuple):
        return tuple(dict.fromkeys(names.get(symbol, symbol) for symbol in value))
    if isinstance(value, pd.DataFrame) and value.columns.isin(list(names)).any():
        return value.rename(columns=names).T.groupby(level=0, sort=False).sum(min_count=1).T
    if not isinstance(value, dict):
        return value
    renamed: dict[str, Any] = {}
    for symbol, entry in value.items():
        symbol = names.get(symbol, symbol)
        is_second_weight = symbol in renamed and isinstance(entry, float)
        renamed[symbol] = renamed[symbol] + entry if is_second_weight else entry
    return renamed
