"""Loss harvesting on real shares: what it earns, and its speed beside cvxpy with Clarabel."""

from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd

import backtest
import data_store
from benchmarks.measure import Row, shared_file, timed
from strategies import Replicate, TaxAware
from strategies.rules import tax_aware
from strategies.tax.program import Program
from strategies.tax.sides import solve

RATES = {"short_term": 0.408, "long_term": 0.238}


def with_cvxpy(program: Program) -> float:
    """The cone program of the convex envelope, and then the quadratic one on the sides that it chose."""
    import cvxpy as cp
    from scipy import sparse

    risk, count, lots = program.risk, len(program.held), len(program.size)
    of_asset = sparse.csr_array((np.ones(lots), (program.asset, np.arange(lots))), (count, lots))
    active = program.held - risk.index_weights
    buy, sell, side = cp.Variable(count, nonneg=True), cp.Variable(lots, nonneg=True), cp.Variable(count, nonneg=True)
    sold = of_asset @ sell
    weights, bounded = program.held + buy - sold, np.isfinite(program.limits.upper)
    common = cp.sum_squares(risk.loadings.T @ weights - risk.index_exposures)
    common += program.trading_cost @ (buy + sold) + program.tax @ sell
    limits = [cp.sum(weights) == 1, buy <= np.where(bounded, program.limits.upper - program.held, 1)]
    bought_term, sold_term = cp.Variable(count), cp.Variable(count)
    cones = [
        cp.SOC(term + share, cp.vstack([2 * cp.multiply(np.sqrt(risk.specific), amount), term - share]))
        for term, share, amount in ((bought_term, side, buy), (sold_term, 1 - side, sold))
    ]
    envelope = (2 * risk.specific * active) @ (buy - sold) + cp.sum(bought_term + sold_term)
    within = [side <= 1, sell <= cp.multiply(program.size, 1 - side[program.asset])]
    cp.Problem(cp.Minimize(common + envelope), [*limits, *cones, *within]).solve("CLARABEL")
    buying = (buy - sold).value >= 0
    own = risk.specific @ cp.square(weights - risk.index_weights)
    sides = [buy <= buying, sell <= program.size * ~buying[program.asset]]
    return float(cp.Problem(cp.Minimize(common + own), [*limits, *sides]).solve("CLARABEL")) + risk.unspanned


def rows() -> Iterator[Row]:
    data = data_store.read_files(shared_file("data/us_raw/prices.parquet"))
    index = pd.read_parquet(shared_file("data/us_raw/index_weights.parquet"))
    weights = index.pivot(index="date", columns="symbol", values="weight")

    def ten_years(rule: Replicate | TaxAware, **tax: object) -> pd.Series:
        keys = {"window": 504, "start": "2011-01-01", "end": "2020-12-31", "cost_bps": 5, "dividends": "cash"}
        result = backtest.run(data, rule, benchmark_weights=weights, tax=RATES | tax, **keys)
        sales, gaps = result.table("realised"), result.diagnostics.query("name == 'gap_to_bound'")["value"]
        washed = sales["disallowed"].sum() / -sales["gain"].clip(upper=0).sum()
        return pd.concat([result.summary.iloc[0], pd.Series({"washed": washed, "gap": gaps.max()})])

    for outside in ("unlimited", 0):
        plain_time, plain = timed(lambda gains=outside: ten_years(Replicate(), lots="fifo", outside_gains=gains), 1)
        with mock.patch.object(tax_aware, "solve", wraps=solve) as solved:
            own_time, own = timed(lambda gains=outside: ten_years(TaxAware(), outside_gains=gains), 1)
        lead, aimed = own - plain, outside == "unlimited"
        for name, figure, target, met in (
            ("tracking error", own["tracking_error"], "at most 0.6%", own["tracking_error"] <= 0.006),
            ("net realised", own["net_realised"], "at most −21%", own["net_realised"] <= -0.21),
            ("losses disallowed", own["washed"], "under 1%", own["washed"] < 0.01),
            ("lead after tax, a year", lead["after_tax_cagr"], "0.9 points", lead["after_tax_cagr"] >= 0.009),
            ("lead after liquidation", lead["liquidated_cagr"], "0.5 points", lead["liquidated_cagr"] >= 0.005),
        ):
            yield Row(
                f"tax-aware, outside gains {outside}: {name}", f"{figure:.2%}", target * aimed, met if aimed else None
            )
        if aimed:
            times = f"{own_time:.1f} s; replication {plain_time:.1f} s"
            gap = f"largest gap to the bound {own['gap'] * 1e4:.2f} bp"
            yield Row("tax-aware, ten years monthly", times, "under 30 s", max(own_time, plain_time) < 30, gap)
            programs = [call.args[0] for call in solved.call_args_list[10::24]]
            ours, costs = timed(lambda each=programs: [solve(program).cost for program in each])
            theirs, their_costs = timed(lambda each=programs: [with_cvxpy(program) for program in each], 1)
            worse = f"at most {np.max(np.subtract(costs, their_costs)) * 1e4:.2f} bp worse"
            yield Row("a tax-aware solve against cvxpy", f"{theirs / ours:.1f}x", "3x", theirs / ours >= 3, worse)
