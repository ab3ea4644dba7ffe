"""Rules given as Python objects, in the form that a sweep needs: built anew with other keys, and sent elsewhere."""

import copy
import functools
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from backtest.errors import StudyError
from backtest.settings.sweep_axes import UNSET
from backtest.study.rule_files import OWN_PACKAGES
from strategies.catalogue import BUILT_INS
from strategies.core import Custom, Strategy, as_strategy


def entry_of(name: str, strategy: Strategy) -> dict[str, Any]:
    """The `[[strategy]]` entry of a strategy: a built-in's as a study file has it, and any other's with the object."""
    if BUILT_INS.get(getattr(strategy, "use", "")) is type(strategy):
        return {"name": name, "use": strategy.use, **_keys_given(strategy)}
    return {"name": name, "use": PythonRule(strategy)}


class PythonRule:
    """A user's own strategy as the `use` of an entry. The entry's other keys replace the strategy's."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy: Strategy | None = strategy

    @functools.cached_property
    def content(self) -> bytes:
        """The strategy with its code, and all that the code refers to: what workers get, and saved points depend on."""
        try:
            return _pickled_whole(self._strategy)
        except Exception as error:
            raise StudyError(
                f"your rule cannot be sent to workers, or recognised when resuming ({error}): have it open such "
                "things itself when it is called, or give `workers=1` and no `out`"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        # Unpacked only when a point needs it, so that a failure to do so is reported as that point's.
        return {"content": self.content, "_strategy": None}

    def __repr__(self) -> str:
        rule = self._strategy.function if isinstance(self._strategy, Custom) else self._strategy
        return getattr(rule, "__name__", None) or repr(rule)

    def build(self, keys: Mapping[str, Any]) -> Strategy:
        """The strategy with these keys changed. One whose value is "unset" goes back to its default."""
        if self._strategy is None:
            self._strategy = pickle.loads(self.content)
        strategy = self._strategy

        if isinstance(strategy, Custom):
            return as_strategy(_callable_with(strategy.function, keys))
        if getattr(strategy, "use", "") == "skfolio":
            return as_strategy(_object_with(vars(strategy)["estimator"], keys))
        return type(strategy)(**_merged(_keys_given(strategy), keys))


def _keys_given(strategy: Strategy) -> dict[str, Any]:
    return {key: getattr(strategy, key) for key in sorted(strategy.model_fields_set)}


def _merged(own: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    unset = {key for key, value in changes.items() if isinstance(value, str) and value == UNSET}
    return {key: value for key, value in {**own, **changes}.items() if key not in unset}


def _callable_with(rule: Any, keys: Mapping[str, Any]) -> Any:
    """A function gets the keys as keyword arguments, and an object as those of its class."""
    if isinstance(rule, functools.partial):
        return functools.partial(rule.func, *rule.args, **_merged(rule.keywords, keys))
    if inspect.isroutine(inspect.unwrap(rule)):
        return functools.partial(rule, **_merged({}, keys))
    return _object_with(rule, keys)


def _object_with(rule: Any, keys: Mapping[str, Any]) -> Any:
    """A new object like `rule`, so that what one point makes it remember does not reach another."""
    kind = type(rule)
    try:
        if not keys:
            return copy.deepcopy(rule)
        own = {}
        for name, parameter in inspect.signature(kind).parameters.items():
            if name not in keys and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                own[name] = copy.deepcopy(getattr(rule, name))
        return kind(**_merged(own, keys))
    except (AttributeError, TypeError, ValueError) as error:
        raise StudyError(
            f"a {kind.__name__} cannot be made for each point ({error}): keep each argument of its class as an "
            "attribute of the same name, or sweep a function"
        ) from None


def _pickled_whole(strategy: Strategy | None) -> bytes:
    """A pickle that holds the user's own code, where a plain one would only name it. Installed packages are named."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in list(sys.modules.items()) if name not in already and _is_users(name, module)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(strategy)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str, module: Any) -> bool:
    """Whether a module is a Python file of the user's, and no part of Python, Trueweight or an installed package."""
    if not isinstance(module, ModuleType) or name.partition(".")[0] in OWN_PACKAGES:
        return False
    file = vars(module).get("__file__")
    if vars(module).get("__name__") != name or not isinstance(file, str) or not file.endswith(".py"):
        return False
    if "site-packages" in file or "dist-packages" in file:
        return False
    return not Path(file).is_relative_to(sysconfig.get_path("stdlib"))
