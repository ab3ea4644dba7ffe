"""The tracking variance that trackers minimise: against the benchmark's returns, or against the index's weights."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from strategies.core.risk_model import CovarianceModel
from strategies.core.strategy import Outline
from strategies.core.window import Window
from strategies.optimiser import Quadratic
from strategies.risk.estimators import CovarianceEstimator, CovarianceKind, Estimate, shrunk
from strategies.risk.index_risk import factor_model
from strategies.risk.sample import Sample
from strategies.sparse.replica import calm_covariance, toward_replica
from strategies.sparse.restriction import restrict

_REPLICA_SHARE = 0.3
# Relative to the mean variance. Of the portfolios that a singular matrix cannot tell apart, it picks the index.
_TIE_BREAK = 1e-6


class Tracker(CovarianceModel):
    """A fully invested strategy whose risk is its distance from an index."""

    takes_weights: ClassVar[bool] = True
    """Whether it tracks the index's weights where they are given."""

    covariance: Literal[CovarianceKind, "replica"] = "sample"  # type: ignore[assignment]
    """The estimator. By default "factor" with index weights, and otherwise "replica" with `max_assets`."""
    shrinkage: float | None = Field(None, ge=0, le=1)
    """For `covariance = "diagonal"` or `"replica"`: the weight on the target (0.1 and 0.3)."""
    half_life: float | None = Field(None, ge=1)
    """For `"ewma"` and `"replica"`: the bars in which a return's weight halves (a quarter of the window)."""
    factors: int | None = Field(None, ge=1)
    """For `covariance = "factor"`: the number of factors (5, or with index weights up to 50)."""

    @property
    def estimator(self) -> CovarianceEstimator:
        # Plain variance has no index to be shrunk toward.
        return CovarianceEstimator("diagonal", self.shrinkage) if self.covariance == "replica" else super().estimator

    def _kinds_in_use(self) -> set[str | None]:
        return super()._kinds_in_use() | ({"ewma"} if self.covariance == "replica" else set())

    @property
    def _by_factors(self) -> bool:
        """Whether, against index weights, it uses the factor model."""
        return self.covariance == "factor" or not self.model_fields_set & {"covariance", "shrinkage"}

    def uses_factor_model(self, sample: Sample) -> bool:
        return self.follows_weights(sample) and self._by_factors

    def follows_weights(self, sample: Sample) -> bool:
        return self.takes_weights and sample.benchmark_weights is not None

    def needs_history(self, outline: Outline) -> bool:
        return not (self.takes_weights and outline.has_benchmark_weights and self._by_factors)

    def tracking_variance(self, window: Window) -> Quadratic:
        return self._tracking(window)[1]

    def fitted_to(self, window: Window) -> tuple[Estimate, Quadratic]:
        return self._tracking(window)

    def _tracking(self, window: Window) -> tuple[Estimate, Quadratic]:
        """The estimated covariance of active returns, and the tracking variance of weights by it."""
        sample = self.history(window)
        if self.uses_factor_model(sample):
            given = window.sample.in_logs() if self.returns == "log" else window.sample
            return sample.shared(("by_factors", self.factors, self.half_life), lambda: self._modelled(given, sample))
        if not self.follows_weights(sample):
            return self._against_returns(sample)

        # (w − b)'H(w − b) over all of the index's assets, of which only some may be held.
        estimate = self._against_weights(sample.whole)
        index = sample.whole.index_weights()
        pull = estimate.matrix @ index
        variance = Quadratic(estimate.matrix, pull, float(index @ pull))
        variance = variance.pulled_toward(index, _TIE_BREAK * estimate.matrix.diagonal().mean())
        variance = restrict(variance, sample.places)
        return Estimate(variance.form, estimate.returns[:, sample.places], estimate.bars), variance

    def _modelled(self, given: Sample, history: Sample) -> tuple[Estimate, Quadratic]:
        model = factor_model(given, self.factors, self.half_life)
        variance = model.quadratic()
        bars = np.full(len(given.returns), 1 / len(given.returns))
        return Estimate(variance.form, history.active_returns(), bars, model.specific), variance

    def _against_returns(self, sample: Sample) -> tuple[Estimate, Quadratic]:
        if self.covariance == "replica":
            key = ("replica", self._replica_share, self.half_life)
            return sample.shared(key, lambda: toward_replica(self._calm(sample), self._replica_share))
        estimate = sample.estimate(self.estimator, active=True)
        return estimate, Quadratic(estimate.matrix, np.zeros(len(sample.assets)))

    def _against_weights(self, whole: Sample) -> Estimate:
        if self.covariance == "replica":
            # The index's own weights take the replica's place.
            key = ("calm", self._replica_share, self.half_life)
            return whole.shared(key, lambda: shrunk(self._calm(whole), self._replica_share))
        return whole.estimate(self.estimator, active=True)

    def _calm(self, sample: Sample) -> Estimate:
        return calm_covariance(sample.active_returns(), self.half_life)

    @property
    def _replica_share(self) -> float:
        return _REPLICA_SHARE if self.shrinkage is None else self.shrinkage

    def _asset_variances(self, variance: Quadratic, sample: Sample) -> np.ndarray:
        if self.follows_weights(sample) or self.uses_factor_model(sample):
            return variance.form.diagonal()
        # The variance of holding one asset alone, whether or not the replica's linear term is in the matrix.
        return variance.form.diagonal() - 2 * variance.vector
