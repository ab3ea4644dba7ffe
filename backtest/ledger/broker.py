"""The account's trading rules and costs, bar by bar."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from backtest.ledger.costs import CostModel, impact_scale
from backtest.ledger.orders import TradingRules
from backtest.market.panel import Panel
from backtest.settings import Account, Costs


@dataclass(frozen=True, eq=False)
class Broker:
    panel: Panel
    account: Account
    costs: Costs
    half_spread: np.ndarray
    lot_size: np.ndarray | None

    @classmethod
    def of(cls, panel: Panel, account: Account, costs: Costs) -> "Broker":
        in_lots = account.whole_shares or account.lot_size is not None
        lot_size = _by_asset(panel, "lot_size", account.lot_size or 1, 1) if in_lots else None
        return cls(panel, account, costs, _by_asset(panel, "half_spread_bps", costs.half_spread_bps, 0) / 1e4, lot_size)

    @property
    def uses_volume(self) -> bool:
        return bool(self.costs.impact or self.account.max_participation)

    @property
    def counts_shares(self) -> bool:
        """Whether real share counts matter, so that trades are made and shown at raw closes."""
        return self.lot_size is not None or bool(self.costs.per_share or self.uses_volume or self.account.holdings)

    def share_prices(self, bar: int) -> np.ndarray:
        """The price of one share; 1 for an asset that has none yet, to keep divisions clean."""
        prices = (self.panel.closes if self.counts_shares else self.panel.prices)[bar]
        return prices if self.panel.gapless else np.where(prices > 0, prices, 1.0)

    def rules(self, bar: int) -> TradingRules:
        price, impact, largest = self.share_prices(bar), None, None
        if self.costs.impact:
            impact = impact_scale(self.costs.impact, self.panel.volatility(bar), self.panel.volumes[bar] * price)
        if self.account.max_participation:
            largest = np.nan_to_num(self.account.max_participation * self.panel.volumes[bar] * price, nan=np.inf)
        return TradingRules(
            CostModel(self.costs, price, self.half_spread, impact),
            self.panel.quoted[bar],
            self.account.cash_buffer,
            self.account.min_trade,
            None if self.lot_size is None else self.lot_size * price,
            largest,
        )

    def ended(self, bar: int) -> np.ndarray:
        return self.panel.ended(bar, self.account.delist_after)

    def next_chance(self, assets: np.ndarray, first: int) -> int | None:
        """The first bar from `first` on which one of these assets is quoted, or is given up for delisted."""
        for bar in range(first, len(self.panel.prices)):
            if (self.panel.quoted[bar, assets] | self.ended(bar)[assets]).any():
                return bar
        return None

    def shares(self, trades: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Money as shares, with whole numbers made exact."""
        shares = trades / price
        if self.lot_size is None:
            return shares
        return np.where(np.abs(shares - np.round(shares)) < 1e-6, np.round(shares), shares)

    def approximations(self, bar: int) -> dict[str, np.ndarray]:
        """What the data lacks on this bar, with the assets that lack it."""
        found = {}
        if self.counts_shares:
            found["it has no raw close, so shares are counted at its adjusted price"] = ~self.panel.has_close[bar]
        if self.uses_volume:
            volume = self.panel.volumes[bar]
            found["it has no volume, so no impact or volume cap applies"] = ~(volume > 0)
        return found


def _by_asset(panel: Panel, key: str, setting: float | Mapping[str, float], default: float) -> np.ndarray:
    table = setting if isinstance(setting, Mapping) else {"*": setting}
    values = np.full(len(panel.assets), float(table.get("*", default)))
    for name, value in table.items():
        if name != "*":
            values[panel.place(key, name)] = value
    return values
