"""Workers of a dask.distributed cluster. They need Trueweight installed, and none of the user's files."""

import pickle
import queue
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import distributed

from backtest.errors import StudyError
from backtest.study.rule_files import forget_rules
from backtest.sweeps.running.job import Batch, Job, Scorer, Scores
from backtest.sweeps.running.sources import Sources

_INSTALL = "install the same Trueweight, with its [dask] extra, on the scheduler and on every worker"
_OPENING = threading.Lock()
_PATIENCE = 5
"""Seconds without a result after which to ask whether any worker is left."""


class _Delivery(distributed.WorkerPlugin):
    """The job. The scheduler hands a plugin to each worker once, also to one that joins or restarts later."""

    def __init__(self, job: Job) -> None:
        self._content, self._version = pickle.dumps(job, pickle.HIGHEST_PROTOCOL), metadata.version("trueweight")
        self._opened: tuple[Job, Path, Scorer] | None = None

    def opened(self, scratch: str) -> tuple[Job, Path, Scorer]:
        with _OPENING:
            if self._opened is None:
                if (own := metadata.version("trueweight")) != self._version:
                    raise StudyError(f"a worker has Trueweight {own}, and this machine {self._version}: {_INSTALL}")
                job, root = pickle.loads(self._content), Path(tempfile.mkdtemp(dir=scratch)).resolve()
                job.sources.write_to(root)
                self._opened, self._content = (job, root, Scorer(job, root)), b""
            return self._opened

    def teardown(self, worker: Any) -> None:
        if self._opened is not None:
            shutil.rmtree(self._opened[1], ignore_errors=True)


class _Turns:
    """Sweeps that share a worker take turns, since their rules may import different modules of one name."""

    def __init__(self) -> None:
        self._changed, self._running = threading.Condition(), 0
        self._current: Sources | None = None

    @contextmanager
    def take(self, sources: Sources) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._current is sources or not self._running)
            if self._current is not sources:
                forget_rules()
            self._current, self._running = sources, self._running + 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


_turns = _Turns()


def _score(delivery: str, batch: Batch) -> Scores:
    worker = distributed.get_worker()
    plugin: Any = worker.plugins[delivery]
    job, _, scorer = plugin.opened(worker.local_directory)
    with _turns.take(job.sources):
        return scorer(batch)


class ClusterPool:
    def __init__(self, client: Any, delivery: str, tell: Callable[[str], None]) -> None:
        self._client, self._delivery, self._tell = client, delivery, tell
        self.size = max(sum(client.nthreads().values()), 1)
        self._done = queue.SimpleQueue[Any]()
        self._batches: dict[Any, Batch] = {}

    def submit(self, batch: Batch) -> None:
        future = self._client.submit(_score, self._delivery, batch, pure=False)
        self._batches[future] = batch
        future.add_done_callback(self._done.put)

    def next_done(self) -> tuple[Batch, Scores | None]:
        future = self._wait()
        batch = self._batches.pop(future)
        try:
            return batch, future.result()
        except distributed.KilledWorker:
            return batch, None
        except (distributed.CancelledError, OSError) as error:
            raise ConnectionError(f"the scheduler dropped the sweep ({error}): run it again to resume") from None

    def _wait(self) -> Any:
        while True:
            with suppress(queue.Empty):
                return self._done.get(timeout=_PATIENCE)
            _await_a_worker(self._client, self._tell)


def _await_a_worker(client: Any, tell: Callable[[str], None]) -> None:
    if client.status != "running":
        raise ConnectionError("the scheduler is gone: run the sweep again to resume")
    if not client.nthreads():
        tell("The scheduler has no workers; waiting for one.")
        client.wait_for_workers(1)


@contextmanager
def cluster_pool(job: Job, address: str, tell: Callable[[str], None]) -> Iterator[ClusterPool]:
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
            yield ClusterPool(client, delivery, tell)
        finally:
            if client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(delivery)
