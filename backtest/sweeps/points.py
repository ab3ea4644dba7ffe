"""The points of a sweep: a grid or a random sample, each with its own validated keys."""

import inspect
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.errors import StudyError
from backtest.settings import Settings, SweepSection
from backtest.settings.sweep_axes import MOST_POINTS, STRATEGY, UNSET, Range, SweptKey, as_cell, swept_names
from backtest.study.file import Study
from backtest.study.python_rules import PythonRule
from backtest.study.rules import with_tables
from strategies.catalogue import BUILT_INS
from strategies.core import Custom

_DRAWS_A_POINT = 100


@dataclass(frozen=True, eq=False)
class Point:
    """One strategy with one value for each swept key."""

    number: int
    cells: Mapping[str, Any]
    """Its strategy's name and its swept values, by column."""
    entry: dict[str, Any]
    """Its `[[strategy]]`, with any tables read."""
    settings: Settings | None
    """None if its keys are not valid together."""
    failure: str = ""


def combinations(choices: Sequence[Sequence[Any] | Range], samples: int | None, seed: int) -> list[tuple[Any, ...]]:
    """Every combination, or `samples` different ones. A larger sample starts with the smaller one."""
    size = math.prod(math.inf if isinstance(each, Range) else len(each) for each in choices)
    count = min(size, samples or math.inf)
    if count > MOST_POINTS:
        raise StudyError(f"[sweep] has {count:,} points, over {MOST_POINTS:,}: draw fewer with `samples`")
    if samples is None or samples >= size:
        return list(itertools.product(*(each for each in choices if not isinstance(each, Range))))

    rng = np.random.default_rng([seed, 0])
    drawn = {}
    for _ in range(samples * _DRAWS_A_POINT):
        values = tuple(_draw(each, rng) for each in choices)
        drawn[tuple(map(as_cell, values))] = values
        if len(drawn) == samples:
            break
    return list(drawn.values())


def _draw(values: Sequence[Any] | Range, rng: np.random.Generator) -> Any:
    if isinstance(values, Range):
        return values.draw(rng)
    return values[int(rng.integers(len(values)))]


def points_of(study: Study, sweep: SweepSection, axes: Sequence[SweptKey]) -> list[Point]:
    """The points, numbered from 1. A listed value with which no point is valid is refused as a slip."""
    swept = swept_names(sweep, study.strategies)
    entries = {entry["name"]: _tables_read(entry, study) for entry in study.document["strategy"]}
    drawn = combinations([swept, *(axis.values for axis in axes)], sweep.samples, sweep.seed)
    points = [
        _point(number, study, entries[name], list(zip(axes, values, strict=True)))
        for number, (name, *values) in enumerate(drawn, start=1)
    ]
    if sweep.samples is None:
        for axis in axes:
            _refuse_unusable_value(axis, points)
    return points


def _refuse_unusable_value(axis: SweptKey, points: Sequence[Point]) -> None:
    valid = {point.cells[axis.name] for point in points if not point.failure}
    for point in points:
        if valid and point.cells[axis.name] not in valid:
            raise StudyError(f"[sweep.vary] {axis.name} = {point.cells[axis.name]} cannot be used: {point.failure}")


def _point(number: int, study: Study, entry: dict[str, Any], changes: Sequence[tuple[SweptKey, Any]]) -> Point:
    """The study with only the strategy of `entry`, and with each swept key changed to its value."""
    entry = dict(entry)
    keys = {name: dict(section) for name, section in study.document.items() if name not in (STRATEGY, "sweep")}
    keys[STRATEGY] = entry
    keys.get("report", {}).pop("baseline", None)  # It may name a strategy that the point lacks.
    for axis, value in changes:
        own = keys.setdefault(axis.home, {})
        if axis.entry:
            table = own[axis.key] if axis.key in own else _default_table(study, entry["name"], axis)
            value = _with_entry(table, axis, value)
        own[axis.key] = value
        # A rule from Python has keys of its own, so it must be told which to unset.
        unsets_itself = axis.home == STRATEGY and isinstance(entry["use"], PythonRule)
        if isinstance(value, str) and value == UNSET and not unsets_itself:
            del own[axis.key]
    cells = {STRATEGY: entry["name"]} | {axis.name: as_cell(value) for axis, value in changes}
    try:
        settings = study.changed({**keys, STRATEGY: [entry]}).settings
    except StudyError as error:
        return Point(number, cells, entry, None, str(error).removeprefix(f"{study.path}: "))
    return Point(number, cells, _tables_read(entry, study), settings)


def _default_table(study: Study, name: str, axis: SweptKey) -> Any:
    """What the key is where the study does not type it: a user's own rule may have a table for it."""
    if axis.home != STRATEGY:
        return {}
    strategy = study.strategies[name]
    if not isinstance(strategy, Custom):
        return getattr(strategy, axis.key, None) or {}
    parameter = inspect.signature(strategy.function).parameters.get(axis.key)
    table = getattr(strategy.function, axis.key, None) if parameter is None else parameter.default
    return table or {}


def _with_entry(table: Any, axis: SweptKey, value: Any) -> dict[str, Any]:
    """The table with the axis's entry set to `value`, or left out."""
    if not isinstance(table, Mapping):
        raise StudyError(f"[sweep.vary] {axis.name}: write the study's own `{axis.key}` as a table, to vary one entry")
    changed = {**table, axis.entry: value}
    if isinstance(value, str) and value == UNSET:
        del changed[axis.entry]
    return changed


def _tables_read(entry: dict[str, Any], study: Study) -> dict[str, Any]:
    return with_tables(BUILT_INS[entry["use"]], entry, study.path.parent) if entry["use"] in BUILT_INS else entry
