"""Worker processes on this machine.

They come from loky, which starts a fresh interpreter on every platform and, unlike `multiprocessing`, does not run
the caller's script again in it. So a script or notebook needs no `__main__` guard.
"""

import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

import loky

from backtest.errors import StudyError
from backtest.sweeps.running.job import Batch, Job, Scorer, Scores

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
_scorer: Scorer
"""A worker's own."""


def cores() -> int:
    """Those that this process may use, within any container's quota."""
    return loky.cpu_count()


def _install(job: bytes, parent: int) -> None:
    global _scorer
    _scorer = Scorer(pickle.loads(job))
    if os.getppid() == parent:
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A sweep that is killed outright cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _score(batch: Batch) -> Scores:
    return _scorer(batch)


class _Worker:
    """One process to an executor, so that a crash costs only the batch that caused it."""

    def __init__(self, job: bytes) -> None:
        self.executor = loky.ProcessPoolExecutor(max_workers=1, env=_ONE_THREAD)
        self.installed = self.executor.submit(_install, job, os.getpid())


class LocalPool:
    def __init__(self, job: Job, size: int) -> None:
        self.size, self._job = size, pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
        self._waiting = deque[Batch]()
        self._idle: list[_Worker] = []
        self._busy: dict[Future[Any], tuple[_Worker, Batch]] = {}

    def submit(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self._hand_out()

    def next_done(self) -> tuple[Batch, Scores | None]:
        future = wait(self._busy, return_when=FIRST_COMPLETED).done.pop()
        worker, batch = self._busy[future]
        if (error := worker.installed.exception()) is not None:
            raise StudyError(f"a worker process could not start ({error}): `--workers 1` needs none")
        try:
            scores = future.result()
            self._idle.append(worker)
        except loky.BrokenProcessPool:
            scores = None
            worker.executor.shutdown(kill_workers=True)
        del self._busy[future]
        self._hand_out()
        return batch, scores

    def close(self) -> None:
        for worker in (*self._idle, *(worker for worker, _ in self._busy.values())):
            worker.executor.shutdown(kill_workers=True)

    def _hand_out(self) -> None:
        while self._waiting and len(self._busy) < self.size:
            worker, batch = self._idle.pop() if self._idle else _Worker(self._job), self._waiting.popleft()
            try:
                future = worker.executor.submit(_score, batch)
            except loky.BrokenProcessPool as error:
                future = Future()
                future.set_exception(error)
            self._busy[future] = worker, batch


@contextmanager
def local_pool(job: Job, size: int) -> Iterator[LocalPool]:
    pool = LocalPool(job, size)
    try:
        yield pool
    finally:
        pool.close()
