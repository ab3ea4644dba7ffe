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
class Dividends:
    """Every dividend of the market, in order of bar."""

    bar: np.ndarray
    asset: np.ndarray
    per_unit: np.ndarray
    withholding: np.ndarray

    def between(self, after: int, last: int) -> slice:
        """The rows of the dividends that go ex after bar `after`, up to and including `last`."""
        return slice(self.bar.searchsorted(after, side="right"), self.bar.searchsorted(last, side="right"))

    def earned(self, units: np.ndarray, after: int, last: int) -> Payments:
        """The payments on `units` that are held from the close of `after` to that of `last`."""
        rows = self.between(after, last)
        amount = units[self.asset[rows]] * self.per_unit[rows]
        withheld = np.maximum(amount, 0) * self.withholding[rows]
        return Payments(self.bar[rows], self.asset[rows], amount, withheld)
