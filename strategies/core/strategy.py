"""The base of the built-in strategies."""

import inspect
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import pandas as pd

from strategies.core.schema import Schema, nearest
from strategies.core.target import Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.risk.sample import Sample
from strategies.scores.history import BUILT_IN

Job = Literal["tracking", "enhanced", "risk", "return"]


@dataclass(frozen=True, eq=False)
class Outline:
    """What is known of a run before it starts, so that keys which can never work are refused at once."""

    assets: pd.Index
    window: int | None
    """Returns a decision sees; None when the window expands."""
    eligible: int
    """The fewest assets that any decision chooses from."""
    periods_per_year: float
    has_benchmark: bool
    has_market_caps: bool
    groups: frozenset[str]
    has_benchmark_weights: bool = False
    has_tax: bool = False
    scores: tuple[str, ...] = tuple(BUILT_IN)

    def require_assets(self, key: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.assets:
                raise StrategyError(f"{key}: '{name}' is not one of the assets; {nearest(name, self.assets)}")

    def require_scores(self, key: str, names: Iterable[str]) -> None:
        for name in names:
            if name in self.scores:
                continue
            message = f"{key}: there is no score '{name}'; {nearest(name, self.scores)}"
            if set(self.scores) == set(BUILT_IN):
                message += " (your own come from `scores` under [data], or `data import --as scores`)"
            raise StrategyError(message)

    def require_benchmark(self, what: str) -> None:
        if not self.has_benchmark:
            raise StrategyError(f"{what} needs a benchmark: name one with `benchmark`")

    def require_benchmark_weights(self, what: str) -> None:
        if not self.has_benchmark_weights:
            raise StrategyError(f"{what} needs the index's weights: give them as `benchmark_weights`")

    def require_market_caps(self, what: str) -> None:
        if not self.has_market_caps:
            raise StrategyError(f"{what} needs market caps: import them `--as shares` or `--as market-cap`")


class Strategy(Schema):
    """A rule whose typed fields are its constructor, its study keys and its entry in `backtest strategies`."""

    use: ClassVar[str]
    """Its name in a study file."""
    job: ClassVar[Job] = "return"
    """What the report judges it by."""

    estimates: ClassVar[bool] = True
    """Whether it reads the window's returns at all."""
    trades_lots: ClassVar[bool] = False
    """Whether it chooses the tax lots to sell, so that its orders are filled as they are and it trades for flows."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """List the keys in the docstring, ahead of its examples, from the one place where each is explained."""
        text, heading, examples = inspect.cleandoc(cls.__doc__ or "").partition("\n\nExamples\n")
        if not heading:
            return
        lines = [text, "", "Parameters", "----------"]
        for key, field in cls.model_fields.items():
            description = " ".join((field.description or "").split())
            lines += [key, f"    {description}"]
        cls.__doc__ = "\n".join(lines) + heading + examples

    @property
    def counts_costs(self) -> bool:
        """Whether it weighs each trade against its cost, and so needs `window.costs`."""
        return False

    def needs_history(self, outline: Outline) -> bool:
        """Whether it may be offered only assets with a full window."""
        return self.estimates

    def budgets(self) -> dict[str, float]:
        """The annual risks that it promises to stay within, by statistic: `tracking_error` or `volatility`."""
        return {}

    def named_assets(self) -> Iterable[str]:
        """The assets that it gives weights by name. It may hold them even if they are the benchmark."""
        return ()

    def check(self, outline: Outline) -> None:
        """Raise `StrategyError` if these keys cannot work in the run."""

    def prepare(self, sample: Sample) -> None:
        """Cache in a sample what `decide` will estimate from it whatever is held. This may run on another thread."""

    @abstractmethod
    def decide(self, window: Window) -> Target:
        """Weights over `window.sample.assets`, or `StrategyError` if there are none on this date."""

    def __call__(self, window: Window) -> pd.Series:
        """The weights by asset, with `diagnostics` and `notes` in the series' `attrs`."""
        target = self.decide(window)
        weights = window.by_asset(target.weights)
        weights.attrs = {"diagnostics": dict(target.diagnostics), "notes": target.notes}
        return weights
