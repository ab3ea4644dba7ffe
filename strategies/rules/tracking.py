"""Minimum tracking error (Zambrano 2010)."""

from typing import ClassVar

import numpy as np

from strategies.core.risk_model import CovarianceModel
from strategies.core.strategy import Job, Outline
from strategies.core.target import Target
from strategies.core.window import Window
from strategies.optimiser import minimise


class MinTrackingError(CovarianceModel):
    """The fully invested portfolio that follows the benchmark most closely.

    Minimises w'Hw subject to 1'w = 1, where H is the covariance of each asset's return less the benchmark's.
    """

    use: ClassVar[str] = "min_tracking_error"
    job: ClassVar[Job] = "tracking"

    def check(self, outline: Outline) -> None:
        outline.require_benchmark(self.use)
        super().check(outline)

    def allocate(self, window: Window) -> Target:
        variance = self.tracking_variance(window)
        weights = minimise(self.penalised(variance, window), self.constraints(window), window)
        predicted = np.sqrt(max(variance(weights), 0) * window.periods_per_year)
        return Target(weights, {"predicted_tracking_error": float(predicted)})
