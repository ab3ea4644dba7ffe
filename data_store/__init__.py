"""Files in, Parquet kept, aligned tables out."""

from data_store.dataset import Dataset
from data_store.errors import DataError
from data_store.options import DataFile, ReadOptions
from data_store.quality import check
from data_store.reading.batch import read_files
from data_store.store import Imported, Store

__all__ = ["DataError", "DataFile", "Dataset", "Imported", "ReadOptions", "Store", "check", "read_files"]
