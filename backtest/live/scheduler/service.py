"""The long-running process, and the list of its coming runs."""

import datetime as dt
import logging
import queue
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.scheduler import notify
from backtest.live.scheduler.runner import Runner, load_scheduled, runs_after
from backtest.live.signals.as_of import study_as_of
from backtest.live.signals.freshness import LatePricesError
from backtest.market.calendar import calendar_caveat
from backtest.study.file import Study, faults_in

_LOOK_UP_SECONDS = 0.5
log = logging.getLogger(__name__)


def runners_for(paths: Sequence[Path], *, patient: bool) -> list[Runner]:
    """A runner for each study, however often it is named."""
    return [Runner(path, patient) for path in {path.absolute(): path for path in paths}.values()]


def check_setup(runners: Sequence[Runner]) -> None:
    """Refuse to start if no study can run, or an address cannot work. A broken study among good ones is retried."""
    faults = []
    for runner in runners:
        try:
            runner.live = load_scheduled(runner.path)[0].sections["live"]
        except StudyError as error:
            faults.append(error)
    if len(faults) == len(runners):
        raise StudyError("\n".join(map(str, faults)))
    for variable in dict.fromkeys(runner.live.notify for runner in runners):
        if notify.addresses(variable):
            notify.check_addresses(variable)
        else:
            log.info("%s is not set, so nothing will be announced", variable)


def serve(runners: Sequence[Runner], stopped: Callable[[], bool]) -> None:
    """Run each study now, and then whenever it asks, until `stopped`. A run that has begun is finished.

    Each run is a job for one moment in UTC that never expires. So APScheduler's weekday numbers, its grace time
    and its handling of clock changes have no part in when a signal is made.
    """
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    scheduler = BackgroundScheduler(
        timezone=dt.UTC, executors={"default": ThreadPoolExecutor(1)}, job_defaults={"misfire_grace_time": None}
    )
    # Jobs are added by this thread alone: one added by a running job would wait for ever on a shutdown's lock.
    wanted: queue.SimpleQueue[tuple[Runner, dt.datetime]] = queue.SimpleQueue()

    def run(runner: Runner) -> None:
        if not stopped():
            next_run = runner.run(clock.utc_now()).next_run
            log.info("%s: next run at %s", runner.path.name, f"{next_run:%Y-%m-%d %H:%M:%S} UTC")
            wanted.put((runner, next_run))

    scheduler.start()
    try:
        for runner in runners:
            wanted.put((runner, clock.utc_now()))
        while not stopped():
            with suppress(queue.Empty):
                runner, when = wanted.get(timeout=_LOOK_UP_SECONDS)
                scheduler.add_job(run, "date", [runner], run_date=when)
            scheduler.wakeup()  # Its own timer stands still while the machine sleeps.
    finally:
        scheduler.shutdown(wait=True)
    log.info("stopped")


@contextmanager
def until_terminated() -> Iterator[Callable[[], bool]]:
    """A function that says whether SIGTERM or Ctrl-C has come; or Ctrl-Break, which stands for SIGTERM on Windows."""
    received: list[int] = []
    kinds = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)]
    before = [signal.signal(kind, lambda number, _: received.append(number)) for kind in kinds]
    try:
        yield lambda: bool(received)
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler)


def upcoming(path: Path, count: int, now: dt.datetime) -> pd.DataFrame:
    """A study's next runs, and whether each one's trading day is a rebalance date."""
    study, calendar = load_scheduled(path)
    with faults_in(path):
        runs = runs_after(calendar, study.sections["live"], now).head(count)
    caveat = calendar_caveat(calendar, now.date(), runs.index[-1].date())
    if caveat:
        log.warning("%s: %s", path.name, caveat)
    due = _rebalance_dates(study, now.date(), after=runs.index[0].date() - dt.timedelta(days=1))

    schedule = study.settings.schedule
    on_date = "if breached" if schedule.only_on_breach else "yes"
    is_watched = bool(schedule.drift_band or schedule.tracking_limit) and not schedule.only_on_breach
    off_date = "if breached" if is_watched else "no"
    return pd.DataFrame(
        {
            "run (UTC)": [f"{run:%Y-%m-%d %H:%M}" for run in runs],
            "run (local time)": [f"{run.to_pydatetime().astimezone():%a %Y-%m-%d %H:%M %z}" for run in runs],
            "rebalance": [on_date if day in due else off_date for day in runs.index.date],
        },
        pd.Index(runs.index.strftime("%Y-%m-%d"), name="trading day"),
    )


def _rebalance_dates(study: Study, today: dt.date, after: dt.date) -> list[dt.date]:
    """The coming dates, worked out from the newest day that the prices have reached, however old that is."""
    dataset = study.dataset()
    if dataset.prices.empty:
        raise StudyError(f"{study.path}: the data holds no prices; import some")
    last = min(today, study.settings.schedule.end or today)
    quoted = dataset.prices.index[dataset.prices.count(axis=1) > 0]
    for day in reversed(quoted[quoted <= pd.Timestamp(last)].date):
        with suppress(LatePricesError):
            return study_as_of(study, dataset, day, dt.date.max).coming(after)
    raise StudyError(f"{study.path}: the data has no prices up to today; import some")
