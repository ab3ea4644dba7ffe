"""The walk-forward test: following whichever point had done best so far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.sweeps.dates import ChoiceDates
from backtest.sweeps.goal import Goal
from backtest.sweeps.score import Score


class _Pick(NamedTuple):
    """The point with the best record at one choice, which is numbered by `step`."""

    step: int
    point: int
    within_limits: bool


@dataclass(frozen=True, eq=False)
class Walk:
    """What following the best point so far would have chosen, earned and traded."""

    choices: pd.DataFrame
    """For each choice: `chosen_on`, `effective_on`, `point`, `within_limits` and `switch_cost`."""
    first: int
    """The row of the common dates on which it starts."""
    growth: np.ndarray
    turnover: float
    """One-way, in all, switches included."""


def returns_of(growth: np.ndarray) -> np.ndarray:
    """The returns of value paths along the last axis. A bankrupt account loses all once, and then earns nothing."""
    before = growth[..., :-1]
    after = growth[..., 1:]
    return np.divide(after, before, out=np.ones_like(after), where=before > 0) - 1


def walk_forward(scores: Mapping[int, Score], goal: Goal, choices: ChoiceDates, days: np.ndarray) -> Walk | None:
    """Chain the returns of the point with the best record at each choice. None if there is never a record.

    A switch trades the difference between the two points' weights, at the new point's mean cost so far. Where no
    point is within the limits, the nearest is taken.
    """
    picks = _picks(scores, goal, len(choices.made))
    if not picks:
        return None

    # Each pick lasts until the step of the next. One more step stands for the last date.
    starts = np.append(np.searchsorted(days, choices.effective), len(days) - 1)
    ends = [pick.step for pick in picks[1:]] + [len(choices.made)]
    returns = np.zeros(len(days) - 1)
    turnover = 0.0
    rows = []
    previous = None
    for (step, point, within_limits), until in zip(picks, ends, strict=True):
        score = scores[point]
        start = starts[step]
        traded = 0.0 if previous is None else _distance(previous, score, step)
        cost = traded * score.cost_rates[step]

        span = slice(start, starts[until])
        returns[span] = returns_of(score.growth)[span]
        if score.growth[start]:
            returns[start] = (1 + returns[start]) * (1 - cost) - 1
        else:
            returns[start] = -1  # The point went bankrupt between the choice and the trade.

        turnover += traded / 2 + score.turned[until] - score.turned[step]
        rows.append((choices.made[step], choices.effective[step], point, within_limits, cost))
        previous = score

    first = int(starts[picks[0].step])
    table = pd.DataFrame(rows, columns=["chosen_on", "effective_on", "point", "within_limits", "switch_cost"])
    return Walk(table, first, np.cumprod([1, *(1 + returns[first:])]), turnover)


def _picks(scores: Mapping[int, Score], goal: Goal, count: int) -> list[_Pick]:
    """The pick at each of `count` choices, leaving out those at which no point has a record."""
    points = list(scores)
    picks = []
    for step in range(count):
        figures = np.array([score.so_far[step] for score in scores.values()])
        row = int(goal.order(figures)[0])
        excess = goal.excess(figures)[row]
        if not np.isnan(excess):
            picks.append(_Pick(step, points[row], bool(excess == 0)))
    return picks


def _distance(old: Score, new: Score, step: int) -> float:
    """Σ|w_new − w_old|: what a switch buys and sells, over the account's value."""
    before = pd.Series(old.held[step], old.assets)
    after = pd.Series(new.held[step], new.assets)
    return float(after.sub(before, fill_value=0).abs().sum())
