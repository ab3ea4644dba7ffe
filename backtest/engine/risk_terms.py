"""What rounding by risk is told of a decision: the risk of its assets, its limits, and what tax forbids."""

import numpy as np

from backtest.ledger.risk_rounding import RiskTerms
from strategies import TaxAware, Window
from strategies.core import Strategy, Target
from strategies.limits import Mandate
from strategies.optimiser import Constraints
from strategies.risk import USUAL_AVERSION, factor_covariance


def risk_terms(
    strategy: Strategy, window: Window, target: Target, eligible: np.ndarray, blocked: np.ndarray
) -> RiskTerms:
    """The terms for rounding a `target`, over all the market's assets. Buying the `blocked` ones would wash a loss."""
    loadings, specific = factor_covariance(window.sample)
    periods = window.periods_per_year
    aversion = strategy.risk_aversion if isinstance(strategy, TaxAware) else None
    return RiskTerms(
        loadings=_spread(loadings * np.sqrt(periods), eligible),
        specific=_spread(specific * periods, eligible),
        aversion=aversion or USUAL_AVERSION,
        limits=_limits(strategy, window, eligible),
        blocked=blocked,
        sellable=_spread(_sellable(strategy, window, target), eligible, fill=1.0),
    )


def _limits(strategy: Strategy, window: Window, eligible: np.ndarray) -> Constraints:
    """The strategy's limits over all the market's assets, without that on the sum of the weights."""
    if not isinstance(strategy, Mandate):
        return Constraints(np.full(len(eligible), -np.inf), np.full(len(eligible), np.inf))

    usable, _ = strategy.screen(window.sample)
    allowed = usable & ~window.sample.assets.isin(strategy.exclude)
    limits = strategy.constraints(window.subset(allowed))
    places = _spread(allowed, eligible) > 0
    rows = limits.rows[1:] if strategy.fully_invested else limits.rows
    return Constraints(
        lower=_spread(limits.lower, places, fill=-np.inf),
        upper=_spread(limits.upper, places, fill=np.inf),
        rows=tuple(row._replace(coefficients=_spread(row.coefficients, places)) for row in rows),
        distances=tuple(each._replace(centre=_spread(each.centre, places)) for each in limits.distances),
    )


def _sellable(strategy: Strategy, window: Window, target: Target) -> np.ndarray:
    """The share of each holding that rounding may sell. Where the rule names lots, it may break no other."""
    count = len(window.held)
    if target.lots is None or window.tax is None:
        return np.ones(count)

    named = window.tax.table.iloc[target.lots]
    owners = window.tax.asset[target.lots]
    in_named_lots = np.bincount(owners, named["weight"], count)
    sellable = np.divide(in_named_lots, window.held, out=np.zeros(count), where=window.held > 0)
    if isinstance(strategy, TaxAware) and strategy.max_gains is not None:
        # Rounding up a sale at a gain would take the year past its budget.
        sellable[owners[named["gain"].to_numpy() > 0]] = 0.0
    return sellable


def _spread(values: np.ndarray, places: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """Rows for the assets marked in `places`, as rows for all assets."""
    spread = np.full((len(places), *values.shape[1:]), fill)
    spread[places] = values
    return spread
