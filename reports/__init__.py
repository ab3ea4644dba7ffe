"""Tables in, statistics and HTML out. Works from a backtest's record or from plain pandas objects."""

from reports.errors import ReportError
from reports.export import write_csv, write_xlsx
from reports.inputs.dates import periods_per_year
from reports.inputs.record import Record
from reports.sheet import render, write_report
from reports.statistics.headline import format_summary, summary
from reports.tabulation import tables

__all__ = [
    "Record",
    "ReportError",
    "format_summary",
    "periods_per_year",
    "render",
    "summary",
    "tables",
    "write_csv",
    "write_report",
    "write_xlsx",
]
