"""`backtest fills` and `backtest release`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.arguments import StudyPath, option
from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_figures, progress_bar, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder, write_files

if TYPE_CHECKING:
    from backtest.live.accounts.fills import Recorded
    from data_store import Trades

_ROWS_SHOWN = 10
_FINDINGS_SHOWN = 8
_NOT_FOR_TRADES = ("kind", "symbol", "layout", "units", "rate_per", "close", "start", "frequency")


@partial(with_reader_options, without=_NOT_FOR_TRADES)
def fills(
    study: StudyPath,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="date,symbol,shares,price, or a broker's history.", show_default=False),
    ],
    reading: dict[str, Any],
    account: Annotated[str | None, typer.Option(metavar="NAME", help="Whose they are, or whose to take.")] = None,
    opening: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The holdings before an account's first fills. Default: its signal's."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print what is understood, and record nothing.")] = False,
    out: Annotated[Path | None, option("DIR", "Where to write the detail. Default: signals/STUDY/fills/FILE.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")] = False,
) -> None:
    """Record trades, deposits, income and transfers, and compare them with the orders. No row is recorded twice."""
    if out is not None:
        require_folder(out)
    try:
        with progress_bar("Reading" if dry_run else "Recording"):
            from backtest.live.accounts.fills import record_fills
            from backtest.live.journal.database import signals_folder
            from backtest.live.signals import display

            done = record_fills(study, file, account, opening or (), dry_run=dry_run, **reading)
            if out is None and not dry_run:
                out = signals_folder(study) / study.stem / "fills" / file.name
            detail = None if out is None else _write_detail(done, out)
    except StudyError:
        if dry_run and not as_json:
            _print_what_was_read(file, reading)
        raise

    if as_json:
        _print_json(done, dry_run)
    else:
        _print_summary(done, dry_run, detail)
    by_severity = sorted(done.findings, key=lambda finding: not finding.is_warning)
    for finding in by_severity[:_FINDINGS_SHOWN]:
        tell(display.labelled(finding))
    if len(by_severity) > _FINDINGS_SHOWN:
        where = f"{detail / 'findings.csv'} has all" if detail else "give --out DIR or --json for all"
        tell(f"These are {_FINDINGS_SHOWN} of {len(by_severity):,} warnings and notes: {where}.")


def _write_detail(done: "Recorded", folder: Path) -> Path | None:
    """Write the tables that do not fit a screen. The rows are recorded already, so a failure here is only told."""
    import pandas as pd

    from backtest.live.accounts.plain import plain

    files = {
        "read.csv": done.read.entries,
        "left-out.csv": done.read.left_out,
        "against-orders.csv": done.orders,
        "findings.csv": pd.DataFrame(plain(done.findings), columns=["code", "severity", "text"]),
    }
    try:
        return write_files(folder, files).parent
    except (OSError, StudyError) as error:
        tell(f"warning: the detail is not written: {error}")
        return None


def _print_json(done: "Recorded", dry_run: bool) -> None:
    from backtest.live.accounts.plain import plain
    from backtest.live.signals.signal import FORMAT_VERSION

    found = {
        "format_version": FORMAT_VERSION,
        "dry_run": dry_run,
        "recorded": 0 if dry_run else len(done.new),
        "new": len(done.new),
        "repeated": done.repeated,
        "ids": [] if dry_run else [each.id for each in done.new],
        "orders": done.orders,
        "read": done.read.entries,
        "left_out": done.read.left_out,
        "notes": done.notes,
        "findings": done.findings,
    }
    print(json.dumps(plain(found), allow_nan=False))


def _print_what_was_read(file: Path, reading: dict[str, Any]) -> None:
    """Show how a file is understood although the book cannot take it yet, as when it lacks an opening."""
    from data_store import DataError, read_trades

    try:
        trades = read_trades(file, **reading)
    except DataError:
        return
    _print_reading(trades, with_rows=True)
    warnings = [note for note in trades.notes if note.is_warning]
    for warning in warnings[:_FINDINGS_SHOWN]:
        tell(f"warning: {warning.message}")


def _print_reading(trades: "Trades", with_rows: bool) -> None:
    from backtest.live.signals import display

    say("\n".join(trades.summary()))
    if with_rows and len(trades.entries):
        say()
        rows = trades.entries.head(_ROWS_SHOWN).set_index("line")
        rows["date"] = rows["date"].dt.date
        print_figures(display.as_text(rows[["date", "kind", "symbol", "shares", "price", "fees", "amount"]]))


def _print_summary(done: "Recorded", dry_run: bool, detail: Path | None) -> None:
    from backtest.live.signals import display
    from data_store.core import counted

    _print_reading(done.read, with_rows=dry_run)
    again = f"; {counted(done.repeated, 'row')} had been recorded before" if done.repeated else ""
    say(f"{'Would record' if dry_run else 'Recorded'} {_counts(done)}{again}.")

    orders = done.orders
    if len(orders):
        if len(orders) <= _ROWS_SHOWN and not dry_run:
            say()
            shown = orders.drop(columns="account") if orders["account"].nunique() == 1 else orders
            print_figures(display.as_text(shown.set_index("asset")))
        fees = orders["fees"].sum()
        say(f"Slippage: {orders['slippage'].sum():z,.2f} against the signal's prices, and {fees:,.2f} in fees")
        say(f"Unfilled: {counted(int((orders['unfilled'] != 0).sum()), 'order')}, in whole or in part")
    if detail is not None:
        say(f"Detail: {detail}")


def _counts(done: "Recorded") -> str:
    from data_store.core import EntryKind, counted

    trades = sum(each.is_trade for each in done.new)
    flows = sum(each.kind == EntryKind.FLOW for each in done.new)
    others = len(done.new) - trades - flows
    if not others:
        return f"{counted(trades, 'fill')} and {counted(flows, 'cash flow')}"
    return f"{counted(trades, 'fill')}, {counted(flows, 'cash flow')} and {counted(others, 'other row')}"


def release(
    study: StudyPath,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who decided.", show_default=False)],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why the orders may be placed.", show_default=False)],
    account: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Whose hold, where several are held. Repeat for more.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Release every account that is held.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write the orders. Default: signals/STUDY/DATE.")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also write them for this broker: ibkr. Default: that of [live].")
    ] = None,
) -> None:
    """Release the hold on an account's latest signal, and record who decided and why."""
    with progress_bar("Releasing"):
        from backtest.live.signals import display
        from backtest.live.signals import release as holds

        trade_lists, file = holds.release(study, by, reason, account or [], out, every=every, broker=broker)
    for trade_list in trade_lists:
        say(f"Released the signal of {trade_list.date} for {trade_list.account}, which was held because:")
        for objection in trade_list.holds:
            say(f"- {objection}")
    orders = holds.orders_of(trade_lists)
    if len(orders):
        say()
        print_figures(display.as_text(orders.set_index("account")))
    say(f"Orders: {file}")
    if file.with_name(holds.RELEASED_UPLOAD_FILE).exists():
        say(f"To upload: {file.with_name(holds.RELEASED_UPLOAD_FILE)}")
