"""The real accounts of one run: each one's book and settings. What is wrong with one spares the others."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from backtest.errors import StudyError
from backtest.ledger.tax.lots import WASH_DAYS
from backtest.live.account import Simulated
from backtest.live.bookkeeping import Bookkeeper
from backtest.live.exports import Export, Exports, chosen, fills_of
from backtest.live.journal.accounts import History, known_as
from backtest.live.journal.rows import UNNAMED, Fill
from backtest.live.real import Real
from backtest.live.reconcile import Reconciled, Reconciler
from backtest.settings import Live
from backtest.settings.live import LiveAccount
from backtest.study.file import Study
from backtest.study.source import beside
from data_store import DataError
from data_store.core import household, listed, read_trades
from strategies import StrategyError
from strategies.core import nearest

HOUSEHOLD = "household"
FAULTS = (StudyError, DataError, StrategyError)


@dataclass(frozen=True)
class Request:
    """What a user asks of the accounts, beyond the study."""

    exports: Exports | None = None
    standing: bool = False
    """Whether they come from `[live] holdings`."""
    account: str | None = None
    household: bool = False
    deposit: float | Mapping[str, float] | None = None
    trades: Sequence[Path] = ()

    def check(self) -> None:
        """With one account there is no other to go on with, so its fault is raised before any work."""
        if self.exports is not None and len(self.exports) == 1:
            (only,) = self.exports.values()
            if isinstance(only, Exception):
                raise only


@dataclass(eq=False)
class Clients:
    """`today` is the last day of which anything is known: `--as-of`, or the clock's."""

    study: Study
    model: Simulated
    date: dt.date
    today: dt.date
    request: Request
    histories: dict[str, History]
    _trades: dict[Path, list[Fill]] = field(default_factory=dict)

    @property
    def _live(self) -> Live:
        return self.study.sections["live"]

    @cached_property
    def sources(self) -> Mapping[str, Export | Exception | None]:
        """Each account's export; None where the journal stands for it. Empty if there is no real account."""
        request, exports = self.request, self.request.exports
        if exports is None:
            return dict.fromkeys(self._kept())
        exports = chosen(exports, request.account)
        if request.account is None and (request.household or self._live.household):
            return {HOUSEHOLD: _added_up(exports)}
        (name, export), *others = exports.items()
        if others or request.account or name in self._live.accounts or name in self.histories:
            return exports
        kept = {each: history for each, history in self.histories.items() if history.statements}
        return {known_as(name if isinstance(export, Export) and export.named else None, kept): export}

    @cached_property
    def accounts(self) -> dict[str, Real | Exception]:
        data, found = self.study.settings.data, dict[str, Real | Exception]()
        series = self.model.plan.market.panel.dataset.prices.columns
        for symbol, own in data.aliases.items():
            if own != symbol and own not in series:
                raise StudyError(f"aliases: '{symbol}' stands for '{own}', which has no prices; {nearest(own, series)}")
        deposits = self._deposits()
        for name, source in self.sources.items():
            try:
                found[name] = source if isinstance(source, Exception) else self._real(name, source, deposits)
            except FAULTS as error:
                found[name] = error
        return found

    def notes(self) -> list[str]:
        """Settings and trades that reach no account, as a mistyped name's would not."""
        names, found = self.sources, []
        is_one_of_them = len(names) == 1 and next(iter(names)) in (*self._live.accounts, self.request.account)
        if (unused := [name for name in self._live.accounts if name not in names]) and not is_one_of_them:
            found.append(
                f"[live.accounts] has {listed(unused)}, but the accounts are {listed(names)}: so it is not used"
            )
        strays = {fill.account or "no account" for fill in self._shared_trades if fill.account not in names}
        if strays and len(names) > 1:
            found.append(
                f"the recent trades of {listed(sorted(strays))} are taken to bear on every account: "
                "list such a file in the `trades` of those that it concerns"
            )
        return found

    def _kept(self) -> list[str]:
        kept = [
            name
            for name, each in self.histories.items()
            if each.statements[:1] and each.statements[0].date <= self.today
        ]
        if (account := self.request.account) is not None:
            if account not in kept:
                raise StudyError(
                    f"--account: the journal keeps no '{account}'; {nearest(account, kept)}. Give --holdings"
                )
            return [account]
        if self.request.household or (self._live.household and kept):
            if HOUSEHOLD not in kept:
                raise StudyError("a household is added up from its accounts' holdings: give --holdings")
            return [HOUSEHOLD]
        return kept

    def _deposits(self) -> Mapping[str, float]:
        given = self.request.deposit
        if given is None or isinstance(given, Mapping):
            for name in (each for each in given or () if each not in self.sources):
                raise StudyError(f"--deposit: there is no account '{name}'; {nearest(name, self.sources)}")
            return given or {}
        if not self.sources:
            raise StudyError("--deposit adds to real holdings: give --holdings, or `flows` for the simulated account")
        if len(self.sources) > 1:
            raise StudyError(f"--deposit: say whose it is, as in --deposit {next(iter(self.sources))}={given:g}")
        return dict.fromkeys(self.sources, given)

    @cached_property
    def _reconcile(self) -> Reconciler:
        plan = self.model.plan
        days = plan.market.timeline.days[self.model.calendar_bars].tolist()
        previous = max((day for day in days if day < self.date), default=dt.date.min)
        return Reconciler(Bookkeeper(plan), self.date, self.today, previous, self.request.standing)

    def _real(self, name: str, export: Export | None, deposits: Mapping[str, float]) -> Real:
        keys, history = self._live.accounts.get(name) or LiveAccount(), self.histories.get(name) or History()
        if name in deposits:
            keys = LiveAccount(**keys.model_dump() | {"deposit": deposits[name]})
        found = self._reconcile(name, export, history, keys.own_tax(self.study.settings.tax))
        if found.book.tax.applies:
            self._heed_trades(name, keys, found)
        if export is not None and "cash" in self.study.document.get("account", {}):
            found.notes.append(
                "`[account] cash` only starts the simulated account: to invest new money, give --deposit"
            )
        return Real(self.model, name, found, keys, history)

    def _heed_trades(self, name: str, keys: LiveAccount, found: Reconciled) -> None:
        files = [beside(self.study.path.parent, path) for path in keys.trades]
        trades = [fill for file in files for fill in self._read(file)]
        # Another client's trades wash nothing here. Those of an account that is no client's are taken for a spouse's.
        others = {*self.sources, *(self.request.exports or ()), *self.histories} - {name, UNNAMED}
        others = set() if name == HOUSEHOLD else others
        trades += [fill for fill in self._shared_trades if fill.account not in others]
        stated = {fill.account for fill in trades}
        own = stated if name == HOUSEHOLD or (name == UNNAMED and len(stated) == 1) else {name, ""}
        found.book.heed((fill for fill in trades if fill.date <= self.today), own)
        if not (files or self.request.trades or self._live.trades):
            is_known = found.kept_since is not None and (self.date - found.kept_since).days >= WASH_DAYS
            own_sales = f"this account's sales of the last {WASH_DAYS} days, nor " * (not is_known)
            found.notes.append(
                f"with no trade history, it could not check for wash sales against {own_sales}the trades of a spouse's "
                "or a retirement account: give them with --trades"
            )
        if found.kept_since is None or found.kept_since > dt.date(self.date.year, 1, 7):
            before = "" if found.kept_since is None else f" before {found.kept_since}"
            found.notes.append(f"gains realised earlier this year{before} are not known: count them in `outside_gains`")

    @cached_property
    def _shared_trades(self) -> list[Fill]:
        files = [*self.request.trades, *(beside(self.study.path.parent, path) for path in self._live.trades)]
        return [fill for file in dict.fromkeys(files) for fill in self._read(file)]

    def _read(self, file: Path) -> list[Fill]:
        if file not in self._trades:
            self._trades[file] = fills_of(read_trades(file), self.study.settings.data)
        return self._trades[file]


def _added_up(exports: Exports) -> Export:
    each = []
    for export in exports.values():
        if isinstance(export, Exception):
            raise export
        each.append(export)
    written = min((export.written for export in each if export.written), default=None)
    return Export(household(export.holdings for export in each), written)
