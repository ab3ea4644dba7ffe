"""Joining prices that share no date. Only raw closes and actions, or a total return, can show a change of scale."""

import numpy as np
import pandas as pd

from data_store.dataset import Tables, empty_wide, side_by_side
from data_store.errors import listed

Columns = dict[str, np.ndarray]  # one symbol's column of each table, all on the same dates
_NEXT_PERIOD = pd.Timedelta(days=40)
_LARGE_MOVE = 0.35


def across_a_seam(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns) -> tuple[float, float, str]:
    """What the held and the incoming prices are multiplied by, and what to tell. The later ones keep their scale."""
    held, incoming = (np.flatnonzero(~np.isnan(side["prices"])) for side in (old, new))
    backwards = incoming[-1] < held[0]
    factor, is_known = 1.0, False
    if backwards:
        factor, is_known = _factor(dates, new, old, incoming[-1], held[0])
    elif held[-1] < incoming[0]:
        factor, is_known = _factor(dates, old, new, held[-1], incoming[0])
    factor = factor if factor > 0 and abs(factor - 1) > 1e-6 else 1.0
    on_old, on_new = (1.0, factor) if backwards else (factor, 1.0)
    notes = [f"history rebased by {factor:.6g} for later dividends and splits"] if factor != 1 else []
    if not is_known:
        notes += _jumps(dates, old["prices"] * on_old, new["prices"] * on_new)
    return on_old, on_new, f"{symbol}: {'; '.join(notes)}" if notes else ""


def _factor(dates: pd.DatetimeIndex, early: Columns, late: Columns, last: int, first: int) -> tuple[float, bool]:
    """What brings the earlier prices to the scale of the later, and whether a total return says so."""

    def at_first(name: str, blank: float) -> float:
        return float(np.nan_to_num(late[name][first], nan=blank)) if name in late else blank

    price, ending = late["prices"][first], early["prices"][last]
    if not np.isnan(earned := at_first("first_returns", np.nan)) and dates[first] - dates[last] < _NEXT_PERIOD:
        return price / (1 + earned) / ending, True
    if "closes" in early and "closes" in late and np.isclose(early["closes"][last], ending, rtol=1e-6, atol=0):
        return price / (late["closes"][first] + at_first("dividends", 0.0)) / at_first("splits", 1.0), False
    return 1.0, False


def _jumps(dates: pd.DatetimeIndex, held: np.ndarray, incoming: np.ndarray) -> list[str]:
    """A warning of the first large move from one side's prices to the other's."""
    joined = np.fmax(held, incoming)
    rows = np.flatnonzero(~np.isnan(joined))
    moves = joined[rows[1:]] / joined[rows[:-1]]
    is_seam = np.diff(np.isnan(held[rows])) & (np.diff(dates[rows]) < _NEXT_PERIOD)
    return [
        f"warning: the price moves {moves[at] - 1:+.0%} after {dates[rows[at]]:%Y-%m-%d}, where the new rows meet "
        "those held, and no shared date shows whether a split did that. If so, import a file that spans both."
        for at in np.flatnonzero(is_seam & (np.abs(np.log(moves)) > _LARGE_MOVE))[:1]
    ]


def with_last_prices(held: Tables, incoming: Tables, notes: list[str]) -> Tables:
    """A file may give a security only the return of its delisting, which continues the prices held."""
    returns = incoming.get("first_returns", empty_wide())
    unpriced = returns.drop(columns=list(incoming.get("prices", ())), errors="ignore").dropna(axis=1, how="all")
    completed = dict(incoming)
    for name in {"prices", "closes"} & held.keys() & incoming.keys():
        parts = [incoming[name]]
        for symbol in unpriced.columns.intersection(held[name].columns):
            earned = unpriced[symbol].dropna()
            before = held[name][symbol].dropna().loc[earned.index[0] - _NEXT_PERIOD : earned.index[0]]
            if len(before := before.drop(earned.index, errors="ignore")):
                parts.append((before.iloc[-1] * (1 + earned)).to_frame())
        completed[name] = side_by_side(parts)
    if lost := [symbol for symbol in unpriced if symbol not in completed.get("prices", ())]:
        notes.append(
            f"warning: {listed(lost)}: a return with no price before it is not kept. Import earlier files first"
        )
    return completed
