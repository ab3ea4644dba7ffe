"""Cutting the runs into batches, and having a pool of workers score them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from backtest.sweeps.job import Batch, Scorer, Scores, SweepJob
from backtest.sweeps.runs import market_key
from backtest.sweeps.score import FAILED, Score

LARGEST_BATCH = 25
_BATCHES_A_WORKER = 2
_DIED = "its worker process died, also when it ran alone: look for a crash in the rule, or too little memory"


Finished = Iterator[tuple[Batch, Scores | None]]
"""Batches as they finish. One that took its worker down has no scores."""


class Pool(NamedTuple):
    """The workers that score batches, wherever they are."""

    size: int
    """How many batches run at once."""
    run: Callable[[Sequence[Batch]], Finished]


def in_process(job: SweepJob) -> Pool:
    scorer = Scorer(job)
    return Pool(1, lambda batches: ((batch, scorer(batch)) for batch in batches))


def _batches(job: SweepJob, places: Iterable[int], workers: int) -> list[Batch]:
    """Cut the runs into batches. Runs that see the same windows go together, as they then share each date's moments.

    Batches shrink toward the end, so that no worker is left with a long one while the others wait.
    """
    alike = defaultdict(list)
    for place in places:
        settings = job.layout.runs[place].settings
        schedule = settings.schedule
        alike[market_key(settings), str(schedule.window), str(schedule.rebalance), schedule.on].append(place)

    left = sum(map(len, alike.values()))
    batches = []
    for _, group in sorted(alike.items()):
        while group:
            size = min(math.ceil(left / (_BATCHES_A_WORKER * workers)), LARGEST_BATCH)
            batch = tuple(group[:size])
            batches.append(batch)
            group = group[size:]
            left -= len(batch)
    return batches


def scores_from(pool: Pool, job: SweepJob, places: Iterable[int]) -> Iterator[Scores]:
    """Scores as they come. A batch that kills its worker is run again point by point, to find the one at fault."""
    suspects: list[Batch] = []
    for batch, scores in pool.run(_batches(job, places, pool.size)):
        if scores is None:
            suspects += [(place,) for place in batch]
        else:
            yield scores
    for batch, scores in pool.run(suspects):
        yield scores or dict.fromkeys(batch, Score(FAILED, _DIED))
