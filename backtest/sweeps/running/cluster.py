"""Workers of a dask.distributed cluster. They need Trueweight installed, and none of the user's files."""

import pickle
import shutil
import sys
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
from backtest.sweeps.running.job import Batch, Job, Scorer, Scores

_INSTALL = "install the same Trueweight, with its [dask] extra, on the scheduler and on every worker"
_OPENING = threading.Lock()


class _Delivery(distributed.WorkerPlugin):
    """The job. The scheduler hands a plugin to each worker once, also to one that joins or restarts later."""

    def __init__(self, job: Job) -> None:
        self._content, self._version = pickle.dumps(job, pickle.HIGHEST_PROTOCOL), metadata.version("trueweight")
        self._opened: tuple[Job, Path, Scorer] | None = None

    def scorer(self, scratch: str) -> Scorer:
        with _OPENING:
            if self._opened is None:
                if (own := metadata.version("trueweight")) != self._version:
                    raise StudyError(f"a worker has Trueweight {own}, and this machine {self._version}: {_INSTALL}")
                job, root = pickle.loads(self._content), Path(tempfile.mkdtemp(dir=scratch)).resolve()
                job.sources.write_to(root)
                _forget_other_sweeps(root)
                self._opened, self._content = (job, root, Scorer(job, root)), b""
            return self._opened[2]

    def teardown(self, worker: Any) -> None:
        if self._opened is not None:
            shutil.rmtree(self._opened[1], ignore_errors=True)


def _forget_other_sweeps(root: Path) -> None:
    """A worker outlives a sweep, even a killed one, and the next may bring another module of the same name."""
    scratch = str(root.parent / tempfile.gettempprefix())
    sys.path[:] = [place for place in sys.path if not place.startswith(scratch)]
    for name, module in list(sys.modules.items()):
        own = getattr(module, "__dict__", {})
        if scratch in f"{own.get('__file__')} {own.get('__path__')}".replace("\\\\", "\\"):
            del sys.modules[name]


def _score(delivery: str, batch: Batch) -> Scores:
    worker = distributed.get_worker()
    plugin: Any = worker.plugins[delivery]
    return plugin.scorer(worker.local_directory)(batch)


class ClusterPool:
    def __init__(self, client: Any, delivery: str, size: int) -> None:
        self.size, self._client, self._delivery = size, client, delivery
        self._done = distributed.as_completed(loop=client.loop)
        self._batches: dict[Any, Batch] = {}

    def submit(self, batch: Batch) -> None:
        future = self._client.submit(_score, self._delivery, batch, pure=False)
        self._batches[future] = batch
        self._done.add(future)

    def next_done(self) -> tuple[Batch, Scores | None]:
        future = next(self._done)
        batch = self._batches.pop(future)
        try:
            return batch, future.result()
        except distributed.KilledWorker:
            return batch, None
        except (distributed.CancelledError, OSError) as error:
            raise ConnectionError(f"the scheduler dropped the sweep ({error}): run it again to resume") from None


@contextmanager
def cluster_pool(job: Job, address: str, tell: Callable[[str], None]) -> Iterator[ClusterPool]:
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"no Dask scheduler answers at {address} ({error}): check the address") from None
    delivery = f"trueweight-{uuid.uuid4().hex}"
    with client:
        if not client.nthreads():
            tell(f"The scheduler at {address} has no workers yet; waiting for one.")
            client.wait_for_workers(1)
        try:
            try:
                client.register_plugin(_Delivery(job), name=delivery)
            except ImportError as error:
                raise StudyError(f"the cluster at {address} cannot load the sweep ({error}): {_INSTALL}") from None
            yield ClusterPool(client, delivery, max(sum(client.nthreads().values()), 1))
        finally:
            if client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(delivery)
