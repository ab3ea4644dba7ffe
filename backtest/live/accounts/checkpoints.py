"""Saved states of books, so that a signal's time does not grow with an account's age.

A checkpoint is only a cache: deleting the folder loses nothing. It is used only while everything that it was made from
is unchanged, which is the account's entries and the data up to its date, the study's keys, and this code.
"""

import hashlib
import io
import os
import pickle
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
class Checkpoints:
    """The checkpoints of one study's accounts, in a hidden folder beside the journal."""

    journal: AccountJournal
    market: MarketData

    def load(self, account: str, rules: BookRules) -> BookState | None:
        """An account's saved state; None if there is none, or it no longer holds."""
        try:
            code, key, pickled = self._path(account).read_bytes().split(b"\n", 2)
            state = _BookUnpickler(io.BytesIO(pickled)).load() if code.decode() == _code_hash() else None
        except Exception:  # A damaged file can fail in any way, and the book is then simply made anew.
            return None
        if isinstance(state, BookState) and key.decode() == self._key(account, rules, state, pickled):
            return state
        return None

    def save(self, account: str, rules: BookRules, state: BookState, recent_lists: set[int]) -> None:
        """Save a state. `recent_lists` are the numbers of the trade lists that a sale may still answer."""
        state.forget_the_past(recent_lists)
        pickled = pickle.dumps(state)
        content = f"{_code_hash()}\n{self._key(account, rules, state, pickled)}\n".encode() + pickled
        with suppress(OSError):  # Without it the next run is only slower.
            self._path(account).parent.mkdir(exist_ok=True)
            write_whole(self._path(account), content)

    def _path(self, account: str) -> Path:
        name = hashlib.sha256(os.fsencode(f"{self.journal.study}/{account}")).hexdigest()[:32]
        return self.journal.path.with_name(".books") / name

    def _key(self, account: str, rules: BookRules, state: BookState, pickled: bytes) -> str:
        settings = self.market.settings
        entries = self.journal.fingerprint(account, state.date)
        made_from = (rules, settings.data, settings.account, entries, self.market.fingerprint(state.date))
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
