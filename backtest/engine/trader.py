"""Carrying out one account's trades: rebalances, cash flows, and the orders that wait for a quote."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtest.engine.plan import Plan
from backtest.engine.taxation import opening_tax
from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.ledger.costs import TradeCosts, all_kinds
from backtest.ledger.ledger import Ledger
from backtest.ledger.orders import Orders, borrows, size_given, size_orders, size_waiting
from backtest.ledger.tax.lot_orders import LotOrders
from backtest.ledger.trading_rules import TradingRules

_FAR_OFF = 0.10


class Waiting(NamedTuple):
    """What is left of a rebalance."""

    weights: np.ndarray
    cash_buffer: float
    orders: np.ndarray
    """Marks the assets still to be traded."""
    given: LotOrders | None = None


class Trader:
    """Each method acts on the ledger's current bar."""

    def __init__(self, plan: Plan, record: Callable[[Event], None]) -> None:
        self.broker, self._panel, self._record = plan.broker, plan.market.panel, record
        account = plan.settings.account
        self.ledger = Ledger(plan.market, plan.broker, plan.first_fill, account.starting_cash, _starting_units(plan))
        if self.ledger.start_value <= 0:
            raise StudyError(f"the account starts with a value of {self.ledger.start_value:,.2f}: add `cash`")
        self.tax = opening_tax(plan, account.holdings, account.opening_lots, plan.start)
        self.waiting: Waiting | None = None
        self.tax_paid: dict[int, float] = {}
        self.to_spread = 0.0
        """Money that has come in on this bar, or gone out, and is not traded for yet."""
        self._rounding = np.zeros(len(self.ledger.units))
        """By asset, what the last orders fell short of their aim."""
        self._traded_on = -1
        self._approximated: dict[str, np.ndarray] = {}
        self._on_loan = False
        self._lasting: set[Kind] = set()

    def rebalance(self, weights: np.ndarray, given: LotOrders | None = None) -> None:
        """Trade to `weights`; or make the `given` orders, which were to reach them."""
        rules = self.broker.rules(self.ledger.bar)
        weights = self._trade_to(weights, rules, given=given)
        if (rules.lumpy or rules.largest is not None) and self.waiting is None:
            self._check_distance(weights, rules)

    def pay_in(self, amount: float) -> None:
        """Book a flow. A withdrawal of all that selling out would raise, or more, gets that and ends the account."""
        ledger = self.ledger
        if amount < 0:
            held, cost_model = ledger.held_on(ledger.bar), self.broker.rules(ledger.bar).cost_model
            if -amount >= ledger.value_on(ledger.bar) - cost_model.total(held):
                self._post(-held, cost_model.itemised(-held))
                paid = max(ledger.cash, 0.0)
                ledger.pay_in(-paid)
                ledger.close()
                self.note(Kind.EMPTIED, f"a withdrawal of {-amount:,.2f} got the remaining {paid:,.2f}")
                return
        ledger.pay_in(amount)
        self.to_spread += amount

    def pay_tax(self, last_year: int) -> None:
        """Settle all that is owed, or due back, for the years up to this one. It is a flow like any other."""
        ledger, tax = self.ledger, self.tax
        if tax is None:
            return
        year_end = self._panel.timeline.bar_until(f"{last_year}-12-31")
        on_income = ledger.tax_on_income(*tax.rates)[: max(year_end + 1 - ledger.first, 0)].sum()
        due = sum(tax.charged(last_year)) + on_income - sum(self.tax_paid.values())
        if abs(due) > 1e-9 * ledger.start_value:
            before = ledger.rows["flow"][ledger.bar - ledger.first]
            self.pay_in(-due)
            self.tax_paid[ledger.bar] = before - ledger.rows["flow"][ledger.bar - ledger.first]

    def sell_fractions(self, assets: np.ndarray) -> None:
        """Take cash, at the close, for the parts of shares that splits of these assets leave."""
        held, price = self.ledger.held_on(self.ledger.bar), self.broker.share_prices(self.ledger.bar)
        sales = np.zeros(len(held))
        sales[assets] = (np.trunc(np.round(held / price, 6)) * price - held)[assets]
        sales[np.abs(sales) < 1e-6 * price] = 0
        if sales.any():
            self._post(sales, {}, at_market=False)
            self.ledger.uninvested -= float(sales.sum())

    def next_settlement(self, *, done: bool) -> int | None:
        """The next bar on which a flow or a waiting order can be traded. `done` says that this bar's chance is past."""
        bar = self.ledger.bar
        if self.to_spread:
            return bar
        if self.waiting is None:
            return None
        orders, first = np.flatnonzero(self.waiting.orders), bar + (done or self._traded_on == bar)
        return self.broker.next_chance(orders[~self._panel.quoted[self._traded_on, orders]], first)

    def settle(self) -> None:
        """Trade for this bar's flows, and fill what waits if it can be. A rebalance on the bar has done both."""
        bar, waiting = self.ledger.bar, self.waiting
        if waiting is not None and (self.to_spread or self.next_settlement(done=False) == bar):
            rules = self.broker.rules(bar)._replace(cash_buffer=waiting.cash_buffer)
            self._trade_to(waiting.weights, rules, None if self.to_spread else waiting.orders, waiting.given)
        elif self.to_spread:
            self._spread()
        self.to_spread = 0.0
        self._check_cash()

    def _spread(self) -> None:
        """Invest a deposit, or fund a withdrawal, in the proportions held before it, rounding aside."""
        ledger, rules = self.ledger, self.broker.rules(self.ledger.bar)._replace(cash_buffer=0.0)
        held = ledger.held_on(ledger.bar)
        aim = (held + self._rounding) * ~self.broker.ended(ledger.bar)
        aim[aim * held < 0] = 0
        before = ledger.cash + held.sum() - self.to_spread - ledger.uninvested
        if not self._on_loan:
            before = max(before, aim.sum())  # An overdraft is no proportion to keep.
        if before > 0 and aim.any():
            self._trade_to(aim / before, rules)

    def _trade_to(
        self, weights: np.ndarray, rules: TradingRules, only: np.ndarray | None = None, given: LotOrders | None = None
    ) -> np.ndarray:
        """Trade toward `weights`, or finish the orders marked in `only`. Returns the weights that could be aimed at."""
        ledger, ended = self.ledger, self.broker.ended(self.ledger.bar)
        if ended.any():
            for asset in np.flatnonzero(ended & (weights != 0)):
                self.note(Kind.UNFILLED, f"it no longer trades, so its {weights[asset]:.2%} stays in cash", asset)
            weights = weights * ~ended
        if self._on_loan:
            rules = rules._replace(on_loan=True)
        held, cash, prices = ledger.held_on(ledger.bar), ledger.cash - ledger.owed, ledger.prices[ledger.bar]
        earlier, self.waiting, self.to_spread, self._traded_on = self.waiting, None, 0.0, ledger.bar
        try:
            if given is not None:
                sized = size_given(given.units * prices * ~ended, held, cash, rules)
            elif only is not None:
                sized = size_waiting(weights, only, held, cash, rules)
            else:
                sized = size_orders(weights, held, cash, rules)
        except ArithmeticError as error:
            self.note(Kind.FAILED, f"{error}; the holdings are kept")
            return weights
        self._post(sized.trades, rules.cost_model.itemised(sized.trades), given)
        invested = 1 - rules.cash_buffer
        if ledger.cash >= 0:
            self._on_loan = False
        elif given is None and (borrows(weights * invested) or (only is not None and weights.min() < 0)):
            self._on_loan = True
        if sized.waiting is not None:
            if given is not None:
                done = np.divide(sized.trades, prices, out=np.zeros(len(held)), where=prices > 0)
                given = given._replace(units=(given.units - done) * sized.waiting)
            self.waiting = Waiting(weights, rules.cash_buffer, sized.waiting, given)
            for asset in np.flatnonzero(sized.waiting & ~rules.tradable & (earlier is None or ~earlier.orders)):
                self.note(Kind.WAITING, "it has no quote, so its order waits for the next one", asset)
            if ledger.cash < 0 and not self._on_loan:
                self.note(Kind.WAITING, f"{-ledger.cash:,.2f} is owed until those sales can be made")
                ledger.owe_overdraft()
        elif ledger.fills:
            ledger.buying_in = False
        if rules.lumpy or rules.largest is not None:
            self._rounding = weights * invested * ledger.value_on(ledger.bar) - ledger.held_on(ledger.bar)
        self._check_cash()
        self._note_limits(sized, rules)
        return weights

    def _note_limits(self, orders: Orders, rules: TradingRules) -> None:
        if orders.capped is not None:
            for asset in np.flatnonzero(orders.capped):
                shares = orders.capped[asset] / rules.cost_model.price[asset]
                side = "buy" if shares > 0 else "sell"
                self.note(Kind.UNFILLED, f"the volume cap left {abs(shares):,.0f} shares to {side}", asset)
        for detail, lacking in self.broker.approximations(self.ledger.bar).items():
            if not lacking.any():
                continue
            told = self._approximated.setdefault(detail, np.zeros(len(lacking), dtype=bool))
            for asset in np.flatnonzero(lacking & (orders.trades != 0) & ~told):
                told[asset] = True
                self.note(Kind.APPROXIMATION, detail, asset)

    def _check_cash(self) -> None:
        if self._begins(Kind.OVERDRAWN, self.ledger.cash < 0 and not self._on_loan):
            detail = (
                f"too little could be sold to pay for a withdrawal or a loss, so {-self.ledger.cash:,.2f} is borrowed"
            )
            self.note(Kind.OVERDRAWN, f"{detail} until a later trade")

    def _check_distance(self, weights: np.ndarray, rules: TradingRules) -> None:
        value = self.ledger.value_on(self.ledger.bar)
        gaps = weights * (1 - rules.cash_buffer) * value - self.ledger.held_on(self.ledger.bar)
        missed = (np.abs(gaps).sum() + abs(gaps.sum())) / 2
        if self._begins(Kind.OFF_TARGET, missed > _FAR_OFF * value > 0):
            detail = f"{missed / value:.0%} of the value is off its target after the fill"
            self.note(Kind.OFF_TARGET, f"{detail}, held back by lots, `min_trade`, `minimum` or the volume cap")

    def _begins(self, kind: Kind, holds: bool) -> bool:
        """Whether a state starts now, so that it is told once while it lasts."""
        begins = holds and kind not in self._lasting
        (self._lasting.add if holds else self._lasting.discard)(kind)
        return begins

    def write_off(self, sales: np.ndarray, haircuts: np.ndarray) -> None:
        """Turn holdings that have stopped trading into cash."""
        if self.tax is not None:
            self.tax.cash_out(self.ledger.bar, sales, haircuts)
        self._book(sales, {"haircut": haircuts}, at_market=False)

    def _post(
        self, trades: np.ndarray, costs: TradeCosts, given: LotOrders | None = None, *, at_market: bool = True
    ) -> None:
        if self.tax is not None:
            self.tax.trade(self.ledger.bar, trades, all_kinds(costs, len(trades)), given and given.lots)
        self._book(trades, costs, at_market=at_market)

    def _book(self, trades: np.ndarray, costs: TradeCosts, *, at_market: bool) -> None:
        price = self.broker.share_prices(self.ledger.bar)
        self.ledger.trade(trades, costs, self.broker.shares(trades, price), price, at_market)

    def note(self, kind: Kind, detail: str, asset: int | np.integer | None = None) -> None:
        self._record(Event(self.ledger.bar, kind, detail, "" if asset is None else self._panel.assets[asset]))


def _starting_units(plan: Plan) -> np.ndarray:
    panel, account = plan.market.panel, plan.settings.account
    units = np.zeros(len(panel.assets))
    for name, shares in account.holdings.items():
        asset = panel.place("holdings", name)
        if not panel.prices[plan.start, asset] or (
            plan.broker.ended(min(plan.first_fill, len(panel.prices) - 1))[asset]
            and not panel.quoted[plan.start, asset]
        ):
            raise StudyError(f"holdings: '{name}' has no recent price on {day(plan.start_date)}: change `start`")
        units[asset] = shares * (panel.closes[plan.start, asset] / plan.broker.unit_prices[plan.start, asset])
    return units
