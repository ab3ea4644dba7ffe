"""One taxpayer's estimated tax, day by day and by account, so that the tax of any periods adds up.

A day's tax is what its sales and income add to the tax of all years so far. In a household the accounts take their
turns, each at its own rates, and so their shares add up to the household's.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from backtest.ledger.tax.account import QUALIFYING_DAYS
from backtest.ledger.tax.netting import Netted, TaxYears
from backtest.live.accounts.bookkeeper import PostingKind
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.statements.records import AccountTables
from backtest.market.actions import ActionKind


@dataclass(frozen=True, eq=False)
class TaxRecord:
    """A taxpayer's tax up to a date."""

    years: TaxYears
    accrued: pd.DataFrame
    """`account`, `date`, the `tax` that arose then, and what it is `on`: "gains" or "income"."""
    last_year: Netted
    """The last year's netting so far, which has the losses to carry forward."""


def tax_record(accounts: Sequence[AccountTables], years: TaxYears, market: MarketData, end: dt.date) -> TaxRecord:
    """The tax of one taxpayer's taxed `accounts`."""
    allowed: dict[tuple[int, bool], float] = defaultdict(float)
    rows = [(*row, "gains") for row in _on_gains(accounts, years, allowed, end)]
    for account in accounts:
        rows += [(account.name, date, tax, "income") for date, tax in _on_income(account, market)]
    accrued = pd.DataFrame(rows, columns=["account", "date", "tax", "on"])
    accrued = accrued.astype({"date": "datetime64[us]", "tax": float})
    return TaxRecord(years, accrued, years.netted(allowed, end.year)[-1])


def _on_gains(
    accounts: Sequence[AccountTables], years: TaxYears, allowed: dict[tuple[int, bool], float], end: dt.date
) -> list[tuple[str, pd.Timestamp, float]]:
    """The tax of each day's sales in each account. Their gains are added to `allowed` on the way."""
    at_own_rates = {}
    for account in accounts:
        rates = {"short_term": account.tax.short_term, "long_term": account.tax.long_term}
        at_own_rates[account.name] = replace(years, tax=years.tax.model_copy(update=rates))
    so_far = dict.fromkeys(at_own_rates, 0.0)

    sales = pd.concat([account.sales.assign(account=account.name) for account in accounts]).dropna(subset="gain")
    sales["allowed"] = sales["gain"] + sales["disallowed"]
    by_day = sales.groupby(["date", "account", "term"])["allowed"].sum()

    rows = []
    for year in range(years.first, end.year + 1):
        # Losses that are carried into a year save tax from its first day, for the open account that lost the most.
        loser = min(_open_at_new_year(accounts, year) or so_far, key=so_far.__getitem__)
        rows.append((loser, pd.Timestamp(year, 1, 1), at_own_rates[loser].charged(allowed, year)[-1]))

        for (date, name, term), gain in by_day.items():
            if date.year == year:
                before = at_own_rates[name].charged(allowed, year)[-1]
                allowed[year, term == "long"] += gain
                so_far[name] += gain
                rows.append((name, date, at_own_rates[name].charged(allowed, year)[-1] - before))

        netted = years.netted(allowed, year)[-1]
        if not (netted.carried_short or netted.carried_long):
            so_far = dict.fromkeys(so_far, 0.0)  # These gains have no bearing on who makes a later year's loss.
    return rows


def _open_at_new_year(accounts: Sequence[AccountTables], year: int) -> list[str]:
    first_day = dt.date(year, 1, 1)
    return [each.name for each in accounts if each.opened <= first_day <= (each.closed or first_day)]


def _on_income(account: AccountTables, market: MarketData) -> list[tuple[pd.Timestamp, float]]:
    """The tax on interest and dividends. A dividend is qualified until its shares are sold too soon."""
    short, long = account.tax.rates
    ordinary = [market.panel.current_names.get(symbol, symbol) for symbol in account.tax.ordinary_dividends]

    postings = account.postings
    interest = postings[(postings["kind"] == PostingKind.INTEREST) & (postings["amount"] > 0)]
    rows = [(each.date, short * each.amount) for each in interest.itertuples()]
    for dividend in account.dividends.itertuples():
        rate = short if dividend.symbol in ordinary else long
        rows.append((dividend.date, rate * dividend.amount))

    sales = account.sales[~account.sales["asset"].isin(ordinary)]
    brief = sales[(sales["date"] - sales["acquired"]).dt.days <= QUALIFYING_DAYS]
    for sale in brief.itertuples():
        a_share = _dividends_a_share(market, sale.asset, max(sale.acquired.date(), account.opened), sale.date.date())
        rows.append((sale.date, (short - long) * a_share * sale.shares))
    return rows


def _dividends_a_share(market: MarketData, symbol: str, after: dt.date, last: dt.date) -> float:
    """What one share, as it counts on the last day, has earned since another."""
    earned = 0.0
    for action in market.actions(after, last):
        if action.symbol != symbol:
            continue
        if action.kind == ActionKind.SPLIT:
            earned /= action.ratio
        elif action.kind == ActionKind.DIVIDEND:
            earned += action.cash
    return earned
