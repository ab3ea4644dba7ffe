"""A window of returns in, target weights out."""

from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.rules.enhanced import EnhancedIndex
from strategies.rules.frontier_tracker import FrontierTracker
from strategies.rules.kan_zhou import KanZhou
from strategies.rules.mean_variance import MeanVariance, MinVariance
from strategies.rules.scenario_tree import ScenarioTree
from strategies.rules.simple import CapWeight, EqualWeight, FixedWeights, Replay, Replicate
from strategies.rules.tax_aware import TaxAware
from strategies.rules.tracking import MinTrackingError
from strategies.tree.tree import Tree

__all__ = [
    "CapWeight",
    "EnhancedIndex",
    "EqualWeight",
    "FixedWeights",
    "FrontierTracker",
    "KanZhou",
    "MeanVariance",
    "MinTrackingError",
    "MinVariance",
    "Replay",
    "Replicate",
    "ScenarioTree",
    "StrategyError",
    "TaxAware",
    "Tree",
    "Window",
]
