"""The one file reader: bytes to cells, cells to a table, a table to series."""
