"""The account's trading rules and costs, bar by bar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtest.errors import StudyError
from backtest.events import Event, Kind
from backtest.ledger.costs import BPS, CostModel, impact_scale
from backtest.ledger.income import DividendSchedule
from backtest.ledger.trading_rules import TradingRules
from backtest.market.actions import ActionKind, Actions, row_to_declare
from backtest.market.panel import Panel
from backtest.settings import Account, Costs
from data_store.core import listed


@dataclass(frozen=True, eq=False)
class Broker:
    """The terms on which a simulated account trades: its prices, costs, lot sizes and dividends."""

    panel: Panel
    account: Account
    costs: Costs
    half_spread: np.ndarray | None
    """By asset, as a fraction of value."""
    lot_size: np.ndarray | None
    """By asset, in shares. None where any fraction can be traded."""
    actions: Actions | None
    """The corporate actions of real shares. None where the account holds units of the adjusted price."""

    @classmethod
    def of(cls, panel: Panel, account: Account, costs: Costs) -> "Broker":
        lot_size = None
        if account.whole_shares or account.lot_size is not None:
            lot_size = _by_asset(panel, "lot_size", account.lot_size or 1, 1)

        half_spread = None
        if costs.half_spread_bps:
            half_spread = _by_asset(panel, "half_spread_bps", costs.half_spread_bps, 0) / BPS

        actions = None
        if account.dividends == "cash":
            if not panel.has_close[-1].any():
                raise StudyError(
                    'dividends = "cash" needs raw closes beside the adjusted prices: import files that have both, '
                    "and give the store or a dataset as the prices"
                )
            actions = Actions.of(panel, account)
        return cls(panel, account, costs, half_spread, lot_size, actions)

    def in_lots(self) -> "Broker":
        """The same broker, trading whole shares where the study trades fractions."""
        if self.lot_size is not None:
            return self
        return replace(self, lot_size=np.ones(len(self.panel.assets)))

    @property
    def unit_prices(self) -> np.ndarray:
        """The price of what the ledger counts, bar by asset."""
        return self.panel.prices if self.actions is None else self.actions.unit_prices

    @cached_property
    def dividends(self) -> DividendSchedule | None:
        """The cash dividends. None where they are reinvested."""
        if self.actions is None:
            return None
        return DividendSchedule(*self.actions.dividends, self.withholding)

    @cached_property
    def withholding(self) -> np.ndarray:
        """By asset, the share of a dividend that is withheld."""
        return _by_asset(self.panel, "withholding", self.account.withholding, 0)

    def returns(self, bars: np.ndarray, *, net: bool) -> np.ndarray:
        """What a long holding earns on these consecutive bars, by asset, perhaps `net` of withholding."""
        dividends = self.dividends
        if dividends is None or self.actions is None:
            return self.panel.returns[bars]

        rows = dividends.between(bars[0] - 1, bars[-1])
        kept = 1 - self.withholding if net else np.ones(len(self.withholding))
        paid = dividends.per_unit[rows] * kept[dividends.asset[rows]]
        before = self.unit_prices[bars - 1]
        after = self.unit_prices[bars]
        np.add.at(after, (dividends.bar[rows] - bars[0], dividends.asset[rows]), paid)
        for exchange in self.actions.exchanges:
            if bars[0] <= exchange.bar <= bars[-1]:
                gain = exchange.gain(self.unit_prices[exchange.bar])
                if exchange.new_asset is not None:
                    gain += exchange.dividends * kept[exchange.new_asset]
                after[exchange.bar - bars[0], exchange.asset] += gain
        return np.divide(after, before, out=np.ones(after.shape), where=before > 0) - 1

    def caveats(self, first: int) -> list[Event]:
        """What is inferred about the shares that an account holds from bar `first` on."""
        if self.actions is None:
            return []
        events = []
        for bar, _, action in self.actions.rescalings:
            if action.kind != ActionKind.UNDECLARED or bar <= first:
                continue
            if action.cash:
                detail = (
                    f"a distribution of {1 - 1 / action.ratio:.0%} of the price is taken for a spin-off, and stays in "
                    "the position; if it was cash, say so in `distributions`"
                )
            else:
                detail = f"a split of {action.ratio:g} multiplies the shares, though so odd a ratio is often a spin-off"
            row = row_to_declare(action.date, action.symbol, "spin_off")
            detail += f". To declare a spin-off, import `{row}` with `--as actions`"
            events.append(Event(bar, Kind.SPIN_OFF, detail, action.symbol))

        inferred = [symbol for symbol, history in self.panel.share_histories.items() if history.is_inferred]
        if inferred:
            names = listed(inferred)
            detail = f"the dividends or splits of {names} are inferred from raw and adjusted closes"
            events.append(Event(min(first, len(self.panel.prices) - 1), Kind.APPROXIMATION, detail))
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
        prices = self.panel.closes[bar] if self.counts_shares else self.panel.prices[bar]
        return np.where(prices > 0, prices, 1.0)

    def rules(self, bar: int) -> TradingRules:
        """The costs and limits of trading on this bar."""
        price = self.share_prices(bar)
        impact = None
        if self.costs.impact:
            impact = impact_scale(self.costs.impact, self.panel.volatility(bar), self.panel.volumes[bar] * price)
        largest = None
        if self.account.max_participation:
            largest = np.nan_to_num(self.account.max_participation * self.panel.volumes[bar] * price, nan=np.inf)
        return TradingRules(
            cost_model=CostModel(self.costs, price, self.half_spread, impact),
            tradable=self.panel.quoted[bar],
            cash_buffer=self.account.cash_buffer,
            min_trade=self.account.min_trade,
            lot_value=None if self.lot_size is None else self.lot_size * price,
            largest=largest,
        )

    def ended(self, bar: int) -> np.ndarray:
        """Marks the assets that are delisted by this bar, or have been silent so long that they pass for it."""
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

    def volume_warning(self, bar: int, trades: np.ndarray) -> Event | None:
        """A warning if market impact or the volume cap is asked for, and cannot apply to some of these trades."""
        if not self.uses_volume:
            return None
        lacking = (trades != 0) & ~(self.panel.volumes[bar] > 0)
        if not lacking.any():
            return None
        keys = {"`impact`": self.costs.impact, "`max_participation`": self.account.max_participation}
        detail = (
            f"there is no volume for {listed(self.panel.assets[lacking])}, so those trades are made without "
            f"{' or '.join(key for key, value in keys.items() if value)}: import prices that have volumes"
        )
        return Event(bar, Kind.NO_VOLUMES, detail)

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
    """The value for each asset of a key that is one number, or a table by asset with "*" for the rest."""
    table = setting if isinstance(setting, Mapping) else {"*": setting}
    values = np.full(len(panel.assets), float(table.get("*", default)))
    for name, value in table.items():
        if name != "*":
            values[panel.place(key, name)] = value
    return values
