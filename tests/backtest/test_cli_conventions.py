"""What holds for every command: folders, dates, bad input, and the width of a terminal."""

import json
import sys

import pandas as pd
import pytest

import backtest
from backtest.output import write_files
from backtest.study.source import reader_findings
from data_store.core import Finding
from tests.backtest.panels import random_prices

STUDY = """
[data]
files = ["prices.csv"]
benchmark = "INDEX"
[schedule]
window = 40
[[strategy]]
use = "min_tracking_error"
[sweep.vary]
window = [30, 40]
"""
WRITERS = {
    "run": [],
    "frontier": [],
    "estimation-risk": ["--draws", 100, "--window", 60],
    "sweep": ["--workers", 1],
    "signal": ["--as-of", "2020-05-01"],
}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_prices(bars=120, assets=3).to_csv("prices.csv")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", WRITERS)
def test_bad_input_is_one_message_and_leaves_earlier_output(name, command, tmp_path):
    assert command(name, "study.toml", *WRITERS[name], "--out", "kept")[0] == 0
    (tmp_path / "typo.toml").write_text(STUDY.replace("window = 40", "windw = 40"), encoding="utf-8")
    before = contents(tmp_path)
    for study, out, message in [
        ("typo.toml", "kept", "did you mean 'window'"),
        ("absent.toml", "kept", "absent.toml"),
        ("kept", "kept", "kept"),
        ("prices.csv", "kept", "not valid TOML"),
        ("study.toml", "prices.csv", "prices.csv is a file"),
        ("study.toml", "prices.csv/below", "prices.csv is a file"),
    ]:
        status, printed, errors = command(name, study, *WRITERS[name], "--out", out)
        assert (status, printed, errors.count("\n")) == (2, "", 1)
        assert message in errors
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "words",
    [
        ["demo", "--out", "prices.csv/below"],
        ["init", "prices.csv", "--out", "prices.csv", "--force"],
        ["init", "prices.csv", "--out", "prices.csv/study.toml"],
        ["report", "prices.csv", "--out", "prices.csv/a.html"],
        ["report", "prices.csv", "--export", "study.toml/a.csv"],
        ["schedule", ".", "--once"],
        ["journal", "."],
        ["data", "import", "prices.csv", "--store", "prices.csv/store"],
    ],
)
def test_a_path_of_the_wrong_kind_exits_2(words, command, tmp_path):
    before = contents(tmp_path)
    assert command(*words)[:2] == (2, "")
    assert contents(tmp_path) == before


def test_the_demo_leaves_a_users_store_alone(command, tmp_path):
    assert command("data", "import", "prices.csv", "--store", "store")[0] == 0
    before = contents(tmp_path)
    status, _, errors = command("demo", "--out", ".")
    assert (status, contents(tmp_path)) == (2, before)
    assert "data of your own" in errors


def test_the_study_that_init_writes_gives_a_signal(command):
    assert command("init", "prices.csv", "--force")[0] == 0
    asked = ("signal", "study.toml", "--as-of", "2020-05-01", "--json")
    assert "--strategy" in command(*asked)[2]
    assert "did you mean 'tracker'" in command(*asked, "--strategy", "traker")[2]
    assert json.loads(command(*asked, "--strategy", "1/N")[1])["targets"] == dict.fromkeys(["S0", "S1", "S2"], 1 / 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--as-of", "1999-01-01"], "begins on 2020-01-01"), (["--holdings", "prices.csv"], "symbol,shares")],
)
def test_a_signal_offers_only_remedies_that_it_has(words, message, command):
    status, _, errors = command("signal", "study.toml", *words)
    assert status == 2
    assert message in errors
    assert "--column" not in errors


def test_two_studies_in_one_folder_keep_their_own_results(command, tmp_path):
    (tmp_path / "other.toml").write_text(STUDY, encoding="utf-8")
    for study in ("study.toml", "other.toml"):
        assert command("run", study)[0] == 0
    assert sorted(page.parent.name for page in tmp_path.glob("*/report.html")) == ["other-out", "out"]


@pytest.mark.parametrize("function", ["frontier", "signal"])
def test_an_ambiguous_date_is_refused(function):
    with pytest.raises(backtest.StudyError, match="write it like 2020-12-31"):
        getattr(backtest, function)("study.toml", "05/04/2020")


def test_a_failed_write_changes_nothing_and_a_stale_file_goes(tmp_path):
    write_files("out", {"old.csv": "old", "page.html": "first"})
    with pytest.raises(UnicodeEncodeError):
        write_files("out", {"old.csv": "new", "page.html": "\ud800"})
    assert sorted(contents(tmp_path / "out").values()) == [b"first", b"old"]
    write_files("out", {"old.csv": None, "page.html": "second"})
    assert list(contents(tmp_path / "out").values()) == [b"second"]


def test_the_readers_warnings_keep_their_file():
    notes = [
        Finding.note("skipped", "skipped the row 'warning: none'").under("a.csv"),
        Finding.warning("odd", "it is odd").under("a.csv"),
        Finding.warning("alike", "B is like b"),
    ]
    assert [each.message for each in reader_findings(notes)] == ["a.csv: it is odd", "B is like b"]


@pytest.mark.parametrize(
    "words",
    [
        ["strategies"],
        ["strategies", "enhanced_index"],
        *([name, "study.toml", *more] for name, more in WRITERS.items()),
    ],
)
def test_output_fits_a_terminal_of_80_columns_and_loses_no_word(words, command, monkeypatch):
    piped = command(*words)[1]
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    fitted = command(*words)[1]
    assert max(map(len, fitted.splitlines())) <= 80
    assert set(fitted.split()) == set(piped.split())


def test_init_says_if_its_study_cannot_run(command):
    prices = random_prices(bars=90, assets=3)
    pd.concat(
        [prices[name].iloc[30 * at : 30 * at + 5] for at, name in enumerate(["S0", "S1", "S2"])], axis=1, sort=True
    ).to_csv("apart.csv")
    status, _, errors = command("init", "apart.csv", "--out", "apart.toml")
    assert status == 0
    assert "needs an edit" in errors
    assert command("run", "apart.toml")[0] == 2


def test_estimation_risk_leaves_out_a_short_history_unless_assets_are_named(tmp_path):
    prices = random_prices(bars=120, assets=4)
    prices.iloc[:-4, 3] = None
    prices.to_csv("prices.csv")
    found = backtest.estimation_risk("study.toml", draws=100, windows=[60])
    assert "1 asset (S3)" in found.notes[0]
    named = STUDY.replace("[schedule]", "assets = {}\n[schedule]")
    (tmp_path / "study.toml").write_text(named.format(["S0", "S1", "S2"]), encoding="utf-8")
    assert backtest.estimation_risk("study.toml", draws=100, windows=[60]).utility.equals(found.utility)
    (tmp_path / "study.toml").write_text(named.format(["S0", "S3"]), encoding="utf-8")
    with pytest.raises(backtest.StudyError, match="short history"):
        backtest.estimation_risk("study.toml")
