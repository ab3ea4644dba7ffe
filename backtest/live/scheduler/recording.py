"""Putting the due dates since the last run in the journal: the latest as a signal, the others as missed."""

import datetime as dt
import logging
from dataclasses import replace

import numpy as np

from backtest.live import display
from backtest.live.as_of import StudyAsOf
from backtest.live.batch import Batch, standing_request
from backtest.live.journal.file import signals_folder
from backtest.live.scheduler.journal import Entry, Journal, Notice
from backtest.live.signal import Signal
from backtest.market.calendar import period_ends, period_numbers
from data_store.core import listed

log = logging.getLogger(__name__)


def record_due_dates(journal: Journal, view: StudyAsOf, now: dt.datetime, *, behind: bool) -> None:
    """`behind` says that a trading day has closed after the date of `view`."""
    since = _owed_after(journal, view)
    if view.date <= since:
        log.info("%s: no new bar since %s", journal.study, view.date)
        return
    batch = Batch(view, standing_request(view.study), max(now.astimezone().date(), view.date), journal, by_hand=False)
    due = {name: [bar for bar in bars if view.day_of(bar) > since] for name, bars in batch.due_bars().items()}
    if not (bars := sorted({bar for each in due.values() for bar in each})):
        journal.record(view.date, now)
        log.info(
            "%s: not due on %s; next rebalance: %s", journal.study, view.date, view.next_due or "none within a year"
        )
        return
    latest = {name: each[-1] for name, each in due.items() if each}
    missed = [
        Entry(view.day_of(bar), view.strategy, "missed", view.source) for bar in bars if bar not in latest.values()
    ]
    notes = [f"earlier signals were missed: {listed(entry.date for entry in missed)}"] if missed else []
    if (previous := journal.latest_issued()) and previous["study_sha256"] != view.source["study_sha256"]:
        notes.append(f"the study has changed since the signal of {previous['date']}")
    signals = {name: _in_context(each, view, notes, behind) for name, each in batch.signals(latest).items()}
    made, date = batch.joined(signals), view.day_of(bars[-1])
    # The files come first: if the process dies before the record, the next run makes them again.
    page = made.save(signals_folder(view.study.path) / view.study.path.stem / str(date))
    words, late = made.words(), any(each.late for each in signals.values())
    orders = sum(len(each.proposed) for each in signals.values())
    issued = Entry(date, view.strategy, made.status, view.source, late, orders, display.as_json(made))
    kind = "failure" if made.status == "failed" else "warning" if words.alarms else "success"
    title = f"{journal.study}: {words.headline}"
    notice = Notice(str(date), kind, title, f"{display.message(words)}\nFiles: {page.parent.resolve()}")
    journal.record(view.date, now, [*missed, issued], notice, batch.journal_rows(signals))
    log.info("%s; written to %s", title, page.parent)
    for line in (*words.alarms, *words.notes):
        log.warning("%s: %s", journal.study, line)


def _owed_after(journal: Journal, view: StudyAsOf) -> dt.date:
    checked, timeline = journal.checked_through() or view.date, view.market.timeline
    if timeline.frequency == "daily" or timeline.resampled or not journal.is_new():
        return checked
    # Some vendors date a month's close on its first day, which may be before the journal was begun.
    return period_ends(
        period_numbers(np.array([np.datetime64(checked)]), timeline.frequency) - 1, timeline.frequency
    ).item()


def _in_context(signal: Signal, view: StudyAsOf, notes: list[str], behind: bool) -> Signal:
    """Add what only a run of signals can show, and hold back what nobody has chosen to do without."""
    review = signal.review
    ended = [name for name in view.ended if name not in view.study.sections["live"].allow_late]
    if ended and len(signal.proposed):
        review += (f"the prices of {listed(ended)} never came, so it was decided without them",)
    return replace(signal, notes=(*notes, *signal.notes), review=review, late=behind or signal.date < view.date)
