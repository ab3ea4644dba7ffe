"""Saved states of books, so that a signal's time does not grow with an account's age.

A checkpoint is only a cache: deleting the folder loses nothing. It is used only while everything that it was made from
is unchanged, which is the entries and the data up to its date, the study's keys, and this code. The members of a
household share one, as each one's book depends on the others'.
"""

import datetime as dt
import hashlib
import io
import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from backtest.live.accounts.bookkeeper import BookRules, BookState
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.settings import Tax
from data_store.core import EntryKind, Finding, Severity, write_whole

_PACKAGE = Path(__file__).parents[2]
_CODE = ("live/accounts", "live/journal", "ledger/tax")
_LIBRARY_CLASSES = {"datetime.date", "collections.defaultdict", "builtins.list", "builtins.float"}
_OWN_MODULES = ("backtest.live.accounts.", "backtest.live.journal.entries", "backtest.ledger.tax.", "backtest.market.")
_OWN_CLASSES = {f"{each.__module__}.{each.__name__}" for each in (Tax, EntryKind, Finding, Severity)}


@dataclass(frozen=True)
class Checkpoint:
    """The books of one account, or of a household's members, at the close of a date."""

    date: dt.date
    states: dict[str, BookState]


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one study, in a hidden folder beside the journal.

    Each is known by the `rules` of its accounts, by name. A household's has those of members without a book too.
    """

    journal: AccountJournal
    market: MarketData

    def load(self, rules: Mapping[str, BookRules]) -> Checkpoint | None:
        """None if there is none, or it no longer holds."""
        try:
            code, key, pickled = self._path(rules).read_bytes().split(b"\n", 2)
            found = _BookUnpickler(io.BytesIO(pickled)).load() if code.decode() == _code_hash() else None
        except Exception:  # A damaged file can fail in any way, and the books are then simply made anew.
            return None
        if isinstance(found, Checkpoint) and key.decode() == self._key(rules, found.date, pickled):
            return found
        return None

    def save(self, rules: Mapping[str, BookRules], checkpoint: Checkpoint) -> None:
        pickled = pickle.dumps(checkpoint)
        content = f"{_code_hash()}\n{self._key(rules, checkpoint.date, pickled)}\n".encode() + pickled
        with suppress(OSError):  # Without it the next run is only slower.
            self._path(rules).parent.mkdir(exist_ok=True)
            write_whole(self._path(rules), content)

    def _path(self, rules: Mapping[str, BookRules]) -> Path:
        name = hashlib.sha256(os.fsencode(f"{self.journal.study}/{min(rules)}")).hexdigest()[:32]
        return self.journal.path.with_name(".books") / name

    def _key(self, rules: Mapping[str, BookRules], date: dt.date, pickled: bytes) -> str:
        settings = self.market.settings
        entries = [self.journal.fingerprint(account, date) for account in rules]
        made_from = (rules, settings.data, settings.account, entries, self.market.fingerprint(date))
        return hashlib.sha256(repr(made_from).encode() + pickled).hexdigest()


class _BookUnpickler(pickle.Unpickler):
    """Builds only the classes of a book, so that a file in a shared folder cannot make it call anything else."""

    def find_class(self, module: str, name: str) -> type:
        if f"{module}.{name}" in _LIBRARY_CLASSES | _OWN_CLASSES:
            return super().find_class(module, name)
        if module.startswith(_OWN_MODULES):
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a book")


@cache
def _code_hash() -> str:
    digest = hashlib.sha256()
    for folder in _CODE:
        for file in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
