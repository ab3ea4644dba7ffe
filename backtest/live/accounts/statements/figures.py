"""The figures of a statement, for one account or for a household's together.

Money belongs to the period in which it is dated, and a return to that of its close. So the periods that divide a year
add up to its money, and chain to its time-weighted returns.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from backtest.live.accounts.bookkeeper import FLOWS, PostingKind
from backtest.live.accounts.performance import allow_for_flows_between_closes
from backtest.live.accounts.precision import HALF_A_CENT
from backtest.live.accounts.statements.records import DAY, AccountTables
from backtest.live.accounts.statements.tax import TaxRecord
from reports.core import growth_factors, money_weighted_return, value_before_emptying

_LEFT_OVER = 0.01
"""An account with less than this share of its value left is empty, but for such things as its last dividends."""


class Money(NamedTuple):
    """How the value changed: opening + money_in − money_out + income − fees + gain = closing."""

    opening: float
    money_in: float
    money_out: float
    income: float
    fees: float
    gain: float
    closing: float


class Returns(NamedTuple):
    """Returns over a whole period, not annualised. One that is undefined is NaN."""

    time_weighted: float
    money_weighted: float


class TaxFigures(NamedTuple):
    """A period's tax. Gains and losses are those that wash sales leave, and losses are negative."""

    short_gains: float
    short_losses: float
    long_gains: float
    long_losses: float
    disallowed: float
    carried_short: float
    carried_long: float
    """The taxpayer's losses that would be carried forward if the year ended with the period."""
    on_gains: float
    on_income: float
    return_after_tax: float

    @property
    def net_gain(self) -> float:
        return self.short_gains + self.short_losses + self.long_gains + self.long_losses

    @property
    def harvested(self) -> float:
        """The losses that were realised and not washed, as a positive amount."""
        return abs(self.short_losses + self.long_losses)

    @property
    def estimated_tax(self) -> float:
        return self.on_gains + self.on_income

    def to_dict(self) -> dict[str, float]:
        return self._asdict() | {name: getattr(self, name) for name in ("net_gain", "harvested", "estimated_tax")}


@dataclass(frozen=True, eq=False)
class Period:
    """Some accounts from the start of one day to the end of another."""

    accounts: Sequence[AccountTables]
    start: dt.date
    end: dt.date

    @classmethod
    def within_life(cls, accounts: Sequence[AccountTables], start: dt.date, end: dt.date) -> Self:
        """The part of a period from when the first of the accounts opens until the last is closed."""
        opened = min(account.opened for account in accounts)
        closed = max(account.closed or end for account in accounts)
        return cls(accounts, max(start, opened), min(end, closed))

    @cached_property
    def opened(self) -> dt.date:
        return min(account.opened for account in self.accounts)

    @property
    def opening_date(self) -> dt.date:
        """The date of the opening value: the day before the start, or the later one on which the first book opens."""
        return max(self.start - DAY, self.opened)

    def rows(self, name: str) -> pd.DataFrame:
        """The period's rows of one of the accounts' dated tables, oldest first, with the `account` of each."""
        table = pd.concat([getattr(account, name).assign(account=account.name) for account in self.accounts])
        return self.within(table).sort_values("date", kind="stable", ignore_index=True)

    def within(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["date"].between(pd.Timestamp(self.start), pd.Timestamp(self.end))]

    @cached_property
    def flows(self) -> pd.DataFrame:
        """The postings that put money or shares in, or took them out."""
        postings = self.rows("postings")
        is_opening_value = (postings["kind"] == PostingKind.OPENING) & (postings["date"] == pd.Timestamp(self.opened))
        return postings[postings["kind"].isin(FLOWS) & ~is_opening_value].reset_index(drop=True)

    @cached_property
    def sales(self) -> pd.DataFrame:
        return self.rows("sales")

    @cached_property
    def money(self) -> Money:
        opening = self.value_on(self.start - DAY)
        money_in = 0.0
        money_out = 0.0
        income = 0.0
        fees = 0.0
        for account in self.accounts:
            moved = account.movements(self.start, self.end)
            # The holdings of a member who joins a household later are money put in.
            if account.opened == self.opened:
                opening += moved.opening
            else:
                money_in += moved.opening
            money_in += moved.money_in
            money_out += moved.money_out
            income += moved.income
            fees += moved.fees
        closing = self.value_on(self.end)
        gain = closing - opening - money_in + money_out - income + fees
        return Money(opening, money_in, money_out, income, fees, gain, closing)

    def value_on(self, date: dt.date) -> float:
        return sum(account.value_on(date) for account in self.accounts)

    @cached_property
    def _life(self) -> pd.DataFrame:
        """The table of `daily_returns`, of the accounts as one."""
        return self.accounts[0].daily if len(self.accounts) == 1 else _as_one(self.accounts)

    @cached_property
    def _before_emptying(self) -> pd.Series:
        """On each day since a withdrawal of nearly everything, the value before it; otherwise 0."""
        columns = (self._life[name].to_numpy() for name in ("value", "inflow", "outflow"))
        return pd.Series(value_before_emptying(*columns), self._life.index)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The period's rows of that table."""
        # The first row may be the close before the opening day.
        first = None if self.opened >= self.start else pd.Timestamp(self.start)
        is_last = all(account.closed and account.closed <= self.end for account in self.accounts)
        return self._life.loc[first : None if is_last else pd.Timestamp(self.end)]

    @property
    def time_weighted_return(self) -> float:
        return float(np.prod(1 + self.daily["return"].to_numpy()) - 1)

    @property
    def returns(self) -> Returns:
        return Returns(self.time_weighted_return, self._money_weighted(self.money.closing))

    def growth(self, levels: pd.Series | None) -> pd.DataFrame:
        """The time-weighted return so far on each day, and that of a benchmark with these `levels`."""
        opening = pd.Timestamp(self.opening_date)
        so_far = (1 + self.daily["return"]).cumprod() - 1
        later = so_far[so_far.index > opening]
        table = pd.DataFrame({"account": [0.0, *later]}, pd.DatetimeIndex([opening, *later.index]))
        if levels is not None:
            table["benchmark"] = levels.asof(table.index) / levels.asof(opening) - 1
        return table.rename_axis("date")

    def resting_while_empty(self, levels: pd.Series) -> pd.Series:
        """A benchmark's levels without its moves on days that the accounts begin empty, when they earn nothing too."""
        is_empty = self._life["value"] < np.maximum(_LEFT_OVER * self._before_emptying, HALF_A_CENT)
        begins_empty = is_empty.reindex(levels.index, fill_value=False).shift(fill_value=False)
        factors = (levels / levels.shift()).fillna(1.0)
        return factors.mask(begins_empty, 1.0).cumprod()

    def benchmark_returns(self, levels: pd.Series) -> Returns:
        """The returns that the same opening value and flows would have had in a benchmark with these `levels`."""
        first, last = levels.asof(pd.DatetimeIndex([self.opening_date, self.end]))
        at_flows = levels.asof(pd.DatetimeIndex(self.flows["date"])).to_numpy()
        units = self.money.opening / first + (self.flows["amount"].to_numpy() / at_flows).sum()
        return Returns(float(last / first - 1), self._money_weighted(float(units * last)))

    def _money_weighted(self, closing: float) -> float:
        """The internal rate of return, over the time from the first money to the last."""
        dates = pd.DatetimeIndex([self.opening_date, *self.flows["date"], self._invested_until])
        payments = np.concatenate([[-self.money.opening], -self.flows["amount"].to_numpy(), [closing]])
        days = (dates - dates[0]).days.to_numpy()
        paid = days[np.abs(payments) >= HALF_A_CENT]
        if len(paid) < 2 or paid[0] == paid[-1]:
            return np.nan
        return money_weighted_return((days - paid[0]) / (paid[-1] - paid[0]), payments)

    @property
    def _invested_until(self) -> dt.date:
        """The end, or the day of a withdrawal that left nothing. A benchmark with money left over stops then too."""
        if self.flows.empty or abs(self.money.closing) >= HALF_A_CENT:
            return self.end
        return self.flows["date"].iloc[-1].date()

    def tax(self, record: TaxRecord) -> TaxFigures:
        taxed = [account.name for account in self.accounts if not account.tax.is_sheltered]
        sales = self.sales[self.sales["account"].isin(taxed)]
        allowed = sales["gain"] + sales["disallowed"]
        short = allowed[sales["term"] == "short"]
        long = allowed[sales["term"] == "long"]

        accrued = self.within(record.accrued[record.accrued["account"].isin(taxed)])
        return TaxFigures(
            short_gains=float(short.clip(lower=0).sum()),
            short_losses=float(short.clip(upper=0).sum()),
            long_gains=float(long.clip(lower=0).sum()),
            long_losses=float(long.clip(upper=0).sum()),
            disallowed=float(sales["disallowed"].sum()),
            carried_short=record.last_year.carried_short,
            carried_long=record.last_year.carried_long,
            on_gains=float(accrued.loc[accrued["on"] == "gains", "tax"].sum()),
            on_income=float(accrued.loc[accrued["on"] == "income", "tax"].sum()),
            return_after_tax=self._after_tax(accrued),
        )

    def _after_tax(self, accrued: pd.DataFrame) -> float:
        """The time-weighted return, with each tax taken as a cost of the day on which it arose."""
        if self.daily.empty:
            return 0.0
        rows = np.minimum(self.daily.index.searchsorted(accrued["date"]), len(self.daily) - 1)
        tax = np.bincount(rows, accrued["tax"].to_numpy(), len(self.daily))
        at_work = (self.daily["value"] + self.daily["outflow"]).to_numpy()
        # Tax that arises once the account is empty is measured on the value before that.
        at_work = np.maximum(at_work, self._before_emptying[self.daily.index].to_numpy())
        kept = 1 - np.divide(tax, at_work, out=np.zeros(len(tax)), where=at_work > 0)
        return float(((1 + self.daily["return"]) * kept).prod() - 1)

    @property
    def is_empty(self) -> bool:
        """Whether the accounts held nothing throughout."""
        return all(abs(amount) < HALF_A_CENT for amount in self.money)

    def parts(self) -> list["Period"]:
        """The period by calendar month, or by year if it is longer than one."""
        step = "ME" if (self.end - self.start).days <= 366 else "YE"
        ends = [*pd.date_range(self.start, self.end - DAY, freq=step).date, self.end]
        starts = [self.start, *(end + DAY for end in ends[:-1])]
        return [Period(self.accounts, start, end) for start, end in zip(starts, ends, strict=True)]


def _as_one(accounts: Sequence[AccountTables]) -> pd.DataFrame:
    """The daily table of several accounts' sum."""
    total = pd.concat([account.daily.drop(columns="return") for account in accounts]).groupby("date").sum()
    columns = (total[name].to_numpy() for name in ("value", "carried", "inflow", "outflow", "settled"))
    factors = growth_factors(*columns)
    if not accounts[0].has_daily_prices:
        flows = pd.concat([_dated_flows(account) for account in accounts]).groupby(level=0).sum()
        allow_for_flows_between_closes(factors, total["value"], flows)
    return total.assign(**{"return": factors - 1})


def _dated_flows(account: AccountTables) -> pd.Series:
    """The money that came into an account, by date. What it opens with counts at its first close."""
    moves = account.postings[account.postings["kind"].isin(FLOWS)]
    dates = moves["date"].where(moves["date"] > pd.Timestamp(account.opened), account.daily.index[0])
    return moves["amount"].set_axis(pd.DatetimeIndex(dates))
