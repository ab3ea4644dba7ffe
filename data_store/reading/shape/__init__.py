"""Where things are in a grid: its tables, their dates, and which column holds what."""
