"""An account's tax lots, as a decision sees them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Lots:
    """Terms and wash sales are as of the day on which the decision is expected to fill."""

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
        places = np.append(np.where(keep, keep.cumsum() - 1, -1), -1)
        by_asset = {name: getattr(self, name)[keep] for name in ("blocked", "alike", "trading_cost")}
        return replace(self, asset=places[self.asset], **by_asset)
