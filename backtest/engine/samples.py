"""Each date's windows of history, shared by the strategies that decide on it and prepared ahead on other cores."""

import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress

import numpy as np

from backtest.engine.plan import History, Plan
from backtest.market.universe import Universe

_Samples = dict[object, History]
"""By the kind of window and its assets."""


class SharedSamples:
    """Gives the history that a universe has on a bar. Strategies with the same window and assets get the same one."""

    def __init__(self) -> None:
        self._made: dict[int, _Samples] = {}
        self._coming: dict[int, Future[_Samples]] = {}
        self._lock = threading.Lock()

    def __call__(self, plan: Plan, universe: Universe, bar: int, held: np.ndarray) -> History:
        with self._lock:
            if bar not in self._made:
                coming = self._coming.pop(bar, None)
                # A strategy that decides on a breach must not push out the date that the others are still on.
                self._made = {each: made for each, made in self._made.items() if each > bar}
                self._made[bar] = {} if coming is None else coming.result()
            return _history(self._made[bar], plan, universe, bar, held)

    def prepare(self, pool: Executor, plans: Sequence[Plan], bars: Sequence[int]) -> None:
        """Start on the coming dates' samples, and on what the strategies estimate from them whatever they hold."""
        for bar in bars:
            if bar not in self._coming:
                self._coming[bar] = pool.submit(_prepared, plans, bar)

    def forget_until(self, bar: int) -> None:
        """Let go of a date on which nothing decided after all, as under `only_on_breach`."""
        for passed in [each for each in self._coming if each <= bar]:
            self._coming.pop(passed).cancel()


def _history(made: _Samples, plan: Plan, universe: Universe, bar: int, held: np.ndarray | None) -> History:
    eligible = universe.eligible(plan.window_start(bar), bar, held)
    key = plan.market, universe.index, universe.needs_history, plan.window, plan.interval, eligible.tobytes()
    if key not in made:
        made[key] = plan.history(universe, bar, eligible)
    return made[key]


def _prepared(plans: Sequence[Plan], bar: int) -> _Samples:
    """The samples of accounts that hold no asset without a quote. One that does gets its own when it decides."""
    made: _Samples = {}
    for plan in plans:
        for strategy in plan.strategies.values():
            # The decision meets the same fault, and reports it as it would without this head start.
            with suppress(Exception):
                _, sample = _history(made, plan, plan.universe(strategy), bar, None)
                strategy.prepare(sample)
    return made
