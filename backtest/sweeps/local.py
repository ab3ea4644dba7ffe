"""Worker processes on this machine.

They come from loky, which starts a fresh interpreter on every platform and, unlike `multiprocessing`, does not run
the caller's script again in it. So a script or notebook needs no `__main__` guard.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, contextmanager

import loky

from backtest.errors import StudyError
from backtest.sweeps.job import Batch, PackedJob, Scorer, Scores, SweepJob
from backtest.sweeps.pool import Finished, Pool

_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")}
_ENVIRONMENT["VECLIB_MAXIMUM_THREADS"] = "1"
# loky takes a large market for a leak, and would put a new process, which lacks the job, in the worker's place.
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e18"
_scorer: Scorer
"""In a worker process, the scorer of the job that it was given."""


def _install(job: PackedJob, parent: int) -> None:
    global _scorer
    _scorer = Scorer(job.unpack())
    if sys.platform == "win32" or os.getppid() == parent:
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this worker once its parent has gone, as a sweep that is killed outright cannot stop its workers."""
    if sys.platform == "win32":
        # There a process keeps its parent's number after the parent has gone.
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(1)
    os._exit(1)


def _score(batch: Batch) -> Scores:
    return _scorer(batch)


class _Worker:
    """One worker process. Each has an executor of its own, so that a crash costs only the batch that caused it."""

    def __init__(self, job: PackedJob) -> None:
        self._executor = loky.ProcessPoolExecutor(max_workers=1, env=_ENVIRONMENT)
        self._installed = self._executor.submit(_install, job, os.getpid())

    def start(self, batch: Batch) -> Future[Scores]:
        try:
            return self._executor.submit(_score, batch)
        except loky.BrokenProcessPool as error:
            future = Future[Scores]()
            future.set_exception(error)
            return future

    def scores(self, future: Future[Scores]) -> Scores | None:
        """The scores of a finished batch, or None if the process died."""
        error = self._installed.exception()
        if error is not None:
            raise StudyError(f"a worker process could not start ({error}): `--workers 1` needs none")
        try:
            return future.result()
        except loky.BrokenProcessPool:
            self.close()
            return None

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


@contextmanager
def local_pool(job: SweepJob, size: int) -> Iterator[Pool]:
    """Up to `size` workers, each started when a batch first needs it, and all stopped when the context ends."""
    packed = PackedJob.of(job)
    idle: list[_Worker] = []
    started = ExitStack()

    def run(batches: Sequence[Batch]) -> Finished:
        waiting = deque(batches)
        busy: dict[Future[Scores], tuple[_Worker, Batch]] = {}

        def hand_out() -> None:
            while waiting and len(busy) < size:
                worker = idle.pop() if idle else started.enter_context(closing(_Worker(packed)))
                batch = waiting.popleft()
                busy[worker.start(batch)] = worker, batch

        hand_out()
        while busy:
            future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
            worker, batch = busy.pop(future)
            scores = worker.scores(future)
            if scores is not None:
                idle.append(worker)
            hand_out()
            yield batch, scores

    with started:
        yield Pool(size, run)
