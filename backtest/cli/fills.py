"""`backtest fills` and `backtest release`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.arguments import StudyPath
from backtest.cli.terminal import print_figures, progress_bar, say, tell


def fills(
    study: StudyPath,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="date,symbol,shares,price, or a broker's history.", show_default=False),
    ],
    account: Annotated[str | None, typer.Option(metavar="NAME", help="Whose they are, or whose to take.")] = None,
    opening: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The holdings before an account's first fills. Default: its signal's."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Record executed trades, deposits and withdrawals, and compare them with the orders. No row is recorded twice."""
    with progress_bar("Recording"):
        from backtest.live.accounts.fills import record_fills
        from backtest.live.signals import display
        from backtest.live.signals.signal import FORMAT_VERSION, plain
        from data_store.core import counted

        done = record_fills(study, file, account, opening or ())
    orders = done.orders
    trades = sum(bool(fill.symbol) for fill in done.new)
    if as_json:
        found = {"recorded": len(done.new), "repeated": done.repeated, "orders": orders}
        found |= {"notes": [note.message for note in done.notes], "findings": done.notes}
        print(json.dumps(plain({"format_version": FORMAT_VERSION, **found}), allow_nan=False))
    else:
        again = f"; {counted(done.repeated, 'row')} had been recorded before" if done.repeated else ""
        say(f"Recorded {counted(trades, 'fill')} and {counted(len(done.new) - trades, 'cash flow')}{again}.")
        if len(orders):
            say()
            shown = orders.drop(columns="account") if orders["account"].nunique() == 1 else orders
            print_figures(display.as_text(shown.set_index("asset")), "for all, give the same file again with --json")
            slippage = orders["slippage"].sum()
            fees = orders["fees"].sum()
            say(f"Slippage: {slippage:z,.2f} against the signal's prices, and {fees:,.2f} in fees")
            say(f"Unfilled: {counted(int((orders['unfilled'] != 0).sum()), 'order')}, in whole or in part")
    for note in done.notes:
        tell(display.labelled(note))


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
) -> None:
    """Release the hold on an account's latest signal, and record who decided and why."""
    with progress_bar("Releasing"):
        from backtest.live.signals import display
        from backtest.live.signals import release as holds

        trade_lists, file = holds.release(study, by, reason, account or [], out, every=every)
    for trade_list in trade_lists:
        say(f"Released the signal of {trade_list.date} for {trade_list.account}, which was held because:")
        for objection in trade_list.holds:
            say(f"- {objection}")
    orders = holds.orders_of(trade_lists)
    if len(orders):
        say()
        print_figures(display.as_text(orders.set_index("account")))
    say(f"Orders: {file}")
