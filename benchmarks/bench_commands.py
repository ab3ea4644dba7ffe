"""Whole commands, each in a new process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, timed


def rows() -> Iterator[Row]:
    seconds = timed(lambda: _command("--help"), repeats=5)[0]
    yield Row("`backtest --help`", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5)
    with tempfile.TemporaryDirectory() as folder:
        _command("demo", "--out", folder)
        seconds = timed(lambda: _command("run", str(Path(folder) / "study.toml")), repeats=2)[0]
    yield Row("the demo study from its store, report included", f"{seconds:.1f} s", "under 8 s", seconds < 8)


def _command(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "backtest", *words], check=True, capture_output=True)
