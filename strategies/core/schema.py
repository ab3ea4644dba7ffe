"""Typed keys with plain messages: the base of every strategy, and of each section of a study."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from data_store.core import closest
from strategies.errors import StrategyError

_MOST_LISTED = 20
_LEAST_LIKENESS = 0.6


def nearest(name: object, known: Iterable[object]) -> str:
    """A hint for an unknown name: the closest known one, or else a few of them."""
    names = list(dict.fromkeys(map(str, known)))
    alike = closest(str(name), names, _LEAST_LIKENESS)
    if alike is not None:
        return f"did you mean '{alike}'?"
    if not names:
        return "there are none"
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED:] = ["..."]
    return f"choose from {', '.join(names)}"


def _a_fraction(value: float) -> float:
    if abs(value) >= 1:
        raise ValueError(f"{value:g} means {value:.0%} a year; rates are fractions, so write {value / 100:g}")
    return value


AnnualRate = Annotated[float, AfterValidator(_a_fraction)]


@dataclass(frozen=True)
class Plausible:
    """Marks a key with the sizes that people mean by it, as in `Annotated[float, Plausible(0.05)]`.

    A size above `most` looks like percent typed for a fraction, and one between zero and `least` like a fraction typed
    for basis points. Such a value is accepted, and `Schema.doubts` reports it. The mark covers every number in the key.
    """

    most: float = np.inf
    least: float = 0.0
    leveraged: float | None = None
    """In place of `most`, where the portfolio may borrow or sell short."""

    def doubt(self, key: str, value: object, *, leveraged: bool) -> str | None:
        """A sentence about `value`, if it is out of range."""
        numbers = _numbers(value)
        if not len(numbers):
            return None
        largest = max(numbers.max(), numbers.min(), key=abs)
        most = self.leveraged if leveraged and self.leveraged else self.most
        if abs(largest) > most:
            return f"`{key}` has {largest:g}, which means {100 * largest:g}%: for {largest:g}%, write {largest / 100:g}"
        if 0 < abs(largest) < self.least:
            return f"`{key}` has {largest:g}, but is in basis points: for {100 * largest:g}%, write {1e4 * largest:g}"
        return None


def _numbers(value: object) -> np.ndarray:
    """Every finite number in a key's value, however it is nested."""
    if isinstance(value, Mapping | tuple | list):
        parts = value.values() if isinstance(value, Mapping) else value
        return np.concatenate([np.zeros(0), *map(_numbers, parts)])
    if not isinstance(value, int | float | pd.Series | pd.DataFrame):
        return np.zeros(0)
    numbers = np.asarray(value, dtype=float).ravel(order="K")
    return numbers[np.isfinite(numbers)]


def _find_mark(parts: Iterable[object]) -> Plausible | None:
    """The first `Plausible` among the parts of a type annotation, at any depth."""
    for part in parts:
        mark = part if isinstance(part, Plausible) else _find_mark(get_args(part))
        if mark is not None:
            return mark
    return None


class Schema(BaseModel):
    """Frozen, validated keys. A fault is raised as `fault`, with one message that names the key."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        arbitrary_types_allowed=True,
        defer_build=True,
    )
    fault: ClassVar[type[ValueError]] = StrategyError

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        for key in keys:
            if key not in known:
                raise self.fault(f"unknown key '{key}'; {nearest(key, known)}")
        for key, value in keys.items():
            # To pydantic true is 1, which would make `max_weight = true` a valid limit.
            if isinstance(value, bool) and "bool" not in str(known[key].annotation):
                raise self.fault(f"{key}: expected a value, not {str(value).lower()}")
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise self.fault(_explain(error)) from None

    @property
    def leveraged(self) -> bool:
        """Whether these keys allow borrowing or selling short, and so weights above 1."""
        return False

    def doubts(self) -> list[str]:
        """A sentence for each value that looks like percent typed for a fraction, or a fraction for basis points."""
        sentences = []
        for key, field in type(self).model_fields.items():
            mark = _find_mark([*field.metadata, field.annotation])
            if mark and (sentence := mark.doubt(key, getattr(self, key), leveraged=self.leveraged)):
                sentences.append(sentence)
        return sentences

    def __repr__(self) -> str:
        given = (f"{key}={getattr(self, key)!r}" for key in type(self).model_fields if key in self.model_fields_set)
        return f"{type(self).__name__}({', '.join(given)})"

    __str__ = __repr__


def _explain(error: ValidationError) -> str:
    """One plain message for what pydantic found."""
    faults = error.errors()
    # A key that takes several types fails once for each; our own message, if there is one, says the most.
    fault = next((each for each in faults if each["type"] == "value_error"), faults[0])
    key = f"{fault['loc'][0]}: " if fault["loc"] else ""
    if fault["type"] == "value_error":
        return f"{key}{fault['ctx']['error']}"
    if fault["type"] == "missing" and len(fault["loc"]) == 1:
        return f"the key '{fault['loc'][0]}' is required"
    if fault["type"] == "literal_error" and isinstance(fault["input"], str) and len(faults) == 1:
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key}unknown value '{fault['input']}'; {nearest(fault['input'], choices)}"
    same_key = (each["msg"].removeprefix("Input ") for each in faults if each["loc"][:1] == fault["loc"][:1])
    return f"{key}{', or '.join(dict.fromkeys(same_key))} (got {fault['input']!r:.60})"
