"""Daily prices from Yahoo Finance through yfinance, one symbol at a time."""

import datetime as dt
import re
import time
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.actions import exact_ratios, product_after
from data_store.errors import DataError, listed
from data_store.files.frames import frame_table
from data_store.findings import Finding
from data_store.options import ReadOptions
from data_store.reading.batch import Batch, combined
from data_store.reading.file import Reading, read_sheets
from data_store.reading.fx import pair_named
from data_store.reading.prices import foreign_dividends
from data_store.updating.rescaling import is_another_series

RATE_LIMIT_WAITS = (5, 20, 60)  # seconds


class _RateLimited(Exception):
    """Yahoo still refuses after every wait."""


class _Reply(NamedTuple):
    """What Yahoo sent for one symbol."""

    history: pd.DataFrame
    session_end: pd.Timestamp | None
    """The end of the market's current or latest session."""
    currency: str | None
    dividend_currencies: set[str]
    """Those that Yahoo states, which it does where one is not the listing's."""


def download(starts: Mapping[str, dt.date | None], held: pd.DataFrame) -> tuple[Batch, tuple[str, ...]]:
    """Each symbol's history from its start (None: all of it), and the symbols that gave nothing of use.

    A download has to continue the symbol's `held` prices, if there are any.
    """
    try:
        import yfinance
    except ImportError:
        raise DataError("downloading needs yfinance. Install it with: pip install yfinance") from None

    # yfinance keeps its replies, failures too, for as long as the process lives.
    yfinance.data.YfData.cache_get.cache_clear()

    readings: list[Reading] = []
    failures: dict[str, str] = {}
    for at, (symbol, start) in enumerate(starts.items()):
        try:
            reading = _reading(symbol, _ask(yfinance, symbol, start))
            if symbol in held:
                _refuse_another_security(held[symbol].dropna(), reading.tables["prices"][symbol])
            readings.append(reading)
        except _RateLimited:
            failures |= dict.fromkeys(list(starts)[at:], "Yahoo is limiting requests; try again later")
            break
        except Exception as error:  # yfinance passes on whatever its HTTP and JSON libraries raise
            failures[symbol] = str(error) or type(error).__name__

    reasons = _by_reason(failures)
    if not readings:
        raise DataError(f"nothing was downloaded. {listed(reasons)}")
    warnings = [Finding.warning("not_downloaded", f"not downloaded: {reason}") for reason in reasons]
    return combined(readings, warnings, "Yahoo"), tuple(failures)


def _by_reason(failures: Mapping[str, str]) -> list[str]:
    """A line for each reason, with the symbols that failed for it."""
    symbols: dict[str, list[str]] = {}
    for symbol, reason in failures.items():
        symbols.setdefault(reason, []).append(symbol)
    return [f"{listed(names)}: {reason}" for reason, names in symbols.items()]


def _ask(yfinance: ModuleType, symbol: str, start: dt.date | None) -> _Reply:
    """Download one symbol, waiting out a rate limit."""
    span = {"period": "max"} if start is None else {"start": start.isoformat()}
    for wait in (*RATE_LIMIT_WAITS, None):
        try:
            ticker = yfinance.Ticker(symbol)
            history = ticker.history(**span, interval="1d", auto_adjust=False, actions=True)
            break
        except yfinance.exceptions.YFRateLimitError:
            if wait is None:
                raise _RateLimited from None
            time.sleep(wait)
    if history.empty:
        raise DataError("Yahoo sent no prices; check the symbol and the connection")
    history, paid_in = _with_plain_dividends(ticker, history)

    try:
        about = ticker.history_metadata
        session_end = about.get("currentTradingPeriod", {}).get("regular", {}).get("end")
        currency = about.get("currency")
    except Exception:  # This can be a request of its own. Without it, today's session has to be taken for open.
        tonight = pd.Timestamp.now(history.index.tz or "UTC").replace(hour=23, minute=59)
        return _Reply(history, tonight, None, paid_in)
    if isinstance(session_end, int):
        session_end = pd.Timestamp(session_end, unit="s", tz="UTC")
    if not re.fullmatch("[A-Za-z]{3}", str(currency)):
        currency = None
    return _Reply(history, session_end, currency, paid_in)


def _with_plain_dividends(ticker: object, history: pd.DataFrame) -> tuple[pd.DataFrame, set[str]]:
    """The history with its dividends as numbers, and the currencies that Yahoo gave for them."""
    currencies: set[str] = set()
    # yfinance 1 leaves the currencies out of the history, and has no public way to them but a second request.
    kept = getattr(getattr(ticker, "_price_history", None), "_dividends", None)
    if isinstance(kept, pd.DataFrame) and "currency" in kept:
        currencies.update(kept["currency"].dropna())

    # yfinance 0.2 writes such a dividend as "1.0 USD".
    if "Dividends" in history and not pd.api.types.is_numeric_dtype(history["Dividends"]):
        parts = history["Dividends"].astype(str).str.extract(r"^(\S+) ?(\w*)$")
        currencies.update(parts[1].dropna())
        history = history.assign(Dividends=parts[0].astype(float))
    return history, currencies - {""}


def _refuse_another_security(held: pd.Series, new: pd.Series) -> None:
    """Tickers are reused. A download is asked to overlap what is held, so one that does not is suspect too."""
    shared = held.index.intersection(new.index)
    if len(shared) < min(2, len(held)) or is_another_series(held[shared].to_numpy(), new[shared].to_numpy()):
        raise DataError(
            "it looks like another series than the one held, as no shared dates show the same returns. To drop the "
            "held one, fetch this symbol alone with --update replace"
        )


def _reading(symbol: str, reply: _Reply) -> Reading:
    """A reply read as a file would be, without the rows that are not closes."""
    frame = _as_traded(reply.history)
    notes = []
    foreign = reply.dividend_currencies - {reply.currency}
    if foreign:
        notes.append(foreign_dividends(foreign))
    if reply.session_end is not None and pd.Timestamp.now("UTC") < reply.session_end:
        unfinished = frame.index.date >= reply.session_end.tz_convert(frame.index.tz).date()
        if unfinished.any():
            frame = frame[~unfinished]
            notes.append(Finding.note("market_open", "left out today's price: the market has not closed"))
    unusable = (frame[["Adj Close", "Close"]] <= 0).any(axis=1)
    if unusable.any():
        frame.loc[unusable, ["Adj Close", "Close", "Volume"]] = np.nan
        notes.append(Finding.warning("unusable_prices", f"left out {unusable.sum()} prices at or below zero"))

    table = frame_table(f"Yahoo {symbol}", symbol, frame)
    options = ReadOptions(symbol=symbol, layout="ohlcv", close="adjusted", currency=reply.currency)
    reading = read_sheets([table], options)[0]

    notes += [note for note in reading.notes if note.code in ("capital_gains", "capital_gains_in_dividends")]

    pair = pair_named(symbol) if symbol.endswith("=X") else None
    if pair:
        reading.tables["fx"] = reading.tables["prices"].set_axis([pair], axis=1)
        notes.append(Finding.note("also_kept", f"also kept as the exchange rate {pair}: {pair[3:]} for 1 {pair[:3]}"))
    return replace(reading, notes=tuple(notes))


def _as_traded(history: pd.DataFrame) -> pd.DataFrame:
    """Undo Yahoo's adjustment of earlier figures for later splits. A reply runs to today, so it has them all."""
    history = history[~history.index.normalize().duplicated(keep="last")].sort_index()
    splits = np.ones(len(history))
    if "Stock Splits" in history:
        splits = history["Stock Splits"].replace(0, 1).fillna(1).to_numpy()
    later = product_after(exact_ratios(splits))
    return history[["Adj Close"]].assign(
        Close=history["Close"] * later,
        Volume=history["Volume"] / later,
        Dividends=history.get("Dividends", 0.0) * later,
        Splits=splits,
        CapitalGains=history.get("Capital Gains", 0.0) * later,
    )
