"""The `[data]` section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from backtest.settings.account import Account
from backtest.settings.section import Period, Section
from strategies.core import AnnualRate, Plausible

PLAUSIBLE_RATE = Plausible(0.24)
"""A risk-free rate above this looks like percent: bills have paid 17%, and 0.25 is the usual step in percent."""


def _a_currency(code: str) -> str:
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f"'{code}' is no currency: give its three letters, such as USD, or GBp for pence")
    return code if code in ("GBp", "ZAc") else code.upper()


Currency = Annotated[str, AfterValidator(_a_currency)]


class Data(Section):
    """Which series a run uses, and how often."""

    benchmark: str | dict[str, float] | None = None
    """A series; weights by series, rebalanced every bar; or "cap_weighted", for the assets by market cap."""
    benchmark_weights: str | dict[str, Any] | None = None
    """The index's weights: an imported set, a file (or a table of `path` and reader options), or "cap_weighted"."""
    assets: tuple[str, ...] | None = Field(None, min_length=1)
    """The assets to choose from. By default every price series that is not in the benchmark."""
    risk_free: Annotated[AnnualRate | str, PLAUSIBLE_RATE] = 0.0
    """An annual rate, or the name of a rate series. Cash earns it."""
    frequency: Period | None = None
    """Take each period's last price. By default the data's own frequency."""
    periods_per_year: float | None = Field(None, gt=0)
    """Bars in a year. By default told from the dates."""
    stamps: Literal["day", "period"] | None = None
    """Whether weekly or monthly prices are closes of their own day, or of its period. By default told from them."""
    members_only: bool = False
    """Hold only the index members of each date, by the imported membership spells."""
    currency: Currency | None = None
    """The account's currency, such as "USD", into which prices, caps and the benchmark are converted."""
    currencies: dict[str, Currency] = Field(default_factory=dict)
    """The currency of each series' prices, with "*" for those of which the data does not say."""
    aliases: dict[str, str] = Field(default_factory=dict)
    """The study's symbol for each of a broker's that differs, as in `{ UCG = "UCG.MI" }`."""

    score_lag: int = Field(0, ge=0, le=3650)
    """The days after its date from which a score is known, such as 90 for figures dated at a quarter's end."""

    def in_own_symbols(self, account: Account) -> Account:
        """The account with its starting holdings under the study's symbols."""
        if not self.aliases:
            return account
        lots = [lot.model_copy(update={"asset": self.own_symbol(lot.asset)}) for lot in account.opening_lots]
        return account.model_copy(update={"holdings": self.own_shares(account.holdings), "opening_lots": tuple(lots)})

    def own_symbol(self, symbol: str) -> str:
        return self.aliases.get(symbol, symbol)

    def own_shares(self, shares: Mapping[str, float]) -> dict[str, float]:
        """Shares by the study's symbols, added up where two are one."""
        own: dict[str, float] = {}
        for symbol, count in shares.items():
            own[self.own_symbol(symbol)] = own.get(self.own_symbol(symbol), 0.0) + count
        return own

    @property
    def weights_name(self) -> str | None:
        """The name of `benchmark_weights` in the dataset."""
        choice = self.benchmark_weights
        return str(choice.get("path")) if isinstance(choice, dict) else choice

    @field_validator("assets")
    @classmethod
    def _each_once(cls, assets: tuple[str, ...] | None) -> tuple[str, ...] | None:
        names = pd.Index(assets or ())
        if names.has_duplicates:
            raise ValueError(f"'{names[names.duplicated()][0]}' is listed twice")
        return assets

    @field_validator("aliases", mode="before")
    @classmethod
    def _no_alias_of_an_alias(cls, aliases: Any) -> Any:
        if not isinstance(aliases, Mapping):
            return aliases
        for symbol, own in aliases.items():
            if isinstance(own, Mapping):
                raise ValueError(f'put a symbol that has a dot in quotes, as in "{symbol}.{next(iter(own), "B")}"')
            if isinstance(own, str) and aliases.get(own, own) != own:
                raise ValueError(f"'{symbol}' stands for '{own}', which is an alias too: name the study's symbol")
        return aliases

    @field_validator("benchmark")
    @classmethod
    def _whole_blend(cls, benchmark: Any) -> Any:
        if isinstance(benchmark, dict) and abs(sum(benchmark.values()) - 1) > 1e-6:
            raise ValueError(f"the weights of a blend must sum to 1, not {sum(benchmark.values()):g}")
        return benchmark


class StudyData(Data):
    """Where the data is, which series a run uses, and how often."""

    store: str | None = None
    """The folder of a store."""
    snapshot: int | None = Field(None, ge=1)
    """Pin the store to this snapshot. By default the newest."""
    files: tuple[str | dict[str, Any], ...] = ()
    """Files to read in place of a store: paths, or tables of `path` and the options of `data import`."""
    scores: str | dict[str, Any] | None = None
    """A file or folder of scores, or a table of `path` and reader options. They join any that the store holds."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.store is None) == (not self.files):
            raise ValueError('give either `store = "folder"` or `files = ["prices.csv"]`')
        if self.snapshot is not None and self.store is None:
            raise ValueError("snapshot needs `store`")
        return self
