"""Fills against the orders that they answer: what they cost beyond the signal's prices, and what is left."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from backtest.live.book import tidy
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.rows import Fill, TradeList
from backtest.settings import Data
from data_store.core import listed

_COLUMNS = ("account", "date", "asset", "side", "ordered", "filled", "unfilled", "price", "fill_price")
_FAR_OFF = 0.25
_A_FEW_DAYS = dt.timedelta(days=5)


def against_orders(
    journal: AccountJournal, given: Mapping[str, list[Fill]], data: Data
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each order of the signals that the `given` fills answer, with all the fills recorded for it; and notes.

    Shares are signed and prices local. `slippage` is money in the account's currency, positive where it is a cost.
    """
    rows, notes, histories, trade_lists = list[dict[str, Any]](), [], journal.histories(), defaultdict(list)
    first = min((fill.date for fills in given.values() for fill in fills), default=dt.date.max)
    earliest = (first - _A_FEW_DAYS).isoformat()
    last_before = journal.trade_lists("orders AND date < ?", earliest, latest=True)
    for trade_list in last_before + journal.trade_lists("orders AND date >= ?", earliest):
        trade_lists[trade_list.account].append(trade_list)
    for name, own in given.items():
        answers, dates, kept = defaultdict(list), {fill.date for fill in own if fill.symbol}, histories[name].fills
        for fill in (each for each in kept if each.symbol):
            answered = _answered(fill, trade_lists[name])
            answers[answered and answered.number].append(fill._replace(symbol=data.own_symbol(fill.symbol)))
        if unasked := sorted({fill.symbol for fill in answers[None] if fill.date in dates}):
            notes.append(
                f"{name}: no signal is recorded before the trades in {listed(unasked)}, so they have no slippage"
            )
        for trade_list in (each for each in trade_lists[name] if dates & {fill.date for fill in answers[each.number]}):
            rows += _rows(trade_list, answers[trade_list.number])
            if trade_list.deposit and not any(not fill.symbol and fill.number > trade_list.through for fill in kept):
                notes.append(
                    f"{name}: the orders counted on a flow of {trade_list.deposit:,.2f}: record it as a CASH row"
                )
    if over := [row for row in rows if abs(row["filled"]) > abs(row["ordered"]) > 0]:
        whose = listed(f"{row['asset']} ({row['account']})" for row in over)
        notes.append(f"more is filled than was ordered of {whose}: check that no trade came twice, in other figures")
    if far := [row["asset"] for row in rows if abs(row["fill_price"] / row["price"] - 1) > _FAR_OFF]:
        notes.append(f"the price of {listed(far)} is far from the signal's: check for a split, or another currency")
    columns = [*_COLUMNS, *["currency"] * any("currency" in row for row in rows), "slippage_bps", "slippage", "fees"]
    return pd.DataFrame(rows, columns=columns), notes


def _answered(fill: Fill, trade_lists: Sequence[TradeList]) -> TradeList | None:
    """The last trade list made before a fill. One that is held gives way to a recent one that is not."""
    before = [each for each in trade_lists if each.date <= fill.date and each.through < fill.number]
    placed = [each for each in before if fill.date - each.date <= _A_FEW_DAYS and not each.is_held]
    return (placed or before)[-1] if before else None


def _rows(trade_list: TradeList, fills: list[Fill]) -> Iterator[dict[str, Any]]:
    by_order = defaultdict(list)
    for fill in fills:
        by_order[fill.symbol, "buy" if fill.shares > 0 else "sell"].append(fill)
    orders = {(order["asset"], order["side"]): order for order in trade_list.orders}
    for asset, side in {**orders, **by_order}:
        own, order = by_order[asset, side], orders.get((asset, side), {"shares": 0, "price": math.nan})
        filled, price = tidy(sum(fill.shares for fill in own)), order["price"]
        paid = sum(fill.shares * fill.price for fill in own) / filled if own else math.nan
        worse = (paid / price - 1) * (1 if side == "buy" else -1)
        yield {
            "account": trade_list.account,
            "date": trade_list.date,
            "asset": asset,
            "side": side,
            "ordered": float(order["shares"]),
            "filled": filled,
            "price": price,
            "fill_price": paid,
            "unfilled": tidy(order["shares"] - filled) if abs(filled) < abs(order["shares"]) else 0.0,
            "slippage_bps": 1e4 * worse,
            "slippage": worse * abs(filled * order["value"] / order["shares"]) if order["shares"] else math.nan,
            "fees": float(sum(fill.fees for fill in own)),
            **({"currency": order["currency"]} if "currency" in order else {}),
        }
