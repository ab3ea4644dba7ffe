"""The keys of a run, shared by the study file and `backtest.run`."""

import datetime as dt
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from backtest.errors import StudyError
from strategies.core.schema import AnnualRate, Schema, nearest

Period = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]
PERIODS = get_args(Period)


def as_date(value: Any) -> dt.date:
    """A date, from any date type or ISO text. Other spellings are refused, as they may be ambiguous."""
    if isinstance(value, dt.date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).date()
    try:
        return dt.datetime.fromisoformat(value).date()
    except (TypeError, ValueError):
        raise StudyError(f"{value!r} is not a date; write it like 2020-12-31") from None


Date = Annotated[dt.date, BeforeValidator(as_date)]


class Section(Schema):
    fault: ClassVar[type[ValueError]] = StudyError


class Data(Section):
    """Which series a run uses, and how often."""

    benchmark: str | dict[str, float] | None = None
    """A series; weights by series, rebalanced every bar; or "cap_weighted", for the assets by market cap."""
    assets: tuple[str, ...] | None = Field(None, min_length=1)
    """The assets to choose from. By default every price series that is not in the benchmark."""
    risk_free: AnnualRate | str = 0.0
    """An annual rate, or the name of a rate series. Cash earns it."""
    frequency: Period | None = None
    """Take each period's last price. By default the data's own frequency."""
    periods_per_year: float | None = Field(None, gt=0)
    """Bars in a year. By default told from the dates."""
    members_only: bool = False
    """Hold only the index members of each date, by the imported membership spells."""

    @field_validator("assets")
    @classmethod
    def _each_once(cls, assets: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if assets and (names := pd.Index(assets)).has_duplicates:
            raise ValueError(f"'{names[names.duplicated()][0]}' is listed twice")
        return assets

    @field_validator("benchmark")
    @classmethod
    def _whole_blend(cls, benchmark: Any) -> Any:
        if isinstance(benchmark, dict) and abs(sum(benchmark.values()) - 1) > 1e-6:
            raise ValueError(f"the weights of a blend must sum to 1, not {sum(benchmark.values()):g}")
        return benchmark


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
    drift_band: float | None = Field(None, gt=0, lt=1)
    """Also rebalance when a weight is this far from where the last rebalance left it."""
    tracking_limit: AnnualRate | None = Field(None, gt=0)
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


class Flow(Section):
    """A deposit or a withdrawal, traded pro rata at that bar's close unless a rebalance fills there."""

    amount: float
    """Money paid in; negative for a withdrawal."""
    date: Date | None = None
    """The day of a one-off flow, or the day from which a regular one runs."""
    every: Period | None = None
    """Repeat on the first bar of each such period."""
    until: Date | None = None
    """The last day of a regular flow."""

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if self.every is None and (self.date is None or self.until is not None):
            raise ValueError("give a flow one `date`, or `every` with an optional `date` and `until`")
        return self


class Account(Section):
    """What the account starts with, and how it may trade."""

    cash: float | None = Field(None, ge=0)
    """Starting cash. By default 1,000,000, or none beside `holdings`."""
    holdings: dict[str, float] = Field(default_factory=dict)
    """Shares by asset at the first decision (in a study, also a holdings file)."""
    whole_shares: bool = False
    """Trade whole shares only."""
    lot_size: int | dict[str, int] | None = None
    """Trade multiples of this many shares; or by asset, with "*" for the rest."""
    min_trade: float = Field(0.0, ge=0)
    """Skip trades worth less than this much money."""
    cash_buffer: float = Field(0.0, ge=0, lt=1)
    """The share of value kept in cash; targets apply to the rest."""
    max_participation: float | None = Field(None, gt=0, le=1)
    """Largest share of a bar's volume to trade. The rest of the order lapses."""
    flows: tuple[Flow, ...] = ()
    """Deposits and withdrawals."""
    delist_after: int = Field(10, ge=1)
    """Bars without a quote after which a holding is turned into cash at its last price."""
    delist_haircut: float = Field(0.0, ge=0, le=1)
    """The share of a long holding's value that is lost then."""

    @property
    def starting_cash(self) -> float:
        return self.cash if self.cash is not None else 0.0 if self.holdings else 1_000_000.0

    @model_validator(mode="after")
    def _can_trade(self) -> Self:
        if not self.starting_cash and not self.holdings:
            raise ValueError("cash must be above 0, unless the account starts with `holdings`")
        sizes = self.lot_size.values() if isinstance(self.lot_size, dict) else [self.lot_size]
        if any(size is not None and size < 1 for size in sizes):
            raise ValueError("lot_size must be at least 1")
        return self


class Costs(Section):
    """What trading and holding cost."""

    bps: float = Field(0.0, ge=0, le=2000)
    """Commission on traded value, in basis points."""
    per_share: float = Field(0.0, ge=0)
    """Commission in money a share."""
    minimum: float = Field(0.0, ge=0)
    """The least commission on an order."""
    half_spread_bps: NonNegativeFloat | dict[str, NonNegativeFloat] = 0.0
    """Half the bid-ask spread, in basis points; or by asset, with "*" for the rest."""
    impact: float = Field(0.0, ge=0)
    """Market impact is this times a bar's volatility times √(shares / volume), on traded value. Near 1 is usual."""
    short_fee: AnnualRate = Field(0.0, ge=0)
    """Annual fee on the value of short positions."""
    borrow_spread: AnnualRate = Field(0.0, ge=0)
    """Annual rate over the risk-free rate on borrowed cash."""
    management_fee: AnnualRate = Field(0.0, ge=0)
    """Annual fee on the account's value."""


class Report(Section):
    """What the report says beyond the results."""

    title: str = "Strategy comparison"
    """Its heading."""
    notes: tuple[str, ...] = ()
    """Sentences for its first screen, such as the data's credit and caveats."""
    baseline: str | None = None
    """The strategy that the others are tested against. By default the benchmark."""
    gamma: float = Field(3.0, gt=0)
    """Risk aversion, for the certainty equivalent."""
    seed: int = Field(0, ge=0)
    """Seeds the bootstrap."""


@dataclass(frozen=True)
class Settings:
    data: Data
    schedule: Schedule
    account: Account
    costs: Costs
    report: Report
