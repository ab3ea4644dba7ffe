"""The built-in strategies, one family a file."""
