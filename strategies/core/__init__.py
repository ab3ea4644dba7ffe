"""What every strategy is made of: its input, its output, its keys and its estimates."""

from strategies.core.custom import Custom, as_strategy
from strategies.core.estimators import sample_covariance, toward_diagonal
from strategies.core.mandate import Mandate
from strategies.core.risk_model import CovarianceModel
from strategies.core.sample import Sample
from strategies.core.schema import AnnualRate, Plausible, Schema, nearest
from strategies.core.strategy import Outline, Strategy
from strategies.core.target import Note, Target
from strategies.core.window import Window

__all__ = [
    "AnnualRate",
    "CovarianceModel",
    "Custom",
    "Mandate",
    "Note",
    "Outline",
    "Plausible",
    "Sample",
    "Schema",
    "Strategy",
    "Target",
    "Window",
    "as_strategy",
    "nearest",
    "sample_covariance",
    "toward_diagonal",
]
