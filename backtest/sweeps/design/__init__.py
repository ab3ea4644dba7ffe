"""What a sweep will run: its keys, its points and their common dates."""
