"""For those who build on the package: periods, reader options, whole writes and the wording of messages."""

from data_store.errors import counted, listed
from data_store.options import read_options
from data_store.periods import MONTHS, PER_YEAR
from data_store.storage.atomic import write_whole
from data_store.store import Imported

__all__ = ["MONTHS", "PER_YEAR", "Imported", "counted", "listed", "read_options", "write_whole"]
