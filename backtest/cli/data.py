"""`backtest data`: fill a store, look into it, and take prices out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_listing, printable, progress_bar, say, tell
from backtest.output import require_folder

if TYPE_CHECKING:
    import pandas as pd

    from data_store import Store

_BESIDE_PRICES = ("closes", "volumes", "dividends", "splits")

app = typer.Typer(help="Import, download, list, check, correct and export market data.", no_args_is_help=True)

StoreFolder = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.", show_default=False)]
Snapshot = Annotated[int | None, typer.Option(metavar="N", help="Read this snapshot, not the newest.")]
Symbols = Annotated[list[str] | None, typer.Option("--symbol", metavar="NAME", help="Only this one. Repeat for more.")]
Update = Annotated[
    str,
    typer.Option(
        metavar="HOW",
        help="Where held prices differ: auto, rebase (a change of scale), restate (corrections) "
        "or replace (drop what is held for these symbols).",
    ),
]


@app.command("import")
@with_reader_options
def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files, archives or folders.")],
    store: StoreFolder,
    reading: dict[str, Any],
    update: Update = "auto",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would happen, and write nothing.")] = False,
) -> None:
    """Read files as they are into a store.

    They make one snapshot, and it says what was understood.
    """
    options: dict[str, Any] = {"update": update, "dry_run": dry_run, **reading}
    with progress_bar("Importing"):
        from data_store import Store

        result = Store(require_folder(store)).import_files(files, **options)
    _tell(result.notes)


@app.command()
def fetch(
    store: StoreFolder,
    symbols: Annotated[list[str] | None, typer.Argument(metavar="SYMBOL", help="Default: all held.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="Default: all history, or what is new.")] = None,
    update: Update = "auto",
) -> None:
    """Download daily prices from Yahoo Finance. Exits 1 if some symbols gave nothing; the others are kept."""
    from data_store import Store

    options: dict[str, Any] = {"start": start, "update": update}
    with progress_bar("Downloading"):
        result = Store(require_folder(store)).fetch(symbols or None, **options)
    _tell(result.notes)
    if result.failed:
        raise typer.Exit(1)


@app.command()
def export(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv or .parquet file.")],
    store: StoreFolder,
    symbols: Symbols = None,
    snapshot: Snapshot = None,
) -> None:
    """Write adjusted prices as a wide table."""
    from data_store import Store

    require_folder(out.parent)
    with progress_bar("Exporting"):
        prices = Store(store, snapshot).export(out, symbols or None)
    say(f"Wrote {out}: {prices.shape[1]:,} series, from {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}.")


@app.command("list")
def list_contents(
    store: StoreFolder,
    snapshot: Snapshot = None,
    snapshots: Annotated[bool, typer.Option("--snapshots", help="List the snapshots instead.")] = False,
) -> None:
    """Show the series in a store."""
    from data_store import Store
    from data_store.core import counted

    opened = Store(store, snapshot)
    history = opened.snapshots()
    if snapshots:
        print_listing(history.astype(str).set_index("snapshot"))
        return
    with progress_bar("Reading"):
        contents = opened.contents()
    series = _dated_series(opened, contents)
    if len(series):
        print_listing(series.astype(str).set_index("symbol"))
    for kind, rows in contents[contents["first"].isna()].groupby("kind"):
        say(f"{kind.replace('_', ' ')}: {counted(len(rows), 'symbol')}")
    say(f"Snapshot {snapshot or history['snapshot'].iloc[-1]} of {store}; {len(history):,} kept.")


def _dated_series(store: "Store", contents: "pd.DataFrame") -> "pd.DataFrame":
    """A row for each series, with its currency and the tables that go with its prices, where the store has any."""
    is_beside = contents["kind"].isin(_BESIDE_PRICES)
    series = contents[contents["first"].notna() & ~is_beside].copy()
    if is_beside.any():
        beside = contents[is_beside].groupby("symbol")["kind"].agg(", ".join)
        is_priced = series["kind"].isin(["prices", "returns"])
        series["with"] = series["symbol"].map(beside).where(is_priced).fillna("")
    if "currencies" in set(contents["kind"]):
        series.insert(2, "currency", series["symbol"].map(store.load().currencies).fillna(""))
    return series


@app.command()
def check(store: StoreFolder, symbols: Symbols = None, snapshot: Snapshot = None) -> None:
    """Look for bad days, gaps, stale runs, spikes, unadjusted splits, and dividends and actions that do not fit.

    It changes nothing, and prints the command that would mend each finding.
    """
    with progress_bar("Checking"):
        import data_store

        opened = data_store.Store(store, snapshot)
        data = opened.load(symbols or None)
        if symbols and len(data.actions):
            # An action is judged by the prices of both its symbols.
            held = opened.prices().columns
            partners = held.intersection([*data.actions["symbol"], *data.actions["new_symbol"]])
            data = replace(opened.load([*symbols, *partners]), actions=data.actions)
        findings = data_store.check(data, store=store)
        in_doubt = [symbol for symbol in opened.splits_in_doubt() if symbol in data.prices]
    for finding in findings.itertuples():
        say(f"{finding.symbol or 'all series'}  {finding.date:%Y-%m-%d}  {finding.kind}: {finding.detail}")
        print(f"  {printable(finding.remedy)}")  # unbroken, so that it can be copied
    if in_doubt:
        from data_store.core import listed

        say(
            f"{listed(in_doubt)}  splits_in_doubt: release 0.2 dropped the splits that a file's closes allow for, as "
            "Yahoo's do, so real accounts would miss them. Import the files of these series again, whole."
        )
    kinds = Counter([*findings["kind"], *("splits_in_doubt" for _ in in_doubt)])
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    say(f"Checked {data.prices.shape[1]:,} series: {counts or 'nothing found'}.")


@app.command()
def correct(
    store: StoreFolder,
    symbol: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --void, the default is every series.")
    ] = None,
    date: Annotated[str | None, typer.Option("--date", metavar="DATE", help="The date of the wrong price.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last of several dates to void.")] = None,
    void: Annotated[bool, typer.Option("--void", help="Treat the price as never quoted.")] = False,
    split: Annotated[float | None, typer.Option(metavar="N", help="A missed split: new shares for one old.")] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Compute adjusted prices from raw closes, dividends and splits.")
    ] = False,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Take out a declared rename, merger or spin-off.")
    ] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept with the correction.")] = "",
    show: Annotated[bool, typer.Option("--list", help="List the corrections in force.")] = False,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Take this correction back.")] = None,
) -> None:
    """Void a price or a day, declare a missed split or withdraw an action, in a new snapshot.

    A correction holds through later imports until it is undone.
    """
    from data_store import DataError, Store

    if sum((void, split is not None, recompute, withdraw, show, undo is not None)) != 1:
        raise DataError("give one of --void, --split N, --recompute, --withdraw, --list and --undo N.")
    opened = Store(store)
    if undo is not None:
        _tell(opened.undo_correction(undo).notes)
    elif withdraw:
        _tell(opened.withdraw_action(date, symbol, reason=reason).notes)
    elif show:
        _list_corrections(opened, store)
    else:
        with progress_bar("Correcting"):
            result = opened.correct(date, symbol, reason=reason, until=until, split=split, recompute=recompute)
        _tell(result.notes)


def _list_corrections(store: "Store", folder: Path) -> None:
    table = store.corrections().drop(columns="move").dropna(axis=1, how="all")
    if len(table):
        print_listing(table.astype(str).mask(table.isna(), "").set_index("correction"))
    else:
        say(f"{folder} has no corrections.")


@app.command()
def prune(
    store: StoreFolder,
    keep: Annotated[int, typer.Option(metavar="N", help="How many of the newest snapshots stay.", show_default=False)],
    pin: Annotated[list[int] | None, typer.Option(metavar="N", help="Keep this one too. Repeat for more.")] = None,
) -> None:
    """Delete old snapshots, and the files that only they need."""
    from data_store import Store

    opened = Store(store)
    deleted = opened.prune(keep, pinned=pin or ())
    say(f"Snapshots deleted: {len(deleted):,}. Kept: {', '.join(map(str, opened.snapshots()['snapshot']))}.")


def _tell(notes: Iterable[str]) -> None:
    """Print the warnings to standard error, and the other notes as results."""
    from data_store.core import Finding

    for note in notes:
        if isinstance(note, Finding) and note.is_warning:
            tell(note)
        else:
            say(note)
