"""Putting points on the same dates. All make their first purchase at one close, and all end at one close."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.engine.schedule import due_bars
from backtest.errors import StudyError
from backtest.market.calendar import period_starts
from backtest.market.timeline import DAYS_A_YEAR, days_of

FEWEST_DATES = 3


@dataclass(frozen=True, eq=False)
class ChoiceDates:
    """When the walk-forward choice is made, and when each takes effect."""

    made: np.ndarray
    effective: np.ndarray


def years_between(days: np.ndarray) -> float:
    return float((days[-1] - days[0]).astype(int) / DAYS_A_YEAR)


def common_days(plans: Iterable[Plan]) -> np.ndarray:
    """The dates on which every plan has a value."""
    days = reduce(np.intersect1d, (plan.market.timeline.days[plan.first_fill :] for plan in plans))
    if len(days) < FEWEST_DATES:
        raise StudyError(
            f"the points have {len(days)} date(s) in common, too few to score: drop the longest `window`, "
            "vary `frequency` or `assets` less, or give more history"
        )
    return days


def schedule_keys(plan: Plan, days: np.ndarray) -> dict[str, Any]:
    """The keys that make a plan's value path run from the first of `days` to the last."""
    timeline = plan.market.timeline
    schedule = plan.settings.schedule
    start = timeline.bar_from(days[0]) - plan.lag
    own_decisions = due_bars(timeline, schedule.model_copy(update={"decide_on_start": False}), start)
    due_anyway = start in own_decisions[:1]
    end = schedule.end if days[-1] == timeline.days[-1] else _closing_day(plan, days[-1])
    return {"start": timeline.days[start].item(), "end": end, "decide_on_start": not due_anyway}


def _closing_day(plan: Plan, last: np.datetime64) -> dt.date:
    """The `end` that makes `last` a plan's last bar. A resampled bar on a holiday ends only with the next quote."""
    panel = plan.market.panel
    if not panel.timeline.resampled:
        return pd.Timestamp(last).date()
    later = panel.dataset.prices.loc[last:, panel.assets]
    return days_of(later)[later.notna().any(axis=1).argmax()].item()


def choices_on(days: np.ndarray, plans: Sequence[Plan], every: str | None) -> ChoiceDates:
    """Choose at the end of each period after the first quarter of `days`, and trade once the longest lag has passed."""
    period_ends = period_starts(days, every or _usual_period(days))[1:] - 1
    earliest = days[max(len(days) // 4, FEWEST_DATES - 1)]
    made = days[period_ends]
    made = made[made >= earliest]

    ready = made
    for plan in plans:
        own = plan.market.timeline.days
        fills = np.minimum(np.searchsorted(own, made) + plan.lag, len(own) - 1)
        ready = np.maximum(ready, own[fills])

    rows = np.searchsorted(days, ready)
    in_time = rows < len(days) - 1
    return ChoiceDates(made[in_time], days[rows[in_time]])


def _usual_period(days: np.ndarray) -> str:
    """How often to choose, so that even a short history has several choices."""
    years = years_between(days)
    if years >= 6:
        return "yearly"
    if years >= 2:
        return "quarterly"
    return "monthly"


def random_periods(days: np.ndarray, count: int, years: float | None, seed: int) -> list[np.ndarray]:
    """Different stretches of `days`, all of one length, in order of time. They may overlap."""
    if not count:
        return []
    length = len(days) // 3 if years is None else round((len(days) - 1) * years / years_between(days)) + 1
    if length < FEWEST_DATES or len(days) - length + 1 < count:
        raise StudyError(
            f"[sweep] the common dates, {days[0]} to {days[-1]}, do not hold {count} different periods of "
            f"{length} dates, and a period needs {FEWEST_DATES}: change `period_years` or `periods`"
        )
    firsts = np.random.default_rng([seed, 1]).choice(len(days) - length + 1, count, replace=False)
    return [days[first : first + length] for first in np.sort(firsts)]
