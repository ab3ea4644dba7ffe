"""Putting the due dates since the last run in the journal: the latest as a signal, the others as missed."""

import datetime as dt
import json
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.live import display
from backtest.live.as_of import StudyAsOf
from backtest.live.generate import account_of, holdings_of, make_signal, source_of
from backtest.live.scheduler.journal import Entry, Journal, Notice, signals_folder
from backtest.live.signal import Signal
from backtest.market.calendar import period_ends, period_numbers
from backtest.study.file import faults_in
from data_store.core import listed

log = logging.getLogger(__name__)


def record_due_dates(journal: Journal, view: StudyAsOf, now: dt.datetime, *, behind: bool) -> None:
    """`behind` says that a trading day has closed after the date of `view`."""
    since = _owed_after(journal, view)
    if view.date <= since:
        log.info("%s: no new bar since %s", journal.study, view.date)
        return
    account = account_of(view, holdings_of(view.study))
    with faults_in(view.study.path):
        due = [] if account is None else [bar for bar in account.due_bars() if view.day_of(bar) > since]
    if not due:
        journal.record(view.date, now)
        upcoming = next(iter(view.coming(view.date)), "none within a year")
        log.info("%s: not due on %s; next rebalance: %s", journal.study, view.date, upcoming)
        return
    signal = make_signal(view, account, due[-1])
    signal = replace(signal, late=behind or signal.date < view.date)
    missed = [Entry(view.day_of(bar), view.strategy, "missed", source_of(view)) for bar in due[:-1]]
    signal = _in_context(signal, journal.latest_issued(), view, missed)
    # The files come first: if the process dies before the record, the next run makes them again.
    page = signal.save(signals_folder(view.study.path) / view.study.path.stem / str(signal.date))
    issued = Entry(
        signal.date, signal.strategy, signal.status, signal.source, signal.late, len(signal.proposed),
        display.as_json(signal),
    )  # fmt: skip
    kind = "failure" if signal.failure else "warning" if display.alarms(signal) else "success"
    title = f"{journal.study}: {display.headline(signal)}"
    notice = Notice(str(signal.date), kind, title, f"{display.message(signal)}\nFiles: {page.parent.resolve()}")
    journal.record(view.date, now, [*missed, issued], notice)
    log.info("%s; written to %s", title, page.parent)
    for line in (*display.alarms(signal), *signal.notes):
        log.warning("%s: %s", journal.study, line)


def _owed_after(journal: Journal, view: StudyAsOf) -> dt.date:
    checked, timeline = journal.checked_through() or view.date, view.market.timeline
    if timeline.frequency == "daily" or timeline.resampled or not journal.is_new():
        return checked
    # Some vendors date a month's close on its first day, which may be before the journal was begun.
    return period_ends(
        period_numbers(np.array([np.datetime64(checked)]), timeline.frequency) - 1, timeline.frequency
    ).item()


def _in_context(signal: Signal, previous: dict[str, Any] | None, view: StudyAsOf, missed: list[Entry]) -> Signal:
    """Add what only a run of signals can show, and hold back what nobody has chosen to do without."""
    notes, review = [], []
    if missed:
        notes.append(f"earlier signals were missed: {listed(entry.date for entry in missed)}")
    if previous is not None and previous["study_sha256"] != signal.source["study_sha256"]:
        notes.append(f"the study has changed since the signal of {previous['date']}")
    if ended := [name for name in view.ended if name not in view.study.sections["live"].allow_late]:
        review.append(f"the prices of {listed(ended)} never came, so it was decided without them")
    if previous is not None and _never_traded(signal, json.loads(previous["signal"])):
        review.append(f"the holdings are as they were before the orders of {previous['date']}: update the file")
    review = review if len(signal.proposed) else []
    return replace(signal, notes=(*notes, *signal.notes), review=(*signal.review, *review))


def _never_traded(signal: Signal, previous: dict[str, Any]) -> bool:
    """Orders from a holdings file that was not updated would repeat trades already made."""
    if signal.account != "holdings" or previous["account"] != "holdings" or not previous["proposed"]:
        return False
    then, now = (
        {row["asset"]: row["shares"] for row in each["positions"] if row["shares"]}
        for each in (previous, signal.to_dict())
    )
    return then == now
