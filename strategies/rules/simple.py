"""Weights that need no estimate: equal, by market cap, the index's, or given."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, field_serializer, field_validator

from strategies.core.schema import Plausible
from strategies.core.strategy import Job, Outline, Strategy
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.limits.mandate import Mandate
from strategies.limits.screening import coverage_notes
from strategies.optimiser import Constraints, Quadratic, minimise
from strategies.optimiser.forms import diagonal_matrix
from strategies.risk.forecast import PREDICTED, forecast_tracking_error
from strategies.risk.sample import Sample

# Weights that sum to this much are percentages, not leverage.
_SURELY_PERCENT = 20
# Weights that were rounded may sum to this much, and are not meant to borrow.
_ROUNDED_UP = 1.005


def _pro_rata(wanted: np.ndarray, limits: Constraints) -> Target:
    """The feasible weights least far from `wanted` in Σ(w − wanted)²/wanted, which spreads any excess pro rata."""
    if limits.violation(wanted) <= 1e-12:
        return Target(wanted)
    return Target(minimise(Quadratic(diagonal_matrix(1 / wanted), np.ones(len(wanted))), limits))


def _given(weights: np.ndarray, names: pd.Index, window: Window) -> Target:
    """The target for `weights` on the assets in `names`, some of which may not be eligible."""
    if names.equals(window.sample.assets):
        return Target(weights)
    places = window.sample.assets.get_indexer(names)
    found = places >= 0
    aligned = np.zeros(len(window.held))
    aligned[places[found]] = weights[found]
    reason = "it is not eligible, so its weight stays in cash"
    left_out = names[~found & (weights != 0)]
    return Target(aligned, notes=tuple(Note.fallback("weight_in_cash", reason, name) for name in left_out))


class EqualWeight(Mandate):
    """1/N: the same weight in every eligible asset.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import EqualWeight
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = EqualWeight(exclude=[f"ENE{number}" for number in range(1, 9)])
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> float(result.targets["weight"].max())
    0.03125
    """

    use: ClassVar[str] = "equal_weight"

    def allocate(self, window: Window) -> Target:
        return _pro_rata(np.full(len(window.held), 1 / len(window.held)), self.constraints(window))


class CapWeight(Mandate):
    """Weights in proportion to the market caps known on the date.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import CapWeight
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = CapWeight(max_weight=0.04)
    >>> result = backtest.run(prices, rule, benchmark="INDEX", market_caps=1e9 * prices**2)
    >>> round(float(result.targets["weight"].max()), 6)
    0.04
    """

    use: ClassVar[str] = "cap_weight"
    job: ClassVar[Job] = "tracking"

    def check(self, outline: Outline) -> None:
        outline.require_market_caps(self.use)
        super().check(outline)

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        return sample.cap_weights() > 0, "it has no known market cap"

    def allocate(self, window: Window) -> Target:
        target = _pro_rata(window.sample.cap_weights(), self.constraints(window))
        return replace(target, notes=coverage_notes(window.sample))


class Replicate(Mandate):
    """The index's own weights. What exclusions and limits take from some assets goes to the others pro rata.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import Replicate
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> weights = prices[["FIN1", "HEA1", "ENE1"]][::63]  # date by symbol, on any scale
    >>> rule = Replicate(exclude=["ENE1"])
    >>> result = backtest.run(prices, rule, benchmark="INDEX", benchmark_weights=weights)
    >>> sorted(set(result.targets["asset"]))
    ['FIN1', 'HEA1']
    """

    use: ClassVar[str] = "replicate"
    job: ClassVar[Job] = "tracking"
    estimates: ClassVar[bool] = False

    def check(self, outline: Outline) -> None:
        outline.require_benchmark_weights(self.use)
        super().check(outline)

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        if sample.benchmark_weights is None:
            raise StrategyError("replicate needs the index's weights: give them as `benchmark_weights`")
        return sample.benchmark_weights > 0, "it is not in the index"

    def allocate(self, window: Window) -> Target:
        index = window.sample.index_weights()
        return _pro_rata(index / index.sum(), self.constraints(window))

    def decide(self, window: Window) -> Target:
        target = super().decide(window)
        if len(window.sample.returns) < 2:
            return target
        return replace(target, diagnostics={PREDICTED: float(forecast_tracking_error(window.sample, target.weights))})


class FixedWeights(Strategy):
    """The same given weights at every rebalance.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import FixedWeights
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = FixedWeights({"TEC1": 0.6, "HEA1": 0.4})
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> result.targets["weight"].unique().tolist()
    [0.4, 0.6]
    """

    use: ClassVar[str] = "fixed_weights"
    estimates: ClassVar[bool] = False

    weights: Annotated[dict[str, float], Plausible(3)] = Field(min_length=1)
    """Weight by asset. What they leave is cash."""

    def __init__(self, weights: Any = None, **keys: Any) -> None:
        if weights is not None:
            keys["weights"] = weights
        super().__init__(**keys)

    @field_validator("weights", mode="before")
    @classmethod
    def _from_series(cls, weights: Any) -> Any:
        if isinstance(weights, pd.Series | dict):
            return {str(name): weight for name, weight in weights.items()}
        return weights

    @field_validator("weights")
    @classmethod
    def _fractions(cls, weights: dict[str, float]) -> dict[str, float]:
        _refuse_percent(sum(weights.values()))
        return weights

    @property
    def leveraged(self) -> bool:
        return _is_leveraged(np.array(list(self.weights.values())))

    def named_assets(self) -> Iterable[str]:
        return tuple(self.weights)

    def check(self, outline: Outline) -> None:
        outline.require_assets("weights", self.named_assets())

    def decide(self, window: Window) -> Target:
        return _given(np.array(list(self.weights.values())), pd.Index(list(self.weights)), window)


class Replay(Strategy):
    """Target weights made elsewhere. A row is decided on its own date, or on the next bar if that has none.

    Examples
    --------
    >>> import pandas as pd
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import Replay
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> weights = pd.DataFrame({"HEA1": [1, 0], "TEC1": [0, 1]}, pd.to_datetime(["2023-06-01", "2024-06-03"]))
    >>> rule = Replay(weights)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> result.targets["asset"].tolist()
    ['HEA1', 'TEC1']
    """

    use: ClassVar[str] = "replay"
    estimates: ClassVar[bool] = False

    weights: Annotated[pd.DataFrame, Plausible(3)]
    """Date by asset (in a study, a file). A blank is zero."""

    def __init__(self, weights: Any = None, **keys: Any) -> None:
        if weights is not None:
            keys["weights"] = weights
        super().__init__(**keys)

    @field_validator("weights")
    @classmethod
    def _dated(cls, table: pd.DataFrame) -> pd.DataFrame:
        given = table.notna().to_numpy().any(axis=1)
        table = table if given.all() else table[given]
        if not isinstance(table.index, pd.DatetimeIndex) or table.index.has_duplicates or table.empty:
            raise ValueError("give a table with one row a date and one column an asset")

        table = table.tz_localize(None).sort_index()
        names = table.columns.astype(str)
        order = names.argsort()
        # Laid out by date, as each decision reads one row.
        values = np.ascontiguousarray(table.to_numpy(dtype=float)[:, order])
        if np.isinf(values).any():
            raise ValueError("a weight is infinite")
        values[np.isnan(values)] = 0
        _refuse_percent(values.sum(axis=1).max())
        return pd.DataFrame(values, table.index.normalize(), names[order], copy=False)

    @field_serializer("weights")
    def _describe(self, table: pd.DataFrame) -> str:
        return f"a table of {len(table)} dates by {table.shape[1]} assets"

    @property
    def leveraged(self) -> bool:
        return _is_leveraged(self.weights.to_numpy())

    def named_assets(self) -> Iterable[str]:
        return tuple(self.weights.columns[self.weights.to_numpy().any(axis=0)].tolist())

    def check(self, outline: Outline) -> None:
        outline.require_assets("weights", self.named_assets())

    def decide(self, window: Window) -> Target:
        known = self.weights.index.values.searchsorted(window.date.to_datetime64(), side="right")
        if not known:
            raise StrategyError(f"its first weights are dated {self.weights.index[0]:%Y-%m-%d}")
        return _given(self.weights.values[known - 1], self.weights.columns, window)


def _is_leveraged(weights: np.ndarray) -> bool:
    """Whether any row of `weights` borrows or sells short."""
    return bool(weights.sum(axis=-1).max() > _ROUNDED_UP or weights.min() < 0)


def _refuse_percent(total: float) -> None:
    if total >= _SURELY_PERCENT:
        raise ValueError(f"they sum to {total:g}; weights are fractions, so divide percentages by 100")
