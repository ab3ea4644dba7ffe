"""Fills against the orders that they answer: what they cost beyond the signal's prices, and what is left."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from backtest.live.accounts.bookkeeper import INSTRUCTION_LASTS
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.precision import tidy
from backtest.live.accounts.spelling import how_to_alias, spelled_alike
from backtest.live.accounts.transactions import without_cancelled
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import AccountHistory, TradeList, Transaction
from backtest.settings import Data
from data_store.core import EntryKind, Finding, listed

_COLUMNS = ("account", "date", "asset", "side", "ordered", "filled", "unfilled", "price", "fill_price")
_COST_COLUMNS = ("slippage_bps", "slippage", "fees")
_NOT_ORDERED = {"shares": 0, "price": math.nan}
_A_FEW_DAYS = dt.timedelta(days=5)


def against_orders(
    journal: AccountJournal,
    given: Mapping[str, list[Transaction]],
    unrecorded: Sequence[Transaction],
    data: Data,
    market: MarketData | None,
) -> tuple[pd.DataFrame, list[Finding]]:
    """A row for each order of the signals that the `given` fills answer, with all the fills recorded for it.

    `unrecorded` are the fills of a dry run, which count as if they were recorded. Shares are signed and
    prices local, both as on the signal's date. `slippage` is money in the account's currency, positive where it is a
    cost.
    """
    first = min((fill.date for fills in given.values() for fill in fills), default=dt.date.max)
    trade_lists = journal.orders_from(first - _A_FEW_DAYS)

    rows: list[dict[str, Any]] = []
    notes: list[Finding] = []
    for name, fills in given.items():
        dates = {fill.date for fill in fills if fill.is_trade}
        since = min([first, *(each.date for each in trade_lists.get(name, []))])
        if any(each.deposit for each in trade_lists.get(name, [])):
            since -= INSTRUCTION_LASTS  # The money may have come before the signal that counted on it.
        history = journal.history(name, after=since - dt.timedelta(days=1))
        recorded = _standing(history.extended(transactions=[each for each in unrecorded if each.account == name]), data)
        answers, unasked = _sorted_by_trade_list(recorded, trade_lists.get(name, []))

        symbols = sorted({fill.symbol for fill in unasked if fill.date in dates})
        if symbols:
            text = f"{name}: no signal is recorded before the trades in {listed(symbols)}, so they have no slippage"
            notes.append(Finding.note("no_signal", text))
        for trade_list in trade_lists.get(name, []):
            if any(fill.date in dates for fill in answers[trade_list.number]):
                answering = [_as_ordered(fill, trade_list, market) for fill in answers[trade_list.number]]
                rows += _order_rows(trade_list, answering)
                notes += _unrecorded_flow(trade_list, recorded)

    currency = ["currency"] if any("currency" in row for row in rows) else []
    return pd.DataFrame(rows, columns=[*_COLUMNS, *currency, *_COST_COLUMNS]), notes + _odd_fills(rows)


def _standing(history: AccountHistory, data: Data) -> list[Transaction]:
    standing, _ = without_cancelled(
        [each._replace(symbol=data.own_symbol(each.symbol)) for each in history.transactions]
    )
    return standing


def _sorted_by_trade_list(
    fills: Sequence[Transaction], trade_lists: Sequence[TradeList]
) -> tuple[dict[int, list[Transaction]], list[Transaction]]:
    """The trades that answer each trade list, by its number; and those that answer none."""
    answers = defaultdict(list)
    unasked = []
    for trade in (fill for fill in fills if fill.is_trade):
        earlier = [each for each in trade_lists if each.date <= trade.date and each.last_fill < trade.number]
        # A list that is held or cancelled gives way to a recent one that was placed.
        placed = [each for each in earlier if trade.date - each.date <= _A_FEW_DAYS and each.is_placed]
        if earlier:
            answers[(placed or earlier)[-1].number].append(trade)
        else:
            unasked.append(trade)
    return answers, unasked


def _as_ordered(fill: Transaction, trade_list: TradeList, market: MarketData | None) -> Transaction:
    """A fill under the symbol and in the shares of its order's date, before any rename or split since."""
    if market is None:
        return fill
    own = market.own_symbol(fill.symbol, fill.date)
    names_then = (old for old, new in market.panel.current_names.items() if new == own)
    symbol = next((name for name in names_then if _is_ordered(name, trade_list)), fill.symbol)
    ratio = market.split_ratio(own, trade_list.date, fill.date)
    return fill._replace(symbol=symbol, shares=fill.shares / ratio, price=fill.price * ratio)


def _is_ordered(symbol: str, trade_list: TradeList) -> bool:
    return any(order["asset"] == symbol for order in trade_list.orders)


def _order_rows(trade_list: TradeList, fills: list[Transaction]) -> list[dict[str, Any]]:
    """A row for each order of a list, and for each trade that it did not ask for."""
    orders = {(order["asset"], order["side"]): order for order in trade_list.orders}
    fills_by_order = defaultdict(list)
    for fill in fills:
        fills_by_order[fill.symbol, "buy" if fill.shares > 0 else "sell"].append(fill)
    return [
        {"account": trade_list.account, "date": trade_list.date, "asset": asset, "side": side}
        | _execution(orders.get((asset, side), _NOT_ORDERED), fills_by_order[asset, side], side)
        for asset, side in {**orders, **fills_by_order}
    ]


def _execution(order: Mapping[str, Any], fills: list[Transaction], side: str) -> dict[str, Any]:
    """How far an order was filled, and at what cost."""
    ordered = float(order["shares"])
    filled = tidy(sum(fill.shares for fill in fills))
    fill_price = sum(fill.shares * fill.price for fill in fills) / filled if filled else math.nan
    rise = fill_price / order["price"] - 1
    worse = rise if side == "buy" else -rise
    row = {
        "ordered": ordered,
        "filled": filled,
        "unfilled": tidy(ordered - filled) if abs(filled) < abs(ordered) else 0.0,
        "price": order["price"],
        "fill_price": fill_price,
        "slippage_bps": 1e4 * worse,
        "slippage": worse * abs(filled * order["value"] / ordered) if ordered else math.nan,
        "fees": float(sum(fill.fees for fill in fills)),
    }
    if "currency" in order:
        row["currency"] = order["currency"]
    return row


def _unrecorded_flow(trade_list: TradeList, recorded: list[Transaction]) -> list[Finding]:
    is_recorded = any(fill.kind == EntryKind.FLOW and fill.number > trade_list.last_fill for fill in recorded)
    if not trade_list.deposit or is_recorded:
        return []
    text = f"{trade_list.account}: the orders counted on a flow of {trade_list.deposit:,.2f}: record it as a CASH row"
    return [Finding.warning("unrecorded_deposit", text)]


def _odd_fills(rows: list[dict[str, Any]]) -> list[Finding]:
    found = []
    overfilled = [f"{row['asset']} ({row['account']})" for row in rows if abs(row["filled"]) > abs(row["ordered"]) > 0]
    if overfilled:
        advice = "check that no trade came twice, in other figures"
        found.append(
            Finding.warning("overfilled", f"more is filled than was ordered of {listed(overfilled)}: {advice}")
        )
    return found + _under_other_symbols(rows)


def _under_other_symbols(rows: list[dict[str, Any]]) -> list[Finding]:
    """Trades that no order asked for, in a symbol that is spelled like that of an order with no fill."""
    unordered = defaultdict(list)
    unanswered = defaultdict(list)
    for row in rows:
        if not row["ordered"]:
            unordered[row["account"]].append(row["asset"])
        elif not row["filled"]:
            unanswered[row["account"]].append(row["asset"])

    twins: dict[str, str] = {}
    for account, symbols in unordered.items():
        twins |= spelled_alike(symbols, unanswered[account])
    return [
        Finding.warning(
            "symbol_mismatch",
            f"'{symbol}' was traded, and the order for '{asset}' was not: {how_to_alias(symbol, asset)}",
        )
        for symbol, asset in twins.items()
    ]
