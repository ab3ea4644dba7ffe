"""The scheduler's runs on a fake clock."""

import datetime as dt
import json
import logging
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest
from backtest.cli import app
from backtest.live import clock
from backtest.live.journal.schedule import Journal, SignalRecord
from backtest.live.scheduler import refresh, service
from backtest.live.scheduler.runner import BAD_INPUT, DONE, FAILED, LATE, Runner
from data_store import DataError, Dataset, Store
from tests.backtest.live.studies import new_york_prices, utc, write_study
from tests.backtest.panels import random_prices

NEW_YORK = {"calendar": "XNYS"}


@pytest.fixture(scope="module")
def prices():
    return new_york_prices("2020-09-01", "2021-03-31")[0]


@pytest.fixture
def evening(feed, prices):
    """Run a study after the close of a day, on the prices up to then."""

    def run(study, day, table=prices):
        feed.dataset = Dataset(table[:day])
        return Runner(study).run(utc(f"{day} 22:00"))

    return run


def rows(study):
    return [(entry["date"], entry["status"], bool(entry["late"])) for entry in Journal.of(study).signals()]


def recorded(study):
    return json.loads(Journal.of(study).latest_issued()["signal"])


@pytest.mark.parametrize(
    ("schedule", "last_day"),
    [({"on": "last"}, "2021-12-31"), ({"rebalance": "quarterly", "drift_band": 0.008}, "2020-03-31")],
)
def test_a_replay_gives_the_backtests_dates_once_each(tmp_path, feed, schedule, last_day):
    """Two years, with holidays, half days and four changes of clocks; prices come late and the process restarts."""
    prices, closes = new_york_prices("2019-12-03", last_day)
    rng = np.random.default_rng(0)
    live = {**NEW_YORK, "retry_minutes": 300}
    study = write_study(tmp_path, {"use": "min_tracking_error", "max_turnover": 0.1}, schedule=schedule, live=live)
    feed.dataset = Dataset(prices)
    expected = {str(day.date()): each for day, each in backtest.run(study).targets.groupby("date")}
    # On some days, and on every other rebalance, the prices come hours late and one symbol later still.
    slow = (rng.random(len(closes)) < 0.02) | closes.index.isin(pd.to_datetime(list(expected)[::2]))
    arrives = closes + pd.to_timedelta(np.where(slow, 4, 0.2), unit="h")
    straggles = arrives + pd.to_timedelta(np.where(slow, 5, 0), unit="h")
    now, runner, statuses, on_time = utc("2020-01-02 21:30"), Runner(study), [], set()
    while now < closes.iloc[-1] + pd.Timedelta(days=1):
        known = prices.iloc[: arrives.searchsorted(now, side="right")].copy()
        if straggles.iloc[len(known) - 1] > now:
            known.iloc[-1, 1] = np.nan
        feed.dataset = replace(feed.dataset, prices=known)
        on_time.add(now - dt.timedelta(minutes=30))
        status, next_run = runner.run(now)
        statuses.append(status)
        assert next_run > now
        if rng.random() < 0.05:
            runner, next_run = Runner(study), now + (next_run - now) * rng.random()
        now = next_run
    entries = Journal.of(study).signals()
    assert rows(study) == [(day, "ready", False) for day in expected]
    assert len(entries) >= (24 if "on" in schedule else 4)
    assert set(statuses) == {DONE, LATE}
    assert set(closes["2020-01-02":]) <= on_time
    for entry in entries:
        targets = expected[entry["date"]].set_index("asset")["weight"].to_dict()
        assert json.loads(entry["signal"])["targets"] == pytest.approx(targets, abs=1e-10)


def test_runs_follow_the_close_through_weekends_clock_changes_and_half_days(tmp_path, feed, prices):
    feed.dataset = Dataset(prices[:"2020-10-15"])
    study = write_study(tmp_path, live=NEW_YORK)
    runs = service.upcoming(study, 120, utc("2020-10-30 20:29"))
    assert runs.loc[["2020-10-30", "2020-11-02", "2020-11-27", "2021-03-12", "2021-03-15"], "run (UTC)"].tolist() == [
        *("2020-10-30 20:30", "2020-11-02 21:30", "2020-11-27 18:30", "2021-03-12 21:30", "2021-03-15 20:30")
    ]
    assert runs.index[runs["rebalance"] == "yes"][:3].tolist() == ["2020-11-02", "2020-12-01", "2021-01-04"]
    assert not runs.index.isin(["2020-10-31", "2020-11-01", "2020-11-26"]).any()


def test_a_job_that_starts_long_after_its_time_still_runs(tmp_path):
    runs = []

    class Overdue(Runner):
        def run(self, now):
            runs.append(now)
            return type("Outcome", (), {"next_run": now - dt.timedelta(hours=1)})

    deadline = clock.utc_now() + dt.timedelta(seconds=20)
    service.serve([Overdue(tmp_path)], lambda: len(runs) >= 3 or clock.utc_now() > deadline)
    assert len(runs) == 3


def test_after_downtime_the_latest_is_issued_late_and_the_others_are_missed(tmp_path, evening, prices):
    study = write_study(tmp_path, live={**NEW_YORK, "holdings": "held.csv"})
    (tmp_path / "held.csv").write_text("symbol,shares\nS0,100\nCASH,500\n", encoding="utf-8")
    evening(study, "2020-11-10")
    assert rows(study) == []
    evening(study, "2021-02-09")
    evening(study, "2021-02-10")
    assert rows(study) == [
        ("2020-12-01", "missed", False),
        ("2021-01-04", "missed", False),
        ("2021-02-01", "ready", True),
    ]
    assert recorded(study)["orders"][0]["price"] == prices.loc["2021-02-09", "S0"]
    assert (tmp_path / "signals/study/2021-02-01/orders.csv").is_file()
    evening(study, "2021-03-01")
    assert "unchanged_holdings" in [each["code"] for each in recorded(study)["findings"]]


def test_a_symbol_that_stops_delays_a_signal_by_a_day_and_holds_it(tmp_path, evening, prices, hook):
    study, ending = write_study(tmp_path, live=NEW_YORK), prices.assign(S1=prices["S1"][:"2020-11-30"])
    assert evening(study, "2020-12-01", ending) == (LATE, utc("2020-12-01 22:15"))
    assert not hook.received
    for moment in ("2020-12-01 23:30", "2020-12-02 03:00"):
        Runner(study).run(utc(moment))
    assert [each["title"] for each in hook.received] == ["study.toml: the data is late"]
    evening(study, "2020-12-02", ending)
    assert rows(study) == [("2020-12-01", "held", True)]
    assert "S1 never came" in hook.received[1]["message"]
    evening(study, "2021-01-04", ending)
    assert rows(study)[1:] == [("2021-01-04", "ready", False)]


def test_an_edit_neither_repeats_a_signal_nor_invents_missed_ones(tmp_path, evening):
    study = write_study(tmp_path, live=NEW_YORK)
    evening(study, "2020-12-01")
    write_study(tmp_path, {"use": "min_variance"}, live=NEW_YORK)
    evening(study, "2020-12-01")
    evening(study, "2020-12-18")
    write_study(tmp_path, schedule={"rebalance": "weekly"}, live=NEW_YORK)
    evening(study, "2020-12-21")
    assert rows(study) == [("2020-12-01", "ready", False), ("2020-12-21", "ready", False)]
    assert "the study has changed since the signal of 2020-12-01" in recorded(study)["notes"]


def test_a_resampled_study_signals_once_a_period(tmp_path, evening, prices):
    study = write_study(tmp_path, data={"frequency": "monthly"}, schedule={"window": 2}, live=NEW_YORK)
    for day in prices["2020-12-29":"2021-01-05"].index:
        assert evening(study, str(day.date())).status == DONE
    assert rows(study) == [("2020-12-31", "ready", False)]


def test_monthly_prices_dated_before_the_journal_began_are_signalled_when_they_come(tmp_path, feed):
    prices, study = random_prices(0, 40, 3, "MS"), write_study(tmp_path, live=NEW_YORK)
    for day, known in [("02-10", "01"), ("02-28", "01"), ("03-01", "02"), ("03-02", "02"), ("03-31", "03")]:
        feed.dataset = Dataset(prices[: f"2022-{known}"])
        assert Runner(study).run(utc(f"2022-{day} 22:00")).status == (LATE if day == "02-28" else DONE)
    assert rows(study) == [("2022-02-01", "ready", False), ("2022-03-01", "ready", False)]


def test_a_failed_delivery_is_retried_alone_and_no_address_is_shown(tmp_path, evening, hook, monkeypatch, caplog):
    monkeypatch.setenv("TRUEWEIGHT_NOTIFY", f"{hook.address}/s3cret {hook.address}/s3cret2")
    monkeypatch.setattr(logging.getLogger("backtest.live"), "propagate", True)
    caplog.set_level(logging.DEBUG)
    study, hook.down = write_study(tmp_path, live=NEW_YORK), {"/s3cret2"}
    assert evening(study, "2020-12-01") == (FAILED, utc("2020-12-01 22:15"))
    assert not Journal.of(study).signals()[0]["announced"]
    hook.down = set()
    assert [evening(study, "2020-12-01").status for _ in range(2)] == [DONE, DONE]
    assert [each["path"] for each in hook.received] == ["/s3cret", "/s3cret2"]
    assert [entry["announced"] for entry in Journal.of(study).signals()] == [True]
    assert "address 2 in TRUEWEIGHT_NOTIFY" in caplog.text
    assert "s3cret" not in caplog.text
    assert not any(b"s3cret" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_faults_are_announced_once_and_do_not_stop_other_studies(tmp_path, feed, prices, hook, monkeypatch):
    feed.dataset = Dataset(prices[:"2020-12-01"])
    monkeypatch.setattr(clock, "utc_now", lambda: utc("2020-12-01 22:00"))
    (tmp_path / "rules.py").write_text("def rule(window):\n    raise KeyError('oops')\n", encoding="utf-8")
    studies = [
        write_study(tmp_path, name="broken.toml", live={**NEW_YORK, "holdings": "absent.csv"}),
        tmp_path / "nowhere" / "absent.toml",
        write_study(tmp_path, {"use": "rules.py:rule"}, name="failing.toml", live=NEW_YORK),
        write_study(tmp_path, name="good.toml", live=NEW_YORK),
    ]
    for _ in range(2):
        assert CliRunner().invoke(app, ["schedule", *map(str, studies), "--once"]).exit_code == BAD_INPUT
    assert [(each["title"], each["type"]) for each in hook.received] == [
        ("broken.toml failed", "failure"),
        ("failing.toml: rule on 2020-12-01: FAILED, so the holdings are kept", "failure"),
        ("good.toml: rule on 2020-12-01: 4 orders", "success"),
    ]
    # Mended only the next day, the study still owes the signal that it failed to give.
    write_study(tmp_path, name="broken.toml", live=NEW_YORK)
    feed.dataset = Dataset(prices[:"2020-12-02"])
    Runner(studies[0]).run(utc("2020-12-02 22:00"))
    assert rows(studies[0]) == [("2020-12-01", "ready", True)]
    (listed,) = json.loads(CliRunner().invoke(app, ["journal", str(studies[3]), "--json"]).stdout)
    assert (listed["date"], len(listed["signal"]["orders"]), listed["announced"]) == ("2020-12-01", 4, True)
    assert "2020-12-01  rule      failed" in CliRunner().invoke(app, ["journal", str(studies[2])]).stdout


def test_runs_at_the_same_moment_signal_and_announce_once(tmp_path, feed, prices, hook):
    feed.dataset, study = Dataset(prices[:"2020-12-01"]), write_study(tmp_path, live=NEW_YORK)
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda _: Runner(study).run(utc("2020-12-01 22:00")), range(3)))
    assert [outcome.status for outcome in outcomes] == [DONE] * 3
    assert (len(rows(study)), len(hook.received)) == (1, 1)


def test_the_journal_is_never_rewritten_and_a_newer_one_is_refused(tmp_path, evening):
    study = write_study(tmp_path, live=NEW_YORK)
    evening(study, "2020-12-01")
    journal, day = Journal.of(study), dt.date(2020, 12, 1)
    before = journal.signals()
    journal.record(day, utc("2020-12-02 00:00"), [SignalRecord(day, "other", "missed", recorded(study)["source"])])
    assert journal.signals() == before
    with closing(sqlite3.connect(journal.path)) as database:
        for statement in ("UPDATE signals SET status = 'x'", "DELETE FROM signals"):
            with pytest.raises(sqlite3.IntegrityError, match="never rewritten"):
                database.execute(statement)
        database.executescript("PRAGMA user_version = 99")
    with pytest.raises(backtest.StudyError, match="format version 99"):
        journal.signals()
    journal.path.write_text("not a database, though long enough to be taken for one", encoding="utf-8")
    with pytest.raises(backtest.StudyError, match="damaged"):
        journal.signals()


def test_the_inbox_is_imported_around_a_bad_file(tmp_path, prices):
    Store(tmp_path / "store").import_frame(prices[:"2020-11-30"])
    study, inbox = write_study(tmp_path, live={**NEW_YORK, "inbox": "inbox"}), tmp_path / "inbox"
    inbox.mkdir()
    prices["2020-11-27":"2020-12-01"].to_csv(inbox / "good.csv")
    for name in ("bad.csv", "more.csv.part"):
        (inbox / name).write_text("date,S0\n2020-11-30,1\n2020-12-01,-5\n", encoding="utf-8")
    for file in inbox.iterdir():
        os.utime(file, (0, 0))
    assert Runner(study).run(utc("2020-12-01 22:00")).status == BAD_INPUT
    assert [(entry["date"], entry["snapshot"]) for entry in Journal.of(study).signals()] == [("2020-12-01", 2)]
    assert {file.name for file in inbox.iterdir()} == {"bad.csv", "more.csv.part", "imported"}


def test_a_file_that_is_still_growing_waits(tmp_path, monkeypatch):
    (tmp_path / "growing.csv").write_text("date,S0\n2020-12-01,1", encoding="utf-8")
    (tmp_path / "whole.csv").write_text("date,S0\n2020-12-01,1", encoding="utf-8")
    monkeypatch.setattr(refresh.time, "sleep", lambda _: (tmp_path / "growing.csv").write_bytes(b"date,S0"))
    assert refresh._finished_files(tmp_path) == [tmp_path / "whole.csv"]


def test_fetch_asks_again_only_for_what_is_late(tmp_path, prices, monkeypatch):
    Store(tmp_path / "store").import_frame(prices[:"2020-11-30"])
    study, asked = write_study(tmp_path, live={**NEW_YORK, "fetch": True}), []

    def fetch(store, symbols):
        asked.append(symbols)
        if len(asked) == 1:
            raise DataError("nothing was downloaded")
        return store.import_frame(prices[:"2020-12-01"][list(symbols or ["S0", "S1", "S2", "INDEX"])])

    monkeypatch.setattr(Store, "fetch", fetch)
    assert [Runner(study).run(utc("2020-12-01 22:00")).status for _ in range(4)] == [LATE, LATE, DONE, DONE]
    assert asked == [None, None, ("S3",)]
    assert rows(study) == [("2020-12-01", "ready", False)]


@pytest.mark.parametrize(
    ("sections", "address", "message"),
    [
        ({}, "", "closing times"),
        ({"live": NEW_YORK, "data": {"snapshot": 1}}, "", "pinned"),
        ({"live": NEW_YORK}, "nonsense-s3cret", "address 1 in TRUEWEIGHT_NOTIFY"),
    ],
)
def test_the_process_refuses_a_setup_that_cannot_work(tmp_path, monkeypatch, sections, address, message):
    monkeypatch.setenv("TRUEWEIGHT_NOTIFY", address)
    with pytest.raises(backtest.StudyError, match=message):
        service.check_setup([Runner(write_study(tmp_path, **sections))])
