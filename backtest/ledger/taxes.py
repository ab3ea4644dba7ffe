"""One account's tax: its lots kept in step with its trades, and what it owes for them and for its dividends."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from backtest.errors import StudyError
from backtest.ledger.broker import Broker
from backtest.ledger.lots import WASH_DAYS, Lot, LotLedger, Sale, Trade
from backtest.ledger.netting import TaxYears
from backtest.settings import OpeningLot, Tax

ASSUMED_LOTS = "an unknown cost is taken to be their value now, and an undated cost to be long-term"
_QUALIFYING_DAYS = 60
_OVER_A_YEAR = 367
_EPOCH = dt.date(1970, 1, 1).toordinal()


class TaxAccount:
    """Assets are columns of the panel. It starts on `bar`, with `shares` of which `lots` are the known purchases."""

    def __init__(self, broker: Broker, tax: Tax, bar: int, shares: np.ndarray, lots: Sequence[OpeningLot]) -> None:
        panel = broker.panel
        self._broker, self.tax = broker, tax
        self.days: list[int] = (panel.timeline.days.astype(int) + _EPOCH).tolist()
        self.lots = LotLedger([panel.place("identical", name) for name in group] for group in tax.identical)
        self.years = TaxYears(tax, self.year_of(bar))
        self.unqualified: dict[int, float] = defaultdict(float)
        """By year, the dividends on shares that turned out to be held too briefly."""
        self.history: dict[int, tuple[float, float]] = {}
        """After each bar that changed them: all allowed gains, and all tax but the long-term rate on dividends."""
        self.assumed: set[int] = set()
        """The assets of which some starting lot's date or cost is not known."""
        self._scale = self._shares_a_unit(bar)
        self._halted: dict[int, tuple[list[Sale], float]] = {}
        self._open(bar, shares, lots)

    def year_of(self, bar: int) -> int:
        return dt.date.fromordinal(self.days[bar]).year

    def follow_splits(self, bar: int) -> None:
        """Bring the lots' share counts up to this bar. Reinvested dividends add shares as a split does."""
        scale = self._shares_a_unit(bar)
        for asset in np.flatnonzero(np.abs(scale / self._scale - 1) > 1e-12).tolist():
            self.lots.split(asset, scale[asset] / self._scale[asset])
            self._scale[asset] = scale[asset]

    def trade(
        self, bar: int, trades: np.ndarray, costs: np.ndarray, chosen: Mapping[Lot, int] | None = None
    ) -> list[Sale]:
        """Book signed `trades` in money. `chosen` ranks the lots that a rule wants sold before any other."""
        ranks = chosen or {}

        def order(lot: Lot, price: float, day: int) -> tuple[float, ...]:
            return ranks.get(lot, len(ranks)), *self._usual_order(lot, price, day)

        fifo = self.tax.lots == "fifo" and not chosen
        sales = self.lots.trade(self.days[bar], self._as_trades(bar, trades, costs), None if fifo else order)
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
        short, long = self.years.rates
        on_gains = self.years.charged(self.lots.allowed if allowed is None else allowed, last)
        return [tax + (short - long) * self.unqualified[year] for year, tax in enumerate(on_gains, self.years.first)]

    def deferred(self, bar: int) -> float:
        """The further tax on selling everything on this bar."""
        self.follow_splits(bar)
        allowed, year, prices = defaultdict(float, self.lots.allowed), self.year_of(bar), self._broker.share_prices(bar)
        for lot in self.open_lots():
            allowed[year, lot.is_long(self.days[bar])] += lot.shares * prices[lot.asset] - lot.basis
        return sum(self.charged(year, allowed)) - sum(self.charged(year))

    def washes(self, lot: Lot, price: float, day: int) -> bool:
        """Whether selling a lot on `day` would make a loss that an earlier purchase washes."""
        return lot.shares * price < lot.basis and bool(self.lots.replacements(lot, day))

    def blocked_until(self, day: int) -> dict[int, int]:
        """The assets whose purchase on `day` would wash a loss, with the last day on which it would."""
        found = {asset: self.lots.washable_losses(asset, day) for asset in self.lots.assets_with_losses()}
        return {asset: losses[-1].day + WASH_DAYS for asset, losses in found.items() if losses}

    def open_lots(self) -> list[Lot]:
        return [lot for asset in sorted(self.lots.open) for lot in self.lots.open[asset]]

    def _usual_order(self, lot: Lot, price: float, day: int) -> tuple[float, ...]:
        if self.tax.lots == "fifo":
            return ()
        cost = lot.basis / lot.shares
        return (-cost,) if self.tax.lots == "highest_cost" else (self._rates[lot.is_long(day)] * (price - cost), -cost)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        return self.years.rates

    def _as_trades(self, bar: int, trades: np.ndarray, costs: np.ndarray) -> list[Trade]:
        self.follow_splits(bar)
        traded = np.flatnonzero(trades)
        shares = self._broker.shares(trades, self._broker.share_prices(bar))
        columns = traded, shares[traded], (np.sign(trades) * (trades + costs))[traded]
        return list(map(Trade, *(column.tolist() for column in columns)))

    def _disqualify(self, bar: int, sales: Sequence[Sale]) -> None:
        """Shares held over 60 days in all are held that long within the 121 days around any of their ex-dates."""
        if (dividends := self._broker.dividends) is None:
            return
        for lot in (sale.lot for sale in sales if sale.day - sale.lot.acquired <= _QUALIFYING_DAYS):
            bought = int(np.searchsorted(self._broker.panel.timeline.days, np.datetime64(lot.acquired - _EPOCH, "D")))
            rows = dividends.between(max(bought, self._first), bar)
            for row in (rows.start + np.flatnonzero(dividends.asset[rows] == lot.asset)).tolist():
                amount = dividends.per_unit[row] * lot.shares / self._scale[lot.asset]
                self.unqualified[self.year_of(dividends.bar[row])] += amount

    def _shares_a_unit(self, bar: int) -> np.ndarray:
        units = self._broker.unit_prices[bar]
        return np.where(units > 0, units / self._broker.share_prices(bar), 1.0)

    def _open(self, bar: int, shares: np.ndarray, lots: Sequence[OpeningLot]) -> None:
        panel, today, prices = self._broker.panel, self.days[bar], self._broker.share_prices(bar)
        self._first, unexplained = bar, shares.copy()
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
            guess = today if lot.cost is None else today - _OVER_A_YEAR
            acquired = guess if lot.acquired is None else lot.acquired.toordinal()
            basis = lot.shares * prices[asset] if lot.cost is None else lot.cost
            # A purchase whose date is a guess washes nothing.
            self.lots.add(Lot(asset, acquired, acquired, lot.shares, basis, replaces=lot.acquired is None))
            if lot.acquired is None or lot.cost is None:
                self.assumed.add(asset)
