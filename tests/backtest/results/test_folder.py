import json
import pickle

import pandas as pd
import pytest

import backtest
import reports
from backtest import StudyError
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


def test_s5_names_stay_text(result, tmp_path):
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
        ("trades.parquet", "PAR1", "trades.parquet is missing or is not the file"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(result, tmp_path, file, content, words):
    result.save(tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(StudyError, match=words):
        backtest.load(tmp_path)
