import errno
import gzip
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from data_store import DataError, Store, read_files
from data_store.files.limits import LIMITS
from tests.data_store.samples import walk

PRICES = walk(60)


def files_of(store):
    return {path: path.stat().st_size for path in store.path.rglob("*") if path.is_file()}


def test_reading_a_missing_store_or_a_dry_run_creates_nothing(store, write):
    assert "120 values added" in str(store.import_files(write(PRICES.to_csv()), dry_run=True))
    for action in (store.load, store.contents, store.snapshots, store.fetch, lambda: store.prune(1)):
        with pytest.raises(DataError, match="no store at"):
            action()
    assert not store.path.exists()


def test_one_bad_file_commits_nothing(store, write):
    store.import_frame(PRICES[:10])
    before = files_of(store)
    with pytest.raises(DataError, match=r"bad\.csv"):
        store.import_files([write(PRICES.to_csv()), write("date,C\n2024-01-15,-1", "bad.csv")])
    with pytest.raises(DataError, match=r"no such file\. Did you mean 'data\.csv'"):
        store.import_files([store.path.parent / "dta.csv"])
    assert files_of(store) == before


def test_chosen_symbols_keep_their_own_dates_and_order(store):
    store.import_frame(PRICES)
    monthly = PRICES.resample("ME").last().add_prefix("M")
    store.import_frame(monthly)
    pd.testing.assert_frame_equal(store.prices(["BBB", "AAA"]), PRICES[["BBB", "AAA"]])
    assert len(store.load(["MAAA"]).prices) == len(monthly)
    assert store.contents().set_index("symbol")["frequency"][["AAA", "MAAA"]].tolist() == ["daily", "monthly"]
    with pytest.raises(DataError, match=r"no series 'bbb'\. Did you mean 'BBB'"):
        store.load(["bbb"])


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_exports_read_back_exactly(store, tmp_path, name):
    rng = np.random.default_rng(0)
    prices = (PRICES * np.exp(rng.normal(0, 12, PRICES.shape))).mask(rng.random(PRICES.shape) < 0.05)
    store.import_frame(prices)
    store.export(tmp_path / name)
    pd.testing.assert_frame_equal(read_files(tmp_path / name).prices, prices.dropna(how="all"), check_exact=True)
    plain = pd.read_csv(tmp_path / name) if name.endswith("csv") else pd.read_parquet(tmp_path / name)
    assert list(plain) == ["date", "AAA", "BBB"]


def test_adding_a_day_writes_little_and_every_snapshot_reads_back(store):
    prices = walk(1020, [f"S{n}" for n in range(20)], decimals=6)
    store.import_frame(prices[:1000])
    size = sum(files_of(store).values())
    for end in range(1001, 1021):
        before = sum(files_of(store).values())
        store.import_frame(prices[end - 3 : end])
        assert sum(files_of(store).values()) - before < size / 25
    for snapshot in range(1, 22):
        pd.testing.assert_frame_equal(Store(store.path, snapshot).prices(), prices[: 999 + snapshot], check_exact=True)


def test_any_order_of_partial_imports_gives_the_whole(store):
    rng = np.random.default_rng(1)
    prices = walk(200, list("ABCDEF"))
    expected = prices * np.nan
    for step in range(30):
        start = rng.integers(190)
        piece = prices[start : start + (120 if step == 0 else 6)][list(rng.choice(prices.columns, 3, replace=False))]
        store.import_frame(piece)
        expected.update(piece)
        assert store.prices().sort_index(axis=1).equals(expected.dropna(how="all").dropna(how="all", axis=1))


def test_pruning_keeps_the_newest_and_the_pinned(store):
    for end in (10, 20, 40, 60):
        store.import_frame(PRICES[:end])
    before = len(files_of(store))
    assert store.prune(1, pinned=[2]) == [1, 3]
    assert len(files_of(store)) == before - 2
    assert [len(Store(store.path, number).prices()) for number in (2, 4)] == [20, 60]
    with pytest.raises(DataError, match="no snapshot 3: it was pruned"):
        Store(store.path, 3).load()
    with pytest.raises(DataError, match="cannot change"):
        Store(store.path, 2).import_frame(PRICES)
    assert store.import_frame(walk(70)).snapshot == 5


@pytest.mark.parametrize("damage", ["flip", "cut", "delete"])
def test_a_damaged_part_is_named(store, damage):
    store.import_frame(PRICES[:30])
    store.import_frame(PRICES)
    (part,) = store.path.glob("parts/prices-000002-*")
    content = bytearray(part.read_bytes())
    content[len(content) // 3] ^= 1
    part.unlink() if damage == "delete" else part.write_bytes(content if damage == "flip" else content[:100])
    for action in (store.load, lambda: store.import_frame(PRICES), lambda: store.prune(1)):
        with pytest.raises(DataError, match=part.name):
            action()
    assert len(Store(store.path, 1).prices()) == 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: json.dumps({"format": 4}), "format version 4"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: text[:40], "manifest.json is damaged"),
        (lambda text: text.replace("prices-", "../prices-"), "manifest.json is damaged"),
        (lambda text: None, "manifest.json is missing"),
    ],
)
def test_an_unusable_manifest_is_named_and_nothing_is_touched(store, change, message):
    store.import_frame(PRICES)
    manifest = store.path / "manifest.json"
    text = change(manifest.read_text(encoding="utf-8"))
    manifest.unlink() if text is None else manifest.write_text(text, encoding="utf-8")
    before = files_of(store)
    for action in (store.load, lambda: store.import_frame(walk(70))):
        with pytest.raises(DataError, match=message):
            action()
    assert files_of(store) == before


def quotes(days):
    return pd.concat({"Adj Close": PRICES[:days], "Close": PRICES[:days] * 2}, axis=1)


def test_a_full_disk_at_any_write_leaves_the_last_snapshot(store, monkeypatch):
    store.import_frame(quotes(30))
    before, replace = files_of(store), os.replace
    for failing in range(3):  # prices, closes, manifest
        calls = iter(range(9))

        def full(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(source, target)

        with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*intact"):
            patch.setattr(os, "replace", full)
            store.import_frame(quotes(60))
        assert files_of(store) == before
    assert store.import_frame(quotes(60)).snapshot == 2


def child(code, *arguments):
    command = [sys.executable, "-c", "import os, sys, data_store\n" + code, *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_process_that_may_not_write_enough_leaves_the_last_snapshot(store, write):
    pytest.importorskip("resource")
    store.import_frame(PRICES)
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    process = child(
        code + "data_store.Store(sys.argv[1]).import_files(sys.argv[2])", store.path, write(walk(900).to_csv())
    )
    assert "Its last snapshot is intact" in process.communicate()[1]
    assert store.prices().equals(PRICES)


STOP_AT_FLUSH = """
flushes = iter(range(99))
def flush(descriptor):
    if next(flushes) == int(sys.argv[3]):
        print("stopped", flush=True)
        sys.stdin.read()
os.fsync = flush
data_store.Store(sys.argv[1]).import_files(sys.argv[2])
"""


@pytest.mark.parametrize("flush", range(6))  # before and after the rename of prices, closes and manifest
def test_an_import_killed_at_each_write_leaves_a_whole_snapshot(store, write, flush):
    store.import_frame(quotes(30))
    update = write(quotes(60).to_csv())
    with child(STOP_AT_FLUSH, store.path, update, flush) as process:
        stopped = process.stdout.readline()
        process.kill()
    if not stopped and os.name == "nt":
        pytest.skip("Windows does not flush folders")
    assert stopped == "stopped\n"
    data = store.load()
    assert data.prices.equals(PRICES[: 60 if flush == 5 else 30])
    assert data.closes.equals(data.prices * 2)
    assert store.import_files(update).snapshot == 2
    assert len(files_of(store)) <= 6  # two snapshots of two tables, the manifest and the lock


def test_two_processes_importing_at_once_lose_nothing(store, write):
    code = "print(flush=True); input()\nfor file in sys.argv[2:]: data_store.Store(sys.argv[1]).import_files(file)"
    pieces = {s: [write(PRICES[[s]][at : at + 6].to_csv(), f"{s}{at}.csv") for at in range(0, 60, 6)] for s in PRICES}
    processes = [child(code, store.path, *files) for files in pieces.values()]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate()[1] for process in processes] == ["", ""]
    assert store.prices(["AAA", "BBB"]).equals(PRICES)
    assert store.snapshots()["snapshot"].tolist() == list(range(1, 21))


@pytest.mark.parametrize("what", ["bytes", "columns", "rows", "cells"])
def test_limits(read, monkeypatch, what):
    long = PRICES.rename_axis(columns="symbol").stack().rename("price").to_csv()
    monkeypatch.setitem(LIMITS, what, 2)
    with pytest.raises(DataError, match=f"data.csv is over the limit of 2 {what}"):
        read(long)


def test_archives_that_unpack_too_far_are_refused(read, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 10_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", " " * 20_000)
    for content in (gzip.compress(b" " * 20_000), gzip.compress((tmp_path / "a.zip").read_bytes())):
        with pytest.raises(DataError, match="10,000 bytes when unpacked"):
            read(content)


def test_a_stray_cell_far_down_a_sheet_is_refused_before_it_fills_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("XFD1048576", 1)
    with pytest.raises(DataError, match="200,000,000 cells"):
        read_files(tmp_path / "far.xlsx")
