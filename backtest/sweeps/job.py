"""The work that a process is given once, and the scoring of a batch of it."""

import hashlib
import pickle
import threading
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import ThreadpoolController

from backtest.engine.plan import Plan
from backtest.engine.simulate import simulate
from backtest.errors import StudyError
from backtest.events import day
from backtest.study.rule_files import OWN_PACKAGES
from backtest.sweeps.runs import Planner, PointRun, SweepLayout
from backtest.sweeps.score import FAILED, Score, score_of
from backtest.sweeps.sources import Sources
from data_store import Dataset
from strategies.core import one_blas_thread

Batch = tuple[int, ...]
"""Places in the layout's `runs`."""
Scores = dict[int, Score]


def _code_hash(root: Path) -> str:
    """A hash of Trueweight's source. An editable install's version number stays put while its code changes."""
    files = {file.relative_to(root).as_posix(): file for name in OWN_PACKAGES for file in (root / name).rglob("*.py")}
    digest = hashlib.sha256()
    for name in sorted(files):
        if files[name].is_file():  # An editor's lock is a link to nowhere.
            source = files[name].read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + b"\0" + source + b"\0")
    return digest.hexdigest()


CODE_HASH = _code_hash(Path(__file__).parents[2])
"""Taken on import, as a later edit does not change the code that is running."""


@dataclass(frozen=True, eq=False)
class SweepJob:
    """All that is needed to score any run, on a machine that has none of our files."""

    dataset: Dataset
    sources: Sources
    layout: SweepLayout


@dataclass(frozen=True)
class PackedJob:
    """A job on its way to another process, which must compute as this one would."""

    code_hash: str
    content: bytes

    @classmethod
    def of(cls, job: SweepJob) -> "PackedJob":
        return cls(CODE_HASH, pickle.dumps(job, pickle.HIGHEST_PROTOCOL))

    def unpack(self) -> SweepJob:
        if self.code_hash != CODE_HASH:
            raise StudyError(
                "a worker has another version of Trueweight than the process that began the sweep: "
                "install the same one everywhere, and restart them"
            )
        return pickle.loads(self.content)


class Scorer:
    """Scores a job's runs in one process. `root` is where the users' files are, if not in their own place."""

    def __init__(self, job: SweepJob, root: Path | None = None) -> None:
        self.job = job
        self._planner = Planner(job.dataset, root or job.sources.root)
        self._planning = threading.Lock()

    def plan(self, run: PointRun) -> Plan:
        """The run's plan, which must span the same dates as the others on its resample."""
        use = run.point.entry["use"]
        entry = {**run.point.entry, "use": self.job.sources.uses.get(use, use)}
        with self._planning:  # A worker's threads share the markets, and must not import a rule file at once.
            plan = self._planner.plan(entry, run.settings)

        days = run.resample.days
        own = plan.market.timeline.days[plan.first_fill :]
        if (own[0], own[-1]) != (days[0], days[-1]):
            raise StudyError(
                f"it runs from {day(own[0])} to {day(own[-1])}, and the others from {day(days[0])} to "
                f"{day(days[-1])}: check that an asset is eligible at the start"
            )
        return plan

    def __call__(self, batch: Batch) -> Scores:
        """Step the batch's runs together. If any of them fails, they go one by one, so that only it is lost."""
        plans = {}
        scores = {}
        for place in batch:
            try:
                plans[place] = self.plan(self.job.layout.runs[place])
            except (Exception, SystemExit) as error:
                scores[place] = _failure(error)
        # One thread a process: the processes fill the cores, and sums come out the same wherever they are done.
        with one_blas_thread(), ThreadpoolController().select(user_api="openmp").limit(limits=1):
            return scores | self._score(plans)

    def _score(self, plans: dict[int, Plan]) -> Scores:
        try:
            accounts = simulate(list(plans.values())) if plans else []
        except (Exception, SystemExit) as error:
            if len(plans) == 1:
                return dict.fromkeys(plans, _failure(error))
            return {place: self._score({place: plan})[place] for place, plan in plans.items()}
        scores = {}
        for place, (loop,) in zip(plans, accounts, strict=True):
            try:
                scores[place] = score_of(loop, self.job.layout.runs[place].resample, self.job.layout.choices)
            except Exception as error:
                scores[place] = _failure(error)
        return scores


def _failure(error: BaseException) -> Score:
    return Score(FAILED, str(error) if isinstance(error, StudyError) else f"{type(error).__name__}: {error}")
