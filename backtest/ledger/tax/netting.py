"""A year's gains and losses netted into its tax."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from backtest.settings import Tax

INCOME_OFFSET = 3000.0
"""The most of a net loss that comes off other income in a year."""

Gains = Mapping[tuple[int, bool], float]
"""Allowed gains less losses, by year and whether they are long-term."""


class Netted(NamedTuple):
    """A netted year: the gains taxed by term, what comes off other income, and the (negative) losses carried on."""

    short: float = 0.0
    long: float = 0.0
    income_offset: float = 0.0
    carried_short: float = 0.0
    carried_long: float = 0.0


def net(short: float, long: float) -> Netted:
    """Net the two terms, each with its carry-forward already in it."""
    if short * long < 0:
        # A loss of one term offsets a gain of the other, and what is left has the term of the larger.
        if abs(short) > abs(long):
            short += long
            long = 0.0
        else:
            long += short
            short = 0.0
    from_short = min(max(-short, 0.0), INCOME_OFFSET)
    from_long = min(max(-long, 0.0), INCOME_OFFSET - from_short)
    return Netted(
        short=max(short, 0.0),
        long=max(long, 0.0),
        income_offset=from_short + from_long,
        carried_short=min(short + from_short, 0.0),
        carried_long=min(long + from_long, 0.0),
    )


class TaxRates(NamedTuple):
    """The tax on the next dollar of each kind of gain, and the tax saved by that of each kind of loss."""

    short_gain: float
    long_gain: float
    short_loss: float
    long_loss: float


@dataclass(frozen=True)
class TaxYears:
    """The user's tax on gains from the year `first` on, with and without the account."""

    tax: Tax
    first: int
    """The year into which `carry_forward` is brought."""
    elsewhere: Gains = field(default_factory=dict)
    """More gains to net with, such as those of the household's other accounts."""
    others: tuple[Tax, ...] = ()
    """The keys of a household's members, whose outside gains are added to those of `tax`."""

    def also_netting(self, gains: Gains) -> "TaxYears":
        """The same years, with these gains made elsewhere too."""
        elsewhere = dict(self.elsewhere)
        for key, gain in gains.items():
            elsewhere[key] = elsewhere.get(key, 0.0) + gain
        return replace(self, elsewhere=elsewhere)

    def netted(self, allowed: Gains, last: int) -> list[Netted]:
        """Each year up to `last`, netted with the gains made elsewhere and the losses carried into it."""
        years = []
        carried_short, carried_long = self.tax.losses_brought
        # A late signal may be of a date just before the year in which the book opens.
        for year in range(min(self.first, last), last + 1):
            short = allowed.get((year, False), 0.0)
            long = allowed.get((year, True), 0.0)
            if self.tax.outside_gains == "unlimited":
                years.append(Netted(short, long))
                continue
            outside_short, outside_long = self._outside_gains(year)
            short += outside_short + self.elsewhere.get((year, False), 0.0) + carried_short
            long += outside_long + self.elsewhere.get((year, True), 0.0) + carried_long
            netted = net(short, long)
            years.append(netted)
            carried_short = netted.carried_short
            carried_long = netted.carried_long
        return years

    def charged(self, allowed: Gains, last: int) -> list[float]:
        """The difference that the account's gains make to each year's tax."""
        with_account = self.netted(allowed, last)
        without = self.netted({}, last)
        return [self._tax(one) - self._tax(other) for one, other in zip(with_account, without, strict=True)]

    def marginal(self, allowed: Gains, year: int, step: float) -> TaxRates:
        """The mean rates over the next `step` of money in `year`. A loss that only carries on has its stated value."""

        def burden(is_long: bool, gain: float) -> float:
            gains = dict(allowed)
            gains[year, is_long] = gains.get((year, is_long), 0.0) + gain
            netted = self.netted(gains, year)[-1]
            carried = netted.carried_short + netted.carried_long
            return self._tax(netted) + self.tax.carried_loss_value * self.tax.rates[1] * carried

        now = burden(False, 0.0)

        def rate(is_long: bool, gain: float) -> float:
            return (burden(is_long, gain) - now) / gain

        return TaxRates(rate(False, step), rate(True, step), rate(False, -step), rate(True, -step))

    def _outside_gains(self, year: int) -> tuple[float, float]:
        each = [tax.outside_gains_in(year) for tax in (self.tax, *self.others)]
        return sum(short for short, _ in each), sum(long for _, long in each)

    def _tax(self, netted: Netted) -> float:
        short_rate, long_rate = self.tax.rates
        return short_rate * (netted.short - netted.income_offset) + long_rate * netted.long
