"""`backtest.run`."""

import os
from collections.abc import Mapping
from typing import Any

from backtest.engine.planning import make_plan
from backtest.errors import StudyError
from backtest.market.market import Market
from backtest.results.execute import execute
from backtest.results.result import Result
from backtest.study.file import load_study
from backtest.study.frames import as_dataset
from backtest.study.settings import Account, Costs, Data, Report, Schedule, Section, Settings
from strategies.core.schema import nearest

_SECTIONS: dict[str, type[Section]] = {"data": Data, "schedule": Schedule, "account": Account, "report": Report}
_OTHER_KEYS = ("cost_bps", "costs", "market_caps", "groups")


def run(prices: Any, strategies: Any = None, **keys: Any) -> Result:
    """Backtest strategies on price history.

    Parameters
    ----------
    prices
        Adjusted prices as a DataFrame, date by symbol; or a `data_store.Store` or `Dataset`. Or, with no other
        argument, the path of a study file.
    strategies
        Strategies by name: built-ins, skfolio optimisers, or any callable from a `Window` to weights. One strategy,
        or a list, is named for you.
    **keys
        Any key of a study's `[data]`, `[schedule]`, `[account]` or `[report]` section, such as `benchmark`,
        `window`, `rebalance`, `lag` or `cash`. `benchmark` may also be a Series of prices, and `risk_free` a Series
        of annual rates. `cost_bps` is a commission on traded value, and `costs` a dict of `[costs]` keys.
        `market_caps` is a DataFrame, date by symbol, and `groups` maps symbols to groups.

    Raises
    ------
    StudyError
        If an argument cannot be used, or a strategy never makes a decision.
    """
    if isinstance(prices, str | os.PathLike):
        if strategies is not None or keys:
            raise StudyError("a study file takes no other arguments: for a store, pass data_store.Store(path)")
        return load_study(prices).run()
    dataset, keys = as_dataset(prices, keys)
    settings = _settings({key: value for key, value in keys.items() if value is not None})
    return execute(make_plan(Market.of(dataset, settings.data, settings.schedule), _by_name(strategies), settings))


def _settings(keys: dict[str, Any]) -> Settings:
    if not isinstance(keys.get("costs", {}), Mapping):
        raise StudyError("`costs` is a dict such as {'bps': 5, 'minimum': 1}; for a commission alone, give `cost_bps`")
    costs = dict(keys.pop("costs", {}))
    if "cost_bps" in keys:
        if "bps" in costs:
            raise StudyError("give `cost_bps` or the `bps` of `costs`, not both")
        costs["bps"] = keys.pop("cost_bps")
    known = [*(key for section in _SECTIONS.values() for key in section.model_fields), *_OTHER_KEYS]
    for key in keys:
        if key in Costs.model_fields:
            raise StudyError(f"'{key}' is a cost: pass it as costs={{'{key}': ...}}")
        if key not in known:
            raise StudyError(f"unknown argument '{key}'; {nearest(key, known)}")
    sections: dict[str, Any] = {
        name: section(**{key: value for key, value in keys.items() if key in section.model_fields})
        for name, section in _SECTIONS.items()
    }
    return Settings(costs=Costs(**costs), **sections)


def _by_name(strategies: Any) -> Mapping[str, Any]:
    if strategies is None or isinstance(strategies, Mapping):
        return strategies or {}
    named = {}
    for rule in strategies if isinstance(strategies, list | tuple) else [strategies]:
        name = getattr(rule, "use", None) or getattr(rule, "__name__", type(rule).__name__)
        if name in named:
            raise StudyError(f"two strategies would be named '{name}': pass a dict of them by name")
        named[name] = rule
    return named
