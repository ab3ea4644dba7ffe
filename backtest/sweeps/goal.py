"""What makes a point the best."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from backtest.settings import SweepSection
from backtest.sweeps.score import STATISTICS
from reports.core import SUMMARY
from reports.pages import formatted

_MOST = 1
_LEAST = -1
_BY_JOB = {
    "tracking": ("tracking_error", _LEAST),
    "enhanced": ("information_ratio", _MOST),
    "risk": ("volatility", _LEAST),
}
_OTHERWISE = ("sharpe", _MOST)


def in_words(statistic: str) -> str:
    """A statistic's label, for the middle of a sentence."""
    label = SUMMARY[statistic].label
    if statistic in ("sharpe", "sortino"):
        return f"{label} ratio"
    return label if label[:2].isupper() else label[0].lower() + label[1:]


@dataclass(frozen=True)
class Goal:
    """The statistic that the best point has most or least of, and the limits that it must keep.

    The methods take figures with a row for each point and a column for each of `STATISTICS`.
    """

    statistic: str
    sign: int
    """1 if more is better, and −1 if less is."""
    at_most: Mapping[str, float]
    at_least: Mapping[str, float]

    @classmethod
    def of(cls, sweep: SweepSection, jobs: Iterable[str]) -> "Goal":
        """The goal that `[sweep]` names; or else the usual one for the strategies' `jobs`, if they agree on it."""
        usual = {_BY_JOB.get(job, _OTHERWISE) for job in jobs}
        if sweep.maximise:
            aim = (sweep.maximise, _MOST)
        elif sweep.minimise:
            aim = (sweep.minimise, _LEAST)
        elif len(usual) == 1:
            aim = usual.pop()
        else:
            aim = _OTHERWISE
        return cls(*aim, sweep.at_most, sweep.at_least)

    @property
    def statistics(self) -> list[str]:
        return list(dict.fromkeys([self.statistic, *self.at_most, *self.at_least]))

    @property
    def limited(self) -> bool:
        return bool(self.at_most or self.at_least)

    def merit(self, figures: np.ndarray) -> np.ndarray:
        return self.sign * figures[:, STATISTICS.index(self.statistic)]

    def excess(self, figures: np.ndarray) -> np.ndarray:
        """How far each point is beyond the limits, each as a share of its size. NaN where that is undefined."""
        total = np.where(np.isnan(self.merit(figures)), np.nan, 0.0)
        for sign, limits in ((1, self.at_most), (-1, self.at_least)):
            for name, limit in limits.items():
                beyond = sign * (figures[:, STATISTICS.index(name)] - limit)
                total += np.maximum(beyond, 0) / (abs(limit) or 1)
        return total

    def order(self, figures: np.ndarray) -> np.ndarray:
        """Rows from best to worst: those within the limits by merit, then the others by excess. Ties stay put."""
        return np.lexsort((-self.merit(figures), self.excess(figures)))

    def __str__(self) -> str:
        limits = [
            f"{in_words(name)} {words} {formatted(limit, SUMMARY[name].format)}"
            for words, by_name in (("at most", self.at_most), ("at least", self.at_least))
            for name, limit in by_name.items()
        ]
        aim = f"{'highest' if self.sign > 0 else 'lowest'} {in_words(self.statistic)}"
        return f"{aim} with {' and '.join(limits)}" if limits else aim
