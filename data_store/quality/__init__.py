"""Faults that price histories often have. Findings are warnings: nothing is changed."""
