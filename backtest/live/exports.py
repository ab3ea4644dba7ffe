"""Holdings as they are given: files, folders and dicts, by account and under the study's symbols."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.live.journal.rows import UNNAMED, Fill, Statement
from backtest.settings import Data
from data_store import DataError, Holdings
from data_store.core import Trades, read_accounts
from strategies.core import nearest

File: TypeAlias = str | os.PathLike[str]
OneAccount: TypeAlias = Holdings | Mapping[str, float] | pd.Series
HoldingsLike: TypeAlias = File | Sequence[File] | OneAccount | Mapping[str, OneAccount]
_RESET_YEAR = 1980
"""Archives and container images set a file's date to 1970 or 1980, which says nothing of its age."""


class Export(NamedTuple):
    holdings: Holdings
    written: dt.date | None = None
    """When its file was last changed, after which it can know nothing. None if it came from no file."""
    named: bool = True
    """Whether its name is the account's, and not just that of the one file given."""

    def date(self, today: dt.date) -> dt.date:
        return min(self.holdings.date.date() if self.holdings.date else self.written or today, today)

    def statement(self, name: str, date: dt.date, data: Data) -> Statement:
        held, lots = self.holdings, []
        if len(held.lots):
            days = held.lots["acquired"].to_numpy("datetime64[D]").tolist()
            columns = held.lots["symbol"].tolist(), held.lots["shares"].tolist(), days, held.lots["cost"].tolist()
            lots = [
                (data.own_symbol(symbol), shares, day and day.isoformat(), None if np.isnan(cost) else cost)
                for symbol, shares, day, cost in zip(*columns, strict=True)
                if shares > 0
            ]
        shares = data.own_shares(dict(zip(held.shares.index.tolist(), held.shares.tolist(), strict=True)))
        return Statement(name, date, shares, float(held.cash), lots, held.date and held.date.date().isoformat())


Exports: TypeAlias = dict[str, Export | DataError | StudyError]
"""By account. One that cannot be read has its error."""


def read_exports(given: HoldingsLike) -> Exports:
    if isinstance(given, str | os.PathLike):
        return _in_files([Path(given)])
    if isinstance(given, Sequence) and given and all(isinstance(each, str | os.PathLike) for each in given):
        return _in_files(list(dict.fromkeys(map(Path, given))))
    if isinstance(given, Mapping) and any(isinstance(each, Holdings | Mapping | pd.Series) for each in given.values()):
        return {str(name): _in_memory(each) for name, each in given.items()}
    found = _in_memory(given)
    return {UNNAMED: found._replace(named=False) if isinstance(found, Export) else found}


def chosen(exports: Exports, account: str | None) -> Exports:
    """The one `account`; a lone file that names no account takes that name."""
    if account is None:
        return exports
    (only, *others) = exports.values()
    if not others and isinstance(only, Export) and not only.named:
        return {account: only._replace(named=True)}
    if account not in exports:
        raise StudyError(f"--account: the holdings have no account '{account}'; {nearest(account, exports)}")
    return {account: exports[account]}


def fills_of(trades: Trades, data: Data) -> list[Fill]:
    """Trades and flows alike. The account is "" where the file names none."""
    fills = [
        Fill(account, date.date(), data.own_symbol(symbol), shares, price, fees, None if np.isnan(gain) else gain, id_)
        for date, account, symbol, shares, price, fees, gain, id_ in trades.fills.itertuples(index=False)
    ]
    flows = trades.flows.itertuples(index=False)
    return [Fill(account, date.date(), "", amount, reference=id_) for date, account, amount, id_ in flows] + fills


def _in_files(paths: list[Path]) -> Exports:
    found: Exports = {}
    stems = [path.stem for path in paths]
    for path in paths:
        try:
            accounts = read_accounts(path)
        except DataError as error:
            accounts = {path.stem: error}
        written = _last_changes(path, accounts)
        for name, holdings in accounts.items():
            by_file = not path.is_dir() and len(accounts) == 1 and f"{path.name}.".startswith(f"{name}.")
            key = str(path) if by_file and stems.count(path.stem) > 1 else name
            if key in found:
                found[key] = DataError(f"{path}: the account {name} is in another file too. Keep one.")
            elif isinstance(holdings, DataError):
                found[key] = _with_own_remedy(holdings)
            else:
                found[key] = Export(holdings, written[name], named=not by_file or len(paths) > 1)
    return found


def _last_changes(path: Path, accounts: Collection[str]) -> dict[str, dt.date]:
    """By account. In a folder, one that has no file of its name is taken to be in the newest of the other files."""
    own, shared = {}, []
    for file in filter(Path.is_file, path.rglob("*") if path.is_dir() else [path]):
        day = dt.date.fromtimestamp(file.stat().st_mtime)
        day = day if day.year > _RESET_YEAR else dt.date.max
        if name := next((each for each in (file.stem, Path(file.stem).stem) if each in accounts), None):
            own[name] = day
        else:
            shared.append(day)
    newest = max(shared or own.values(), default=dt.date.max)
    return {name: own.get(name, newest) for name in accounts}


def _with_own_remedy(error: DataError) -> DataError:
    """The reader's remedy may be one of its options, which a signal does not take."""
    if " --" not in str(error):
        return error
    cause = str(error).rpartition(". ")[0] or error
    return DataError(f"{cause}. Give a broker's export, or the columns symbol,shares with a CASH row.")


def _in_memory(holdings: object) -> Export | StudyError:
    if isinstance(holdings, Holdings):
        return Export(holdings)
    try:
        shares = pd.Series(dict(holdings), dtype=float).rename(index=str)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        return StudyError("holdings: give a file, or a dict of shares by symbol with the cash under 'CASH'")
    if not (finite := np.isfinite(shares)).all():
        return StudyError(f"holdings: '{shares.index[~finite][0]}' is {shares[~finite].iloc[0]}; give a number")
    notes = () if "CASH" in shares else ("warning: the holdings have no 'CASH', so cash is 0",)
    return Export(Holdings(shares[(shares != 0) & (shares.index != "CASH")], float(shares.get("CASH", 0.0)), notes))
