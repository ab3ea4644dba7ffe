"""A window of returns in, target weights out."""

from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.rules.enhanced import EnhancedIndex
from strategies.rules.mean_variance import MeanVariance, MinVariance
from strategies.rules.simple import CapWeight, EqualWeight, FixedWeights, Replay
from strategies.rules.tracking import MinTrackingError

__all__ = [
    "CapWeight",
    "EnhancedIndex",
    "EqualWeight",
    "FixedWeights",
    "MeanVariance",
    "MinTrackingError",
    "MinVariance",
    "Replay",
    "StrategyError",
    "Window",
]
