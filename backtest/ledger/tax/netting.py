"""A year's gains and losses netted into its tax."""

from collections.abc import Mapping
from dataclasses import dataclass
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

    def netted(self, allowed: Gains, last: int) -> list[Netted]:
        """Each year up to `last`, netted with the gains made elsewhere and the losses carried into it."""
        given = self.tax.outside_gains
        outside = given if isinstance(given, dict) else {"long": given}
        years = []
        previous = Netted()
        for year in range(self.first, last + 1):
            short = allowed.get((year, False), 0.0)
            long = allowed.get((year, True), 0.0)
            if given == "unlimited":
                years.append(Netted(short, long))
                continue
            short += float(outside.get("short", 0.0)) + previous.carried_short
            long = long + float(outside.get("long", 0.0)) + previous.carried_long
            previous = net(short, long)
            years.append(previous)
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

    def _tax(self, netted: Netted) -> float:
        short_rate, long_rate = self.tax.rates
        return short_rate * (netted.short - netted.income_offset) + long_rate * netted.long
