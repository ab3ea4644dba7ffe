"""The keys that a sweep varies: where each belongs in the study, and the values that it takes."""

import datetime as dt
import functools
import inspect
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.settings import SECTIONS, Settings, SweepSection
from reports.core import SUMMARY
from strategies.core import Custom, Strategy, nearest

UNSET = "unset"
"""Stands for leaving the key out, as TOML has no null."""
RANGE_KEYS = ("from", "to", "steps", "log")
MOST_POINTS = 100_000
_SIGNIFICANT_DIGITS = 4

STRATEGY = "strategy"
OWN_COLUMNS = (
    *("point", "resample", STRATEGY, "status", "detail", "start", "end", "decide_on_start"),
    *("chosen_on", "effective_on", "within_limits", "switch_cost"),
)
"""The columns that a sweep's tables have anyway. A swept key with such a name gets its section as a prefix."""
_SECTIONS = {each.name: SECTIONS[each.name] for each in fields(Settings) if each.name != "report"}
_SAME_DATES = "all points are scored over the same dates; `periods` tries others"
_FIXED = {
    **dict.fromkeys(("start", "end", "decide_on_start"), _SAME_DATES),
    **dict.fromkeys(("store", "files", "snapshot", "benchmark_weights", "scores"), "all points read the same data"),
    **dict.fromkeys(("use", "name"), "give each its own [[strategy]], and list their names in `strategy`"),
}
"""The keys that cannot be swept, each with the reason."""
_ASSUMPTIONS = {
    "data": ("benchmark", "risk_free", "score_lag"),
    "schedule": ("lag",),
    "account": ("cash", "delist_haircut", "withholding"),
    "tax": ("short_term", "long_term", "outside_gains", "carry_forward"),
}


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, on an even or a logarithmic scale. If `whole`, only the integers."""

    low: float
    high: float
    log: bool
    whole: bool

    def at(self, share: float) -> float:
        """The value that lies `share` of the way from one end to the other, rounded so that it can be typed."""
        width = self.high - self.low
        value = self.low * (self.high / self.low) ** share if self.log else self.low + width * share
        if self.whole:
            return round(value)
        if share == 0:
            return float(self.low)
        if share == 1:
            return float(self.high)
        if not self.log and abs(value) < 1e-12 * width:
            return 0.0

        decimals = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(min(abs(value), width)))
        return min(max(round(value, decimals), self.low), self.high)

    def draw(self, rng: np.random.Generator) -> float:
        if self.whole and not self.log:
            return int(rng.integers(int(self.low), int(self.high), endpoint=True))
        return self.at(rng.random())


@dataclass(frozen=True)
class SweptKey:
    """One axis of a sweep: a key of the study, and the values that it takes."""

    name: str
    """Its column in the table."""
    home: str
    """A section's name, or "strategy"."""
    key: str
    values: tuple[Any, ...] | Range
    entry: str = ""
    """Where the key is a table, the one entry that varies, such as the `value` of `alpha.value`."""

    @property
    def assumption(self) -> bool:
        """Whether the key describes the world, and so is not the investor's to choose."""
        return self.home == "costs" or self.key in _ASSUMPTIONS.get(self.home, ())


def swept_names(sweep: SweepSection, strategies: Mapping[str, Strategy]) -> list[str]:
    """The names of the strategies to sweep: those that `[sweep]` lists, or else all of them."""
    names = [sweep.strategy] if isinstance(sweep.strategy, str) else list(dict.fromkeys(sweep.strategy or strategies))
    for name in names:
        if name not in strategies:
            raise StudyError(f"[sweep] strategy: there is no strategy '{name}'; {nearest(name, strategies)}")
    return names


def axes_of(sweep: SweepSection, strategies: Mapping[str, Strategy]) -> list[SweptKey]:
    """An axis for each key of `vary`. A key that no section and no swept strategy has is refused."""
    takes = {name: _keys_of(strategies[name]) for name in swept_names(sweep, strategies)}
    axes: list[SweptKey] = []
    for typed, given in _by_section(sweep.vary):
        with _faults_in_key(typed):
            place = _locate(typed, takes)
        for name, entry, values in _by_entry(typed, place, given):
            with _faults_in_key(name):
                _refuse_repeat(axes, place._replace(entry=entry))
                values = read_values(values, sampled=sweep.samples is not None, fractions=place.takes_fractions)
            column = f"{place.home}.{place.key}" if name in (*SUMMARY, *OWN_COLUMNS) else name
            axes.append(SweptKey(column, place.home, place.key, values, entry))
    if sweep.subsets and any((axis.home, axis.key) == ("data", "assets") for axis in axes):
        raise StudyError("[sweep] `subsets` draws the assets, so `assets` cannot be varied too: drop one of them")
    return axes


class _Place(NamedTuple):
    """Where a name in `vary` points to in the study."""

    home: str
    key: str
    entry: str
    kind: str
    """The key's type, as text."""

    @property
    def takes_fractions(self) -> bool:
        return "float" in self.kind.lower()

    @property
    def takes_a_table(self) -> bool:
        return "dict" in self.kind


@contextmanager
def _faults_in_key(name: str) -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        raise StudyError(f"[sweep.vary] {name}: {error}") from None


def _by_section(vary: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key of `vary` by its dotted name, with its values. TOML reads `costs.bps = ...` as a table in a table."""
    for name, given in vary.items():
        if name in (*_SECTIONS, STRATEGY) and isinstance(given, Mapping):
            yield from ((f"{name}.{key}", values) for key, values in given.items())
        else:
            yield name, given


def _by_entry(typed: str, place: _Place, given: Any) -> list[tuple[str, str, Any]]:
    """The name, the entry and the values of each axis under a key. `alpha.value = ...` is a table in a table too."""
    has_entries = isinstance(given, Mapping) and given and not given.keys() & {"from", "to"}
    if has_entries and place.takes_a_table and not place.entry:
        return [(f"{typed}.{entry}", str(entry), values) for entry, values in given.items()]
    return [(typed, place.entry, given)]


def _refuse_repeat(axes: list[SweptKey], place: _Place) -> None:
    """Only different entries of one table may share a key."""
    for axis in axes:
        is_other_entry = axis.entry and place.entry and axis.entry != place.entry
        if (axis.home, axis.key) == (place.home, place.key) and not is_other_entry:
            raise StudyError("this key is given twice")


def _keys_of(strategy: Strategy) -> dict[str, str]:
    """The keys that a strategy's entry takes, with their types as text. "**" stands for any other."""
    if hasattr(strategy, "estimator") and strategy.use == "skfolio":
        own = strategy.estimator.get_params(deep=False)
        return {key: type(value).__name__ for key, value in own.items()}
    if not isinstance(strategy, Custom):
        return {key: str(field.annotation) for key, field in type(strategy).model_fields.items()}

    rule = strategy.function
    if isinstance(rule, functools.partial):
        rule = rule.func
    if inspect.isroutine(inspect.unwrap(rule)):
        parameters = list(inspect.signature(rule).parameters.values())[1:]  # The first is the window.
    else:
        parameters = list(inspect.signature(type(rule)).parameters.values())  # An object's keys go to its class.

    keys = {}
    for parameter in parameters:
        name = "**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name
        keys[name] = f"{parameter.annotation} {type(parameter.default).__name__}"
    return keys


def _locate(typed: str, takes: Mapping[str, Mapping[str, str]]) -> _Place:
    """The place of a name such as `window`, `costs.bps` or `alpha.value`. `takes` has each strategy's keys."""
    known = {
        home: {key: str(field.annotation) for key, field in section.model_fields.items() if key not in _FIXED}
        for home, section in _SECTIONS.items()
    }
    known[STRATEGY] = {key: kind for keys in takes.values() for key, kind in keys.items()}

    candidates = list(known)
    key, _, entry = typed.partition(".")
    if key in known and entry:
        candidates = [key]
        key, _, entry = entry.partition(".")
    elif entry and not any(key in keys for keys in known.values()):
        tables = [name for keys in known.values() for name, kind in keys.items() if "dict" in kind]
        raise StudyError(f"the keys of '{key}' cannot be swept; {nearest(key, [*known, *tables])}")
    if key == STRATEGY:
        raise StudyError("to compare strategies, list their names in `strategy` under [sweep]")

    home = _home_of(key, candidates, known)
    lacking = [name for name, keys in takes.items() if key not in keys and "**" not in keys]
    if home == STRATEGY and lacking:
        taker = next(name for name in takes if name not in lacking)
        raise StudyError(f"strategy '{lacking[0]}' has no such key: add `strategy = \"{taker}\"` under [sweep]")
    place = _Place(home, key, entry, known[home].get(key, ""))
    if entry and not place.takes_a_table:
        raise StudyError(f"`{key}` takes no table, so it has no '{entry}': give the values of `{key}` itself")
    return place


def _home_of(key: str, candidates: list[str], known: Mapping[str, Mapping[str, str]]) -> str:
    """The one section among `candidates` that has `key`. A rule with `**keys` takes any key that none has."""
    homes = [home for home in candidates if key in known[home]]
    if len(homes) == 1:
        return homes[0]
    if homes:
        raise StudyError(f"say which is meant: {' or '.join(f'{home}.{key}' for home in homes)}")
    if key in _FIXED:
        raise StudyError(f"it cannot be swept: {_FIXED[key]}")
    if STRATEGY in candidates and "**" in known[STRATEGY]:
        return STRATEGY
    names = [name for home in reversed(candidates) for name in known[home]]
    raise StudyError(f"unknown key; {nearest(key, names)}")


def read_values(given: Any, *, sampled: bool, fractions: bool) -> tuple[Any, ...] | Range:
    """The listed values, or a range to draw from. `fractions` says that the key is not limited to whole numbers."""
    if isinstance(given, Mapping):
        span = _range(given, fractions)
        steps = given.get("steps")
        if steps is None and sampled:
            return span
        if not isinstance(steps, int) or not 2 <= steps <= MOST_POINTS:
            raise StudyError(f"a range needs `steps`, from 2 to {MOST_POINTS:,}, unless `samples` draws from it")
        return tuple(dict.fromkeys(span.at(share) for share in np.linspace(0, 1, steps).tolist()))

    listed = list(given) if pd.api.types.is_list_like(given, allow_sets=False) else []
    if not listed:
        raise StudyError(f"give a list such as [1, 2], or {{ from = 1, to = 9, steps = 5 }}, not {given!r:.60}")
    values = tuple(UNSET if each is None else _as_typed(each) for each in listed)
    labels = pd.Index([as_cell(each) for each in values], dtype=object)
    if labels.has_duplicates:
        raise StudyError(f"{labels[labels.duplicated()][0]} is listed twice")
    return values


def _as_typed(value: Any) -> Any:
    """A value from Python as a study file would hold it. Other objects could change without a saved point knowing."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value).date()
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, str | int | float | dt.date):
        return value
    if isinstance(value, Mapping):
        return {str(key): _as_typed(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return [_as_typed(each) for each in value]
    raise StudyError(f"a {type(value).__name__} cannot be swept: give numbers, text, dates, lists or dicts")


def _range(given: Mapping[str, Any], fractions: bool) -> Range:
    for key in given:
        if key not in RANGE_KEYS:
            raise StudyError(f"a range has no '{key}'; {nearest(key, RANGE_KEYS)}")
    low: Any = given.get("from")
    high: Any = given.get("to")
    if not (is_number(low) and is_number(high) and -np.inf < low < high < np.inf):
        raise StudyError("a range needs two numbers, `from` and a larger `to`")
    log = given.get("log", False)
    if not isinstance(log, bool) or (log and low <= 0):
        raise StudyError("`log` is true or false, and a logarithmic range starts above zero")
    return Range(low, high, log, whole=not fractions and isinstance(low, int) and isinstance(high, int))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_cell(value: Any) -> Any:
    """A value as a table's cell: a number as it is, and anything else as the text that a study would have."""
    if is_number(value) or isinstance(value, str):
        return value
    return value.isoformat() if isinstance(value, dt.date) else json.dumps(value, default=str, ensure_ascii=False)
