"""The swept keys, matched to the sections and strategies of a study."""

import functools
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from backtest.errors import StudyError
from backtest.settings import SECTIONS, Settings, SweepSection
from backtest.settings.sweep_values import Range, read_values
from reports.core import SUMMARY
from strategies.core import Custom, Strategy, nearest

STRATEGY = "strategy"
OWN_COLUMNS = (
    *("point", "resample", STRATEGY, "status", "detail", "start", "end", "decide_on_start"),
    *("chosen_on", "effective_on", "within_limits", "switch_cost"),
)
_SECTIONS = {each.name: SECTIONS[each.name] for each in fields(Settings) if each.name != "report"}
_SAME_DATES = "all points are scored over the same dates; `periods` tries others"
_FIXED = {
    **dict.fromkeys(("start", "end", "decide_on_start"), _SAME_DATES),
    **dict.fromkeys(("store", "files", "snapshot", "benchmark_weights"), "all points read the same data"),
    **dict.fromkeys(("use", "name"), "give each its own [[strategy]], and list their names in `strategy`"),
}
_ASSUMED = {
    "data": ("benchmark", "benchmark_weights", "risk_free"),
    "schedule": ("lag",),
    "account": ("cash", "delist_haircut", "withholding"),
    "tax": ("short_term", "long_term", "outside_gains"),
}


@dataclass(frozen=True)
class Axis:
    name: str
    """Its column in the table."""
    home: str
    """A section's name, or "strategy"."""
    key: str
    values: tuple[Any, ...] | Range

    @property
    def assumption(self) -> bool:
        """Whether the key describes the world, and so is not the investor's to choose."""
        return self.home == "costs" or self.key in _ASSUMED.get(self.home, ())


def swept_names(sweep: SweepSection, strategies: Mapping[str, Strategy]) -> list[str]:
    names = [sweep.strategy] if isinstance(sweep.strategy, str) else list(dict.fromkeys(sweep.strategy or strategies))
    for name in names:
        if name not in strategies:
            raise StudyError(f"[sweep] strategy: there is no strategy '{name}'; {nearest(name, strategies)}")
    return names


def axes_of(sweep: SweepSection, strategies: Mapping[str, Strategy]) -> list[Axis]:
    """An axis for each key of `vary`. A key that no section and no swept strategy has is refused."""
    takes = {name: _keys_of(strategies[name]) for name in swept_names(sweep, strategies)}
    axes: dict[tuple[str, str], Axis] = {}
    for typed, given in _flattened(sweep.vary):
        try:
            home, key, annotation = _locate(typed, takes)
            if (home, key) in axes:
                raise StudyError("this key is given twice")
            values = read_values(given, sampled=sweep.samples is not None, fractions="float" in annotation.lower())
        except StudyError as error:
            raise StudyError(f"[sweep.vary] {typed}: {error}") from None
        name = f"{home}.{key}" if typed in (*SUMMARY, *OWN_COLUMNS) else typed
        axes[home, key] = Axis(name, home, key, values)
    if sweep.subsets and ("data", "assets") in axes:
        raise StudyError("[sweep] `subsets` draws the assets, so `assets` cannot be varied too: drop one of them")
    return list(axes.values())


def _flattened(vary: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads `costs.bps = ...` as a table in a table."""
    for name, given in vary.items():
        if name in (*_SECTIONS, STRATEGY) and isinstance(given, Mapping):
            yield from ((f"{name}.{key}", values) for key, values in given.items())
        else:
            yield name, given


def _keys_of(strategy: Strategy) -> dict[str, str]:
    """The keys that a strategy's entry takes, with their types as text. "**" stands for any other."""
    if hasattr(strategy, "estimator") and strategy.use == "skfolio":
        own = strategy.estimator.get_params(deep=False)
        return {key: type(value).__name__ for key, value in own.items()}
    if not isinstance(strategy, Custom):
        return {key: str(field.annotation) for key, field in type(strategy).model_fields.items()}
    rule = strategy.function.func if isinstance(strategy.function, functools.partial) else strategy.function
    # A function takes the window first; an object gets its keys when its class is called.
    is_function = inspect.isroutine(inspect.unwrap(rule))
    parameters = list(inspect.signature(rule if is_function else type(rule)).parameters.values())[is_function:]
    return {
        "**" if each.kind is each.VAR_KEYWORD else each.name: f"{each.annotation} {type(each.default).__name__}"
        for each in parameters
    }


def _locate(typed: str, takes: Mapping[str, Mapping[str, str]]) -> tuple[str, str, str]:
    """The home, the key and the type of a name such as `window` or `costs.bps`."""
    known = {
        home: {key: str(field.annotation) for key, field in section.model_fields.items() if key not in _FIXED}
        for home, section in _SECTIONS.items()
    }
    known[STRATEGY] = {key: kind for keys in takes.values() for key, kind in keys.items()}
    prefix, _, key = typed.rpartition(".")
    if prefix and prefix not in known:
        raise StudyError(f"the keys of '{prefix}' cannot be swept; {nearest(prefix, known)}")
    if key == STRATEGY:
        raise StudyError("to compare strategies, list their names in `strategy` under [sweep]")
    homes = [home for home in ([prefix] if prefix else known) if key in known[home]]
    if not homes and key in _FIXED:
        raise StudyError(f"it cannot be swept: {_FIXED[key]}")
    if not homes and prefix in ("", STRATEGY) and "**" in known[STRATEGY]:
        homes = [STRATEGY]
    if not homes:
        names = [name for home in ([prefix] if prefix else reversed(known)) for name in known[home]]
        raise StudyError(f"unknown key; {nearest(key, names)}")
    if len(homes) > 1:
        raise StudyError(f"say which is meant: {' or '.join(f'{home}.{key}' for home in homes)}")
    lacking = [name for name, keys in takes.items() if key not in keys and "**" not in keys]
    if homes == [STRATEGY] and lacking:
        taker = next(name for name in takes if name not in lacking)
        raise StudyError(f"strategy '{lacking[0]}' has no such key: add `strategy = \"{taker}\"` under [sweep]")
    return homes[0], key, known[homes[0]].get(key, "")
