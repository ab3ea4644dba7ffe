"""`backtest propose`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.cli.arguments import AsOf, RecentTrades, StudyPath, option
from backtest.cli.terminal import print_figures, printable, progress_bar, say, tell
from backtest.output import require_folder

if TYPE_CHECKING:
    from backtest.live.signals.proposal import Proposal


def propose(
    study: StudyPath,
    holdings: Annotated[
        Path, option("FILE", "The prospect's lots: a broker's export, or symbol,shares,acquired,cost.")
    ],
    as_of: AsOf = None,
    strategy: Annotated[
        str | None, option("NAME", "The one whose limits apply. Default: that of [live], or the only one.")
    ] = None,
    account: Annotated[str | None, option("NAME", "The one to take from a file of several, or a name for it.")] = None,
    trades: RecentTrades = None,
    out: Annotated[Path | None, option("DIR", "Write proposal.html and proposal.json here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Show a prospect's tax now against tracking error, from no net gain to a full move. Records nothing."""
    if out is not None:
        require_folder(out)
    with progress_bar("Trying the choices"):
        from backtest.live.signals import display, proposal

        made = proposal.propose(study, holdings, as_of, strategy=strategy, account=account, trades=trades or ())
        page = None if out is None else made.save(out)
    if as_json:
        print(made.to_json())
    else:
        _print_proposal(made, page)
    for finding in made.findings:
        tell(display.labelled(finding))


def _print_proposal(made: "Proposal", page: Path | None) -> None:
    from backtest.live.signals import display

    say(
        f"{made.account} on {made.date}: worth {made.value:,.2f}, with {made.unrealised:z,.2f} of unrealised gains "
        f"and a tracking error of {made.tracking_error:.2%}\n"
    )
    print_figures(display.as_text(made.choices))
    say("To adopt one, paste its lines into the study:\n")
    for number, lines in made.lines.items():
        print(f"# choice {number}", *map(printable, lines.splitlines()), sep="\n", end="\n\n")
    say("Add --out DIR for a page." if page is None else f"Page: {page}")
