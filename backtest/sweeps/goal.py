"""What makes a point the best."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from backtest.settings import SweepSection
from backtest.sweeps.score import STATISTICS
from reports.core import SUMMARY
from reports.pages import formatted

_BY_JOB = {"tracking": ("tracking_error", -1), "enhanced": ("information_ratio", 1), "risk": ("volatility", -1)}


def in_words(statistic: str) -> str:
    """A statistic's label, for the middle of a sentence."""
    label = SUMMARY[statistic].label
    if statistic in ("sharpe", "sortino"):
        return f"{label} ratio"
    return label if label[:2].isupper() else label[0].lower() + label[1:]


@dataclass(frozen=True)
class Goal:
    """Its methods take figures with a row for each point and a column for each of `STATISTICS`."""

    statistic: str
    sign: int
    """1 if more is better, and −1 if less is."""
    at_most: Mapping[str, float]
    at_least: Mapping[str, float]

    @classmethod
    def of(cls, sweep: SweepSection, jobs: Iterable[str]) -> "Goal":
        usual = {_BY_JOB.get(job, ("sharpe", 1)) for job in jobs}
        statistic, sign = usual.pop() if len(usual) == 1 else ("sharpe", 1)
        if named := sweep.maximise or sweep.minimise:
            statistic, sign = named, 1 if sweep.maximise else -1
        return cls(statistic, sign, sweep.at_most, sweep.at_least)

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
                total += np.maximum(sign * (figures[:, STATISTICS.index(name)] - limit), 0) / (abs(limit) or 1)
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
