"""The orders of a rule that trades tax lots. They keep their sides and their lots, and touch no other name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from backtest.ledger.tax.lots import Lot


class LotOrders(NamedTuple):
    """What to trade in each asset, and which lots its sales take."""

    units: np.ndarray
    """Signed, by asset."""
    lots: Mapping[Lot, int]
    """The rank of each lot that is to be sold."""
