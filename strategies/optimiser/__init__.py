"""The one constrained optimiser: a strategy states a quadratic objective and gets the best feasible weights."""

from strategies.optimiser.problem import Cap, Constraints, Distance, Quadratic, Row, TradingCost
from strategies.optimiser.solve import best_return, feasible, minimise

__all__ = ["Cap", "Constraints", "Distance", "Quadratic", "Row", "TradingCost", "best_return", "feasible", "minimise"]
