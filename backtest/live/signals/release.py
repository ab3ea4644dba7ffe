"""Releasing a hold, on the record."""

import datetime as dt
from pathlib import Path

import pandas as pd

from backtest.engine.planning import market_for
from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.accounts.corrections import require_who_and_why
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.database import signals_folder
from backtest.live.journal.entries import AccountRecord, Correction, CorrectionKind, Entry, TradeList
from backtest.live.signals import display
from backtest.live.signals.order_files import known_broker, order_file, quoted_currencies
from backtest.output import write_files
from backtest.study.file import load_study
from data_store.core import listed

RELEASED_FILE = "released-orders.csv"
RELEASED_UPLOAD_FILE = "released-upload.csv"


def release(
    study: Path,
    who: str,
    why: str,
    accounts: list[str],
    out: Path | None,
    *,
    every: bool = False,
    broker: str | None = None,
) -> tuple[list[TradeList], Path]:
    """Release the latest signal of the `accounts` named, of `every` held account, or of the only one that is held.

    Returns their trade lists, and the file of their orders. Where the journal keeps an account's book, the book goes
    on from the export that the signal was made from, and the fills that the hold questioned are accepted.
    """
    require_who_and_why(who, why)
    journal = AccountJournal.of(study)
    records = journal.accounts()
    chosen = _held_trade_lists(study, journal, records, accounts, every)
    for trade_list in chosen:
        _require_current(trade_list, records[trade_list.account])
    date = max(trade_list.date for trade_list in chosen)

    # The file comes first, and has that date's earlier releases too: a kill loses nothing.
    by_account = {each.account: each for each in (*journal.released(date), *chosen) if not each.is_cancelled}
    orders = orders_of(list(by_account.values()))
    files = {
        RELEASED_UPLOAD_FILE: _upload(study, orders, date, broker),
        RELEASED_FILE: display.as_csv(orders, date, RELEASED_FILE),
    }
    file = write_files(out or signals_folder(study) / study.stem / str(date), files)

    accepted = [entry for each in chosen for entry in _accepted_by(each, records[each.account], who, why)]
    journal.release(chosen, who, why, accepted, clock.utc_now())
    return chosen, file


def _upload(path: Path, orders: pd.DataFrame, date: dt.date, broker: str | None) -> pd.DataFrame | None:
    """The orders in the layout of the broker that is named, or else of the study's; None if there is neither."""
    study = load_study(path)
    layout = study.sections["live"].broker if broker is None else known_broker(broker)
    if layout is None:
        return None
    market = market_for(study.dataset(), study.settings, study.strategies.values())
    return order_file(orders, layout, date, quoted_currencies(market))


def _require_current(held: TradeList, record: AccountRecord) -> None:
    """Orders that were sized on a book that has since been corrected are no longer the right ones."""
    if not _is_current(held, record):
        raise StudyError(
            f"the book of '{held.account}' has changed since its signal of {held.date} was held: "
            "run `backtest signal` again, and release that signal if it is still held"
        )


def _is_current(held: TradeList, record: AccountRecord) -> bool:
    return record.last_fill <= held.last_fill and record.corrections.last_void <= held.last_void


def _accepted_by(held: TradeList, record: AccountRecord, who: str, why: str) -> list[Entry]:
    entries: list[Entry] = [held.export] if held.export and record.has_book else []
    for entry_id in held.questioned:
        entries.append(Correction(held.account, held.date, CorrectionKind.ACCEPT, entry_id, who, why, held.last_fill))
    return entries


def _held_trade_lists(
    study: Path, journal: AccountJournal, records: dict[str, AccountRecord], accounts: list[str], every: bool
) -> list[TradeList]:
    held = {name: latest for name, latest in journal.latest_trade_lists().items() if latest.is_held}
    held = {name: latest for name, latest in held.items() if records[name].corrections.closing is None}
    if not accounts:
        # A hold whose cause was mended, on a date with no orders, has left no later signal behind.
        held = {name: latest for name, latest in held.items() if _is_current(latest, records[name])} or held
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
