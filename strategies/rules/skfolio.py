"""skfolio's optimisers as strategies. skfolio is imported only when one is used."""

import importlib
import inspect
import re
import textwrap
import warnings
from collections.abc import Mapping
from enum import Enum
from typing import Any, ClassVar

import numpy as np
from pydantic import field_serializer, field_validator

from strategies.core.schema import nearest
from strategies.core.strategy import Job, Outline, Strategy
from strategies.core.target import Note, Target, read_answer
from strategies.core.threads import blas_threads
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.limits.screening import decide_among
from strategies.risk.estimators import CovarianceEstimator
from strategies.risk.leave_one_out import Fit, overfit
from strategies.risk.sample import UNMOVING, Sample

_PARTS = ("optimization", "prior", "moments", "distance", "cluster", "uncertainty_set")
# An interior-point solver leaves weights of about this size where it means zero.
_DUST = 1e-8
_UNUSED = 1e-5
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


class Skfolio(Strategy):
    """A skfolio optimiser, or a pipeline that ends in one. Each decision fits a fresh copy to the window."""

    use: ClassVar[str] = "skfolio"

    estimator: Any

    @field_validator("estimator")
    @classmethod
    def _an_optimiser(cls, estimator: Any) -> Any:
        from skfolio.optimization import BaseOptimization

        last = _last_step(estimator)
        if not isinstance(last, BaseOptimization):
            raise ValueError(f"{type(last).__name__} gives no weights: use one of skfolio's optimisers")
        if getattr(last, "efficient_frontier_size", None) is not None:
            raise ValueError("`efficient_frontier_size` gives many portfolios, and a strategy holds one: drop it")
        return estimator

    @field_serializer("estimator")
    def _describe(self, estimator: Any) -> str:
        return " ".join(repr(estimator).split())

    def check(self, outline: Outline) -> None:
        if _needs_benchmark(self.estimator):
            outline.require_benchmark(type(_last_step(self.estimator)).__name__)
        for part in (self.estimator, *self.estimator.get_params(deep=True).values()):
            _require_groups(part, outline)

    def decide(self, window: Window) -> Target:
        usable = window.sample.moving()
        with blas_threads(*window.sample.returns.shape):
            return decide_among(self._allocate, window, np.ones_like(usable), usable, UNMOVING)

    def _allocate(self, window: Window) -> Target:
        import sklearn

        model = sklearn.clone(self.estimator)
        optimiser = _last_step(model)
        _tell_holdings(optimiser, window)
        index = window.sample.benchmark_returns() if _needs_benchmark(model) else None
        try:
            with sklearn.config_context(transform_output="pandas"), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model.fit(window.returns, index)
        except Exception as error:
            raise StrategyError(f"skfolio's {type(optimiser).__name__} failed: {error}") from error
        if optimiser.weights_ is None:
            raise StrategyError(f"skfolio's {type(optimiser).__name__} failed: {optimiser.error_}")

        names = getattr(optimiser, "feature_names_in_", window.returns.columns)
        weights = read_answer(dict(zip(names, _without_dust(optimiser.weights_), strict=True)), window).weights
        diagnostics = {} if index is None else _tracking_errors(weights, window.sample)
        return Target(weights, diagnostics).with_notes(*_notes(optimiser, caught))


def _notes(optimiser: Any, caught: list[warnings.WarningMessage]) -> list[Note]:
    """A note if skfolio used a fallback, and one for each warning that it gave while fitting."""
    notes = []
    fallback = getattr(optimiser, "fallback_", None)
    if fallback is not None:
        notes.append(Note.fallback("skfolio_fallback", f"the optimiser failed, so skfolio used {fallback}"))
    for warning in caught:
        if not issubclass(warning.category, _FOR_PROGRAMMERS):
            text = textwrap.shorten(str(warning.message), 200, placeholder=" ...")
            notes.append(Note.fallback("skfolio_warning", f"skfolio warns: {text}"))
    return notes


class _SkfolioTracker(Skfolio):
    """A skfolio optimiser that the report judges as a tracker."""

    job: ClassVar[Job] = "tracking"


def from_estimator(estimator: Any) -> Strategy:
    """A skfolio estimator as a strategy."""
    tracks = type(_last_step(estimator)).__name__ == "BenchmarkTracker"
    return (_SkfolioTracker if tracks else Skfolio)(estimator=estimator)


def is_estimator(rule: Any) -> bool:
    """Whether `rule` is a skfolio object, or a pipeline that ends in one."""
    return any(base.__module__.startswith("skfolio.") for base in type(_last_step(rule)).__mro__)


def skfolio_strategy(name: str, keys: Mapping[str, Any]) -> Strategy:
    """The optimiser `name`, with a study's `keys` as its parameters.

    An enum is given by its member's name, and a nested estimator as a table whose `use` is the class.
    """
    return from_estimator(_build(name, keys, _classes(_PARTS[:1])))


def _last_step(estimator: Any) -> Any:
    return estimator[-1] if type(estimator).__module__ == "sklearn.pipeline" else estimator


def _needs_benchmark(estimator: Any) -> bool:
    """Whether it is fitted to the benchmark, as y.

    To some estimators y means factor returns, so it is given only to those that track it.
    """
    nested = estimator.get_params(deep=True)
    if any(key.endswith("max_tracking_error") and value is not None for key, value in nested.items()):
        return True
    for part in (estimator, *nested.values()):
        if hasattr(part, "raise_on_failure"):  # Only optimisers have it.
            y = inspect.signature(part.fit).parameters.get("y")
            if y is not None and y.default is inspect.Parameter.empty:
                return True
    return False


def _require_groups(part: Any, outline: Outline) -> None:
    """Refuse a constraint that names an unknown group, which skfolio would drop with only a warning."""
    from skfolio.exceptions import DuplicateGroupsError, EquationToMatrixError, FactorNotFoundError, GroupNotFoundError
    from skfolio.utils.equations import equations_to_matrix

    equations = getattr(part, "linear_constraints", None)
    equations = [] if equations is None else list(equations)
    equations += [f"{group} <= 1" for group in getattr(part, "group_cardinalities", None) or ()]
    if not equations or "Factor" in repr(getattr(part, "prior_estimator", None)):
        return  # A factor model brings names of its own, known only once it is fitted.

    groups = [] if part.groups is None else part.groups
    if isinstance(groups, Mapping):
        groups = [[name, *np.ravel(labels)] for name, labels in groups.items()]
    labels = {str(label) for row in groups for label in np.ravel(row)}
    known = sorted(labels | set(map(str, outline.assets)))
    try:
        equations_to_matrix([known], equations, raise_if_group_missing=True)
    except (DuplicateGroupsError, EquationToMatrixError, FactorNotFoundError, GroupNotFoundError) as error:
        remedy = "a constraint may name only assets, and groups that the estimator's own `groups` gives"
        raise StrategyError(f"skfolio's {type(part).__name__}: {error}; {remedy}") from None


def _tracking_errors(weights: np.ndarray, sample: Sample) -> dict[str, float]:
    """The tracking error as fitted, and as predicted if the weights that are held were the least-squares tracker's."""
    missed = overfit(Fit(sample.estimate(CovarianceEstimator(), active=True), weights, np.abs(weights) > _UNUSED))
    return {
        "predicted_tracking_error": sample.tracking_error(weights, missed),
        "fitted_tracking_error": sample.tracking_error(weights),
    }


def _tell_holdings(optimiser: Any, window: Window) -> None:
    """Give the holdings to an optimiser that limits or charges for trades, unless the user gave it others."""
    if not getattr(optimiser, "needs_previous_weights", False) or optimiser.previous_weights is not None:
        return
    optimiser.set_params(previous_weights=window.holdings.to_dict())
    if window.first_purchase and getattr(optimiser, "max_turnover", None) is not None:
        optimiser.set_params(max_turnover=None)


def _without_dust(weights: np.ndarray) -> np.ndarray:
    """`weights` with the solver's dust moved to the largest weight, which keeps the sum."""
    clean = np.where(np.abs(weights) < _DUST, 0.0, weights)
    if clean.any():
        clean[np.abs(clean).argmax()] += np.sum(weights - clean)
    return clean


def _classes(parts: tuple[str, ...]) -> dict[str, type]:
    """The estimators in these sub-packages of skfolio, by name."""
    classes = {}
    for part in parts:
        for name, each in vars(importlib.import_module(f"skfolio.{part}")).items():
            if isinstance(each, type) and hasattr(each, "fit") and not inspect.isabstract(each):
                classes[name] = each
    return classes


def _build(name: str, keys: Mapping[str, Any], known: Mapping[str, type]) -> Any:
    """The estimator `name`, made with `keys` as its parameters."""
    if name not in known:
        raise StrategyError(f"skfolio has no estimator '{name}' to use here; {nearest(name, sorted(known))}")
    parameters = inspect.signature(known[name]).parameters
    for key in keys:
        if key not in parameters:
            raise StrategyError(f"skfolio's {name} has no parameter '{key}'; {nearest(key, parameters)}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in keys:
            raise StrategyError(f"skfolio's {name} needs the key '{key}'")
    return known[name](**{key: _argument(value, parameters[key]) for key, value in keys.items()})


def _argument(value: Any, parameter: inspect.Parameter) -> Any:
    """A study's value as skfolio takes it: a table becomes an estimator, and a member's name an enum."""
    if isinstance(value, list):
        return [_argument(each, parameter) for each in value]
    if isinstance(value, Mapping) and isinstance(value.get("use"), str):
        keys = {key: each for key, each in value.items() if key != "use"}
        return _build(value["use"].removeprefix("skfolio:"), keys, _classes(_PARTS))
    if isinstance(value, str) and (members := _members(parameter)):
        name = re.sub(r"[ -]", "_", value.rpartition(".")[2]).upper()
        if name not in members:
            raise StrategyError(f"{parameter.name}: unknown value '{value}'; {nearest(name, members)}")
        return members[name]
    return value


def _members(parameter: inspect.Parameter) -> dict[str, Enum]:
    """The members of the enums that a parameter takes. Its annotation is text that does not always resolve."""
    modules = [importlib.import_module(f"skfolio.{part}") for part in ("measures", *_PARTS)]
    words = re.findall(r"\w+", str(parameter.annotation))
    kinds = [type(parameter.default), *(vars(module).get(word) for word in words for module in modules)]
    enums = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Enum)]
    return {member.name: member for enum in enums for member in enum}
