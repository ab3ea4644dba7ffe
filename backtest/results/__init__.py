"""What a run leaves: its tables, its folder and its audit."""
