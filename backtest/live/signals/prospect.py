"""A prospect's account, whose signal can be had under any keys of the tax-aware rule."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from backtest.errors import StudyError
from backtest.live.accounts.exports import Exports
from backtest.live.accounts.sources import Request
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import StatedHoldings
from backtest.live.signals.by_hand import Occasion
from backtest.live.signals.run import SignalRun
from backtest.live.signals.signal import Signal
from backtest.study.file import Study, faults_in
from backtest.study.toml_text import toml_key, toml_value
from data_store.core import listed
from strategies import TaxAware
from strategies.risk import USUAL_AVERSION

_NO_BUDGET = 1_000_000_000
"""A `max_gains` that never binds. A study file cannot unset the study's own."""
_ROUNDED_SHARES = 1e-3
"""The part of a position that its lots may lack, as brokers round fractions."""


class Prospect:
    """One export on one date. The journal is neither read nor written, so a client of the same name counts for nothing.

    Attributes
    ----------
    aversion
        The risk aversion that the account has under the study as it is.
    """

    def __init__(self, occasion: Occasion, exports: Exports, trades: Sequence[Path]) -> None:
        (self.name,) = exports.names
        self._occasion = occasion
        self._export = exports.get(self.name)
        self._request = Request(exports, account=self.name, trades=trades)
        self._study = occasion.view.study
        self._keys = occasion.view.live.keys_of(self.name)
        with faults_in(self._study.path):
            self.tax = self._keys.own_tax(self._study.settings.tax)
            if self.tax.is_sheltered:
                raise StudyError("a proposal weighs tax against risk: give `short_term` and `long_term` under [tax]")
            followed = self._study.strategy_of(self.name, occasion.view.strategy)
            self._switch = {} if isinstance(followed, TaxAware) else {"use": TaxAware.use}
            rule = self._study_with(self._overrides({})).strategy_of(self.name, occasion.view.strategy)
        assert isinstance(rule, TaxAware)
        self.aversion = rule.risk_aversion or USUAL_AVERSION
        self._rule = rule

    def signal(self, keys: Mapping[str, float]) -> Signal:
        """What `signal --force` gives once the study has the `lines` of these keys."""
        view = replace(self._occasion.view, study=self._study_with(self._strategy_keys(keys)))
        no_journal = AccountJournal(Path(os.devnull), view.study.path.name)
        run = SignalRun(view, self._request, self._occasion.today, no_journal, scheduled=False, dry_run=True)
        run.decide(force=True)
        made = run.signal(self._occasion.notes)
        assert isinstance(made, Signal)
        if made.failure:
            raise StudyError(f"the tax-aware rule has no targets for '{self.name}' on {made.date}: {made.failure}")
        self._require_costs(made)
        return made

    def lines(self, keys: Mapping[str, float]) -> str:
        """The lines that give the account these keys in the study."""
        heading = f"[live.accounts.{toml_key(self.name)}]"
        if self.name in self._occasion.view.live.accounts:
            heading = f"# under {heading}, in place of any other `strategy` there"
        return f"{heading}\nstrategy = {toml_value(self._strategy_keys(keys))}"

    def cost_of(self, symbols: list[str]) -> float:
        wanted = set(symbols)
        return sum(lot.cost or 0.0 for lot in self._holdings.lots if lot.symbol in wanted)

    def _strategy_keys(self, keys: Mapping[str, float]) -> dict[str, Any]:
        """The account's `strategy`: these keys, and what lifts the study's own limits on the size of a move."""
        own: dict[str, Any] = {key: int(value) if value % 1 == 0 else value for key, value in keys.items()}
        if self._rule.max_gains is not None:
            own.setdefault("max_gains", _NO_BUDGET)
        if self._rule.max_turnover is not None:
            own["max_turnover"] = 1.0
        return self._overrides(own)

    def _overrides(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """These keys over those that the study gives the account, as far as the tax-aware rule takes them."""
        taken = {"use", *TaxAware.model_fields} - {"max_tracking_error"}
        return {key: value for key, value in self._keys.strategy.items() if key in taken} | self._switch | dict(keys)

    def _study_with(self, strategy: dict[str, Any]) -> Study:
        """The study of this account alone, with that `strategy`."""
        accounts = {self.name: self._keys.model_copy(update={"strategy": strategy})}
        live = self._occasion.view.live.model_copy(update={"accounts": accounts, "households": {}, "household": False})
        return replace(self._study, sections={**self._study.sections, "live": live})

    @cached_property
    def _holdings(self) -> StatedHoldings:
        return self._export.as_entry(self.name, self._occasion.today, self._study.settings.data)

    def _require_costs(self, made: Signal) -> None:
        """A signal takes an unknown cost to be the lot's value, which here would promise a move free of tax."""
        with_a_cost: dict[str, float] = defaultdict(float)
        for lot in self._holdings.lots:
            if lot.has_cost:
                with_a_cost[lot.symbol] += lot.shares
        lacking = [
            symbol
            for symbol, shares in self._holdings.shares.items()
            if with_a_cost[symbol] < shares * (1 - _ROUNDED_SHARES) and symbol not in made.outside
        ]
        if lacking:
            raise StudyError(
                f"the holdings give no cost for some or all of {listed(lacking)}, so the tax of a sale is not known. "
                "Give the broker's export of the lots, or the columns symbol,shares,acquired,cost"
            )
