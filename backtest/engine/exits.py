"""Holdings that stop trading: delistings, and halts that passed for them."""

from typing import NamedTuple

import numpy as np

from backtest.engine.plan import Plan
from backtest.engine.trader import Trader
from backtest.events import Kind, day
from data_store.core import listed

_LONGEST_HALT = np.timedelta64(365, "D")
"""A holding that is quoted again later than this stays sold."""
_LARGE_SHARE = 0.02
"""Cashing out more than this share of the value at stale prices is a warning."""


class _CashOut(NamedTuple):
    """A holding that was turned into cash, kept so that this can be undone."""

    bar: int
    units: float
    haircut: float


class Exits:
    """Turns holdings that have stopped trading into cash, and gives back those that were only halted."""

    def __init__(self, trader: Trader, plan: Plan) -> None:
        self._trader = trader
        self._ledger = trader.ledger
        self._panel = plan.market.panel
        self._account = plan.settings.account
        self._cashed: dict[int, _CashOut] = {}
        self._resumed_on: dict[int, int] = {}

    def cash_out(self, assets: np.ndarray) -> dict[int, int]:
        """Turn these holdings into cash at their last price. Returns the bars on which any is quoted again."""
        ledger = self._ledger
        bar = ledger.bar
        sales = np.zeros(len(ledger.units))
        sales[assets] = -ledger.held_on(bar)[assets]
        if not sales.any():
            return {}

        # The others are known to be delisted, and are paid out in full.
        silent = self._panel.delisted_on > bar
        haircuts = self._account.delist_haircut * np.maximum(-sales, 0) * silent
        resumptions = {}
        for asset in np.flatnonzero(sales).tolist():
            if not silent[asset]:
                self._note_delisting(asset)
                continue
            self._note_silence(asset)
            # Looking ahead only queues the reversal: nothing depends on it before its day.
            resumes = self._next_quote(asset, bar)
            if resumes is not None:
                self._cashed[asset] = _CashOut(bar, ledger.units[asset], haircuts[asset])
                resumptions[asset] = resumes

        self._warn_if_large(sales * silent)
        self._trader.write_off(sales, haircuts)
        return resumptions

    def _note_delisting(self, asset: int) -> None:
        detail = "paid out at its last price"
        declared = self._panel.dataset.actions
        if ((declared["symbol"] == self._panel.assets[asset]) & (declared["kind"] == "merger")).any():
            detail += ': the terms of its merger apply only to real shares, with raw closes and `dividends = "cash"`'
        self._trader.note(Kind.DELISTED, detail, asset)

    def _note_silence(self, asset: int) -> None:
        account = self._account
        detail = f"no quote for {account.delist_after} trading days, so it was turned into cash at its last price"
        if account.delist_haircut:
            detail += f", less {account.delist_haircut:.0%} if long"
        self._trader.note(Kind.DELISTED, detail, asset)

    def _next_quote(self, asset: int, bar: int) -> int | None:
        days = self._panel.timeline.days
        until = np.searchsorted(days, days[bar] + _LONGEST_HALT, side="right")
        quoted = self._panel.quoted[bar:until, asset]
        return bar + int(quoted.argmax()) if quoted.any() else None

    def _warn_if_large(self, stale_sales: np.ndarray) -> None:
        share = np.abs(stale_sales).sum() / self._ledger.value_on(self._ledger.bar)
        if share > _LARGE_SHARE:
            names = listed(self._panel.assets[stale_sales != 0])
            detail = f"{share:.1%} of the value ({names}) had no quotes, and became cash at stale prices"
            self._trader.note(Kind.STALE_EXIT, f"{detail}: import the missing prices, or raise `delist_after`")

    def reverse(self, asset: int) -> None:
        """Give a halted holding back for what it was cashed at, so that the account bears its move."""
        trader = self._trader
        ledger = self._ledger
        cashed = self._cashed.pop(asset)
        price_then = ledger.prices[cashed.bar, asset]
        price_now = ledger.prices[ledger.bar, asset]
        spare_cash = max(ledger.cash, 0.0)

        self._resumed_on[asset] = ledger.bar
        share_price = trader.broker.share_prices(ledger.bar)[asset]
        ledger.reinstate(asset, cashed.units, price_then, cashed.haircut, share_price)
        if trader.tax is not None:
            trader.tax.give_back(ledger.bar, asset)
        # Proceeds that have been invested since are raised again, as a withdrawal would be.
        trader.net_flow -= max(cashed.units * price_then - cashed.haircut - spare_cash, 0.0)

        since = day(self._panel.timeline.days[cashed.bar])
        move = price_now / price_then - 1
        detail = f"it was only halted: the entry of {since} is reversed, at a move of {move:+.1%}"
        trader.note(Kind.RESUMED, detail, asset)

    def keeping_resumed(self, weights: np.ndarray, decided: int) -> np.ndarray:
        """The weights of a decision, with room for what has been given back since: it did not choose to sell that."""
        ledger = self._ledger
        returned = [asset for asset, bar in self._resumed_on.items() if bar > decided and not weights[asset]]
        if not returned:
            return weights
        kept = np.zeros(len(weights))
        kept[returned] = ledger.held_on(ledger.bar)[returned] / ledger.value_on(ledger.bar)
        left = max(weights.sum(), 1.0) - kept.sum()
        if weights.sum() > left > 0:
            weights = weights * (left / weights.sum())
        return kept + weights
