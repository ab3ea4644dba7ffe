"""`backtest signal` and `backtest rebalance`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.arguments import AsOf, RecentTrades, StudyPath, option
from backtest.cli.terminal import print_figures, printable, progress_bar, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder

if TYPE_CHECKING:
    from backtest.live.signals.block import Signals
    from backtest.live.signals.display import Summary
    from backtest.live.signals.signal import Signal

_LABEL = 16


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]
OneAccount = Annotated[str | None, option("NAME", "Take only this account.")]
Out = Annotated[Path | None, option("DIR", "Write orders.csv, holdings-after.csv, signal.json and signal.html here.")]
BrokerName = Annotated[
    str | None, option("NAME", "With --out, also write upload.csv for this broker: ibkr. Default: that of [live].")
]


def signal(
    study: StudyPath,
    as_of: AsOf = None,
    holdings: Annotated[
        list[Path] | None,
        option(
            "FILE",
            "symbol,shares with a CASH row, a broker's export, or a folder. Repeat for more accounts. "
            "Default: the journal's accounts, or the simulated portfolio.",
        ),
    ] = None,
    strategy: Annotated[
        str | None, option("NAME", "The one to follow. Default: that of [live], or the only one.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
    broker: BrokerName = None,
    force: Annotated[bool, typer.Option("--force", help="Give orders though the date is not due.")] = False,
    deposit: Annotated[
        list[str] | None,
        option("[NAME=]X", "New money to invest; negative for a withdrawal. Repeat for more accounts."),
    ] = None,
    account: OneAccount = None,
    household: Annotated[bool, typer.Option("--household", help="Add up accounts of like tax as one.")] = False,
    trades: RecentTrades = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Record nothing: the orders count as not placed.")] = False,
    sell_all: Annotated[bool, typer.Option("--sell-all", help="Sell all that one account holds.")] = False,
) -> None:
    """Give the targets and orders for one date. Exits 3 if the data is too old, and 1 if a signal fails."""
    _check_output(out, broker)
    deposits: float | dict[str, float] | None = None
    if deposit:
        is_one = len(deposit) == 1 and "=" not in deposit[0]
        deposits = _number("--deposit", deposit[0]) if is_one else _pairs("--deposit", deposit)
    with progress_bar("Deciding") as progress, redirect_stdout(sys.stderr):  # A user's own rule may print.
        from backtest.live.accounts.sources import Request
        from backtest.live.signals.by_hand import signal_by_hand

        asked = Request(account=account, household=household, deposit=deposits, trades=trades or [], sell_all=sell_all)
        made = signal_by_hand(
            study, as_of, holdings or None, asked, strategy=strategy, force=force, dry_run=dry_run, progress=progress
        )
    _show(made, as_json, out, broker)


def rebalance(
    holdings: Annotated[
        Path, typer.Argument(metavar="HOLDINGS", help="A broker's export, or symbol,shares,price.", show_default=False)
    ],
    weights: Annotated[list[str], option("A=0.6,B=0.4", "The targets. A holding that they do not name is sold.")],
    deposit: Annotated[float, option("X", "New money to invest; negative for a withdrawal.")] = 0.0,
    buy_only: Annotated[bool, typer.Option("--buy-only", help="Sell nothing.")] = False,
    band: Annotated[float | None, option("X", "Trade only if a weight is further than this from its target.")] = None,
    price: Annotated[list[str] | None, option("A=12.5", "The price of something that is not held yet.")] = None,
    keep: Annotated[list[str] | None, option("SYMBOL", "A holding to leave alone. Repeat for more.")] = None,
    lot_size: Annotated[float, option("N", "Trade multiples of this many shares, such as 0.001. Default: 1.")] = 1,
    account: OneAccount = None,
    as_json: AsJson = False,
    out: Out = None,
    broker: BrokerName = None,
) -> None:
    """Give the orders that bring holdings back to some weights, with no study and no price history."""
    _check_output(out, broker)
    targets = _pairs("--weights", weights)
    prices = _pairs("--price", price or [])
    asked: dict[str, Any] = {
        "deposit": deposit,
        "buy_only": buy_only,
        "band": band,
        "lot_size": lot_size,
        "keep": keep or (),
        "account": account,
    }
    try:
        with progress_bar("Sizing the orders"):
            from backtest.live.signals import rebalance as one_step

            made = one_step.rebalance(holdings, targets, prices=prices, **asked)
    except one_step.NoPriceError as error:
        if as_json or not (sys.stdin.isatty() and sys.stdout.isatty()):
            raise
        prices |= {name: typer.prompt(f"The price of {printable(name)}", type=float) for name in error.symbols}
        made = one_step.rebalance(holdings, targets, prices=prices, **asked)
    _show(made, as_json, out, broker)


def _check_output(out: Path | None, broker: str | None) -> None:
    """Refuse what cannot be written before anything is decided, or recorded."""
    if out is not None:
        require_folder(out)
    if broker is not None:
        from backtest.live.signals.order_files import known_broker

        known_broker(broker)
        if out is None:
            raise StudyError("--broker writes a file: give its folder with --out DIR")


def _pairs(flag: str, texts: list[str]) -> dict[str, float]:
    """Numbers by name, from texts such as "A=0.6,B=0.4"."""
    found = {}
    for pair in filter(str.strip, ",".join(texts).split(",")):
        name, _, number = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise StudyError(f"{flag}: '{pair}' has no name. Write NAME=NUMBER, with no comma inside a number")
        if name in found:
            raise StudyError(f"{flag}: '{name}' is given twice; keep one")
        found[name] = _number(flag, number)
    return found


def _number(flag: str, text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") and flag == "--weights" else float(text)
    except ValueError:
        raise StudyError(f"{flag}: '{text}' is not a number; write it like 2500.5") from None


def _show(made: "Signal | Signals", as_json: bool, out: Path | None, broker: str | None) -> None:
    from backtest.live.signals import display

    with progress_bar("Writing the orders"):
        page = None if out is None else made.save(out, broker)
        summary = made.words()
    if as_json:
        # That of many accounts takes seconds to make, so it is not made twice.
        print(made.to_json() if page is None else page.with_name("signal.json").read_text(encoding="utf-8"))
    else:
        _print_summary(summary, page)
    for line in (*map(display.labelled, summary.findings), *summary.alarms):
        tell(line)
    if made.status == "failed":
        raise typer.Exit(1)


def _print_summary(summary: "Summary", page: Path | None) -> None:
    from backtest.live.signals import display

    say(f"{summary.headline}\n")
    for label, text in summary.facts.items():
        say(f"{label + ':':<{_LABEL}}{text}", hang=_LABEL)
    say()
    for title, table in summary.tables.items():
        say(f"{title}:")
        print_figures(display.as_text(table), None if page is None else f"the files in {page.parent} have all")

    if page is not None:
        say(f"Page: {page}")
        for label, name in display.FILE_LABELS.items():
            if page.with_name(name).exists():
                say(f"{label}: {page.with_name(name)}")
    elif len(summary.orders):
        say("Add --out DIR for the orders as CSV, and a page.")
