"""The arguments of `backtest.run`, sorted into the sections and the strategies of a study."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from backtest.errors import StudyError
from backtest.settings import Account, Costs, Data, Report, Schedule, Section, Settings, Tax
from backtest.study.source import opening_keys
from data_store import Holdings
from strategies.core import Strategy, Window, nearest

# The sections whose keys are keywords themselves. `costs` and `tax` are each one dict.
_FLAT_SECTIONS: dict[str, type[Section]] = {"data": Data, "schedule": Schedule, "account": Account, "report": Report}
_OTHER_KEYS = ("cost_bps", "costs", "market_caps", "groups", "fx", "scores", "tax")
KEYWORDS = (*(key for section in _FLAT_SECTIONS.values() for key in section.model_fields), *_OTHER_KEYS)


class Estimator(Protocol):
    """A skfolio optimiser."""

    def fit(self, X: Any, y: Any = None) -> Any: ...


Rule: TypeAlias = Strategy | Callable[[Window], Any] | Estimator
Strategies: TypeAlias = Rule | Sequence[Rule] | Mapping[str, Rule]


def by_section(keys: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords under the names of their sections, as a study file has them."""
    keys = dict(keys)
    costs = _cost_keys(keys.pop("costs", {}), keys.pop("cost_bps", None))
    tax = keys.pop("tax", {})
    if not isinstance(tax, Mapping):
        raise StudyError("`tax` is a dict such as {'short_term': 0.408, 'long_term': 0.238}")
    if isinstance(keys.get("holdings"), Holdings | str | os.PathLike):
        keys = opening_keys(keys)

    for key in keys:
        if key in Costs.model_fields:
            raise StudyError(f"'{key}' is a cost: pass it as costs={{'{key}': ...}}")
        if key not in KEYWORDS:
            raise StudyError(f"unknown argument '{key}'; {nearest(key, KEYWORDS)}")

    document = {"costs": costs, "tax": dict(tax)}
    for name, section in _FLAT_SECTIONS.items():
        document[name] = {key: value for key, value in keys.items() if key in section.model_fields}
    return document


def _cost_keys(costs: Any, cost_bps: float | None) -> dict[str, Any]:
    if not isinstance(costs, Mapping):
        raise StudyError("`costs` is a dict such as {'bps': 5, 'minimum': 1}; for a commission alone, give `cost_bps`")
    if cost_bps is None:
        return dict(costs)
    if "bps" in costs:
        raise StudyError("give `cost_bps` or the `bps` of `costs`, not both")
    return {**costs, "bps": cost_bps}


def settings_of(document: Mapping[str, Any]) -> Settings:
    """The checked settings, from keys that `by_section` has sorted."""
    sections: dict[str, Any] = {name: section(**document[name]) for name, section in _FLAT_SECTIONS.items()}
    sections["account"] = sections["data"].in_own_symbols(sections["account"])
    return Settings(costs=Costs(**document["costs"]), tax=Tax(**document["tax"]), **sections)


def by_name(strategies: Any) -> Mapping[str, Any]:
    """The strategies by name. One alone, or each of a list, is named after its `use`, its function or its class."""
    if strategies is None:
        return {}
    if isinstance(strategies, Mapping):
        return strategies

    rules = strategies if isinstance(strategies, list | tuple) else [strategies]
    named = {}
    for rule in rules:
        name = getattr(rule, "use", None) or getattr(rule, "__name__", type(rule).__name__)
        if name in named:
            raise StudyError(f"two strategies would be named '{name}': pass a dict of them by name")
        named[name] = rule
    return named
