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
    """The summary of these paths. Its `attrs["trailing"]` names those that end behind the benchmark."""
    figures = [_absolute(path, paths, gamma) | _relative(path, paths) | _from_ledger(path, paths) for path in rows]
    has_flows = any(path.dated_flows is not None or path.total(("flow",))[1:].any() for path in rows)
    if has_flows:
        for path, row in zip(rows, figures, strict=True):
            row["money_weighted_return"] = _money_weighted(path, paths.dates)

    columns = [name for name in SUMMARY if name not in OPTIONAL or any(name in row for row in figures)]
    numbers = np.array([[row.get(name, np.nan) for name in columns] for row in figures], dtype=float)
    table = pd.DataFrame(numbers, index=pd.Index([path.name for path in rows], name="strategy"), columns=columns)

    if paths.benchmark is not None:
        leads = {path.name: measures.relative_value(path.growth, paths.benchmark.growth)[-1] for path in rows}
        table.attrs["trailing"] = [name for name, lead in leads.items() if lead < 0]
    return table


def marked_ratios(summary: pd.DataFrame) -> list[float | str]:
    """The IR (PER/RMS) column, with "(trails)" after the figure of a strategy that ends behind the benchmark.

    The figure is never negative, so it cannot tell that itself. A summary that has lost its `attrs`, as in a file, is
    judged by its information ratio.
    """
    information_ratio = summary.reindex(columns=["information_ratio"]).iloc[:, 0]
    trailing = summary.attrs.get("trailing", summary.index[information_ratio < 0])
    spec = SUMMARY["per_over_rms"].format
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
    columns = {}
    for name in applicable_columns(summary):
        statistic = SUMMARY[name]
        cells = marked_ratios(summary) if name == "per_over_rms" else summary[name]
        columns[statistic.label] = [formatted(cell, statistic.format) for cell in cells]
    return pd.DataFrame(columns, index=summary.index)


def applicable_columns(summary: pd.DataFrame) -> list[str]:
    """The summary's columns in the catalogue's order, without any family of them that is wholly undefined."""
    families = [list(AGAINST_BENCHMARK), [name for name in FROM_LEDGER if name not in OPTIONAL]]
    families += [[name] for name in OPTIONAL]
    hidden: set[str] = set()
    for family in families:
        if summary.reindex(columns=family).isna().all(axis=None):
            hidden.update(family)
    return [name for name in SUMMARY if name in summary.columns and name not in hidden]


def _absolute(path: Path, paths: Paths, gamma: float) -> dict[str, float]:
    """The statistics that need only the path's own returns."""
    periods = paths.periods
    excess = path.returns - paths.risk_free[: path.bars]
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
    """The statistics against the benchmark."""
    if paths.benchmark is None or path is paths.benchmark:
        return {}
    periods = paths.periods
    market = paths.benchmark.returns[: path.bars]
    risk_free = paths.risk_free[: path.bars]
    active = denoised(path.returns - market)
    covariance = measures.covariance(path.returns, market) if deviation(path.returns) else 0.0
    beta = ratio(covariance, deviation(market) ** 2)
    unexplained = path.returns - risk_free - beta * (market - risk_free)

    growth = path.growth
    if path.bankrupt:  # it stays behind the benchmark on every later date
        growth = np.pad(growth, (0, len(paths.dates) - len(growth)))
    gap = measures.relative_value(growth, paths.benchmark.growth)[1:]
    per = float(np.mean(gap > 0))
    rms = measures.root_mean_square(gap)
    return {
        "tracking_error": deviation(active) * np.sqrt(periods),
        "active_return": active.mean() * periods,
        "information_ratio": measures.sharpe(active, periods),
        "alpha": measures.compounded(1 + unexplained.mean(), periods),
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
    """Amounts of the ledger as a share of the previous date's value, where there was any."""
    before = path.values[:-1]
    return np.divide(path.borne(columns)[1:], before, out=np.zeros(path.bars), where=before > 0)


def _from_ledger(path: Path, paths: Paths) -> dict[str, float]:
    """The statistics of trading, exposure and tax, as far as the ledger has their columns."""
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


def _own_flows(path: Path, dates: pd.DatetimeIndex) -> pd.Series:
    """The deposits and withdrawals after the first date, each on its own date."""
    if path.dated_flows is None:
        return pd.Series(path.total(("flow",))[1:], dates[1 : path.bars + 1])
    days = path.dated_flows.index
    return path.dated_flows[(days > dates[0]) & (days <= dates[path.bars])]


def _money_weighted(path: Path, dates: pd.DatetimeIndex) -> float:
    # From the investor's side: the starting value and deposits go out, withdrawals and the final value come back.
    payments = path.total(("tax_paid",))
    payments[0] = -path.opening_value
    payments[-1] += path.values[-1]
    by_date = pd.concat([pd.Series(payments, dates[: len(payments)]), -_own_flows(path, dates)]).groupby(level=0).sum()
    days = (by_date.index - dates[0]).days.to_numpy()
    return measures.money_weighted_return(days / 365, by_date.to_numpy())
