"""Carrying out one account's trades: rebalances, cash flows and delistings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.ledger.ledger import Ledger
from backtest.ledger.orders import TradingRules, borrows, size_orders

_FAR_OFF = 0.10


class Trader:
    """Each method acts on the ledger's current bar."""

    def __init__(self, plan: Plan, record: Callable[[Event], None]) -> None:
        self._broker, self._panel, self._record = plan.broker, plan.market.panel, record
        account = plan.settings.account
        self.ledger = Ledger(
            plan.market, plan.settings.costs, plan.first_fill, account.starting_cash, _starting_units(plan)
        )
        if self.ledger.start_value <= 0:
            raise StudyError(f"the account starts with a value of {self.ledger.start_value:,.2f}: add `cash`")
        self._approximated: dict[str, np.ndarray] = {}
        self._on_loan = False
        self._lasting: set[Kind] = set()

    def rebalance(self, weights: np.ndarray) -> None:
        ledger = self.ledger
        if not self._panel.gapless:
            for asset in np.flatnonzero((weights != 0) & ~self._panel.quoted[ledger.bar]):
                self._note(
                    Kind.UNFILLED,
                    f"it has no quote, so it is not traded and its {weights[asset]:.2%} of the rest stays in cash",
                    asset,
                )
        rules = self._broker.rules(ledger.bar)
        self._trade_to(weights, rules)
        if rules.lumpy or rules.largest is not None:
            self._check_distance(weights, rules)

    def spread_flow(self, amount: float) -> None:
        """Invest a deposit, or fund a withdrawal, in the proportions held before it."""
        ledger, rules = self.ledger, replace(self._broker.rules(self.ledger.bar), cash_buffer=0.0)
        held = ledger.held_on(ledger.bar) * rules.tradable
        before = ledger.cash + held.sum() - amount
        if not self._on_loan:
            before = max(before, held.sum())  # An overdraft is no proportion to keep.
        if before > 0 and held.any():
            self._trade_to(held / before, rules)

    def pay_in(self, amount: float) -> None:
        """Book a flow. A withdrawal of all that selling out would raise, or more, gets that and ends the account."""
        ledger = self.ledger
        if amount < 0:
            held, cost_model = ledger.held_on(ledger.bar), self._broker.rules(ledger.bar).cost_model
            if -amount >= ledger.value_on(ledger.bar) - cost_model(-held).sum():
                self._post(-held, cost_model.itemised(-held)._asdict())
                paid = max(ledger.cash, 0.0)
                ledger.pay_in(-paid)
                ledger.close()
                self._note(Kind.EMPTIED, f"a withdrawal of {-amount:,.2f} got the remaining {paid:,.2f}")
                return
        ledger.pay_in(amount)

    def delist(self, assets: np.ndarray) -> None:
        ledger, account = self.ledger, self._broker.account
        sales = np.zeros(len(ledger.units))
        sales[assets] = -ledger.held_on(ledger.bar)[assets]
        if not sales.any():
            return
        self._post(sales, {"haircut": account.delist_haircut * np.maximum(-sales, 0)})
        less = f", less {account.delist_haircut:.0%} if long" if account.delist_haircut else ""
        for asset in np.flatnonzero(sales):
            detail = f"no quote for {account.delist_after} bars, so it was turned into cash at its last price{less}"
            self._note(Kind.DELISTED, detail, asset)

    def _trade_to(self, weights: np.ndarray, rules: TradingRules) -> None:
        ledger = self.ledger
        if self._on_loan:
            rules = replace(rules, on_loan=True)
        try:
            orders = size_orders(weights, ledger.held_on(ledger.bar), ledger.cash - ledger.owed, rules)
        except ArithmeticError as error:
            self._note(Kind.FAILED, f"{error}; the holdings are kept")
            return
        self._post(orders.trades, rules.cost_model.itemised(orders.trades)._asdict())
        self._on_loan = ledger.cash < 0 and (
            self._on_loan or borrows(weights * rules.tradable * (1 - rules.cash_buffer))
        )
        self.check_cash()
        if orders.capped is not None:
            for asset in np.flatnonzero(orders.capped):
                shares = orders.capped[asset] / rules.cost_model.price[asset]
                side = "buy" if shares > 0 else "sell"
                self._note(Kind.UNFILLED, f"the volume cap left {abs(shares):,.0f} shares to {side}", asset)
        for detail, lacking in self._broker.approximations(ledger.bar).items():
            told = self._approximated.setdefault(detail, np.zeros(len(weights), dtype=bool))
            for asset in np.flatnonzero(lacking & (orders.trades != 0) & ~told):
                told[asset] = True
                self._note(Kind.APPROXIMATION, detail, asset)

    def check_cash(self) -> None:
        if self._begins(Kind.OVERDRAWN, self.ledger.cash < 0 and not self._on_loan):
            detail = (
                f"too little could be sold to pay for a withdrawal or a loss, so {-self.ledger.cash:,.2f} is borrowed"
            )
            self._note(Kind.OVERDRAWN, f"{detail} until a later trade")

    def _check_distance(self, weights: np.ndarray, rules: TradingRules) -> None:
        held = self.ledger.held_on(self.ledger.bar) * rules.tradable
        value = self.ledger.cash - self.ledger.owed + held.sum()
        gaps = weights * rules.tradable * (1 - rules.cash_buffer) * value - held
        missed = (np.abs(gaps).sum() + abs(gaps.sum())) / 2
        if self._begins(Kind.OFF_TARGET, missed > _FAR_OFF * value > 0):
            detail = f"{missed / value:.0%} of the value is off its target after the fill"
            self._note(Kind.OFF_TARGET, f"{detail}, held back by lots, `min_trade`, `minimum` or the volume cap")

    def _begins(self, kind: Kind, holds: bool) -> bool:
        """Whether a state starts now, so that it is told once while it lasts."""
        begins = holds and kind not in self._lasting
        self._lasting = self._lasting | {kind} if holds else self._lasting - {kind}
        return begins

    def _post(self, trades: np.ndarray, costs: dict[str, np.ndarray]) -> None:
        price = self._broker.share_prices(self.ledger.bar)
        self.ledger.trade(trades, costs, self._broker.shares(trades, price), price)

    def _note(self, kind: Kind, detail: str, asset: int | np.integer | None = None) -> None:
        self._record(Event(self.ledger.bar, kind, detail, "" if asset is None else self._panel.assets[asset]))


def _starting_units(plan: Plan) -> np.ndarray:
    panel, account = plan.market.panel, plan.settings.account
    units = np.zeros(len(panel.assets))
    for name, shares in account.holdings.items():
        asset = panel.place("holdings", name)
        if not panel.prices[plan.start, asset] or panel.silence[plan.start, asset] + plan.lag >= account.delist_after:
            raise StudyError(f"holdings: '{name}' has no recent price on {day(plan.start_date)}: change `start`")
        units[asset] = shares * (panel.closes[plan.start, asset] / panel.prices[plan.start, asset])
    return units
