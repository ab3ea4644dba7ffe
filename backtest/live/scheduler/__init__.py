"""Signals on a schedule: refresh the data, signal once, record it, announce it."""
