"""From a plan to its result."""

from collections.abc import Sequence
from typing import Any

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.engine.simulate import Progress, simulate
from backtest.errors import StudyError
from backtest.events import day
from backtest.results.result import Result
from backtest.results.tables import RunTables


def execute(
    plan: Plan, source: dict[str, Any] | None = None, progress: Progress | None = None, workers: int | None = None
) -> Result:
    """Run a plan. `source` is what its study file said, if it has one."""
    require_a_fill(plan)
    (loops,) = simulate([plan], progress, workers)
    result = Result(collect(plan, loops, source))
    result.table("factors")  # Read now, while the file is as the run found it.
    return result


def require_a_fill(plan: Plan) -> None:
    if plan.first_fill >= len(plan.market.timeline.days):
        raise StudyError(
            f"the data ends before the first decision, on {day(plan.start_date)}, is filled: "
            "shorten `window` or `lag`, or give more history"
        )


def collect(plan: Plan, loops: Sequence[EventLoop], source: dict[str, Any] | None = None) -> RunTables:
    """The tables of finished accounts. A strategy that never decided fails the run."""
    for loop in loops:
        if all(decision.weights is None for decision in loop.decisions.values()):
            raise StudyError(f"strategy '{loop.name}' never made a decision; {_first_failure(plan, loop)}")
    return RunTables(plan, loops, source or {})


def _first_failure(plan: Plan, loop: EventLoop) -> str:
    if not loop.decisions:
        return "none of its dates lies in the data"
    bar, decision = next(iter(loop.decisions.items()))
    return f"on {day(plan.market.timeline.days[bar])}: {decision.failure}"
