"""Putting the due dates since the last run in the journal: the latest as a signal, the others as missed."""

import datetime as dt
import logging

import numpy as np

from backtest.live.accounts.sources import Request
from backtest.live.journal.database import signals_folder
from backtest.live.journal.schedule import Journal, Notice, SignalRecord
from backtest.live.signals import display
from backtest.live.signals.as_of import StudyAsOf
from backtest.live.signals.block import Signals
from backtest.live.signals.run import SignalRun, with_standing_exports
from backtest.market.calendar import period_ends, period_numbers
from data_store.core import Finding, listed

log = logging.getLogger(__name__)


def record_due_dates(journal: Journal, view: StudyAsOf, now: dt.datetime, *, behind: bool) -> None:
    """Issue the signal that is owed, if one is. `behind` says that a trading day has closed after the view's date."""
    since = _owed_after(journal, view)
    if view.date <= since:
        log.info("%s: no new bar since %s", journal.study, view.date)
        return

    today = max(now.astimezone().date(), view.date)
    run = SignalRun(view, with_standing_exports(Request(), view.study), today, journal, scheduled=True)
    owed = {name: [bar for bar in bars if view.day_of(bar) > since] for name, bars in run.due_bars().items()}
    latest = {name: bars[-1] for name, bars in owed.items() if bars}
    if not latest:
        journal.record(view.date, now)
        next_due = view.next_due or "none within a year"
        log.info("%s: not due on %s; next rebalance: %s", journal.study, view.date, next_due)
        return

    passed_over = {bar for bars in owed.values() for bar in bars} - set(latest.values())
    missed = [SignalRecord(view.day_of(bar), view.strategy, "missed", view.source) for bar in sorted(passed_over)]
    run.decide(latest)
    signal = run.signal(_notes(journal, view, missed), behind=behind)
    date = view.day_of(max(latest.values()))

    # The files come first: if the process dies before the record, the next run makes them again.
    page = signal.save(signals_folder(view.study.path) / view.study.path.stem / str(date))
    accounts = list(signal.accounts.values()) if isinstance(signal, Signals) else [signal]
    late = any(each.late for each in accounts)
    orders = sum(len(each.proposed) for each in accounts)
    issued = SignalRecord(date, view.strategy, signal.status, view.source, late, orders, signal.to_json())

    summary = signal.words()
    title = f"{journal.study}: {summary.headline}"
    body = f"{display.message(summary)}\nFiles: {page.parent.resolve()}"
    notice = Notice(str(date), _kind_of_notice(signal.status, summary), title, body)
    journal.record(view.date, now, [*missed, issued], notice, run.journal_entries())
    log.info("%s; written to %s", title, page.parent)
    for line in (*summary.alarms, *summary.notes):
        log.warning("%s: %s", journal.study, line)


def _owed_after(journal: Journal, view: StudyAsOf) -> dt.date:
    """The last day whose signal is not owed."""
    checked = journal.checked_through() or view.date
    timeline = view.market.timeline
    if timeline.frequency == "daily" or timeline.resampled or not journal.is_new():
        return checked
    # Some vendors date a month's close on its first day, which may be before the journal was begun.
    period = period_numbers(np.array([np.datetime64(checked)]), timeline.frequency)
    return period_ends(period - 1, timeline.frequency).item()


def _notes(journal: Journal, view: StudyAsOf, missed: list[SignalRecord]) -> list[Finding]:
    """What only a series of signals can show."""
    notes = []
    if missed:
        text = f"earlier signals were missed: {listed(record.date for record in missed)}"
        notes.append(Finding.warning("signals_missed", text))
    previous = journal.latest_issued()
    if previous and previous["study_sha256"] != view.source["study_sha256"]:
        notes.append(Finding.note("study_changed", f"the study has changed since the signal of {previous['date']}"))
    return notes


def _kind_of_notice(status: str, summary: display.Summary) -> str:
    if status == "failed":
        return "failure"
    return "warning" if summary.alarms else "success"
