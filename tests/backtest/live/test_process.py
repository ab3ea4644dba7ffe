"""The real `backtest schedule` process, on the real clock."""

import datetime as dt
import subprocess
import sys
import time

import pandas as pd
import pytest

from backtest.live.journal.schedule import Journal
from data_store import Store
from tests.backtest.live.studies import write_study
from tests.backtest.panels import random_prices

# The command, but it dies with no clean-up on reaching the named step.
DYING = """
import os, sys
from backtest.cli import main
from backtest.live.journal import schedule as journal
from backtest.live.scheduler import notify
step = sys.argv.pop(1)
setattr(notify.Notifier if step == "deliver" else journal.Journal, step, lambda *_: os._exit(9))
main()
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def due_today(tmp_path):
    """A daily study on a market that never shuts, with a delay that puts its next run twelve hours away."""
    now = dt.datetime.now(dt.UTC)
    delay = (now.hour * 60 + now.minute + 720) % 1440
    day = (now - dt.timedelta(minutes=delay, days=1)).date()
    prices = random_prices(0, 40).set_axis(pd.date_range(end=day, periods=40, name="date"))
    (tmp_path / "inbox").mkdir()
    live = {"calendar": "24/7", "delay_minutes": delay, "retry_minutes": 0.005, "alert_minutes": 0, "inbox": "inbox"}
    return write_study(tmp_path, schedule={"rebalance": "daily", "lag": 0}, live=live), prices


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_the_process_waits_for_late_data_signals_and_stops_on_sigterm(tmp_path, due_today, hook):
    study, prices = due_today
    Store(tmp_path / "store").import_frame(prices[:-1])
    command = [sys.executable, "-m", "backtest", "schedule", str(tmp_path / "absent.toml"), str(study)]
    with (tmp_path / "log").open("wb") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            wait_for(lambda: hook.received)
            prices.tail(3).to_csv(tmp_path / "today.csv")
            (tmp_path / "today.csv").rename(tmp_path / "inbox/today.csv")
            wait_for(lambda: len(hook.received) == 2)
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()
    day, logged = prices.index[-1].date(), (tmp_path / "log").read_text(encoding="utf-8")
    titles = ["study.toml: the data is late", f"study.toml: rule on {day}: 5 orders"]
    assert [each["title"] for each in hook.received] == titles
    assert [(entry["date"], entry["announced"]) for entry in Journal.of(study).signals()] == [(str(day), True)]
    assert "no such study file" in logged
    assert logged.endswith("INFO stopped\n")
    assert "s3cret" not in logged


def test_killed_between_computing_recording_and_notifying_it_loses_and_repeats_nothing(tmp_path, due_today, hook):
    study, prices = due_today
    Store(tmp_path / "store").import_frame(prices)
    journal, files = Journal.of(study), tmp_path / "signals/study" / str(prices.index[-1].date())
    # `_post` is inside the transaction that records the signal, after its row is written.
    for step, entries in (("_post", 0), ("deliver", 1)):
        died = subprocess.run([sys.executable, "-c", DYING, step, "schedule", str(study)], timeout=120, check=False)
        assert (died.returncode, len(journal.signals()), hook.received) == (9, entries, [])
        assert (files / "orders.csv").is_file()
    (recorded,) = journal.signals()
    command = [sys.executable, "-m", "backtest", "schedule", str(study), "--once"]
    pair = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait(120) for process in pair] == [0, 0]
    assert journal.signals() == [recorded | {"announced": True}]
    assert len(hook.received) == 1
    assert (files / "signal.json").read_text(encoding="utf-8") == recorded["signal"]
