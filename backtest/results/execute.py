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


def execute(plan: Plan, source: dict[str, Any] | None = None, progress: Progress | None = None) -> Result:
    require_a_fill(plan)
    result = Result(collect(plan, simulate([plan], progress)[0], source))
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
            reasons = [
                f"on {day(plan.market.timeline.days[bar])}: {decision.failure}"
                for bar, decision in list(loop.decisions.items())[:1]
            ]
            why = reasons[0] if reasons else "none of its dates lies in the data"
            raise StudyError(f"strategy '{loop.name}' never made a decision; {why}")
    return RunTables(plan, loops, source or {})
