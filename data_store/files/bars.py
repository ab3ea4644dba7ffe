"""A quick reader for the commonest download: one symbol's daily bars, with ISO dates and only plain numbers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from data_store.cells.vocabulary import field_of
from data_store.files.limits import within_shape
from data_store.files.table import Table
from data_store.options import ReadOptions

# The first row has to show that the point is the decimal mark.
_HEADER = re.compile(rb"([Dd]ate,[A-Za-z_ ,]+)\r?\n[^\n]*\.(?:\d{1,2}|\d{4,})[,\r\n]")
_UNREAD = {"open", "high", "low"}
_READ = {"close", "adjusted", "volume", "dividend", "split"}
_HARMLESS = {"kind", "symbol", "currency", "close"}  # options that change nothing about the cells


def bars_table(name: str, stem: str, content: bytes, options: ReadOptions) -> Table | None:
    """The table with its cells already typed; None if anything about the file calls for the general reader."""
    header = _HEADER.match(content)
    if not header or options.kind != "prices" or not options.model_fields_set <= _HARMLESS:
        return None

    labels = header[1].decode().split(",")
    date_label, *other_labels = labels
    label_of = {field_of(label): label for label in other_labels}
    repeats_a_field = len(label_of) < len(other_labels)
    if repeats_a_field or not {"close", *_UNREAD} <= label_of.keys() <= _READ | _UNREAD:
        return None

    types = {label: pa.float64() for field, label in label_of.items() if field in _READ}
    types[date_label] = pa.date32()
    try:
        typed = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(content) + 1),
            arrow_csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    within_shape(name, len(typed), len(labels))

    unread = pa.nulls(len(typed), pa.float64())
    columns = [typed[label].chunk(0) if label in types else unread for label in labels]
    return Table(name, stem, columns, np.arange(2, len(typed) + 2), [labels], separator=",")
