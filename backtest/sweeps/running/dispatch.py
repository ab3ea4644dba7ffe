"""Cutting the runs into batches, and seeing each batch through whatever scores it."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Protocol

from backtest.sweeps.design.layout import market_key
from backtest.sweeps.running.job import Batch, Job, Scorer, Scores
from backtest.sweeps.running.score import FAILED, Score

LARGEST_BATCH = 25
_BATCHES_A_WORKER = 2
_DIED = "its worker process died, also when it ran alone: look for a crash in the rule, or too little memory"


class Pool(Protocol):
    size: int
    """How many batches run at once."""

    def submit(self, batch: Batch) -> None: ...

    def next_done(self) -> tuple[Batch, Scores | None]:
        """Wait for any submitted batch. It has no scores if it took its worker down."""


class InProcess:
    size = 1

    def __init__(self, job: Job) -> None:
        self._score, self._waiting = Scorer(job), deque[Batch]()

    def submit(self, batch: Batch) -> None:
        self._waiting.append(batch)

    def next_done(self) -> tuple[Batch, Scores | None]:
        batch = self._waiting.popleft()
        return batch, self._score(batch)


def batches(job: Job, places: Iterable[int], workers: int) -> list[Batch]:
    """Runs that see the same windows on the same dates go together, as they then share each date's moments.

    Batches shrink toward the end, so that no worker is left with a long one while the others wait.
    """
    alike = defaultdict(list)
    for place in places:
        settings = job.runs[place].settings
        schedule = settings.schedule
        alike[market_key(settings), str(schedule.window), str(schedule.rebalance), schedule.on].append(place)
    left, found = sum(map(len, alike.values())), []
    for _, group in sorted(alike.items()):
        while group:
            size = min(math.ceil(left / (_BATCHES_A_WORKER * workers)), LARGEST_BATCH)
            found.append(tuple(group[:size]))
            group, left = group[size:], left - len(found[-1])
    return found


def scores_from(pool: Pool, job: Job, places: Iterable[int]) -> Iterator[Scores]:
    """Scores as they come. A batch that kills its worker is run again point by point, to find the one at fault."""
    unfinished = set(planned := batches(job, places, pool.size))
    for batch in planned:
        pool.submit(batch)
    while unfinished:
        batch, scores = pool.next_done()
        unfinished.remove(batch)
        if scores is not None:
            yield scores
        elif len(batch) == 1 and batch not in planned:
            yield {batch[0]: Score(FAILED, _DIED)}
        else:
            planned.remove(batch)
            for place in batch:
                unfinished.add((place,))
                pool.submit((place,))
