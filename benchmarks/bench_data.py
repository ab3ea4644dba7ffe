"""Importing and loading 500 symbols, beside plain pandas on the same files."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, timed
from data_store import Store, check

SYMBOLS, DAYS = 500, 6000


def rows() -> Iterator[Row]:
    steps = np.random.default_rng(0).normal(0.0003, 0.015, (DAYS + 20, SYMBOLS))
    dates = pd.bdate_range("2001-01-01", periods=len(steps), name="date")
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, [f"S{n:03}" for n in range(SYMBOLS)]).round(6)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_downloads(prices[:DAYS], folder / "files")
        stores = (Store(folder / f"store{number}") for number in range(3))
        peer, frames = timed(lambda: [pd.read_csv(path) for path in sorted((folder / "files").iterdir())])
        ours, _ = timed(lambda: next(stores).import_files([folder / "files"]))
        store = Store(folder / "store0")
        difference = np.abs(store.prices().to_numpy() / np.array([f["Adj Close"] for f in frames]).T - 1).max()
        work = f"import {SYMBOLS} OHLCV files of {DAYS:,} rows, beside a `read_csv` loop"
        yield _ratio(work, ours, peer, f"largest relative difference {difference:.0e}", 1.5)
        del frames

        yield _load("load their prices", store, prices[:DAYS], folder)
        before = _size(store)
        store.import_frame(prices[DAYS - 5 : DAYS + 1])
        yield Row("add one day", f"writes {(_size(store) - before) / 1e3:.0f} kB to a store of {before / 1e6:.0f} MB")
        for day in range(DAYS + 2, len(prices) + 1):
            store.import_frame(prices[day - 5 : day])
        yield _load("load their prices after 20 daily updates", store, prices, folder)
    seconds, findings = timed(lambda: check(prices))
    yield Row("check them", f"{seconds:.2f} s", agreement=f"{len(findings)} findings in clean data")


def _write_downloads(prices: pd.DataFrame, folder: Path) -> None:
    folder.mkdir()
    days = prices.index.strftime("%Y-%m-%d")
    for symbol, column in prices.items():
        lines = (
            f"{day},{p * 1.09:.6f},{p * 1.12:.6f},{p * 1.08:.6f},{p * 1.1:.6f},{p:.6f},{int(p * 9973)}\n"
            for day, p in zip(days.tolist(), column.tolist(), strict=True)
        )
        text = "Date,Open,High,Low,Close,Adj Close,Volume\n" + "".join(lines)
        (folder / f"{symbol}.csv").write_text(text, encoding="utf-8")


def _load(work: str, store: Store, prices: pd.DataFrame, folder: Path) -> Row:
    prices.to_parquet(folder / "wide.parquet")
    peer, expected = timed(lambda: pd.read_parquet(folder / "wide.parquet"), 5)
    ours, loaded = timed(store.prices, 5)
    same = np.array_equal(loaded, expected)
    return _ratio(f"{work}, beside one wide `read_parquet`", ours, peer, "identical" if same else "DIFFERENT")


def _ratio(work: str, ours: float, peer: float, agreement: str, most: float = 2) -> Row:
    measured = f"{ours / peer:.2f} times ({ours:.2f} s against {peer:.2f} s)"
    return Row(work, measured, f"at most {most:g} times", ours <= most * peer, agreement)


def _size(store: Store) -> int:
    return sum(path.stat().st_size for path in store.path.rglob("*") if path.is_file())
