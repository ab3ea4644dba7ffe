"""What a signal's reader should know, though it does not hold the orders back. `holds.py` has what does."""

import datetime as dt
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from backtest.events import Event, Kind
from backtest.ledger.orders import ROUNDING_REMEDY, beyond_a_lot
from backtest.live.accounts.corrections import command_for
from backtest.live.accounts.precision import HALF_A_CENT
from backtest.live.accounts.reconcile import Source
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.draft import Draft
from backtest.live.signals.limits import limit_findings
from backtest.live.signals.real import RealAccount
from backtest.market.benchmark import benchmark_series
from backtest.market.timeline import days_of
from backtest.study.toml_text import toml_value
from data_store.core import Finding, listed, regular_frequency

DAILY_JUMP = 0.45
"""Just under what a 2-for-1 split does to prices that were not adjusted for it."""
_OFF_TARGET = 0.05
_DAY = dt.timedelta(days=1)


def find_notes(draft: Draft) -> list[Finding]:
    """The notes and warnings of one draft, from its strategy's to those about the study as a whole."""
    found = [Event(0, note.kind, note.detail, note.asset).finding() for note in draft.decision.notes]
    found += draft.view.data_warnings
    found += _about_real_holdings(draft) if draft.real else _about_pending_orders(draft)
    if draft.failure and not draft.is_trading:
        found.append(Finding.warning("no_targets", f"the strategy has no targets on this date: {draft.failure}"))
    if draft.is_trading and not draft.failure:
        found += off_target(draft.blotter, has_study=True)
    if draft.tax:
        found += draft.tax.notes
    found += limit_findings(draft.limits, has_orders=draft.has_orders)
    found += _about_the_index(draft)
    found += _about_assets(draft)
    found += _about_the_orders(draft)
    return found + draft.view.warnings


def _about_the_index(draft: Draft) -> Iterator[Finding]:
    """The changes of the index that have been announced, and are still to take effect."""
    index = draft.model.plan.index
    if index is None:
        return
    bar = draft.view.last_bar
    for place, (date, weights) in enumerate(index.coming.items()):
        changes = _changes(draft.view.market.panel.assets, index.on(bar), weights)
        if place == 0 and bar in index.ahead:
            advice = "" if draft.is_trading else "; --force gives the orders"
            text = f"the targets are for the index's weights of {date}{changes}{advice}"
            yield Finding.note("index_ahead", text)
        else:
            text = f"the index changes on {date}{changes}; the signal of the close before aims at its new weights"
            yield Finding.note("index_announced", text)


def _changes(assets: pd.Index, now: np.ndarray, then: np.ndarray) -> str:
    """The joiners and the leavers, in brackets; empty if there are none."""
    sides = {"in": assets[(then > 0) & (now == 0)], "out": assets[(then == 0) & (now > 0)]}
    told = [f"{side}: {listed(names)}" for side, names in sides.items() if len(names)]
    return f" ({'; '.join(told)})" if told else ""


def _about_pending_orders(draft: Draft) -> Iterator[Finding]:
    unfilled = draft.model.unfilled(draft.blotter.bar)
    if unfilled:
        text = f"the orders of {draft.view.day_of(unfilled[-1])} are not filled yet, and these take their place"
        yield Finding.note("orders_replaced", text)


def _about_real_holdings(draft: Draft) -> Iterator[Finding]:
    assert draft.real is not None
    found = draft.real.reconciliation
    yield from found.notes
    if draft.real.is_empty:
        command = command_for("account close", draft.view.study.path, draft.real.name, "--as-of", str(draft.date))
        yield Finding.note("account_empty", f"it has nothing to invest; if the client has left, run {command}")
    yield from _unpriced_holdings(draft, draft.real)
    if draft.real.sells_all:
        yield from _left_unsold(draft, draft.real)
    elif draft.real.settings.strategy:
        text = f"it follows its own `strategy = {toml_value(draft.real.settings.strategy)}`"
        yield Finding.note("own_strategy", text)
        for doubt in draft.real.strategy.doubts():
            yield Finding.warning(Kind.DOUBTFUL_KEY, f"its strategy: {doubt}")

    panel = draft.view.market.panel
    adjusted_only = panel.assets[~panel.has_close[-1] & (draft.real.shares != 0)]
    if draft.view.has_later_prices and len(adjusted_only):
        text = f"with no raw closes, any split since that date misvalues the holdings of {listed(adjusted_only)}"
        yield Finding.warning("no_raw_closes", text)
    if found.source == Source.EXPORT and found.export and found.export.own_date is None:
        yield from _recent_splits(draft)


def _left_unsold(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    unsold = [*account.outside, *draft.view.market.panel.assets[np.abs(draft.blotter.after.held) > HALF_A_CENT]]
    if unsold:
        text = (
            f"the orders do not sell all of {listed(unsold)}. They leave what is in `keep`, outside the study, "
            "without a quote or over the volume cap"
        )
        yield Finding.warning("left_unsold", text)


def _unpriced_holdings(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    """The orders take no account of a holding that the data has no prices for, however large it is."""
    if not account.unpriced:
        return
    prices = account.reconciliation.export_prices
    shown = [symbol for symbol in account.unpriced if symbol in prices]
    text = (
        f"the data has no prices for {listed(account.unpriced)}, so the value, the risk and the orders leave that out"
    )
    if shown:
        value = sum(account.outside[symbol] * prices[symbol] for symbol in shown)
        share = value / (value + draft.estimates["value"])
        which = "it" if shown == account.unpriced else listed(shown)
        text += f". By the export, {which} is worth {value:,.2f}, or {share:.1%} of the account"
    yield Finding.warning("unpriced_holding", f"{text}. Import prices to have it counted")


def _recent_splits(draft: Draft) -> Iterator[Finding]:
    """A holdings file with no date may be from before a split, and have the wrong number of shares."""
    assert draft.real is not None
    panel = draft.view.market.panel
    since = panel.timeline.days[draft.previous_rebalance].item()
    actions = draft.real.market.actions(since, draft.view.date)
    changed = [action for action in actions if action.changes_shares and action.symbol in draft.real.book.shares]
    if changed:
        yield Finding.warning("recent_split", f"check that the holdings count the shares of {listed(changed)}")


def off_target(blotter: Blotter, *, has_study: bool = False) -> Iterator[Finding]:
    """A small account cannot get near its targets in whole shares."""
    misses = np.nan_to_num(blotter.misses)
    if blotter.waiting is not None:
        misses = misses * ~blotter.waiting
    by_risk = blotter.broker.account.rounds_by_risk
    idle = -float(misses.sum())
    if by_risk:
        misses = beyond_a_lot(misses, blotter.value, blotter.broker.rules(blotter.bar))
    gap = max(float(np.abs(misses).sum()), idle)
    if gap <= _OFF_TARGET:
        return

    text = f"the weights stay {gap:.0%} in all from their targets"
    if idle >= 0.005:
        text += f", with {idle:.0%} left in cash"
    text += ": the account is too small for them in whole shares, or a limit on orders applies"
    if has_study and not by_risk:
        text += f". {ROUNDING_REMEDY}"
    yield Finding.warning("off_target", text)


def _about_assets(draft: Draft) -> Iterator[Finding]:
    """What the data lacks, and what the orders leave undone, each with the assets that it concerns."""
    blotter = draft.blotter
    panel = draft.view.market.panel
    is_traded = blotter.trades != 0
    is_unquoted = ~panel.quoted[blotter.bar]

    def about(marks: np.ndarray, finding: Finding) -> list[Finding]:
        return [finding.about(_each_of(panel.assets[marks]))] if marks.any() else []

    text = "its market was shut, so its order is priced at its last close"
    yield from about(is_unquoted & is_traded, Finding.note("market_shut", text))
    if blotter.waiting is not None:
        text = "it has no quote, so its order is left out; ask again with --force when it trades"
        yield from about(blotter.waiting & is_unquoted, Finding.warning("no_quote", text))
        text = "its purchase is cut until a holding without a quote can be sold"
        yield from about(blotter.waiting & ~is_unquoted, Finding.warning("purchase_cut", text))
    for text, is_lacking in blotter.broker.approximations(blotter.bar).items():
        yield from about(is_lacking & is_traded, Finding.note("approximation", text))
    no_volumes = blotter.broker.volume_warning(blotter.bar, blotter.trades)
    if no_volumes is not None:
        yield no_volumes.finding()

    silence = panel.trading_days.silence[blotter.bar]
    limit = blotter.broker.account.delist_after
    is_newly_gone = (silence >= limit) & (silence < limit + blotter.bar - draft.previous_rebalance)
    is_newly_gone &= panel.delisted_on > blotter.bar  # Otherwise the data says what became of it.
    text = f"it has had no quote for {limit} trading days, so it is taken to be delisted"
    yield from about(is_newly_gone & (blotter.position.held == 0), Finding.note("delisted", text))
    if blotter.capped is not None:
        yield from about(blotter.capped != 0, Finding.warning("volume_cap", "the volume cap cut its order short"))


def _about_the_orders(draft: Draft) -> Iterator[Finding]:
    view = draft.view
    if view.live.review_jump is None and draft.has_orders:
        text = price_jumps(draft, view.day_of(draft.previous_rebalance) + _DAY, view.day_of(draft.blotter.bar) - _DAY)
        if text:
            yield Finding.warning("price_jump", text)
    if view.ended:
        yield Finding.warning("prices_stop", f"its prices stop before {view.date}").about(_each_of(view.ended, 30))
    cash = draft.estimates["cash_after"]
    if cash < -HALF_A_CENT and draft.has_orders:
        yield Finding.warning("borrows", f"these orders leave {-cash:,.2f} borrowed")


def price_jumps(draft: Draft, first: dt.date, last: dt.date) -> str:
    """A sentence on the large moves, between two days, of what is held, bought or tracked; empty if there are none."""
    view = draft.view
    limit = view.live.review_jump or DAILY_JUMP
    moves = view.jumps(first, limit)
    if not moves:
        return ""
    dataset = view.market.panel.dataset
    names = dict.fromkeys([*draft.involved, *benchmark_series(dataset, view.market.data.benchmark)])
    jumps = [f"{name} {move:+.0%} on {date}" for date, name, move in moves if name in names and date <= last]
    if not jumps:
        return ""
    if view.live.review_jump is None:  # The default is meant for daily prices.
        prices = dataset.prices[list(names)].loc[: pd.Timestamp(last)].dropna(how="all")
        if len(prices) < 3 or regular_frequency(days_of(prices)) != "daily":
            return ""
    return f"moves above review_jump ({limit:.0%}): {listed(jumps)}; check for a bad price or an unadjusted split"


def _each_of(names: Collection[str], most: int = 6) -> str:
    return f"each of {listed(names, most)}" if len(names) > 1 else listed(names)
