"""For those who build on the package: the catalogue of statistics, and their calculation on bare paths."""

from reports.catalogue import AGAINST_BENCHMARK, FROM_LEDGER, OPTIONAL, SUMMARY
from reports.flows import (
    growth_between,
    growth_factor,
    growth_factors,
    in_and_out,
    ledger_giving,
    value_before_emptying,
)
from reports.inputs.alignment import compound
from reports.inputs.events import subjects
from reports.inputs.period import between
from reports.inputs.risk_free import accrued, per_bar
from reports.sheet import plot
from reports.sheet.active import largest_active_positions
from reports.statistics.active import active_share
from reports.statistics.factors import fit_factors
from reports.statistics.headline import applicable_columns, summarise, turnover_by_date
from reports.statistics.ledger_columns import TRADING_COSTS
from reports.statistics.measures import money_weighted_return
from reports.statistics.paths import Path, Paths, paths_of
from reports.statistics.scores import COMBINED, FIFTHS, HISTORY_COLUMNS, HORIZONS, RECORD_COLUMNS, score_records

__all__ = [
    "AGAINST_BENCHMARK",
    "COMBINED",
    "FIFTHS",
    "FROM_LEDGER",
    "HISTORY_COLUMNS",
    "HORIZONS",
    "OPTIONAL",
    "RECORD_COLUMNS",
    "SUMMARY",
    "TRADING_COSTS",
    "Path",
    "Paths",
    "accrued",
    "active_share",
    "applicable_columns",
    "between",
    "compound",
    "fit_factors",
    "growth_between",
    "growth_factor",
    "growth_factors",
    "in_and_out",
    "largest_active_positions",
    "ledger_giving",
    "money_weighted_return",
    "paths_of",
    "per_bar",
    "plot",
    "score_records",
    "subjects",
    "summarise",
    "turnover_by_date",
    "value_before_emptying",
]
