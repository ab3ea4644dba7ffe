"""What release 0.2.0 wrote still opens, holds the same, and can be added to. New tables and columns are allowed."""

import json
import shutil

import pandas as pd
import pytest

import backtest
from data_store import Store
from tests.release import contents
from tests.release.contents import FIXTURES_0_2, assert_kept, expected, files_in

COMPUTED = 1e-9
STORE = expected("store", "0.2")
RUN = expected("run", "0.2")
JOURNAL = expected("journal", "0.2")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES_0_2, tmp_path / "released")


@pytest.fixture
def study(folder):
    return folder / "live/clients.toml"


@pytest.fixture
def succeed(command):
    """Runs a command that must succeed, and returns what it printed."""

    def run(*words):
        status, printed, errors = command(*words)
        assert status == 0, errors
        return printed

    return run


def assert_snapshots_kept(path):
    # Corrections are applied on loading, so prices are computed.
    for number, released in STORE["snapshots"].items():
        assert_kept(released, contents.snapshot_contents_0_2(path, int(number)), COMPUTED)


def test_every_snapshot_of_the_store_reads_the_same(folder):
    assert_kept(STORE["history"], Store(folder / "store").snapshots())
    assert_snapshots_kept(folder / "store")


def test_the_store_takes_more_prices_and_keeps_its_corrections(folder, succeed):
    before = Store(folder / "store").load()
    close = before.closes["ASH"].iloc[-1]
    rows = f"2024-02-14,ASH,{close},0,1\n2024-02-15,ASH,{close - 0.5},0.5,1\n"
    (folder / "more.csv").write_text("date,symbol,close,dividend,split\n" + rows)
    succeed("data", "import", folder / "more.csv", "--store", folder / "store")

    after = Store(folder / "store").load()
    assert after.dividends["ASH"].dropna().tolist() == [0.4, 0.5]
    assert after.prices["ASH"].iloc[-1] == pytest.approx(after.prices["ASH"].iloc[-2])
    assert pd.isna(after.prices.loc["2024-01-10", "ASH"])
    assert_snapshots_kept(folder / "store")


def test_the_store_knows_a_security_by_its_permanent_number(folder, succeed):
    (folder / "more.csv").write_text("PERMNO,date,TICKER,PRC,RET\n10001,20240103,WYCH,21,0.05\n")
    succeed("data", "import", folder / "more.csv", "--store", folder / "store")
    assert "WYCH" not in Store(folder / "store").prices()


def test_the_stores_corrections_are_undone(folder):
    store = Store(folder / "store")
    for number in store.corrections()["correction"]:
        store.undo_correction(number)
    assert_kept(STORE["snapshots"]["13"]["prices"], store.prices(), COMPUTED)


def assert_run_kept(path):
    result = backtest.load(path)
    assert_kept(RUN["summary"], result.summary, COMPUTED)
    assert_kept({"tables": RUN["tables"], "about": RUN["about"]}, contents.run_contents(result, RUN["tables"]))


def test_the_taxed_run_reads_the_same(folder):
    assert_run_kept(folder / "run")


def test_the_taxed_run_is_saved_and_reported_again(folder, succeed):
    backtest.load(folder / "run").save(folder / "elsewhere")
    assert files_in(folder / "elsewhere").keys() >= files_in(folder / "run").keys()
    assert_run_kept(folder / "elsewhere")

    succeed("report", folder / "run")
    assert "Taxed trees" in (folder / "run/report.html").read_text(encoding="utf-8")
    assert_run_kept(folder / "run")


def test_the_study_of_the_run_gives_the_same_trades_and_taxes(folder):
    result = backtest.run(folder / "run.toml")
    for name in ("values", "trades", "income", "realised", "lots", "taxes", "attribution"):
        assert_kept(RUN["tables"][name], result.table(name), COMPUTED)


def assert_rows_kept(study):
    """Each released row is still there, whatever has been added."""
    found = contents.journal_rows(study.parent / "signals/journal.sqlite", JOURNAL["rows"])
    for table, rows in JOURNAL["rows"].items():
        assert_kept(rows, found[table][: len(rows)])


def test_the_journal_reads_the_same(study, succeed):
    assert_kept(JOURNAL["entries"], json.loads(succeed("journal", study, "--json")))
    assert "sold by phone" in succeed("journal", study)
    assert_rows_kept(study)


@pytest.mark.parametrize("day", JOURNAL["signals"])
def test_each_account_has_the_same_book_orders_and_status(study, day):
    accounts = backtest.signal(study, day).accounts
    found = {name: contents.signal_figures(signal) for name, signal in accounts.items()}
    assert_kept(JOURNAL["signals"][day], found, COMPUTED)
    assert_rows_kept(study)


def test_the_recorded_fills_are_not_recorded_again(study, succeed):
    done = json.loads(succeed("fills", study, study.with_name("fills.csv"), "--json"))
    assert (done["recorded"], done["repeated"]) == (0, len(JOURNAL["rows"]["fills"]))


def test_the_released_export_is_no_difference_when_it_is_given_again(study):
    accounts = backtest.signal(study, "2024-02-20", study.with_name("export.csv")).accounts
    for name in ("ann", "bob"):
        assert_kept(JOURNAL["signals"]["2024-02-20"][name], contents.signal_figures(accounts[name]), COMPUTED)


def test_a_recorded_hold_is_released(study, succeed):
    (entry,) = JOURNAL["entries"]
    (held,) = (each for each in entry["signal"]["accounts"] if each["name"] == "cat")
    assert held["status"] == "held"

    succeed("release", study, "--account", "cat", "--by", "desk", "--reason", "never placed")
    released = pd.read_csv(study.parent / "signals/clients/2024-03-01/released-orders.csv")
    assert released["shares"].tolist() == [order["shares"] for order in held["proposed"]]
    assert backtest.signal(study, "2024-03-01", account="cat").status == "ready"
    assert_rows_kept(study)


def test_fills_go_on_from_the_schedulers_orders(study, succeed):
    orders = pd.read_csv(study.parent / "signals/clients/2024-03-01/orders.csv")
    succeed("fills", study, study.parent / "signals/clients/2024-03-01/orders.csv")

    before = {row["asset"]: row["shares"] for row in JOURNAL["signals"]["2024-02-20"]["bob"]["positions"]}
    traded = orders[orders["account"] == "bob"].set_index("asset")["shares"]
    after = backtest.signal(study, "2024-03-05", account="bob").positions.set_index("asset")["shares"]
    assert len(traded)
    assert after.to_dict() == traded.add(pd.Series(before), fill_value=0).to_dict()
    assert_rows_kept(study)


def test_an_account_is_reported(study, succeed):
    succeed("report", study, "--account", "ann")
    assert study.with_name("clients-report.html").is_file()
