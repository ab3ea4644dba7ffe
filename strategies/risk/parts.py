"""A forecast tracking error in parts that add up to it: by holding, and by score."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategies.risk.index_risk import factor_model
from strategies.risk.sample import Sample

_NO_VARIANCE = 1e-24


@dataclass(frozen=True, eq=False)
class RiskParts:
    """A portfolio's positions against its benchmark, and what a unit of each adds to its tracking error."""

    positions: np.ndarray
    """The active weights. Where the index's weights are not known, the weights: each is then held against the index."""
    marginal: np.ndarray
    forecast: float

    @classmethod
    def of(cls, sample: Sample, weights: np.ndarray, forecast: float) -> "RiskParts":
        """Share out `forecast` by each position's covariance with the whole.

        With the index's weights that is the factor model's covariance, and otherwise the window's own.
        """
        if sample.benchmark_weights is not None:
            positions = weights - sample.benchmark_weights
            covariances = factor_model(sample).covariance_with(positions)
            variance = float(positions @ covariances)
        else:
            positions = weights
            index = sample.benchmark_returns()
            active = sample.returns @ weights + (1 - weights.sum()) * sample.risk_free - index
            active -= active.mean()
            covariances = (active @ sample.returns - active @ index) / len(active)
            variance = float(active @ active) / len(active)
        scale = forecast / variance if variance > _NO_VARIANCE else 0.0
        return cls(positions, covariances * scale, forecast)

    @property
    def by_holding(self) -> np.ndarray:
        """Each asset's part. One that hedges has a negative part. What they leave of the forecast is no asset's."""
        return self.positions * self.marginal

    def by_score(self, scores: Mapping[str, np.ndarray], active: np.ndarray) -> dict[str, float]:
        """The part of each score: that of the tilt toward it, which is found by regressing `active` weights on all."""
        standardised = np.column_stack(list(scores.values()))
        tilts = np.linalg.lstsq(standardised, active, rcond=None)[0]
        parts = tilts * (self.marginal @ standardised)
        return dict(zip(scores, parts.tolist(), strict=True))
