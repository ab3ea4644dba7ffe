"""Whether a score foretold returns, and what a strategy earned by it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from reports.inputs.dates import DAYS_A_MONTH
from reports.statistics.headline import drag_by_bar
from reports.statistics.inference.bootstrap import LEVEL
from reports.statistics.paths import Path, Paths

HORIZONS = (1, 3, 6, 12)
"""The months ahead over which a score is compared with returns."""
IC_COLUMNS = [f"ic_{months}" for months in HORIZONS]
FIFTHS = [f"fifth_{number}" for number in range(1, 6)]
HISTORY_COLUMNS = ["weight", "assumed_ic", "assets", "exposure", *IC_COLUMNS, *FIFTHS]
RECORD_COLUMNS = ["weight", "ic", "error", "low", "high", "assumed_ic", "verdict", "dates", "spread", "exposure"]
COMBINED = "(combined)"
"""The name of the weighted sum of several scores."""

FEWEST_PERIODS = 6
"""With fewer separate periods than this, no error is given."""
_SHORT_MONTH_DAYS = 5
"""Dates a month apart may be this much nearer than an average month, and their returns still do not overlap."""


class MeanWithError(NamedTuple):
    """The mean of a series, its standard error, and its 95% interval."""

    mean: float
    error: float = np.nan
    low: float = np.nan
    high: float = np.nan


def overlapping_mean(series: pd.Series, months: int) -> MeanWithError:
    """The mean of dated figures that each look so many months ahead.

    Figures whose months overlap are not independent. The variance counts the product of every such pair of deviations
    (Hansen and Hodrick 1980), and is never taken for less than that of independent figures. The interval is Student's,
    on the number of separate periods that the dates amount to.
    """
    from scipy.special import stdtrit

    series = series.dropna().sort_index()
    count = len(series)
    if not count:
        return MeanWithError(np.nan)
    mean = float(series.mean())

    days = series.index.to_numpy().astype("datetime64[D]").astype(int)
    reach = months * DAYS_A_MONTH - _SHORT_MONTH_DAYS
    first = np.searchsorted(days, days - reach, side="right")
    end = np.searchsorted(days, days + reach)
    periods = count**2 / (end - first).sum()
    if periods < FEWEST_PERIODS:
        return MeanWithError(mean)

    deviations = series.to_numpy() - mean
    running = np.concatenate([[0.0], deviations.cumsum()])
    products = deviations @ (running[end] - running[first])
    # Deviations from the sample's own mean are too small, by one period's worth.
    variance = max(products, deviations @ deviations) / count**2 * periods / (periods - 1)
    error = float(np.sqrt(variance))
    margin = error * float(stdtrit(periods - 1, 1 - LEVEL / 2))
    return MeanWithError(mean, error, mean - margin, mean + margin)


def by_horizon(history: pd.DataFrame) -> pd.DataFrame:
    """One score's mean rank correlation with its error and interval, for each horizon that has any."""
    dated = history.set_index("date")
    rows = {months: overlapping_mean(dated[f"ic_{months}"], months) for months in HORIZONS}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="months"), ["ic", "error", "low", "high"])
    return table.dropna(subset="ic")


def shortest_horizon(history: pd.DataFrame) -> int:
    """The months over which a score is judged: one, unless the bars are longer than that."""
    return next((months for months in HORIZONS if history[f"ic_{months}"].notna().any()), HORIZONS[0])


def score_records(history: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy and score, from their rows by date: how well it ranked returns, and how it was held."""
    history = history.reindex(columns=["strategy", "date", "score", *HISTORY_COLUMNS])
    rows = [
        {"strategy": strategy, "score": score, **_record(own)}
        for (strategy, score), own in history.groupby(["strategy", "score"], sort=False, observed=True)
    ]
    return pd.DataFrame(rows, columns=["strategy", "score", *RECORD_COLUMNS])


def _record(history: pd.DataFrame) -> dict[str, object]:
    months = shortest_horizon(history)
    correlations = history.set_index("date")[f"ic_{months}"]
    ic = overlapping_mean(correlations, months)
    weight = history["weight"].iloc[-1]
    return {
        "weight": weight,
        "ic": ic.mean,
        "error": ic.error,
        "low": ic.low,
        "high": ic.high,
        # What is assumed is the correlation over one month.
        "assumed_ic": history["assumed_ic"].iloc[-1] if months == 1 else np.nan,
        "verdict": _verdict(ic, weight),
        "dates": int(correlations.count()),
        "spread": (history[FIFTHS[-1]] - history[FIFTHS[0]]).mean(),
        "exposure": history["exposure"].mean(),
    }


def _verdict(ic: MeanWithError, weight: float) -> str:
    """A code for what the interval shows. A score with a negative weight is meant to foretell low returns."""
    if np.isnan(ic.error):
        return "too_few_dates"
    if ic.low <= 0 <= ic.high:
        return "no_skill"
    # A score with no weight only serves a limit, and is meant to work neither way.
    is_as_meant = weight == 0 or (ic.mean < 0) == (weight < 0)
    return "skill" if is_as_meant else "wrong_way"


def active_parts(from_scores: pd.Series, path: Path, paths: Paths) -> pd.DataFrame:
    """Each bar's return over the benchmark's, as the scores' part, the rest, and costs."""
    assert paths.benchmark is not None
    dates = paths.dates[1 : path.bars + 1]
    active = path.returns - paths.benchmark.returns[: path.bars]
    scores = from_scores.reindex(dates, fill_value=0.0).to_numpy()
    costs = -drag_by_bar(path)
    return pd.DataFrame({"scores": scores, "rest": active - scores - costs, "costs": costs}, dates)
