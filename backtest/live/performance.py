"""A real account's performance, from the journal's book, beside its model's."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.live.account import Simulated
from backtest.live.bookkeeping import Bookkeeper, Replayed
from backtest.live.journal.accounts import AccountJournal, History
from backtest.study.file import faults_in, load_study
from data_store.core import listed
from reports import Record
from strategies.core import nearest

_WORTH_A_NOTE = 0.002


def record_of_account(path: Path, account: str | None, **fields: Any) -> Record:
    """From the day on which its book opens. `fields` replace those of the record."""
    study = load_study(path)
    kept = {name: each for name, each in AccountJournal.of(path).histories().items() if each.statements}
    if not kept:
        raise StudyError(
            f"no fills are recorded for {path}: see `backtest fills`; for a backtest's report, `backtest run`"
        )
    if (name := account or next(iter(kept))) not in kept:
        raise StudyError(f"--account: the journal keeps no '{name}'; {nearest(name, kept)}")
    if account is None and len(kept) > 1:
        raise StudyError(f"the journal keeps {listed(kept)}: choose one with --account")
    plan = study.prepare()
    with faults_in(path):
        followed = study.sections["live"].chosen(study.strategies)
        plan = replace(plan, strategies={followed: plan.strategies[followed]})
        own, state = _own_values(plan, kept[name])
        model = _model_growth(plan)
    dates, market, start = own.index, plan.market, own["value"].iloc[0]
    bars, label = market.timeline.index.get_indexer(dates), f"{followed} (model)"
    notes = [
        "The account is valued at raw closes, from the journal's holdings and fills and the data's dividends and "
        "splits. Holdings outside the study are left out, and spin-offs and trades in them count as flows.",
        *(
            f"The holdings that were given on {date} changed its value by {change:+,.2f}, which counts as return. "
            "If that was a deposit or a withdrawal, record it with `backtest fills`."
            for date, change in state.restated
            if abs(change) > _WORTH_A_NOTE * own["value"].iloc[-1]
        ),
    ]
    if not len(model) or model.index[0] > dates[0]:
        notes.append("The model is in cash until its first fill, which is after the account opens.")
    model = model.reindex(dates, fill_value=1.0)
    values, benchmark = {name: own["value"], label: model * start / model.iloc[0]}, None
    if market.benchmark is not None:
        growth = np.cumprod(np.append(1.0, 1 + market.benchmark.returns[bars[1:]]))
        benchmark = pd.Series(start * growth, dates, name=market.benchmark.name)
    given = {
        "ledger": pd.DataFrame({"strategy": name, "date": dates, "flow": own["flow"].to_numpy()}),
        "risk_free": pd.Series(np.append(0.0, market.risk_free.ahead[bars[:-1]]), dates),
        "jobs": dict.fromkeys(values, plan.strategies[followed].job),
        "baseline": label,
        "title": f"{name} beside its model",
        "currency": study.settings.data.currency,
    }
    return Record(pd.DataFrame(values), benchmark, notes=notes, **given | fields)


def _own_values(plan: Plan, history: History) -> tuple[pd.DataFrame, Replayed]:
    """Its `value` and `flow` on the study's bars, from the first on which it is worth anything."""
    keeper, opening = Bookkeeper(plan), None
    assets, held = keeper.panel.assets, {}
    for date, state in keeper.replay(history, plan.settings.tax, keeper.days[-1]):
        opening = keeper.value(state.book, date) if opening is None else opening
        held[pd.Timestamp(date)] = [
            *(state.book.shares.get(name, 0.0) for name in assets),
            state.book.cash,
            state.paid_in,
        ]
    days = plan.market.timeline.index[max(plan.market.timeline.bar_from(min(held)) - 1, 0) :]
    # A book that opens on a day without a bar starts from the close before.
    days = days[1:] if len(days) > 1 and days[1] == min(held) else days
    table = pd.DataFrame.from_dict(held, orient="index")
    rows = table.reindex(days, method="ffill").fillna(table.iloc[0]).to_numpy()
    closes = plan.market.panel.closes[-len(days) :]
    value, paid_in = (rows[:, :-2] * closes).sum(axis=1) + rows[:, -2], rows[:, -1]
    own = pd.DataFrame({"value": value, "flow": np.diff(paid_in, prepend=paid_in[0])}, days)
    if days[0] == min(held) and (opening or 0) + paid_in[0] > 0:
        own.iloc[0, 0] = opening + paid_in[0]  # What that day's trades cost shows in the first return.
    own = own[(own["value"] > 0).cummax()].copy()
    if len(own) < 2:
        raise StudyError(
            f"the account's book opens on {min(held):%Y-%m-%d}, so it has no return yet: import later prices"
        )
    own.iloc[0, 1] = 0.0
    return own, state


def _model_growth(plan: Plan) -> pd.Series:
    """The simulated account's, without its flows."""
    ledger = Simulated(plan).loop.ledger
    dates = plan.market.timeline.index[ledger.first :]
    value, flow = (ledger.rows[name][: len(dates)] for name in ("value", "flow"))
    before = np.append(ledger.start_value, value[1:-1])[: len(dates) - 1]
    steps = np.divide((value - flow)[1:], before, out=np.zeros(len(before)), where=before > 0)
    return pd.Series(np.cumprod(np.append(1.0, steps))[: len(dates)], dates)
