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
class Choices:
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
    timeline, schedule = plan.market.timeline, plan.settings.schedule
    start = timeline.bar_from(days[0]) - plan.lag
    due = start in due_bars(timeline, schedule.model_copy(update={"decide_on_start": False}), start)[:1]
    end = schedule.end if days[-1] == timeline.days[-1] else _closing_day(plan, days[-1])
    return {"start": timeline.days[start].item(), "end": end, "decide_on_start": not due}


def _closing_day(plan: Plan, last: np.datetime64) -> dt.date:
    """A resampled bar that falls on a holiday is finished only by the next quote."""
    panel = plan.market.panel
    if not panel.timeline.resampled:
        return pd.Timestamp(last).date()
    later = panel.dataset.prices.loc[last:, panel.assets]
    return days_of(later)[later.notna().any(axis=1).argmax()].item()


def choices_on(days: np.ndarray, plans: Sequence[Plan], every: str | None) -> Choices:
    """Choose at the end of each period after the first quarter of `days`, and trade once the longest lag has passed."""
    years = years_between(days)
    made = days[
        period_starts(days, every or ("yearly" if years >= 6 else "quarterly" if years >= 2 else "monthly"))[1:] - 1
    ]
    made = made[made >= days[max(len(days) // 4, FEWEST_DATES - 1)]]
    ready = made
    for plan in plans:
        own = plan.market.timeline.days
        ready = np.maximum(ready, own[np.minimum(np.searchsorted(own, made) + plan.lag, len(own) - 1)])
    rows = np.searchsorted(days, ready)
    in_time = rows < len(days) - 1
    return Choices(made[in_time], days[rows[in_time]])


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
