"""`backtest account`: see a real account's book, correct it, and write its statement."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.cli.arguments import StudyPath, option, out_folder, out_option
from backtest.cli.terminal import print_figures, print_listing, progress_bar, say, tell
from backtest.errors import StudyError

if TYPE_CHECKING:
    from backtest.live.accounts.account_book import AccountBook
    from backtest.live.accounts.statements.statement import Statement

_ENTRIES_SHOWN = 20
_LABEL = 12

app = typer.Typer(
    help="See and correct a real account's book, and write its statement.", no_args_is_help=True, rich_markup_mode=None
)

Account = Annotated[str | None, option("NAME", "The account. Default: the only one.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the tables.")]
By = Annotated[str, option("NAME", "Who decided.")]
Reason = Annotated[str, option("TEXT", "Why.")]


@app.command("list")
def list_accounts(study: StudyPath, as_json: AsJson = False) -> None:
    """List the accounts that the journal has heard of."""
    with progress_bar("Adding up the books"):
        from backtest.live.accounts.account_book import account_list
        from backtest.live.accounts.plain import plain
        from backtest.live.signals import display

        accounts = account_list(study)
    if as_json:
        print(json.dumps(plain(accounts.reset_index()), allow_nan=False))
    elif accounts.empty:
        say(f"The journal has no account of {study}: `backtest signal` and `backtest fills` record them.")
    else:
        print_figures(display.as_text(accounts.dropna(axis=1, how="all")))


@app.command()
def show(
    study: StudyPath,
    account: Account = None,
    as_of: Annotated[str | None, option("DATE", "Count only what happened up to this date.")] = None,
    symbol: Annotated[str | None, option("SYMBOL", "Show this symbol's lots, sales and entries.", "--symbol")] = None,
    every: Annotated[bool, typer.Option("--all", help=f"List every entry, not the last {_ENTRIES_SHOWN}.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show an account's shares and cash, and its entries with their ids."""
    with progress_bar("Adding up the book"):
        from backtest.live.accounts.account_book import book
        from backtest.live.signals import display

        shown = book(study, account, as_of)
    if as_json:
        print(json.dumps(shown.to_dict(), allow_nan=False))
    else:
        _print_figures_of(shown)
        _print_holdings(shown, symbol)
        _print_entries(shown, symbol, every)
    for finding in shown.findings:
        tell(display.labelled(finding))


def _print_figures_of(book: "AccountBook") -> None:
    closed = f", and closed on {book.closed}" if book.closed else ""
    say(f"{book.account} on {book.date}: opened on {book.opened}{closed}\n")
    this_year = book.realised[book.realised["date"].dt.year == book.date.year]
    facts = {"Value": f"{book.value:z,.2f}", "Cash": f"{book.cash:z,.2f}"}
    if book.receivable:
        facts["Receivable"] = f"{book.receivable:,.2f} of dividends"
    facts["Realised"] = f"{(this_year['gain'] + this_year['disallowed']).sum():z,.2f} in {book.date.year}"
    facts["Return"] = f"{(1 + book.daily['return']).prod() - 1:z.2%} since it opened, time-weighted"
    for label, text in facts.items():
        say(f"{label + ':':<{_LABEL}}{text}", hang=_LABEL)
    say()


def _print_holdings(book: "AccountBook", symbol: str | None) -> None:
    from backtest.live.signals import display

    if symbol is None:
        holdings = book.shares.to_frame().assign(price=book.prices, value=book.shares * book.prices)
        holdings["basis"] = book.lots.groupby("asset")["basis"].sum()
        tables = {"Holdings": holdings.sort_values("value", ascending=False)}
    else:
        tables = {"Lots": book.lots.set_index("asset"), "Lots sold": book.realised.set_index("asset")}
        tables = {title: table[table.index == symbol] for title, table in tables.items()}
    for title, table in tables.items():
        if len(table):
            dates = {name: column.dt.date for name, column in table.select_dtypes("datetime").items()}
            say(f"{title}:")
            print_figures(display.as_text(table.assign(**dates)), "--json has all")


def _print_entries(book: "AccountBook", symbol: str | None, every: bool) -> None:
    from backtest.live.signals import display

    entries = book.entries.set_index("id")
    if symbol is not None:
        entries = entries[entries["symbol"] == symbol]
        if entries.empty:
            say(f"No entry is about '{symbol}'.")
            return
    shown = entries if every or symbol else entries.tail(_ENTRIES_SHOWN)
    text = display.as_text(shown.drop(columns="void"))
    for column in ("shares", "price", "amount"):
        text[column] = text[column].where(shown[column].fillna(0) != 0, "")
    text["kind"] = shown["kind"].where(~shown["void"], "VOID " + shown["kind"])
    say("Entries:")
    print_listing(text)
    if len(shown) < len(entries):
        others = "give --symbol SYMBOL, --as-of DATE or --all for others"
        say(f"These are the last {len(shown)} of {len(entries):,}: {others}.")


@app.command()
def statement(
    study: StudyPath,
    year: Annotated[int | None, option("YEAR", "A calendar year. Default: that of the last price, so far.")] = None,
    start: Annotated[str | None, option("DATE", "In place of --year: the first day.")] = None,
    end: Annotated[str | None, option("DATE", "In place of --year: the last day.")] = None,
    account: Annotated[str | None, option("NAME", "One account, or one household. Default: all.")] = None,
    out: Annotated[Path | None, out_option("statements")] = None,
    as_json: AsJson = False,
) -> None:
    """Write each client's statement, and the lots sold. Exits 1 if an account's cannot be drawn up."""
    folder = out_folder(out, study, "statements")
    with progress_bar("Drawing up the statements"):
        from backtest.live.accounts.statements import api
        from backtest.live.accounts.statements.statement import Statements
        from backtest.live.signals import display

        made = api.statement(study, year, start=start, end=end, account=account)
        several = made if isinstance(made, Statements) else Statements({made.name: made}, {}, {}, ())
        pages = several.save(folder)
    if as_json:
        print(made.to_json())
    elif pages:
        _print_statements(list(several), pages)
    for finding in several.all_findings():
        tell(display.labelled(finding))
    for name, failure in several.failures.items():
        tell(f"error: {name}: {failure}")
    if several.failures:
        raise typer.Exit(1)


def _print_statements(statements: list["Statement"], pages: list[Path]) -> None:
    from backtest.live.accounts.statements.statement import PAGE_FILE, REALISED_FILE, in_brief

    start = min(each.start for each in statements)
    end = max(each.end for each in statements)
    say(f"From {start} to {end}:")
    print_figures(in_brief(statements))
    if len(pages) == 1:
        say(f"Page: {pages[0]}")
        say(f"Lots sold: {pages[0].with_name(REALISED_FILE)}")
    else:
        say(f"Each has its {PAGE_FILE} and {REALISED_FILE} in a folder of its name, such as {pages[0].parent}")


@app.command()
def void(
    study: StudyPath,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Such as F12; `account show` lists them.")],
    by: By,
    reason: Reason,
    account: Annotated[str | None, option("NAME", "Refuse an entry that is not this account's.")] = None,
) -> None:
    """Make entries count as never made. The journal keeps them, with who voided them and why."""
    from backtest.live.accounts import corrections
    from backtest.live.journal.accounts import AccountJournal

    made = corrections.void(study, ids, who=by, why=reason, account=account)
    journal = AccountJournal.of(study)
    voided = {
        each.id: f", {each}"
        for name in {each.account for each in made}
        for each in journal.history(name).void_transactions
    }
    for correction in made:
        what = f"{correction.target} of {correction.account}{voided.get(correction.target, '')}"
        say(f"Voided {what}. To undo that, void {correction.id}.")


@app.command()
def cancel(study: StudyPath, by: By, reason: Reason, account: Account = None) -> None:
    """Record that an account's last orders were not placed, or that no more of them will be filled."""
    from backtest.live.accounts import corrections

    made = corrections.cancel(study, account, who=by, why=reason)
    undo = " ".join(each.id for each in made)
    say(f"Cancelled the orders of {made[0].date} for {made[0].account}. To undo that, void {undo}.")
    say("Nothing is sent to the broker: cancel there any that are still open.")


@app.command()
def close(
    study: StudyPath,
    as_of: Annotated[str, option("DATE", "The day on which it ends. What it still holds then leaves it, unsold.")],
    by: By,
    reason: Reason,
    account: Account = None,
) -> None:
    """Close an account. It leaves the runs, and keeps its record."""
    from backtest.live.accounts import corrections
    from backtest.settings import as_of_date

    date = as_of_date(as_of)
    if date is None:
        raise StudyError("--as-of: give the day on which the account ends, such as 2020-12-31")
    made = corrections.close(study, account, date, who=by, why=reason)
    say(f"Closed {made.account} on {made.date}. To undo that, void {made.id}.")
