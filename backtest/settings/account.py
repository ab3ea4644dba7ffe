"""The `[account]` and `[costs]` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from backtest.settings.section import Date, Period, Section
from strategies.core import AnnualRate, Plausible

_DEFAULT_CASH = 1_000_000.0
_IN_BPS = Plausible(least=0.05)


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


class Distribution(Section):
    """What one large distribution really was."""

    asset: str
    """The symbol."""
    date: Date
    """Its ex-date."""
    kind: Literal["cash", "spin_off"]
    """Cash is paid as a dividend, and a spin-off stays in the position."""


class OpeningLot(Section):
    """One purchase among the starting holdings."""

    asset: str
    """The symbol."""
    shares: float = Field(gt=0)
    """As they count at the first decision."""
    acquired: Date | None = None
    """The day of purchase. By default over a year ago, if the cost is known, and otherwise the start."""
    cost: float | None = Field(None, ge=0)
    """The basis of the whole lot. By default its value at the first decision."""


Share = Annotated[float, Field(ge=0, le=1)]


class Account(Section):
    """What the account starts with, and how it may trade."""

    cash: float | None = Field(None, ge=0)
    """Starting cash. By default 1,000,000, or none beside `holdings`."""
    holdings: dict[str, float] = Field(default_factory=dict)
    """Shares by asset at the first decision (in a study, also a holdings file)."""
    opening_lots: tuple[OpeningLot, ...] = ()
    """The tax lots of `holdings`. A holdings file that has lots gives them."""
    whole_shares: bool = False
    """Trade whole shares only."""
    lot_size: float | dict[str, float] | None = None
    """Trade multiples of this many shares, such as 100 or 0.001; or by asset, with "*" for the rest."""
    rounding: Literal["nearest", "risk"] = "nearest"
    """How whole shares are chosen: each nearest to its target, or together, so as to track the target best."""
    min_trade: float = Field(0.0, ge=0)
    """Skip trades worth less than this much money."""
    cash_buffer: Annotated[float, Plausible(0.45)] = Field(0.0, ge=0, lt=1)
    """The share of value kept in cash; targets apply to the rest."""
    max_participation: float | None = Field(None, gt=0, le=1)
    """Largest share of a bar's volume to trade. The rest of the order lapses."""
    flows: tuple[Flow, ...] = ()
    """Deposits and withdrawals."""
    delist_after: int = Field(10, ge=1)
    """Its own trading days without a quote after which a holding is turned into cash at its last price."""
    delist_haircut: float = Field(0.0, ge=0, le=1)
    """The share of a long holding's value that is lost then."""
    dividends: Literal["reinvest", "cash"] = "reinvest"
    """Hold units of the adjusted price, or real shares whose dividends are paid in cash."""
    withholding: Share | dict[str, Share] = 0.0
    """The share of a cash dividend that is withheld; or by asset, with "*" for the rest."""
    spin_off_above: float = Field(0.10, gt=0)
    """A distribution over this share of the price is taken for a spin-off."""
    distributions: tuple[Distribution, ...] = ()
    """Single distributions that are cash or spin-offs whatever their size."""

    @property
    def rounds_by_risk(self) -> bool:
        return self.rounding == "risk"

    @property
    def starting_cash(self) -> float:
        if self.cash is not None:
            return self.cash
        return 0.0 if self.holdings else _DEFAULT_CASH

    @model_validator(mode="after")
    def _can_trade(self) -> Self:
        if not self.starting_cash and not self.holdings:
            raise ValueError("cash must be above 0, unless the account starts with `holdings`")
        if self.dividends != "cash" and self.withholding:
            raise ValueError('`withholding` would need `dividends = "cash"`')
        sizes = self.lot_size.values() if isinstance(self.lot_size, dict) else [self.lot_size]
        if any(size is not None and size <= 0 for size in sizes):
            raise ValueError("lot_size must be above 0")
        return self


class Costs(Section):
    """What trading and holding cost."""

    bps: Annotated[float, _IN_BPS] = Field(0.0, ge=0, le=2000)
    """Commission on traded value, in basis points."""
    per_share: float = Field(0.0, ge=0)
    """Commission in money a share."""
    minimum: float = Field(0.0, ge=0)
    """The least commission on an order."""
    half_spread_bps: Annotated[NonNegativeFloat | dict[str, NonNegativeFloat], _IN_BPS] = 0.0
    """Half the bid-ask spread, in basis points; or by asset, with "*" for the rest."""
    impact: float = Field(0.0, ge=0)
    """Market impact is this times a bar's volatility times √(shares / volume), on traded value. Near 1 is usual."""
    short_fee: Annotated[AnnualRate, Plausible(0.2)] = Field(0.0, ge=0)
    """Annual fee on the value of short positions."""
    borrow_spread: Annotated[AnnualRate, Plausible(0.15)] = Field(0.0, ge=0)
    """Annual rate over the risk-free rate on borrowed cash."""
    management_fee: Annotated[AnnualRate, Plausible(0.045)] = Field(0.0, ge=0)
    """Annual fee on the account's value."""
