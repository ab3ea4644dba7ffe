"""The summary table."""

from typing import Unpack

import numpy as np
import pandas as pd

from reports.catalogue import AGAINST_BENCHMARK, FROM_LEDGER, OPTIONAL, SUMMARY
from reports.formats import formatted
from reports.inputs.record import Record, RecordFields, Values, as_record
from reports.statistics import measures
from reports.statistics.ledger_columns import COSTS, TRADING_COSTS
from reports.statistics.measures import denoised, deviation, ratio
from reports.statistics.paths import Path, Paths, paths_of
from reports.statistics.tax import tax_figures


def summary(record: Record | Values, **fields: Unpack[RecordFields]) -> pd.DataFrame:
    """A row of statistics for each strategy; NaN where one is undefined.

    Parameters
    ----------
    record
        A `Record`; or values by date, as a DataFrame, a Series or a dict of Series.
    **fields
        Any fields of `Record`, such as `benchmark="SPX"`.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> reports.summary(values)["max_drawdown"].round(2).to_dict()
    {'fund': -0.2}
    """
    record = as_record(record, fields)
    paths = paths_of(record)
    return summarise(paths.strategies, paths, record.gamma)


def summarise(rows: tuple[Path, ...], paths: Paths, gamma: float) -> pd.DataFrame:
    figures = [_absolute(path, paths, gamma) | _relative(path, paths) | _from_ledger(path, paths) for path in rows]
    if any(path.total(("flow",))[1:].any() for path in rows):
        for path, row in zip(rows, figures, strict=True):
            row["money_weighted_return"] = _money_weighted(path, paths.dates)
    columns = [name for name in SUMMARY if name not in OPTIONAL or any(name in row for row in figures)]
    numbers = np.array([[row.get(name, np.nan) for name in columns] for row in figures], dtype=float)
    table = pd.DataFrame(numbers, index=pd.Index([path.name for path in rows], name="strategy"), columns=columns)
    if market := paths.benchmark:
        ends = {path.name: measures.relative_value(path.growth, market.growth)[-1] for path in rows}
        table.attrs["trailing"] = [name for name, gap in ends.items() if gap < 0]
    return table


def marked_ratios(summary: pd.DataFrame) -> list[float | str]:
    """IR (PER/RMS) is never negative, so that of a strategy which ends behind the benchmark says so.

    A summary that has lost its `attrs`, as in a file, is judged by its information ratio.
    """
    negative = summary.index[summary.reindex(columns=["information_ratio"]).iloc[:, 0] < 0]
    trailing, spec = summary.attrs.get("trailing", negative), SUMMARY["per_over_rms"].format
    return [
        f"{formatted(number, spec)} (trails)" if name in trailing and number > 0 else number
        for name, number in summary["per_over_rms"].items()
    ]


def format_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary as text under its labels, important columns first. An undefined figure is a dash.

    Columns that need a benchmark or a ledger are left out where there was none.

    Parameters
    ----------
    summary
        What `reports.summary` returns, or some of its columns.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> reports.format_summary(reports.summary(values)).columns[0]
    'CAGR'
    """
    cells = {
        name: marked_ratios(summary) if name == "per_over_rms" else summary[name]
        for name in applicable_columns(summary)
    }
    return pd.DataFrame(
        {SUMMARY[name].label: [formatted(cell, SUMMARY[name].format) for cell in cells[name]] for name in cells},
        index=summary.index,
    )


def applicable_columns(summary: pd.DataFrame) -> list[str]:
    hidden: set[str] = set()
    for group in (AGAINST_BENCHMARK, set(FROM_LEDGER) - set(OPTIONAL), *zip(OPTIONAL)):
        if summary.reindex(columns=list(group)).isna().all(axis=None):
            hidden.update(group)
    return [name for name in SUMMARY if name in summary.columns and name not in hidden]


def _absolute(path: Path, paths: Paths, gamma: float) -> dict[str, float]:
    periods, excess = paths.periods, path.returns - paths.risk_free[: path.bars]
    volatility = deviation(path.returns) * np.sqrt(periods)
    return {
        "total_return": path.growth[-1] - 1,
        "cagr": measures.compounded(path.growth[-1], 1 / paths.years(path.bars)),
        "volatility": volatility,
        "sharpe": measures.sharpe(excess, periods),
        "sortino": measures.sortino(excess, periods),
        "max_drawdown": measures.drawdowns(path.growth).min(),
        "certainty_equivalent": path.returns.mean() * periods - gamma / 2 * volatility**2,
    }


def _relative(path: Path, paths: Paths) -> dict[str, float]:
    if paths.benchmark is None or path is paths.benchmark:
        return {}
    periods, market, risk_free = paths.periods, paths.benchmark.returns[: path.bars], paths.risk_free[: path.bars]
    active = denoised(path.returns - market)
    covariance = measures.covariance(path.returns, market) if deviation(path.returns) else 0.0
    beta = ratio(covariance, deviation(market) ** 2)
    # A bankrupt strategy stays behind the benchmark on every later date.
    growth = np.pad(path.growth, (0, len(paths.dates) - len(path.growth))) if path.bankrupt else path.growth
    gap = measures.relative_value(growth, paths.benchmark.growth)[1:]
    per, rms = float(np.mean(gap > 0)), measures.root_mean_square(gap)
    return {
        "tracking_error": deviation(active) * np.sqrt(periods),
        "active_return": active.mean() * periods,
        "information_ratio": measures.sharpe(active, periods),
        "alpha": measures.compounded(1 + np.mean(path.returns - risk_free - beta * (market - risk_free)), periods),
        "beta": beta,
        "correlation": np.clip(ratio(covariance, deviation(path.returns) * deviation(market)), -1, 1),
        "per": per,
        "rms": rms,
        "per_over_rms": ratio(per, rms),
        "hit_rate": float(np.mean(active > 0)),
        "active_rms": measures.root_mean_square(active),
    }


def turnover_by_date(path: Path) -> np.ndarray:
    """Half the value traded, over the value before that date's trading costs."""
    before = path.values + path.total(TRADING_COSTS)
    return np.divide(path.total(("traded",)) / 2, before, out=np.zeros(len(before)), where=before > 0)


def drag_by_bar(path: Path, columns: tuple[str, ...] = COSTS) -> np.ndarray:
    """Amounts of the ledger as a share of the previous date's value."""
    return path.borne(columns)[1:] / path.values[:-1]


def _from_ledger(path: Path, paths: Paths) -> dict[str, float]:
    years = paths.years(path.bars)
    figures = tax_figures(path, years)
    if "traded" in path.ledger:
        figures["turnover"] = turnover_by_date(path).sum() / years
    if any(name in path.ledger for name in COSTS):
        figures["costs"] = drag_by_bar(path).sum() / years
    for name in ("holdings", "leverage", "active_share"):
        if name in path.ledger:
            known = path.ledger[name][(path.values > 0) & np.isfinite(path.ledger[name])]
            figures[name] = ratio(known.sum(), len(known))
    return figures


def _money_weighted(path: Path, dates: pd.DatetimeIndex) -> float:
    payments = path.total(("tax_paid",)) - path.total(("flow",))
    payments[0] = -path.values[0]
    payments[-1] += path.values[-1]
    return measures.money_weighted_return((dates[: len(payments)] - dates[0]).days.to_numpy() / 365, payments)
