"""From tables of cells to series: layouts, kinds of data, and batches of files."""
