"""Minimum tracking error (Zambrano 2010)."""

import math
from typing import ClassVar

from strategies.core.strategy import Job
from strategies.core.target import Target
from strategies.core.window import Window
from strategies.sparse.keys import SparseTracker


class MinTrackingError(SparseTracker):
    """The fully invested portfolio that follows the benchmark most closely.

    Minimises w'Hw subject to 1'w = 1, where H is the covariance of each asset's return less the benchmark's. Given
    the index's weights b, it minimises (w − b)'Σ(w − b), by default under the factor risk model.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import MinTrackingError
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = MinTrackingError(max_weight=0.1)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> bool(result.summary["tracking_error"].item() < 0.03)
    True
    """

    use: ClassVar[str] = "min_tracking_error"
    job: ClassVar[Job] = "tracking"
    seeks_return: ClassVar[bool] = False

    def allocate(self, window: Window) -> Target:
        variance = self.tracking_variance(window)
        weights = self.solve(self.penalised(variance, window), self.constraints(window), window)
        fitted = math.sqrt(max(variance(weights), 0) * window.periods_per_year)
        return Target(weights, {"fitted_tracking_error": fitted})
