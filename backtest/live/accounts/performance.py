"""A real account's performance: its value and return on each day, and a report of them beside its model's."""

import datetime as dt
from bisect import bisect_left, bisect_right
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.engine.simulate import simulate
from backtest.errors import StudyError
from backtest.live.accounts.bookkeeper import FLOWS, Bookkeeper, Posting, PostingKind
from backtest.live.accounts.books import Books, chosen_account
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.study.file import faults_in, load_study
from data_store.core import Finding
from reports import Record
from reports.core import growth_between, growth_factors, ledger_giving

_WORTH_A_NOTE = 0.002
"""The share of its value by which an export must change an account for the report to say so."""
_SETTLED = (PostingKind.WITHHOLDING, PostingKind.INTEREST, PostingKind.FEE, PostingKind.UNEXPLAINED)
_METHOD = (
    "The account is valued at raw closes, from the journal's entries and the data's dividends and splits. "
    "Holdings outside the study are left out, and the money that goes into them or comes from them counts as flows."
)


def daily_returns(keeper: Bookkeeper, until: dt.date) -> pd.DataFrame:
    """Book everything up to a date, and give the account's time-weighted `return` on each of the data's days.

    The other columns are what the return is made from: the closing `value`; what yesterday's holdings were worth at
    that close, with their income (`carried`); the `inflow` and the `outflow`; and the income that was `settled` then,
    though earned earlier. What happens between two rows counts in the later one.
    """
    market = keeper.market
    days = market.days
    opened = keeper.state.date
    closing = keeper.history.corrections.closing
    last = until if closing is None else min(until, closing.date)
    # A book that opens on a day without a close starts from the close before; one that ends on one, at the next.
    is_closed = closing is not None and closing.date <= until
    end = bisect_left(days, last) + 1 if is_closed else bisect_right(days, last)
    days = days[max(bisect_right(days, opened) - 1, 0) : end]

    def row_of(date: dt.date) -> int:
        return 0 if date <= opened else bisect_left(days, date)

    shares = np.full((len(days), len(market.asset_numbers)), np.nan)
    money = np.full(len(days), np.nan)
    for date in dict.fromkeys([opened, *keeper.days_until(until)]):
        keeper.apply_actions(date)
        keeper.apply_entries(date)
        if row_of(date) < len(days):
            shares[row_of(date)] = [keeper.book.shares.get(symbol, 0.0) for symbol in market.asset_numbers]
            money[row_of(date)] = keeper.book.cash + keeper.receivable

    closes = market.panel.closes[[market.bar(day) for day in days]]
    held = (pd.DataFrame(shares).ffill().to_numpy() * closes).sum(axis=1)
    value = held + pd.Series(money).ffill().to_numpy()
    sums = _sums_by_row(keeper.postings, [row_of(each.date) for each in keeper.postings], len(days))
    carried = value - sums["inflow"] + sums["outflow"] - sums["trading"]
    carried[:1] = 0.0
    factors = growth_factors(value, carried, sums["inflow"], sums["outflow"], sums["settled"])
    index = pd.DatetimeIndex(days, name="date").as_unit("us")
    if market.panel.timeline.frequency != "daily":
        allow_for_flows_between_closes(factors, pd.Series(value, index), _dated_flows(keeper, opened))
    columns = {
        "value": value,
        "carried": carried,
        "inflow": sums["inflow"],
        "outflow": sums["outflow"],
        "settled": sums["settled"],
        "return": factors - 1,
    }
    return pd.DataFrame(columns, index)


def _dated_flows(keeper: Bookkeeper, after: dt.date) -> pd.Series:
    """The net deposit of each day after one."""
    moves = [each for each in keeper.postings if each.kind in FLOWS and each.date > after]
    days = pd.DatetimeIndex([each.date for each in moves]).as_unit("us")
    return pd.Series([each.amount for each in moves], days, dtype=float).groupby(level=0).sum()


def allow_for_flows_between_closes(factors: np.ndarray, values: pd.Series, flows: pd.Series) -> None:
    """With weekly or monthly prices, nothing says what the account was worth on the day of a flow."""
    rows = values.index.searchsorted(flows.index)
    is_between_closes = (rows > 0) & (rows < len(values)) & ~flows.index.isin(values.index)
    for row in np.unique(rows[is_between_closes]):
        factor = growth_between(values.iloc[row - 1 : row + 1], flows[rows == row])
        if not np.isnan(factor):
            factors[row] = factor


def _sums_by_row(postings: list[Posting], rows: list[int], count: int) -> dict[str, np.ndarray]:
    sums = {name: np.zeros(count) for name in ("inflow", "outflow", "trading", "settled")}
    for posting, row in zip(postings, rows, strict=True):
        if row >= count:
            continue
        if posting.kind in FLOWS:
            sums["inflow" if posting.amount > 0 else "outflow"][row] += abs(posting.amount)
        elif posting.kind == PostingKind.TRADING:
            sums["trading"][row] += posting.amount
        elif posting.kind in _SETTLED or posting.is_late:
            sums["settled"][row] += posting.amount
    return sums


def record_of_account(path: Path, account: str | None, **fields: Any) -> Record:
    """What a report needs of an account, from the day on which its book opens. `fields` replace the record's own."""
    study = load_study(path)
    journal = AccountJournal.of(path)
    name = chosen_account(study, journal.accounts(), account)
    plan = study.prepare()
    timeline = plan.market.timeline
    with faults_in(path):
        followed = study.sections["live"].chosen(study.strategies)
        plan = replace(plan, strategies={followed: plan.strategies[followed]})
        keeper = Books(study, journal, MarketData(plan.market, plan.settings)).from_opening(name, dt.date.max)
        daily = daily_returns(keeper, keeper.market.days[-1])
        daily = daily[(daily["value"] > 0).cummax()]
        if len(daily) < 2:
            opened = keeper.state.opening.date
            raise StudyError(f"the account's book opens on {opened}, so it has no return yet: import later prices")
        model_growth = _model_growth(plan)

    paid_in = daily["inflow"].iloc[0] - daily["outflow"].iloc[0]
    start = paid_in if paid_in > 0 else daily["value"].iloc[0]
    if timeline.frequency == "daily":
        own_values = daily["value"]
        ledger = daily.drop(columns=["value", "return"]).reset_index()
    else:
        own_values, ledger = _on_bars(daily, start, timeline.index)
    funded = max(daily.index[0].date(), keeper.state.opening.date)
    flows = _dated_flows(keeper, funded).rename_axis("date").reset_index(name="amount")

    dates = own_values.index
    notes = [Finding.note("account_valuation", _METHOD), *_notes_on_entries(keeper, daily["value"].max())]
    if not len(model_growth) or model_growth.index[0] > dates[0]:
        text = "The model is in cash until its first fill, which is after the account opens."
        notes.append(Finding.note("model_starts_late", text))

    model_growth = model_growth.reindex(dates, fill_value=1.0)
    model_name = f"{followed} (model)"
    values = pd.DataFrame({name: own_values, model_name: start * model_growth / model_growth.iloc[0]})

    bars = timeline.index.get_indexer(dates)
    benchmark = None
    if plan.market.benchmark is not None:
        growth = np.cumprod(np.append(1.0, 1 + plan.market.benchmark.returns[bars[1:]]))
        benchmark = pd.Series(start * growth, dates, name=plan.market.benchmark.name)
    defaults = {
        "ledger": ledger.assign(strategy=name),
        "flows": flows.assign(strategy=name),
        "risk_free": pd.Series(np.append(0.0, plan.market.risk_free.ahead[bars[:-1]]), dates),
        "jobs": dict.fromkeys(values, plan.strategies[followed].job),
        "baseline": model_name,
        "title": f"{name} beside its model",
        "currency": study.settings.data.currency,
    }
    return Record(values, benchmark, notes=notes, **(defaults | fields))


def _on_bars(daily: pd.DataFrame, start: float, bars: pd.DatetimeIndex) -> tuple[pd.Series, pd.DataFrame]:
    """An account's values and ledger on a study's weekly or monthly bars, from the close at which it has `start`."""
    first = max(bars.searchsorted(daily.index[0], side="right") - 1, 0)
    dates = bars[first : bars.searchsorted(daily.index[-1]) + 1]
    if len(dates) < 2:
        raise StudyError(
            f"the study has no bar after {daily.index[0].date()}, so there is no return yet: import later prices"
        )
    values = daily["value"].reindex(dates, method="ffill")
    growth = (1 + daily["return"]).cumprod().reindex(dates, method="ffill").to_numpy(copy=True)
    values.iloc[0] = start
    growth[0] = 1.0
    return values, ledger_giving(values, growth)


def _notes_on_entries(keeper: Bookkeeper, value: float) -> list[Finding]:
    notes = []
    for posting in keeper.postings:
        if posting.kind == PostingKind.ADJUSTMENT and abs(posting.amount) > _WORTH_A_NOTE * value:
            text = (
                f"The holdings that were accepted on {posting.date} changed its value by {posting.amount:+,.2f}, which "
                "counts as money put in or taken out. If it was income or a fee, record it with `backtest fills`."
            )
            notes.append(Finding.note("export_as_flow", text))
    for doubt in keeper.state.far_off:
        text = f"Entry {doubt.trade.id} may make these figures wrong: {doubt}."
        notes.append(Finding.warning("far_off_fill", text))
    return notes


def _model_growth(plan: Plan) -> pd.Series:
    """What 1 has grown to in the simulated account, from its first fill on."""
    ledger = simulate([plan])[0][0].ledger
    dates = plan.market.timeline.index[ledger.first :]
    return pd.Series(ledger.growth()[: len(dates)], dates)
