"""The risk-free rate on the timeline."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.timeline import Timeline, days_of, frequency_of
from data_store import Dataset
from data_store.core import PER_YEAR
from strategies.core import nearest


@dataclass(frozen=True, eq=False)
class RiskFree:
    annual: np.ndarray
    """The rate known on each bar."""
    ahead: np.ndarray
    """What cash earns from t to t + 1."""
    first: int = 0
    events: tuple[Event, ...] = ()
    _per_bar: dict[float, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def per_bar(self, periods: float, bars: np.ndarray | slice) -> np.ndarray:
        """The rate known on these bars, for one of so many `periods` a year."""
        if not isinstance(bars, slice):
            return (1 + self.annual[bars]) ** (1 / periods) - 1
        # Unbroken windows have one or two lengths of year, so their rates are worked out once.
        if periods not in self._per_bar:
            self._per_bar[periods] = self.per_bar(periods, np.arange(len(self.annual)))
            self._per_bar[periods].flags.writeable = False
        return self._per_bar[periods][bars]


def make_risk_free(dataset: Dataset, timeline: Timeline, choice: float | str) -> RiskFree:
    if not isinstance(choice, str):
        annual = np.full(len(timeline.days), choice)
        return RiskFree(annual, (1 + annual) ** timeline.years_ahead - 1)
    if choice not in dataset.rates:
        hint = (
            "import it `--as rate`"
            if choice in dataset.prices or dataset.rates.empty
            else nearest(choice, dataset.rates)
        )
        raise StudyError(f"risk_free: there is no rate series '{choice}'; {hint}")
    series = dataset.rates[choice].dropna()
    annual = timeline.known(series.to_frame())[:, 0]
    if np.isnan(annual).all():
        raise StudyError(f"risk_free: '{choice}' has no value before the prices end: import earlier rates")
    usual = 365 // PER_YEAR[frequency_of(days_of(series)) or "yearly"]
    stale = timeline.bar_from(series.index[-1] + pd.Timedelta(days=2 * usual + 31))
    detail = f"the rate series ends on {day(series.index[-1])}; its last value is used from there on"
    events = (Event(stale, Kind.STALE, detail, choice),) if stale < len(annual) else ()
    known = np.nan_to_num(annual)
    return RiskFree(known, (1 + known) ** timeline.years_ahead - 1, int(np.isnan(annual).sum()), events)
