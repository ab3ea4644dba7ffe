"""A 100-point sweep on two cores, against the same 100 points run one by one."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import backtest
from backtest.study.demo import set_up_demo
from benchmarks.measure import Row, shared_file, timed
from data_store import Store
from strategies import EnhancedIndex

TARGET = 2.5
COMMANDS_TIMED = 4

_STUDY = """
[data]
store = "store"
benchmark = "{benchmark}"
[schedule]
window = {window}
rebalance = "{rebalance}"
start = {start}
[costs]
bps = 5
[[strategy]]
use = "enhanced_index"
xi = {xi}
"""
_GRID = "[sweep.vary]\nwindow = [252, 504, 756, 1008]\nxi = { from = 0.0001, to = 0.1, steps = 25, log = true }"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        demo, large = Path(name) / "demo", Path(name) / "large"
        set_up_demo(demo)
        yield from _compare("demo data, monthly", demo, benchmark="SP500", rebalance="monthly", start="1995-01-01")
        Store(large / "store").import_files([shared_file("data/sp500/prices.parquet")])
        yield from _compare("501 stocks, quarterly", large, benchmark="SPX", rebalance="quarterly", start="2019-01-01")


def _compare(work: str, folder: Path, **keys: Any) -> Iterator[Row]:
    """The sweep starts its workers, saves every point and writes its page within the time."""
    study = folder / "grid.toml"
    study.write_text(_STUDY.format(window=252, xi=0.01, **keys) + _GRID, encoding="utf-8")
    together, sweep = timed(lambda: backtest.sweep(study, folder / "sweep", workers=2), repeats=1)
    points = list(sweep.table[["window", "xi"]].itertuples(index=False))

    def one_by_one() -> pd.DataFrame:
        store = Store(folder / "store")
        runs = (backtest.run(store, EnhancedIndex(xi=xi), window=size, cost_bps=5, **keys) for size, xi in points)
        return pd.concat([run.summary for run in runs])

    apart, summaries = timed(one_by_one, repeats=1)
    ours, theirs = sweep.table[summaries.columns].to_numpy(), summaries.to_numpy()
    agreement = f"statistics within {np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)):.0e}"
    yield _row(f"{work}: `backtest.sweep` against 100 `backtest.run` calls", together, apart, agreement)

    command = _command("sweep", study, "--out", folder / "again", "--workers", 2)
    each = []
    for size, xi in points[:: len(points) // COMMANDS_TIMED]:
        study.write_text(_STUDY.format(window=size, xi=xi, **keys), encoding="utf-8")
        each.append(_command("run", study, "--out", folder / "run"))
    what = f"{work}: `backtest sweep` against 100 `backtest run` commands (from {COMMANDS_TIMED} timed)"
    yield _row(what, command, len(points) * float(np.mean(each)))


def _command(*arguments: object) -> float:
    line = [sys.executable, "-m", "backtest", *map(str, arguments)]
    return timed(lambda: subprocess.run(line, check=True, capture_output=True), repeats=1)[0]


def _row(work: str, together: float, apart: float, agreement: str = "") -> Row:
    measured = f"{apart / together:.1f} times faster ({together:.1f} s against {apart:.1f} s)"
    return Row(work, measured, f"{TARGET} times", apart / together >= TARGET, agreement)
