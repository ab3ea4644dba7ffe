"""Files in, Parquet kept, aligned tables out."""

from data_store.dataset import Dataset
from data_store.errors import DataError
from data_store.options import DataFile
from data_store.quality.check import check
from data_store.reading.batch import read_files
from data_store.reading.file import read_table
from data_store.reading.statements.accounts import read_accounts, read_holdings
from data_store.reading.statements.history.trades import Trades, read_trades
from data_store.reading.statements.holdings import Holdings
from data_store.store import Store

__all__ = [
    "DataError",
    "DataFile",
    "Dataset",
    "Holdings",
    "Store",
    "Trades",
    "check",
    "read_accounts",
    "read_files",
    "read_holdings",
    "read_table",
    "read_trades",
]
