"""The `[sweep]` section of a study."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict

from pydantic import Field, field_validator, model_validator

from backtest.errors import StudyError
from backtest.settings.section import Period, Section
from reports.core import SUMMARY
from strategies.core import nearest


class SweepKeywords(TypedDict, total=False):
    """The keys of `[sweep]`, as an editor sees them."""

    vary: Mapping[str, Any]
    strategy: str | Sequence[str] | None
    samples: int | None
    seed: int
    maximise: str | None
    minimise: str | None
    at_most: Mapping[str, float]
    at_least: Mapping[str, float]
    walk_forward: Period | None
    periods: int
    period_years: float | None
    subsets: int
    subset_size: int | None
    rule_files: Sequence[str]


class SweepSection(Section):
    """Which keys `backtest sweep` varies, and what makes a point the best."""

    vary: dict[str, Any] = Field(default_factory=dict)
    """By key of the study: a list of values, or a range of `from`, `to`, `steps` and `log`."""
    strategy: str | tuple[str, ...] | None = None
    """The strategy to sweep, or several. By default all of the study's."""
    samples: int | None = Field(None, ge=1)
    """Draw this many points at random, in place of the whole grid."""
    seed: int = Field(0, ge=0)
    """Seeds the sample, the periods and the subsets."""
    maximise: str | None = None
    """The statistic that the best point has most of. By default the strategy's job decides."""
    minimise: str | None = None
    """The statistic that the best point has least of."""
    at_most: dict[str, float] = Field(default_factory=dict)
    """Caps on the best point's statistics."""
    at_least: dict[str, float] = Field(default_factory=dict)
    """Floors under the best point's statistics."""
    walk_forward: Period | None = None
    """How often the walk-forward choice is made again. By default yearly, or more often on a short history."""
    periods: int = Field(0, ge=0, le=1000)
    """Run every point again on this many random stretches of the dates."""
    period_years: float | None = Field(None, gt=0)
    """The length of each stretch. By default a third of the dates."""
    subsets: int = Field(0, ge=0, le=1000)
    """Run every point again on this many random subsets of the assets."""
    subset_size: int | None = Field(None, ge=1)
    """The assets in each subset. By default three quarters of them."""
    rule_files: tuple[str, ...] = ()
    """Files that your own rules read. They are sent to a cluster, and a change in one is noticed."""

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        for key, value in keys.items():
            if key not in known and isinstance(value, list | dict):
                raise StudyError(f"unknown key '{key}'; a key to sweep goes in `vary`, or else {nearest(key, known)}")
        super().__init__(**keys)

    @field_validator("maximise", "minimise", "at_most", "at_least")
    @classmethod
    def _known_statistics(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        for name in names or ():
            if name not in SUMMARY:
                raise ValueError(f"unknown statistic '{name}'; {nearest(name, SUMMARY)}")
        return value

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.maximise and self.minimise:
            raise ValueError("give `maximise` or `minimise`, not both; `at_most` and `at_least` limit the others")
        for size, count in (("period_years", "periods"), ("subset_size", "subsets")):
            if getattr(self, size) is not None and not getattr(self, count):
                raise ValueError(f"{size} has no effect without `{count}`, the number to draw")
        if self.strategy == ():
            raise ValueError("strategy: name at least one, or drop the key")
        return self
