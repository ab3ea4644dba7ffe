"""The limits that a strategy works within: on weights, groups, leverage, turnover and risk."""

from strategies.limits.mandate import Mandate
from strategies.limits.risk_aware import OVER_BUDGET
from strategies.limits.standing import Portfolios, Standing, eased, priced_by, standings, within

__all__ = ["OVER_BUDGET", "Mandate", "Portfolios", "Standing", "eased", "priced_by", "standings", "within"]
