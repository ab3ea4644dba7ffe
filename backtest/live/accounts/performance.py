"""A real account's performance, from the journal's book, beside its model's."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.engine.simulate import simulate
from backtest.errors import StudyError
from backtest.live.accounts.bookkeeper import Bookkeeper
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import History
from backtest.study.file import faults_in, load_study
from data_store.core import listed
from reports import Record
from strategies.core import nearest

_WORTH_A_NOTE = 0.002
"""The share of its value by which an export must change an account for the report to say so."""
_METHOD = (
    "The account is valued at raw closes, from the journal's holdings and fills and the data's dividends and "
    "splits. Holdings outside the study are left out, and spin-offs and trades in them count as flows."
)


def record_of_account(path: Path, account: str | None, **fields: Any) -> Record:
    """What a report needs of an account, from the day on which its book opens. `fields` replace the record's own."""
    study = load_study(path)
    name, history = _chosen_account(path, account)
    plan = study.prepare()
    with faults_in(path):
        followed = study.sections["live"].chosen(study.strategies)
        plan = replace(plan, strategies={followed: plan.strategies[followed]})
        keeper = Bookkeeper(MarketData(plan), history, plan.settings.tax)
        own = _values_and_flows(plan, keeper)
        model = _model_growth(plan)

    dates = own.index
    notes = [_METHOD, *_restatement_notes(keeper, own["value"].iloc[-1])]
    if not len(model) or model.index[0] > dates[0]:
        notes.append("The model is in cash until its first fill, which is after the account opens.")

    start = own["value"].iloc[0]
    model = model.reindex(dates, fill_value=1.0)
    model_name = f"{followed} (model)"
    values = pd.DataFrame({name: own["value"], model_name: model * start / model.iloc[0]})

    market = plan.market
    bars = market.timeline.index.get_indexer(dates)
    benchmark = None
    if market.benchmark is not None:
        growth = np.cumprod(np.append(1.0, 1 + market.benchmark.returns[bars[1:]]))
        benchmark = pd.Series(start * growth, dates, name=market.benchmark.name)
    own_fields = {
        "ledger": pd.DataFrame({"strategy": name, "date": dates, "flow": own["flow"].to_numpy()}),
        "risk_free": pd.Series(np.append(0.0, market.risk_free.ahead[bars[:-1]]), dates),
        "jobs": dict.fromkeys(values, plan.strategies[followed].job),
        "baseline": model_name,
        "title": f"{name} beside its model",
        "currency": study.settings.data.currency,
    }
    return Record(values, benchmark, notes=notes, **own_fields | fields)


def _chosen_account(path: Path, account: str | None) -> tuple[str, History]:
    with_books = {name: each for name, each in AccountJournal.of(path).histories().items() if each.has_book}
    if not with_books:
        raise StudyError(
            f"no fills are recorded for {path}: see `backtest fills`; for a backtest's report, `backtest run`"
        )
    if account is None and len(with_books) > 1:
        raise StudyError(f"the journal keeps {listed(with_books)}: choose one with --account")
    name = account or next(iter(with_books))
    if name not in with_books:
        raise StudyError(f"--account: the journal keeps no '{name}'; {nearest(name, with_books)}")
    return name, with_books[name]


def _restatement_notes(keeper: Bookkeeper, value: float) -> list[str]:
    return [
        f"The holdings that were given on {date} changed its value by {change:+,.2f}, which counts as return. "
        "If that was a deposit or a withdrawal, record it with `backtest fills`."
        for date, change in keeper.restatements
        if abs(change) > _WORTH_A_NOTE * value
    ]


def _values_and_flows(plan: Plan, keeper: Bookkeeper) -> pd.DataFrame:
    """The account's `value` and `flow` on the study's bars, from the first on which it is worth anything."""
    assets = keeper.market.panel.assets
    opening_value = None
    states = {}
    for date in keeper.replay_by_step(keeper.market.days[-1]):
        if opening_value is None:
            opening_value = keeper.value(date)
        shares = [keeper.book.shares.get(name, 0.0) for name in assets]
        states[pd.Timestamp(date)] = [*shares, keeper.book.cash, keeper.paid_in]

    # A book that opens on a day without a bar starts from the close before.
    opened = min(states)
    timeline = plan.market.timeline
    days = timeline.index[max(timeline.index.searchsorted(opened, side="right") - 1, 0) :]
    table = pd.DataFrame.from_dict(states, orient="index")
    rows = table.reindex(days, method="ffill").fillna(table.iloc[0]).to_numpy()
    closes = plan.market.panel.closes[-len(days) :]
    value = (rows[:, :-2] * closes).sum(axis=1) + rows[:, -2]
    paid_in = rows[:, -1]

    before_trading = (opening_value or 0) + paid_in[0]
    if days[0] == opened and before_trading > 0:
        value[0] = before_trading  # What that day's trades cost shows in the first return.
    own = pd.DataFrame({"value": value, "flow": np.diff(paid_in, prepend=paid_in[0])}, days)
    own = own[(own["value"] > 0).cummax()].copy()
    if len(own) < 2:
        raise StudyError(f"the account's book opens on {opened:%Y-%m-%d}, so it has no return yet: import later prices")
    own.loc[own.index[0], "flow"] = 0.0
    return own


def _model_growth(plan: Plan) -> pd.Series:
    """The growth of the simulated account, without its flows."""
    ledger = simulate([plan])[0][0].ledger
    dates = plan.market.timeline.index[ledger.first :]
    value = ledger.rows["value"][: len(dates)]
    flow = ledger.rows["flow"][: len(dates)]
    before = np.append(ledger.start_value, value[1:-1])[: len(dates) - 1]
    steps = np.divide((value - flow)[1:], before, out=np.zeros(len(before)), where=before > 0)
    return pd.Series(np.cumprod(np.append(1.0, steps))[: len(dates)], dates)
