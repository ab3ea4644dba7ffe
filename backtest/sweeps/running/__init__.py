"""Scoring points here, in local processes or on a cluster, and saving them as they come."""
