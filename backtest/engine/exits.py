"""Holdings that stop trading: delistings, and halts that passed for them."""

from typing import NamedTuple

import numpy as np

from backtest.engine.plan import Plan
from backtest.engine.trader import Trader
from backtest.events import Kind, day
from data_store.core import listed

_LONGEST_HALT = np.timedelta64(365, "D")
_LARGE = 0.02


class _Entry(NamedTuple):
    bar: int
    units: float
    haircut: float


class Exits:
    def __init__(self, trader: Trader, plan: Plan) -> None:
        self._trader, self._panel, self._account = trader, plan.market.panel, plan.settings.account
        self._entries: dict[int, _Entry] = {}
        self._resumed_on: dict[int, int] = {}

    def cash_out(self, assets: np.ndarray) -> dict[int, int]:
        """Turn these holdings into cash at their last price. Returns the bars on which any is quoted again."""
        trader, ledger, account = self._trader, self._trader.ledger, self._account
        bar, days = ledger.bar, self._panel.timeline.days
        sales = np.zeros(len(ledger.units))
        sales[assets] = -ledger.held_on(bar)[assets]
        if not sales.any():
            return {}
        silent = self._panel.delisted_on > bar
        haircuts = account.delist_haircut * np.maximum(-sales, 0) * silent
        less = f", less {account.delist_haircut:.0%} if long" if account.delist_haircut else ""
        unquoted = f"no quote for {account.delist_after} trading days, so it was turned into cash at its last price"
        until, resumptions = np.searchsorted(days, days[bar] + _LONGEST_HALT, side="right"), {}
        for asset in np.flatnonzero(sales).tolist():
            trader.note(Kind.DELISTED, unquoted + less if silent[asset] else "paid out at its last price", asset)
            # Looking ahead only books the appointment: nothing depends on it before its day.
            if silent[asset] and (later := self._panel.quoted[bar:until, asset]).any():
                self._entries[asset] = _Entry(bar, ledger.units[asset], haircuts[asset])
                resumptions[asset] = bar + int(later.argmax())
        if (share := np.abs(sales[silent]).sum() / ledger.value_on(bar)) > _LARGE:
            names = self._panel.assets[silent & (sales != 0)]
            detail = f"{share:.1%} of the value ({listed(names)}) had no quotes, and became cash at stale prices"
            trader.note(Kind.STALE_EXIT, f"{detail}: import the missing prices, or raise `delist_after`")
        trader.write_off(sales, haircuts)
        return resumptions

    def reverse(self, asset: int) -> None:
        """Give a halted holding back for what it was cashed at, so that the account bears its move."""
        trader, ledger, entry = self._trader, self._trader.ledger, self._entries.pop(asset)
        then, now = ledger.prices[[entry.bar, ledger.bar], asset]
        self._resumed_on[asset] = ledger.bar
        spare = max(ledger.cash, 0.0)
        ledger.reinstate(asset, entry.units, then, entry.haircut, self._trader.broker.share_prices(ledger.bar)[asset])
        if trader.tax is not None:
            trader.tax.give_back(ledger.bar, asset)
        trader.to_spread -= max(entry.units * then - entry.haircut - spare, 0.0)
        since = day(self._panel.timeline.days[entry.bar])
        trader.note(
            Kind.RESUMED,
            f"it was only halted: the entry of {since} is reversed, at a move of {now / then - 1:+.1%}",
            asset,
        )

    def keeping_resumed(self, weights: np.ndarray, decided: int) -> np.ndarray:
        """The weights of a decision, with room for what has been given back since: it did not choose to sell that."""
        ledger = self._trader.ledger
        if not (back := [asset for asset, bar in self._resumed_on.items() if bar > decided and not weights[asset]]):
            return weights
        kept = np.zeros(len(weights))
        kept[back] = ledger.held_on(ledger.bar)[back] / ledger.value_on(ledger.bar)
        room = max(weights.sum(), 1.0) - kept.sum()
        return kept + weights * (room / weights.sum() if weights.sum() > room > 0 else 1.0)
