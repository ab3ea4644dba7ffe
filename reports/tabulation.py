"""The report's tables by name, for export."""

import warnings
from typing import Unpack

import pandas as pd

from data_store.core import Finding
from reports.analysis import Analysis
from reports.inputs.record import Record, RecordFields, Values, as_record
from reports.statistics.factors import FactorFit


def tables(record: Record | Values, **fields: Unpack[RecordFields]) -> dict[str, pd.DataFrame]:
    """The report's tables by name, at full precision. Those with nothing to show are left out.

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
    >>> "trailing_returns" in reports.tables(values)
    True
    """
    analysis = Analysis(as_record(record, fields))
    fit = analysis.factors
    if isinstance(fit, Finding):
        warnings.warn(fit, stacklevel=2)

    events = analysis.record.events
    ranked_drawdowns = {name: rows.set_axis(rows.index + 1) for name, rows in analysis.drawdowns.items()}
    found = {
        "statistics": analysis.figures,
        "growth": analysis.growth,
        "intervals": analysis.intervals,
        "paired_tests": analysis.paired_tests,
        "drawdowns": _stacked(ranked_drawdowns, "rank"),
        "trailing_returns": analysis.trailing,
        "tracking_difference": analysis.tracking_difference,
        "factors": fit.table.reset_index() if isinstance(fit, FactorFit) else None,
        "yearly_returns": analysis.yearly,
        "monthly_returns": analysis.monthly,
        "costs": analysis.costs,
        "latest_holdings": _stacked(analysis.latest_holdings, "asset"),
        "contributions": _stacked(_all_contributions(analysis), "asset"),
        "active_weights": _stacked(_latest_active_weights(analysis), "asset"),
        "risk_split": _stacked(analysis.risk_split, "asset"),
        "attribution": _stacked(analysis.attribution, "group"),
        "scores": analysis.score_records,
        "active_return_parts": analysis.score_parts_a_year,
        "yearly_income": _stacked(analysis.income, "year"),
        "currency_returns": _stacked(analysis.currency_returns, "currency"),
        "yearly_realised": _stacked(analysis.realised, "year"),
        "taxes": _stacked(analysis.taxes, "year"),
        "events": None if events is None else events.drop(columns="code", errors="ignore"),
        "findings": analysis.findings,
        "audit": analysis.record.audit,
    }
    return {name: table for name, table in found.items() if table is not None and not table.empty}


def _all_contributions(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The assets' contributions followed by those of interest and costs, so that they add up to the total return."""
    found = {}
    for name, assets in analysis.contributions.items():
        others = pd.Series(analysis.beyond_assets(name), dtype=float)
        found[name] = pd.concat([assets, others.to_frame("contribution")])
    return found


def _latest_active_weights(analysis: Analysis) -> dict[str, pd.DataFrame]:
    last_rows = {name: table.iloc[-1] for name, table in analysis.active_weights.items()}
    return {name: row[row != 0].to_frame("active_weight") for name, row in last_rows.items()}


def _stacked(parts: dict[str, pd.DataFrame], index: str) -> pd.DataFrame | None:
    """The strategies' tables as one, with `strategy` and their index, under this name, as its first columns."""
    parts = {name: part for name, part in parts.items() if len(part)}
    if not parts:
        return None
    return pd.concat(parts, names=["strategy", index]).reset_index()
