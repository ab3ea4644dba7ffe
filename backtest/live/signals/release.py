"""Releasing a hold, on the record."""

from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.database import signals_folder
from backtest.live.journal.entries import TradeList
from backtest.live.signals import display
from backtest.output import write_files
from data_store.core import listed

RELEASED_FILE = "released-orders.csv"


def release(
    study: Path, who: str, why: str, accounts: list[str], out: Path | None, *, every: bool = False
) -> tuple[list[TradeList], Path]:
    """Release the latest signal of the `accounts` named, of `every` held account, or of the only one that is held.

    Returns their trade lists, and the file of their orders. Where the journal keeps an account's book, the book goes
    on from the export that the signal was made from.
    """
    if not (who.strip() and why.strip()):
        raise StudyError("a release is recorded with who decided and why: fill in --by and --reason")
    journal = AccountJournal.of(study)
    chosen = _held_trade_lists(study, journal, accounts, every)
    date = max(trade_list.date for trade_list in chosen)

    # The file comes first, and has that date's earlier releases too: a kill loses nothing.
    by_account = {each.account: each for each in (*journal.released(date), *chosen)}
    orders = display.as_csv(orders_of(list(by_account.values())), date, RELEASED_FILE)
    file = write_files(out or signals_folder(study) / study.stem / str(date), {RELEASED_FILE: orders})

    histories = journal.histories()
    accepted = [each.export for each in chosen if each.export and histories[each.account].has_book]
    journal.release(chosen, who, why, accepted, clock.utc_now())
    return chosen, file


def _held_trade_lists(study: Path, journal: AccountJournal, accounts: list[str], every: bool) -> list[TradeList]:
    held = {name: latest for name, latest in journal.latest_trade_lists().items() if latest.is_held}
    if not held:
        raise StudyError(f"no signal of {study} is held: `backtest signal` or `backtest schedule` records one that is")
    for name in accounts:
        if name not in held:
            raise StudyError(f"--account: the latest signal of '{name}' is not held; those of {listed(held)} are")
    if len(held) > 1 and not accounts and not every:
        raise StudyError(
            f"the signals of {listed(held, 30)} are held: give --account for each that you release, or --all"
        )
    return [held[name] for name in dict.fromkeys(accounts or held)]


def orders_of(trade_lists: list[TradeList]) -> pd.DataFrame:
    rows = [{"account": trade_list.account, **order} for trade_list in trade_lists for order in trade_list.orders]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["account", "asset", "shares"])
