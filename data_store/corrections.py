"""Corrections: kept beside the imported data and applied as it is loaded, so that an import cannot erase them."""

import datetime as dt
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np
import pandas as pd

from data_store.actions import PLAIN_SPLIT, adjusted_closes, by_quote, on_quoted_days
from data_store.dataset import ACTIONS, Dataset
from data_store.errors import DataError, suggestion


@dataclass(frozen=True)
class Correction:
    """One correction. With no `symbol`, a void covers every series."""

    action: Literal["void", "split", "recompute"]
    symbol: str = ""
    date: pd.Timestamp | None = None
    until: pd.Timestamp | None = None  # the last of several voided dates
    ratio: float = np.nan  # of a split: new shares for one old
    reason: str = ""
    move: float = np.nan  # the gross return that a split was declared to mend

    def __str__(self) -> str:
        if self.action == "recompute":
            return f"recompute the adjusted prices of {self.symbol}"
        if self.action == "split":
            return f"a split of {self.symbol} into {self.ratio:g} on {self.date:%Y-%m-%d}"
        span = (
            f"on {self.date:%Y-%m-%d}" if self.until is None else f"from {self.date:%Y-%m-%d} to {self.until:%Y-%m-%d}"
        )
        return f"void {self.symbol or 'every price'} {span}"

    def command(self) -> str:
        """The command that makes it, but for --store."""
        words = ["--symbol", self.symbol] if self.symbol else []
        for flag, day in (("--date", self.date), ("--until", self.until)):
            words += [] if day is None else [flag, f"{day:%Y-%m-%d}"]
        words += [f"--{self.action}", *[f"{self.ratio:.6g}"] * (self.action == "split"), "--reason", self.reason]
        return f"backtest data correct {shlex.join(words)}"


def remedied(data: pd.DataFrame | Dataset, remedy: str) -> pd.DataFrame:
    """The adjusted prices as a finding's `remedy` would leave them, on the same dates: what is voided is blank.

    A gap's remedy changes nothing, and nor does recomputing unless `data` is a `Dataset` with raw closes.
    """
    dataset, words = data if isinstance(data, Dataset) else Dataset(data.astype(float)), iter(shlex.split(remedy))
    given = {word[2:]: "" if word in ("--void", "--recompute") else next(words) for word in words if word[:2] == "--"}
    if not (actions := given.keys() & {"void", "split", "recompute"}):
        return dataset.prices
    date, until = (pd.Timestamp(given[key]) if key in given else None for key in ("date", "until"))
    action: Literal["void", "split", "recompute"] = actions.pop()  # type: ignore[assignment]
    symbol = {str(name): name for name in dataset.prices.columns.tolist()}.get(named := given.get("symbol", ""), named)
    correction = Correction(action, symbol, date, until, float(given.get("split", "nan")))
    return _applied(dataset, [correction]).prices


def corrections_in(table: pd.DataFrame) -> list[Correction]:
    rows = table[[field.name for field in fields(Correction)]].to_numpy(object)
    return [Correction(*np.where([cell is pd.NaT for cell in row], np.array(None), row)) for row in rows]


def corrections_table(numbered: dict[int, Correction]) -> pd.DataFrame:
    names = [field.name for field in fields(Correction)]
    table = pd.DataFrame([[n, *vars(each).values()] for n, each in numbered.items()], columns=["correction", *names])
    kinds = dict.fromkeys(("date", "until"), "datetime64[us]") | dict.fromkeys(("action", "symbol", "reason"), "str")
    return table.astype(kinds | {"correction": "int64", "ratio": "float64", "move": "float64"})


def corrected(data: Dataset, corrections: Iterable[Correction]) -> Dataset:
    data = _applied(data, corrections)
    quoted = {name: getattr(data, name).dropna(how="all") for name in ("prices", "closes", "volumes")}
    moved = {name: on_quoted_days(name, getattr(data, name), quoted["closes"]) for name in ACTIONS}
    return replace(data, **quoted, **moved)


def requested(
    date: dt.date | str | None,
    symbol: str | None,
    reason: str,
    until: dt.date | str | None,
    split: float | None,
    recompute: bool,
) -> Correction:
    """The correction that the arguments of `Store.correct` ask for."""
    if sum((until is not None, split is not None, recompute)) > 1 or (recompute and date):
        raise DataError("--until goes with --void alone, and --recompute takes no dates. Leave one out.")
    first, last = _day(date, "--date"), _day(until, "--until")
    asked = Correction("recompute" if recompute else "void", symbol or "", first, last, reason=reason)
    return asked if split is None else replace(asked, action="split", ratio=split)


def _day(date: dt.date | str | None, flag: str) -> pd.Timestamp | None:
    try:
        return None if date is None else pd.Timestamp(dt.date.fromisoformat(str(date)[:10]))
    except ValueError:
        raise DataError(f"{flag} {date!r}: write a date as YYYY-MM-DD.") from None


def vetted(correction: Correction, data: Dataset) -> Correction:
    """The correction as it is to be kept, if it can apply to the data."""
    symbol, prices = correction.symbol, data.prices
    if not correction.reason.strip():
        raise DataError("a correction is kept with its reason. Give one with --reason TEXT.")
    if (symbol or correction.action != "void") and symbol not in prices:
        problem = f"there is no series {symbol!r}" if symbol else f"--{correction.action} needs --symbol"
        raise DataError(f"{problem}. {suggestion(symbol, prices.columns)}")
    if correction.action == "recompute":
        if symbol not in data.closes or symbol not in data.dividends:
            raise DataError(f"{symbol} has no raw closes and dividends to compute from. Import a file that has them.")
        return correction
    if correction.date is None:
        raise DataError(f"--{correction.action} needs --date DATE.")
    quotes = prices.loc[correction.date : correction.until or correction.date, [symbol] if symbol else prices.columns]
    if not quotes.notna().any(axis=None):
        raise DataError(f"cannot {correction}: there is no such price, or it is void already. Check --date.")
    if correction.action == "void":
        return correction
    move = _move(prices[symbol], correction.date)
    if not 0 < correction.ratio < np.inf or correction.ratio == 1 or np.isnan(move):
        raise DataError("--split is new shares for one old, such as 2 or 0.1, on a date that has prices before it.")
    if abs(np.log(correction.ratio)) > PLAIN_SPLIT and abs(np.log(move * correction.ratio)) > abs(np.log(move)):
        raise DataError(
            f"{symbol} moves {move - 1:+.0%} on {correction.date:%Y-%m-%d}, and with this split it would move "
            f"{move * correction.ratio - 1:+.0%}. Give the first date at the new price, and new shares for one old."
        )
    return replace(correction, move=move)


def _move(prices: pd.Series, date: pd.Timestamp | None) -> float:
    quotes = prices.dropna()
    at = quotes.index.searchsorted(date)
    return float(quotes.iloc[at] / quotes.iloc[at - 1]) if 0 < at < len(quotes) else np.nan


def _applied(data: Dataset, corrections: Iterable[Correction]) -> Dataset:
    """A copy of the data, on its own dates, with the corrections made in turn."""
    data = replace(data, **{name: getattr(data, name).copy() for name in ("prices", "closes", "volumes", "splits")})
    for correction in corrections:
        if correction.symbol == "" or correction.symbol in data.prices:
            {"void": _void, "split": _split, "recompute": _recompute}[correction.action](data, correction)
    return data


def _void(data: Dataset, correction: Correction) -> None:
    for table in (data.prices, data.closes, data.volumes):
        if not (correction.symbol in table or (correction.symbol == "" and table.size)):
            continue
        rows = table.index.slice_indexer(correction.date, correction.until or correction.date)
        columns = slice(None) if correction.symbol == "" else table.columns.get_loc(correction.symbol)
        table.iloc[rows, columns] = np.nan


def _split(data: Dataset, correction: Correction) -> None:
    symbol, date, ratio = correction.symbol, correction.date, correction.ratio
    if np.log(_move(data.prices[symbol], date) / correction.move) / np.log(ratio) > 0.5:
        return  # the vendor has mended it since
    data.prices.loc[data.prices.index < date, symbol] /= ratio
    if symbol in data.splits:
        listed = np.nan_to_num(data.splits[symbol].get(date, np.nan), nan=1.0)
        whole = listed if np.isclose(listed, ratio, rtol=1e-3) else listed * ratio
        data.splits.loc[date, symbol] = np.nan if np.isclose(whole, 1, rtol=1e-3) else whole


def _recompute(data: Dataset, correction: Correction) -> None:
    if (symbol := correction.symbol) in data.closes and symbol in data.dividends:
        closes = data.closes[symbol].dropna()
        actions = (by_quote(name, getattr(data, name), symbol, closes.index) for name in ACTIONS)
        data.prices[symbol] = pd.Series(adjusted_closes(closes.to_numpy(), *actions), closes.index)
