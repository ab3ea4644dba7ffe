"""For those who build on the package: findings, periods, reader options, statements and whole writes."""

from data_store.actions import ShareHistory, share_histories, split_beside_spin_off, usual_ratio
from data_store.corrections import remedied
from data_store.declared import HEADER as ACTIONS_HEADER
from data_store.declared import Declared, csv_line, declared_rows
from data_store.errors import closest, counted, listed
from data_store.files.sources import is_system_file
from data_store.findings import Finding, Severity
from data_store.options import ReadKeywords, read_options
from data_store.periods import EVERY_DAY, MONTHS, PER_YEAR, frequency, periods_per_year, regular_frequency, typical_step
from data_store.quality.terms import Misfit, misfits
from data_store.reading.batch import frame_dataset, read_dataset
from data_store.reading.declared import tidy_declared
from data_store.reading.file import read_rows
from data_store.reading.statements.accounts import read_accounts
from data_store.reading.statements.history.entries import EntryKind
from data_store.reading.statements.history.trades import Trades, read_trades
from data_store.reading.statements.holdings import household
from data_store.renames import renames_until, with_renames
from data_store.shell import quoted
from data_store.storage.atomic import draft_of, write_whole
from data_store.store import Imported

__all__ = [
    "ACTIONS_HEADER",
    "EVERY_DAY",
    "MONTHS",
    "PER_YEAR",
    "Declared",
    "EntryKind",
    "Finding",
    "Imported",
    "Misfit",
    "ReadKeywords",
    "Severity",
    "ShareHistory",
    "Trades",
    "closest",
    "counted",
    "csv_line",
    "declared_rows",
    "draft_of",
    "frame_dataset",
    "frequency",
    "household",
    "is_system_file",
    "listed",
    "misfits",
    "periods_per_year",
    "quoted",
    "read_accounts",
    "read_dataset",
    "read_options",
    "read_rows",
    "read_trades",
    "regular_frequency",
    "remedied",
    "renames_until",
    "share_histories",
    "split_beside_spin_off",
    "tidy_declared",
    "typical_step",
    "usual_ratio",
    "with_renames",
    "write_whole",
]
