"""What holds a signal back for review, and what its reader should know."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd

from backtest.events import WARNINGS, day
from backtest.live.outlook import Outlook
from backtest.live.settings import Live
from backtest.live.ticket import Ticket
from backtest.market.benchmark import benchmark_series
from backtest.market.timeline import days_of, frequency_of
from data_store.errors import listed

DAILY_JUMP = 0.45
"""Just under what a 2-for-1 split does to prices that were not adjusted for it."""
_SPLIT = 1.2
_OFF_TARGET = 0.05
_DAY = dt.timedelta(days=1)


def objections(outlook: Outlook, ticket: Ticket, since: int) -> list[str]:
    """Why a person should look before these orders are placed. `since` is the previous decision's bar."""
    live: Live = outlook.study.sections["live"]
    found = []
    if unpriced := outlook.unpriced(outlook.market.panel.assets[ticket.trades != 0]):
        found.append(
            f"only returns were imported for {listed(unpriced)}, so the prices and share counts are not real: "
            "trade to the target weights, or import prices"
        )
    if live.review_turnover is not None and ticket.position.held.any() and ticket.turnover > live.review_turnover:
        found.append(f"turnover is {ticket.turnover:.2%}, above review_turnover ({live.review_turnover:.2%})")
    if live.review_order is not None and (large := np.abs(ticket.trades) > live.review_order).any():
        names = outlook.market.panel.assets
        orders = listed(f"{names[at]} ({abs(ticket.trades[at]):,.2f})" for at in np.flatnonzero(large))
        found.append(f"orders above review_order ({live.review_order:,.2f}): {orders}")
    # Among hundreds of stocks, one really moves by the default in many a month. So by default only the closes that
    # price the orders can hold them back, and an earlier jump is a note.
    start = outlook.day_of(ticket.bar) if live.review_jump is None else outlook.day_of(since) + _DAY
    return found + _jumps(outlook, ticket, start, outlook.day_of(ticket.bar))


def _jumps(outlook: Outlook, ticket: Ticket, first: dt.date, last: dt.date) -> list[str]:
    """Large moves from one quote to the next, before any resampling, in what is held, bought or tracked."""
    panel, limit = outlook.market.panel, outlook.study.sections["live"].review_jump
    involved = panel.assets[(ticket.position.held != 0) | (ticket.trades != 0)]
    names = list(dict.fromkeys([*involved, *benchmark_series(panel.dataset, outlook.study.settings.data.benchmark)]))
    prices = panel.dataset.prices[names].loc[: pd.Timestamp(last)].dropna(how="all")
    if limit is None:
        if len(prices) < 3 or frequency_of(days_of(prices)) != "daily":
            return []
        limit = DAILY_JUMP
    moves = (prices / prices.ffill().shift() - 1).loc[pd.Timestamp(first) :]
    jumps = [
        f"{names[column]} {moves.iat[row, column]:+.0%} on {day(moves.index[row])}"
        for row, column in np.argwhere(np.abs(moves.to_numpy()) > limit)
    ]
    advice = "check for a bad price or an unadjusted split"
    return [f"moves above review_jump ({limit:.0%}): {listed(jumps)}; {advice}"] if jumps else []


def caveats(outlook: Outlook, ticket: Ticket, since: int) -> list[str]:
    """What the data lacks, and what the orders leave undone."""
    panel, bar = outlook.market.panel, ticket.bar
    wanted = (ticket.position.held != 0) | (False if ticket.targets is None else ticket.targets != 0)
    marked = {"it has no quote, so it is left as it is and the targets apply to the rest": wanted & ~panel.quoted[bar]}
    marked |= {detail: lacking & (ticket.trades != 0) for detail, lacking in ticket.desk.approximations(bar).items()}
    silence, limit = panel.silence[bar], ticket.desk.account.delist_after
    delisted = (silence >= limit) & (silence < limit + bar - since) & (panel.prices[bar] > 0)
    marked[f"it has had no quote for {limit} bars, so it is taken to be delisted"] = delisted
    if ticket.capped is not None:
        marked["the volume cap cut its order short"] = ticket.capped != 0
    notes = [_about(panel.assets[marks], detail) for detail, marks in marked.items() if marks.any()]
    if outlook.study.sections["live"].review_jump is None and ticket.trades.any():
        notes += _jumps(outlook, ticket, outlook.day_of(since) + _DAY, outlook.day_of(bar) - _DAY)
    if outlook.ended:
        notes.append(_about(outlook.ended, f"its prices stop before {outlook.date}", most=30))
    if ticket.after.cash < -0.005 and ticket.trades.any():
        notes.append(f"these orders leave {-ticket.after.cash:,.2f} borrowed")
    events = () if outlook.plan is None else outlook.plan.caveats
    return notes + [event.detail for event in events if event.kind in WARNINGS]


def shortfall(ticket: Ticket) -> list[str]:
    """A small account cannot get near its targets in whole shares."""
    positions = ticket.positions()
    quoted = positions["asset"].isin(ticket.desk.panel.assets[ticket.desk.panel.quoted[ticket.bar]])
    gap = float((positions["after"] - positions["target"])[quoted].abs().sum())
    cause = "the account is too small for them in whole shares, or a limit on orders applies"
    return [f"the weights stay {gap:.0%} in all from their targets: {cause}"] if gap > _OFF_TARGET else []


def _about(names: Collection[str], detail: str, most: int = 6) -> str:
    return f"{'each of ' * (len(names) > 1)}{listed(names, most)}: {detail}"


def recent_splits(ticket: Ticket, since: int) -> list[str]:
    """A holdings file from before a split has the wrong number of shares."""
    panel = ticket.desk.panel
    held = np.flatnonzero((ticket.position.held != 0) & (panel.prices[since] > 0) & panel.has_close[since])
    before, now = (panel.closes[bar, held] / panel.prices[bar, held] for bar in (since, ticket.bar))
    split = panel.assets[held[np.abs(np.log(before / now)) > np.log(_SPLIT)]]
    advice = "check that the holdings count the new shares"
    return [f"{listed(split)}: split since {day(panel.timeline.days[since])}; {advice}"] if len(split) else []
