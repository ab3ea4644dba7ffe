"""The bases of strategies that estimate moments and optimise over them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_serializer, field_validator, model_validator

from strategies.core.schema import Plausible
from strategies.core.strategy import Outline
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.limits.risk_aware import RiskAware
from strategies.optimiser import Quadratic
from strategies.risk.estimators import CovarianceEstimator, CovarianceKind, bayes_stein, decay_weights
from strategies.risk.sample import Sample

_SURELY_PERCENT = 3


class CovarianceModel(RiskAware):
    """A strategy with a choice of covariance estimator."""

    covariance: CovarianceKind = "sample"
    """The estimator: sample, Ledoit-Wolf, nonlinear, exponentially weighted, shrunk to the diagonal, or factors."""
    shrinkage: float | None = Field(None, ge=0, le=1)
    """For `covariance = "diagonal"`: the weight on the diagonal (0.1)."""
    half_life: float | None = Field(None, ge=1)
    """For `"ewma"`: the bars in which a return's weight halves (a quarter of the window)."""
    factors: int | None = Field(None, ge=1)
    """For `covariance = "factor"`: the number of factors (5)."""

    @property
    def estimator(self) -> CovarianceEstimator:
        half_life = self.half_life if self.covariance == "ewma" else None
        return CovarianceEstimator(self.covariance, self.shrinkage, half_life, self.factors)

    def _kinds_in_use(self) -> set[str | None]:
        """The estimators that are chosen, for covariance and for means."""
        return {self.estimator.kind, getattr(self, "mean", None)}

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        chosen = self._kinds_in_use()
        for key, kind in (("shrinkage", "diagonal"), ("half_life", "ewma"), ("factors", "factor")):
            if getattr(self, key) is not None and kind not in chosen:
                raise ValueError(f'{key} has no effect here: set `covariance = "{kind}"`, or drop it')
        return self

    def variance(self, window: Window) -> Quadratic:
        """The portfolio's variance a bar, w'Σw."""
        return Quadratic(self.history(window).estimate(self.estimator).matrix, np.zeros(len(window.held)))


class ReturnModel(CovarianceModel):
    """A strategy that also needs expected returns."""

    mean: Literal["sample", "ewma", "bayes_stein"] = "sample"
    """The estimator of expected returns."""
    forecasts: Annotated[pd.DataFrame, Plausible(1)] | None = None
    """Your own annual expected returns, date by asset (in a study, a file). Each is used from its date on."""

    @field_validator("forecasts")
    @classmethod
    def _dated(cls, table: pd.DataFrame | None) -> pd.DataFrame | None:
        if table is None:
            return None
        if not isinstance(table.index, pd.DatetimeIndex) or table.index.has_duplicates or table.empty:
            raise ValueError("give a table with one row a date and one column an asset")
        table = table.astype(float)
        largest = table.abs().max(axis=None)
        if largest >= _SURELY_PERCENT:
            raise ValueError(f"{largest:g} means {largest:.0%} a year; forecasts are fractions, so divide by 100")
        return table.tz_localize(None).sort_index().ffill()

    @field_serializer("forecasts")
    def _describe(self, table: pd.DataFrame | None) -> Any:
        return None if table is None else f"a table of {len(table)} dates by {table.shape[1]} assets"

    @model_validator(mode="after")
    def _one_source_of_means(self) -> Self:
        if self.forecasts is not None and self.mean != "sample":
            raise ValueError("give `forecasts` or `mean`, not both")
        return self

    def check(self, outline: Outline) -> None:
        super().check(outline)
        if self.forecasts is not None:
            outline.require_assets("forecasts", self.forecasts.columns)

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        usable, reason = super().screen(sample)
        if self.forecasts is None:
            return usable, reason
        return usable & np.isfinite(_latest(self.forecasts, sample)), f"it has no forecast yet, or {reason}"

    def expected_returns(self, window: Window) -> np.ndarray:
        """Each asset's expected return a bar, μ."""
        sample = self.history(window)
        if self.forecasts is not None:
            return _latest(self.forecasts, sample) / sample.periods_per_year
        if self.mean == "ewma":
            return decay_weights(len(sample.returns), self.half_life) @ sample.returns
        if self.mean == "bayes_stein":
            return sample.shared("bayes_stein", lambda: bayes_stein(sample.returns))
        return sample.mean()


def _latest(forecasts: pd.DataFrame, sample: Sample) -> np.ndarray:
    """The latest forecasts on the sample's date, by asset."""
    known = forecasts.index.searchsorted(sample.date, side="right")
    if not known:
        raise StrategyError(f"the first forecast is dated {forecasts.index[0]:%Y-%m-%d}: set `start` to that date")
    return forecasts.iloc[known - 1].reindex(sample.assets).to_numpy()
