"""The result of `backtest.signal`."""

import os
from pathlib import Path

from backtest.live import display
from backtest.live.proposal import Proposal
from backtest.output import write_files


class Signal(Proposal):
    """What to hold on one date, and the orders that get there. `Proposal` lists its attributes."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `signal.json`, `orders.csv`, the other tables, and `signal.html`, whose path is returned."""
        return write_files(folder, display.files(self))

    def words(self) -> display.Words:
        return display.words(self)
