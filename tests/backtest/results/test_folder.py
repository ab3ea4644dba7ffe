import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import backtest
import reports
from backtest import StudyError
from backtest.output import reading_files, write_files
from backtest.results.tables import NAMES
from strategies import EqualWeight, MinTrackingError
from tests.backtest.panels import ragged_dataset, random_prices


@pytest.fixture(scope="module")
def result():
    strategies = {"=1+1": MinTrackingError(), "</script><b>x": lambda window: ({"S0": 0.5}, {"mood": 1})}
    return backtest.run(ragged_dataset(), strategies, benchmark="INDEX", window=30, cost_bps=5, risk_free="BILL")


def test_the_folder_has_its_documented_files_and_columns(result, tmp_path):
    result.save(tmp_path)
    assert {name: list(pd.read_parquet(tmp_path / f"{name}.parquet")) for name in NAMES[:4]} == {
        "values": ["date", "=1+1", "</script><b>x", "benchmark"],
        "targets": ["strategy", "date", "asset", "weight"],
        "trades": ["strategy", "date", "asset", "shares", "price", "cost"],
        "events": ["strategy", "date", "kind", "asset", "detail"],
    }
    about = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert (about["format_version"], about["study"]["schedule"]["lag"], about["seed"]) == (1, 1, 0)
    assert about["packages"]["pandas"] == pd.__version__


def test_names_stay_text(result, tmp_path):
    assert "</script><b>x" not in result.save(tmp_path).read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "summary.csv")["strategy"][0] == "'=1+1"
    assert "</script>" not in result._repr_html_()


def test_a_loaded_or_unpickled_run_is_the_run(result, tmp_path):
    report = result.save(tmp_path).read_text(encoding="utf-8")
    for copy in (backtest.load(tmp_path), pickle.loads(pickle.dumps(result))):
        for name in NAMES:
            pd.testing.assert_frame_equal(copy.table(name), result.table(name), check_column_type=False)
        pd.testing.assert_frame_equal(copy.summary, result.summary)
        assert reports.render(copy.record) == report


def test_saving_again_replaces_the_run_and_nothing_else(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "mine.txt").write_text("keep")
    backtest.run(random_prices().rename(columns={"S0": "date"}), EqualWeight(), window=5).save(tmp_path)
    assert list(backtest.load(tmp_path).values) == ["equal_weight"]
    assert "date" in backtest.load(tmp_path).table("prices")
    assert (tmp_path / "mine.txt").read_text() == "keep"


def test_a_save_that_fails_leaves_the_earlier_run(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full_disk(*_):
        raise OSError("no space left")

    monkeypatch.setattr(reports, "write_csv", full_disk)
    with pytest.raises(OSError, match="no space"):
        backtest.run(random_prices(), EqualWeight(), window=5).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("run.json", '{"format_version": 2}', "format version 2.*upgrade"),
        ("run.json", "{", "damaged"),
        pytest.param("run.json", "[" * 200_000, "damaged", id="p10"),
        ("trades.parquet", "PAR1", "trades.parquet is missing or is not the file"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(result, tmp_path, file, content, words):
    result.save(tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(StudyError, match=words):
        backtest.load(tmp_path)


# Writes the files of `new` over copies of `old`, in a process that is killed at its first step, its fifth, and so on.
KILLING = """
import itertools, os, shutil, signal, sys
from pathlib import Path
import reports
from backtest.output import write_files

files = {path.relative_to("new").as_posix(): path.read_bytes() for path in Path("new").rglob("*.*")}
for fatal in itertools.count(0, 4):
    folder, steps = shutil.copytree("old", f"killed/{fatal:03}"), itertools.count()
    def step(event, _):
        if event in ("open", "os.rename", "os.remove", "os.rmdir") and next(steps) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
    if not os.fork():
        sys.addaudithook(step)
        write_files(folder, files)
        os._exit(0)
    if os.waitstatus_to_exitcode(os.wait()[1]) != -signal.SIGKILL:
        break
"""


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_killed_at_any_step_a_save_leaves_the_old_run_or_the_new(result, tmp_path):
    result.save(tmp_path / "old")
    backtest.run(random_prices(), EqualWeight(), window=5).save(tmp_path / "new")
    subprocess.run([sys.executable, "-c", KILLING], cwd=tmp_path, check=True, timeout=120)
    found, half_moved = [], 0
    for folder in sorted((tmp_path / "killed").iterdir()):
        found.append("new" if list(backtest.load(folder).values) == ["equal_weight"] else "old")
        whole = files_in(tmp_path / found[-1])
        half_moved += not whole.items() <= files_in(folder).items()
        (folder / ".writing-k3_x9zq0").mkdir()  # as the release leaves
        write_files(folder, {"note.txt": ""}).unlink()
        assert files_in(folder) == whole
        assert not list(folder.glob(".*"))
    assert found == sorted(found, reverse=True)
    assert found.count("old") > 2 and half_moved > 2


def test_writers_and_readers_of_one_folder_take_turns(tmp_path):
    def write_and_read(number):
        write_files(tmp_path, dict.fromkeys("abcdef", str(number)))
        with reading_files(tmp_path) as read:
            return len(set(map(read, "abcdef")))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(40))) == {1}
