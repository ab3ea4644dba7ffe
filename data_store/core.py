"""For those who build on the package: findings, periods, reader options, statements and whole writes."""

from data_store.corrections import remedied
from data_store.errors import counted, listed
from data_store.files.sources import is_system_file
from data_store.findings import Finding, Severity
from data_store.options import ReadKeywords, read_options
from data_store.periods import EVERY_DAY, MONTHS, PER_YEAR, frequency, periods_per_year, regular_frequency, typical_step
from data_store.reading.batch import frame_dataset, read_dataset
from data_store.reading.file import read_rows
from data_store.reading.statements.accounts import read_accounts
from data_store.reading.statements.history.entries import EntryKind
from data_store.reading.statements.history.trades import Trades, read_trades
from data_store.reading.statements.holdings import household
from data_store.shell import quoted
from data_store.storage.atomic import write_whole
from data_store.store import Imported

__all__ = [
    "EVERY_DAY",
    "MONTHS",
    "PER_YEAR",
    "EntryKind",
    "Finding",
    "Imported",
    "ReadKeywords",
    "Severity",
    "Trades",
    "counted",
    "frame_dataset",
    "frequency",
    "household",
    "is_system_file",
    "listed",
    "periods_per_year",
    "quoted",
    "read_accounts",
    "read_dataset",
    "read_options",
    "read_rows",
    "read_trades",
    "regular_frequency",
    "remedied",
    "typical_step",
    "write_whole",
]
