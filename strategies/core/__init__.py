"""What a strategy's author touches: the window it is given, the target it returns, and its keys."""

from strategies.core.custom import Custom, as_strategy
from strategies.core.lots import Lots
from strategies.core.progress import DECISION_PROGRESS
from strategies.core.schema import AnnualRate, Plausible, Schema, nearest
from strategies.core.strategy import Outline, Strategy
from strategies.core.target import Note, ScoreRecord, Target
from strategies.core.threads import blas_threads, decides_on_one_thread, one_blas_thread
from strategies.core.window import Window
from strategies.risk.sample import Sample
from strategies.scores.history import MarketScores, ScoreHistory

__all__ = [
    "DECISION_PROGRESS",
    "AnnualRate",
    "Custom",
    "Lots",
    "MarketScores",
    "Note",
    "Outline",
    "Plausible",
    "Sample",
    "Schema",
    "ScoreHistory",
    "ScoreRecord",
    "Strategy",
    "Target",
    "Window",
    "as_strategy",
    "blas_threads",
    "decides_on_one_thread",
    "nearest",
    "one_blas_thread",
]
