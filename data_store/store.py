"""The store: import, correct, load, list and prune."""

import datetime as dt
import os
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack, get_args

import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.corrections import Correction, corrected, corrections_in, corrections_table, requested, vetted
from data_store.dataset import DATED, NAMED_BY, Dataset, Tables, dataset, empty_wide, selected, symbols_of
from data_store.declared import declared_rows
from data_store.errors import DataError, listed
from data_store.export import write_prices
from data_store.findings import Finding
from data_store.options import Kind, ReadKeywords, read_options
from data_store.periods import frequency
from data_store.quality.terms import misfits
from data_store.reading.batch import Batch, Files, read_batch, read_frame
from data_store.reading.naming import under_one_name_each
from data_store.storage.commit import (
    add_snapshot,
    history_of,
    keep_only,
    locked,
    read_tables,
    record_splits_in_doubt,
    splits_in_doubt,
)
from data_store.storage.manifest import Snapshot, find_snapshot, read_manifest
from data_store.updating.merge import merge
from data_store.updating.rescaling import Update
from data_store.yahoo import download

_LAST_WEEK = pd.Timedelta(days=7)
_OVERLAP_QUOTES = 10  # downloaded again, to show whether the history was rescaled


@dataclass(frozen=True)
class Imported:
    """What an import understood and changed; `print` it.

    `snapshot` is the store's newest afterwards. `failed` names the symbols that a fetch could not get.
    """

    snapshot: int | None
    changed: bool
    notes: tuple[Finding, ...]
    failed: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join(self.notes)


class Store:
    """A folder of market data in which every import is a snapshot. Nothing is created until the first import.

    Parameters
    ----------
    path
        The folder.
    snapshot
        Read the data as it was after this import. By default the newest.

    Examples
    --------
    >>> from data_store import Store
    >>> store = Store("market")
    >>> store.import_files("index.csv").snapshot, store.import_files("listings.csv").snapshot
    (1, 2)
    >>> Store("market", snapshot=1).prices().columns.tolist()
    ['INDEX']
    """

    def __init__(self, path: str | os.PathLike[str], snapshot: int | None = None) -> None:
        self.path = Path(path)
        self.snapshot = snapshot

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r}, snapshot={self.snapshot})"

    def import_files(
        self,
        files: Files,
        *,
        kind: Kind = "prices",
        update: Update = "auto",
        dry_run: bool = False,
        **options: Unpack[ReadKeywords],
    ) -> Imported:
        """Read files or folders and commit them as one snapshot, or nothing if one is bad.

        `options` are those of `ReadOptions`. `update` says what it means when held prices differ from the new ones:
        "auto" tells a change of scale from a correction, "rebase" and "restate" take it for the one or the other,
        and "replace" drops what is held for the incoming symbols.
        """
        return self._commit(read_batch(files, {"kind": kind, **options}), update, dry_run)

    def import_frame(
        self,
        frame: pd.DataFrame | pd.Series,
        *,
        kind: Kind = "prices",
        update: Update = "auto",
        **options: Unpack[ReadKeywords],
    ) -> Imported:
        """Import a DataFrame, such as date by symbol, exactly as a file of the same table would be."""
        return self._commit(read_frame(frame, {"kind": kind, **options}), update, dry_run=False)

    def fetch(
        self, symbols: Iterable[str] | None = None, *, start: dt.date | str | None = None, update: Update = "auto"
    ) -> Imported:
        """Download daily prices from Yahoo Finance: by default, what is new for every symbol that still trades.

        A symbol that gives nothing, or another security's prices, is named in the result's `failed`, and the rest are
        kept; if all do, it is an error.
        """
        since = read_options({"start": start}).start
        history = self._existing_history() if symbols is None else history_of(self.path)
        data = dataset(read_tables(self.path, history[-1], only=("prices", "actions")) if history else {})
        held = data.prices

        starts = dict.fromkeys(_still_trading(data) if symbols is None else _names(symbols), since)
        if not starts:
            raise DataError(f"there is nothing to download for {self.path}. Name the symbols.")
        for symbol in starts:
            if symbol in held and update != "replace":
                overlap = held[symbol].dropna().index[-_OVERLAP_QUOTES:][0].date()
                starts[symbol] = overlap if since is None else min(overlap, since)

        batch, failed = download(starts, held if update == "auto" else empty_wide())
        return replace(self._commit(batch, update, dry_run=False), failed=failed)

    def correct(
        self,
        date: dt.date | str | None = None,
        symbol: str | None = None,
        *,
        reason: str,
        until: dt.date | str | None = None,
        split: float | None = None,
        recompute: bool = False,
    ) -> Imported:
        """Void a symbol's price, or with no symbol every price, on `date` or up to `until`, in a new snapshot.

        With `split` (new shares for one old), declare instead a split that the adjusted prices miss on `date`. With
        `recompute`, compute the symbol's adjusted prices from its raw closes, dividends and splits.
        The correction has the number of its snapshot, and holds through later imports until it is undone.
        """
        asked = requested(date, symbol, reason, until, split, recompute)
        self._refuse_changing_the_past()
        self._existing_history()
        with locked(self.path):
            data = self.load()
            number = (data.snapshot or 0) + 1
            numbered = self._numbered_corrections() | {number: vetted(asked, data)}
            return self._save_corrections(numbered, f"correction {number}: {asked} ({reason})")

    def corrections(self) -> pd.DataFrame:
        """The corrections in force: `correction` (its number), `action`, `symbol`, `date`, `reason` and details."""
        tables = read_tables(self.path, find_snapshot(self.path, self.snapshot), ("corrections",))
        return tables.get("corrections", corrections_table({}))

    def undo_correction(self, number: int) -> Imported:
        """Take a correction back, in a new snapshot."""
        self._refuse_changing_the_past()
        self._existing_history()
        with locked(self.path):
            numbered = self._numbered_corrections()
            if number not in numbered:
                raise DataError(f"{self.path} has no correction {number}. See them with: backtest data correct --list")
            undone = numbered.pop(number)
            return self._save_corrections(numbered, f"undo correction {number}: {undone}")

    def withdraw_action(self, date: dt.date | str | None, symbol: str | None, *, reason: str) -> Imported:
        """Take a symbol's declared actions of one date out, in a new snapshot. Importing a row declares it again."""
        asked = requested(date, symbol, reason, until=None, split=None, recompute=False)
        if asked.date is None or not asked.symbol or not reason.strip():
            raise DataError("--withdraw needs the action's --symbol and --date, and a --reason.")
        self._refuse_changing_the_past()
        self._existing_history()
        with locked(self.path):
            actions = self._load(None, only=("actions",)).actions
            own = actions["symbol"] == symbol
            is_withdrawn = own & (actions["date"] == asked.date)
            if not is_withdrawn.any():
                dates = listed(f"{day:%Y-%m-%d}" for day in actions["date"][own]) or "no date"
                raise DataError(f"{symbol} has no declared action on {asked.date:%Y-%m-%d}. It has one on {dates}.")
            titles = listed(row.title for row in declared_rows(actions[is_withdrawn]))
            kept = actions[~is_withdrawn].reset_index(drop=True)
            return self._save_correction({"actions": kept}, f"withdraw {titles} ({reason})")

    def splits_in_doubt(self) -> list[str]:
        """The symbols whose splits release 0.2 may have dropped. Importing their files again settles it."""
        return splits_in_doubt(self.path, find_snapshot(self.path, self.snapshot))

    def load(self, symbols: Iterable[str] | None = None) -> Dataset:
        """Everything held, or what concerns some symbols."""
        return self._load(symbols, only=None)

    def prices(self, symbols: Iterable[str] | None = None) -> pd.DataFrame:
        """Adjusted prices, date by symbol."""
        return self._load(symbols, only=("prices", "returns")).prices

    def export(self, path: str | os.PathLike[str], symbols: Iterable[str] | None = None) -> pd.DataFrame:
        """Write `prices` to a .csv or .parquet file whose first column is `date`, and return them."""
        prices = self.prices(symbols)
        if prices.empty:
            raise DataError(f"the store {self.path} holds no prices. Import some first.")
        write_prices(prices, Path(path))
        return prices

    def contents(self) -> pd.DataFrame:
        """One row for each series held: `symbol`, `kind`, `frequency`, `first`, `last` and `rows`."""
        return _contents(read_tables(self.path, find_snapshot(self.path, self.snapshot)))

    def snapshots(self) -> pd.DataFrame:
        """One row for each snapshot, oldest first: `snapshot`, `created` (UTC) and `source`."""
        rows = [(snapshot.id, snapshot.created, snapshot.source) for snapshot in self._existing_history()]
        return pd.DataFrame(rows, columns=["snapshot", "created", "source"])

    def prune(self, keep: int, *, pinned: Iterable[int] = ()) -> list[int]:
        """Delete all but the newest `keep` snapshots and the `pinned` ones. Returns the numbers of those deleted."""
        if keep < 1:
            raise DataError(f"--keep {keep}: at least the newest snapshot has to stay.")
        spared = {find_snapshot(self.path, number).id for number in (None, *pinned)}
        with locked(self.path):
            history = history_of(self.path)
            spared |= {snapshot.id for snapshot in history[-keep:]}
            keep_only(self.path, [snapshot for snapshot in history if snapshot.id in spared])
        return [snapshot.id for snapshot in history if snapshot.id not in spared]

    def _load(self, symbols: Iterable[str] | None, only: tuple[str, ...] | None) -> Dataset:
        snapshot = find_snapshot(self.path, self.snapshot)
        if "corrections" in snapshot.tables:
            only = None  # a correction may need any table
        tables = read_tables(self.path, snapshot, only)
        wanted = None if symbols is None else _names(symbols)
        if wanted is not None:
            tables = selected(tables, wanted, f"the store {self.path}")

        data = dataset(tables, snapshot.id)
        if "corrections" in tables:
            data = corrected(data, corrections_in(tables["corrections"]))
        if wanted is not None:
            in_order = [symbol for symbol in wanted if symbol in data.prices]
            data = replace(data, prices=data.prices[in_order])
        return data

    def _numbered_corrections(self) -> dict[int, Correction]:
        table = self.corrections()
        return dict(zip(table["correction"].tolist(), corrections_in(table), strict=True))

    def _save_corrections(self, numbered: dict[int, Correction], source: str) -> Imported:
        return self._save_correction({"corrections": corrections_table(numbered)}, source)

    def _save_correction(self, changed: Tables, source: str) -> Imported:
        number = add_snapshot(self.path, {}, changed, source, self.splits_in_doubt())
        return self._saved(number, [Finding.note("corrected", source)])

    def _saved(self, number: int, notes: list[Finding]) -> Imported:
        saved = Finding.note("saved", f"Saved snapshot {number} of {self.path}.")
        return Imported(number, changed=True, notes=(*notes, saved))

    def _refuse_changing_the_past(self) -> None:
        if self.snapshot is not None:
            raise DataError(f"snapshot {self.snapshot} of {self.path} cannot change. Open the store with no snapshot.")

    def _existing_history(self) -> list[Snapshot]:
        find_snapshot(self.path, None)
        return history_of(self.path)

    def _commit(self, batch: Batch, update: Update, dry_run: bool) -> Imported:
        if update not in get_args(Update):
            raise DataError(f"--update {update!r}: choose from {', '.join(get_args(Update))}.")
        self._refuse_changing_the_past()
        read_manifest(self.path)  # a store that cannot be used is refused before it is touched

        with nullcontext() if dry_run else locked(self.path):
            history = history_of(self.path)
            newest = history[-1].id if history else None
            held = read_tables(self.path, history[-1]) if history else {}
            changed, notes = _merged(held, batch, update)
            doubted = splits_in_doubt(self.path, history[-1]) if history else []
            still_doubted = [symbol for symbol in doubted if not _gives_all_splits(batch.tables, held, symbol, update)]
            if dry_run:
                outcome = Finding.note("dry_run", "Dry run: nothing was written.")
            elif not changed:
                if still_doubted != doubted:
                    record_splits_in_doubt(self.path, still_doubted)
                outcome = Finding.note("nothing_new", f"Nothing new: {self.path} stays at snapshot {newest}.")
            else:
                return self._saved(add_snapshot(self.path, held, changed, batch.source, still_doubted), notes)
        return Imported(newest, changed=False, notes=(*notes, outcome))


def _merged(held: Tables, batch: Batch, update: Update) -> tuple[Tables, list[Finding]]:
    """The tables that a batch changes, and all that the user is told of it."""
    (incoming,), renamings = under_one_name_each([batch.tables], held)
    merged = merge(held, incoming, update)
    lookalikes = lookalike_warnings(symbols_of(incoming), symbols_of(held))
    untold = [note for note in lookalikes if note not in batch.notes]
    notes = [*batch.notes, *renamings, *untold, *merged.findings()]
    return merged.tables, notes + _new_misfits(held, merged.tables, incoming)


def _new_misfits(held: Tables, changed: Tables, incoming: Tables) -> list[Finding]:
    """Warnings about the incoming declared actions, and about held ones that the incoming prices first show wrong."""
    if "actions" not in held and "actions" not in incoming:
        return []
    declared_now = declared_rows(incoming["actions"]) if "actions" in incoming else []
    told_before = {(each.action, each.finding.code) for each in misfits(dataset(held))}
    return [
        each.finding
        for each in misfits(dataset(held | changed))
        if each.action in declared_now or (each.action, each.finding.code) not in told_before
    ]


def _gives_all_splits(incoming: Tables, held: Tables, symbol: str, update: Update) -> bool:
    """Whether the incoming tables list a symbol's splits over all of its held history."""
    if symbol not in incoming.get("prices", ()):
        return False
    if update == "replace" or symbol not in held.get("prices", ()):
        return True
    new = incoming["prices"][symbol].dropna().index
    old = held["prices"][symbol].dropna().index
    return symbol in incoming.get("splits", ()) and new[0] <= old[0]


def _still_trading(data: Dataset) -> list[str]:
    """The held symbols, without those that a declared action has ended, and with the new names of renamed ones."""
    symbols = dict.fromkeys(data.prices.columns.tolist())
    for action in declared_rows(data.actions):
        if action.symbol not in symbols or action.date > pd.Timestamp.today():
            continue
        last_quote = data.prices[action.symbol].last_valid_index() if action.symbol in data.prices else None
        if action.ends_symbol and (last_quote is None or abs(action.date - last_quote) < _LAST_WEEK):
            del symbols[action.symbol]
        if action.kind == "rename":
            symbols[action.new_symbol] = None
    return list(symbols)


def _contents(tables: Tables) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []

    def add_series(symbol: object, kind: str, dates: pd.DatetimeIndex) -> None:
        rows.append((symbol, kind, frequency(dates) or "", dates[0], dates[-1], len(dates)))

    for name, table in tables.items():
        if name in DATED:
            for symbol, quoted in table.notna().items():
                if quoted.any():
                    add_series(symbol, name, table.index[quoted])
        elif name in NAMED_BY:
            for series, dates in table.groupby(NAMED_BY[name])["date"]:
                add_series(series, name, pd.DatetimeIndex(dates.unique()).sort_values())
        elif name not in ("identifiers", "corrections"):
            for symbol, count in table["symbol"].value_counts(sort=False).items():
                rows.append((symbol, name, "", pd.NaT, pd.NaT, count))
    return pd.DataFrame(rows, columns=["symbol", "kind", "frequency", "first", "last", "rows"])


def _names(symbols: Iterable[str]) -> list[str]:
    """One symbol or several, as a list without repeats."""
    if isinstance(symbols, str):
        return [symbols]
    return list(dict.fromkeys(symbols))
