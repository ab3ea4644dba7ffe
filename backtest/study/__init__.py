"""A study: its keys, its file, and the data and strategies that the file names."""
