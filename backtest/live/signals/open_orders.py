"""A household's orders that no book shows yet. Each member must still keep out of the others' way."""

import datetime as dt
from collections.abc import Sequence

from backtest.engine.plan import Plan
from backtest.engine.taxation import fill_day
from backtest.ledger.tax.lots import LotLedger
from backtest.live.accounts.book import Book
from backtest.live.accounts.precision import HALF_A_CENT
from backtest.live.accounts.reconcile import Reconciliation
from backtest.live.journal.entries import TradeList
from backtest.live.signals.draft import Draft


class OpenOrders:
    """Gathers such orders in a lot `ledger`, as trades made elsewhere, with the gains of their sales."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.ledger = LotLedger()

    def add_draft(self, draft: Draft) -> None:
        """Add the orders that a member has just been given. Held ones count too, as they may be released."""
        assert draft.real is not None
        book = draft.real.book
        day = fill_day(self._plan, draft.blotter.bar, self._plan.lag)
        for symbol, shares in zip(draft.orders["asset"], draft.orders["shares"], strict=True):
            if shares > 0:
                self.ledger.note_purchase_elsewhere(book.number_of(symbol), day, shares)
        if draft.tax is None or book.tax.is_sheltered:
            return

        year = dt.date.fromordinal(day).year
        for lot in draft.tax.lots.itertuples():
            allowed = lot.gain + lot.disallowed
            self.ledger.allowed[year, lot.term == "long"] += allowed
            if allowed < -HALF_A_CENT:
                self._add_loss(book, lot.asset, day)

    def add_unfilled(self, member: Reconciliation, trade_lists: Sequence[TradeList]) -> None:
        """Add those of a member's earlier trade lists that were placed, and have no recorded fills."""
        trades = [each for each in member.history.transactions if each.is_trade]
        last_of_its_date = {each.date: each for each in trade_lists}
        for placed in last_of_its_date.values():
            has_fills = any(each.number > placed.last_fill and each.date >= placed.date for each in trades)
            if placed.is_placed and not has_fills:
                self._add_trade_list(member.book, placed)

    def _add_trade_list(self, book: Book, placed: TradeList) -> None:
        """The journal keeps no gains with a trade list, so each sale of a taxable account is taken for a loss."""
        bar = self._plan.market.timeline.bar_until(placed.date)
        day = fill_day(self._plan, bar, self._plan.lag)
        for order in placed.orders:
            symbol = order["asset"]
            if order["shares"] > 0:
                # A later export may list the purchase among its lots.
                dated = [lot for lot in book.lots_of(symbol) if (lot.asset, lot.acquired) not in book.undated]
                if not any(lot.acquired >= day for lot in dated):
                    self.ledger.note_purchase_elsewhere(book.number_of(symbol), day, order["shares"])
            elif not book.tax.is_sheltered:
                self._add_loss(book, symbol, day)

    def _add_loss(self, book: Book, symbol: str, day: int) -> None:
        for asset in book.lots.alike(book.number_of(symbol)):
            self.ledger.note_sale_elsewhere(asset, day)
