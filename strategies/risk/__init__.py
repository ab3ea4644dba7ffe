"""Risk models: a date's sample of returns, the covariances fitted to it, and the risk to expect of any weights."""

from strategies.risk.estimators import sample_covariance, toward_diagonal
from strategies.risk.forecast import forecast_tracking_error
from strategies.risk.index_risk import tracking_variance_by_asset

__all__ = ["forecast_tracking_error", "sample_covariance", "toward_diagonal", "tracking_variance_by_asset"]
