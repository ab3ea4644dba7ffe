"""Following whichever point had done best so far."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.sweeps.dates import Choices
from backtest.sweeps.goal import Goal
from backtest.sweeps.score import Score


@dataclass(frozen=True, eq=False)
class Walk:
    choices: pd.DataFrame
    """For each choice: `chosen_on`, `effective_on`, `point`, `within_limits` and `switch_cost`."""
    first: int
    """The row of the common dates on which it starts."""
    growth: np.ndarray
    turnover: float
    """One-way, in all, switches included."""


def returns_of(growth: np.ndarray) -> np.ndarray:
    """Along the last axis. A bankrupt account loses all once, and then earns nothing."""
    return (
        np.divide(growth[..., 1:], growth[..., :-1], out=np.ones_like(growth[..., 1:]), where=growth[..., :-1] > 0) - 1
    )


def walk_forward(scores: Mapping[int, Score], goal: Goal, choices: Choices, days: np.ndarray) -> Walk | None:
    """Chain the returns of the point with the best record at each choice. None if there is never a record.

    A switch trades the difference between the two points' weights, at the new point's mean cost so far. Where no
    point is within the limits, the nearest is taken.
    """
    steps = _steps(scores, goal, len(choices.made))
    if not steps:
        return None
    starts = np.searchsorted(days, choices.effective)
    returns, turnover, rows = np.zeros(len(days) - 1), 0.0, []
    for (step, point, within), after, before in zip(steps, [*steps[1:], None], [None, *steps[:-1]], strict=True):
        score, until = scores[point], -1 if after is None else after[0]
        span = slice(starts[step], None if after is None else starts[until])
        traded = 0.0 if before is None else _distance(scores[before[1]], score, step)
        cost = traded * score.cost_rates[step]
        returns[span] = returns_of(score.growth)[span]
        returns[starts[step]] = (1 + returns[starts[step]]) * (1 - cost) - 1 if score.growth[starts[step]] else -1
        turnover += traded / 2 + score.turned[until] - score.turned[step]
        rows.append((choices.made[step], choices.effective[step], point, within, cost))
    first = int(starts[steps[0][0]])
    table = pd.DataFrame(rows, columns=["chosen_on", "effective_on", "point", "within_limits", "switch_cost"])
    return Walk(table, first, np.cumprod([1, *(1 + returns[first:])]), turnover)


def _steps(scores: Mapping[int, Score], goal: Goal, count: int) -> list[tuple[int, int, bool]]:
    """Each choice at which some point has a record: its number, the best point, and whether that is within limits."""
    steps = []
    for step in range(count):
        figures = np.array([score.so_far[step] for score in scores.values()])
        row = int(goal.order(figures)[0])
        if not np.isnan(excess := goal.excess(figures)[row]):
            steps.append((step, list(scores)[row], bool(excess == 0)))
    return steps


def _distance(old: Score, new: Score, step: int) -> float:
    """Σ|w_new − w_old|: what a switch buys and sells, over the account's value."""
    before, after = (pd.Series(score.held[step], score.assets) for score in (old, new))
    return float(after.sub(before, fill_value=0).abs().sum())
