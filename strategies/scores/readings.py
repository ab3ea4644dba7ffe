"""A sample's scores on one date: raw, standardised, and the warnings about how many there are and how old."""

import numpy as np

from strategies.core.schema import nearest
from strategies.core.target import Note
from strategies.errors import StrategyError
from strategies.risk.sample import Sample
from strategies.scores.history import BUILT_IN, ScoreHistory
from strategies.scores.standardise import standardise

NEUTRALISE_NEEDS_GROUPS = "`neutralise` needs each asset's group: import them `--as groups`"

_THIN = 2 / 3
"""A score that covers less than this share of the assets is thin."""
# In days. A score is stale once it has missed two of its usual updates.
_STALE_WITHOUT_A_PATTERN = 183
_ALWAYS_STALE = 380
_LEAST_PATIENCE = 62
_PATTERN_SPAN = np.timedelta64(3 * 365, "D")


def history_of(sample: Sample, name: str) -> ScoreHistory:
    """The scores of the whole universe, if `name` is among them."""
    history = sample.whole.scores
    names = () if history is None else history.names
    if history is None or name not in names:
        raise StrategyError(f"there is no score '{name}'; {nearest(name, names)}")
    return history


def raw_score(sample: Sample, name: str) -> np.ndarray:
    """Today's values over the whole universe, NaN where there is none."""
    return sample.whole.shared(("raw_score", name), lambda: history_of(sample, name).today(name))


def groups_for(sample: Sample, *, neutralised: bool) -> np.ndarray | None:
    """The groups to standardise within, if any."""
    if not neutralised:
        return None
    if sample.whole.groups is None:
        raise StrategyError(NEUTRALISE_NEEDS_GROUPS)
    return sample.whole.groups


def standard_score(sample: Sample, name: str, *, neutralised: bool) -> np.ndarray:
    """Today's standardised values over the whole universe, NaN where there is none."""
    return sample.whole.shared(
        ("standard_score", name, neutralised),
        lambda: standardise(raw_score(sample, name), groups_for(sample, neutralised=neutralised)),
    )


def data_notes(sample: Sample, names: list[str]) -> list[Note]:
    """Warnings for those of these scores that are missing, thin or stale. There is one note for each kind."""
    size = len(sample.whole.assets)
    found: dict[str, list[str]] = {"score_missing": [], "score_thin": [], "score_stale": []}
    for name in names:
        known = np.count_nonzero(~np.isnan(raw_score(sample, name)))
        if not known:
            found["score_missing"].append(_why_missing(sample, name))
            continue
        if known < _THIN * size:
            found["score_thin"].append(f"'{name}' is known for only {known} of {size} assets")
        if age := _stale_age(history_of(sample, name), name):
            found["score_stale"].append(f"the values of '{name}' are {age:.0f} days old")

    consequences = {
        "score_missing": "so there is no tilt by it, and any limit on it lapses",
        "score_thin": "and the rest count as average: check that its symbols are those of the prices",
        "score_stale": "and are still used: import newer ones",
    }
    return [Note.fallback(code, f"{'; '.join(said)}, {consequences[code]}") for code, said in found.items() if said]


def _why_missing(sample: Sample, name: str) -> str:
    if name in BUILT_IN and name not in history_of(sample, name).market.given.names:
        return f"no asset has the year of prices that '{name}' needs"
    return f"no asset has a value of '{name}' that is known and under 400 days old"


def _stale_age(history: ScoreHistory, name: str) -> float | None:
    """The median age of a score's values, if they are overdue by the pattern of its earlier updates."""
    if name not in history.market.given.names:
        return None
    age = history.age(name)
    if age <= _LEAST_PATIENCE:
        return None

    days, ages = history.monthly_ages(name, history.day - _PATTERN_SPAN)
    gaps = np.diff(np.unique(days.astype(int) - ages))
    if not len(gaps):
        return age if age > _STALE_WITHOUT_A_PATTERN else None
    # The youngest that they have ever been is the lag with which they arrive.
    lag = min(ages.min(), age)
    patience = np.clip(2 * np.median(gaps), _LEAST_PATIENCE, _ALWAYS_STALE)
    return age if age - lag > patience else None
