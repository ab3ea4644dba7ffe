"""What every strategy is made of: its input, its output, its keys and its estimates."""

from strategies.core.custom import Custom, as_strategy
from strategies.core.estimators import sample_covariance, toward_diagonal
from strategies.core.forecast import forecast_tracking_error
from strategies.core.index_risk import tracking_variance_by_asset
from strategies.core.lots import Lots
from strategies.core.mandate import Mandate
from strategies.core.progress import DECISION_PROGRESS
from strategies.core.risk_aware import OVER_BUDGET
from strategies.core.sample import Sample
from strategies.core.schema import AnnualRate, Plausible, Schema, nearest
from strategies.core.strategy import Outline, Strategy
from strategies.core.target import Note, Target
from strategies.core.threads import blas_threads
from strategies.core.window import Window
from strategies.optimiser.glances import anywhere, everywhere, least, total

__all__ = [
    "DECISION_PROGRESS",
    "OVER_BUDGET",
    "AnnualRate",
    "Custom",
    "Lots",
    "Mandate",
    "Note",
    "Outline",
    "Plausible",
    "Sample",
    "Schema",
    "Strategy",
    "Target",
    "Window",
    "anywhere",
    "as_strategy",
    "blas_threads",
    "everywhere",
    "forecast_tracking_error",
    "least",
    "nearest",
    "sample_covariance",
    "total",
    "toward_diagonal",
    "tracking_variance_by_asset",
]
