"""`backtest.statement`: which accounts, and which period."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from backtest.errors import StudyError
from backtest.live.accounts.books import Books, chosen_account
from backtest.live.accounts.exports import File
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.statements.issuer import Issuer
from backtest.live.accounts.statements.statement import Statement, Statements
from backtest.live.journal.accounts import AccountJournal
from backtest.settings import as_of_date
from backtest.study.file import faults_in, load_study
from data_store import DataError
from data_store.core import Finding

_FIRST_YEAR = 1900
_DAY = np.timedelta64(1, "D")


def statement(
    study: File,
    year: int | None = None,
    *,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    account: str | None = None,
) -> Statement | Statements:
    """A client's statement for a year or any period: the money, the returns, the holdings, the activity and the tax.

    For several accounts it returns `Statements`, with each one's `Statement` in `accounts` or in `households`.
    `save(folder)` writes the pages. Nothing is recorded.

    Parameters
    ----------
    study
        The path of a study file.
    year
        A calendar year. By default that of the last price, up to that price.
    start, end
        In place of `year`, the first and the last day. By default the year's first day, and the last price.
    account
        The name of one account, or of a household with its members. By default all that the journal keeps.

    Raises
    ------
    StudyError
        If the account is unknown, or has nothing to state in the period.

    Examples
    --------
    >>> import backtest
    >>> with open("fills.csv", "w") as file:
    ...     _ = file.write("date,symbol,shares,price\\n2024-10-01,CASH,5000,\\n2024-11-01,CASH,300,\\n")
    >>> _ = backtest.record_fills("sample.toml", "fills.csv")
    >>> backtest.statement("sample.toml", 2024).money.closing
    5300.0
    """
    loaded = load_study(study)
    journal = AccountJournal.of(loaded.path)
    records = {name: record for name, record in journal.accounts().items() if record.has_book}
    households = loaded.sections["live"].households
    is_a_household = account in households and account not in records
    is_one = not is_a_household and (account is not None or len(records) <= 1)
    name = chosen_account(loaded, records, account) if is_one else ""

    market = MarketData.of(loaded)
    first, last = _asked_for(year, as_of_date(start, "--start"), as_of_date(end, "--end"), market.days[-1])
    last, notes = _within_the_data(first, last, market)
    issuer = Issuer(Books(loaded, journal, market), records, first, last, notes)
    if is_one:
        with faults_in(loaded.path):
            reason = issuer.why_empty(name)
            if reason:
                raise StudyError(f"'{name}' has no statement for that period: {reason}")
            return issuer.of_account(name)
    if account is None:
        return _several(issuer, list(records), list(households))
    return _several(issuer, [each for each in households[account] if each in records], [account])


def _asked_for(
    year: int | None, start: dt.date | None, end: dt.date | None, last_price: dt.date
) -> tuple[dt.date, dt.date]:
    if year is not None:
        if start or end:
            raise StudyError("give --year, or --start and --end, and not both")
        if not isinstance(year, int) or not _FIRST_YEAR <= year < dt.MAXYEAR:
            raise StudyError(f"--year: {year!r} is no year; write it like {last_price.year}")
        return dt.date(year, 1, 1), dt.date(year, 12, 31)
    if start and end and start > end:
        raise StudyError(f"the period is empty: --start {start} is after --end {end}")
    last = end or last_price
    first = start or dt.date(last.year, 1, 1)
    return max(first, dt.date(_FIRST_YEAR, 1, 1)), last


def _within_the_data(first: dt.date, last: dt.date, market: MarketData) -> tuple[dt.date, list[Finding]]:
    """The period's last day, which is that of the last price if a trading day after it has none."""
    last_price = market.days[-1]
    if first > last_price:
        raise StudyError(f"the period begins on {first}, and the prices end on {last_price}: import later ones")
    if last < market.days[0]:
        raise StudyError(f"the period ends on {last}, and the prices begin on {market.days[0]}: ask for a later one")
    sessions = market.panel.timeline.sessions
    if np.busday_count(np.datetime64(last_price) + _DAY, np.datetime64(last) + _DAY, busdaycal=sessions) <= 0:
        return last, []
    return last_price, [Finding.note("period_cut", f"the prices end on {last_price}, and so does the statement")]


def _several(issuer: Issuer, accounts: Sequence[str], households: Sequence[str]) -> Statements:
    of_accounts = {}
    of_households = {}
    failures: dict[str, str] = {}
    notes = []

    @contextmanager
    def sparing_the_others(name: str) -> Iterator[None]:
        try:
            yield
        except (StudyError, DataError) as error:
            failures.setdefault(name, str(error))

    for name in accounts:
        with sparing_the_others(name):
            reason = issuer.why_empty(name)
            if reason:
                notes.append(Finding.note("no_statement", f"it has no statement, as {reason}").about(name))
            else:
                of_accounts[name] = issuer.of_account(name)
    for name in households:
        with sparing_the_others(name):
            made = issuer.of_household(name)
            if made is not None:
                of_households[name] = made

    if not (of_accounts or failures):
        raise StudyError(
            f"no account has anything to state from {issuer.start} to {issuer.end}: "
            "`backtest account list` shows when each one opened"
        )
    return Statements(of_accounts, of_households, failures, tuple(notes))
