"""Putting one symbol's held and incoming prices on one scale, so that joining them makes no false return.

A vendor multiplies all earlier adjusted prices by one factor at each dividend or split. So a ratio of new to old
that holds on neighbouring dates is a change of scale, and a ratio that stands alone is a correction. Where the two
series share no date, only raw closes and actions, or a total return, can show a change of scale.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from data_store.actions import rounding_error, split_like
from data_store.errors import DataError
from data_store.findings import Finding

Update = Literal["auto", "rebase", "restate", "replace"]
# Between files of one import, a single shared date that differs is a disagreement, never a scale.
Rule = Update | Literal["steady"]
Columns = dict[str, np.ndarray]
"""One symbol's column of each table, all on the same dates."""

NEXT_PERIOD = pd.Timedelta(days=40)
"""Two quotes that are closer than this are taken to follow each other."""

# These are log returns, or differences between them.
_VENDOR_NOISE = 5e-4  # between two vendors' returns of one security
_OTHER_LEVEL = 0.02  # between two vendors' prices of one security
_LARGE_RESCALING = 0.1  # more than an ordinary dividend
_ROUNDED_CLOSE = 0.005  # between a raw close and one restored from a rounded, adjusted one
_LARGE_MOVE = 0.35
_FEW_DATES = 6


@dataclass(frozen=True)
class _Scales:
    """What the held and the incoming values are multiplied by to put them on one scale, and what to tell the user."""

    held: np.ndarray | float = 1.0
    incoming: float = 1.0
    findings: tuple[Finding, ...] = ()

    @property
    def rescales(self) -> bool:
        return self.incoming != 1 or bool(np.any(self.held != 1))


def put_on_one_scale(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns, update: Rule) -> list[Finding]:
    """Rescale the columns of `old` or of `new` in place. Returns what to tell the user."""
    of_prices = _scales(symbol, dates, old, new, "prices", update)
    _apply(of_prices, old["prices"], new["prices"])
    findings = list(of_prices.findings)

    if _closes_may_differ_in_scale(old, new, of_prices):
        of_closes = _scales(symbol, dates, old, new, "closes", update)
        _rescale_raw_figures(of_closes, old, new)
        split = split_like(np.ravel(of_closes.held)[0])
        if split:
            text = (
                f"the new closes allow for a {split} split that no file lists, so real accounts do not get its shares. "
                "Import a file that has a column of splits, or use `backtest data fetch`"
            )
            findings.append(Finding.warning("split_not_listed", text))
        elif of_closes.findings and not findings:
            text = "raw closes were put on one scale, as one source adjusts them for splits"
            findings.append(Finding.note("closes_rescaled", text))
    return [finding.about(symbol) for finding in findings]


def is_another_series(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether prices on the same dates differ by more than a scale and a few corrections: their returns disagree."""
    if len(old) < 2:
        return False
    gaps = np.log(new / old)
    misses = np.abs(np.diff(gaps))
    error = rounding_error(old, new)
    disagreements = np.count_nonzero(misses > error[1:] + error[:-1] + _VENDOR_NOISE)

    allowed = max(len(misses) / 3, min(len(misses) / 2, 2))
    if len(misses) == 2 and np.abs(gaps).min() > _LARGE_RESCALING and not split_like(np.exp(gaps[0])):
        allowed = 0  # one return can agree by chance, and no dividend or split explains the scale
    if disagreements <= allowed:
        return False

    if len(old) < _FEW_DATES:
        return bool(np.abs(gaps).min() > _OTHER_LEVEL)
    usual_move = np.median(np.abs(np.diff(np.log(old))))
    are_unrelated = np.median(misses) > max(0.5 * usual_move, 4 * _VENDOR_NOISE)
    return bool(are_unrelated or np.median(np.abs(gaps)) > _OTHER_LEVEL)


def shared_rows(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(old) & ~np.isnan(new))


def quoted_rows(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(values))


def _closes_may_differ_in_scale(old: Columns, new: Columns, of_prices: _Scales) -> bool:
    """Some vendors' raw closes and volumes are adjusted for splits."""
    if "closes" not in old or "closes" not in new:
        return False
    shared = shared_rows(old["closes"], new["closes"])
    if not shared.size:
        return False
    first_ratio = new["closes"][shared[0]] / old["closes"][shared[0]]
    differs = abs(np.log(first_ratio)) > _ROUNDED_CLOSE
    return (of_prices.rescales and differs) or split_like(first_ratio) is not None


def _rescale_raw_figures(scales: _Scales, old: Columns, new: Columns) -> None:
    """Multiply closes and dividends by the scales, and divide volumes."""
    _apply(scales, old["closes"], new["closes"])
    if "volumes" in old and "volumes" in new:
        _apply(_Scales(1 / scales.held, 1 / scales.incoming), old["volumes"], new["volumes"])
    if "dividends" in old:
        old["dividends"] *= scales.held
    if "dividends" in new:
        new["dividends"] *= scales.incoming


def _apply(scales: _Scales, old: np.ndarray, new: np.ndarray) -> None:
    if not scales.rescales:
        return
    shared = np.flatnonzero((old > 0) & (new > 0))
    error = rounding_error(old[shared], new[shared])
    old *= scales.held
    new *= scales.incoming

    # What now differs only by rounding is no restatement: the side that was not rescaled has the exact digits.
    same = shared[np.abs(new[shared] / old[shared] - 1) <= 2 * error]
    if scales.incoming == 1:
        old[same] = new[same]
    else:
        new[same] = old[same]


def _scales(symbol: str, dates: pd.DatetimeIndex, old: Columns, new: Columns, table: str, update: Rule) -> _Scales:
    """The scales of one `table`, as its shared dates show them."""
    held = old[table]
    incoming = new[table]
    shared = shared_rows(held, incoming)
    if not shared.size:
        return _scales_without_overlap(dates, old, new)
    if np.array_equal(held[shared], incoming[shared]):
        return _Scales()
    if table == "prices" and update != "rebase" and is_another_series(held[shared], incoming[shared]):
        raise DataError(
            f"{symbol}: the new prices and those held have different returns over {len(shared):,} shared dates, so "
            "they look like another series. Give it another name with --symbol, or use --update restate to "
            "overwrite those dates or --update replace to drop the old series."
        )

    ratios = _steady_ratios(held[shared], incoming[shared])
    if ratios is None:
        if update == "steady" and len(shared) == 1:
            return _Scales()
        if update != "rebase" and not _unsteady_ratio_is_a_scale(old, new, table, shared):
            return _Scales()
        ratios = np.full(len(shared), np.median(incoming[shared] / held[shared]))

    held_is_newer = quoted_rows(held)[-1] > quoted_rows(incoming)[-1]
    if held_is_newer and ratios[-1] != 1:
        return _to_held_scale(ratios)
    return _to_incoming_scale(ratios, shared, len(held))


def _to_held_scale(ratios: np.ndarray) -> _Scales:
    usual = np.median(ratios)
    if abs(np.log(ratios[-1] / usual)) > abs(np.log(usual)):
        return _Scales()
    text = (
        f"these prices are {ratios[-1]:.6g} times the newer ones held, and were brought to their scale (to take them "
        "as they are, use --update restate)"
    )
    return _Scales(incoming=1 / ratios[-1], findings=(Finding.note("file_rescaled", text),))


def _to_incoming_scale(ratios: np.ndarray, shared: np.ndarray, length: int) -> _Scales:
    """Each held row takes the ratio of the next shared date."""
    if ratios[0] == 1:
        return _Scales()
    text = f"rescaled history rebased by {ratios[0]:.6g}"
    if len(shared) == 1:
        text += " (judged from one shared date; if it is a correction, use --update restate)"
    findings = [Finding.note("history_rebased", text)]
    if len(shared) == 1 and abs(np.log(ratios[0])) > _LARGE_RESCALING:
        doubt = "one date cannot show that this is the same security. Let updates overlap by a few days"
        findings.append(Finding.warning("one_shared_date", doubt))

    following = np.minimum(np.searchsorted(shared, np.arange(length)), len(shared) - 1)
    return _Scales(held=ratios[following], findings=tuple(findings))


def _steady_ratios(old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
    """For each shared date, the ratio new / old of the run of agreeing dates that it belongs to, or the next run's.

    A ratio that rounding explains is exactly 1. Returns None if too few neighbours agree.
    """
    ratios = new / old
    error = rounding_error(old, new)
    agrees = np.abs(np.diff(np.log(ratios))) <= error[1:] + error[:-1]
    run_numbers = np.r_[0, np.cumsum(~agrees)]
    runs = pd.DataFrame({"ratio": ratios, "error": error}).groupby(run_numbers)

    in_run = runs["ratio"].transform("size") > 1
    if in_run.mean() < 0.5:  # a few chance agreements between unrelated numbers show no scale
        return None
    typical = runs.transform("median")
    steady = typical["ratio"].mask((typical["ratio"] - 1).abs() <= typical["error"], 1.0)
    return steady.where(in_run).bfill().ffill().to_numpy()


def _unsteady_ratio_is_a_scale(old: Columns, new: Columns, table: str, shared: np.ndarray) -> bool:
    held = old[table][shared]
    incoming = new[table][shared]
    logs = np.log(incoming / held)
    if len(shared) > 1:
        return bool(np.ptp(logs) < 0.1 * np.abs(logs).min())  # another vendor's digits, on another scale

    is_lone_row = len(quoted_rows(new[table])) == 1
    if is_lone_row or abs(logs[0]) <= rounding_error(held, incoming)[0]:
        return False
    if "closes" in old and "closes" in new and not split_like(np.exp(logs[0])):
        # A corrected quote moves the raw close too; a dividend leaves it alone.
        close_move = np.log(new["closes"][shared[0]] / old["closes"][shared[0]])
        is_corrected = abs(close_move) > abs(logs[0]) / 2
        return not is_corrected
    return True


def _scales_without_overlap(dates: pd.DatetimeIndex, old: Columns, new: Columns) -> _Scales:
    """The scales of prices that share no date. The later prices keep theirs."""
    held = quoted_rows(old["prices"])
    incoming = quoted_rows(new["prices"])
    comes_before = incoming[-1] < held[0]
    if comes_before:
        factor, is_known = _bridging_factor(dates, new, old, incoming[-1], held[0])
    elif held[-1] < incoming[0]:
        factor, is_known = _bridging_factor(dates, old, new, held[-1], incoming[0])
    else:
        factor, is_known = 1.0, False

    findings = []
    if factor > 0 and abs(factor - 1) > 1e-6:
        text = f"history rebased by {factor:.6g} for later dividends and splits"
        findings.append(Finding.note("history_rebased", text))
    else:
        factor = 1.0

    on_held = 1.0 if comes_before else factor
    on_incoming = factor if comes_before else 1.0
    if not is_known:
        findings += _jump_at_join(dates, old["prices"] * on_held, new["prices"] * on_incoming)
    return _Scales(on_held, on_incoming, tuple(findings))


def _bridging_factor(
    dates: pd.DatetimeIndex, early: Columns, late: Columns, last: int, first: int
) -> tuple[float, bool]:
    """What brings the earlier prices to the scale of the later, and whether a total return says so."""

    def on_first_row(name: str, blank: float) -> float:
        if name not in late or np.isnan(late[name][first]):
            return blank
        return float(late[name][first])

    first_price = late["prices"][first]
    last_price = early["prices"][last]
    earned = on_first_row("first_returns", np.nan)
    if not np.isnan(earned) and dates[first] - dates[last] < NEXT_PERIOD:
        return first_price / (1 + earned) / last_price, True

    if "closes" in early and "closes" in late and np.isclose(early["closes"][last], last_price, rtol=1e-6, atol=0):
        with_dividend = late["closes"][first] + on_first_row("dividends", 0.0)
        return first_price / with_dividend / on_first_row("splits", 1.0), False
    return 1.0, False


def _jump_at_join(dates: pd.DatetimeIndex, held: np.ndarray, incoming: np.ndarray) -> list[Finding]:
    """A warning of the first large move from one side's prices to the other's."""
    joined = np.fmax(held, incoming)
    rows = quoted_rows(joined)
    moves = joined[rows[1:]] / joined[rows[:-1]]
    changes_side = np.diff(np.isnan(held[rows])) & (np.diff(dates[rows]) < NEXT_PERIOD)
    jumps = np.flatnonzero(changes_side & (np.abs(np.log(moves)) > _LARGE_MOVE))
    if not jumps.size:
        return []
    at = jumps[0]
    text = (
        f"the price moves {moves[at] - 1:+.0%} after {dates[rows[at]]:%Y-%m-%d}, where the new rows meet those held, "
        "and no shared date shows whether a split did that. If so, import a file that spans both."
    )
    return [Finding.warning("jump_at_join", text)]
