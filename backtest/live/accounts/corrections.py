"""Undoing mistakes on the record: voiding entries, cancelling orders and closing accounts."""

import datetime as dt
from collections.abc import Callable, Sequence
from pathlib import Path

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.accounts.books import one_account
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, Correction, CorrectionKind
from backtest.study.file import load_study
from data_store.core import quoted


def void(study: Path, ids: Sequence[str], *, who: str, why: str, account: str | None = None) -> list[Correction]:
    """Make entries count as never made. Either all are voided, or none."""
    journal = _journal_of(study, who, why)

    def choose() -> list[Correction]:
        records = journal.accounts()
        if account is not None:
            one_account(records, account)
        made = []
        for entry_id in dict.fromkeys(each.strip().upper() for each in ids):
            owner = _owner_of(entry_id, study, journal, account)
            earlier = records[owner].corrections.voids.get(entry_id)
            if earlier is not None:
                raise StudyError(f"{entry_id} is void already, by {earlier.who}: to bring it back, void {earlier.id}")
            made.append(
                Correction(owner, clock.today(), CorrectionKind.VOID, entry_id, who, why, records[owner].last_fill)
            )
        return made

    return _record(journal, choose)


def _owner_of(entry_id: str, study: Path, journal: AccountJournal, account: str | None) -> str:
    owner = journal.account_of(entry_id)
    if owner is None:
        raise StudyError(f"{study} has no entry '{entry_id}': `backtest account show` lists the ids, such as F12")
    if entry_id.startswith("O"):
        raise StudyError(f"{entry_id} is a list of orders: undo it with `backtest account cancel`")
    if account not in (None, owner):
        raise StudyError(f"{entry_id} is an entry of '{owner}', not of '{account}': check the id")
    return owner


def cancel(study: Path, account: str | None, *, who: str, why: str) -> list[Correction]:
    """Record that an account's last placed orders were not placed after all, or that no more of them will be filled."""
    journal = _journal_of(study, who, why)

    def choose() -> list[Correction]:
        records = journal.accounts()
        name = one_account(records, account)
        placed = journal.last_placed(name)
        if not placed:
            raise StudyError(f"'{name}' has no placed orders to cancel: a held signal and a dry run place nothing")
        last_fill = records[name].last_fill
        return [Correction(name, each.date, CorrectionKind.CANCEL, each.id, who, why, last_fill) for each in placed]

    return _record(journal, choose)


def close(study: Path, account: str | None, date: dt.date, *, who: str, why: str) -> Correction:
    """End an account on a date. It leaves the runs from then on, and keeps its record."""
    journal = _journal_of(study, who, why)
    if date > clock.today() + dt.timedelta(days=1):
        raise StudyError(f"--as-of {date} is still to come: close the account once the client has left")

    def choose() -> list[Correction]:
        records = journal.accounts()
        name = one_account(records, account)
        record = records[name]
        earlier = record.corrections.closing
        if earlier is not None:
            raise StudyError(f"'{name}' was closed on {earlier.date}: to change that, void {earlier.id}")
        if record.opened is not None and date < record.opened:
            raise StudyError(f"--as-of {date}: the book of '{name}' opens on {record.opened}; give a later date")
        later = journal.first_transaction_after(name, date)
        if later is not None:
            raise StudyError(f"--as-of {date}: '{name}' has a transaction on {later}; give the date of its last one")
        return [Correction(name, date, CorrectionKind.CLOSE, "", who, why, record.last_fill)]

    return _record(journal, choose)[0]


def require_who_and_why(who: str, why: str) -> None:
    if not (who.strip() and why.strip()):
        raise StudyError("the journal records who decided and why: fill in --by and --reason")


def command_for(words: str, study: Path, account: str, *arguments: str) -> str:
    """The command that records a decision about an account, for a message to offer."""
    whose = [] if account == UNNAMED else ["--account", account]
    return f"`backtest {words} {' '.join(map(quoted, [study, *arguments, *whose]))} --by NAME --reason TEXT`"


def _journal_of(study: Path, who: str, why: str) -> AccountJournal:
    require_who_and_why(who, why)
    journal = AccountJournal.of(load_study(study).path)
    if not journal.accounts():
        raise StudyError(f"the journal has no account of {study}: `backtest signal` and `backtest fills` record them")
    return journal


def _record(journal: AccountJournal, choose: Callable[[], list[Correction]]) -> list[Correction]:
    return [each for each in journal.add_chosen(choose, clock.utc_now()) if isinstance(each, Correction)]
