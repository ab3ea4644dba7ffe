"""The `[schedule]` section."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from backtest.settings.section import PERIODS, Date, Period, Section, as_date
from strategies.core import AnnualRate, Plausible, nearest


class Schedule(Section):
    """When to decide, on how much history, and when the trades fill."""

    window: int | Literal["expanding"] | None = None
    """Returns a decision sees, or "expanding". By default 252 daily, 104 weekly, 60 monthly or 20 longer ones."""
    min_window: int | None = Field(None, ge=2)
    """Returns before an expanding window's first decision. By default a quarter of the default window."""
    rebalance: Period | Literal["never"] | int | tuple[dt.date, ...] | None = None
    """A period (by default monthly), a number of bars, a list of dates, or "never" after the first purchase."""
    on: Literal["first", "last"] = "first"
    """The first or the last bar of the period."""
    lag: int | None = Field(None, ge=0)
    """Bars from decision to fill. By default 1 for daily data, and otherwise 0."""
    start: Date | None = None
    """No decision before this date. Earlier history still fills windows."""
    decide_on_start: bool = False
    """Make the first decision on `start` itself, without waiting for a rebalance date."""
    end: Date | None = None
    """Ignore the data after this date."""
    calendar: str | None = None
    """The exchange, such as "XNYS", whose sessions say when a period ends. By default weekdays."""
    drift_band: Annotated[float | None, Plausible(0.45)] = Field(None, gt=0, lt=1)
    """Also rebalance when a weight is this far from where the last rebalance left it."""
    tracking_limit: Annotated[AnnualRate | None, Plausible(0.24)] = Field(None, gt=0)
    """Also rebalance when the holdings' ex-ante annual tracking error passes this."""
    only_on_breach: bool = False
    """Look at the band and the limit on rebalance dates only, and trade only if one is breached."""

    @field_validator("window", mode="before")
    @classmethod
    def _bars_or_expanding(cls, value: Any) -> Any:
        if value in (None, "expanding") or (isinstance(value, int | np.integer) and value >= 0):
            return value
        raise ValueError(f'give a whole number of returns or "expanding", not {value!r}')

    @field_validator("rebalance", mode="before")
    @classmethod
    def _one_of_the_forms(cls, value: Any) -> Any:
        names = (*PERIODS, "never")
        if isinstance(value, str) and value not in names:
            raise ValueError(f"unknown value '{value}'; {nearest(value, names)}")
        if value is None or isinstance(value, str) or (isinstance(value, int | np.integer) and value >= 1):
            return value
        if pd.api.types.is_list_like(value) and len(value):
            return tuple(sorted({as_date(each) for each in value}))
        raise ValueError(f'give a period such as "monthly", a number of bars from 1, or a list of dates, not {value!r}')

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start {self.start} is after end {self.end}")
        if self.decide_on_start and self.start is None:
            raise ValueError("decide_on_start needs `start`")
        if self.min_window is not None and self.window != "expanding":
            raise ValueError('min_window needs `window = "expanding"`')
        if self.on == "last" and self.rebalance not in (None, *PERIODS):
            raise ValueError('`on = "last"` needs `rebalance` to be a period, such as "monthly"')
        if self.only_on_breach and (self.rebalance == "never" or not (self.drift_band or self.tracking_limit)):
            raise ValueError("only_on_breach needs rebalance dates, and `drift_band` or `tracking_limit`")
        return self
