"""The risk-free rate on the timeline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.timeline import Timeline, days_of
from data_store import Dataset
from data_store.core import PER_YEAR, regular_frequency
from strategies.core import nearest


@dataclass(frozen=True, eq=False)
class RiskFree:
    """The rate that cash earns, bar by bar."""

    annual: np.ndarray
    """The rate known on each bar."""
    ahead: np.ndarray
    """What cash earns from t to t + 1."""
    first: int = 0
    """The first bar on which the rate is known."""
    events: tuple[Event, ...] = ()

    def per_bar(self, periods: float, bars: np.ndarray | slice) -> np.ndarray:
        """The rate known on these bars, for one of so many `periods` a year."""
        return (1 + self.annual[bars]) ** (1 / periods) - 1


def make_risk_free(dataset: Dataset, timeline: Timeline, choice: float | str) -> RiskFree:
    """The rate that a study gives as a number, or names as a series."""
    if not isinstance(choice, str):
        annual = np.full(len(timeline.days), choice)
        return RiskFree(annual, (1 + annual) ** timeline.years_ahead - 1)

    if choice not in dataset.rates:
        is_not_imported = choice in dataset.prices or dataset.rates.empty
        hint = "import it `--as rate`" if is_not_imported else nearest(choice, dataset.rates)
        raise StudyError(f"risk_free: there is no rate series '{choice}'; {hint}")
    series = dataset.rates[choice].dropna()
    annual = timeline.known(series.to_frame())[:, 0]
    if np.isnan(annual).all():
        raise StudyError(f"risk_free: '{choice}' has no value before the prices end: import earlier rates")

    first = int(np.isnan(annual).sum())
    annual = np.nan_to_num(annual)
    return RiskFree(annual, (1 + annual) ** timeline.years_ahead - 1, first, _early_end(series, timeline))


def _early_end(series: pd.Series, timeline: Timeline) -> tuple[Event, ...]:
    """A warning from the bar on which the series' last value is over two of its periods and a month old."""
    usual_days = 365 // PER_YEAR[regular_frequency(days_of(series)) or "yearly"]
    stale_from = timeline.bar_from(series.index[-1] + pd.Timedelta(days=2 * usual_days + 31))
    if stale_from >= len(timeline.days):
        return ()
    detail = f"the rate series ends on {day(series.index[-1])}; its last value is used from there on"
    return (Event(stale_from, Kind.STALE, detail, str(series.name)),)
