"""One taxpayer's accounts: their books kept in step, and their gains netted together."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from backtest.ledger.tax.lots import link
from backtest.ledger.tax.netting import Gains, TaxYears
from backtest.live.accounts.book import Book
from backtest.live.accounts.bookkeeper import Bookkeeper, BookRules, BookState
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.entries import AccountHistory
from backtest.settings import Tax
from backtest.study.file import Study

_TAXPAYERS_KEYS = ("outside_gains", "carry_forward")
"""The keys of `[tax]` that are about the taxpayer, and not about an account."""


def members_of(study: Study, account: str) -> list[str]:
    """The accounts of this one's household, in the order in which they decide: the taxable ones first.

    It is empty for an account that is in no household.
    """
    members = study.sections["live"].household_of(account)
    return sorted(members, key=lambda name: BookRules.of(study, name).tax.is_sheltered)


def link_books(books: Sequence[Book]) -> None:
    """Let a purchase in any of these books wash a loss in any other. They must share their `asset_numbers`."""
    for book in books:
        book.lots.sheltered = book.tax.is_sheltered
    link([book.lots for book in books])


class MemberBookkeeper(Bookkeeper):
    """Keeps the book of a household's member, and the other members' in step with it.

    A loss in one account moves into the basis of a lot in another, so no member's gains can be worked out alone.
    """

    def __init__(
        self,
        market: MarketData,
        history: AccountHistory,
        rules: BookRules,
        state: BookState | None,
        asset_numbers: dict[str, int],
        household: Mapping[str, Bookkeeper | None],
    ) -> None:
        """`household` has each member's bookkeeper in their order, with None in the place of this one."""
        super().__init__(market, history, rules, state, asset_numbers)
        self.household = {name: keeper or self for name, keeper in household.items()}
        self._others = [keeper for keeper in household.values() if keeper is not None]
        link_books([keeper.book for keeper in self.household.values()])

    def apply_actions(self, date: dt.date) -> None:
        """Book the others' earlier days, and then this day's actions for all, each in its turn."""
        days = {keeper: set(keeper.days_until(date)) for keeper in self._others}
        for day in sorted(set().union(*days.values()) - {date}):
            keepers = [keeper for keeper in self._others if day in days[keeper]]
            for keeper in keepers:
                keeper.apply_actions(day)
            for keeper in keepers:
                keeper.apply_entries(day)

        for keeper in self.household.values():
            if keeper is self:
                super().apply_actions(date)
            elif date in days[keeper]:
                keeper.apply_actions(date)

    def apply_entries(self, date: dt.date) -> None:
        for keeper in self.household.values():
            if keeper is self:
                super().apply_entries(date)
            elif keeper.state.date == date:
                keeper.apply_entries(date)


class TaxBook(NamedTuple):
    """An account's book, and the first year that it knows of."""

    book: Book
    first_year: int


def tax_years(study: Study, account: str, household: Mapping[str, TaxBook]) -> TaxYears:
    """What an account's gains are netted with. `household` has the books of its members, or else just its own."""
    years = taxpayers_years(study, account, {name: member.first_year for name, member in household.items()})
    for name, member in household.items():
        if name != account:
            years = years.also_netting(taxed_gains(member.book))
    return years


def taxpayers_years(study: Study, account: str, first_years: Mapping[str, int]) -> TaxYears:
    """What the gains of all of a taxpayer's accounts are netted with, at the rates of one `account`."""
    own = BookRules.of(study, account).tax
    if not members_of(study, account):
        return TaxYears(own, first_years[account])

    # The study's own outside gains and carry-forward count once, and those that members state are added to them.
    stated = {name: _stated_by(study, name) for name in members_of(study, account)}
    shared = {key: getattr(study.settings.tax, key) for key in _TAXPAYERS_KEYS}
    if any(tax.outside_gains == "unlimited" for tax in stated.values()):
        shared["outside_gains"] = "unlimited"
    first = min(first_years.values())
    years = TaxYears(own.model_copy(update=shared), first, others=tuple(stated.values()))

    for name, tax in stated.items():
        year = first_years.get(name, first)
        short, long = tax.losses_brought
        years = years.also_netting({(year, False): short, (year, True): long})
    return years


def taxed_gains(book: Book) -> Gains:
    """A member's allowed gains. Those of a sheltered one count for nothing."""
    return {} if book.tax.is_sheltered else book.lots.allowed


def _stated_by(study: Study, account: str) -> Tax:
    """Only the outside gains and the carry-forward that a member states for itself."""
    keys = study.sections["live"].keys_of(account).tax
    return Tax(short_term=0, long_term=0, **{key: keys[key] for key in _TAXPAYERS_KEYS if key in keys})
