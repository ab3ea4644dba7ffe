"""Drawing up statements from the books of one study."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from backtest.live.accounts.books import Books
from backtest.live.accounts.households import members_of, taxpayers_years
from backtest.live.accounts.statements.benchmark import BenchmarkLevels
from backtest.live.accounts.statements.figures import Period
from backtest.live.accounts.statements.folders import folder_names
from backtest.live.accounts.statements.records import AccountTables, account_tables
from backtest.live.accounts.statements.statement import Statement
from backtest.live.accounts.statements.tax import TaxRecord, tax_record
from backtest.live.journal.entries import AccountRecord
from backtest.results.about import tax_assumptions
from data_store.core import Finding, listed


@dataclass(frozen=True, eq=False)
class Issuer:
    """Gives the statement of any account or household for one period. It replays each book once."""

    books: Books
    records: dict[str, AccountRecord]
    """The accounts that have books."""
    start: dt.date
    end: dt.date
    notes: Sequence[Finding]
    """About the period, for every statement."""
    _tables: dict[str, AccountTables] = field(default_factory=dict)
    _tax_records: dict[str, TaxRecord] = field(default_factory=dict)

    @property
    def households(self) -> dict[str, tuple[str, ...]]:
        return self.books.study.sections["live"].households

    def why_empty(self, name: str) -> str:
        """Why an account has nothing to state in the period; or "" if it has something."""
        record = self.records[name]
        closing = record.corrections.closing
        if not self._has_opened(name):
            return f"its book opens on {record.opened}, after {self.end}"
        if closing is not None and closing.date < self.start:
            return f"it was closed on {closing.date}, before {self.start}"
        if Period([self._tables_of(name)], self.start, self.end).is_empty:
            return f"it held nothing from {self.start} to {self.end}"
        return ""

    def of_account(self, name: str) -> Statement:
        return self._statement(name, self._folders[name, False], [name], is_household=False)

    def of_household(self, name: str) -> Statement | None:
        """None if no member has anything to state."""
        members = [each for each in self.households[name] if each in self.records and not self.why_empty(each)]
        return self._statement(name, self._folders[name, True], members, is_household=True) if members else None

    def _has_opened(self, name: str) -> bool:
        opened = self.records[name].opened if name in self.records else None
        return opened is not None and opened <= self.end

    def _tables_of(self, name: str) -> AccountTables:
        if name not in self._tables:
            self._tables[name] = account_tables(self.books, name, self.end)
        return self._tables[name]

    @cached_property
    def _folders(self) -> dict[tuple[str, bool], str]:
        """By name and whether it is a household's. They do not depend on which statements are asked for."""
        names = {(name, False): name for name in self.records}
        names |= {(name, True): f"{name} (household)" if name in self.records else name for name in self.households}
        return dict(zip(names, folder_names(names.values()), strict=True))

    @cached_property
    def _benchmark(self) -> BenchmarkLevels | None:
        return BenchmarkLevels.of(self.books.market)

    def _tax_record(self, name: str) -> TaxRecord:
        """That of the taxpayer of a taxed account."""
        study = self.books.study
        names = members_of(study, name) or [name]
        if names[0] not in self._tax_records:
            accounts = [self._tables_of(each) for each in names if self._has_opened(each)]
            years = taxpayers_years(study, name, {each.name: each.opened.year for each in accounts})
            taxed = [each for each in accounts if not each.tax.is_sheltered]
            self._tax_records[names[0]] = tax_record(taxed, years, self.books.market, self.end)
        return self._tax_records[names[0]]

    def _statement(self, name: str, folder: str, members: list[str], *, is_household: bool) -> Statement:
        accounts = [self._tables_of(each) for each in members]
        period = Period.within_life(accounts, self.start, self.end)
        taxed = [each for each in accounts if not each.tax.is_sheltered]
        record = self._tax_record(taxed[0].name) if taxed else None

        benchmark = self._benchmark
        findings = [*self.notes, *_doubts(accounts, is_household)]
        if benchmark is not None and not benchmark.covers(period.opening_date, period.end):
            text = f"the benchmark has no price on {period.opening_date} or on {period.end}, so it is left out"
            findings.append(Finding.warning("no_benchmark", text))
            benchmark = None
        levels = period.resting_while_empty(benchmark.levels) if benchmark else None

        realised = period.sales
        if is_household and taxed:
            realised = realised[realised["account"].isin([each.name for each in taxed])].reset_index(drop=True)
        if taxed:
            findings += _unknown_costs(realised)

        def own(table: pd.DataFrame) -> pd.DataFrame:
            return table if is_household else table.drop(columns="account")

        return Statement(
            name=name,
            folder=folder,
            start=period.start,
            end=period.end,
            currency=self.books.market.currency,
            money=period.money,
            returns=period.returns,
            benchmark=None if levels is None else period.benchmark_returns(levels),
            benchmark_name=benchmark.name if benchmark else "",
            tax=period.tax(record) if record else None,
            assumptions=_assumptions(taxed, record) if record else {},
            holdings=_holdings(accounts),
            cash=sum(each.cash for each in accounts),
            receivable=sum(each.receivable for each in accounts),
            activity=_side_by_side({part.end: part for part in period.parts()}).rename_axis("until"),
            flows=own(period.flows),
            trades=own(period.rows("trades")),
            realised=own(realised),
            growth=period.growth(levels),
            members=self._members(accounts if is_household else []),
            findings=tuple(findings),
        )

    def _members(self, accounts: Sequence[AccountTables]) -> pd.DataFrame:
        periods = {each.name: Period.within_life([each], self.start, self.end) for each in accounts}
        return _side_by_side(periods).rename_axis("account")


def _side_by_side(periods: dict[dt.date, Period] | dict[str, Period]) -> pd.DataFrame:
    """A row of money and the time-weighted return for each period."""
    rows = [each.money._asdict() | {"return": each.time_weighted_return} for each in periods.values()]
    return pd.DataFrame(rows, list(periods))


def _holdings(accounts: Sequence[AccountTables]) -> pd.DataFrame:
    """The accounts' holdings added up, the largest first. A sum is unknown if any part of it is."""
    by_symbol = pd.concat([each.holdings for each in accounts]).groupby("symbol")
    table = by_symbol.agg(lambda column: column.sum(skipna=False)).assign(price=by_symbol["price"].first())
    return table.assign(gain=table["value"] - table["cost"]).sort_values("value", ascending=False, kind="stable")


def _doubts(accounts: Sequence[AccountTables], is_household: bool) -> list[Finding]:
    return [doubt.about(each.name) if is_household else doubt for each in accounts for doubt in each.doubts]


def _unknown_costs(realised: pd.DataFrame) -> list[Finding]:
    symbols = realised.loc[realised["basis"].isna(), "asset"].unique()
    if not len(symbols):
        return []
    text = (
        f"the cost of some of the {listed(symbols)} that was sold is not known, so its gain is blank and is in no "
        "figure of tax. Void the holdings that lack it, and give the lots with `backtest fills --opening FILE`"
    )
    return [Finding.warning("cost_unknown", text)]


def _assumptions(taxed: Sequence[AccountTables], record: TaxRecord) -> dict[str, str]:
    """What the estimate assumes of the taxpayer, with the rates of each account where those differ."""
    rates = {each.name: tax_assumptions(each.tax)["Rates"] for each in taxed}
    by_account = "\n".join(f"{name}: {text}" for name, text in rates.items())
    assumed = tax_assumptions(record.years.tax)
    assumed["Rates"] = by_account if len(set(rates.values())) > 1 else rates[taxed[0].name]
    del assumed["Lots sold first"]  # The lots are those that were sold, whichever were meant to be.

    if record.years.others:
        assumed["Household"] = "The gains and losses of all its accounts are netted, and carried forward, together."
    if any(each.outside_gains or each.carry_forward for each in record.years.others):
        assumed["Household"] += " Its members' own outside gains and earlier losses count too."
    return assumed
