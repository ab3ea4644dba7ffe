"""Daily prices from Yahoo Finance through yfinance, one symbol at a time."""

import datetime as dt
import time
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType

import numpy as np
import pandas as pd

from data_store.errors import DataError, listed
from data_store.files.frames import frame_table
from data_store.options import ReadOptions
from data_store.reading.batch import Batch, combined
from data_store.reading.file import Reading, read_sheets

RATE_LIMIT_WAITS = (5, 20, 60)  # seconds


class _RateLimited(Exception):
    """Yahoo still refuses after every wait."""


def download(starts: Mapping[str, dt.date | None]) -> tuple[Batch, tuple[str, ...]]:
    """Each symbol's history from its start (None: all of it), and the symbols that gave nothing."""
    try:
        import yfinance
    except ImportError:
        raise DataError("downloading needs yfinance. Install it with: pip install yfinance") from None
    readings: list[Reading] = []
    failures: dict[str, str] = {}
    for at, (symbol, start) in enumerate(starts.items()):
        try:
            readings.append(_reading(symbol, *_history(yfinance, symbol, start)))
        except _RateLimited:
            failures |= dict.fromkeys(list(starts)[at:], "Yahoo is limiting requests; try again later")
            break
        except Exception as error:  # yfinance passes on whatever its HTTP and JSON libraries raise
            failures[symbol] = str(error) or type(error).__name__
    reasons = [
        f"{listed(symbol for symbol in failures if failures[symbol] == reason)}: {reason}"
        for reason in dict.fromkeys(failures.values())
    ]
    if not readings:
        raise DataError(f"nothing was downloaded. {listed(reasons)}")
    return combined(readings, [f"warning: not downloaded: {reason}" for reason in reasons], "Yahoo"), tuple(failures)


def _history(yfinance: ModuleType, symbol: str, start: dt.date | None) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The reply, and the end of the market's current or latest session if Yahoo gave it."""
    span = {"period": "max"} if start is None else {"start": start.isoformat()}
    for wait in (*RATE_LIMIT_WAITS, None):
        try:
            ticker = yfinance.Ticker(symbol)
            reply = ticker.history(**span, interval="1d", auto_adjust=False, actions=True)
            break
        except yfinance.exceptions.YFRateLimitError:
            if wait is None:
                raise _RateLimited from None
            time.sleep(wait)
    if reply.empty:
        raise DataError("Yahoo sent no prices; check the symbol and the connection")
    end = getattr(ticker, "history_metadata", {}).get("currentTradingPeriod", {}).get("regular", {}).get("end")
    return reply, pd.Timestamp(end, unit="s", tz="UTC") if isinstance(end, int) else end


def _reading(symbol: str, reply: pd.DataFrame, session_end: pd.Timestamp | None) -> Reading:
    reply = reply[~reply.index.normalize().duplicated(keep="last")].sort_index()
    # Yahoo divides earlier closes by later splits. The reply runs to today, so it holds every split to undo.
    splits = (
        reply["Stock Splits"].replace(0, 1).fillna(1).to_numpy() if "Stock Splits" in reply else np.ones(len(reply))
    )
    later = np.r_[np.cumprod(splits[:0:-1])[::-1], 1.0]
    frame = reply[["Adj Close"]].assign(Close=reply["Close"] * later, Volume=reply["Volume"] / later)
    notes = []
    if session_end is not None and pd.Timestamp.now("UTC") < session_end:
        unfinished = frame.index.date >= session_end.tz_convert(frame.index.tz).date()
        if unfinished.any():
            frame = frame[~unfinished]
            notes.append("left out today's price: the market has not closed")
    if (unusable := (frame[["Adj Close", "Close"]] <= 0).any(axis=1)).any():
        frame = frame[~unusable]
        notes.append(f"warning: left out {unusable.sum()} prices at or below zero")
    table = frame_table(f"Yahoo {symbol}", symbol, frame)
    reading = read_sheets([table], ReadOptions(symbol=symbol, layout="ohlcv", close="adjusted"))[0]
    return replace(reading, notes=tuple(notes))
