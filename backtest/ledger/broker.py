"""The account's trading rules and costs, bar by bar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtest.errors import StudyError
from backtest.events import Event, Kind
from backtest.ledger.costs import CostModel, impact_scale
from backtest.ledger.income import Dividends
from backtest.ledger.trading_rules import TradingRules
from backtest.market.actions import Actions
from backtest.market.panel import Panel
from backtest.settings import Account, Costs
from data_store.core import listed


@dataclass(frozen=True, eq=False)
class Broker:
    panel: Panel
    account: Account
    costs: Costs
    half_spread: np.ndarray | None
    lot_size: np.ndarray | None
    actions: Actions | None
    """None where the account holds units of the adjusted price."""

    @classmethod
    def of(cls, panel: Panel, account: Account, costs: Costs) -> "Broker":
        in_lots = account.whole_shares or account.lot_size is not None
        lot_size = _by_asset(panel, "lot_size", account.lot_size or 1, 1) if in_lots else None
        half_spread = (
            _by_asset(panel, "half_spread_bps", costs.half_spread_bps, 0) / 1e4 if costs.half_spread_bps else None
        )
        if account.dividends == "cash" and not panel.has_close[-1].any():
            raise StudyError(
                'dividends = "cash" needs raw closes beside the adjusted prices: import files that have both, '
                "and give the store or a dataset as the prices"
            )
        actions = Actions.of(panel, account) if account.dividends == "cash" else None
        return cls(panel, account, costs, half_spread, lot_size, actions)

    def in_lots(self) -> "Broker":
        """The same, trading whole shares where the study trades fractions."""
        return self if self.lot_size is not None else replace(self, lot_size=np.ones(len(self.panel.assets)))

    @property
    def unit_prices(self) -> np.ndarray:
        """The price of what the ledger counts, bar by asset."""
        return self.panel.prices if self.actions is None else self.actions.unit_prices

    @cached_property
    def dividends(self) -> Dividends | None:
        if self.actions is None:
            return None
        bar, asset, per_unit = (self.actions.dividends[name].to_numpy() for name in ("bar", "asset", "per_unit"))
        return Dividends(bar, asset, per_unit, _by_asset(self.panel, "withholding", self.account.withholding, 0)[asset])

    def returns(self, bars: np.ndarray, *, net: bool) -> np.ndarray:
        """What a long holding earns on these consecutive bars, by asset, perhaps `net` of withholding."""
        if (paid := self.dividends) is None:
            return self.panel.returns[bars]
        before, after, rows = self.unit_prices[bars - 1], self.unit_prices[bars], paid.between(bars[0] - 1, bars[-1])
        np.add.at(
            after,
            (paid.bar[rows] - bars[0], paid.asset[rows]),
            paid.per_unit[rows] * (1 - net * paid.withholding[rows]),
        )
        return np.divide(after, before, out=np.ones(after.shape), where=before > 0) - 1

    def caveats(self, first: int) -> list[Event]:
        """What is inferred about the shares that an account holds from bar `first` on."""
        if self.actions is None:
            return []
        assets, bar = self.panel.assets, min(first, len(self.panel.prices) - 1)
        spun = self.actions.splits.loc[lambda splits: splits["spin_off"] & (splits["bar"] > first)]
        advice = "is taken for a spin-off, and stays in the position; if it was cash, say so in `distributions`"
        events = [
            Event(
                row.bar,
                Kind.SPIN_OFF,
                f"a distribution of {1 - 1 / row.ratio:.0%} of the price {advice}",
                assets[row.asset],
            )
            for row in spun.itertuples()
        ]
        if self.actions.inferred.any():
            names = listed(assets[self.actions.inferred])
            detail = f"the dividends or splits of {names} are inferred from raw and adjusted closes"
            events.append(Event(bar, Kind.APPROXIMATION, detail))
        return events

    @cached_property
    def uses_volume(self) -> bool:
        return bool(self.costs.impact or self.account.max_participation)

    @cached_property
    def counts_shares(self) -> bool:
        """Whether real share counts matter, so that trades are made and shown at raw closes."""
        asked = self.costs.per_share or self.uses_volume or self.account.holdings
        return self.lot_size is not None or self.actions is not None or bool(asked)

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
            CostModel(self.costs, price, self.half_spread, impact, self._flat_rates),
            self.panel.quoted[bar],
            self.account.cash_buffer,
            self.account.min_trade,
            None if self.lot_size is None else self.lot_size * price,
            largest,
        )

    @cached_property
    def _flat_rates(self) -> np.ndarray | None:
        if self.costs.per_share or self.costs.minimum or self.costs.impact:
            return None
        ones = np.ones(len(self.panel.assets))
        return CostModel(self.costs, ones, self.half_spread)(ones)

    def ended(self, bar: int) -> np.ndarray:
        return self.panel.ended(bar, self.account.delist_after)

    def next_chance(self, assets: np.ndarray, first: int) -> int | None:
        """The first bar from `first` on which one of these assets is quoted, or is given up for delisted."""
        for bar in range(first, len(self.panel.prices)):
            if (self.panel.quoted[bar, assets] | self.ended(bar)[assets]).any():
                return bar
        return None

    def shares(self, trades: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Money as shares, with whole shares and lots made exact."""
        shares = trades / price
        if self.lot_size is None:
            return shares
        step = np.minimum(self.lot_size, 1)
        whole = np.round(np.round(shares / step) * step, 12)
        return np.where(np.abs(shares - whole) < 1e-6 * step, whole, shares)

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
