"""Every hold: the reasons for which a person must look before a signal's orders are placed.

To add one, give it a code in `Hold`, write a check that yields it, list the check in `_CHECKS` or `_CHECKS_OF_ORDERS`,
and add its row to the table of holds in `docs/accounts.md`.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from backtest.engine.taxation import may_short
from backtest.live.accounts.reconcile import Source
from backtest.live.journal.entries import TradeList
from backtest.live.signals.draft import Draft
from backtest.live.signals.notes import price_jumps
from backtest.live.signals.real import RealAccount
from backtest.live.signals.signal import plain
from data_store.core import Finding, Severity, listed

_FRESH_DAYS = 7
_OLD_DAYS = 100
_DIFFERENCES_LISTED = 12
_EXCHANGE_CODE = re.compile(r"^[A-Z]+:|[. :][A-Z]{1,4}$|-USDT?$")


class Hold(StrEnum):
    """The code of each hold. The journal stores them, so none may be renamed."""

    EXPORT_DIFFERS = "export_differs"
    USELESS_GUARD = "useless_guard"
    NO_SHARE_PRICES = "no_share_prices"
    LARGE_TURNOVER = "large_turnover"
    LARGE_ORDER = "large_order"
    PRICE_JUMP = "price_jump"
    MISSING_PRICES = "missing_prices"
    SYMBOL_MISMATCH = "symbol_mismatch"
    ACTION_SINCE_EXPORT = "action_since_export"
    ACTION_SINCE_BAR = "action_since_bar"
    OLD_EXPORT = "old_export"
    UNKNOWN_SPIN_OFF = "unknown_spin_off"
    OVERSOLD = "oversold"
    OVERDRAWN = "overdrawn"
    NO_FILLS = "no_fills"
    UNCHANGED_HOLDINGS = "unchanged_holdings"
    REPEATED_DEPOSIT = "repeated_deposit"
    UNRECORDED_DEPOSIT = "unrecorded_deposit"


@dataclass(frozen=True)
class Review:
    """A draft under review, with what the journal knows of its account's earlier orders."""

    draft: Draft
    scheduled: bool
    """Whether the scheduler made it, and not a person at the command line."""
    latest: TradeList | None = None
    """The account's last orders."""
    placed: Sequence[TradeList] = ()
    """Those that the scheduler takes to have been placed."""
    released: Sequence[TradeList] = ()
    """Its holds of this date that were released."""


def find_holds(review: Review) -> list[Finding]:
    """What stands in the way of a draft's orders. A doubt that does not stop them is among these as a warning."""
    draft = review.draft
    found = list(_export_differs(draft.real)) if draft.real else []
    if draft.has_orders:
        found += [finding for check in _CHECKS_OF_ORDERS for finding in check(review)]
    if draft.real:
        doubts = [finding for check in _CHECKS_OF_THE_BOOK for finding in check(draft, draft.real)]
        # With no orders there is nothing to hold back.
        found += doubts if draft.has_orders else [Finding.warning(each.code, each.text) for each in doubts]
    if draft.real and draft.has_orders and review.latest:
        found += _earlier_orders_not_traded(review, draft.real, review.latest)
        found += _deposit_not_settled(draft, draft.real, review.latest)
    return _after_release(review, found)


def _after_release(review: Review, found: list[Finding]) -> list[Finding]:
    """Lift the holds if a person has released these very orders, from these holdings, with these objections."""
    codes = {each.code for each in found if each.severity == Severity.HOLD}
    shares = review.draft.real.book.shares if review.draft.real else None
    for earlier in review.released:
        is_covered = bool(codes) and codes <= {hold.code for hold in earlier.holds}
        if is_covered and earlier.shares == shares and earlier.orders == plain(review.draft.orders):
            others = [each for each in found if each.severity != Severity.HOLD]
            return [Finding.note("released", f"its hold was {earlier.release}"), *others]
    return found


# The orders themselves, of any account


def _useless_guard(review: Review) -> Iterator[Finding]:
    for doubt in review.draft.view.live.doubts():
        yield Finding.hold(Hold.USELESS_GUARD, f"{doubt}; as it is, it guards nothing")


def _no_share_prices(review: Review) -> Iterator[Finding]:
    unpriced = review.draft.view.unpriced(review.draft.orders["asset"].tolist())
    if unpriced:
        yield Finding.hold(
            Hold.NO_SHARE_PRICES,
            f"only returns were imported for {listed(unpriced)}, so the prices and share counts are not real: "
            "trade to the target weights, or import prices",
        )


def _large_turnover(review: Review) -> Iterator[Finding]:
    blotter = review.draft.blotter
    limit = review.draft.view.live.review_turnover
    is_first_purchase = not blotter.position.held.any()
    if limit is not None and blotter.turnover > limit and not is_first_purchase:
        text = f"turnover is {blotter.turnover:.2%}, above review_turnover ({limit:.2%})"
        yield Finding.hold(Hold.LARGE_TURNOVER, text)


def _large_order(review: Review) -> Iterator[Finding]:
    limit = review.draft.view.live.review_order
    if limit is None:
        return
    assets = review.draft.view.market.panel.assets
    sizes = np.abs(review.draft.blotter.trades)
    large = [f"{assets[asset]} ({sizes[asset]:,.2f})" for asset in np.flatnonzero(sizes > limit)]
    if large:
        yield Finding.hold(Hold.LARGE_ORDER, f"orders above review_order ({limit:,.2f}): {listed(large)}")


def _price_jump(review: Review) -> Iterator[Finding]:
    draft = review.draft
    last = draft.view.day_of(draft.blotter.bar)
    if draft.view.live.review_jump is None:
        # Among hundreds of stocks, one really moves by the default in many a month. So only the closes that price
        # the orders can hold them back, and an earlier jump is a warning.
        first = last
    else:
        first = draft.view.day_of(draft.previous_rebalance) + dt.timedelta(days=1)
    text = price_jumps(draft, first, last)
    if text:
        yield Finding.hold(Hold.PRICE_JUMP, text)


def _missing_prices(review: Review) -> Iterator[Finding]:
    """The scheduler has given up waiting for prices that nobody has chosen to do without."""
    view = review.draft.view
    missing = [name for name in view.ended if name not in view.live.allow_late]
    if review.scheduled and missing:
        text = f"the prices of {listed(missing)} never came, so it was decided without them"
        yield Finding.hold(Hold.MISSING_PRICES, text)


_CHECKS_OF_ORDERS: tuple[Callable[[Review], Iterator[Finding]], ...] = (
    _useless_guard,
    _no_share_prices,
    _large_turnover,
    _large_order,
    _price_jump,
    _missing_prices,
)


# A real account's book


def _export_differs(account: RealAccount) -> Iterator[Finding]:
    """This holds even a signal with no orders, so that there is something to release when the export is right."""
    differences = [str(each) for each in account.reconciliation.differences]
    if not differences:
        return
    unlisted = len(differences) - _DIFFERENCES_LISTED
    if unlisted > 1:  # The last stays, as it may be the cash.
        differences[_DIFFERENCES_LISTED - 1 : -1] = [f"{unlisted:,} more positions"]
    yield Finding.hold(
        Hold.EXPORT_DIFFERS,
        f"the holdings differ from the journal's of '{account.name}': {'; '.join(differences)}. "
        "Record what is missing with `backtest fills`, accept them with `backtest release`, or give --account",
    )


def _symbol_mismatch(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    """Signs that a broker's symbol is not the study's, so that the orders would buy it a second time."""
    unknown = [symbol for symbol in account.outside if symbol not in account.plan.settings.data.aliases]
    if not unknown:
        return
    twins = _spelled_alike(unknown, draft.view.market.panel.assets[account.shares == 0].tolist())
    for held, own in twins.items():
        yield Finding.hold(
            Hold.SYMBOL_MISMATCH,
            f"'{held}' is held outside the study, which has '{own}': if they are one, say so under [data], with "
            f'`aliases = {{ "{held}" = "{own}" }}`; if not, with "{held}" = "{held}"',
        )
    if not twins and not account.shares.any():
        text = f"no holding is in the study ({listed(unknown)}): if it spells them otherwise, give [data] `aliases`"
        yield Finding.hold(Hold.SYMBOL_MISMATCH, text)


def _spelled_alike(symbols: list[str], assets: list[str]) -> dict[str, str]:
    """The asset that each symbol may stand for: the same letters, perhaps with an exchange's code on one side."""

    def letters(symbol: str) -> str:
        return re.sub(r"[-./ ]", "", symbol).casefold()

    def without_exchange(symbol: str) -> str:
        return letters(_EXCHANGE_CODE.sub("", symbol))

    in_full = {letters(asset): asset for asset in assets}
    shortened = {without_exchange(asset): asset for asset in assets}
    twins = {}
    for symbol in symbols:
        twin = in_full.get(letters(symbol)) or shortened.get(letters(symbol)) or in_full.get(without_exchange(symbol))
        if twin:
            twins[symbol] = twin
    return twins


def _action_since_export(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    found = account.reconciliation
    if found.export and found.actions_since_export:
        text = f"the holdings are of {found.export.date}, before {listed(found.actions_since_export)}: give them again"
        yield Finding.hold(Hold.ACTION_SINCE_EXPORT, text)


def _old_export(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    export = account.reconciliation.export
    if account.source != Source.EXPORT or export is None or export.own_date is None:
        return
    age = (draft.view.date - export.date).days
    if age <= _FRESH_DAYS:
        return
    rebalances = [draft.view.day_of(bar) for bar in draft.model.calendar_bars]
    misses_a_rebalance = any(export.date < day < draft.view.date for day in rebalances)
    severity = Severity.HOLD if age > _OLD_DAYS or misses_a_rebalance else Severity.WARNING
    text = f"the holdings are dated {export.date}, {age:,} days before the signal: export them again"
    yield Finding(Hold.OLD_EXPORT, severity, text)


def _unknown_spin_off(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    spin_offs = account.reconciliation.spin_offs
    if spin_offs:
        text = f"the journal cannot know what came of {listed(spin_offs)}: give the holdings again"
        yield Finding.hold(Hold.UNKNOWN_SPIN_OFF, text)


def _oversold(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    oversold = account.reconciliation.oversold
    if oversold:
        severity = Severity.WARNING if _may_borrow(draft) else Severity.HOLD
        text = f"the journal has sold more of {listed(oversold)} than it held: record the fills that are missing"
        yield Finding(Hold.OVERSOLD, severity, text)


def _overdrawn(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    if account.reconciliation.is_overdrawn and not _may_borrow(draft):
        text = f"the journal's cash is {account.book.cash:,.2f}: record the deposit or sale that is missing"
        yield Finding.hold(Hold.OVERDRAWN, text)


def _may_borrow(draft: Draft) -> bool:
    return draft.model.strategy.leveraged or may_short(draft.model.strategy)


def _action_since_bar(draft: Draft, account: RealAccount) -> Iterator[Finding]:
    missed = [action for action in account.reconciliation.actions_since_bar if action.symbol in draft.involved]
    if missed:
        text = f"the study's last closes are from before {listed(missed)}: wait for its next bar"
        yield Finding.hold(Hold.ACTION_SINCE_BAR, text)


_CHECKS_OF_THE_BOOK: tuple[Callable[[Draft, RealAccount], Iterator[Finding]], ...] = (
    _symbol_mismatch,
    _action_since_export,
    _old_export,
    _unknown_spin_off,
    _oversold,
    _overdrawn,
    _action_since_bar,
)


# A real account's earlier orders


def _earlier_orders_not_traded(review: Review, account: RealAccount, latest: TradeList) -> Iterator[Finding]:
    """Orders from holdings that were not brought up to date would repeat trades that are already made."""
    # Someone who gives a file by hand has said what is held, so only the journal's book or the scheduler is held.
    binding = [latest] if account.source == Source.JOURNAL else review.placed
    for earlier in reversed(binding):
        hold = _not_traded(account, earlier)
        if hold:
            yield hold
            return
    doubt = _not_traded(account, latest)
    if doubt:
        yield Finding.warning(doubt.code, doubt.text)


def _not_traded(account: RealAccount, earlier: TradeList) -> Finding | None:
    history = account.history
    if _rests_on_the_journal_alone(account):
        has_fills = any(fill.symbol and fill.date >= earlier.date for fill in history.fills)
        has_later_export = any(each.date > earlier.date for each in history.holdings)
        if not has_fills and not has_later_export:
            text = f"no fill is recorded for the orders of {earlier.date}: give them to `backtest fills`"
            return Finding.hold(Hold.NO_FILLS, text)
    elif earlier.shares is not None and _same_shares(earlier.shares, account.book.shares):
        text = f"the holdings are as they were before the orders of {earlier.date}: update the file"
        return Finding.hold(Hold.UNCHANGED_HOLDINGS, text)
    return None


def _deposit_not_settled(draft: Draft, account: RealAccount, latest: TradeList) -> Iterator[Finding]:
    """A deposit that earlier orders counted on must be counted once: not again, and not never."""
    amount = latest.deposit
    if not amount:
        return
    what = f"the {'deposit' if amount > 0 else 'withdrawal'} of {abs(amount):,.2f} in the orders of {latest.date}"
    is_recorded = any(not fill.symbol and fill.number > latest.last_fill for fill in account.history.fills)

    study_keys = draft.view.live.accounts.get(account.name)
    if study_keys is not None and study_keys.deposit == amount:
        has_arrived = latest.export is not None and (account.book.cash - latest.export.cash) / amount > 0.5
        has_traded = not _same_shares(latest.shares or {}, account.book.shares)
        was_held_for_it = latest.is_held and any(hold.code == Hold.REPEATED_DEPOSIT for hold in latest.holds)
        if is_recorded or has_arrived or has_traded or was_held_for_it:
            text = f"{what} is still under [live.accounts]: delete it once it is made"
            yield Finding.hold(Hold.REPEATED_DEPOSIT, text)
    elif _rests_on_the_journal_alone(account):
        has_later_export = any(each.date > latest.date for each in account.history.holdings)
        is_asked_again = account.keys.deposit == amount
        if not (is_recorded or has_later_export or is_asked_again):
            text = f"{what} is not recorded: give it to `backtest fills`, as a row whose symbol is CASH"
            yield Finding.hold(Hold.UNRECORDED_DEPOSIT, text)


def _rests_on_the_journal_alone(account: RealAccount) -> bool:
    return account.source == Source.JOURNAL and account.reconciliation.export is None


def _same_shares(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    return one.keys() == other.keys() and all(round(one[symbol], 6) == round(other[symbol], 6) for symbol in one)
