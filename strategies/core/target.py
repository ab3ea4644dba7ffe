"""What a strategy answers, and the reading of the looser answers that a user's function may give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from strategies.core.schema import nearest
from strategies.core.window import Window
from strategies.errors import StrategyError


class _NoteFields(NamedTuple):
    kind: str
    detail: str
    asset: str = ""


class Note(_NoteFields):
    """Something a strategy did on its own. It becomes an event; one about an asset is recorded once per spell.

    The kinds are `excluded`, for an asset left out, and `fallback`, which also warns in the report.
    """

    # No field of the tuple, as users' programs unpack a note into three.
    code: str = ""
    """Names what happened, for programs to decide by. The manual lists the built-in strategies' codes."""

    def __new__(cls, kind: str, detail: str, asset: str = "", code: str = "") -> "Note":
        note = super().__new__(cls, kind, detail, asset)
        note.code = code
        return note

    @classmethod
    def fallback(cls, code: str, detail: str, asset: str = "") -> "Note":
        """The strategy could not do as it was asked, and did the next best thing."""
        return cls("fallback", detail, asset, code)

    @classmethod
    def excluded(cls, code: str, detail: str, asset: str) -> "Note":
        """The strategy left `asset` out."""
        return cls("excluded", detail, asset, code)


@dataclass(frozen=True, eq=False)
class ScoreRecord:
    """The scores as a decision used them, over `window.sample.assets`, for the report to judge them by."""

    standardised: Mapping[str, np.ndarray]
    """By name. NaN where an asset has no value, which the rule counts as 0."""
    index_weights: np.ndarray
    """What exposures are measured from."""
    combined: np.ndarray | None = None
    """The standardised sum that the rule tilts by, if it does; NaN where an asset has none of its scores."""
    alpha: Mapping[str, float] = field(default_factory=dict)
    """The weight of each score in that sum."""
    ic: float | None = None
    """The skill that the rule assumed."""


@dataclass(frozen=True, eq=False)
class Target:
    """A strategy's answer: weights over `window.sample.assets`. What they leave is cash."""

    weights: np.ndarray
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    lots: np.ndarray | None = None
    """From a rule that trades lots: the rows of `window.lots` to sell, in order."""
    scores: ScoreRecord | None = None
    """From a rule that tilts by scores, or limits them."""

    def with_notes(self, *notes: Note) -> "Target":
        """The same target, with each of `notes` that it does not have yet."""
        if not notes:
            return self
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))


def read_answer(answer: Any, window: Window) -> Target:
    """Read weights by asset, or a pair of weights and diagnostics."""
    diagnostics: Mapping[str, float] = {}
    if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Mapping):
        answer, diagnostics = answer
    extras = answer.attrs if isinstance(answer, pd.Series) else {}
    diagnostics = {**extras.get("diagnostics", {}), **diagnostics}
    numbers = {str(name): float(value) for name, value in diagnostics.items()}
    weights = _align(_labelled(answer, window), window.sample.assets)
    return Target(weights, numbers, tuple(extras.get("notes", ())))


def _labelled(answer: Any, window: Window) -> pd.Series:
    """The answer as weights by asset. A bare array is in the order of the user's columns."""
    if isinstance(answer, pd.Series | Mapping):
        weights = pd.Series(answer, dtype=float)
        return weights.rename(index=str) if window.sample.assets.inferred_type == "string" else weights
    if isinstance(answer, np.ndarray | list | tuple) and np.shape(answer) == window.held.shape:
        return pd.Series(np.asarray(answer, dtype=float), window.holdings.index)
    found = f"shape {np.shape(answer)}" if isinstance(answer, np.ndarray | list) else type(answer).__name__
    raise StrategyError(
        f"returned {found}; return a Series or dict of weights by asset, or an array of {len(window.held)}"
    )


def _align(weights: pd.Series, assets: pd.Index) -> np.ndarray:
    """`weights` as an array over `assets`, or `StrategyError` if they cannot be traded."""
    if weights.index.has_duplicates:
        raise StrategyError(f"returned two weights for '{weights.index[weights.index.duplicated()][0]}'")

    values = weights.to_numpy()
    blank = ~np.isfinite(values)
    if blank.any():
        raise StrategyError(f"returned {values[blank][0]} as the weight of '{weights.index[blank][0]}'")

    places = assets.get_indexer(weights.index)
    unknown = (places < 0) & (values != 0)
    if unknown.any():
        name = weights.index[unknown][0]
        raise StrategyError(f"returned a weight for '{name}', which is not eligible; {nearest(name, assets)}")

    aligned = np.zeros(len(assets))
    aligned[places[places >= 0]] = values[places >= 0]
    return aligned
