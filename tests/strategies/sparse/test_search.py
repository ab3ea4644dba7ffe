"""The values by which the search steers are the optimiser's, however long it has kept its table."""

from itertools import islice

import pandas as pd
import pytest

from strategies import MinTrackingError
from strategies.optimiser import minimise
from strategies.sparse.effort import Effort
from strategies.sparse.model import RIDGE, build_model
from strategies.sparse.restriction import restrict, restrict_limits
from strategies.sparse.search import Search
from tests.strategies.sparse.markets import market, window_of


@pytest.mark.parametrize("bars", [15, 120])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"max_weight": 0.06, "group_bounds": {"*": (0.33, 0.34)}},
        {"max_turnover": 0.4},
        {"long_only": False, "max_leverage": 1.02},
    ],
)
def test_each_subset_on_a_walk_has_the_optimisers_value(keys, bars):
    returns, index = market(3, assets=60, bars=bars)
    window = window_of(returns, index, holdings=pd.Series(0.05, returns.columns[:20]))
    rule = MinTrackingError(**keys)
    objective, limits = rule.tracking_variance(window), rule.constraints(window)
    model = build_model(objective, limits, 0.0, None)
    visits = list(islice(Search(model, 20, Effort(0.05), None).run(window.held), 0, 30, 3))
    assert len(visits) == 10
    for members, weights, value in visits:
        part = restrict(objective, members)
        best = minimise(part, restrict_limits(limits, members, weights < 0, 0.0))
        assert value == pytest.approx(part(best), abs=RIDGE * model.scale)
