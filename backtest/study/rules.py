"""A study's `[[strategy]]` entries as strategies."""

import functools
import inspect
from pathlib import Path
from typing import Any

import data_store
from backtest.errors import StudyError
from backtest.study.python_rules import PythonRule
from backtest.study.rule_files import import_rule_file
from backtest.study.source import beside, data_file
from strategies import StrategyError
from strategies.catalogue import BUILT_INS, skfolio_strategy
from strategies.core import Strategy, as_strategy, nearest

_ALTERNATIVES = {
    "tax_aware": ("risk_aversion", "max_tracking_error"),
    "mean_variance": ("gamma", "target_return", "max_volatility", "tangency"),
    "scenario_tree": ("target_return", "target_wealth"),
}
"""By strategy, keys of which only one may be given. TOML cannot unset a key, so an override of one drops the others."""
_SOURCES_OF_RETURNS = ("forecasts", "mean", "alpha")


def named_entries(entries: Any) -> list[dict[str, Any]]:
    """The entries, each with a name of its own; by default its `use`."""
    if not isinstance(entries, list) or not entries or not all(isinstance(entry, dict) for entry in entries):
        raise StudyError('there is no strategy: add `[[strategy]]`, in double brackets, with `use = "equal_weight"`')
    named: dict[str, dict[str, Any]] = {}
    for number, entry in enumerate(entries, start=1):
        if not isinstance(entry.get("use"), str):
            raise StudyError(f"[[strategy]] {number} needs `use`: `backtest strategies` lists the choices")
        name = str(entry.get("name", entry["use"]))
        if name in named:
            raise StudyError(f"two strategies are named '{name}': give each its own `name`")
        named[name] = {**entry, "name": name}
    return list(named.values())


def rule_file(use: str) -> str:
    """The user's own file that a `use` names; empty for a built-in or a skfolio optimiser."""
    home = use.rpartition(":")[0]
    return "" if home == "skfolio" else home


def build_strategy(entry: dict[str, Any], folder: Path) -> Strategy:
    """The strategy of one `[[strategy]]` entry. Its paths are relative to `folder`."""
    use = entry["use"]
    keys = {key: value for key, value in entry.items() if key not in ("name", "use")}
    try:
        if isinstance(use, PythonRule):
            return use.build(keys)
        home, _, name = use.rpartition(":")
        if home == "skfolio":
            return skfolio_strategy(name, keys)
        if home:
            return as_strategy(_users_rule(beside(folder, home), name, keys))
        if use not in BUILT_INS:
            hint = f"write '{use}:function_name'" if use.endswith(".py") else nearest(use, BUILT_INS)
            raise StudyError(f"unknown `use` '{use}'; {hint}")
        return BUILT_INS[use](**with_tables(BUILT_INS[use], keys, folder))
    except (StrategyError, StudyError) as error:
        raise StudyError(f"strategy '{entry['name']}': {error}") from None


def overridden(entry: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A `[[strategy]]` entry with an account's `own` keys. Under another `use` it keeps the keys that both have."""
    use = own.get("use", entry["use"])
    if not isinstance(use, str):
        raise StudyError("`use` is the name of a strategy: `backtest strategies` lists the choices")
    kept = dict(entry)
    if use != entry["use"]:
        shared = BUILT_INS[use].model_fields if use in BUILT_INS else {}
        kept = {key: value for key, value in entry.items() if key in shared}
    for alternatives in (_ALTERNATIVES.get(use, ()), _SOURCES_OF_RETURNS):
        if own.keys() & set(alternatives):
            kept = {key: value for key, value in kept.items() if key not in alternatives}
    return kept | own | {"name": entry["name"], "use": use}


def with_tables(kind: type[Strategy], keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Read the file behind each key that takes a table."""
    read = dict(keys)
    for key, field in kind.model_fields.items():
        if "DataFrame" in str(field.annotation) and isinstance(keys.get(key), str | dict):
            file = data_file(folder, keys[key])
            read[key] = data_store.read_table(file.path, **file.model_dump(exclude_unset=True, exclude={"path"}))
    return read


def _users_rule(path: Path, name: str, keys: dict[str, Any]) -> Any:
    """A function or object from a user's file. The entry's other keys are its keyword arguments."""
    module = import_rule_file(path)
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise StudyError(f"{path} defines no '{name}'; {nearest(name, defined)}")
    rule = getattr(module, name)
    if isinstance(rule, Strategy) or not callable(rule):
        if keys:
            raise StudyError(f"'{name}' is already built, so it cannot take `{next(iter(keys))}`: set that in {path}")
        return rule
    if isinstance(rule, type) and issubclass(rule, Strategy):
        return rule(**keys)
    signature = inspect.signature(rule)
    try:
        if isinstance(rule, type):
            return rule(**keys)
        signature.bind(None, **keys)
    except (TypeError, ValueError) as error:
        unknown = [key for key in keys if key not in signature.parameters]
        hint = f"; {nearest(unknown[0], signature.parameters)}" if unknown else ""
        raise StudyError(f"{name}{signature} cannot take a window and these keys: {error}{hint}") from None
    return functools.partial(rule, **keys) if keys else rule
