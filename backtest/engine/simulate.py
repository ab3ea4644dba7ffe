"""Stepping the accounts of one or more plans through time together, so that they share each date's moments."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache

import numpy as np

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.engine.samples import SharedSamples
from backtest.errors import StudyError
from backtest.events import Event, Kind
from strategies.catalogue import BUILT_INS
from strategies.core import DECISION_PROGRESS, Strategy, blas_threads, decides_on_one_thread
from strategies.limits import Mandate

Progress = Callable[[float], None]

_FEWEST_ASSETS = 100
"""With fewer, a decision is mostly Python, which threads cannot share."""
_MOST_DATES_AHEAD = 4
"""Each holds a window and its risk model in memory."""


class _Stopped(BaseException):
    """Ends a search on another thread once the run is over, as after Ctrl-C."""


class _Turns:
    """Progress over the accounts' turns on each date, and through a long search within one."""

    def __init__(self, count: int, progress: Progress | None) -> None:
        self._count = count
        self._progress = progress
        self._done = 0
        self._told = 0.0
        self._is_over = False
        self._thread = threading.current_thread()

    def __enter__(self) -> "_Turns":
        self._token = DECISION_PROGRESS.set(self._tell)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over = True
        DECISION_PROGRESS.reset(self._token)

    def next(self) -> None:
        self._done += 1
        self._tell(0.0)

    def _tell(self, share: float) -> None:
        if self._is_over:
            raise _Stopped
        done = (self._done + share) / self._count
        # A decision may search several times, and the share must not fall.
        if self._progress is not None and done > self._told and threading.current_thread() is self._thread:
            self._told = done
            self._progress(done)


def check_workers(workers: int | None) -> None:
    if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
        raise StudyError(f"workers must be a whole number from 1, not {workers!r}. Leave it out to use every core")


def usable_cores(workers: int | None) -> int:
    """The number of `workers`; by default the cores that this process may use, within a container's quota."""
    import loky

    return int(workers or loky.cpu_count())


def simulate(plans: Sequence[Plan], progress: Progress | None = None, workers: int | None = 1) -> list[list[EventLoop]]:
    """The finished accounts of each plan. `progress` is told the share done.

    With several `workers`, the coming dates' risk models are fitted while today's decisions are made, and the
    strategies decide side by side. No result depends on their number.
    """
    check_workers(workers)
    _keep_scratch_memory()
    samples = SharedSamples()
    accounts = []
    for plan in plans:
        exits = _exits(plan)
        accounts.append([EventLoop(plan, name, exits, samples) for name in plan.strategies])
    loops = [loop for group in accounts for loop in group]
    bars = np.unique(np.concatenate([plan.decisions for plan in plans])).tolist()
    threads = usable_cores(workers) if _gains_from_threads(plans) else 1
    ahead = min(threads, _MOST_DATES_AHEAD) if threads > 1 else 0

    with (
        _blas_for(plans),
        _pool(ahead) as preparers,
        _pool(min(threads, len(loops)) - 1) as deciders,
        _Turns(len(bars) * len(loops), progress) as turns,
    ):
        for place, bar in enumerate(bars):
            if preparers is not None:
                samples.prepare(preparers, plans, bars[place : place + ahead + 1])
            _run_through(bar, loops, deciders, turns)
            samples.forget_until(bar)
    for loop in loops:
        loop.finish()
    return accounts


def _run_through(bar: int, loops: Sequence[EventLoop], pool: Executor | None, turns: _Turns) -> None:
    """Bring every account up to a bar. A fault is raised for the first account that has one, whichever ended first."""

    def run(loop: EventLoop) -> None:
        loop.run_through(min(bar, len(loop.ledger.prices) - 1))

    first, *others = loops
    started = [] if pool is None else [pool.submit(copy_context().run, run, loop) for loop in others]
    run(first)
    turns.next()
    for place, loop in enumerate(others):
        # This thread takes whatever no other has begun.
        if pool is None or started[place].cancel():
            run(loop)
        else:
            started[place].result()
        turns.next()


@contextmanager
def _pool(threads: int) -> Iterator[Executor | None]:
    """Threads to help this one; None if there are to be none."""
    if not threads:
        yield None
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="trueweight")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _gains_from_threads(plans: Sequence[Plan]) -> bool:
    """Whether threads help, and are safe. A user's own rule is only ever called from the thread that runs the study."""
    strategies = _strategies(plans)
    if not all(map(_is_built_in, strategies)) or not any(isinstance(each, Mandate) for each in strategies):
        return False
    bars, assets = _largest_window(plans)
    # Larger systems keep every core busy through BLAS.
    return assets >= _FEWEST_ASSETS and decides_on_one_thread(bars, assets)


@cache
def _keep_scratch_memory() -> None:
    """Stop glibc from returning each decision's arrays to the system, only to fault them in again for the next.

    That can take a third of a run. It keeps up to twice the largest block that was freed, if that is under 32 MiB.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _blas_for(plans: Sequence[Plan]) -> AbstractContextManager[object]:
    """Set the BLAS threads once, where built-in rules would each set them at each decision."""
    strategies = _strategies(plans)
    is_any_solved = any(isinstance(each, Mandate) for each in strategies)
    if is_any_solved and all(isinstance(each, Mandate) or _is_built_in(each) for each in strategies):
        return blas_threads(*_largest_window(plans))
    return nullcontext()


def _strategies(plans: Sequence[Plan]) -> list[Strategy]:
    return [strategy for plan in plans for strategy in plan.strategies.values()]


def _is_built_in(strategy: Strategy) -> bool:
    return type(strategy) in BUILT_INS.values()


def _largest_window(plans: Sequence[Plan]) -> tuple[int, int]:
    """The most returns, and the most assets, that a decision can see."""
    bars = max(plan.window or len(plan.market.panel.prices) for plan in plans)
    return bars, max(len(plan.market.panel.assets) for plan in plans)


def exclusions(plan: Plan, loops: Sequence[EventLoop]) -> list[Event]:
    """An event for each spell in which the decisions leave an asset out."""
    offered = (decision.eligible for loop in loops for decision in loop.decisions.values())
    if all(eligible is not None and eligible.all() for eligible in offered):
        return []

    assets = plan.market.panel.assets
    events = []
    out_before = np.zeros(len(assets), dtype=bool)
    for bar in sorted({bar for loop in loops for bar in loop.decisions}):
        out = np.zeros(len(assets), dtype=bool)
        deciding = {loop.universe: loop.decisions[bar].eligible for loop in loops if bar in loop.decisions}
        for universe, eligible in deciding.items():
            for reason, failing in universe.exclusions(plan.window_start(bar), bar).items():
                left_out = failing if eligible is None else failing & ~eligible
                for asset in np.flatnonzero(left_out & ~out & ~out_before):
                    events.append(Event(bar, Kind.EXCLUDED, f"left out until eligible: {reason}", assets[asset]))
                out |= left_out
        out_before = out
    return events


def _exits(plan: Plan) -> dict[int, np.ndarray]:
    """The assets that are delisted on each bar, or whose silence reaches the limit there."""
    panel = plan.market.panel
    assets = np.flatnonzero(panel.delisted_on < len(panel.prices))
    bars = np.maximum(panel.delisted_on[assets], plan.first_fill)
    if not panel.gapless:
        days = panel.trading_days
        silent_bars, silent_assets = np.nonzero((days.silence == plan.settings.account.delist_after) & ~days.shut)
        bars = np.append(bars, silent_bars)
        assets = np.append(assets, silent_assets)
    return {bar: np.unique(assets[bars == bar]) for bar in np.unique(bars).tolist() if bar >= plan.first_fill}
