"""Serial, local and Dask runs give one table. The cluster is real, and listens on loopback only."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest import StudyError
from tests.backtest.sweeps.studies import PRICES, serial, write_study

# The file is called `strategies.py`, which must not shadow the package in any process.
RULES = """
import os, time
from pathlib import Path
from threadpoolctl import threadpool_info
from strategies import MinTrackingError

def blend(window, share=0.5):
    import lean
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    if share == 0.99:
        os._exit(1)
    if signs := os.environ.get("SIGNS"):
        Path(signs, str(os.getpid())).write_text(__file__)
        while Path(signs, "hold").exists():
            time.sleep(0.02)
    weights = (1 - share) * MinTrackingError()(window)
    weights[lean.STOCK] += share * float(Path(__file__).with_name("scale.txt").read_text())
    return weights
"""
SWEEP = 'rule_files = ["scale.txt"]\nperiods = 1\nvary.share = [0.1, 0.2, 0.3, 0.4]\nvary.window = [30, 60, 9000]'


def blend_study(folder, stock="S0"):
    schedule = 'rebalance = "quarterly"'
    study = write_study(
        folder, 'use = "strategies.py:blend"', SWEEP, schedule, strategies=RULES, lean=f"STOCK = '{stock}'"
    )
    (folder / "scale.txt").write_text("0.9", encoding="utf-8")
    return study


def assert_same_tables(one, other):
    assert (one.table["status"] == "ok").sum() == 16
    for name in ("table", "walk_forward", "deflated", "resamples"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_script_with_no_main_guard_gets_the_serial_table_from_two_processes(tmp_path):
    study, signs = blend_study(tmp_path / "study"), tmp_path / "signs"
    signs.mkdir()
    script = f"import backtest\nprint('started')\nbacktest.sweep({str(study)!r}, 'out', workers=2)"
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    options = {"cwd": tmp_path, "env": os.environ | {"SIGNS": str(signs)}, "timeout": 180}
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, **options)
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    assert len(list(signs.iterdir())) == 2
    serial(study, tmp_path / "serial")
    for name in ("points.csv", "walk_forward.csv", "deflated.csv", "resamples.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "serial" / name).read_bytes()


def test_a_point_that_kills_its_process_fails_alone(tmp_path):
    vary = {"share": [0.1, 0.99, 0.2, 0.3, 0.4]}
    table = backtest.sweep(blend_study(tmp_path), workers=2, vary=vary, periods=0).table
    assert table["status"].tolist() == ["ok", "failed", "ok", "ok", "ok"]
    assert "worker process died" in table["detail"][1]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, the two worker processes, and the folder in which rules leave signs."""
    pytest.importorskip("distributed")
    home, processes = tmp_path / "cluster", []
    (home / "signs").mkdir(parents=True)

    def start(role, *arguments):
        line = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", "scheduler.json", *arguments]
        line += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        env = os.environ | {"SIGNS": str(home / "signs"), "DASK_TEMPORARY_DIRECTORY": str(home)}
        processes.append(subprocess.Popen(line, cwd=home, env=env, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        wait_for(lambda: (file := home / "scheduler.json").exists() and file.read_bytes().endswith(b"}"))
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--nworkers", "1")
        yield json.loads((home / "scheduler.json").read_bytes())["address"], processes[1:], home / "signs"
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_serial_table_without_our_files_and_survives_a_killed_worker(tmp_path, cluster):
    address, workers, signs = cluster
    study = blend_study(tmp_path / "first")
    expected = serial(study)
    (signs / "hold").touch()

    def kill_one_in_mid_batch():
        try:
            wait_for(lambda: len(list(signs.iterdir())) == 3)
            workers[0].kill()
        finally:
            (signs / "hold").unlink()

    killer = threading.Thread(target=kill_one_in_mid_batch)
    killer.start()
    found = backtest.sweep(study, scheduler=address)
    killer.join()
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert_same_tables(found, expected)
    copies = {Path(text) for sign in signs.iterdir() if (text := sign.read_text(encoding="utf-8"))}
    assert copies and all(
        copy.is_relative_to(signs.parent.resolve()) and not copy.is_relative_to(study.parent) for copy in copies
    )

    # The surviving worker has imported a module called `lean`, and the next sweep brings another.
    shutil.rmtree(study.parent)
    study = blend_study(study.parent, stock="S3")
    again = backtest.sweep(study, scheduler=address)
    assert_same_tables(again, serial(study))
    assert not again.table.equals(found.table)

    # A function in a notebook's cell has no file at all.
    cell = {"__name__": "__main__"}
    exec("STOCK = 'S1'\ndef own(window, share=1.0):\n    return {STOCK: share}", cell)
    keys = {"benchmark": "INDEX", "vary": {"share": [0.5, 1.0]}}
    on_dask = backtest.sweep(PRICES, cell["own"], scheduler=address, **keys)
    assert on_dask.table["status"].tolist() == ["ok", "ok"]
    pd.testing.assert_frame_equal(on_dask.table, backtest.sweep(PRICES, cell["own"], workers=1, **keys).table)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(StudyError, match=f"no Dask scheduler answers at {address}"):
            backtest.sweep(write_study(tmp_path), scheduler=address, periods=1)


def test_a_worker_that_grows_by_hundreds_of_megabytes_goes_on(tmp_path):
    """As one does that builds a large market. loky looks at a worker's size once a second, if psutil is there."""
    pytest.importorskip("psutil")
    rules = """
import time
kept = []
def rule(window, share=0.5):
    if not kept:
        kept.append(b"x" * 350_000_000)
        time.sleep(1.1)
    return {"S0": share}
"""
    study = write_study(tmp_path, 'use = "rules.py:rule"', schedule='window = 20\nrebalance = "never"', rules=rules)
    table = backtest.sweep(study, workers=2, vary={"share": [0.1, 0.2, 0.3, 0.4]}).table
    assert table["status"].tolist() == ["ok"] * 4
