"""The ways to move a taxable account toward its index: from realising no net gain to a full move.

Each choice is a signal of the tax-aware rule under two keys. `max_gains` is its budget. `risk_aversion` is the study's
own where that would spend the budget, and otherwise the first of a few higher ones that would.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from backtest.live.accounts.precision import CENT
from backtest.live.signals.signal import Signal

FEWEST_CHOICES = 5
_SHARES_OF_THE_GAIN = (0.1, 0.25, 0.5, 0.75)
"""The budgets between the two ends. They are closer together at first, where tracking error falls fastest."""
_STEP = 4
_STEPS_UP = 5
"""At the last, about a thousand times the study's own risk aversion, tax no longer holds a trade back."""
_STEPS_DOWN = 6
_MOST_TRIES = 8


@dataclass(frozen=True, eq=False)
class Choice:
    """One way to move: the rule's keys, and the signal that they give."""

    keys: Mapping[str, float]
    signal: Signal

    @property
    def tax(self) -> float:
        return round(self.signal.estimates["tax"], 2)

    @property
    def gain(self) -> float:
        return self.signal.estimates["gain"]

    @property
    def tracking_error(self) -> float:
        return self.signal.estimates["tracking_error_after"]


def find_choices(signal_under: Callable[[Mapping[str, float]], Signal], aversion: float) -> list[Choice]:
    """The choices from least tax to most, each with less tracking error than the one before.

    `signal_under` gives the account's signal under some keys of the rule, whose own risk aversion is `aversion`.
    There are fewer than five only if the account leaves no more to choose from.
    """
    search = _Search(signal_under, aversion)
    full = search.unlimited(_STEPS_UP)
    found = [full]
    if full.gain > 0:
        found.append(search.without_gain())
        found += [search.within(_round_down(share * full.gain)) for share in _SHARES_OF_THE_GAIN]
    found += search.between(_efficient(found))

    # An account with few gains still has the choice of harvesting more of its losses, at more risk.
    for step in range(0, -_STEPS_DOWN - 1, -1):
        if len(_efficient(found)) >= FEWEST_CHOICES:
            break
        found.append(search.unlimited(step))
    return _efficient(found)


class _Search:
    """Finds the choice for a budget of gains."""

    def __init__(self, signal_under: Callable[[Mapping[str, float]], Signal], aversion: float) -> None:
        self._signal_under = signal_under
        self._aversion = aversion
        self.unlimited = cache(self._unlimited)

    def _choice(self, keys: Mapping[str, float]) -> Choice:
        return Choice(keys, self._signal_under(keys))

    def _unlimited(self, step: int) -> Choice:
        """The choice with no budget, so many steps above or below the study's own risk aversion."""
        return self._choice({"risk_aversion": self._aversion * _STEP**step})

    def within(self, budget: float) -> Choice:
        step = next((step for step in range(_STEPS_UP) if self.unlimited(step).gain > budget), _STEPS_UP)
        return self._choice({**self.unlimited(step).keys, "max_gains": budget})

    def without_gain(self) -> Choice:
        """Whole shares can take the orders a little past a budget, so this one's is lowered until they are not."""
        choice = self.within(0)
        for _ in range(_MOST_TRIES):
            if choice.gain < CENT:
                break
            lower = self.within(2 * choice.keys["max_gains"] - math.ceil(choice.gain))
            if lower.gain > choice.gain + CENT:
                break
            choice = lower
        return choice

    def between(self, choices: list[Choice]) -> list[Choice]:
        """Further choices in the widest gaps of tax, until there are enough.

        They are needed where several budgets cost the same tax, as under a loss that is carried forward.
        """
        added: list[Choice] = []
        tried = {choice.keys.get("max_gains") for choice in choices}
        for _ in range(_MOST_TRIES):
            efficient = _efficient([*choices, *added])
            gaps = sorted(pairwise(efficient), key=lambda pair: pair[0].tax - pair[1].tax)
            budgets = [_round_down((less.gain + more.gain) / 2, digits=3) for less, more in gaps]
            untried = [budget for budget in budgets if budget not in tried]
            if len(efficient) >= FEWEST_CHOICES or not untried:
                break
            tried.add(untried[0])
            added.append(self.within(untried[0]))
        return added


def _efficient(choices: Iterable[Choice]) -> list[Choice]:
    """Those that no other matches on both tax and tracking error, from least tax to most."""
    kept: list[Choice] = []
    for choice in sorted(choices, key=lambda choice: (choice.tax, choice.tracking_error)):
        if not kept or choice.tracking_error < kept[-1].tracking_error:
            kept.append(choice)
    return kept


def _round_down(amount: float, digits: int = 2) -> int:
    """An amount of money with only its first few digits, as a person would state a budget."""
    unit = 10 ** max(len(str(int(abs(amount)))) - digits, 0)
    return int(amount // unit * unit)
