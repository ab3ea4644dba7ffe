"""What differs on Windows, with its behaviour mocked; and what a host program's threads need."""

import errno
import functools
import itertools
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import backtest
import reports
from backtest import output
from backtest.live.scheduler import refresh, service
from backtest.output import reading_files, write_files
from backtest.sweeps import local
from data_store import read_files, shell
from data_store.corrections import Correction
from data_store.storage import atomic
from strategies import MinVariance
from tests.backtest.panels import random_prices

WINDOWS = SimpleNamespace(platform="win32")
OLD = {"held.csv": "old", "details/lots.csv": "old", "orders.csv": "old", "page.html": "old"}
NEW = {"held.csv": None, "added.csv": "new", "details/lots.csv": "new", "orders.csv": "new", "page.html": "new"}


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def hold_open(patch, file, times=None):
    """Refuse to rename over `file`, or to move or delete it, as Windows does while a program has it open."""
    refusals = itertools.count()

    def guarded(function):
        def call(*paths, **options):
            if file in map(Path, paths) and (times is None or next(refusals) < times):
                raise PermissionError(errno.EACCES, "Access is denied", str(file))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        patch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("name", OLD)
def test_a_file_that_is_open_in_excel_leaves_the_whole_folder_as_it_was(tmp_path, monkeypatch, name):
    write_files(tmp_path, OLD)
    with monkeypatch.context() as patch:
        hold_open(patch, tmp_path / name)
        with pytest.raises(PermissionError, match=f"{Path(name).name}.*close it.*Nothing in the folder has changed"):
            write_files(tmp_path, NEW)
    assert files_in(tmp_path) == OLD
    with reading_files(tmp_path) as read:
        assert {read(name) for name in OLD} == {b"old"}

    write_files(tmp_path, NEW)
    assert files_in(tmp_path) == {name: text for name, text in NEW.items() if text}


def test_stopped_at_any_step_of_putting_the_old_files_back_a_reader_finds_one_result(tmp_path, monkeypatch):
    replace = os.replace
    for fatal in range(12):
        folder = tmp_path / str(fatal)
        write_files(folder, OLD)
        steps = itertools.count()

        def stopping(source, target, fatal=fatal, steps=steps):
            if ".writing-complete" in f"{source}{target}" and next(steps) == fatal:
                raise KeyboardInterrupt
            return replace(source, target)

        with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, PermissionError)):
            patch.setattr(os, "replace", stopping)
            hold_open(patch, folder / "page.html")
            write_files(folder, NEW)
        with reading_files(folder) as read:
            assert len({read(name) for name in ("details/lots.csv", "orders.csv", "page.html")}) == 1
        write_files(folder, {"note.txt": ""}).unlink()
        assert files_in(folder) in (OLD, {name: text for name, text in NEW.items() if text})
    assert files_in(folder) == OLD


def test_an_open_table_stays_and_the_message_says_to_close_it(tmp_path, monkeypatch):
    file = tmp_path / "table.csv"
    file.write_text("old")
    hold_open(monkeypatch, file)
    with pytest.raises(PermissionError, match=r"close it.*table\.csv"):
        reports.write_csv(pd.DataFrame({"a": [1]}), file)
    assert files_in(tmp_path) == {"table.csv": "old"}


def test_a_draft_is_made_in_a_folder_with_the_usual_rights(tmp_path):
    """On Windows a file that is moved out of a folder keeps that folder's rights."""
    (tmp_path / "usual").mkdir()
    with atomic.draft_of(tmp_path / "report.html") as draft:
        draft.write_text("")
        assert draft.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_the_store_waits_for_a_reader_to_close_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "sys", WINDOWS)
    monkeypatch.setattr(atomic, "_WAITS", (0, 0, 0))
    hold_open(monkeypatch, tmp_path / "soon", times=3)
    hold_open(monkeypatch, tmp_path / "never")
    atomic.write_whole(tmp_path / "soon", b"new")
    with pytest.raises(PermissionError):
        atomic.write_whole(tmp_path / "never", b"new")
    assert files_in(tmp_path) == {"soon": "new"}


def test_writers_take_turns_where_a_folder_cannot_be_locked(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "sys", WINDOWS)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = tmp_path / "out"

    def write_and_read(number):
        write_files(folder, dict.fromkeys("abcdef", str(number)))
        with reading_files(folder) as read:
            return len(set(map(read, "abcdef")))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(12))) == {1}
    assert set(files_in(folder)) == set("abcdef")


def test_a_worker_waits_on_its_parents_handle_and_then_ends(monkeypatch):
    """On Windows `getppid` never changes, and in a virtual environment it gives a launcher's number."""
    calls = []
    ended = threading.Event()
    winapi = SimpleNamespace(
        SYNCHRONIZE="synchronize",
        INFINITE="for ever",
        OpenProcess=lambda access, inherit, number: f"{access} {number}",
        WaitForSingleObject=lambda handle, time: calls.append((handle, time)),
    )
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(local, "sys", WINDOWS)
    monkeypatch.setattr(local, "os", SimpleNamespace(getppid=lambda: 7, _exit=lambda status: ended.set()))
    monkeypatch.setattr(local, "Scorer", lambda job: None)
    local._install(SimpleNamespace(unpack=lambda: None), parent=42)
    assert ended.wait(10)
    assert calls == [("synchronize 42", "for ever")]


@pytest.mark.parametrize("symbol", ["^GSPC", "S&P 500", "Moody's", 'the "index"'])
def test_a_remedy_has_double_quotes_and_is_still_understood(monkeypatch, symbol):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    correction = Correction("void", symbol, pd.Timestamp("2024-01-02"), reason="a spike")
    assert correction.command().endswith('--reason "a spike"')
    assert '--symbol "' in correction.command()
    assert Correction.from_command(correction.command()).symbol == symbol
    assert shell.quoted(r"out\study.toml") == r"out\study.toml"


def test_ctrl_break_asks_the_scheduler_to_stop(monkeypatch):
    handlers = {}
    windows = SimpleNamespace(SIGTERM=15, SIGINT=2, SIGBREAK=21, signal=handlers.__setitem__)
    monkeypatch.setattr(service, "signal", windows)
    with service.until_terminated() as stopped:
        assert not stopped()
        handlers[21](21, None)
        assert stopped()


def test_the_files_that_explorer_and_finder_leave_in_a_folder_are_not_data(tmp_path, monkeypatch):
    random_prices(bars=5).to_csv(tmp_path / "prices.csv")
    for name in ("desktop.ini", "Thumbs.db", ".DS_Store", "~$prices.xlsx"):
        (tmp_path / name).write_bytes(b"\0\1")
    assert len(read_files(tmp_path).prices) == 5
    monkeypatch.setattr(refresh, "SETTLE_SECONDS", 0)
    assert refresh._finished_files(tmp_path) == [tmp_path / "prices.csv"]


def test_backtests_that_overlap_on_threads_give_blas_its_threads_back(request):
    """The first to start ends first, so the second must not restore the one thread that it found."""
    prices = random_prices(bars=30)
    started = [threading.Event(), threading.Event()]
    first_ended = threading.Event()
    seen = []

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def run(number, wait_for):
        class Waiting(MinVariance):
            def allocate(self, window):
                started[number].set()
                assert wait_for.wait(60)
                seen.append(threads())
                return super().allocate(window)

        backtest.run(prices, Waiting(), window=20, rebalance="never")

    def set_threads(count):
        """From a thread that then ends, as threadpoolctl 3.8 heeds no other while the one that set it lives."""
        setter = threading.Thread(target=threadpool_limits, args=(count, "blas"))
        setter.start()
        setter.join()

    request.addfinalizer(functools.partial(set_threads, max(threads())))
    set_threads(2)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, 0, started[1])
        assert started[0].wait(60)
        second = pool.submit(run, 1, first_ended)
        first.result()
        first_ended.set()
        second.result()
    assert seen[0] == {1}
    assert threads() == {2}
