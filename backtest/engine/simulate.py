"""Stepping the accounts of one or more plans through time together, so that they share each date's moments."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import History, Plan
from backtest.events import Event, Kind
from backtest.market.universe import Universe
from strategies.core import DECISION_PROGRESS, blas_threads
from strategies.limits import Mandate

Progress = Callable[[float], None]


class _SharedSamples:
    """The samples of the latest date, by the kind of window and its assets."""

    def __init__(self) -> None:
        self._bar = -1
        self._made: dict[object, History] = {}

    def __call__(self, plan: Plan, universe: Universe, bar: int, held: np.ndarray) -> History:
        if bar != self._bar:
            self._bar = bar
            self._made = {}
        eligible = universe.eligible(plan.window_start(bar), bar, held)
        key = plan.market, universe.index, universe.needs_history, plan.window, plan.interval, eligible.tobytes()
        if key not in self._made:
            self._made[key] = plan.history(universe, bar, eligible)
        return self._made[key]


class _Turns:
    """Progress over the accounts' turns on each date, and through a long search within one."""

    def __init__(self, count: int, progress: Progress | None) -> None:
        self._count = count
        self._progress = progress
        self._done = 0
        self._told = 0.0

    def __enter__(self) -> "_Turns":
        self._token = DECISION_PROGRESS.set(self._tell if self._progress else None)
        return self

    def __exit__(self, *_: object) -> None:
        DECISION_PROGRESS.reset(self._token)

    def next(self) -> None:
        self._done += 1
        self._tell(0.0)

    def _tell(self, share: float) -> None:
        done = (self._done + share) / self._count
        # A decision may search several times, and the share must not fall.
        if self._progress is not None and done > self._told:
            self._told = done
            self._progress(done)


def simulate(plans: Sequence[Plan], progress: Progress | None = None) -> list[list[EventLoop]]:
    """The finished accounts of each plan. `progress` is told the share done."""
    _keep_scratch_memory()
    history = _SharedSamples()
    accounts = []
    for plan in plans:
        exits = _exits(plan)
        accounts.append([EventLoop(plan, name, exits, history) for name in plan.strategies])
    loops = [loop for group in accounts for loop in group]
    bars = np.unique(np.concatenate([plan.decisions for plan in plans])).tolist()
    with _threads(plans), _Turns(len(bars) * len(loops), progress) as turns:
        for bar in bars:
            for loop in loops:
                loop.run_through(min(bar, len(loop.ledger.prices) - 1))
                turns.next()
    for loop in loops:
        loop.finish()
    return accounts


@cache
def _keep_scratch_memory() -> None:
    """Stop glibc from returning each decision's arrays to the system, only to fault them in again for the next.

    That can take a third of a run. It keeps up to twice the largest block that was freed, if that is under 32 MiB.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _threads(plans: Sequence[Plan]) -> AbstractContextManager[object]:
    """Set the BLAS threads once, where built-in rules would each set them at each decision."""
    if not all(isinstance(each, Mandate) for plan in plans for each in plan.strategies.values()):
        return nullcontext()
    bars = max(plan.window or len(plan.market.panel.prices) for plan in plans)
    return blas_threads(bars, max(len(plan.market.panel.assets) for plan in plans))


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
