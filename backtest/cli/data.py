"""`backtest data`: fill a store, look into it, and take prices out."""

from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_listing, say, tell
from backtest.output import require_folder

app = typer.Typer(help="Import, download, list, check and export market data.", no_args_is_help=True)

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
    from data_store import Store

    options: dict[str, Any] = {"update": update, "dry_run": dry_run, **reading}
    _tell(Store(require_folder(store)).import_files(files, **options).notes)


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

    opened = Store(store, snapshot)
    history = opened.snapshots()
    if snapshots:
        print_listing(history.astype(str).set_index("snapshot"))
        return
    contents = opened.contents()
    beside = contents["kind"].isin(["closes", "volumes", "dividends", "splits"])
    series = contents[contents["first"].notna() & ~beside].copy()
    extras = contents[beside].groupby("symbol")["kind"].agg(", ".join)
    series["with"] = [
        extras.get(s, "") if kind in ("prices", "returns") else "" for s, kind in series[["symbol", "kind"]].to_numpy()
    ]
    if "currencies" in set(contents["kind"]):
        series.insert(2, "currency", series["symbol"].map(opened.load().currencies).fillna(""))
    if len(series):
        print_listing((series if len(extras) else series.drop(columns="with")).astype(str).set_index("symbol"))
    for kind, rows in contents[contents["first"].isna()].groupby("kind"):
        say(f"{kind.replace('_', ' ')}: {len(rows):,} symbol{'s' * (len(rows) > 1)}")
    say(f"Snapshot {snapshot or history['snapshot'].iloc[-1]} of {store}; {len(history):,} kept.")


@app.command()
def check(store: StoreFolder, symbols: Symbols = None, snapshot: Snapshot = None) -> None:
    """Look for gaps, stale runs, spikes and unadjusted splits.

    It changes nothing.
    """
    import data_store

    prices = data_store.Store(store, snapshot).prices(symbols or None)
    findings = data_store.check(prices)
    if len(findings):
        print_listing(findings.astype(str).set_index("symbol"))
    counts = ", ".join(f"{count:,} {kind}" for kind, count in findings["kind"].value_counts().items())
    say(f"Checked {prices.shape[1]:,} series: {counts or 'nothing found'}.")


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


def _tell(notes: tuple[str, ...]) -> None:
    for note in notes:
        (tell if "warning:" in note else say)(note)
