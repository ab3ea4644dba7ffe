"""Tables of date, symbol, field and value, which have a row for each field."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.vocabulary import FIELD, SYMBOL, field_of, first_named
from data_store.files.table import Table

_MOST_FIELDS = 200


def with_fields_spread(body: Table) -> Table:
    """The table with a column for each field, filled on that field's rows; any other table as it is."""
    labels = body.labels
    field = first_named(labels, FIELD)
    value = first_named(labels, ("value", "values"))
    if field is None or value is None:
        return body
    cells = body.text(field)
    names = [name for name in pc.unique(cells).to_pylist() if name]
    # With no column of symbols, "variable" may well name them.
    if len(names) > _MOST_FIELDS or (first_named(labels, SYMBOL) is None and not all(map(field_of, names))):
        return body

    spread = [pc.if_else(pc.equal(cells, name), body.columns[value], None) for name in names]
    columns = list(body.columns)
    header = list(labels)
    for at in (field, value):
        columns[at] = pa.nulls(len(body), pa.string())
        header[at] = ""
    body.note("layout", f"each row holds the field named in column {body.label(field)}")
    return replace(body, columns=columns + spread, header=[header + names], widths=None)
