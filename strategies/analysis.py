"""The mathematics behind the rules, for studying them outside a backtest: frontiers, trees and estimation risk."""

from strategies.estimation_risk.rules import FULLY_INVESTED, RULES, Estimates, shortest_window
from strategies.estimation_risk.sampling import Truth
from strategies.estimation_risk.utility import IDEAL, combined_name, expected_utility, history_needed
from strategies.risk.estimators import Estimate
from strategies.risk.leave_one_out import Fit, overfit
from strategies.rules.kan_zhou import RISKLESS, excess_estimates, risky
from strategies.rules.scenario_tree import TreePlan, plan_of
from strategies.sparse.curvature import frontier_curvature
from strategies.sparse.keys import SparseTracker

__all__ = [
    "FULLY_INVESTED",
    "IDEAL",
    "RISKLESS",
    "RULES",
    "Estimate",
    "Estimates",
    "Fit",
    "SparseTracker",
    "TreePlan",
    "Truth",
    "combined_name",
    "excess_estimates",
    "expected_utility",
    "frontier_curvature",
    "history_needed",
    "overfit",
    "plan_of",
    "risky",
    "shortest_window",
]
