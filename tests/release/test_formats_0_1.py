"""What release 0.1.0 wrote still opens, holds the same, and can be added to. New tables and columns are allowed."""

import json
import logging
import shutil

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Store
from strategies import Tree
from tests.release import contents
from tests.release.contents import FIXTURES, assert_kept, expected, files_in, read_json

COMPUTED, SOLVED = 1e-9, 1e-5


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("TRUEWEIGHT_NOTIFY", raising=False)
    return shutil.copytree(FIXTURES, tmp_path / "released")


def assert_snapshots_kept(path, numbers=None):
    released = expected("store")["snapshots"]
    for number in numbers or map(int, released):
        found = contents.snapshot_contents(path, number)
        # Only the series that was imported as returns is computed on loading.
        assert_kept(released[str(number)]["prices"].pop("FUND", None), found["prices"].get("FUND"), COMPUTED)
        assert_kept(released[str(number)], found)


def test_every_snapshot_of_the_store_reads_the_same(folder):
    assert_kept(expected("store")["history"], Store(folder / "store").snapshots())
    assert_snapshots_kept(folder / "store")
    assert Store(folder / "store").load().snapshot == 10


def test_the_store_takes_more_prices_and_is_pruned(folder):
    store = Store(folder / "store")
    before = store.prices(["ASH", "BIRCH", "CEDAR", "INDEX"])
    update = before.iloc[-3:].copy()
    update.loc[pd.Timestamp("2024-02-15")] = before.iloc[-1] + 0.5

    assert not store.import_frame(before).changed
    assert store.import_frame(update).snapshot == 11
    assert_snapshots_kept(store.path)
    assert store.prune(keep=1, pinned=[4]) == [1, 8, 9, 10]
    assert_snapshots_kept(store.path, [4])

    assert_kept(contents.plain(pd.concat([before, update.iloc[-1:]])), store.prices())
    released = expected("store")["snapshots"]["10"]
    untouched = {name: released[name] for name in contents.DATASET if name not in ("prices", "snapshot")}
    assert_kept(untouched, contents.snapshot_contents(store.path, 11))


@pytest.mark.parametrize(
    ("kind", "table", "text", "added"),
    [
        ("prices", "closes", "date,symbol,adj close,close,volume\n2024-02-12,OAK,9.5,10.5,700\n", 10.5),
        ("prices", "volumes", "date,symbol,adj close,close,volume\n2024-02-12,OAK,9.5,10.5,700\n", 700),
        ("returns", "prices", "date,OAK\n2024-02-12,1%\n2024-02-13,0%\n2024-02-14,0%\n", 101),
        ("rate", "rates", "date,OAK\n2024-01-02,4%\n2024-02-01,4.5%\n", 0.045),
        ("shares", "shares", "date,OAK\n2024-02-01,5000\n", 5000),
        ("shares", "undated_shares", "symbol,shares\nOAK,6000\n", 6000),
        ("market-cap", "market_caps", "date,OAK\n2024-02-01,70000\n", 70_000),
        ("membership", "membership", "symbol,start,end\nOAK,2024-02-01,\n", "2024-02-01"),
        ("groups", "groups", "symbol,sector\nOAK,Broadleaf\n", "Broadleaf"),
    ],
)
def test_each_table_of_the_store_takes_another_symbol(folder, command, kind, table, text, added):
    def by_symbol(number):
        found = getattr(Store(folder / "store", snapshot=number).load(), table)
        found = found.set_index("symbol").T if table == "membership" else found
        return dict(found.items())

    (folder / "more.csv").write_text(text)
    status, _, errors = command("data", "import", folder / "more.csv", "--store", folder / "store", "--as", kind)
    assert status == 0, errors
    after = by_symbol(11)
    assert_kept(contents.plain(by_symbol(10)), after)
    assert_kept(added, pd.Series(after["OAK"]).dropna().iloc[-1], COMPUTED)
    assert_snapshots_kept(folder / "store", [10])


def assert_run_kept(path):
    released, result = expected("run"), backtest.load(path)
    assert_kept(released.pop("summary"), result.summary, COMPUTED)
    assert_kept(released.pop("audit"), result.record.audit)
    assert_kept(released, contents.run_contents(result))


def test_the_run_folder_reads_the_same(folder):
    assert_run_kept(folder / "run")


@pytest.mark.parametrize("target", ["run", "elsewhere"])
def test_the_run_is_saved_again(folder, target):
    page = backtest.load(folder / "run").save(folder / target)
    assert "Invented trees" in page.read_text(encoding="utf-8")
    assert files_in(folder / target).keys() >= files_in(FIXTURES / "run").keys()
    assert_run_kept(folder / target)
    released, saved = (pd.read_csv(each / "summary.csv") for each in (FIXTURES / "run", folder / target))
    assert_kept(contents.plain(released), saved, COMPUTED)


def test_the_run_is_reported_again(folder, command):
    status, _, errors = command("report", folder / "run")
    assert status == 0, errors
    assert "All data is invented." in (folder / "run" / "report.html").read_text(encoding="utf-8")
    assert_run_kept(folder / "run")


def test_the_study_of_the_run_gives_the_same_values_on_the_released_store(folder):
    (folder / "run.toml").write_text(expected("run")["about"]["study_text"])
    count_years_in_bars(folder / "run.toml")
    released, values = expected("run")["tables"]["values"], backtest.run(folder / "run.toml").values
    # From its deposit on, 1/N differs: that release left the cash from rounding idle.
    before = (values.index < "2024-02-01").sum()
    assert_kept({name: column[:before] for name, column in released.items()}, values[:before], SOLVED)
    assert_kept(released, values, 1e-3)


def journal(command, study):
    status, output, errors = command("journal", study, "--json")
    assert status == 0, errors
    return json.loads(output)


@pytest.mark.parametrize("study", ["model", "account"])
def test_the_journal_reads_the_same_and_agrees_with_its_files(folder, command, study):
    entries = journal(command, folder / "live" / f"{study}.toml")
    assert_kept(expected("journal")["entries"][study], entries)
    assert_kept(expected("journal")["rows"], contents.journal_rows(folder / "live/signals/journal.sqlite"))
    issued = [entry for entry in entries if entry["status"] != "missed"]
    assert len(issued) == 2
    for entry in issued:
        assert_kept(read_json(folder / "live/signals" / study / entry["date"] / "signal.json"), entry["signal"])


@pytest.mark.parametrize("study", ["model", "account"])
def test_a_recorded_signal_is_given_again(folder, command, study):
    live, recorded = folder / "live", FIXTURES / "live/signals" / study / "2024-02-01"
    holdings = ["--holdings", live / "positions.csv"] if study == "account" else []
    status, _, errors = command("signal", live / f"{study}.toml", "--as-of", "2024-02-01", "--out", live, *holdings)
    assert status == 0, errors
    released = read_json(recorded / "signal.json")
    for key in ("format_version", "source", "notes", "reason"):  # Provenance and wording are free to change.
        del released[key]
    assert_kept(released, read_json(live / "signal.json"), COMPUTED)
    assert_kept(contents.plain(pd.read_csv(recorded / "orders.csv")), pd.read_csv(live / "orders.csv"), COMPUTED)


@pytest.mark.parametrize("study", ["model", "account"])
def test_the_scheduler_goes_on_from_the_journal(folder, command, study):
    live, released = folder / "live", expected("journal")
    store = Store(live / "store")
    held = store.prices()
    # The scheduler reads the real clock, so the prices have to reach today.
    exchange = exchange_calendars.get_calendar("XNYS", start=held.index[-1])
    days = exchange.sessions[exchange.sessions <= pd.Timestamp.now() + pd.Timedelta(days=2)].rename("date")
    moves = 1 + 0.03 * np.sin(np.outer(np.arange(len(days)), [0.11, 0.17, 0.23, 0.13]))
    store.import_frame(pd.concat([held.iloc[-5:-1], pd.DataFrame(moves, days, held.columns) * held.iloc[-1]]))

    status, _, errors = command("schedule", live / f"{study}.toml", "--once")
    assert status == 0, errors

    entries = journal(command, live / f"{study}.toml")
    assert_kept(released["entries"][study], entries[:3])
    *missed, latest = entries[3:]
    assert missed[0]["date"] == "2024-05-01"
    assert {entry["status"] for entry in missed} == {"missed"}
    # The account's holdings are those of its last released signal, which the guard can know only from the journal.
    assert latest["status"] == {"model": "ready", "account": "held"}[study]
    assert_kept(read_json(live / "signals" / study / latest["date"] / "signal.json"), latest["signal"])

    other = "account" if study == "model" else "model"
    assert_kept(released["entries"][other], journal(command, live / f"{other}.toml"))
    for table, rows in contents.journal_rows(live / "signals/journal.sqlite").items():
        for row in released["rows"][table]:
            assert any(row.items() <= each.items() for each in rows), (table, row)
    for name in ("model", "account"):
        assert files_in(FIXTURES / "live/signals" / name).items() <= files_in(live / "signals" / name).items()


def count_years_in_bars(study):
    """As that release did, wrongly, for daily bars."""
    study.write_text(study.read_text().replace("[data]", "[data]\nperiods_per_year = 252"))


def test_the_sweep_resumes_to_the_same_tables(folder, caplog):
    count_years_in_bars(folder / "sweep/study.toml")
    released, out = FIXTURES / "sweep/out", folder / "sweep/out"
    with caplog.at_level(logging.INFO, "backtest.sweep"):
        sweep = backtest.sweep(folder / "sweep/study.toml", out, workers=1)
    assert "damaged" not in caplog.text
    assert_kept(expected("sweep"), contents.sweep_contents(sweep), SOLVED)
    assert files_in(out).keys() >= files_in(released).keys()
    assert files_in(out / "saved").items() >= files_in(released / "saved").items()
    for table in released.glob("*.csv"):
        assert_kept(contents.plain(pd.read_csv(table)), pd.read_csv(out / table.name), SOLVED)
    about, saved = read_json(released / "sweep.json"), read_json(out / "sweep.json")
    assert saved.keys() >= about.keys()
    assert_kept({key: about[key] for key in about.keys() - {"format_version", "packages", "study_text"}}, saved)


def test_the_sweep_is_widened(folder):
    count_years_in_bars(folder / "sweep/study.toml")
    vary = {"window": [20, 30, 40], "max_weight": [0.6, "unset"]}
    table = backtest.sweep(folder / "sweep/study.toml", folder / "sweep/out", workers=1, vary=vary).table
    released = expected("sweep")["table"]
    del released["point"]
    assert_kept(released, table[table["window"] != 30].reset_index(drop=True), SOLVED)
    assert table.loc[table["window"] == 30, "status"].tolist() == ["ok"] * 4
    assert files_in(folder / "sweep/out/saved").items() > files_in(FIXTURES / "sweep/out/saved").items()


def test_the_tree_reads_and_solves_the_same(folder):
    released, tree = expected("tree"), Tree.load(folder / "tree.json")
    assert list(tree.assets) == released["assets"]
    assert_kept(released["nodes"], tree.nodes)
    assert_kept(released["solutions"], contents.tree_solutions(tree), SOLVED)


def test_the_tree_takes_another_branch(folder):
    tree = Tree.load(folder / "tree.json")
    *nodes, last = tree.nodes
    half = last | {"probability": last["probability"] / 2}
    Tree([*nodes, half, half], tree.assets).save(folder / "tree.json")

    released, grown = expected("tree"), Tree.load(folder / "tree.json")
    assert len(grown) == len(tree) + 1
    assert_kept(released["nodes"][:-1], grown.nodes[:-2], COMPUTED)
    # A leaf cut in two equal halves leaves the problem as it was.
    assert_kept(released["solutions"]["frontier"], grown.frontier([1.12, 1.15]), SOLVED)


@pytest.mark.parametrize("found", [{}, {"a": [1.0]}, {"a": [1.0, 0.0]}, {"a": [1.001, None]}, {"a": [None, None]}])
def test_the_comparison_allows_additions_and_notices_losses(found):
    released = {"a": [1.0, None]}
    assert_kept(released, released | {"b": 2})
    assert list(contents.differences(released, found, SOLVED))
