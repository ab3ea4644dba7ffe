"""Releasing a guard's hold, on the record."""

from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock, display
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.file import signals_folder
from backtest.live.journal.rows import Ticket
from backtest.output import write_files
from data_store.core import listed

RELEASED_FILE = "released-orders.csv"


def release(study: Path, who: str, why: str, accounts: list[str] | None, out: Path | None) -> tuple[list[Ticket], Path]:
    """Release the latest signal of the one account that is held, or of those named, or with None of all.

    Returns their tickets, and the file of their orders.
    Where the journal keeps an account's book, the holdings that the signal was made from become its latest statement.
    """
    if not (who.strip() and why.strip()):
        raise StudyError("a release is recorded with who decided and why: fill in --by and --reason")
    journal = AccountJournal.of(study)
    held = {ticket.account: ticket for ticket in journal.tickets("1", latest=True) if ticket.is_held}
    if not held:
        raise StudyError(f"no signal of {study} is held: `backtest signal` or `backtest schedule` records one that is")
    if unheld := [name for name in accounts or () if name not in held]:
        raise StudyError(f"--account: the latest signal of '{unheld[0]}' is not held; those of {listed(held)} are")
    if len(held) > 1 and accounts == []:
        raise StudyError(
            f"the signals of {listed(held, 30)} are held: give --account for each that you release, or --all"
        )
    tickets, histories = [held[name] for name in dict.fromkeys(accounts or held)], journal.histories()
    date, now = max(ticket.date for ticket in tickets), clock.utc_now()
    # The file comes first, and has that date's earlier releases too: a kill loses nothing.
    earlier = {each.account: each for each in journal.tickets("date = ? AND who IS NOT NULL", date.isoformat())}
    orders = orders_of(list((earlier | {ticket.account: ticket for ticket in tickets}).values()))
    folder = out or signals_folder(study) / study.stem / str(date)
    file = write_files(folder, {RELEASED_FILE: display.as_csv(orders, date, RELEASED_FILE)})
    accepted = [each.statement for each in tickets if each.statement and histories[each.account].statements]
    journal.release(tickets, who, why, accepted, now)
    return tickets, file


def orders_of(tickets: list[Ticket]) -> pd.DataFrame:
    rows = [{"account": ticket.account, **order} for ticket in tickets for order in ticket.orders]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["account", "asset", "shares"])
