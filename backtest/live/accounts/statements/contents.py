"""What a statement says, as figures and tables."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from backtest.live.accounts.statements.figures import Money, Returns, TaxFigures
from data_store.core import Finding


@dataclass(frozen=True, eq=False)
class StatementContents:
    """What happened to one account, or to a household's together, from the start of one day to the end of another.

    Attributes
    ----------
    folder
        The name as a folder's, which no other account of the study has.
    start, end
        The period that was asked for, cut to the life of the account and to the last price.
    money
        `opening` + `money_in` − `money_out` + `income` − `fees` + `gain` = `closing`.
    returns, benchmark
        The `time_weighted` and the `money_weighted` return over the period, not annualised. The benchmark's are those
        that the same opening value and flows would have had in it. It is None if the study has none.
    tax
        The gains and losses by term, the `disallowed` and the `harvested` losses, the losses carried forward, the
        `estimated_tax` and the `return_after_tax`. None for an account that pays no tax.
    holdings
        At the end, by symbol: `shares`, `price`, `value`, `cost` and unrealised `gain`. What is not known is NaN.
    cash, receivable
        At the end: the cash, and the dividends that are earned and not yet paid.
    activity
        By month, or by year in a period longer than one: the columns of `money`, and the time-weighted `return`.
    flows, trades
        The money and shares that came in or left, and the trades.
    realised
        A row for each lot sold, in the columns of a backtest's table of that name.
    growth
        By date, the time-weighted return so far of the `account`, and of the `benchmark`.
    members
        For a household, each account's `money` and `return`. For one account it is empty.
    findings
        What is doubtful about the figures.
    """

    name: str
    folder: str
    start: dt.date
    end: dt.date
    currency: str | None
    money: Money
    returns: Returns
    benchmark: Returns | None
    benchmark_name: str
    tax: TaxFigures | None
    assumptions: Mapping[str, str]
    holdings: pd.DataFrame
    cash: float
    receivable: float
    activity: pd.DataFrame
    flows: pd.DataFrame
    trades: pd.DataFrame
    realised: pd.DataFrame
    growth: pd.DataFrame
    members: pd.DataFrame
    findings: tuple[Finding, ...]

    @property
    def is_household(self) -> bool:
        return not self.members.empty
