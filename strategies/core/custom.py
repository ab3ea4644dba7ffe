"""Strategies that are not built in: any callable from a window to weights, or a skfolio optimiser."""

from collections.abc import Callable
from typing import Any, ClassVar

from strategies.core.strategy import Strategy
from strategies.core.target import Target, read_answer
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.rules.skfolio import from_estimator, is_estimator


class Custom(Strategy):
    """A user's own callable."""

    use: ClassVar[str] = "custom"

    function: Callable[[Window], Any]

    def decide(self, window: Window) -> Target:
        return read_answer(self.function(window), window)


def as_strategy(rule: Any) -> Strategy:
    """Whatever a user may pass as a strategy, as one."""
    if isinstance(rule, Strategy):
        return rule
    if isinstance(rule, type):
        raise StrategyError(f"{rule.__name__} is a class: call it, as in {rule.__name__}()")
    if is_estimator(rule):
        return from_estimator(rule)
    if callable(rule):
        return Custom(function=rule)
    raise StrategyError(f"{rule!r:.60} is no strategy: pass a built-in, a skfolio optimiser or a function of a window")
