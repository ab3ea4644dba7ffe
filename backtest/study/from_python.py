"""A study made of the arguments of `backtest.run`, for the functions that take those in place of a study file."""

import functools
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from backtest.engine.planning import named_strategies
from backtest.errors import StudyError
from backtest.settings import SweepSection
from backtest.study.arguments import by_name, by_section, settings_of
from backtest.study.file import NO_FILE, Study, load_study
from backtest.study.frames import as_dataset
from backtest.study.python_rules import entry_of
from backtest.study.rules import build_strategy
from data_store import Dataset, Store

Prices: TypeAlias = pd.DataFrame | pd.Series | Store | Dataset
StudyOrPrices: TypeAlias = str | os.PathLike[str] | Prices
ResultT = TypeVar("ResultT")


@dataclass(frozen=True, eq=False)
class PythonStudy(Study):
    """A study with no file, whose data is already in memory."""

    data: Dataset

    def dataset(self) -> Dataset:
        return self.data

    def changed(self, document: Mapping[str, Any]) -> Study:
        strategies = {entry["name"]: build_strategy(entry, NO_FILE) for entry in document["strategy"]}
        return PythonStudy(NO_FILE, self.text, document, _sections(document), strategies, self.data)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def study_of(source: StudyOrPrices, strategies: Any, keywords: Mapping[str, Any]) -> Study:
    """The study in a file; or that of prices, strategies and keywords, as `backtest.run` takes them."""
    keys = {key: value for key, value in keywords.items() if value is not None}
    if isinstance(source, str | os.PathLike):
        if strategies is not None or keys:
            given = next(iter(keys), "strategies")
            raise StudyError(
                f"a study file takes no `{given}`: set that in the file. For a store, pass data_store.Store(path)"
            )
        return load_study(source)

    dataset, keys = as_dataset(source, keys)
    document: dict[str, Any] = by_section(keys)
    rules = named_strategies(by_name(strategies))
    document["strategy"] = [entry_of(name, strategy) for name, strategy in rules.items()]
    text = f"# From Python: {json.dumps({name: part for name, part in document.items() if part}, default=repr)}"
    return PythonStudy(NO_FILE, text, document, _sections(document), rules, dataset)


def _sections(document: Mapping[str, Any]) -> dict[str, Any]:
    return {**vars(settings_of(document)), "sweep": SweepSection(**document.get("sweep", {}))}


def also_like_run(function: Callable[..., ResultT]) -> Callable[..., ResultT]:
    """Let a function of a study file be called as `backtest.run` is: with `prices`, and then `strategies`.

    Its own second argument, which a study file is followed by, must then be given by name.
    """

    @functools.wraps(function)
    def either(*arguments: Any, **keywords: Any) -> ResultT:
        if not arguments and "prices" in keywords:
            arguments = (keywords.pop("prices"),)
        if len(arguments) > 1 and not is_path(arguments[0]):
            prices, strategies, *others = arguments
            return function(prices, *others, strategies=strategies, **keywords)
        if len(arguments) > 1 and _is_a_rule(arguments[1]):
            return function(arguments[0], strategies=arguments[1], **keywords)  # It says that a file takes none.
        return function(*arguments, **keywords)

    return either


def _is_a_rule(value: Any) -> bool:
    return callable(value) or isinstance(value, Mapping | list | tuple)
