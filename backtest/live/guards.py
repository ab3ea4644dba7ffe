"""What holds a signal back for review, and what its reader should know."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd

from backtest.events import day
from backtest.live.as_of import StudyAsOf
from backtest.live.blotter import Blotter
from backtest.market.benchmark import benchmark_series
from backtest.market.panel import SMALLEST_SPLIT
from backtest.market.timeline import days_of, frequency_of
from backtest.settings import Live
from data_store.core import listed

DAILY_JUMP = 0.45
"""Just under what a 2-for-1 split does to prices that were not adjusted for it."""
_OFF_TARGET = 0.05
_DAY = dt.timedelta(days=1)


def objections(view: StudyAsOf, blotter: Blotter, since: int) -> list[str]:
    """Why a person should look before these orders are placed. `since` is the previous decision's bar."""
    live: Live = view.study.sections["live"]
    found = [f"{doubt}; as it is, it guards nothing" for doubt in live.doubts()]
    if unpriced := view.unpriced(view.market.panel.assets[blotter.trades != 0]):
        found.append(
            f"only returns were imported for {listed(unpriced)}, so the prices and share counts are not real: "
            "trade to the target weights, or import prices"
        )
    if live.review_turnover is not None and blotter.position.held.any() and blotter.turnover > live.review_turnover:
        found.append(f"turnover is {blotter.turnover:.2%}, above review_turnover ({live.review_turnover:.2%})")
    if live.review_order is not None and (large := np.abs(blotter.trades) > live.review_order).any():
        names = view.market.panel.assets
        orders = listed(f"{names[at]} ({abs(blotter.trades[at]):,.2f})" for at in np.flatnonzero(large))
        found.append(f"orders above review_order ({live.review_order:,.2f}): {orders}")
    # Among hundreds of stocks, one really moves by the default in many a month. So by default only the closes that
    # price the orders can hold them back, and an earlier jump is a note.
    start = view.day_of(blotter.bar) if live.review_jump is None else view.day_of(since) + _DAY
    return found + _jumps(view, blotter, start, view.day_of(blotter.bar))


def _jumps(view: StudyAsOf, blotter: Blotter, first: dt.date, last: dt.date) -> list[str]:
    """Large moves in what is held, bought or tracked."""
    panel, limit = view.market.panel, view.study.sections["live"].review_jump
    if not (moves := view.jumps(first, limit or DAILY_JUMP)):
        return []
    involved = panel.assets[(blotter.position.held != 0) | (blotter.trades != 0)]
    names = dict.fromkeys([*involved, *benchmark_series(panel.dataset, view.study.settings.data.benchmark)])
    jumps = [f"{name} {move:+.0%} on {date}" for date, name, move in moves if name in names and date <= last]
    if jumps and limit is None:
        prices = panel.dataset.prices[list(names)].loc[: pd.Timestamp(last)].dropna(how="all")
        if len(prices) < 3 or frequency_of(days_of(prices)) != "daily":
            return []
    advice = "check for a bad price or an unadjusted split"
    return [f"moves above review_jump ({limit or DAILY_JUMP:.0%}): {listed(jumps)}; {advice}"] if jumps else []


def caveats(view: StudyAsOf, blotter: Blotter, since: int, kept_cash: float) -> list[str]:
    """What the data lacks, and what the orders leave undone."""
    panel, bar = view.market.panel, blotter.bar
    unquoted = ~panel.quoted[bar]
    marked = {"its market was shut, so its order is priced at its last close": unquoted & (blotter.trades != 0)}
    if blotter.waiting is not None:
        marked["it has no quote, so its order is left out; ask again with --force when it trades"] = (
            blotter.waiting & unquoted
        )
        marked["its purchase is cut until a holding without a quote can be sold"] = blotter.waiting & ~unquoted
    marked |= {
        detail: lacking & (blotter.trades != 0) for detail, lacking in blotter.broker.approximations(bar).items()
    }
    silence, limit = panel.trading_days.silence[bar], blotter.broker.account.delist_after
    delisted = (silence >= limit) & (silence < limit + bar - since) & (blotter.position.held == 0)
    marked[f"it has had no quote for {limit} trading days, so it is taken to be delisted"] = delisted
    if blotter.capped is not None:
        marked["the volume cap cut its order short"] = blotter.capped != 0
    notes = [_about(panel.assets[marks], detail) for detail, marks in marked.items() if marks.any()]
    if view.study.sections["live"].review_jump is None and blotter.trades.any():
        notes += _jumps(view, blotter, view.day_of(since) + _DAY, view.day_of(bar) - _DAY)
    if view.ended:
        notes.append(_about(view.ended, f"its prices stop before {view.date}", most=30))
    if (cash := blotter.after.cash + kept_cash) < -0.005 and blotter.trades.any():
        notes.append(f"these orders leave {-cash:,.2f} borrowed")
    return notes + view.warnings


def shortfall(blotter: Blotter) -> list[str]:
    """A small account cannot get near its targets in whole shares."""
    gap = float(np.nansum(np.abs(blotter.misses) * (True if blotter.waiting is None else ~blotter.waiting)))
    cause = "the account is too small for them in whole shares, or a limit on orders applies"
    return [f"the weights stay {gap:.0%} in all from their targets: {cause}"] if gap > _OFF_TARGET else []


def _about(names: Collection[str], detail: str, most: int = 6) -> str:
    return f"{'each of ' * (len(names) > 1)}{listed(names, most)}: {detail}"


def recent_splits(blotter: Blotter, since: int) -> list[str]:
    """A holdings file with no date may be from before a split, and have the wrong number of shares."""
    panel = blotter.broker.panel
    held = np.flatnonzero((blotter.position.held != 0) & (panel.prices[since] > 0) & panel.has_close[since])
    before, now = (panel.closes[bar, held] / panel.prices[bar, held] for bar in (since, blotter.bar))
    split = panel.assets[held[np.abs(np.log(before / now)) > np.log(SMALLEST_SPLIT)]]
    advice = "check that the holdings count the new shares"
    return [f"{listed(split)}: split since {day(panel.timeline.days[since])}; {advice}"] if len(split) else []
