"""An account's tax lots, as a decision sees them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Lots:
    """An account's open lots. Terms and wash sales are as of the day on which the decision is expected to fill."""

    table: pd.DataFrame
    """A row for each open lot: see `Window.lots`."""
    asset: np.ndarray
    """Each lot's place among the window's assets; -1 if its asset is not eligible, and will be sold."""
    blocked: np.ndarray
    """By asset, marks those whose purchase would wash a loss."""
    alike: np.ndarray
    """By asset, a number that identical assets share."""
    trading_cost: np.ndarray
    """By asset, commission and half-spread over the value traded."""
    value: float
    """The money that the weights are shares of."""
    realised: float
    """The year's allowed gains less losses so far, in money."""

    def subset(self, keep: np.ndarray) -> "Lots":
        """The same lots, where only the assets marked in `keep` are eligible."""
        new_places = np.where(keep, keep.cumsum() - 1, -1)
        new_places = np.append(new_places, -1)  # So that a place of -1 stays -1.
        return replace(
            self,
            asset=new_places[self.asset],
            blocked=self.blocked[keep],
            alike=self.alike[keep],
            trading_cost=self.trading_cost[keep],
        )
