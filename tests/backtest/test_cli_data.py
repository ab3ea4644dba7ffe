import shlex
import sys

import pandas as pd
import pytest

from backtest.cli import main
from backtest.cli.reader_options import FLAGS
from data_store import Store
from data_store.options import ReadOptions
from data_store.store import Finding, Imported


@pytest.fixture
def data(tmp_path, monkeypatch, capsys):
    """Run `backtest data ...` on a store in a scratch folder: the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("Date;Close\n01/02/2024;10,5\n01/03/2024;0\n01/04/2024;11", encoding="utf-8")
    (tmp_path / "b.csv").write_text("date,[bold]B\n2024-01-15,10\n2024-01-16,10.1", encoding="utf-8")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["backtest", "data", *arguments, "--store", "store"])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_every_reader_option_has_a_flag():
    assert list(FLAGS) == list(ReadOptions.model_fields)


def test_messages_lead_to_the_options_that_import_the_file(data, tmp_path):
    status, out, err = data("import", "a.csv")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "--date-order dmy" in err
    assert "--missing" in data("import", "a.csv", "--date-order", "dmy")[2]
    options = ["--date-order", "dmy", "--missing", "0", "--symbol", "A"]
    assert "nothing was written" in data("import", "a.csv", *options, "--dry-run")[1]
    assert not (tmp_path / "store").exists()
    assert data("import", "a.csv", *options)[0] == 0
    assert data("export", "out.csv")[0] == 0
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "date,A\n2024-02-01,10.5\n2024-04-01,11.0\n"


def test_list_check_snapshots_and_prune(data, tmp_path):
    data("import", "b.csv")
    (tmp_path / "c.csv").write_text("date,[bold]B\n2024-01-17,5.05", encoding="utf-8")
    assert "warning" in data("import", "c.csv")[2]
    (tmp_path / "g.csv").write_text("symbol,sector\n[bold]B,Tech", encoding="utf-8")
    data("import", "g.csv", "--as", "groups")
    assert data("list")[1].splitlines()[1:] == [
        "[bold]B  prices  daily      2024-01-15  2024-01-17  3",
        "groups: 1 symbol",
        "Snapshot 3 of store; 3 kept.",
    ]
    assert "2-for-1 split" in data("check")[1]
    assert "nothing found" in data("check", "--snapshot", "1")[1]
    data("export", "old.parquet", "--snapshot", "1")
    assert len(pd.read_parquet("old.parquet")) == 2
    assert "Kept: 1, 3" in data("prune", "--keep", "1", "--pin", "1")[1]
    assert [line.split()[-1] for line in data("list", "--snapshots")[1].splitlines()] == ["source", "b.csv", "g.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["import", "nope.csv"], "no such file"),
        (["import", "b.csv", "--as", "prizes"], "--as 'prizes'"),
        (["import", "b.csv", "--update", "merge"], "--update 'merge'"),
        (["import", "."], "is a store"),
        (["export", "out.txt"], ".csv or .parquet"),
        (["export", "out.csv", "--symbol", "B"], "no series 'B'"),
        (["list", "--snapshot", "7"], "no snapshot 7"),
        (["prune", "--keep", "0"], "--keep 0"),
        (["fetch", "--start", "soon"], "--start 'soon'"),
    ],
)
def test_bad_input_exits_2_with_one_message(data, arguments, message):
    data("import", "b.csv")
    status, out, err = data(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_command_that_check_prints_mends_the_finding(data, tmp_path):
    (tmp_path / "c.csv").write_text("date,A 'B\n2024-01-15,10\n2024-01-16,10.1\n2024-01-17,5", encoding="utf-8")
    data("import", "c.csv")
    _, _, *arguments = shlex.split(data("check")[1].splitlines()[1])
    assert data(*arguments)[0] == 0
    assert "nothing found" in data("check")[1]
    assert data("correct", "--list")[1].split()[-7:] == ["2", "split", "A", "'B", "2024-01-17", "2.0", "split"]
    assert data("correct", "--undo", "2")[0] == 0
    assert "1 split" in data("check")[1]
    assert "no corrections" in data("correct", "--list")[1]


def test_a_partial_fetch_exits_1(data, monkeypatch):
    result = Imported(1, True, (Finding.warning("not_downloaded", "not downloaded: B"), "Saved"), failed=("B",))
    monkeypatch.setattr(Store, "fetch", lambda *_, **__: result)
    assert data("fetch", "A", "B") == (1, "Saved\n", "warning: not downloaded: B\n")


def test_check_says_to_import_again_what_release_0_2_may_have_dropped_the_splits_of(command, tmp_path):
    file = tmp_path / "A.csv"
    file.write_text("Date,Close,Adj Close,Stock Splits\n2024-01-15,25,25,0\n2024-01-16,25,25,0\n", encoding="utf-8")
    store = tmp_path / "store"
    command("data", "import", file, "--store", store)
    manifest = store / "manifest.json"
    manifest.write_text(manifest.read_text(encoding="utf-8").replace(',"splits_in_doubt":[]', ""), encoding="utf-8")
    assert "1 splits_in_doubt" in command("data", "check", "--store", store)[1]
    command("data", "import", file, "--store", store)
    assert "splits_in_doubt" not in command("data", "check", "--store", store)[1]
