"""A year's gains and losses netted into its tax."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from backtest.settings import Tax

INCOME_OFFSET = 3000.0


class Netted(NamedTuple):
    """What is taxed by term, what comes off other income, and the losses that carry on, as negative amounts."""

    short: float = 0.0
    long: float = 0.0
    income_offset: float = 0.0
    carried_short: float = 0.0
    carried_long: float = 0.0


def net(short: float, long: float) -> Netted:
    """Net the two terms, each with its carry-forward already in it."""
    if short * long < 0:
        short, long = (short + long, 0.0) if abs(short) > abs(long) else (0.0, short + long)
    from_short = min(max(-short, 0.0), INCOME_OFFSET)
    from_long = min(max(-long, 0.0), INCOME_OFFSET - from_short)
    carried = min(short + from_short, 0.0), min(long + from_long, 0.0)
    return Netted(max(short, 0.0), max(long, 0.0), from_short + from_long, *carried)


class TaxRates(NamedTuple):
    """What the next dollar of each kind changes."""

    short_gain: float
    long_gain: float
    short_loss: float
    long_loss: float


@dataclass(frozen=True)
class TaxYears:
    """The user's tax on gains from the year `first` on, with and without the account."""

    tax: Tax
    first: int

    def netted(self, allowed: Mapping[tuple[int, bool], float], last: int) -> list[Netted]:
        """Each year up to `last`, from the account's gains by year and whether they are long-term."""
        given, years = self.tax.outside_gains, [Netted()]
        outside = given if isinstance(given, dict) else {"long": given}
        for year in range(self.first, last + 1):
            short, long = allowed.get((year, False), 0.0), allowed.get((year, True), 0.0)
            if given == "unlimited":
                years.append(Netted(short, long))
                continue
            short += float(outside.get("short", 0.0)) + years[-1].carried_short
            years.append(net(short, long + float(outside.get("long", 0.0)) + years[-1].carried_long))
        return years[1:]

    def charged(self, allowed: Mapping[tuple[int, bool], float], last: int) -> list[float]:
        """The difference that the account's gains make to each year's tax."""
        with_it, without = self.netted(allowed, last), self.netted({}, last)
        return [self._tax(one) - self._tax(other) for one, other in zip(with_it, without, strict=True)]

    def marginal(self, allowed: Mapping[tuple[int, bool], float], year: int, step: float) -> TaxRates:
        """The mean rates over the next `step` of money in `year`. A loss that only carries on has its stated value."""

        def burden(is_long: bool, gain: float) -> float:
            netted = self.netted({**allowed, (year, is_long): allowed.get((year, is_long), 0.0) + gain}, year)[-1]
            carried = netted.carried_short + netted.carried_long
            return self._tax(netted) + self.tax.carried_loss_value * self.tax.rates[1] * carried

        now = burden(False, 0.0)
        return TaxRates(*((burden(is_long, gain) - now) / gain for gain in (step, -step) for is_long in (False, True)))

    def _tax(self, netted: Netted) -> float:
        return self.tax.rates[0] * (netted.short - netted.income_offset) + self.tax.rates[1] * netted.long
