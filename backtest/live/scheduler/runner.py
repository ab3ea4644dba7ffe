"""One run of one study. All that it must remember is in the journal, so a restart loses nothing."""

import datetime as dt
import logging
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from filelock import FileLock, Timeout

from backtest.errors import StaleDataError, StudyError
from backtest.live import clock
from backtest.live.journal.schedule import Journal, Notice
from backtest.live.scheduler import notify, refresh
from backtest.live.scheduler.recording import record_due_dates
from backtest.live.signals.as_of import study_as_of
from backtest.live.signals.freshness import LatePricesError
from backtest.market.calendar import calendar_caveat
from backtest.settings import Live
from backtest.study.file import Study, faults_in, load_study
from data_store import DataError

LOCK_SECONDS = 30
DONE = 0
FAILED = 1
BAD_INPUT = 2
LATE = 3
log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """How a run ended, and when the study wants its next."""

    status: int
    """One of the command's exit statuses."""
    next_run: dt.datetime


def load_scheduled(path: Path) -> tuple[Study, str]:
    """A study that can be scheduled, and its calendar."""
    study = load_study(path)
    with faults_in(path):
        study.sections["live"].chosen(study.strategies)
        calendar = study.settings.schedule.calendar
        if calendar is None:
            raise StudyError(
                "a schedule needs the exchange's closing times: under [live], name its calendar, "
                'such as `calendar = "XNYS"` for New York or "XLON" for London'
            )
        if study.sections["data"].snapshot is not None:
            raise StudyError("a study that is pinned to a snapshot never sees new prices: delete `snapshot`")
    return study, calendar


def runs_after(calendar: str, live: Live, now: dt.datetime) -> pd.Series:
    """The times of the coming runs, by session."""
    delay = dt.timedelta(minutes=live.delay_minutes)
    return clock.closes_after(calendar, now - delay) + delay


@dataclass
class Runner:
    """Runs one study, again and again. The study is read anew for each run, so an edit needs no restart."""

    path: Path
    patient: bool = True
    """Whether it will try again, so that late data need not be announced at once."""
    live: Live = field(default_factory=Live)
    """The `[live]` section as last read. It says where to announce that the study can no longer be read."""
    notifier: notify.Notifier = field(default_factory=notify.Notifier)

    def run(self, now: dt.datetime) -> Outcome:
        """Do what is due. It never raises: a fault is logged and announced, and tried again."""
        journal = Journal.of(self.path)
        mistyped = False
        try:
            mistyped = not self.path.is_file() and not journal.path.is_file()
            if mistyped:
                load_study(self.path)  # Raises, and leaves no folder behind for a mistyped path.
            journal.path.parent.mkdir(exist_ok=True)
            with FileLock(journal.path.with_name(f".{self.path.name.casefold()}.lock"), timeout=LOCK_SECONDS):
                status, next_run = self._attempt(journal, now)
                if not self.notifier.deliver(journal, self.live.notify, now):
                    status = status or FAILED
        except Timeout:
            log.warning("%s: another process is running it", self.path.name)
            status = FAILED
            next_run = None
        except BaseException as error:
            status = _logged(error, self.path)
            next_run = None
            if not mistyped:
                self._announce_without_journal(now, error)

        if status == DONE and next_run is not None:
            return Outcome(status, next_run)
        retry = now + dt.timedelta(minutes=self.live.retry_minutes)
        return Outcome(status, min(retry, next_run or retry))

    def _attempt(self, journal: Journal, now: dt.datetime) -> tuple[int, dt.datetime | None]:
        faults: list[str] = []
        next_run = None
        try:
            study, calendar = load_scheduled(self.path)
            self.live = study.sections["live"]
            with faults_in(self.path):
                next_run = runs_after(calendar, self.live, now).iloc[0].to_pydatetime()
            caveat = calendar_caveat(calendar, now.date(), now.date())
            if caveat:
                log.warning("%s: %s", self.path.name, caveat)
                journal.post(Notice(caveat, "warning", f"{self.path.name}: its calendar runs out", caveat), now)
            faults += refresh.import_inbox(study)
            if self._catch_up(journal, study, calendar, now, faults):
                status = LATE
            elif faults:
                status = BAD_INPUT
            else:
                status = DONE
        except BaseException as error:  # A user's rule may call exit(), and a library written in Rust may panic.
            status = _logged(error, self.path)
            self._announce(journal, now, "failed", refresh.in_words(error))
        for fault in faults:
            log.error("%s: %s", self.path.name, fault)
        if faults:
            self._announce(journal, now, "could not refresh its data", "\n".join(faults))
        return status, next_run

    def _catch_up(self, journal: Journal, study: Study, calendar: str, now: dt.datetime, faults: list[str]) -> bool:
        """Record what is due up to the last close. Returns whether its prices are still awaited."""
        moment = now - dt.timedelta(minutes=self.live.delay_minutes)
        session, before = clock.closed_by(calendar, moment)
        finished = clock.last_finished_day(calendar, moment)
        checked = journal.checked_through()
        if checked is not None and checked >= session:
            log.info("%s: %s is done already", self.path.name, session)
            return False
        if checked is None:
            # The backtest's earlier dates were not missed; from here on, one that passes is.
            checked = before
            journal.record(checked, now)
        late = _record_if_complete(journal, study, finished, finished, now)
        if late and self.live.fetch:
            unfetched = refresh.fetch(study, late.symbols)
            late = _record_if_complete(journal, study, finished, finished, now)
            if late:
                faults += unfetched  # Otherwise they concern symbols that the study does without.
        if late is None:
            return False
        if checked < before:
            # Prices that always come a day late, or one symbol that has stopped, must not stop the signals.
            _record_if_complete(journal, study, before, finished, now)
        log.warning("%s", late)
        waited_for = clock.closed_by(calendar, moment - dt.timedelta(minutes=self.live.alert_minutes))[0]
        if not self.patient or waited_for == session:
            journal.post(Notice(f"late {session}", "failure", f"{self.path.name}: the data is late", str(late)), now)
        return True

    def _announce(self, journal: Journal, now: dt.datetime, what: str, detail: str) -> None:
        """Post a notice: once a day for each kind of fault, however often it is tried."""
        journal.post(Notice(f"{what} {now.date()}", "failure", f"{self.path.name} {what}", detail), now)

    def _announce_without_journal(self, now: dt.datetime, error: BaseException) -> None:
        with suppress(BaseException):  # The fault may have come before the study was read.
            self.live = load_study(self.path).sections["live"]
        title = f"{self.path.name} failed"
        try:
            self.notifier.send_unrecorded(
                Notice(f"journal {now.date()}", "failure", title, refresh.in_words(error)), self.live.notify
            )
        except Exception as unsent:
            log.error("not delivered: %s; %s", title, refresh.in_words(unsent))


def _record_if_complete(
    journal: Journal, study: Study, until: dt.date, finished: dt.date, now: dt.datetime
) -> LatePricesError | None:
    """Record what is due up to `until`; or, if its prices are not all there, return the error that says so."""
    try:
        view = study_as_of(study, study.dataset(), until, finished)
    except LatePricesError as late:
        return late
    record_due_dates(journal, view, now, behind=until < finished)
    return None


def _logged(error: BaseException, path: Path) -> int:
    """Log an error, and return its exit status."""
    if isinstance(error, StudyError | DataError | StaleDataError):
        log.error("%s", error)
        return LATE if isinstance(error, StaleDataError) else BAD_INPUT
    log.error("%s: %s", path.name, refresh.in_words(error), exc_info=None if isinstance(error, OSError) else error)
    return FAILED
