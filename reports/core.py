"""For those who build on the package: the catalogue of statistics, and their calculation on bare paths."""

from reports.catalogue import AGAINST_BENCHMARK, FROM_LEDGER, SUMMARY
from reports.inputs.alignment import compound
from reports.statistics.headline import applicable_columns, summarise, turnover_by_date
from reports.statistics.paths import TRADING_COSTS, Path, Paths, paths_of

__all__ = [
    "AGAINST_BENCHMARK",
    "FROM_LEDGER",
    "SUMMARY",
    "TRADING_COSTS",
    "Path",
    "Paths",
    "applicable_columns",
    "compound",
    "paths_of",
    "summarise",
    "turnover_by_date",
]
