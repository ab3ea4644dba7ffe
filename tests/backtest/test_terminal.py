"""Progress, and long tables and lists, in a terminal."""

import sys

import pandas as pd

from backtest.cli.terminal import print_figures, progress_bar


def test_progress_shows_in_a_terminal_alone_and_gains_the_time_left(capsys, monkeypatch):
    with progress_bar("Waiting") as progress:
        assert progress is None
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("Waiting") as progress:
        before = capsys.readouterr().err
        progress(0.25)
    output, after = capsys.readouterr()
    assert ("Waiting" in before, "left" in before) == (True, False)
    assert ("25%" in after, "left" in after, output) == (True, True, "")


def test_a_long_table_is_cut_only_in_a_terminal_and_only_if_it_is_whole_elsewhere(capsys, monkeypatch):
    table = pd.DataFrame({"shares": [f"row{number}" for number in range(60)]})
    print_figures(table, "see the file")
    assert "row59" in capsys.readouterr().out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_figures(table)
    assert "row59" in capsys.readouterr().out
    print_figures(table, "see the file")
    cut = capsys.readouterr().out
    assert "row59" not in cut
    assert "first 15 of 60 rows: see the file" in cut


def test_many_differences_from_the_journal_stay_readable(samples, command):
    study = (samples / "sample.toml").read_text(encoding="utf-8").replace("assets =", "# assets =")
    (samples / "all.toml").write_text(study, encoding="utf-8")
    asked = ("--holdings", "clients.csv", "--account", "client01")
    command("signal", "all.toml", "--as-of", "2024-07-01", *asked, "--out", "july")
    command("fills", "all.toml", "july/orders.csv")
    errors = command("signal", "all.toml", "--as-of", "2024-10-01", *asked)[2]
    (line,) = [line for line in errors.splitlines() if "differ from the journal" in line]
    assert line.count(", not ") == 12
    assert " more positions; cash 10,000.00, not " in line
