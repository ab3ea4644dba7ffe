"""An account's dividends, from their ex-date until the broker has paid them.

The data says when a dividend is earned, and it counts in the value from then on. It is *receivable* until it is taken
to be paid: after `dividend_days`, or when the broker's history or an export shows it. Orders never spend a receivable.
Each method returns the money that it moves into the cash, and leaves it to the caller to book.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from backtest.live.accounts.precision import CENT

PAID_WITHIN = dt.timedelta(days=45)
"""How long after its ex-date a dividend can explain cash that an export lacks."""
_MATCHED_WITHIN = dt.timedelta(days=100)
"""How long after its ex-date a row of a history can be its payment."""
_MOST_COMBINED = 8


@dataclass(slots=True, eq=False)
class Dividend:
    """One dividend that the account has earned, and that no row of its history has shown yet."""

    ex_date: dt.date
    symbol: str
    gross: float
    amount: float
    """What is left after the withholding that the study expects."""
    due: dt.date
    """When it is taken to be paid, if nothing shows it sooner."""
    receivable: float
    """The part that is not in the cash yet."""
    is_guess: bool = False
    """Whether it is receivable only as the nearest fit to an export's cash."""

    def may_be_unpaid(self, date: dt.date) -> bool:
        """Whether it is receivable, or so recent that the book may have taken it for paid too soon."""
        return bool(self.receivable) or (self.amount > 0 and self.ex_date > date - PAID_WITHIN)


class Unpaid(NamedTuple):
    """How far dividends explain an export's cash."""

    amounts: dict[Dividend, float]
    """What it shows to be still receivable."""
    unexplained: float
    """The export's cash and those receivables, less the book's cash and its own receivables."""


@dataclass
class EarnedDividends:
    """The recent dividends of one account."""

    earned: list[Dividend] = field(default_factory=list)
    """Oldest first."""
    _paid_early: list[tuple[dt.date, str]] = field(default_factory=list)
    """The history's payments that matched no dividend. Monthly data may date the dividend later."""
    _guessed_paid: set[str] = field(default_factory=set)
    """The symbols whose dividend the last export was taken to have paid, for want of an exact fit."""

    @property
    def receivable(self) -> float:
        return sum((each.receivable for each in self.earned), 0.0)

    def is_paid_already(self, symbol: str, since: dt.date) -> bool:
        """Whether the history paid a dividend after `since`, before the data dated it. Each payment counts once."""
        for payment in self._paid_early:
            if payment[0] > since and payment[1] == symbol:
                self._paid_early.remove(payment)
                return True
        return False

    def earn(self, date: dt.date, symbol: str, gross: float, amount: float, days: int) -> float:
        """Take in a dividend on its ex-date. What a short position owes is paid at once."""
        receivable = amount if days and amount > 0 else 0.0
        self.earned.append(Dividend(date, symbol, gross, amount, date + dt.timedelta(days=days), receivable))
        return amount - receivable

    def collect_due(self, date: dt.date) -> float:
        """Take the dividends that are due by a date to be paid, and forget those that are too old to be shown."""
        collected = self._collect([each for each in self.earned if each.receivable and each.due <= date])
        oldest = date - _MATCHED_WITHIN
        if self.earned and self.earned[0].ex_date < oldest:
            self.earned = [each for each in self.earned if each.ex_date >= oldest or each.receivable]
        self._paid_early = [payment for payment in self._paid_early if payment[0] >= oldest]
        return collected

    def collect_to_cover(self, overdraft: float) -> float:
        """A withdrawal that the cash could not have paid shows that receivables had arrived, the oldest first."""
        collected = 0.0
        for each in self.earned:
            if collected < overdraft - CENT:
                collected += self._collect([each])
        return collected

    def match_payment(self, date: dt.date, symbol: str, amount: float) -> tuple[float, float]:
        """Put a history's payment in the place of the dividend that it pays, so that none is booked twice.

        Returns what the book had counted as income for it, and the part of that which was in the cash already.
        """
        paid = self._paid_by(date, symbol, amount)
        if paid:
            self.earned = [each for each in self.earned if each not in paid]
            counted = sum(each.amount for each in paid)
            return counted, counted - sum(each.receivable for each in paid)
        if symbol in self._guessed_paid and amount > 0:
            # So it was this dividend that the last export lacked, and not the ones that were guessed.
            self._guessed_paid.remove(symbol)
            return self._reduce_guesses(amount), 0.0
        self._paid_early.append((date, symbol))
        return 0.0, 0.0

    def _paid_by(self, date: dt.date, symbol: str, amount: float) -> list[Dividend]:
        """The symbol's dividend that is nearest in amount. Of equal ones the oldest that may be unpaid, or the latest.

        One payment may also be just the sum of several in a row, such as a regular dividend and a special one.
        """

        def miss(dividends: list[Dividend]) -> float:
            net = sum(each.amount for each in dividends)
            gross = sum(each.gross for each in dividends)
            return round(min(abs(net - amount), abs(gross - amount)), 2)

        candidates = [each for each in self.earned if each.amount * amount > 0]
        if symbol:
            candidates = [each for each in candidates if each.symbol == symbol]
        else:
            candidates = [each for each in candidates if miss([each]) <= CENT]
        awaited = [[each] for each in candidates if each.may_be_unpaid(date)]
        latest_first = [[each] for each in reversed(candidates)]
        runs = [candidates[first : last + 1] for first, last in combinations(range(len(candidates)), 2)]
        together = [run for run in runs if miss(run) <= _rounding(run)]
        return min(awaited + latest_first + together, key=miss, default=[])

    def _reduce_guesses(self, amount: float) -> float:
        reduced = 0.0
        for each in self.earned:
            if each.is_guess:
                part = min(each.receivable, amount - reduced)
                each.receivable -= part
                reduced += part
        return reduced

    def unpaid_at_export(self, date: dt.date, surplus: float, tolerance: float) -> Unpaid:
        """The dividends that an export has not paid yet, if its cash is `surplus` above the book's.

        An exact fit comes first, then the nearest within the `tolerance` for interest and fees. Failing both, the
        shortfall is spread over the latest dividends, as far as they go.
        """
        shortfall = self.receivable - surplus
        recent = [each for each in self.earned if each.may_be_unpaid(date)]
        as_booked = [{each: each.receivable for each in recent if each.receivable}]
        latest = [_in_full(recent[first:]) for first in range(len(recent), -1, -1)]
        combined = []
        if len(recent) <= _MOST_COMBINED:
            combined = [_in_full(some) for count in range(len(recent)) for some in combinations(recent, count)]

        def fit(amounts: dict[Dividend, float]) -> Unpaid:
            return Unpaid(amounts, sum(amounts.values()) - shortfall)

        for limit in (_rounding(recent), tolerance):
            for choices in (as_booked + latest, combined):
                best = min(map(fit, choices), key=lambda unpaid: abs(unpaid.unexplained), default=None)
                if best is not None and abs(best.unexplained) <= limit:
                    return best

        spread: dict[Dividend, float] = {}
        for each in reversed(recent):
            spread[each] = max(min(each.amount, shortfall - sum(spread.values())), 0.0)
        return fit({each: amount for each, amount in spread.items() if amount})

    def settle(self, unpaid: Unpaid) -> None:
        """Take an export's word: these dividends are receivable, and the others are paid and done with."""
        is_whole = all(amount == each.amount for each, amount in unpaid.amounts.items())
        is_guess = not is_whole or abs(unpaid.unexplained) > _rounding(self.earned)
        self._guessed_paid = {each.symbol for each in self.earned if is_guess and each not in unpaid.amounts}
        self.earned = [each for each in self.earned if each in unpaid.amounts]
        for each in self.earned:
            if not each.receivable:
                each.due = each.ex_date + PAID_WITHIN
            each.receivable = unpaid.amounts[each]
            each.is_guess = is_guess

    def unchanged(self) -> Unpaid:
        """The receivables as they are, for an export whose cash says nothing of them."""
        return Unpaid({each: each.receivable for each in self.earned if each.receivable}, 0.0)

    def _collect(self, dividends: Sequence[Dividend]) -> float:
        collected = sum((each.receivable for each in dividends), 0.0)
        for each in dividends:
            each.receivable = 0.0
        return collected


def _in_full(dividends: Sequence[Dividend]) -> dict[Dividend, float]:
    return {each: each.amount for each in dividends}


def _rounding(dividends: Sequence[Dividend]) -> float:
    """A broker rounds each payment to the cent."""
    return CENT * (1 + len(dividends) / 2)
