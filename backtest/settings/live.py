"""The `[live]` section of a study."""

import re
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from backtest.errors import StudyError
from backtest.settings.data import StudyData
from backtest.settings.schedule import Schedule
from backtest.settings.section import Section
from backtest.settings.tax import Tax
from strategies.core import Plausible, nearest


class LiveAccount(Section):
    """What sets one real account apart from the study."""

    exclude: tuple[str, ...] = ()
    """Assets that it never holds."""
    keep: tuple[str, ...] = ()
    """Holdings that are never sold."""
    strategy: dict[str, Any] = Field(default_factory=dict)
    """Keys of the strategy that differ."""
    keep_cash: float = Field(0.0, ge=0)
    """Money that is not invested."""
    deposit: float = 0.0
    """Money to invest that its holdings do not show yet; negative for a withdrawal to raise."""
    tax: dict[str, Any] = Field(default_factory=dict)
    """Keys of `[tax]` that differ."""
    trades: tuple[str, ...] = ()
    """Files of recent trades that can wash its losses: its own, a spouse's, a retirement account's."""
    review_tax: Annotated[float | None, Plausible(0.3)] = Field(None, ge=0)
    """In place of that of `[live]`."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for name in self.keep:
            if name in self.exclude:
                raise ValueError(f"'{name}' is in both `keep` and `exclude`: drop one of the two")
        return self

    def own_tax(self, tax: Tax) -> Tax:
        return Tax(**tax.model_dump(exclude_unset=True) | self.tax) if self.tax else tax


class OrderLayout(Section):
    """The columns and the words of a custodian's file of orders."""

    FIELD: ClassVar[re.Pattern[str]] = re.compile(r"\{([^{}]*)\}")
    FIELDS: ClassVar[tuple[str, ...]] = (
        *("account", "symbol", "side", "quantity", "shares"),
        *("price", "amount", "currency", "date", "reason"),
    )

    columns: dict[str, str]
    """By its heading, what each column holds: any text, in which a field such as "{symbol}" is filled in."""
    buy: str = "BUY"
    """The word for the side of a purchase."""
    sell: str = "SELL"
    """The word for the side of a sale."""

    @field_validator("columns")
    @classmethod
    def _make_an_order(cls, columns: dict[str, str]) -> dict[str, str]:
        used = {name for template in columns.values() for name in cls.FIELD.findall(template)}
        for name in sorted(used - set(cls.FIELDS)):
            raise ValueError(f"there is no field {{{name}}}; {nearest(name, cls.FIELDS)}")
        has_size = "shares" in used or ("side" in used and bool(used & {"quantity", "amount"}))
        if "symbol" not in used or not has_size:
            raise ValueError(
                'an order needs "{symbol}", and either the signed "{shares}" or "{side}" with "{quantity}", '
                "each in its braces"
            )
        return columns


class Live(Section):
    """Which strategy gives signals, when, and what holds one back."""

    strategy: str | None = None
    """The strategy to follow. By default the only one."""
    calendar: str | None = None
    """The exchange, such as "XNYS". The backtest uses it too."""
    holdings: str | None = None
    """A file or a folder of positions, read anew for each signal. By default the journal's, or the simulated ones."""
    accounts: dict[str, LiveAccount] = Field(default_factory=dict)
    """By account, its own strategy keys, exclusions, holdings and cash to keep, deposit, tax and recent trades."""
    households: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """By taxpayer, the accounts that share one wash-sale window and one year's netting."""
    household: bool = False
    """Add the accounts up as one."""
    trades: tuple[str, ...] = ()
    """Files of recent trades, to keep out of wash sales."""
    allow_late: tuple[str, ...] = ()
    """Symbols whose prices are not waited for, such as a halted stock's."""
    dividend_days: int = Field(0, ge=0, le=100)
    """For how many days after its ex-date a dividend is receivable, unless the broker shows it paid sooner."""
    keep_old_lots: bool = False
    """Book the sales that release 0.2 recorded by its rules, which keeps the gains that it showed."""
    review_turnover: Annotated[float | None, Plausible(1.0)] = Field(None, gt=0)
    """Hold a signal whose one-way turnover is above this share of the account. A first purchase is exempt."""
    review_order: float | None = Field(None, gt=0)
    """Hold a signal with an order worth more than this much money."""
    review_tax: Annotated[float | None, Plausible(0.3)] = Field(None, ge=0)
    """Hold a signal whose estimated tax is above this share of the account."""
    review_jump: Annotated[float | None, Plausible(2.0)] = Field(None, gt=0)
    """Hold a signal if a price has moved by more than this from one quote to the next since the last rebalance.

    By default 0.45, for daily prices on the signal's own day.
    """
    broker: Literal["ibkr"] | OrderLayout | None = None
    """Also write the orders as a file to upload: "ibkr", or a table of your own `columns` and words."""
    delay_minutes: float = Field(30.0, ge=0, le=1440)
    """How long after the close the scheduler runs."""
    retry_minutes: float = Field(15.0, gt=0, le=1440)
    """How long it waits to try again after late data, a fault or a failed delivery."""
    alert_minutes: float = Field(120.0, ge=0, le=1200)
    """How long data may be late before that is announced."""
    inbox: str | dict[str, Any] | None = None
    """A folder whose files are imported into the store; or a table of `path` and the options of `data import`."""
    fetch: bool = False
    """Download prices when the store lacks the latest."""
    notify: str = "TRUEWEIGHT_NOTIFY"
    """The environment variable that holds the Apprise addresses."""

    @field_validator("notify", mode="before")
    @classmethod
    def _a_name_not_an_address(cls, value: Any) -> Any:
        if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z_]\w*", value):
            raise ValueError("name an environment variable, and put the addresses in it: a study is copied to reports")
        return value

    def keys_of(self, account: str) -> LiveAccount:
        return self.accounts.get(account) or LiveAccount()

    @model_validator(mode="after")
    def _households_are_apart(self) -> Self:
        if self.households and self.household:
            raise ValueError("`household` adds all accounts up, and `households` keeps them apart: drop one of the two")
        seen = set()
        for members in self.households.values():
            for name in members:
                if name in seen:
                    raise ValueError(f"households: '{name}' is listed twice, and an account has one taxpayer")
                seen.add(name)
        return self

    def household_of(self, account: str) -> tuple[str, ...]:
        """The accounts of the household that this one is in, itself included; none if it is in none."""
        for members in self.households.values():
            if account in members:
                return members
        return ()

    def on_one_calendar(self, schedule: Schedule) -> Schedule:
        """The schedule under this section's calendar, so that the backtest and the signals agree on dates."""
        if self.calendar is None:
            return schedule
        if schedule.calendar not in (None, self.calendar):
            raise StudyError(
                f"[live] calendar is '{self.calendar}' and [schedule] calendar is '{schedule.calendar}', "
                "but a backtest and its signals share one: delete either key"
            )
        return schedule.model_copy(update={"calendar": self.calendar})

    def check(self, data: StudyData, strategies: Collection[str]) -> None:
        if self.strategy is not None and self.strategy not in strategies:
            raise StudyError(f"[live] there is no strategy '{self.strategy}'; {nearest(self.strategy, strategies)}")
        if (self.inbox is not None or self.fetch) and data.store is None:
            raise StudyError('[live] `inbox` and `fetch` fill a store: under [data], give `store = "folder"`')

    def chosen(self, strategies: Collection[str]) -> str:
        if self.strategy is None and len(strategies) > 1:
            raise StudyError(
                f"a signal follows one strategy, and there are {len(strategies)}: add a [live] section with "
                f'`strategy = "NAME"`, choosing from {", ".join(strategies)}. `backtest signal` also takes --strategy'
            )
        return self.strategy or next(iter(strategies))
