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
from backtest.ledger.orders import Orders, borrows, far_off_target, size_given, size_orders, size_waiting
from backtest.ledger.risk_rounding import RiskTerms
from backtest.ledger.tax.lot_orders import LotOrders
from backtest.ledger.trading_rules import TradingRules


class Waiting(NamedTuple):
    """What is left of a rebalance."""

    weights: np.ndarray
    cash_buffer: float
    orders: np.ndarray
    """Marks the assets still to be traded."""
    given: LotOrders | None = None


class Trader:
    """Makes a simulated account's trades, and books them in its ledger and its tax lots.

    Each method acts on the ledger's current bar.
    """

    def __init__(self, plan: Plan, record: Callable[[Event], None]) -> None:
        self.broker = plan.broker
        self._panel = plan.market.panel
        self._record = record
        account = plan.settings.account
        self.ledger = Ledger(plan.market, plan.broker, plan.first_fill, account.starting_cash, _starting_units(plan))
        if self.ledger.start_value <= 0:
            raise StudyError(f"the account starts with a value of {self.ledger.start_value:,.2f}: add `cash`")
        self.tax = opening_tax(plan, account.holdings, account.opening_lots, plan.start)
        self.waiting: Waiting | None = None
        self.tax_paid: dict[int, float] = {}
        self.net_flow = 0.0
        """Money that has come in on this bar, or gone out, and is not traded for yet."""
        self._rounding = np.zeros(len(self.ledger.units))
        """By asset, what the last orders fell short of their aim."""
        self._risk: RiskTerms | None = None
        """The last rebalance's terms for rounding by risk."""
        self._traded_on = -1
        self._on_loan = False
        """Whether negative cash is a loan that the strategy asked for."""
        self._approximated: dict[str, np.ndarray] = {}
        """For each approximation, marks of the assets for which it has been recorded."""
        self._lasting: set[Kind] = set()
        """The states, such as an overdraft, that have been recorded and still hold."""

    def rebalance(self, weights: np.ndarray, given: LotOrders | None, risk: RiskTerms | None) -> None:
        """Trade to `weights`; or make the `given` orders, which were to reach them. Round by `risk` if there is one."""
        rules = self.broker.rules(self.ledger.bar)
        self._risk = risk
        weights = self._trade_to(weights, rules, risk, given=given)
        if rules.may_miss_target and self.waiting is None:
            self._check_distance(weights, rules)

    def pay_in(self, amount: float) -> None:
        """Book a flow. A withdrawal of all that selling out would raise, or more, gets that and ends the account."""
        if amount < 0 and -amount >= self._value_if_sold():
            self._empty(-amount)
            return
        self.ledger.pay_in(amount)
        self.net_flow += amount

    def _value_if_sold(self) -> float:
        bar = self.ledger.bar
        return self.ledger.value_on(bar) - self.broker.rules(bar).cost_model.total(self.ledger.held_on(bar))

    def _empty(self, asked: float) -> None:
        """Sell everything, pay it out, and close the account."""
        ledger = self.ledger
        sales = -ledger.held_on(ledger.bar)
        self._post(sales, self.broker.rules(ledger.bar).cost_model.itemised(sales))
        paid = max(ledger.cash, 0.0)
        ledger.pay_in(-paid)
        ledger.close()
        self.note(Kind.EMPTIED, f"a withdrawal of {asked:,.2f} got the remaining {paid:,.2f}")

    def pay_tax(self, last_year: int) -> None:
        """Settle all that is owed, or due back, for the years up to this one. It is a flow like any other."""
        assert self.tax is not None
        ledger = self.ledger
        year_end = self._panel.timeline.bar_until(f"{last_year}-12-31")
        rows_until_then = max(year_end + 1 - ledger.first, 0)
        on_income = ledger.tax_on_income(*self.tax.income_rates)[:rows_until_then].sum()
        due = sum(self.tax.charged(last_year)) + on_income - sum(self.tax_paid.values())
        if abs(due) > 1e-9 * ledger.start_value:
            # An account that is emptied pays less than is due.
            flow_before = ledger.today("flow")
            self.pay_in(-due)
            self.tax_paid[ledger.bar] = flow_before - ledger.today("flow")

    def sell_fractions(self, assets: np.ndarray) -> None:
        """Take cash, at the close, for the parts of shares that splits of these assets leave."""
        held = self.ledger.held_on(self.ledger.bar)
        price = self.broker.share_prices(self.ledger.bar)
        in_whole_shares = np.trunc(np.round(held / price, 6)) * price
        sales = np.zeros(len(held))
        sales[assets] = (in_whole_shares - held)[assets]
        sales[np.abs(sales) < 1e-6 * price] = 0
        if sales.any():
            if self.tax is not None:
                self.tax.sell_fractions(self.ledger.bar, sales)
            self._book(sales, {}, at_market=False)
            self.ledger.uninvested -= float(sales.sum())

    def next_settlement(self, *, done: bool) -> int | None:
        """The next bar on which a flow or a waiting order can be traded. `done` says that this bar's chance is past."""
        bar = self.ledger.bar
        if self.net_flow:
            return bar
        if self.waiting is None:
            return None
        first = bar + 1 if done or self._traded_on == bar else bar
        unquoted = np.flatnonzero(self.waiting.orders & ~self._panel.quoted[self._traded_on])
        return self.broker.next_chance(unquoted, first)

    def settle(self) -> None:
        """Trade for this bar's flows, and fill what waits if it can be. A rebalance on the bar has done both."""
        bar = self.ledger.bar
        waiting = self.waiting
        if waiting is not None and self.next_settlement(done=False) == bar:
            rules = self.broker.rules(bar)._replace(cash_buffer=waiting.cash_buffer)
            # A flow bears on every position, so the whole rebalance is sized again.
            only = None if self.net_flow else waiting.orders
            self._trade_to(waiting.weights, rules, self._risk, only, waiting.given)
        elif self.net_flow:
            self._spread()
        self.net_flow = 0.0
        self._check_cash()

    def _spread(self) -> None:
        """Invest a deposit, or fund a withdrawal, in the proportions held before it, rounding aside."""
        ledger = self.ledger
        held = ledger.held_on(ledger.bar)
        aim = (held + self._missed_by_rounding()) * ~self.broker.ended(ledger.bar)
        aim[aim * held < 0] = 0
        value_before = ledger.cash + held.sum() - self.net_flow - ledger.uninvested
        if not self._on_loan:
            value_before = max(value_before, aim.sum())  # An overdraft is no proportion to keep.
        if not (value_before > 0 and aim.any()):
            return

        rules = self.broker.rules(ledger.bar)._replace(cash_buffer=0.0)
        risk = None
        if self._risk is not None:
            # A flow is no occasion to swap holdings: a deposit only adds to positions, and a withdrawal cuts them.
            is_short = (held < 0) | (aim < 0)
            buys = ~is_short if self.net_flow > 0 else is_short
            rules = rules._replace(may_buy=buys, may_sell=~buys)
            risk = self._risk.for_flow()
        self._trade_to(aim / value_before, rules, risk)

    def _missed_by_rounding(self) -> np.ndarray:
        if self._risk is None:
            return self._rounding
        # Rounding by risk misses by as much as it holds, so the moves of prices since then matter.
        then = self.ledger.prices[self._traded_on]
        now = self.ledger.prices[self.ledger.bar]
        return np.divide(self._rounding * now, then, out=self._rounding.copy(), where=then > 0)

    def _trade_to(
        self,
        weights: np.ndarray,
        rules: TradingRules,
        risk: RiskTerms | None,
        only: np.ndarray | None = None,
        given: LotOrders | None = None,
    ) -> np.ndarray:
        """Trade toward `weights`, or finish the orders marked in `only`. Returns the weights that could be aimed at."""
        ledger = self.ledger
        weights = self._without_ended(weights)
        rules = rules._replace(on_loan=self._on_loan)
        earlier = self.waiting
        self.waiting = None
        self.net_flow = 0.0
        self._traded_on = ledger.bar

        try:
            orders = self._size(weights, rules, risk, only, given)
        except ArithmeticError as error:
            self.note(Kind.FAILED, f"{error}; the holdings are kept")
            return weights
        self._post(orders.trades, rules.cost_model.itemised(orders.trades), given)

        invested = weights * (1 - rules.cash_buffer)
        finishes_shorts = only is not None and weights.min() < 0
        if ledger.cash >= 0:
            self._on_loan = False
        elif given is None and (borrows(invested) or finishes_shorts):
            self._on_loan = True

        if orders.waiting is not None:
            self.waiting = Waiting(weights, rules.cash_buffer, orders.waiting, self._still_to_do(given, orders))
            self._start_waiting(orders.waiting & ~rules.tradable, earlier)
        elif ledger.fills:
            ledger.buying_in = False

        if rules.may_miss_target:
            self._rounding = invested * ledger.value_on(ledger.bar) - ledger.held_on(ledger.bar)
        self._check_cash()
        self._note_volume_cap(orders, rules)
        self._note_approximations(orders)
        return weights

    def _without_ended(self, weights: np.ndarray) -> np.ndarray:
        ended = self.broker.ended(self.ledger.bar)
        if not ended.any():
            return weights
        for asset in np.flatnonzero(ended & (weights != 0)):
            self.note(Kind.UNFILLED, f"it no longer trades, so its {weights[asset]:.2%} stays in cash", asset)
        return weights * ~ended

    def _size(
        self,
        weights: np.ndarray,
        rules: TradingRules,
        risk: RiskTerms | None,
        only: np.ndarray | None,
        given: LotOrders | None,
    ) -> Orders:
        ledger = self.ledger
        held = ledger.held_on(ledger.bar)
        cash = ledger.cash - ledger.owed
        if given is not None:
            trades = given.units * ledger.prices[ledger.bar] * ~self.broker.ended(ledger.bar)
            return size_given(trades, held, cash, rules, risk)
        if only is not None:
            return size_waiting(weights, only, held, cash, rules, risk)
        return size_orders(weights, held, cash, rules, risk)

    def _still_to_do(self, given: LotOrders | None, orders: Orders) -> LotOrders | None:
        """The part of the `given` orders that waits, now that `orders` are filled."""
        if given is None:
            return None
        prices = self.ledger.prices[self.ledger.bar]
        done = np.divide(orders.trades, prices, out=np.zeros(len(prices)), where=prices > 0)
        return given._replace(units=(given.units - done) * orders.waiting)

    def _start_waiting(self, unquoted: np.ndarray, earlier: Waiting | None) -> None:
        """Record the orders that start to wait, and carry as a debt any withdrawal that they were to pay for."""
        if earlier is not None:
            unquoted = unquoted & ~earlier.orders
        for asset in np.flatnonzero(unquoted):
            self.note(Kind.WAITING, "it has no quote, so its order waits for the next one", asset)
        if self.ledger.cash < 0 and not self._on_loan:
            self.note(Kind.WAITING, f"{-self.ledger.cash:,.2f} is owed until those sales can be made")
            self.ledger.owe_overdraft()

    def _note_volume_cap(self, orders: Orders, rules: TradingRules) -> None:
        if orders.capped is None:
            return
        for asset in np.flatnonzero(orders.capped):
            shares = orders.capped[asset] / rules.cost_model.price[asset]
            side = "buy" if shares > 0 else "sell"
            self.note(Kind.UNFILLED, f"the volume cap left {abs(shares):,.0f} shares to {side}", asset)

    def _note_approximations(self, orders: Orders) -> None:
        """Record what the data lacks for an asset, the first time that it is traded."""
        for detail, lacking in self.broker.approximations(self.ledger.bar).items():
            told = self._approximated.setdefault(detail, np.zeros(len(lacking), dtype=bool))
            for asset in np.flatnonzero(lacking & (orders.trades != 0) & ~told):
                told[asset] = True
                self.note(Kind.APPROXIMATION, detail, asset)

        if Kind.NO_VOLUMES not in self._lasting:
            warning = self.broker.volume_warning(self.ledger.bar, orders.trades)
            if warning is not None:
                self._lasting.add(Kind.NO_VOLUMES)
                self._record(warning)

    def _check_cash(self) -> None:
        if self._begins(Kind.OVERDRAWN, self.ledger.cash < 0 and not self._on_loan):
            detail = (
                f"too little could be sold to pay for a withdrawal or a loss, so {-self.ledger.cash:,.2f} is borrowed"
            )
            self.note(Kind.OVERDRAWN, f"{detail} until a later trade")

    def _check_distance(self, weights: np.ndarray, rules: TradingRules) -> None:
        held = self.ledger.held_on(self.ledger.bar)
        value = self.ledger.value_on(self.ledger.bar)
        detail = far_off_target(weights, held, value, rules, rounds_by_risk=self._risk is not None)
        if self._begins(Kind.OFF_TARGET, bool(detail)):
            self.note(Kind.OFF_TARGET, detail)

    def _begins(self, kind: Kind, holds: bool) -> bool:
        """Whether a state starts now, so that it is told once while it lasts."""
        begins = holds and kind not in self._lasting
        if holds:
            self._lasting.add(kind)
        else:
            self._lasting.discard(kind)
        return begins

    def write_off(self, sales: np.ndarray, haircuts: np.ndarray) -> None:
        """Turn holdings that have stopped trading into cash."""
        if self.tax is not None:
            self.tax.cash_out(self.ledger.bar, sales, haircuts)
        self._book(sales, {"haircut": haircuts}, at_market=False)

    def _post(self, trades: np.ndarray, costs: TradeCosts, given: LotOrders | None = None) -> None:
        """Book trades in the tax lots and in the ledger."""
        if self.tax is not None:
            chosen = None if given is None else given.lots
            self.tax.trade(self.ledger.bar, trades, all_kinds(costs, len(trades)), chosen)
        self._book(trades, costs, at_market=True)

    def _book(self, trades: np.ndarray, costs: TradeCosts, *, at_market: bool) -> None:
        price = self.broker.share_prices(self.ledger.bar)
        self.ledger.trade(trades, costs, self.broker.shares(trades, price), price, at_market)

    def note(self, kind: Kind, detail: str, asset: int | np.integer | None = None) -> None:
        """Record an event on this bar."""
        name = "" if asset is None else self._panel.assets[asset]
        self._record(Event(self.ledger.bar, kind, detail, name))


def _starting_units(plan: Plan) -> np.ndarray:
    """The study's `holdings`, in the units that the ledger counts."""
    panel = plan.market.panel
    units = np.zeros(len(panel.assets))
    for name, shares in plan.settings.account.holdings.items():
        asset = panel.place("holdings", name)
        has_ended = plan.broker.ended(min(plan.first_fill, len(panel.prices) - 1))[asset]
        is_stale = has_ended and not panel.quoted[plan.start, asset]
        if is_stale or not panel.prices[plan.start, asset]:
            raise StudyError(f"holdings: '{name}' has no recent price on {day(plan.start_date)}: change `start`")
        units[asset] += shares * (panel.closes[plan.start, asset] / plan.broker.unit_prices[plan.start, asset])
    return units
