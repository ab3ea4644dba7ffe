"""Backtests in a process of their own, on this code or the release's, for their processor time and peak memory.

Run as a script, it imports nothing of `benchmarks`, as the release has a package of that name too.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]

Rule = tuple[str, dict[str, Any]]
"""The name of a strategy's class, and its keys."""


class Job(NamedTuple):
    prices: pd.DataFrame
    rules: list[Rule]
    run_keys: dict[str, Any]
    """Besides `lag = 0`, and the benchmark INDEX if the prices have it."""
    tables: tuple[str, ...] = ("summary", "targets")
    """What is read of the result within the time."""


class Outcome(NamedTuple):
    seconds: float
    """Of processor time."""
    gigabytes: float
    targets: pd.DataFrame
    """The first rule's, date by asset."""
    clock_seconds: float


@contextmanager
def worker(code: Path = ROOT, every_core: bool = False) -> Iterator[Callable[[Job], Outcome]]:
    """Runs jobs, by default on one thread, so that processor time is the time that an idle machine would take."""
    settings = os.environ | {"PYTHONPATH": str(code)}
    if not every_core:
        settings |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}
    with subprocess.Popen(
        [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=settings
    ) as child:

        def run(job: Job) -> Outcome:
            pickle.dump(tuple(job), child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            return Outcome(*pickle.load(child.stdout))

        yield run


def run_isolated(job: Job, code: Path = ROOT) -> Outcome:
    with worker(code) as run:
        return run(job)


def outcome(job: Job) -> Outcome:
    """In this process."""
    import backtest
    import strategies

    start = time.process_time()
    clock_start = time.perf_counter()
    rules = {str(number): getattr(strategies, name)(**keys) for number, (name, keys) in enumerate(job.rules)}
    usual = {"lag": 0} | ({"benchmark": "INDEX"} if "INDEX" in job.prices else {})
    result = backtest.run(job.prices, rules, **usual | job.run_keys)
    _ = [getattr(result, name) for name in job.tables]
    seconds = time.process_time() - start
    clock_seconds = time.perf_counter() - clock_start
    gigabytes = _peak_gigabytes()
    targets = result.targets[result.targets["strategy"] == "0"].pivot(index="date", columns="asset", values="weight")
    return Outcome(seconds, gigabytes, targets.rename(columns=str), clock_seconds)


def _serve() -> None:
    import strategies

    assert Path(strategies.__file__).is_relative_to(os.environ["PYTHONPATH"]), "another copy of the code was imported"
    warm = False
    while sys.stdin.buffer.peek(1):
        job = Job(*pickle.load(sys.stdin.buffer))
        if not warm:  # Imports and compilation are paid for here, on a small universe.
            few = job.prices.iloc[:70].dropna(axis=1).iloc[:, -9:]
            few = few.rename(columns={few.columns[-1]: "INDEX"})
            outcome(Job(few, [("EnhancedIndex", {"max_assets": 3})], {"window": 60, "rebalance": 21}))
            warm = True
        pickle.dump(tuple(outcome(job)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()


def _peak_gigabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # On Linux, `getrusage` would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


if __name__ == "__main__":
    _serve()
