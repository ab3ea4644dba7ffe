"""What every benchmark shares: a result row, a timer, the real data and the released code."""

import io
import os
import subprocess
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

RELEASES = {"0.1": "9cc82fc", "0.2": "71b7a93"}
SHARED = Path(os.environ.get("TRUEWEIGHT_SHARED", Path(__file__).resolve().parents[2] / "shared"))


class Skipped(Exception):
    """A benchmark cannot run here; the message says what is missing."""


@dataclass(frozen=True)
class Row:
    """One measured figure. `met` is None where there is no target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    agreement: str = ""


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of `repeats` wall-clock times, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def shared_file(name: str) -> Path:
    """A file of the development data, such as `data/sp500/prices.parquet`."""
    if not (SHARED / name).exists():
        raise Skipped(f"needs {name} of the development data; set TRUEWEIGHT_SHARED to its folder")
    return SHARED / name


@contextmanager
def released_code(version: str) -> Iterator[Path]:
    """A folder with the code of a release, taken from git."""
    try:
        command = ["git", "archive", RELEASES[version]]
        archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"needs git, and a clone that has the released commit {RELEASES[version]}") from None
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder).resolve()
