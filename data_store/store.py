"""The store: import, load, list and prune."""

import datetime as dt
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack, get_args

import pandas as pd
from filelock import FileLock, Timeout

from data_store.cells.symbols import lookalike_warnings
from data_store.dataset import DATED, Dataset, Tables, dataset, empty_wide, holds_nothing, selected, symbols_of
from data_store.errors import DataError
from data_store.export import write_prices
from data_store.options import Kind, ReadKeywords, read_options
from data_store.periods import frequency
from data_store.reading.batch import Batch, Files, read_batch, read_frame
from data_store.storage.atomic import SCRATCH_SUFFIX
from data_store.storage.manifest import PART_NAME, Snapshot, find_snapshot, read_manifest, write_manifest
from data_store.storage.parts import read_parts, write_parts
from data_store.updating.merge import merge
from data_store.updating.series import Update
from data_store.yahoo import download

LOCK_SECONDS = 600
_OVERLAP_QUOTES = 10  # downloaded again, to show whether the history was rescaled


@dataclass(frozen=True)
class Imported:
    """What an import understood and changed; `print` it.

    `snapshot` is the store's newest afterwards. `failed` names the symbols that a fetch could not get.
    """

    snapshot: int | None
    changed: bool
    notes: tuple[str, ...]
    failed: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join(self.notes)


class Store:
    """A folder of market data in which every import is a snapshot. Nothing is created until the first import.

    Give `snapshot` to read the data as it was after that import.
    """

    def __init__(self, path: str | os.PathLike[str], snapshot: int | None = None) -> None:
        self.path = Path(path)
        self.snapshot = snapshot
        self._parts = self.path / "parts"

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
        """Download daily prices from Yahoo Finance: by default, what is new for every symbol held as prices.

        A symbol that gives nothing, or another security's prices, is named in the result's `failed`, and the rest are
        kept; if all do, it is an error.
        """
        since = read_options({"start": start}).start
        history = self._existing_history() if symbols is None else self._history()
        held = self._tables(history[-1], only=("prices",)).get("prices", empty_wide()) if history else empty_wide()
        starts = dict.fromkeys(held.columns if symbols is None else _names(symbols), since)
        if not starts:
            raise DataError(f"there is nothing to download for {self.path}. Name the symbols.")
        for symbol in (symbol for symbol in starts if symbol in held and update != "replace"):
            overlap = held[symbol].dropna().index[-_OVERLAP_QUOTES:][0].date()
            starts[symbol] = min(overlap, since or overlap)
        batch, failed = download(starts, held if update == "auto" else empty_wide())
        return replace(self._commit(batch, update, dry_run=False), failed=failed)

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
        rows: list[tuple[Any, ...]] = []
        for name, table in self._tables(find_snapshot(self.path, self.snapshot)).items():
            if name in DATED:
                series = {symbol: table.index[quoted] for symbol, quoted in table.notna().items() if quoted.any()}
            elif name == "index_weights":
                series = {
                    key: pd.DatetimeIndex(own.unique()).sort_values() for key, own in table.groupby("set")["date"]
                }
            else:
                series = {}
                rows += [(s, name, "", pd.NaT, pd.NaT, n) for s, n in table["symbol"].value_counts(sort=False).items()]
            rows += [(s, name, frequency(dates) or "", dates[0], dates[-1], len(dates)) for s, dates in series.items()]
        return pd.DataFrame(rows, columns=["symbol", "kind", "frequency", "first", "last", "rows"])

    def snapshots(self) -> pd.DataFrame:
        """One row for each snapshot, oldest first: `snapshot`, `created` (UTC) and `source`."""
        rows = [(snapshot.id, snapshot.created, snapshot.source) for snapshot in self._existing_history()]
        return pd.DataFrame(rows, columns=["snapshot", "created", "source"])

    def prune(self, keep: int, *, pinned: Iterable[int] = ()) -> list[int]:
        """Delete all but the newest `keep` snapshots and the `pinned` ones. Returns the numbers of those deleted."""
        if keep < 1:
            raise DataError(f"--keep {keep}: at least the newest snapshot has to stay.")
        spared = {find_snapshot(self.path, number).id for number in (None, *pinned)}
        with self._locked():
            history = self._history()
            kept = [s for s in history[:-keep] if s.id in spared] + history[-keep:]
            self._tables(kept[-1])  # if the newest is damaged, the older ones are the way back
            write_manifest(self.path, kept)
            needed = {name for snapshot in kept for names in snapshot.tables.values() for name in names}
            for path in self._parts.iterdir():
                if re.match(PART_NAME, path.name) and path.name not in needed:
                    path.unlink()
        return sorted({s.id for s in history} - {s.id for s in kept})

    def _load(self, symbols: Iterable[str] | None, only: tuple[str, ...] | None) -> Dataset:
        snapshot = find_snapshot(self.path, self.snapshot)
        tables = self._tables(snapshot, only)
        if symbols is None:
            return dataset(tables, snapshot.id)
        wanted = _names(symbols)
        tables = selected(tables, wanted, f"the store {self.path}")
        data = dataset(tables, snapshot.id)
        return replace(data, prices=data.prices[[symbol for symbol in wanted if symbol in data.prices]])

    def _tables(self, snapshot: Snapshot, only: tuple[str, ...] | None = None) -> Tables:
        parts = snapshot.tables.items()
        return {name: read_parts(self._parts, name, files) for name, files in parts if not only or name in only}

    def _history(self) -> list[Snapshot]:
        manifest = read_manifest(self.path)
        return manifest.snapshots if manifest else []

    def _existing_history(self) -> list[Snapshot]:
        find_snapshot(self.path, None)
        return self._history()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with FileLock(self.path / ".lock", timeout=LOCK_SECONDS):
                yield
        except Timeout:
            raise DataError(f"another import has held {self.path} for {LOCK_SECONDS} s. Try again later.") from None
        except OSError as error:
            cause = error.strerror or error
            raise OSError(f"cannot write to the store {self.path}: {cause}. Its last snapshot is intact.") from error

    def _commit(self, batch: Batch, update: Update, dry_run: bool) -> Imported:
        if update not in get_args(Update):
            raise DataError(f"--update {update!r}: choose from {', '.join(get_args(Update))}.")
        if self.snapshot is not None:
            raise DataError(f"snapshot {self.snapshot} of {self.path} cannot change. Import with no snapshot given.")
        read_manifest(self.path)  # a store that cannot be used is refused before it is touched
        with nullcontext() if dry_run else self._locked():
            history = self._history()
            held = self._tables(history[-1]) if history else {}
            merged = merge(held, batch.tables, update)
            alike = lookalike_warnings(symbols_of(batch.tables), symbols_of(held))
            notes = (*batch.notes, *(note for note in alike if note not in batch.notes), *merged.lines())
            newest = history[-1].id if history else None
            if dry_run:
                return Imported(newest, False, (*notes, "Dry run: nothing was written."))
            if not merged.tables:
                return Imported(newest, False, (*notes, f"Nothing new: {self.path} stays at snapshot {newest}."))
            try:
                self._delete_uncommitted()  # what a killed import left
                newest = self._write(history, held, merged.tables, batch.source)
            finally:
                self._delete_uncommitted()
        return Imported(newest, True, (*notes, f"Saved snapshot {newest} of {self.path}."))

    def _write(self, history: list[Snapshot], held: Tables, changed: Tables, source: str) -> int:
        if not history:
            write_manifest(self.path, [])  # from now on, parts with no manifest can only mean damage
        self._parts.mkdir(exist_ok=True)
        number = history[-1].id + 1 if history else 1
        parts: dict[Any, list[str]] = dict(history[-1].tables) if history else {}
        for name, table in changed.items():
            if holds_nothing(name, table):
                parts.pop(name, None)
            else:
                parts[name] = write_parts(self._parts, name, number, table, held.get(name), parts.get(name, []))
        created = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        write_manifest(self.path, [*history, Snapshot(id=number, created=created, source=source, tables=parts)])
        return number

    def _delete_uncommitted(self) -> None:
        following = max((snapshot.id for snapshot in self._history()), default=0) + 1
        for pattern in (f"parts/*-{following:06d}-*.parquet", f"parts/.*{SCRATCH_SUFFIX}", f".*{SCRATCH_SUFFIX}"):
            for path in self.path.glob(pattern):
                path.unlink(missing_ok=True)


def _names(symbols: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([symbols] if isinstance(symbols, str) else symbols))
