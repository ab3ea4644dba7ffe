"""Releasing a guard's hold, on the record."""

from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock, display
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.file import signals_folder
from backtest.live.journal.rows import TradeList
from backtest.output import write_files
from data_store.core import listed

RELEASED_FILE = "released-orders.csv"


def release(
    study: Path, who: str, why: str, accounts: list[str] | None, out: Path | None
) -> tuple[list[TradeList], Path]:
    """Release the latest signal of the one account that is held, or of those named, or with None of all.

    Returns their trade lists, and the file of their orders.
    Where the journal keeps an account's book, the holdings that the signal was made from become its latest statement.
    """
    if not (who.strip() and why.strip()):
        raise StudyError("a release is recorded with who decided and why: fill in --by and --reason")
    journal = AccountJournal.of(study)
    held = {
        trade_list.account: trade_list for trade_list in journal.trade_lists("1", latest=True) if trade_list.is_held
    }
    if not held:
        raise StudyError(f"no signal of {study} is held: `backtest signal` or `backtest schedule` records one that is")
    if unheld := [name for name in accounts or () if name not in held]:
        raise StudyError(f"--account: the latest signal of '{unheld[0]}' is not held; those of {listed(held)} are")
    if len(held) > 1 and accounts == []:
        raise StudyError(
            f"the signals of {listed(held, 30)} are held: give --account for each that you release, or --all"
        )
    trade_lists, histories = [held[name] for name in dict.fromkeys(accounts or held)], journal.histories()
    date, now = max(trade_list.date for trade_list in trade_lists), clock.utc_now()
    # The file comes first, and has that date's earlier releases too: a kill loses nothing.
    earlier = {each.account: each for each in journal.trade_lists("date = ? AND who IS NOT NULL", date.isoformat())}
    orders = orders_of(list((earlier | {trade_list.account: trade_list for trade_list in trade_lists}).values()))
    folder = out or signals_folder(study) / study.stem / str(date)
    file = write_files(folder, {RELEASED_FILE: display.as_csv(orders, date, RELEASED_FILE)})
    accepted = [each.statement for each in trade_lists if each.statement and histories[each.account].statements]
    journal.release(trade_lists, who, why, accepted, now)
    return trade_lists, file


def orders_of(trade_lists: list[TradeList]) -> pd.DataFrame:
    rows = [{"account": trade_list.account, **order} for trade_list in trade_lists for order in trade_list.orders]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["account", "asset", "shares"])
