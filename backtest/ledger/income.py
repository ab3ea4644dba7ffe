"""Cash dividends, as the ledger earns them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Payments(NamedTuple):
    """Dividends on one account's holdings. A short pays them, in full."""

    bar: np.ndarray
    asset: np.ndarray
    amount: np.ndarray
    withheld: np.ndarray

    @property
    def net(self) -> np.ndarray:
        return self.amount - self.withheld


@dataclass(frozen=True, eq=False)
class DividendSchedule:
    """Every dividend of the market, in order of bar."""

    bar: np.ndarray
    asset: np.ndarray
    per_unit: np.ndarray
    withholding: np.ndarray
    """By asset, the share of a dividend that is withheld."""

    def between(self, after: int, last: int) -> slice:
        """The rows of the dividends that go ex after bar `after`, up to and including `last`."""
        return slice(self.bar.searchsorted(after, side="right"), self.bar.searchsorted(last, side="right"))

    def earned(self, units: np.ndarray, after: int, last: int) -> Payments:
        """The payments on `units` that are held from the close of `after` to that of `last`."""
        rows = self.between(after, last)
        assets = self.asset[rows]
        return self.payments(self.bar[rows], assets, units[assets] * self.per_unit[rows])

    def payments(self, bars: np.ndarray, assets: np.ndarray, amounts: np.ndarray) -> Payments:
        """These amounts, with what is withheld of them."""
        return Payments(bars, assets, amounts, np.maximum(amounts, 0) * self.withholding[assets])
