"""The one list of corporate actions, which the simulator and every real account's book follow.

Splits and dividends are reported with the prices or inferred from them. Renames, mergers and spin-offs are declared.
"""

import datetime as dt
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.market.panel import Panel
from backtest.market.timeline import as_days
from backtest.settings import Account
from data_store.core import (
    ACTIONS_HEADER,
    Declared,
    ShareHistory,
    csv_line,
    declared_rows,
    split_beside_spin_off,
    usual_ratio,
)

_DATE = attrgetter("date")
_RECENT = pd.Timedelta(days=10)
"""New shares whose last close is older than this have no price."""
_ORDINARY_DIVIDEND = 0.25
"""A dividend under this share of what is spun off on its day is not the vendor's record of that."""
_SAME_PRICE = 2e-5


class ActionKind(StrEnum):
    """What happened to a share."""

    SPLIT = "split"
    DIVIDEND = "dividend"
    UNDECLARED = "undeclared"
    """A large distribution or an odd split, which is how vendors record a spin-off."""
    SPIN_OFF = "spin_off"
    MERGER = "merger"
    RENAME = "rename"
    DELISTING = "delisting"
    FIRST_CLOSE = "first_close"
    """Raw closes take over from the adjusted price. That changes a simulated share, and no real one."""


class Action(NamedTuple):
    """One corporate action, for one share as it counts after that day's split. Money is in the account's currency."""

    date: dt.date
    """The first day from its own on which there are prices."""
    kind: ActionKind
    symbol: str
    ratio: float = 1.0
    """Shares for each one held: its own for a split, and `new_symbol`'s for a spin-off or a merger.

    For what is undeclared, the value with it over the value without.
    """
    cash: float = 0.0
    """A dividend before withholding, a merger's cash, or an undeclared distribution."""
    price: float = 0.0
    """The share's close. For a spin-off it includes the day's other spin-offs that come later in the list."""
    new_symbol: str = ""
    new_price: float = 0.0
    """The close of `new_symbol`; or, if it has none, what the prices of `symbol` imply."""
    is_priced: bool = True
    """Whether `new_price` is a real close."""
    taxable: bool = False

    @property
    def changes_shares(self) -> bool:
        """Whether a real holding is another one afterwards, so that an earlier count of it is wrong."""
        return self.kind in (ActionKind.SPLIT, ActionKind.UNDECLARED, ActionKind.SPIN_OFF, ActionKind.MERGER)

    def __str__(self) -> str:
        what = self.kind.replace("_", "-")
        if self.kind == ActionKind.UNDECLARED:
            what = "large distribution" if self.cash else f"split of {self.ratio:g}"
        return f"{self.symbol}'s {what} on {self.date}"

    @property
    def basis_share(self) -> float:
        """The share of a lot's basis that a spin-off takes: that of its value at the close."""
        spun_off = self.ratio * self.new_price
        return spun_off / (self.price + spun_off)

    def told(self, shares: float) -> str:
        """What it did to a holding of so many shares."""
        held = f"{shares:,.10g} shares"
        new_shares = f"{shares * self.ratio:,.10g}"
        if self.kind == ActionKind.SPLIT:
            return f"a split turned {held} into {new_shares}"
        if self.kind == ActionKind.SPIN_OFF:
            return f"a spin-off gave {new_shares} {self.new_symbol} for {held}, and {self.basis_share:.1%} of the basis"
        if self.kind == ActionKind.RENAME:
            return f"it was renamed from {self.symbol}"
        if self.kind == ActionKind.DELISTING:
            return f"it was delisted, and {held} were paid out at its last price, for {shares * self.price:,.2f}"
        parts = []
        if self.new_symbol:
            parts.append(f"{new_shares} {self.new_symbol}")
        if self.cash:
            parts.append(f"{shares * self.cash:,.2f} in cash")
        return f"a merger turned {held} into {' and '.join(parts)}"


def row_to_declare(date: dt.date | None, symbol: str, kind: str, new_symbol: str = "NEW") -> str:
    """A row for the actions table, in which the user fills in what is written in capitals."""
    terms = {"rename": ["", ""], "spin_off": ["RATIO", ""], "merger": ["RATIO", "CASH"]}
    return csv_line([str(date or "DATE"), symbol, kind, new_symbol, *terms[kind]])


def how_to_declare(rows: Iterable[str]) -> str:
    """What to do with such rows."""
    quoted = " and ".join(f"`{row}`" for row in rows)
    return f"put {quoted} under the header `{ACTIONS_HEADER}`, and import that file with `--as actions`"


class Exchange(NamedTuple):
    """A spin-off or a merger, for one of the simulator's units."""

    action: Action
    bar: int
    asset: int
    shares: float
    """The shares that a unit is on the action's date."""
    new_asset: int | None
    """None if no shares are delivered, because there are none or the run cannot hold them."""
    new_units: float
    cash: float
    """With the value of any new shares that are not delivered."""
    dividends: float = 0.0
    """What the new units are paid after the action's date and within its bar, as on weekly or monthly bars."""

    @property
    def ends_holding(self) -> bool:
        return self.action.kind == ActionKind.MERGER

    def gain(self, unit_prices: np.ndarray) -> float:
        """What it adds to the value of a unit at these prices, dividends aside."""
        received = self.cash
        if self.new_asset is not None:
            received += self.new_units * unit_prices[self.new_asset]
        return float(received - unit_prices[self.asset] if self.ends_holding else received)


class _Payouts(NamedTuple):
    """One asset's cash dividends, in order of time. They are arrays, as a market has tens of thousands."""

    days: np.ndarray
    cash: np.ndarray
    """For one share as it counts on that day, in the account's currency."""
    closes: np.ndarray


_RESCALING = (ActionKind.SPLIT, ActionKind.UNDECLARED, ActionKind.FIRST_CLOSE)


@dataclass(frozen=True, eq=False)
class Actions:
    """The actions of a panel's assets, in order of time, and what they make of the simulator's units.

    A unit is one share from before any split. An undeclared spin-off's value buys more of it at that day's close.
    """

    panel: Panel
    _changes: list[Action]
    """Every action but the cash dividends, in order of time."""
    _payouts: list[_Payouts]
    """The cash dividends, by asset."""

    @classmethod
    def of(cls, panel: Panel, account: Account) -> "Actions":
        declared = [row for row in declared_rows(panel.dataset.actions) if row.symbol in panel.assets]
        stated = _stated_distributions(panel, account)
        rescalings: list[Action] = []
        others: list[Action] = []
        payouts = []
        for symbol, history in panel.share_histories.items():
            spin_offs = [row for row in declared if row.symbol == symbol and row.kind == "spin_off"]
            history, spun_off = _with_spin_offs(panel, symbol, history, spin_offs)
            cash_rows, spin_off_rows = _distributions(history, account.spin_off_above, stated.get(symbol, {}))
            rescalings += _rescalings(panel, symbol, history, spin_off_rows)
            others += spun_off
            payouts.append(_payouts(panel, symbol, history, cash_rows))
        others += _ends(panel, declared)
        others += [
            Action(row.date.date(), ActionKind.RENAME, row.symbol, new_symbol=row.new_symbol) for row in panel.renames
        ]
        last_day = panel.timeline.days[-1].item()
        changes = sorted((action for action in rescalings + others if action.date <= last_day), key=_DATE)
        return cls(panel, changes, payouts)

    @cached_property
    def every(self) -> list[Action]:
        """On one day, splits come first, then dividends, then the declared actions and the delistings."""
        dividends = [
            Action(date, ActionKind.DIVIDEND, symbol, cash=cash, price=close)
            for symbol, paid in zip(self._places, self._payouts, strict=True)
            for date, cash, close in zip(paid.days.tolist(), paid.cash.tolist(), paid.closes.tolist(), strict=True)
        ]
        splits = [action for action in self._changes if action.kind in _RESCALING]
        others = [action for action in self._changes if action.kind not in _RESCALING]
        return sorted(splits + dividends + others, key=_DATE)

    def between(self, after: dt.date, last: dt.date) -> list[Action]:
        """The actions after one day, up to and including another."""
        return self.every[bisect_right(self.every, after, key=_DATE) : bisect_right(self.every, last, key=_DATE)]

    @cached_property
    def endings(self) -> dict[str, Action]:
        """By symbol, the merger or the delisting that ended it."""
        return {each.symbol: each for each in self._changes if each.kind in (ActionKind.MERGER, ActionKind.DELISTING)}

    def _bar_of(self, action: Action) -> int:
        return int(self.panel.timeline.days.searchsorted(np.datetime64(action.date)))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {symbol: place for place, symbol in enumerate(self.panel.assets.tolist())}

    @cached_property
    def rescalings(self) -> list[tuple[int, int, Action]]:
        """The bar and the asset of each action that changes how many shares a unit is."""
        actions = (action for action in self._changes if action.kind in _RESCALING)
        return [(self._bar_of(action), self._places[action.symbol], action) for action in actions]

    @cached_property
    def unit_prices(self) -> np.ndarray:
        """Raw closes times the shares that a unit is, bar by asset."""
        prices = self.panel.closes.copy() if self.rescalings else self.panel.closes
        for bar, asset, action in self.rescalings:
            prices[bar:, asset] *= action.ratio
        return prices

    @cached_property
    def _rescalings_by_asset(self) -> dict[int, list[Action]]:
        by_asset = defaultdict(list)
        for _, asset, action in self.rescalings:
            by_asset[asset].append(action)
        return by_asset

    def _shares_a_unit(self, asset: int, days: np.ndarray | np.datetime64) -> np.ndarray:
        """The shares that a unit of an asset is at the end of these days."""
        shares = np.ones(np.shape(days))
        for action in self._rescalings_by_asset[asset]:
            shares[days >= np.datetime64(action.date)] *= action.ratio
        return shares

    def _paid_a_unit(self, asset: int) -> np.ndarray:
        """Each of an asset's dividends, for one unit."""
        paid = self._payouts[asset]
        return paid.cash * self._shares_a_unit(asset, paid.days)

    @cached_property
    def dividends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bar, the asset and the cash for one unit of each dividend, in order of time."""
        every_asset = range(len(self._payouts))
        days = np.concatenate([paid.days for paid in self._payouts])
        assets = np.repeat(every_asset, [len(paid.days) for paid in self._payouts])
        per_unit = np.concatenate([self._paid_a_unit(asset) for asset in every_asset])
        order = np.argsort(days, kind="stable")
        return self.panel.timeline.days.searchsorted(days[order]), assets[order], per_unit[order]

    @cached_property
    def exchanges(self) -> list[Exchange]:
        """The spin-offs and mergers of the assets that have raw closes. An adjusted price has them in it."""
        exchanges = []
        for action in self._changes:
            if action.kind not in (ActionKind.SPIN_OFF, ActionKind.MERGER):
                continue
            asset = self._places[action.symbol]
            bar = int(self.panel.delisted_on[asset]) if action.kind == ActionKind.MERGER else self._bar_of(action)
            if self.panel.has_close[bar, asset]:
                exchanges.append(self._exchange(action, bar, asset))
        return exchanges

    def _exchange(self, action: Action, bar: int, asset: int) -> Exchange:
        day = np.datetime64(action.date)
        shares = float(self._shares_a_unit(asset, day))
        new_shares = action.ratio * shares
        cash = action.cash * shares
        new_asset = self._places.get(action.new_symbol)
        if new_asset is None or not action.is_priced or not self._trades_on(bar, new_asset):
            return Exchange(action, bar, asset, shares, None, 0.0, cash + new_shares * action.new_price)

        new_units = new_shares / float(self._shares_a_unit(new_asset, day))
        paid_on = self._payouts[new_asset].days
        is_in_rest_of_bar = (paid_on > day) & (paid_on <= self.panel.timeline.days[bar])
        dividends = new_units * float(self._paid_a_unit(new_asset)[is_in_rest_of_bar].sum())
        return Exchange(action, bar, asset, shares, new_asset, new_units, cash, dividends)

    def _trades_on(self, bar: int, asset: int) -> bool:
        return bool(self.panel.prices[bar, asset] > 0 and self.panel.delisted_on[asset] >= bar)


def _stated_distributions(panel: Panel, account: Account) -> dict[str, dict[dt.date, bool]]:
    """By symbol and ex-date, whether the study says that a distribution is a spin-off."""
    stated: dict[str, dict[dt.date, bool]] = defaultdict(dict)
    for distribution in account.distributions:
        symbol = panel.assets[panel.place("distributions", distribution.asset)]
        history = panel.share_histories[symbol]
        is_paid = (history.dividends[history.dates == pd.Timestamp(distribution.date)] > 0).any()
        if not is_paid and np.datetime64(distribution.date) <= panel.timeline.days[-1]:
            raise StudyError(f"distributions: '{distribution.asset}' has none on {distribution.date}; give its ex-date")
        stated[symbol][distribution.date] = distribution.kind == "spin_off"
    return stated


def _rates(panel: Panel, symbol: str, dates: np.ndarray) -> np.ndarray:
    """The account's currency for a unit of the symbol's own, at the bars of these dates."""
    if panel.exchange_rates is None:
        return np.ones(len(dates))
    bars = np.minimum(panel.timeline.days.searchsorted(dates), len(panel.prices) - 1)
    return panel.exchange_rates[bars, panel.assets.get_loc(symbol)]


def _rate(panel: Panel, symbol: str, date: pd.Timestamp) -> float:
    """The same for one date."""
    return float(_rates(panel, symbol, as_days([date.date()]))[0])


def _distributions(
    history: ShareHistory, spin_off_above: float, stated: dict[dt.date, bool]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a history whose dividend is cash, and those whose dividend stands for a spin-off."""
    rows = 1 + np.flatnonzero(history.dividends[1:] > 0)
    is_spin_off = history.dividends[rows] * history.splits[rows] > spin_off_above * history.closes[rows - 1]
    for date, is_stated_spin_off in stated.items():
        is_spin_off[history.dates[rows] == pd.Timestamp(date)] = is_stated_spin_off
    return rows[~is_spin_off], rows[is_spin_off]


def _payouts(panel: Panel, symbol: str, history: ShareHistory, rows: np.ndarray) -> _Payouts:
    """The dividends in these rows of a symbol's history, up to the last bar."""
    days = as_days(history.dates.values[rows])
    is_in_time = days <= panel.timeline.days[-1]
    days = days[is_in_time]
    rows = rows[is_in_time]
    rates = _rates(panel, symbol, days)
    return _Payouts(days, history.dividends[rows] * rates, history.closes[rows] * rates)


def _rescalings(panel: Panel, symbol: str, history: ShareHistory, spin_off_rows: np.ndarray) -> Iterator[Action]:
    """The actions in a symbol's prices that change how many shares a unit is."""
    if history.starts_late:
        adjustment = history.prices[0] / history.closes[0]
        if abs(adjustment - 1) > _SAME_PRICE:
            yield Action(history.dates[0].date(), ActionKind.FIRST_CLOSE, symbol, adjustment)

    for row in 1 + np.flatnonzero(history.splits[1:] != 1):
        date = history.dates[row]
        split = history.splits.item(row)
        kind = ActionKind.SPLIT if usual_ratio(split) else ActionKind.UNDECLARED
        yield Action(date.date(), kind, symbol, split, price=history.closes.item(row) * _rate(panel, symbol, date))

    for row in spin_off_rows:
        date = history.dates[row]
        paid = history.dividends.item(row)
        close = history.closes.item(row)
        rate = _rate(panel, symbol, date)
        yield Action(date.date(), ActionKind.UNDECLARED, symbol, 1 + paid / close, paid * rate, close * rate)


def _with_spin_offs(
    panel: Panel, symbol: str, history: ShareHistory, declared: list[Declared]
) -> tuple[ShareHistory, list[Action]]:
    """A symbol's declared spin-offs, and its history without the vendor's own records of them."""
    if not declared:
        return history, []
    history = history._replace(dividends=history.dividends.copy(), splits=history.splits.copy())
    actions = []
    for date in dict.fromkeys(row.date for row in declared):
        siblings = [row for row in declared if row.date == date]
        row = int(history.dates.searchsorted(date))
        if 0 < row < len(history.dates):
            actions += _replace_record(panel, history, row, siblings)
        else:
            actions += _without_raw_closes(panel, siblings)
    return history, actions


def _replace_record(panel: Panel, history: ShareHistory, row: int, siblings: list[Declared]) -> list[Action]:
    """One day's spin-offs. The dividend or the odd split that stood for them is taken out of `history`."""
    date = history.dates[row]
    rate = _rate(panel, siblings[0].symbol, date)
    close = history.closes[row]
    previous_close = history.closes[row - 1]
    recorded_split = history.splits[row]
    dividend = history.dividends[row]

    # By sibling, what an old share gets, in its own currency. It is NaN for new shares that have no price.
    values = np.array([each.ratio * _new_close(panel, each, date) / rate for each in siblings])
    split = split_beside_spin_off(recorded_split, close, previous_close, values.sum())
    is_ordinary = split * dividend < _ORDINARY_DIVIDEND * values.sum()
    history.splits[row] = split
    if not is_ordinary:
        history.dividends[row] = 0.0

    is_priced = ~np.isnan(values)
    if not is_priced.all():
        # They are worth what the vendor recorded, which may count them twice; or else what the share lost.
        kept = split * close
        readings = {split * (close + dividend), recorded_split * close, recorded_split * (close + dividend)} - {kept}
        whole = min(readings, key=lambda worth: abs(worth - previous_close), default=previous_close)
        values[~is_priced] = max(whole - kept - np.nansum(values), 0.0) / np.count_nonzero(~is_priced)
    return _spin_offs(siblings, date, close * rate, split, values * rate, is_priced)


def _without_raw_closes(panel: Panel, siblings: list[Declared]) -> list[Action]:
    """One day's spin-offs from a share that has only an adjusted price. Real accounts still get the new shares."""
    prices = panel.dataset.prices[siblings[0].symbol].dropna()
    row = int(prices.index.searchsorted(siblings[0].date))
    if not 0 < row < len(prices):
        return []
    date = prices.index[row]
    values = np.array([each.ratio * _new_close(panel, each, date) for each in siblings])
    return _spin_offs(siblings, date, prices.iloc[row], 1.0, np.nan_to_num(values), ~np.isnan(values))


def _spin_offs(
    siblings: list[Declared], date: pd.Timestamp, close: float, split: float, values: np.ndarray, is_priced: np.ndarray
) -> list[Action]:
    """`values` are what each gives for a share from before that day's `split`, which is how terms are announced."""
    return [
        Action(
            date=date.date(),
            kind=ActionKind.SPIN_OFF,
            symbol=row.symbol,
            ratio=_exact(row.ratio / split),
            price=float(close + values[at + 1 :].sum() / split),
            new_symbol=row.new_symbol,
            new_price=float(values[at] / row.ratio),
            is_priced=bool(is_priced[at]),
        )
        for at, row in enumerate(siblings)
    ]


def _ends(panel: Panel, declared: list[Declared]) -> Iterator[Action]:
    """The mergers, and the other delistings."""
    mergers = {(row.symbol, row.date): row for row in declared if row.kind == "merger"}
    days = panel.dataset.prices.index
    for symbol, ended in panel.delistings.items():
        asset = panel.assets.get_loc(symbol)
        bar = panel.delisted_on[asset]
        if bar == len(panel.prices):
            continue
        date = min(days[min(days.searchsorted(ended), len(days) - 1)], panel.timeline.index[bar])
        price = float(panel.closes[bar, asset])
        row = mergers.get((symbol, ended))
        if row is None:
            yield Action(date.date(), ActionKind.DELISTING, symbol, price=price)
            continue

        cash = row.cash * _rate(panel, symbol, date)
        new_price = _new_close(panel, row, date) if row.new_symbol else 0.0
        is_priced = not np.isnan(new_price)
        if not is_priced:
            new_price = max(price - cash, 0.0) / row.ratio
        ratio = _exact(row.ratio) if row.ratio else 0.0
        yield Action(
            date.date(),
            ActionKind.MERGER,
            symbol,
            ratio,
            cash,
            price,
            row.new_symbol,
            new_price,
            is_priced,
            row.taxable,
        )


def _exact(ratio: float) -> float:
    return usual_ratio(ratio) or ratio


def _new_close(panel: Panel, row: Declared, date: pd.Timestamp) -> float:
    """The latest raw close of the new shares, in the account's currency; NaN if there is no recent one."""
    data = panel.dataset
    symbol = row.new_symbol
    if symbol not in data.prices:
        return np.nan
    recent = (data.closes if symbol in data.closes else data.prices)[symbol][date - _RECENT : date].dropna()
    if recent.empty:
        return np.nan
    close = float(recent.iloc[-1])
    if symbol in panel.conversion.currencies:
        return close

    # A series outside the run is not converted, so it can be valued only in the currency of the old shares.
    currency = panel.conversion.currencies[row.symbol]
    if currency and data.currencies.get(symbol, currency) != currency:
        return np.nan
    return close * _rate(panel, row.symbol, date)
