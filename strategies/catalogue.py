"""The built-in strategies by their names in a study file. Adding one is its own file and a line here."""

from strategies.core.strategy import Strategy
from strategies.rules.enhanced import EnhancedIndex
from strategies.rules.frontier_tracker import FrontierTracker
from strategies.rules.kan_zhou import KanZhou
from strategies.rules.mean_variance import MeanVariance, MinVariance
from strategies.rules.scenario_tree import ScenarioTree
from strategies.rules.simple import CapWeight, EqualWeight, FixedWeights, Replay, Replicate
from strategies.rules.skfolio import skfolio_strategy
from strategies.rules.tax_aware import TaxAware
from strategies.rules.tracking import MinTrackingError

__all__ = ["BUILT_INS", "skfolio_strategy"]

_CLASSES: tuple[type[Strategy], ...] = (
    EqualWeight,
    CapWeight,
    Replicate,
    FixedWeights,
    Replay,
    MinTrackingError,
    EnhancedIndex,
    FrontierTracker,
    TaxAware,
    MinVariance,
    MeanVariance,
    KanZhou,
    ScenarioTree,
)

BUILT_INS = {strategy.use: strategy for strategy in _CLASSES}
