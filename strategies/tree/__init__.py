"""Multiperiod mean-variance on scenario trees."""
