"""Every hold: the reasons for which a person must look before a signal's orders are placed.

To add one, give it a code in `Hold`, write a check that yields it, and add its row to the table in `docs/holds.md`.
Its text names the entry at fault and the command that mends it. Then list the check at the end of this file:

- in `_CHECKS_OF_ENTRIES` if a person must decide on an entry, whether or not there are orders;
- in `_CHECKS_OF_THE_BOOK` if a real account's holdings may be wrong. With no orders to hold, it is only a warning;
- in `_CHECKS_OF_ORDERS` if it is about the orders themselves, and so is not run when there are none.
"""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from backtest.engine.taxation import may_short
from backtest.live.accounts.corrections import command_for
from backtest.live.accounts.plain import plain
from backtest.live.accounts.reconcile import Source
from backtest.live.accounts.spelling import how_to_alias, spelled_alike
from backtest.live.accounts.transactions import FarOffFill
from backtest.live.journal.entries import TradeList
from backtest.live.signals.draft import Draft
from backtest.live.signals.notes import price_jumps
from backtest.live.signals.real import RealAccount
from backtest.live.signals.undeclared import bought_again, row_for_differences, stopped_holdings
from backtest.market.actions import ActionKind, how_to_declare, row_to_declare
from data_store.core import EntryKind, Finding, Severity, listed

_FRESH_DAYS = 7
_OLD_DAYS = 100
_NOTABLE_TAX = 0.02
_DIFFERENCES_LISTED = 12
_STEADY = 1.15
"""Fills whose multiples of the close differ by less than this factor are at one multiple."""


class Hold(StrEnum):
    """The code of each hold. The journal stores them, so none may be renamed."""

    EXPORT_DIFFERS = "export_differs"
    FAR_OFF_FILL = "far_off_fill"
    USELESS_GUARD = "useless_guard"
    NO_SHARE_PRICES = "no_share_prices"
    LARGE_TURNOVER = "large_turnover"
    LARGE_ORDER = "large_order"
    LARGE_TAX = "large_tax"
    PRICE_JUMP = "price_jump"
    MISSING_PRICES = "missing_prices"
    SYMBOL_MISMATCH = "symbol_mismatch"
    ACTION_SINCE_EXPORT = "action_since_export"
    ACTION_SINCE_BAR = "action_since_bar"
    OLD_EXPORT = "old_export"
    UNKNOWN_SPIN_OFF = "unknown_spin_off"
    ACTION_NOT_IN_DATA = "action_not_in_data"
    HOLDING_ENDED = "holding_ended"
    OVERSOLD = "oversold"
    OVERDRAWN = "overdrawn"
    NO_FILLS = "no_fills"
    UNCHANGED_HOLDINGS = "unchanged_holdings"
    REPEATED_DEPOSIT = "repeated_deposit"
    UNRECORDED_DEPOSIT = "unrecorded_deposit"
    WITHDRAWAL_NOT_RAISED = "withdrawal_not_raised"


@dataclass(frozen=True)
class Case:
    """What the checks look at: a draft, and what the journal knows of its account's earlier orders."""

    draft: Draft
    scheduled: bool
    """Whether the scheduler made it, and not a person at the command line."""
    latest: TradeList | None = None
    """The account's last placed orders."""
    binding: Sequence[TradeList] = ()
    """Those that the scheduler must not repeat, even for an account that has no book."""
    released: Sequence[TradeList] = ()
    """Its holds of this date that were released."""

    def command(self, words: str, *arguments: str) -> str:
        """The command that records a decision about this account."""
        assert self.draft.real is not None
        return command_for(words, self.draft.view.study.path, self.draft.real.name, *arguments)


def find_holds(case: Case) -> list[Finding]:
    """What stands in the way of a draft's orders. A doubt that does not stop them is among these as a warning."""
    account = case.draft.real
    has_orders = case.draft.has_orders
    of_entries = [finding for check in _CHECKS_OF_ENTRIES for finding in check(case, account)] if account else []
    of_the_book = [finding for check in _CHECKS_OF_THE_BOOK for finding in check(case, account)] if account else []
    if not has_orders:
        return of_entries + [Finding.warning(each.code, each.text) for each in of_the_book]
    of_orders = [finding for check in _CHECKS_OF_ORDERS for finding in check(case)]
    # A release accepts the entries that were questioned, so a hold that is still on one is a new hold.
    return of_entries + _after_release(case, of_orders + of_the_book)


def _after_release(case: Case, found: list[Finding]) -> list[Finding]:
    """Lift the holds if a person has released these very orders, from these holdings, with these objections."""
    codes = {each.code for each in found if each.severity == Severity.HOLD}
    shares = case.draft.real.book.shares if case.draft.real else None
    orders = _without_reasons(plain(case.draft.orders)) if case.released else []
    for earlier in case.released:
        is_covered = bool(codes) and codes <= {hold.code for hold in earlier.holds}
        if is_covered and earlier.shares == shares and _without_reasons(earlier.orders) == orders:
            others = [each for each in found if each.severity != Severity.HOLD]
            return [Finding.note("released", f"its hold was {earlier.release}"), *others]
    return found


def _without_reasons(orders: Sequence[Mapping[str, object]]) -> list[dict[str, object]]:
    """Orders as they are compared. Those of an earlier release have no reasons."""
    return [{column: cell for column, cell in order.items() if column != "reason"} for order in orders]


# The orders themselves, of any account


def _useless_guard(case: Case) -> Iterator[Finding]:
    doubts = case.draft.view.live.doubts()
    if case.draft.real:
        doubts += case.draft.real.settings.doubts()
    for doubt in doubts:
        yield Finding.hold(Hold.USELESS_GUARD, f"{doubt}; as it is, it guards nothing")


def _no_share_prices(case: Case) -> Iterator[Finding]:
    unpriced = case.draft.view.unpriced(case.draft.orders["asset"].tolist())
    if unpriced:
        yield Finding.hold(
            Hold.NO_SHARE_PRICES,
            f"only returns were imported for {listed(unpriced)}, so the prices and share counts are not real: "
            "trade to the target weights, or import prices",
        )


def _large_turnover(case: Case) -> Iterator[Finding]:
    blotter = case.draft.blotter
    limit = case.draft.view.live.review_turnover
    is_first_purchase = not blotter.position.held.any()
    if limit is not None and blotter.turnover > limit and not is_first_purchase:
        text = f"turnover is {blotter.turnover:.2%}, above review_turnover ({limit:.2%})"
        yield Finding.hold(Hold.LARGE_TURNOVER, text)


def _large_order(case: Case) -> Iterator[Finding]:
    limit = case.draft.view.live.review_order
    if limit is None:
        return
    assets = case.draft.view.market.panel.assets
    sizes = np.abs(case.draft.blotter.trades)
    large = [f"{assets[asset]} ({sizes[asset]:,.2f})" for asset in np.flatnonzero(sizes > limit)]
    if large:
        yield Finding.hold(Hold.LARGE_ORDER, f"orders above review_order ({limit:,.2f}): {listed(large)}")


def _large_tax(case: Case) -> Iterator[Finding]:
    """Tax above `review_tax` holds the orders, and tax above 2% of the account is always a warning."""
    draft = case.draft
    limit = draft.view.live.review_tax
    if draft.real and draft.real.settings.review_tax is not None:
        limit = draft.real.settings.review_tax
    is_over_limit = limit is not None and draft.tax_share > limit
    if not (is_over_limit or draft.tax_share > _NOTABLE_TAX):
        return
    cost = f"these orders cost about {draft.estimates['tax']:,.2f} in tax, or {draft.tax_share:.2%} of the account"
    remedy = "To realise less, give the account a `keep` list, or `tax_aware` with `max_gains`, under [live.accounts]"
    if is_over_limit:
        yield Finding.hold(Hold.LARGE_TAX, f"{cost}, above review_tax ({limit:.2%}). {remedy}")
    else:
        yield Finding.warning(Hold.LARGE_TAX, f"{cost}. {remedy}")


def _price_jump(case: Case) -> Iterator[Finding]:
    draft = case.draft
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


def _missing_prices(case: Case) -> Iterator[Finding]:
    """The scheduler has given up waiting for prices that nobody has chosen to do without."""
    view = case.draft.view
    missing = [name for name in view.ended if name not in view.live.allow_late]
    if case.scheduled and missing:
        text = f"the prices of {listed(missing)} never came, so it was decided without them"
        yield Finding.hold(Hold.MISSING_PRICES, text)


# A real account's entries


def _export_differs(case: Case, account: RealAccount) -> Iterator[Finding]:
    differences = [str(each) for each in account.reconciliation.differences]
    if not differences:
        return
    unlisted = len(differences) - _DIFFERENCES_LISTED
    if unlisted > 1:  # The last stays, as it may be the cash.
        differences[_DIFFERENCES_LISTED - 1 : -1] = [f"{unlisted:,} more positions"]
    row = row_for_differences(account.reconciliation.differences)
    yield Finding.hold(
        Hold.EXPORT_DIFFERS,
        f"the holdings differ from the journal's of '{account.name}': {'; '.join(differences)}. "
        "Record what is missing with `backtest fills`, or find a wrong entry with `backtest account show` and void it. "
        f"If the holdings are right and nothing explains them, accept them with {case.command('release')}. "
        "If they are another client's, give --account"
        + (f". If a corporate action did this, {how_to_declare([row])}" if row else ""),
    )


def _far_off_fill(case: Case, account: RealAccount) -> Iterator[Finding]:
    by_symbol: dict[str, list[FarOffFill]] = {}
    for doubt in account.reconciliation.far_off:
        by_symbol.setdefault(doubt.trade.symbol, []).append(doubt)

    for symbol, doubts in by_symbol.items():
        ids = [doubt.trade.id for doubt in doubts]
        multiples = [doubt.multiple for doubt in doubts]
        release = case.command("release")
        days = {doubt.trade.date for doubt in doubts if doubt.cash is None}
        if len(days) > 1 and max(multiples) < _STEADY * min(multiples):
            yield Finding.hold(
                Hold.FAR_OFF_FILL,
                f"the fills {listed(ids)} of '{account.name}' in {symbol} are all at about {np.mean(multiples):.3g} "
                "times the close, so the data probably lacks a split: import raw closes with their splits. "
                f"If the fills and the data are both right, run {release}",
            )
            continue
        for doubt in doubts:
            yield Finding.hold(
                Hold.FAR_OFF_FILL,
                f"{doubt.trade.id} of '{account.name}': {doubt}. "
                f"If it is wrong, run {case.command('account void', doubt.trade.id)} and record it again; "
                f"if it is right, run {release}",
            )


# A real account's book


def _symbol_mismatch(case: Case, account: RealAccount) -> Iterator[Finding]:
    """Signs that a broker's symbol is not the study's, so that the orders would buy it a second time."""
    assets = case.draft.view.market.panel.assets
    declared = {*account.plan.settings.data.aliases, *account.kept}
    priced = assets[case.draft.view.market.panel.prices[-1] > 0]
    unknown = [symbol for symbol in account.outside if symbol not in declared and symbol not in priced]
    if not unknown:
        return
    twins = spelled_alike(unknown, assets[account.shares == 0].tolist())
    for held, own in twins.items():
        yield Finding.hold(
            Hold.SYMBOL_MISMATCH,
            f"'{held}' is held outside the study, which has '{own}': {how_to_alias(held, own)}; "
            f'if not, with "{held}" = "{held}"',
        )
    if not twins and not account.shares.any() and not account.left_alone.values:
        text = f"no holding is in the study ({listed(unknown)}): if it spells them otherwise, give [data] `aliases`"
        rename = how_to_declare([row_to_declare(None, unknown[0], "rename")])
        yield Finding.hold(Hold.SYMBOL_MISMATCH, f"{text}; if one was renamed, {rename}")

    for held, own in bought_again(case.draft, account):
        if held in unknown and held not in twins:
            yield Finding.hold(
                Hold.SYMBOL_MISMATCH,
                f"'{held}' is held outside the study, in just the number of shares that '{own}' would need. If it was "
                f"renamed, {how_to_declare([row_to_declare(None, held, 'rename', own)])}; if it is another security, "
                f'say so under [data], with `aliases = {{ "{held}" = "{held}" }}`',
            )


def _action_since_export(case: Case, account: RealAccount) -> Iterator[Finding]:
    found = account.reconciliation
    if found.actions_since_export:
        text = f"the holdings are from before {listed(found.actions_since_export)}: give them again"
        yield Finding.hold(Hold.ACTION_SINCE_EXPORT, text)


def _old_export(case: Case, account: RealAccount) -> Iterator[Finding]:
    export = account.reconciliation.export
    if account.source != Source.EXPORT or export is None or export.own_date is None:
        return
    draft = case.draft
    age = (draft.view.date - export.date).days
    if age <= _FRESH_DAYS:
        return
    rebalances = [draft.view.day_of(bar) for bar in draft.model.calendar_bars]
    misses_a_rebalance = any(export.date < day < draft.view.date for day in rebalances)
    severity = Severity.HOLD if age > _OLD_DAYS or misses_a_rebalance else Severity.WARNING
    text = f"the holdings are dated {export.date}, {age:,} days before the signal: export them again"
    yield Finding(Hold.OLD_EXPORT, severity, text)


def _unknown_spin_off(case: Case, account: RealAccount) -> Iterator[Finding]:
    undeclared = account.reconciliation.undeclared
    if not undeclared:
        return
    rows = dict.fromkeys(row_to_declare(each.date, each.symbol, "spin_off") for each in undeclared)
    text = f"the book cannot know what came of {listed(undeclared)}. For a spin-off, {how_to_declare(rows)}"
    entries = [f'{{ asset = "{each.symbol}", date = {each.date}, kind = "cash" }}' for each in undeclared if each.cash]
    if entries:
        text += f". If it was cash, say so under [account], with `distributions = [{', '.join(entries)}]`"
    yield Finding.hold(Hold.UNKNOWN_SPIN_OFF, f"{text}. Otherwise give the holdings again")


def _action_not_in_data(case: Case, account: RealAccount) -> Iterator[Finding]:
    rows = account.reconciliation.actions_not_in_data
    if not rows:
        return
    remedies = []
    if any(row.kind == EntryKind.SPLIT for row in rows):
        remedies.append("for a split, import raw closes with their splits")
    others = [row for row in rows if row.kind != EntryKind.SPLIT]
    if others:
        gone = [row.symbol for row in others if row.shares < 0]
        come = [row.symbol for row in others if row.shares > 0]
        kind = "merger" if gone else "spin_off"
        declared = row_to_declare(others[0].date, gone[0] if gone else "SYMBOL", kind, come[0] if come else "NEW")
        remedies.append(f"for a {kind.replace('_', '-')}, {how_to_declare([declared])}")
    remedies.append("or give the holdings again")
    named = listed(f"{row.id}, {row}" for row in rows)
    text = f"the data has no action for {named}, so the book lacks it: {'; '.join(remedies)}"
    yield Finding.hold(Hold.ACTION_NOT_IN_DATA, text)


def _holding_ended(case: Case, account: RealAccount) -> Iterator[Finding]:
    """A holding whose prices have stopped may have become other shares, which the orders would buy again."""
    found = account.reconciliation
    merged = {each.symbol for each in found.actions_since_export if each.kind == ActionKind.MERGER}
    for stopped in stopped_holdings(account):
        if stopped.symbol in merged or stopped.symbol in account.plan.settings.data.aliases:
            continue
        treatment = "leave it out" if stopped.symbol in account.outside else "count it at its last price"
        text = (
            f"the prices of {stopped.symbol} end on {stopped.last_quote}, so the orders {treatment}. "
            f"If it was renamed or merged, {how_to_declare([stopped.row])}"
        )
        # A broker that lists it afterwards has not exchanged it for anything.
        is_still_listed = found.last_export is not None and found.last_export > stopped.last_quote
        if stopped.successor:
            other = f'`aliases = {{ "{stopped.symbol}" = "{stopped.symbol}" }}`'
            yield Finding.hold(Hold.HOLDING_ENDED, f"{text}; if not, say so under [data], with {other}")
        elif is_still_listed or stopped.symbol not in account.outside:
            yield Finding.warning(Hold.HOLDING_ENDED, text)
        else:
            yield Finding.hold(Hold.HOLDING_ENDED, f"{text}; if not, give the holdings again")


def _oversold(case: Case, account: RealAccount) -> Iterator[Finding]:
    oversold = account.reconciliation.oversold
    if oversold:
        severity = Severity.WARNING if _may_borrow(case.draft) else Severity.HOLD
        sales = [
            each.id
            for each in account.reconciliation.history.transactions
            if each.symbol in oversold and each.shares < 0
        ]
        void = case.command("account void", sales[-1] if sales else "ID")
        text = (
            f"'{account.name}' has sold more of {listed(oversold)} than it held: record the fills that are missing "
            f"with `backtest fills`, or if a sale is wrong, run {void}"
        )
        yield Finding(Hold.OVERSOLD, severity, text)


def _overdrawn(case: Case, account: RealAccount) -> Iterator[Finding]:
    if account.reconciliation.is_overdrawn and not _may_borrow(case.draft):
        text = (
            f"the cash of '{account.name}' is {account.book.cash:,.2f}: record the deposit or sale that is missing "
            "with `backtest fills`, or find a wrong entry with `backtest account show` and void it"
        )
        yield Finding.hold(Hold.OVERDRAWN, text)


def _withdrawal_not_raised(case: Case, account: RealAccount) -> Iterator[Finding]:
    draft = case.draft
    lacking = round(-draft.estimates["cash_after"], 2)
    if account.kept and draft.blotter.withdrawal and lacking > 0 and not _may_borrow(draft):
        text = (
            f"the withdrawal lacks {lacking:,.2f}, as the holdings in `keep` are not sold: ask for less, or keep less"
        )
        yield Finding.hold(Hold.WITHDRAWAL_NOT_RAISED, text)


def _may_borrow(draft: Draft) -> bool:
    strategy = (draft.real or draft.model).strategy
    return strategy.leveraged or may_short(strategy)


def _action_since_bar(case: Case, account: RealAccount) -> Iterator[Finding]:
    missed = [action for action in account.reconciliation.actions_since_bar if action.symbol in case.draft.involved]
    if missed:
        text = f"the study's last closes are from before {listed(missed)}: wait for its next bar"
        yield Finding.hold(Hold.ACTION_SINCE_BAR, text)


# A real account's earlier orders


def _earlier_orders_not_traded(case: Case) -> Iterator[Finding]:
    """Orders from holdings that were not brought up to date would repeat trades that are already made."""
    account = case.draft.real
    if account is None or case.latest is None:
        return
    # Someone who gives a file by hand has said what is held, so only the journal's book or the scheduler is held.
    binding = [case.latest] if account.source == Source.JOURNAL else case.binding
    for earlier in reversed(binding):
        hold = _not_traded(case, account, earlier)
        if hold:
            yield hold
            return
    doubt = _not_traded(case, account, case.latest)
    if doubt:
        yield Finding.warning(doubt.code, doubt.text)


def _not_traded(case: Case, account: RealAccount, earlier: TradeList) -> Finding | None:
    history = account.reconciliation.history
    orders = f"the orders of {earlier.date} for '{account.name}'"
    cancel = f"if they were not placed, run {case.command('account cancel')}"
    if _rests_on_the_journal_alone(account):
        has_fills = any(each.is_trade and each.date >= earlier.date for each in history.transactions)
        has_later_export = any(each.date > earlier.date and not each.is_implied for each in history.holdings)
        if not has_fills and not has_later_export:
            text = f"no fill is recorded for {orders}: give the fills to `backtest fills`, or {cancel}"
            return Finding.hold(Hold.NO_FILLS, text)
    elif earlier.shares is not None and _same_shares(earlier.shares, account.book.shares):
        text = f"the holdings are as they were before {orders}: update the file, or {cancel}"
        return Finding.hold(Hold.UNCHANGED_HOLDINGS, text)
    return None


def _deposit_not_settled(case: Case) -> Iterator[Finding]:
    """A deposit that earlier orders counted on must be counted once: not again, and not never."""
    account = case.draft.real
    latest = case.latest
    if account is None or latest is None or not latest.deposit:
        return
    amount = latest.deposit
    history = account.reconciliation.history
    what = f"the {'deposit' if amount > 0 else 'withdrawal'} of {abs(amount):,.2f} in the orders of {latest.date}"
    is_recorded = any(each.kind == EntryKind.FLOW and each.number > latest.last_fill for each in history.transactions)

    if case.draft.view.live.keys_of(account.name).deposit == amount:
        has_arrived = latest.export is not None and (account.book.cash - latest.export.cash) / amount > 0.5
        has_traded = not _same_shares(latest.shares or {}, account.book.shares)
        if is_recorded or has_arrived or has_traded:
            text = f"{what} is still under [live.accounts] for '{account.name}': delete it once it is made"
            yield Finding.hold(Hold.REPEATED_DEPOSIT, text)
    elif _rests_on_the_journal_alone(account):
        has_later_export = any(each.date > latest.date and not each.is_implied for each in history.holdings)
        is_asked_again = account.settings.deposit == amount
        if not (is_recorded or has_later_export or is_asked_again):
            yield Finding.hold(
                Hold.UNRECORDED_DEPOSIT,
                f"{what} is not recorded for '{account.name}': give it to `backtest fills`, as a row whose symbol is "
                f"CASH; or if it was called off, run {case.command('account cancel')}",
            )


def _rests_on_the_journal_alone(account: RealAccount) -> bool:
    return account.source == Source.JOURNAL and account.reconciliation.export is None


def _same_shares(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    return one.keys() == other.keys() and all(round(one[symbol], 6) == round(other[symbol], 6) for symbol in one)


_AccountCheck = Callable[[Case, RealAccount], Iterator[Finding]]
_CHECKS_OF_ENTRIES: tuple[_AccountCheck, ...] = (_export_differs, _far_off_fill)
_CHECKS_OF_THE_BOOK: tuple[_AccountCheck, ...] = (
    _symbol_mismatch,
    _action_since_export,
    _old_export,
    _unknown_spin_off,
    _action_not_in_data,
    _holding_ended,
    _oversold,
    _overdrawn,
    _withdrawal_not_raised,
    _action_since_bar,
)
_CHECKS_OF_ORDERS: tuple[Callable[[Case], Iterator[Finding]], ...] = (
    _useless_guard,
    _no_share_prices,
    _large_turnover,
    _large_order,
    _large_tax,
    _price_jump,
    _missing_prices,
    _earlier_orders_not_traded,
    _deposit_not_settled,
)
