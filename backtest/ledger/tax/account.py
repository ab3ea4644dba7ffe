"""One account's tax: its lots kept in step with its trades, and what it owes for them and for its dividends."""

import copy
import datetime as dt
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.ledger.tax.lots import Lot, LotLedger, Sale, SaleOrder, Trade
from backtest.ledger.tax.netting import Gains, TaxYears
from backtest.market.actions import Exchange
from backtest.settings import OpeningLot, Tax

ASSUMED_LOTS = "an unknown cost is taken to be their value now, and an undated cost to be long-term"
QUALIFYING_DAYS = 60
"""A dividend is qualified only if its shares are held for longer than this."""
_OVER_A_YEAR = 367
_SHARE_NOISE = 1e-6
_EPOCH = dt.date(1970, 1, 1).toordinal()


def sale_order(tax: Tax, chosen: Mapping[Lot, int] | None = None) -> SaleOrder | None:
    """Which lots a sale takes first: those that are `chosen`, by their rank, and then as `tax` says."""
    ranks = chosen or {}
    if tax.lots == "fifo" and not ranks:
        return None
    rates = tax.rates

    def order(lot: Lot, price: float, day: int) -> tuple[float, ...]:
        rank = ranks.get(lot, math.inf)
        if tax.lots == "fifo":
            return (rank,)
        cost = lot.basis / lot.shares
        if tax.lots == "highest_cost":
            return rank, -cost
        tax_a_share = rates[lot.is_long(day)] * (price - cost)
        return rank, tax_a_share, -cost

    return order


def brokers_order(tax: Tax) -> SaleOrder | None:
    """Which lots a broker sells first, where nobody has named any."""
    return sale_order(tax.model_copy(update={"lots": tax.broker_lots}))


def opening_lot(asset: int, shares: float, acquired: int | None, cost: float | None, price: float, today: int) -> Lot:
    """A lot that is already held, with what is unknown assumed. A purchase whose date is a guess washes nothing."""
    if acquired is not None:
        day = acquired
    elif cost is None:
        day = today
    else:
        day = today - _OVER_A_YEAR
    basis = shares * price if cost is None else cost
    return Lot(asset, day, day, shares, basis, replaces=acquired is None)


class TaxAccount:
    """An account's tax lots, and the tax on its gains year by year.

    It starts on `bar`, from none or from a real account's `lots`, whose `years` may have begun earlier.
    Assets are columns of the panel.
    """

    def __init__(
        self, broker: Broker, tax: Tax, bar: int, lots: LotLedger | None = None, years: TaxYears | None = None
    ) -> None:
        panel = broker.panel
        self.broker = broker
        self.tax = tax
        self.rates = tax.rates
        self._first = bar
        self.days: list[int] = (panel.timeline.days.astype(int) + _EPOCH).tolist()
        """Each bar's day, as an ordinal."""
        self.lots = lots or LotLedger([panel.place("identical", name) for name in group] for group in tax.identical)
        years_with_sales = [year for year, _ in self.lots.allowed]
        self.years = years or TaxYears(tax, min([self.year_of(bar), *years_with_sales]))
        self.ordinary = panel.assets.isin([panel.current_names.get(name, name) for name in tax.ordinary_dividends])
        """Marks the assets whose dividends are never qualified."""
        self.unqualified: dict[int, float] = defaultdict(float)
        """By year, the dividends on shares that turned out to be held too briefly."""
        self.history: dict[int, tuple[float, float]] = {}
        """After each bar that changed them: all allowed gains, and all tax but the long-term rate on dividends."""
        self.assumed: set[int] = set()
        """The assets of which some starting lot's date or cost is not known."""
        self._shares_per_unit = self._shares_per_unit_on(bar)
        self._halted: dict[int, tuple[list[Sale], float]] = {}
        """By asset that was cashed out, its sales and its shares per unit then."""

    def open(self, shares: np.ndarray, lots: Sequence[OpeningLot]) -> None:
        """Take in the starting `shares`, of which `lots` are the known purchases."""
        panel = self.broker.panel
        today = self.days[self._first]
        unexplained = shares.copy()
        for lot in lots:
            unexplained[panel.place("opening_lots", lot.asset)] -= lot.shares
            if lot.acquired is not None and lot.acquired.toordinal() > today:
                raise StudyError(
                    f"a lot of '{lot.asset}' was bought on {lot.acquired}, after the account starts on "
                    f"{dt.date.fromordinal(today)}: move `start`"
                )
        excess = unexplained < -_SHARE_NOISE * (1 + np.abs(shares))
        if excess.any():
            raise StudyError(f"the lots of '{panel.assets[excess][0]}' have more shares than are held: correct either")

        unknown_lots = [
            OpeningLot(asset=panel.assets[asset], shares=unexplained[asset])
            for asset in np.flatnonzero(unexplained > _SHARE_NOISE)
        ]
        prices = self.broker.share_prices(self._first)
        for lot in (*lots, *unknown_lots):
            asset = panel.place("opening_lots", lot.asset)
            acquired = None if lot.acquired is None else lot.acquired.toordinal()
            self.lots.add(opening_lot(asset, lot.shares, acquired, lot.cost, prices[asset], today))
            if lot.acquired is None or lot.cost is None:
                self.assumed.add(asset)

    def copy(self, chosen: Mapping[Lot, int]) -> tuple["TaxAccount", dict[Lot, int]]:
        """An account to try trades on, and the ranks of `chosen` for its own lots."""
        twin = copy.copy(self)
        twin.lots = self.lots.copy()
        twin.history = {}
        twin.unqualified = copy.copy(self.unqualified)
        twin._shares_per_unit = self._shares_per_unit.copy()
        if not chosen:
            return twin, {}
        pairs = zip(self.open_lots(), twin.open_lots(), strict=True)
        return twin, {own: chosen[lot] for lot, own in pairs if lot in chosen}

    @property
    def income_rates(self) -> tuple[float, np.ndarray]:
        """The rate on interest, and by asset that on dividends before any turn out to be held too briefly."""
        short, long = self.rates
        return short, np.where(self.ordinary, short, long)

    def year_of(self, bar: int) -> int:
        return dt.date.fromordinal(self.days[bar]).year

    def follow_splits(self, bar: int) -> None:
        """Bring the lots' share counts up to this bar. Reinvested dividends add shares as a split does."""
        now = self._shares_per_unit_on(bar)
        ratios = now / self._shares_per_unit
        for asset in np.flatnonzero(np.abs(ratios - 1) > 1e-12).tolist():
            self.lots.split(asset, ratios[asset])
            self._shares_per_unit[asset] = now[asset]

    def trade(
        self, bar: int, trades: np.ndarray, costs: np.ndarray, chosen: Mapping[Lot, int] | None = None, day: int = 0
    ) -> list[Sale]:
        """Book signed `trades` in money, on the bar's day or a later `day`. `chosen` ranks the lots to sell first."""
        booked = self._as_trades(bar, trades, costs)
        sales = self.lots.trade(max(day, self.days[bar]), booked, sale_order(self.tax, chosen))
        self._disqualify(bar, sales)
        self.accrue(bar)
        return sales

    def sell_fractions(self, bar: int, trades: np.ndarray) -> None:
        """Book the cash for parts of shares. No order names their lots, so the broker chooses."""
        booked = self._as_trades(bar, trades, np.zeros(len(trades)))
        self._disqualify(bar, self.lots.trade(self.days[bar], booked, brokers_order(self.tax)))
        self.accrue(bar)

    def cash_out(self, bar: int, trades: np.ndarray, haircuts: np.ndarray) -> None:
        """Sell holdings that have stopped trading, in a way that `give_back` can undo."""
        for trade in self._as_trades(bar, trades, haircuts):
            sales = self.lots.trade(self.days[bar], [trade], washes=False)
            self._halted[trade.asset] = sales, self._shares_per_unit[trade.asset]
        self.accrue(bar)

    def exchange(self, bar: int, exchange: Exchange) -> None:
        """Carry the lots through a spin-off or a merger."""
        self.follow_splits(bar)
        action = exchange.action
        asset = exchange.asset
        new_asset = exchange.new_asset
        day = self.days[bar]

        # Later splits inside a weekly or monthly bar are in the lots already, so the terms follow them.
        shares_a_unit = self._shares_per_unit[asset]
        cash = exchange.cash / shares_a_unit
        ratio = 0.0
        new_price = 0.0
        if new_asset is not None:
            ratio = exchange.new_units * self._shares_per_unit[new_asset] / shares_a_unit
            new_price = action.new_price * action.ratio * exchange.shares / (ratio * shares_a_unit)

        if exchange.ends_holding:
            sales = self.lots.merge(day, asset, new_asset, ratio, cash, new_price, taxable=action.taxable)
            if action.taxable or new_asset is None:
                self._disqualify(bar, sales)
        elif new_asset is None:
            self.lots.sell_spin_off(day, asset, action.ratio, action.basis_share, cash)
        else:
            self.lots.spin_off(asset, new_asset, ratio, action.basis_share)
        self.accrue(bar)

    def give_back(self, bar: int, asset: int) -> None:
        """Undo the cashing out of an asset that trades again."""
        self.follow_splits(bar)
        sales, shares_per_unit_then = self._halted.pop(asset)
        self.lots.undo(sales, self._shares_per_unit[asset] / shares_per_unit_then)
        self.accrue(bar)

    def accrue(self, bar: int) -> None:
        """Note in `history` the gains and the tax as they stand on this bar."""
        gains = sum(self.lots.allowed.values())
        tax = sum(self.charged(self.year_of(bar)))
        self.history[bar] = gains, tax

    def charged(self, last: int, allowed: Gains | None = None) -> list[float]:
        """Each year's tax up to `last`: that on gains, and what unqualified dividends owe over the long-term rate."""
        short, long = self.rates
        on_gains = self.years.charged(self.lots.allowed if allowed is None else allowed, last)
        return [tax + (short - long) * self.unqualified[year] for year, tax in enumerate(on_gains, self.years.first)]

    def deferred(self, bar: int) -> float:
        """The further tax on selling everything on this bar."""
        self.follow_splits(bar)
        year = self.year_of(bar)
        prices = self.broker.share_prices(bar)
        allowed = defaultdict(float, self.lots.allowed)
        for lot in self.open_lots():
            allowed[year, lot.is_long(self.days[bar])] += lot.shares * prices[lot.asset] - lot.basis
        return sum(self.charged(year, allowed)) - sum(self.charged(year))

    def washes(self, lot: Lot, price: float, day: int) -> bool:
        """Whether selling a lot on `day` would make a loss that an earlier purchase washes."""
        is_a_loss = lot.shares * price < lot.basis and not self.lots.sheltered
        return is_a_loss and bool(self.lots.replacements(lot, day))

    def open_lots(self) -> list[Lot]:
        return [lot for asset in sorted(self.lots.open) for lot in self.lots.open[asset]]

    def _as_trades(self, bar: int, trades: np.ndarray, costs: np.ndarray) -> list[Trade]:
        """Signed amounts of money as the lot ledger's trades, in shares as they count on this bar."""
        self.follow_splits(bar)
        traded = np.flatnonzero(trades)
        shares = self.broker.shares(trades, self.broker.share_prices(bar))
        money = np.sign(trades) * (trades + costs)
        return list(map(Trade, traded.tolist(), shares[traded].tolist(), money[traded].tolist()))

    def _disqualify(self, bar: int, sales: Sequence[Sale]) -> None:
        """Count as unqualified the dividends on shares that were sold within 60 days of their purchase.

        Shares held over 60 days in all are held that long within the 121 days around any of their ex-dates.
        """
        dividends = self.broker.dividends
        if dividends is None:
            return
        for sale in sales:
            lot = sale.lot
            if sale.day - lot.acquired > QUALIFYING_DAYS or self.ordinary[lot.asset]:
                continue
            bought = bisect_left(self.days, lot.acquired)
            rows = dividends.between(max(bought, self._first), bar)
            own_rows = rows.start + np.flatnonzero(dividends.asset[rows] == lot.asset)
            for row in own_rows.tolist():
                amount = dividends.per_unit[row] * lot.shares / self._shares_per_unit[lot.asset]
                self.unqualified[self.year_of(dividends.bar[row])] += amount

    def _shares_per_unit_on(self, bar: int) -> np.ndarray:
        units = self.broker.unit_prices[bar]
        return np.where(units > 0, units / self.broker.share_prices(bar), 1.0)
