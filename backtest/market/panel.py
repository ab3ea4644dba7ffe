"""The assets' prices, volumes and market caps on the timeline."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.currency import Conversion
from backtest.market.renames import current_names
from backtest.market.timeline import Timeline, carry_forward, columns_of, with_gaps
from backtest.market.trading_days import TradingDays
from data_store import Dataset
from data_store.core import Declared, ShareHistory, declared_rows, renames_until, share_histories, usual_ratio
from strategies.core import nearest

_MERGER_DELAY = pd.Timedelta(days=40)
"""The longest time from a security's last price to the merger that ended it."""
_VOLATILITY_BARS = 60
_LONGEST_GAP = {"daily": 10, "weekly": 2}


def longest_gap(timeline: Timeline) -> int:
    """The bars for which a series can be silent and still count as going on."""
    return _LONGEST_GAP.get(timeline.frequency, 1)


@dataclass(frozen=True, eq=False)
class Panel:
    """The assets' data as bar-by-asset arrays, sorted by name. Row t holds nothing that was unknown at t's close."""

    dataset: Dataset
    timeline: Timeline
    assets: pd.Index
    rank: np.ndarray
    """Each asset's place in the user's order."""
    quoted: np.ndarray
    prices: np.ndarray
    """Adjusted, carried over gaps, and zero before the first quote."""
    members_only: bool
    conversion: Conversion
    """`dataset` is in the account's currency, and this has it as quoted."""
    renamed_until: pd.Timestamp

    @classmethod
    def of(
        cls,
        conversion: Conversion,
        timeline: Timeline,
        names: pd.Index,
        members_only: bool,
        renamed_until: pd.Timestamp,
    ) -> "Panel":
        dataset = conversion.converted
        rank = np.argsort(names.to_numpy(dtype=object), kind="stable")
        assets = names[rank]
        quotes = np.ascontiguousarray(timeline.quotes(columns_of(dataset.prices, assets)))
        _refuse_non_prices(quotes, timeline, assets)
        if members_only and not dataset.membership["symbol"].isin(assets).any():
            raise StudyError("members_only needs the assets' spells in the index: import them `--as membership`")

        quoted = ~np.isnan(quotes)
        prices = quotes
        if not quoted.all():
            prices = np.where(quoted, quotes, 0.0)
            gappy = with_gaps(quoted)
            prices[:, gappy] = np.nan_to_num(carry_forward(quotes[:, gappy]))
        return cls(dataset, timeline, assets, rank, quoted, prices, members_only, conversion, renamed_until)

    def place(self, key: str, name: str) -> int:
        """The column of an asset that the study's `key` names, perhaps by a former symbol."""
        name = self.current_names.get(name, name)
        if name not in self.assets:
            raise StudyError(f"{key}: '{name}' is not one of the assets; {nearest(name, self.assets)}")
        return int(self.assets.get_loc(name))

    @cached_property
    def renames(self) -> list[Declared]:
        """The declared renames that `dataset` has been through, in order."""
        return renames_until(self.dataset, self.renamed_until)

    @cached_property
    def current_names(self) -> dict[str, str]:
        """The latest name of each former symbol that no other security has taken."""
        return current_names(self.dataset, self.renames)

    def current_name(self, symbol: str, date: dt.date) -> str:
        """The latest name of the security that had this symbol on a date, or had just given it up."""
        for rename in self.renames:
            if symbol == rename.symbol and (date < rename.date.date() or symbol in self.current_names):
                symbol = rename.new_symbol
        return symbol

    @cached_property
    def share_histories(self) -> dict[str, ShareHistory]:
        """Each asset's raw closes, dividends and splits, on its own days and in its own currency."""
        return share_histories(self.conversion.local, self.assets.tolist())

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the prices, which run folders and signals both record."""
        return hashlib.sha256(self.prices.data).hexdigest()

    @cached_property
    def gapless(self) -> bool:
        """Whether every asset has a quote on every bar."""
        return bool(self.quoted.all())

    @cached_property
    def returns(self) -> np.ndarray:
        """Row t is the return from t − 1 to t, and zero before an asset's second quote."""
        returns = np.ones_like(self.prices)
        np.divide(self.prices[1:], self.prices[:-1], out=returns[1:], where=self.prices[:-1] > 0)
        returns -= 1
        returns.flags.writeable = False
        return returns

    @cached_property
    def trading_days(self) -> TradingDays:
        return TradingDays.of(self.quoted, self.timeline)

    @cached_property
    def resting(self) -> np.ndarray:
        """Marks the bars on which some asset has a holiday."""
        if self.gapless:
            return np.zeros(len(self.prices), dtype=bool)
        return np.any(self.trading_days.holiday, axis=1)

    @cached_property
    def delistings(self) -> pd.Series:
        """By asset that is known to end, the date of its merger or else of its last price."""
        dates = self.dataset.delistings.to_dict()
        merged = set()
        for row in declared_rows(self.dataset.actions):
            if row.kind != "merger" or row.symbol in merged:
                continue
            merged.add(row.symbol)
            if dates.get(row.symbol, row.date) >= row.date - _MERGER_DELAY:
                dates[row.symbol] = row.date
        return pd.Series(dates, dtype="datetime64[us]").reindex(self.assets).dropna()

    @cached_property
    def delisted_on(self) -> np.ndarray:
        """The bar of each asset's known delisting; the count of bars if it has none."""
        bars = np.full(len(self.assets), len(self.prices))
        if len(self.dataset.delistings) or len(self.dataset.actions):
            bars[self.assets.get_indexer(self.delistings.index)] = self.timeline.bars_for(self.delistings.to_numpy())
        return bars

    def listed(self, bars: np.ndarray | slice | int) -> np.ndarray:
        """Marks, on these bars, the assets that have a price which is not long stale."""
        listed = (self.prices[bars] > 0) & (self.delisted_on > np.arange(len(self.prices))[bars, None])
        if self.gapless:
            return listed
        return listed & (self.trading_days.silence[bars] <= longest_gap(self.timeline))

    def resumes(self, bars: np.ndarray) -> np.ndarray | bool:
        """Marks, on these bars, the assets that are quoted again after a silence of under a year."""
        if self.gapless:
            return False
        silence = self.trading_days.silence[bars - 1]
        was_halted = (silence > 0) & (silence <= self.timeline.periods_per_year)
        return self.quoted[bars] & was_halted & (self.delisted_on >= bars[:, None])

    def ended(self, bar: int, delist_after: int) -> np.ndarray:
        """Marks the assets that are delisted, or have been silent long enough to pass for it."""
        ended = self.delisted_on <= bar
        if self.gapless:
            return ended
        return ended | (self.trading_days.silence[bar] >= delist_after)

    @cached_property
    def members(self) -> np.ndarray | None:
        """Marks the index's members, bar by asset; None unless the study holds members only."""
        if not self.members_only:
            return None
        members = np.zeros(self.prices.shape, dtype=bool)
        spells = self.dataset.membership
        places = self.assets.get_indexer(spells["symbol"])
        for asset, start, end in zip(places, spells["start"], spells["end"], strict=True):
            if asset < 0:
                continue
            first = 0 if pd.isna(start) else self.timeline.bar_from(start)
            stop = len(members) if pd.isna(end) else self.timeline.bar_from(end)
            members[first:stop, asset] = True
        return members

    @cached_property
    def groups(self) -> np.ndarray | None:
        """Each asset's group, or ""; None if no asset has one."""
        if self.dataset.groups.empty:
            return None
        groups = self.dataset.groups.reindex(self.assets)
        return groups.fillna("").to_numpy(dtype=object) if groups.notna().any() else None

    @cached_property
    def _adjustment(self) -> np.ndarray:
        """Adjusted over raw price, as last seen; NaN until an asset has a raw close."""
        return carry_forward(np.where(self.quoted, self.prices, np.nan) / self._raw_quotes)

    @cached_property
    def _raw_quotes(self) -> np.ndarray:
        return np.ascontiguousarray(self.timeline.quotes(columns_of(self.dataset.closes, self.assets)))

    @cached_property
    def _all_raw(self) -> bool:
        return self.gapless and bool(self._raw_quotes.min() > 0)

    @cached_property
    def has_close(self) -> np.ndarray:
        """Marks, bar by asset, where a raw close has been seen so far."""
        return self.quoted if self._all_raw else ~np.isnan(self._adjustment)

    @cached_property
    def closes(self) -> np.ndarray:
        """Raw closes, with the adjusted price standing in where there is none."""
        closes = self._raw_quotes
        if self._all_raw:
            return closes
        return np.where(self.quoted & (closes > 0), closes, self.prices / np.nan_to_num(self._adjustment, nan=1.0))

    @cached_property
    def exchange_rates(self) -> np.ndarray | None:
        """The account's currency for a unit of each asset's own, at its last quote; None if none is converted."""
        if self.conversion.rates.empty:
            return None
        rates = self.conversion.rates.reindex(columns=self.assets, fill_value=1.0)
        quotes = self.timeline.quotes(rates.where(self.dataset.prices[self.assets].notna()))
        return np.nan_to_num(carry_forward(quotes), nan=1.0)

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.timeline.quotes(self.dataset.volumes.reindex(columns=self.assets), how="sum")

    def volatility(self, bar: int) -> np.ndarray:
        """Each asset's standard deviation of return over the bars just before and at `bar`."""
        first = max(bar + 1 - _VOLATILITY_BARS, 1)
        returns = self.returns[first : bar + 1]
        listed = self.prices[first - 1 : bar] > 0
        count = np.maximum(listed.sum(axis=0), 2)
        centred = (returns - returns.sum(axis=0) / count) * listed
        return np.sqrt((centred**2).sum(axis=0) / (count - 1))

    @cached_property
    def has_market_caps(self) -> bool:
        data = self.dataset
        sized = (data.market_caps.columns, data.shares.columns, data.undated_shares.dropna().index)
        return any(self.assets.isin(names).any() for names in sized if len(names))

    @cached_property
    def market_caps(self) -> np.ndarray | None:
        """The latest reported cap; or else the latest share count, or else the undated one, times the raw close."""
        if not self.has_market_caps:
            return None
        reported, dated = self._dated_caps
        undated = self.dataset.undated_shares.reindex(self.assets).to_numpy(dtype=float)
        if not np.isnan(undated).all():
            # An undated count is taken for the latest, so it has every split in it.
            undated = undated * self._splits_on_bars / self._splits_so_far.iloc[-1].to_numpy()
        counts = np.where(np.isnan(dated), undated, dated)
        return np.where(np.isnan(reported), counts * self.closes, reported)

    @cached_property
    def _dated_caps(self) -> tuple[np.ndarray, np.ndarray]:
        """The latest reported caps, and the latest share counts moved by the splits since."""
        reported = self.timeline.known(self.dataset.market_caps.reindex(columns=self.assets))
        counts = self.dataset.shares.reindex(columns=self.assets)
        if counts.empty:
            return reported, np.full(reported.shape, np.nan)
        # Splits are dated on the data's own days: inside a resampled bar, one may come before a count or after it.
        unsplit = counts / self._splits_so_far.reindex(counts.index, method="ffill").fillna(1.0)
        return reported, self.timeline.known(unsplit) * self._splits_on_bars

    @cached_property
    def _splits_so_far(self) -> pd.DataFrame:
        """By the data's days, the product of each asset's splits. An odd one that adds shares is a spin-off."""
        days = self.dataset.prices.index
        splits = np.ones((len(days), len(self.assets)))
        for asset, history in enumerate(self.share_histories.values()):
            for row in np.flatnonzero(history.splits != 1):
                if history.splits[row] < 1 or usual_ratio(history.splits[row]):
                    splits[days.get_loc(history.dates[row]), asset] = history.splits[row]
        return pd.DataFrame(splits.cumprod(axis=0), days, self.assets)

    @cached_property
    def _splits_on_bars(self) -> np.ndarray:
        return np.nan_to_num(self.timeline.known(self._splits_so_far), nan=1.0)

    def cap_caveats(self, first: int) -> list[Event]:
        """What is approximate about the market caps from bar `first` on."""
        if self.market_caps is None:
            return []
        reported, dated_counts = self._dated_caps
        from_counts = np.isnan(reported[first:]) & (self.market_caps[first:] > 0)
        from_undated = (from_counts & np.isnan(dated_counts[first:])).any(axis=0).sum()
        from_adjusted = (from_counts & ~self.has_close[first:]).any(axis=0).sum()

        events = []
        if from_undated:
            detail = f"the market caps of {from_undated} assets use one undated share count on every date"
            events.append(Event(first, Kind.UNDATED_SHARES, f"{detail}, which looks ahead"))
        if from_adjusted:
            detail = f"the market caps of {from_adjusted} assets use adjusted prices, for want of raw closes"
            events.append(Event(first, Kind.APPROXIMATION, detail))
        return events


def _refuse_non_prices(quotes: np.ndarray, timeline: Timeline, assets: pd.Index) -> None:
    bad = (quotes <= 0) | (quotes == np.inf)
    if bad.any():
        bar, asset = np.argwhere(bad)[0]
        raise StudyError(
            f"the price of '{assets[asset]}' on {day(timeline.days[bar])} is {quotes[bar, asset]:g}, and prices "
            "must be above zero. If these are returns, compound them or import them `--as returns`"
        )
