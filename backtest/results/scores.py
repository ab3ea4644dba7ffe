"""What became of the scores that a strategy used: the returns that followed each decision, and the scores' part."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.market.panel import Panel
from backtest.results.attribution import opening_weights
from reports.core import COMBINED, FIFTHS, HISTORY_COLUMNS, HORIZONS
from strategies.core import ScoreRecord

_FEWEST_ASSETS = 5
"""Fewer scored assets than this give no rank correlation, and no fifths."""


def scored_decisions(loop: EventLoop) -> dict[int, Decision]:
    """A strategy's decisions that used scores, by bar."""
    return {bar: each for bar, each in loop.decisions.items() if each.weights is not None and each.scores is not None}


def score_history(plan: Plan, loop: EventLoop) -> pd.DataFrame:
    """A row for each decision and score: the target's exposure to it, and how it ranked the returns that followed.

    Those returns run from the decision's fill, since no account could have earned what came before it.
    """
    rows = []
    for bar, decision in scored_decisions(loop).items():
        assert decision.weights is not None and decision.scores is not None
        active = decision.weights[decision.eligible] - decision.scores.index_weights
        ahead = _returns_ahead(plan, bar + plan.lag, decision.eligible)
        for keys, z in _each_score(decision.scores):
            has_score = ~np.isnan(z)
            row = {"date": plan.market.timeline.index[bar], **keys, "assets": has_score.sum()}
            row["exposure"] = active[has_score] @ z[has_score]
            row |= _foresight(z[has_score], {months: returns[has_score] for months, returns in ahead.items()})
            rows.append(row)
    return pd.DataFrame(rows, columns=["date", "score", *HISTORY_COLUMNS])


def _each_score(record: ScoreRecord) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Each standardised score with its name, its weight and the skill assumed of it; and first their mix, if any."""
    tilts = {name: weight for name, weight in record.alpha.items() if weight}
    assumed = np.nan if record.ic is None else record.ic
    if record.combined is not None and len(tilts) > 1:
        yield {"score": COMBINED, "weight": 1.0, "assumed_ic": assumed}, record.combined

    for name, z in record.standardised.items():
        weight = tilts.get(name, 0.0)
        is_only_tilt = list(tilts) == [name]
        yield {"score": name, "weight": weight, "assumed_ic": np.sign(weight) * assumed if is_only_tilt else np.nan}, z


def _returns_ahead(plan: Plan, bar: int, eligible: np.ndarray | None) -> dict[int, np.ndarray]:
    """The assets' returns from a bar, by the months ahead, for each horizon that the data covers in whole bars."""
    prices = plan.market.panel.prices
    returns = {}
    for months in HORIZONS:
        bars = round(plan.market.timeline.periods_per_year * months / 12)
        if months * plan.market.timeline.periods_per_year >= 12 and bar + bars < len(prices):
            returns[months] = prices[bar + bars, eligible] / prices[bar, eligible] - 1
    return returns


def _foresight(z: np.ndarray, ahead: dict[int, np.ndarray]) -> dict[str, float]:
    """A score's rank correlation with the returns of each horizon, and the shortest one's return by fifth."""
    if len(z) < _FEWEST_ASSETS or np.ptp(z) == 0 or not ahead:
        return {}

    ranks = pd.DataFrame(ahead).assign(score=z).rank()
    correlations = ranks.corr()["score"]
    figures = {f"ic_{months}": correlations[months] for months in ahead}

    # Assets with one score stay together, so a score of few grades may leave a fifth empty.
    months = min(ahead)
    fifth = ((ranks["score"] - 0.5) * len(FIFTHS) // len(z)).astype(int)
    over_the_mean = pd.Series(ahead[months] - ahead[months].mean())
    for number, mean in over_the_mean.groupby(fifth).mean().items():
        figures[FIFTHS[number]] = mean * 12 / months
    return figures


def score_returns(plan: Plan, loop: EventLoop, count: int) -> pd.DataFrame:
    """The part of each of the first `count` returns that came from the tilt toward the scores.

    It is the exposure at the bar's opening, (w − b)'z, times the slope of that bar's returns on z across the assets.
    z and b are those of the last decision that was filled, and b drifts with prices.
    """
    panel = plan.market.panel
    tilted = {bar: each for bar, each in scored_decisions(loop).items() if each.scores and each.scores.alpha}
    if not tilted:
        return pd.DataFrame({"date": plan.market.timeline.index[:0], "contribution": np.empty(0)})
    fills = np.array(list(tilted)) + plan.lag
    scores, index_units = np.array([_on_all_assets(panel, bar, each) for bar, each in tilted.items()]).swapaxes(0, 1)

    parts = []
    for bars, held in opening_weights(loop.ledger, count):
        latest = np.searchsorted(fills, bars - 1, side="right") - 1
        z = np.where(latest[:, None] >= 0, scores[latest], 0.0)
        index = index_units[latest] * panel.prices[bars - 1]
        exposure = ((held - index / index.sum(axis=1, keepdims=True)) * z).sum(axis=1)
        squares = (z * z).sum(axis=1)
        slope = np.divide((z * panel.returns[bars]).sum(axis=1), squares, out=np.zeros(len(z)), where=squares > 0)
        parts.append(exposure * slope)
    dates = plan.market.timeline.index[loop.ledger.first + 1 :][:count]
    return pd.DataFrame({"date": dates, "contribution": np.concatenate(parts)})


def _on_all_assets(panel: Panel, bar: int, decision: Decision) -> np.ndarray:
    """Two rows over all of the market's assets: a decision's combined score, and its index in units of price."""
    assert decision.scores is not None
    rows = np.zeros((2, len(panel.assets)))
    if decision.scores.combined is not None:
        rows[0, decision.eligible] = np.nan_to_num(decision.scores.combined)
    rows[1, decision.eligible] = decision.scores.index_weights / panel.prices[bar, decision.eligible]
    return rows
