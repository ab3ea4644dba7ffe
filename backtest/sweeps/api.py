"""`backtest.sweep`, and the steps of a sweep from its study to its result."""

import importlib.util
import json
import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Unpack, overload

from backtest.engine.simulate import Progress, check_workers, usable_cores
from backtest.errors import StudyError
from backtest.settings import Costs, Settings, SweepSection
from backtest.settings.sweep import SweepKeywords
from backtest.settings.sweep_axes import SweptKey, axes_of, swept_names
from backtest.study.arguments import KEYWORDS, Strategies
from backtest.study.file import Study, faults_in
from backtest.study.from_python import Prices, StudyOrPrices, also_like_run, study_of
from backtest.sweeps import local
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.goal import Goal
from backtest.sweeps.job import SweepJob
from backtest.sweeps.points import points_of
from backtest.sweeps.pool import Pool, in_process, scores_from
from backtest.sweeps.result import Sweep, output_folder
from backtest.sweeps.runs import Planner, lay_out
from backtest.sweeps.saved import SavedPoints
from backtest.sweeps.score import FAILED, Score
from backtest.sweeps.sources import Sources
from data_store.core import Finding
from reports.core import AGAINST_BENCHMARK
from strategies.core import nearest

Tell = Callable[[str], None]


@overload
def sweep(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    **keys: Unpack[SweepKeywords],
) -> Sweep: ...


@overload
def sweep(
    prices: Prices,
    strategies: Strategies,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **keys: object,
) -> Sweep: ...


@also_like_run
def sweep(
    study: StudyOrPrices,
    out: str | os.PathLike[str] | None = None,
    *,
    strategies: Strategies | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **keys: object,
) -> Sweep:
    """Run a study over a grid or a random sample of its keys, all points on the same dates.

    Call it with a study file, or as `backtest.run` is called: `sweep(prices, strategies, vary=..., benchmark=...)`.

    Parameters
    ----------
    study
        The path of a study file; or prices, as `backtest.run` takes them.
    out
        A folder for the tables and the page. Points are saved there as they finish, and a later call resumes from
        them. By default nothing is written.
    strategies
        With prices, what `backtest.run` takes. A function's keyword arguments can be swept like any other key.
    workers
        Local processes; by default one for each core. 1 runs the points in this process.
    scheduler
        The address of a dask.distributed scheduler, to use its workers in place of local ones.
    **keys
        Any key of `[sweep]`, in place of the file's, such as `vary={"window": [252, 504]}`. With prices, also any
        keyword of `backtest.run`.

    Raises
    ------
    StudyError
        If a key cannot be used, or every point fails. Otherwise a failed point is a row of the table.

    Examples
    --------
    >>> import backtest
    >>> found = backtest.sweep("sample.toml", workers=1, vary={"window": [126, 252]})
    >>> sorted(found.table["window"].tolist())
    [126, 252]

    >>> from data_store import read_files
    >>> def calmest(window, count=3):
    ...     return dict.fromkeys(window.returns.std().nsmallest(count).index, 1 / count)
    >>> found = backtest.sweep(read_files("prices.csv"), calmest, vary={"count": [2, 4]}, workers=1)
    >>> found.table["count"].tolist()
    [2, 4]
    """
    sweep_keys, run_keys = _sorted_keys(keys)
    loaded = study_of(study, strategies, run_keys)
    if sweep_keys:
        sweep_keys = {**loaded.document.get("sweep", {}), **sweep_keys}
        text = f"{loaded.text}\n# [sweep], as changed from Python: {json.dumps(sweep_keys, default=repr)}"
        loaded = replace(loaded.changed({**loaded.document, "sweep": sweep_keys}), text=text)

    result = run_sweep(loaded, out, workers, scheduler, logging.getLogger("backtest.sweep").info)
    if out is not None:
        result.save(out)
    return result


def _sorted_keys(keys: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `[sweep]`, and the keywords of `backtest.run`. `seed` is the sweep's."""
    own = SweepSection.model_fields
    known = [*own, *KEYWORDS, *Costs.model_fields]
    for key, value in keys.items():
        if key not in known:
            hint = "a key to sweep goes in `vary`, or else " if isinstance(value, list | dict) else ""
            raise StudyError(f"unknown key '{key}'; {hint}{nearest(key, known)}")
    sweep_keys = {key: value for key, value in keys.items() if key in own}
    run_keys = {key: value for key, value in keys.items() if key not in own}
    return sweep_keys, run_keys


def run_sweep(
    study: Study,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
    tell: Tell,
    progress: Progress | None = None,
) -> Sweep:
    """Check the sweep, work out its runs, score them and compare them. `tell` gets what the user should hear."""
    _check_workers(workers, scheduler)
    section: SweepSection = study.sections["sweep"]
    with faults_in(study.path):
        axes = axes_of(section, study.strategies)
        swept = swept_names(section, study.strategies)
        goal = Goal.of(section, (study.strategies[name].job for name in swept))
        _check_something_varies(section, axes)
        _check_goal_is_measured(study.settings, axes, goal)
        uses = [entry["use"] for entry in study.document["strategy"] if entry["name"] in swept]
        sources = Sources.of(study.path.parent, [use for use in uses if isinstance(use, str)], section.rule_files)
        points = points_of(study, section, axes)

    dataset = study.dataset()
    for note in dataset.notes:
        tell(note)
    with faults_in(study.path):
        layout = lay_out(points, section, Planner(dataset, study.path.parent))
    if section.samples is not None and len(points) < section.samples:
        text = f"The keys give only {len(points):,} different points, so all of those are run."
        tell(Finding.note("few_points", text))

    job = SweepJob(dataset, sources, layout)
    saved = None if out is None else SavedPoints(output_folder(out) / "saved", job)
    scores = _scores(job, saved, lambda count: _pool(job, count, workers, scheduler, tell), tell, progress)
    if all(score.status == FAILED for score in scores[: len(points)]):
        with faults_in(study.path):
            raise StudyError(f"every point failed; point 1: {scores[0].detail}")

    comparison = Comparison(job, axes, goal, study.settings, scores)
    return Sweep(comparison, {"snapshot": dataset.snapshot, "seed": section.seed, "study_text": study.text})


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    check_workers(workers)
    if scheduler is None:
        return
    if workers is not None:
        raise StudyError("give `workers` or `scheduler`, not both: a cluster brings its own workers")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise StudyError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}")
    if importlib.util.find_spec("distributed") is None:
        raise StudyError("a scheduler needs dask.distributed: run `pip install distributed`")


def _check_something_varies(section: SweepSection, axes: list[SweptKey]) -> None:
    if not (axes or section.periods or section.subsets or isinstance(section.strategy, tuple)):
        raise StudyError(
            "there is nothing to sweep: add [sweep.vary] with a key under it, such as `window = [126, 252]`; "
            "in Python, give vary={'window': [126, 252]}"
        )


def _check_goal_is_measured(settings: Settings, axes: list[SweptKey], goal: Goal) -> None:
    """Refuse a goal whose statistics the study's runs would not have."""
    data = settings.data
    varied = {(axis.home, axis.key) for axis in axes}
    has_benchmark = data.benchmark or data.benchmark_weights or ("data", "benchmark") in varied
    has_flows = settings.account.flows or ("account", "flows") in varied
    for name in goal.statistics:
        if name == "active_share" and data.benchmark_weights is None:
            raise StudyError(f"[sweep] {name} needs `benchmark_weights` under [data]")
        if name in ("after_tax_cagr", "liquidated_cagr", "net_realised") and not settings.tax.applies:
            raise StudyError(f"[sweep] {name} needs the rates under [tax]")
        if name in AGAINST_BENCHMARK and not has_benchmark:
            raise StudyError(f"[sweep] {name} needs a benchmark: name one with `benchmark` under [data]")
        if name == "money_weighted_return" and not has_flows:
            raise StudyError(f"[sweep] {name} needs `flows` under [account]; without them it equals cagr")


def _pool(
    job: SweepJob, runs: int, workers: int | None, scheduler: str | None, tell: Tell
) -> AbstractContextManager[Pool]:
    """Where the runs are scored: on a cluster, in this process, or in local workers."""
    if scheduler is not None:
        from backtest.sweeps.cluster import cluster_pool

        return cluster_pool(job, scheduler, tell)
    size = usable_cores(workers)
    if size == 1:
        return nullcontext(in_process(job))
    return local.local_pool(job, min(size, runs))


def _scores(
    job: SweepJob,
    saved: SavedPoints | None,
    open_pool: Callable[[int], AbstractContextManager[Pool]],
    tell: Tell,
    progress: Progress | None,
) -> list[Score]:
    """A score for each run: from the layout if it cannot go, from the disk, or else from the pool."""
    runs = job.layout.runs
    scores = {place: Score(FAILED, run.failure) for place, run in enumerate(runs) if run.failure}
    if saved is not None:
        scores |= saved.load(tell)

    waiting = [place for place in range(len(runs)) if place not in scores]
    if waiting:
        with open_pool(len(waiting)) as pool:
            for batch in scores_from(pool, job, waiting):
                job.sources.require_unchanged()
                if saved is not None:
                    saved.save(batch)
                scores |= batch
                if progress is not None:
                    progress(len(scores) / len(runs))
    return [scores[place] for place in range(len(runs))]
