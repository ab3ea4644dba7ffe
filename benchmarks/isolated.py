"""One backtest in a process of its own, on this code or the release's, for its processor time and peak memory.

Run as a script, it imports nothing of `benchmarks`, as the release has a package of that name too.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "9cc82fc"


class Job(NamedTuple):
    prices: pd.DataFrame
    strategy: str
    """The name of its class."""
    keys: dict[str, Any]
    run_keys: dict[str, Any]


class Outcome(NamedTuple):
    seconds: float
    gigabytes: float
    targets: pd.DataFrame
    """Date by asset."""


def unpack_release(folder: Path) -> bool:
    """Put the released code in `folder`. False if there is no git, or no such commit."""
    try:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def run_isolated(job: Job, code: Path = ROOT) -> Outcome:
    """On one thread, so that processor time is the time that an idle machine would take."""
    settings = {"PYTHONPATH": str(code), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "job"
        pd.to_pickle(tuple(job), file, protocol=pickle.HIGHEST_PROTOCOL)
        subprocess.run([sys.executable, __file__, file], env=os.environ | settings, check=True)
        return Outcome(*pd.read_pickle(file))


def outcome(job: Job) -> Outcome:
    """In this process."""
    import backtest
    import strategies

    # Imports and compilation are paid for here, once, on a small universe.
    few = job.prices.iloc[:70, -9:]
    backtest.run(few, strategies.EnhancedIndex(max_assets=3), benchmark="INDEX", window=60, rebalance=21)
    start = time.process_time()
    rule = getattr(strategies, job.strategy)(**job.keys)
    result = backtest.run(job.prices, rule, benchmark="INDEX", lag=0, **job.run_keys)
    _ = result.summary, result.targets
    seconds, gigabytes = time.process_time() - start, _peak_gigabytes()
    targets = result.targets.pivot(index="date", columns="asset", values="weight")
    return Outcome(seconds, gigabytes, targets.rename(columns=str))


def _work(file: str) -> None:
    import strategies

    assert Path(strategies.__file__).is_relative_to(os.environ["PYTHONPATH"]), "another copy of the code was imported"
    pd.to_pickle(tuple(outcome(Job(*pd.read_pickle(file)))), file)


def _peak_gigabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # On Linux, `getrusage` would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


if __name__ == "__main__":
    _work(sys.argv[1])
