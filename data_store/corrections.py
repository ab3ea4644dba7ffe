"""Corrections: kept beside the imported data and applied as it is loaded, so that an import cannot erase them."""

import datetime as dt
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from data_store.actions import PLAIN_SPLIT, adjusted_closes, by_quote, on_quoted_days
from data_store.dataset import ACTIONS, Dataset
from data_store.errors import DataError, suggestion
from data_store.shell import quoted

_Action = Literal["void", "split", "recompute"]
_QUOTE_TABLES = ("prices", "closes", "volumes")
_SAME_RATIO = 1e-3
_COLUMN_TYPES = {
    "correction": "int64",
    "action": "str",
    "symbol": "str",
    "date": "datetime64[us]",
    "until": "datetime64[us]",
    "ratio": "float64",
    "reason": "str",
    "move": "float64",
}


@dataclass(frozen=True)
class Correction:
    """One correction. With no `symbol`, a void covers every series."""

    action: _Action
    symbol: str = ""
    date: pd.Timestamp | None = None
    until: pd.Timestamp | None = None
    """The last of several voided dates."""
    ratio: float = np.nan
    """Of a split: new shares for one old."""
    reason: str = ""
    move: float = np.nan
    """The gross return that a split was declared to mend."""

    def __str__(self) -> str:
        if self.action == "recompute":
            return f"recompute the adjusted prices of {self.symbol}"
        if self.action == "split":
            return f"a split of {self.symbol} into {self.ratio:g} on {self.date:%Y-%m-%d}"
        prices = self.symbol or "every price"
        if self.until is None:
            return f"void {prices} on {self.date:%Y-%m-%d}"
        return f"void {prices} from {self.date:%Y-%m-%d} to {self.until:%Y-%m-%d}"

    def command(self) -> str:
        """The command that makes it, but for --store."""
        words = []
        if self.symbol:
            words += ["--symbol", self.symbol]
        if self.date is not None:
            words += ["--date", f"{self.date:%Y-%m-%d}"]
        if self.until is not None:
            words += ["--until", f"{self.until:%Y-%m-%d}"]
        words.append(f"--{self.action}")
        if self.action == "split":
            words.append(f"{self.ratio:.6g}")
        words += ["--reason", self.reason]
        return f"backtest data correct {' '.join(map(quoted, words))}"

    @classmethod
    def from_command(cls, command: str) -> "Correction | None":
        """The correction that a command makes, if it makes one. This is the inverse of `command`."""
        flags = {}
        words = iter(shlex.split(command))
        for word in words:
            if word in ("--void", "--recompute"):
                flags[word] = ""
            elif word.startswith("--"):
                flags[word] = next(words)

        for action in get_args(_Action):
            if f"--{action}" in flags:
                date = _day(flags.get("--date"), "--date")
                until = _day(flags.get("--until"), "--until")
                return cls(action, flags.get("--symbol", ""), date, until, float(flags.get("--split", "nan")))
        return None


def remedied(data: pd.DataFrame | Dataset, remedy: str) -> pd.DataFrame:
    """The adjusted prices as a finding's `remedy` would leave them, on the same dates: what is voided is blank.

    A gap's remedy changes nothing, and nor does recomputing unless `data` is a `Dataset` with raw closes.
    """
    dataset = data if isinstance(data, Dataset) else Dataset(data.astype(float))
    correction = Correction.from_command(remedy)
    if correction is None:
        return dataset.prices
    # A frame's columns need not be text, but a command's symbol is.
    columns = {str(name): name for name in dataset.prices.columns.tolist()}
    symbol = columns.get(correction.symbol, correction.symbol)
    return _applied(dataset, [replace(correction, symbol=symbol)]).prices


def corrections_in(table: pd.DataFrame) -> list[Correction]:
    """The corrections that a stored table holds."""
    corrections = []
    for row in table.drop(columns="correction").to_dict("records"):
        cells = {name: None if cell is pd.NaT else cell for name, cell in row.items()}
        corrections.append(Correction(**cells))  # type: ignore[arg-type]
    return corrections


def corrections_table(numbered: dict[int, Correction]) -> pd.DataFrame:
    """The table in which corrections are stored."""
    rows = [{"correction": number, **vars(correction)} for number, correction in numbered.items()]
    return pd.DataFrame(rows, columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)


def corrected(data: Dataset, corrections: Iterable[Correction]) -> Dataset:
    """The data with the corrections made. A dividend or a split of a voided date moves to the next quote."""
    data = _applied(data, corrections)
    quotes = {name: getattr(data, name).dropna(how="all") for name in _QUOTE_TABLES}
    moved = {name: on_quoted_days(name, getattr(data, name), quotes["closes"]) for name in ACTIONS}
    return replace(data, **quotes, **moved)


def requested(
    date: dt.date | str | None,
    symbol: str | None,
    reason: str,
    until: dt.date | str | None,
    split: float | None,
    recompute: bool,
) -> Correction:
    """The correction that the arguments of `Store.correct` ask for."""
    choices = [until is not None, split is not None, recompute]
    if choices.count(True) > 1 or (recompute and date):
        raise DataError("--until goes with --void alone, and --recompute takes no dates. Leave one out.")
    if recompute:
        return Correction("recompute", symbol or "", reason=reason)
    if split is not None:
        return Correction("split", symbol or "", _day(date, "--date"), ratio=split, reason=reason)
    return Correction("void", symbol or "", _day(date, "--date"), _day(until, "--until"), reason=reason)


def _day(date: dt.date | str | None, flag: str) -> pd.Timestamp | None:
    if date is None:
        return None
    try:
        return pd.Timestamp(dt.date.fromisoformat(str(date)[:10]))
    except ValueError:
        raise DataError(f"{flag} {date!r}: write a date as YYYY-MM-DD.") from None


def vetted(correction: Correction, data: Dataset) -> Correction:
    """The correction as it is to be kept, if it can apply to the data."""
    symbol = correction.symbol
    prices = data.prices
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
    columns = [symbol] if symbol else prices.columns
    quotes = prices.loc[correction.date : correction.until or correction.date, columns]
    if not quotes.notna().any(axis=None):
        raise DataError(f"cannot {correction}: there is no such price, or it is void already. Check --date.")
    if correction.action == "split":
        return _vetted_split(correction, prices[symbol])
    return correction


def _vetted_split(correction: Correction, prices: pd.Series) -> Correction:
    ratio = correction.ratio
    move = _move(prices, correction.date)
    if not 0 < ratio < np.inf or ratio == 1 or np.isnan(move):
        raise DataError("--split is new shares for one old, such as 2 or 0.1, on a date that has prices before it.")

    makes_move_larger = abs(np.log(move * ratio)) > abs(np.log(move))
    if abs(np.log(ratio)) > PLAIN_SPLIT and makes_move_larger:
        raise DataError(
            f"{correction.symbol} moves {move - 1:+.0%} on {correction.date:%Y-%m-%d}, and with this split it would "
            f"move {move * ratio - 1:+.0%}. Give the first date at the new price, and new shares for one old."
        )
    return replace(correction, move=move)


def _move(prices: pd.Series, date: pd.Timestamp | None) -> float:
    """The gross return into the first quote from `date` on; NaN if there is none."""
    quotes = prices.dropna()
    at = quotes.index.searchsorted(date)
    if not 0 < at < len(quotes):
        return np.nan
    return float(quotes.iloc[at] / quotes.iloc[at - 1])


def _applied(data: Dataset, corrections: Iterable[Correction]) -> Dataset:
    """A copy of the data, on its own dates, with the corrections made in turn."""
    copies = {name: getattr(data, name).copy() for name in (*_QUOTE_TABLES, "splits")}
    data = replace(data, **copies)
    for correction in corrections:
        if correction.symbol != "" and correction.symbol not in data.prices:
            continue
        if correction.action == "void":
            _void(data, correction)
        elif correction.action == "split":
            _split(data, correction)
        else:
            _recompute(data, correction.symbol)
    return data


def _void(data: Dataset, correction: Correction) -> None:
    for table in (data.prices, data.closes, data.volumes):
        if correction.symbol in table:
            columns = table.columns.get_loc(correction.symbol)
        elif correction.symbol == "" and table.size:
            columns = slice(None)
        else:
            continue
        rows = table.index.slice_indexer(correction.date, correction.until or correction.date)
        table.iloc[rows, columns] = np.nan


def _split(data: Dataset, correction: Correction) -> None:
    symbol = correction.symbol
    date = correction.date
    ratio = correction.ratio
    mended_by_vendor = np.log(_move(data.prices[symbol], date) / correction.move) / np.log(ratio)
    if mended_by_vendor > 0.5:
        return
    data.prices.loc[data.prices.index < date, symbol] /= ratio

    if symbol in data.splits:
        listed = np.nan_to_num(data.splits[symbol].get(date, np.nan), nan=1.0)
        whole = listed if np.isclose(listed, ratio, rtol=_SAME_RATIO) else listed * ratio
        data.splits.loc[date, symbol] = np.nan if np.isclose(whole, 1, rtol=_SAME_RATIO) else whole


def _recompute(data: Dataset, symbol: str) -> None:
    if symbol not in data.closes or symbol not in data.dividends:
        return
    closes = data.closes[symbol].dropna()
    dividends = by_quote("dividends", data.dividends, symbol, closes.index)
    splits = by_quote("splits", data.splits, symbol, closes.index)
    data.prices[symbol] = pd.Series(adjusted_closes(closes.to_numpy(), dividends, splits), closes.index)
