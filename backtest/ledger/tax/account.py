"""One account's tax: its lots kept in step with its trades, and what it owes for them and for its dividends."""

import copy
import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.ledger.tax.lots import Lot, LotLedger, Order, Sale, Trade
from backtest.ledger.tax.netting import TaxYears
from backtest.settings import OpeningLot, Tax

ASSUMED_LOTS = "an unknown cost is taken to be their value now, and an undated cost to be long-term"
_QUALIFYING_DAYS = 60
_OVER_A_YEAR = 367
_EPOCH = dt.date(1970, 1, 1).toordinal()


def sale_order(tax: Tax, chosen: Mapping[Lot, int] | None = None) -> Order | None:
    """Which lots a sale takes first: those that are `chosen`, by their rank, and then as `tax` says."""
    ranks, method, rates = chosen or {}, tax.lots, tax.rates

    def order(lot: Lot, price: float, day: int) -> tuple[float, ...]:
        rank, cost = ranks.get(lot, math.inf), lot.basis / lot.shares
        if method == "fifo":
            return (rank,)
        return (rank, -cost) if method == "highest_cost" else (rank, rates[lot.is_long(day)] * (price - cost), -cost)

    return None if method == "fifo" and not ranks else order


def opening_lot(asset: int, shares: float, acquired: int | None, cost: float | None, price: float, today: int) -> Lot:
    """A lot that is already held, with what is unknown assumed. A purchase whose date is a guess washes nothing."""
    day = acquired or (today if cost is None else today - _OVER_A_YEAR)
    return Lot(asset, day, day, shares, shares * price if cost is None else cost, replaces=acquired is None)


class TaxAccount:
    """Assets are columns of the panel. It starts on `bar`, from a real account's `lots` or from none."""

    def __init__(self, broker: Broker, tax: Tax, bar: int, lots: LotLedger | None = None) -> None:
        panel = broker.panel
        self.broker, self.tax, self.rates, self._first = broker, tax, tax.rates, bar
        self.days: list[int] = (panel.timeline.days.astype(int) + _EPOCH).tolist()
        self.lots = lots or LotLedger([panel.place("identical", name) for name in group] for group in tax.identical)
        self.years = TaxYears(tax, min([self.year_of(bar), *(year for year, _ in self.lots.allowed)]))
        self.unqualified: dict[int, float] = defaultdict(float)
        """By year, the dividends on shares that turned out to be held too briefly."""
        self.history: dict[int, tuple[float, float]] = {}
        """After each bar that changed them: all allowed gains, and all tax but the long-term rate on dividends."""
        self.assumed: set[int] = set()
        """The assets of which some starting lot's date or cost is not known."""
        self._scale = self._shares_a_unit(bar)
        self._halted: dict[int, tuple[list[Sale], float]] = {}

    def copy(self, chosen: Mapping[Lot, int]) -> tuple["TaxAccount", dict[Lot, int]]:
        """An account to try trades on, and the ranks of `chosen` for its own lots."""
        twin = copy.copy(self)
        twin.lots, twin.history = self.lots.copy(), {}
        twin.unqualified, twin._scale = copy.copy(self.unqualified), self._scale.copy()
        pairs = zip(self.open_lots(), twin.open_lots(), strict=True)
        return twin, {own: chosen[lot] for lot, own in pairs if lot in chosen}

    def year_of(self, bar: int) -> int:
        return dt.date.fromordinal(self.days[bar]).year

    def follow_splits(self, bar: int) -> None:
        """Bring the lots' share counts up to this bar. Reinvested dividends add shares as a split does."""
        scale = self._shares_a_unit(bar)
        for asset in np.flatnonzero(np.abs(scale / self._scale - 1) > 1e-12).tolist():
            self.lots.split(asset, scale[asset] / self._scale[asset])
            self._scale[asset] = scale[asset]

    def trade(
        self, bar: int, trades: np.ndarray, costs: np.ndarray, chosen: Mapping[Lot, int] | None = None, day: int = 0
    ) -> list[Sale]:
        """Book signed `trades` in money, on the bar's day or a later `day`. `chosen` ranks the lots to sell first."""
        booked = self._as_trades(bar, trades, costs)
        sales = self.lots.trade(max(day, self.days[bar]), booked, sale_order(self.tax, chosen))
        self._disqualify(bar, sales)
        self.accrue(bar)
        return sales

    def cash_out(self, bar: int, trades: np.ndarray, haircuts: np.ndarray) -> None:
        """Sell holdings that have stopped trading, in a way that `give_back` can undo."""
        for trade in self._as_trades(bar, trades, haircuts):
            self._halted[trade.asset] = self.lots.trade(self.days[bar], [trade], washes=False), self._scale[trade.asset]
        self.accrue(bar)

    def give_back(self, bar: int, asset: int) -> None:
        self.follow_splits(bar)
        sales, scale = self._halted.pop(asset)
        self.lots.undo(sales, self._scale[asset] / scale)
        self.accrue(bar)

    def accrue(self, bar: int) -> None:
        self.history[bar] = sum(self.lots.allowed.values()), sum(self.charged(self.year_of(bar)))

    def charged(self, last: int, allowed: Mapping[tuple[int, bool], float] | None = None) -> list[float]:
        """Each year's tax up to `last`, but for the long-term rate on all its dividends."""
        short, long = self.rates
        on_gains = self.years.charged(self.lots.allowed if allowed is None else allowed, last)
        return [tax + (short - long) * self.unqualified[year] for year, tax in enumerate(on_gains, self.years.first)]

    def deferred(self, bar: int) -> float:
        """The further tax on selling everything on this bar."""
        self.follow_splits(bar)
        allowed, year, prices = defaultdict(float, self.lots.allowed), self.year_of(bar), self.broker.share_prices(bar)
        for lot in self.open_lots():
            allowed[year, lot.is_long(self.days[bar])] += lot.shares * prices[lot.asset] - lot.basis
        return sum(self.charged(year, allowed)) - sum(self.charged(year))

    def washes(self, lot: Lot, price: float, day: int) -> bool:
        """Whether selling a lot on `day` would make a loss that an earlier purchase washes."""
        return lot.shares * price < lot.basis and bool(self.lots.replacements(lot, day))

    def open_lots(self) -> list[Lot]:
        return [lot for asset in sorted(self.lots.open) for lot in self.lots.open[asset]]

    def _as_trades(self, bar: int, trades: np.ndarray, costs: np.ndarray) -> list[Trade]:
        self.follow_splits(bar)
        traded = np.flatnonzero(trades)
        shares = self.broker.shares(trades, self.broker.share_prices(bar))
        columns = traded, shares[traded], (np.sign(trades) * (trades + costs))[traded]
        return list(map(Trade, *(column.tolist() for column in columns)))

    def _disqualify(self, bar: int, sales: Sequence[Sale]) -> None:
        """Shares held over 60 days in all are held that long within the 121 days around any of their ex-dates."""
        if (dividends := self.broker.dividends) is None:
            return
        for lot in (sale.lot for sale in sales if sale.day - sale.lot.acquired <= _QUALIFYING_DAYS):
            bought = int(np.searchsorted(self.broker.panel.timeline.days, np.datetime64(lot.acquired - _EPOCH, "D")))
            rows = dividends.between(max(bought, self._first), bar)
            for row in (rows.start + np.flatnonzero(dividends.asset[rows] == lot.asset)).tolist():
                amount = dividends.per_unit[row] * lot.shares / self._scale[lot.asset]
                self.unqualified[self.year_of(dividends.bar[row])] += amount

    def _shares_a_unit(self, bar: int) -> np.ndarray:
        units = self.broker.unit_prices[bar]
        return np.where(units > 0, units / self.broker.share_prices(bar), 1.0)

    def open(self, shares: np.ndarray, lots: Sequence[OpeningLot]) -> None:
        """Take in the starting `shares`, of which `lots` are the known purchases."""
        panel, today, prices = self.broker.panel, self.days[self._first], self.broker.share_prices(self._first)
        unexplained = shares.copy()
        for lot in lots:
            unexplained[panel.place("opening_lots", lot.asset)] -= lot.shares
            if lot.acquired is not None and lot.acquired.toordinal() > today:
                raise StudyError(
                    f"a lot of '{lot.asset}' was bought on {lot.acquired}, after the account starts on "
                    f"{dt.date.fromordinal(today)}: move `start`"
                )
        if (excess := unexplained < -1e-6 * (1 + np.abs(shares))).any():
            raise StudyError(f"the lots of '{panel.assets[excess][0]}' have more shares than are held: correct either")
        rest = [OpeningLot(asset=panel.assets[at], shares=unexplained[at]) for at in np.flatnonzero(unexplained > 1e-6)]
        for lot in (*lots, *rest):
            asset = panel.place("opening_lots", lot.asset)
            acquired = None if lot.acquired is None else lot.acquired.toordinal()
            self.lots.add(opening_lot(asset, lot.shares, acquired, lot.cost, prices[asset], today))
            if lot.acquired is None or lot.cost is None:
                self.assumed.add(asset)
