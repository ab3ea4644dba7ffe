"""Holdings as a user gives them: files, folders and dicts, sorted by account."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.live.journal.entries import UNNAMED, StatedHoldings, StatedLot
from backtest.settings import Data
from backtest.study.file import Study
from backtest.study.source import beside
from data_store import DataError, Holdings
from data_store.core import Finding, household, read_accounts
from strategies.core import nearest

File: TypeAlias = str | os.PathLike[str]
OneAccount: TypeAlias = Holdings | Mapping[str, float] | pd.Series
HoldingsLike: TypeAlias = File | Sequence[File] | OneAccount | Mapping[str, OneAccount]

HOUSEHOLD = "household"
"""The name under which several accounts are added up as one."""
_RESET_YEAR = 1980
"""Archives and container images set a file's date to 1970 or 1980, which says nothing of its age."""


@dataclass(frozen=True)
class Export:
    """One account's holdings as they were given, usually in a file from its broker."""

    holdings: Holdings
    written: dt.date | None = None
    """When its file was last changed, after which it can know nothing. None if it came from no file."""

    @property
    def own_date(self) -> dt.date | None:
        return None if self.holdings.date is None else self.holdings.date.date()

    def date(self, today: dt.date) -> dt.date:
        """The day whose holdings it shows, as far as that can be told."""
        return min(self.own_date or self.written or today, today)

    def as_entry(self, account: str, date: dt.date, data: Data) -> StatedHoldings:
        """The holdings as the journal keeps them, under the study's symbols."""
        held = self.holdings
        shares = data.own_shares(dict(zip(held.shares.index.tolist(), held.shares.tolist(), strict=True)))
        return StatedHoldings(account, date, shares, float(held.cash), self._lots(data), self.own_date)

    def _lots(self, data: Data) -> list[StatedLot]:
        table = self.holdings.lots
        if table.empty:
            return []
        assumed = self.holdings.assumed
        days = table["acquired"].to_numpy("datetime64[D]").tolist()
        rows = zip(table["symbol"].tolist(), table["shares"].tolist(), days, table["cost"].tolist(), strict=True)
        return [
            StatedLot(
                symbol=data.own_symbol(symbol),
                shares=shares,
                acquired=day and day.isoformat(),
                cost=None if np.isnan(cost) else cost,
                is_date_assumed=day is not None and row in assumed.dates,
                is_cost_assumed=not np.isnan(cost) and row in assumed.costs,
            )
            for row, (symbol, shares, day, cost) in enumerate(rows)
            if shares > 0
        ]


@dataclass
class Exports:
    """The exports of one or more accounts. One that cannot be read does not spoil the others."""

    names: list[str] = field(default_factory=list)
    anonymous: bool = False
    """Whether there is just one, and nothing but its file's name says whose it is."""
    _readable: dict[str, Export] = field(default_factory=dict)
    _faults: dict[str, DataError | StudyError] = field(default_factory=dict)

    def get(self, name: str) -> Export:
        """An account's export. If it could not be read, its fault is raised."""
        if name in self._faults:
            raise self._faults[name]
        return self._readable[name]

    def add(self, name: str, export: Export) -> None:
        self.names.append(name)
        self._readable[name] = export

    def add_fault(self, name: str, fault: DataError | StudyError) -> None:
        if name not in self.names:
            self.names.append(name)
        self._faults[name] = fault

    def require_lone_account_readable(self) -> None:
        """With one account there is no other to go on with, so its fault is raised before any work."""
        if len(self.names) == 1:
            self.get(self.names[0])

    def only(self, account: str | None) -> Self:
        """Just the one `account`, if one is named. An anonymous export takes that name."""
        if account is None:
            return self
        if self.anonymous:
            return self.renamed(account)
        if account not in self.names:
            self.require_lone_account_readable()  # A file that cannot be read has not said whose it is.
            raise StudyError(f"--account: the holdings have no account '{account}'; {nearest(account, self.names)}")
        return replace(self, names=[account])

    def renamed(self, account: str) -> Self:
        """The lone export under another name."""
        (name,) = self.names
        return type(self)([account], _readable={account: self.get(name)})

    def added_up(self) -> Self:
        """All the accounts as one, which is named `household`."""
        exports = [self.get(name) for name in self.names]
        written = min((export.written for export in exports if export.written), default=None)
        total = Export(household(export.holdings for export in exports), written)
        return type(self)([HOUSEHOLD], _readable={HOUSEHOLD: total})


def paths_of(files: File | Sequence[File]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]


def read_exports(given: HoldingsLike) -> Exports:
    if isinstance(given, str | os.PathLike):
        return _in_files([Path(given)])
    if isinstance(given, Sequence) and given and all(isinstance(each, str | os.PathLike) for each in given):
        return _in_files(list(dict.fromkeys(map(Path, given))))
    if isinstance(given, Mapping) and any(isinstance(each, Holdings | Mapping | pd.Series) for each in given.values()):
        return _in_memory({str(name): each for name, each in given.items()})
    return replace(_in_memory({UNNAMED: given}), anonymous=True)


def standing_exports(study: Study) -> Exports | None:
    """The holdings that `[live] holdings` names, as they are now."""
    path = study.sections["live"].holdings
    if path is None:
        return None
    return read_exports(beside(study.path.parent, path))


def _in_files(paths: list[Path]) -> Exports:
    exports = Exports()
    stems = [path.stem for path in paths]
    for path in paths:
        try:
            accounts = read_accounts(path)
        except DataError as error:
            accounts = {path.stem: error}
        written = _last_changes(path, accounts)

        for name, holdings in accounts.items():
            is_named_by_file = not path.is_dir() and len(accounts) == 1 and f"{path.name}.".startswith(f"{name}.")
            # Two folders may each have a `positions.csv`.
            account = str(path) if is_named_by_file and stems.count(path.stem) > 1 else name
            if account in exports.names:
                exports.add_fault(account, DataError(f"{path}: the account {name} is in another file too. Keep one."))
            elif isinstance(holdings, DataError):
                exports.add_fault(account, _with_own_remedy(holdings))
            else:
                exports.add(account, Export(holdings, written[name]))
                exports.anonymous = is_named_by_file and len(paths) == 1
    return exports


def _last_changes(path: Path, accounts: Collection[str]) -> dict[str, dt.date]:
    """When each account's file was last changed. One with no file of its name is taken to be in the newest other."""
    files = path.rglob("*") if path.is_dir() else [path]
    own = {}
    shared = []
    for file in filter(Path.is_file, files):
        day = dt.date.fromtimestamp(file.stat().st_mtime)
        if day.year <= _RESET_YEAR:
            day = dt.date.max
        # A compressed file has two endings.
        names = [name for name in (file.stem, Path(file.stem).stem) if name in accounts]
        if names:
            own[names[0]] = day
        else:
            shared.append(day)
    newest = max(shared or own.values(), default=dt.date.max)
    return {name: own.get(name, newest) for name in accounts}


def _with_own_remedy(error: DataError) -> DataError:
    """Replace a remedy that names one of the reader's options, which a signal does not take."""
    if error.without_options is None:
        return error
    forms = "Holdings are a broker's export, or the columns symbol,shares with a CASH row."
    return DataError(f"{error.without_options} {forms}")


def _in_memory(accounts: Mapping[str, object]) -> Exports:
    exports = Exports()
    for name, given in accounts.items():
        try:
            exports.add(name, Export(_as_holdings(given)))
        except StudyError as error:
            exports.add_fault(name, error)
    return exports


def _as_holdings(given: object) -> Holdings:
    if isinstance(given, Holdings):
        return given
    try:
        shares = pd.Series(dict(given), dtype=float).rename(index=str)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise StudyError("holdings: give a file, or a dict of shares by symbol with the cash under 'CASH'") from None
    unusable = shares[~np.isfinite(shares)]
    if len(unusable):
        raise StudyError(f"holdings: '{unusable.index[0]}' is {unusable.iloc[0]}; give a number")

    positions = shares[(shares != 0) & (shares.index != "CASH")]
    if "CASH" not in shares:
        return Holdings(positions, 0.0, (Finding.warning("no_cash", "the holdings have no 'CASH', so cash is 0"),))
    return Holdings(positions, float(shares["CASH"]))
