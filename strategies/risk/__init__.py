"""Risk models: a date's sample of returns, the covariances fitted to it, and the risk to expect of any weights."""

from strategies.risk.completion import completing, with_active_holdings
from strategies.risk.estimators import sample_covariance, toward_diagonal
from strategies.risk.forecast import PREDICTED, forecast_tracking_error
from strategies.risk.index_risk import USUAL_AVERSION, factor_covariance
from strategies.risk.parts import RiskParts

__all__ = [
    "PREDICTED",
    "USUAL_AVERSION",
    "RiskParts",
    "completing",
    "factor_covariance",
    "forecast_tracking_error",
    "sample_covariance",
    "toward_diagonal",
    "with_active_holdings",
]
