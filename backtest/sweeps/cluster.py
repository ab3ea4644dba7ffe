"""Scoring runs on a dask.distributed cluster. Its workers need Trueweight installed, and none of the user's files."""

import queue
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import distributed

from backtest.errors import StudyError
from backtest.study.rule_files import forget_rules
from backtest.sweeps.job import Batch, PackedJob, Scorer, Scores, SweepJob
from backtest.sweeps.pool import Finished, Pool
from backtest.sweeps.sources import Sources

_INSTALL = "install the same Trueweight, with its [dask] extra, on the scheduler and on every worker"
_OPENING = threading.Lock()
_PATIENCE = 5
"""Seconds without a result after which to ask whether any worker is left."""


class _Delivery(distributed.WorkerPlugin):
    """Carries the job to the workers. The scheduler hands a plugin to each once, also to one that joins later."""

    def __init__(self, job: SweepJob) -> None:
        self._packed: PackedJob | None = PackedJob.of(job)
        self._folder: Path | None = None

    def scorer(self, scratch: str) -> Scorer:
        """This worker's scorer. The first call unpacks the job, and writes the user's files under `scratch`."""
        with _OPENING:
            if self._packed is not None:
                job = self._packed.unpack()
                self._folder = Path(tempfile.mkdtemp(dir=scratch)).resolve()
                job.sources.write_to(self._folder)
                self._scorer = Scorer(job, self._folder)
                self._packed = None
            return self._scorer

    def teardown(self, worker: Any) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)


class _WorkerTurns:
    """Makes sweeps that share a worker take turns, since their rules may import different modules of one name."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._running = 0
        self._current: Sources | None = None

    @contextmanager
    def take(self, sources: Sources) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._current is sources or not self._running)
            if self._current is not sources:
                forget_rules()
            self._current = sources
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


_turns = _WorkerTurns()


def _score(delivery: str, batch: Batch) -> Scores:
    worker = distributed.get_worker()
    plugin: Any = worker.plugins[delivery]
    scorer = plugin.scorer(worker.local_directory)
    with _turns.take(scorer.job.sources):
        return scorer(batch)


def _run(client: Any, delivery: str, tell: Callable[[str], None], batches: Sequence[Batch]) -> Finished:
    """Submit every batch, and give each back as it finishes."""
    done = queue.SimpleQueue[Any]()
    waiting = {client.submit(_score, delivery, batch, pure=False): batch for batch in batches}
    for future in waiting:
        future.add_done_callback(done.put)
    while waiting:
        try:
            future = done.get(timeout=_PATIENCE)
            scores = future.result()
        except queue.Empty:
            _await_a_worker(client, tell)
            continue
        except distributed.KilledWorker:
            scores = None
        except (distributed.CancelledError, OSError) as error:
            raise ConnectionError(f"the scheduler dropped the sweep ({error}): run it again to resume") from None
        yield waiting.pop(future), scores


def _await_a_worker(client: Any, tell: Callable[[str], None]) -> None:
    if client.status != "running":
        raise ConnectionError("the scheduler is gone: run the sweep again to resume")
    if not client.nthreads():
        tell("The scheduler has no workers; waiting for one.")
        client.wait_for_workers(1)


@contextmanager
def cluster_pool(job: SweepJob, address: str, tell: Callable[[str], None]) -> Iterator[Pool]:
    """The workers of the scheduler at `address`, which hold the job until the context ends."""
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"no Dask scheduler answers at {address} ({error}): check the address") from None
    delivery = f"trueweight-{uuid.uuid4().hex}"
    with client:
        _await_a_worker(client, tell)
        try:
            try:
                client.register_plugin(_Delivery(job), name=delivery)
            except ImportError as error:
                raise StudyError(f"the cluster at {address} cannot load the sweep ({error}): {_INSTALL}") from None
            yield Pool(max(sum(client.nthreads().values()), 1), partial(_run, client, delivery, tell))
        finally:
            if client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(delivery)
