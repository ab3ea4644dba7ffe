"""Choosing which assets a tracker holds.

tracker, replica      the tracking variance to minimise
keys                  `max_assets`, `min_position` and `must_hold`
selection             the best portfolio of few assets: a search proposes subsets, and the optimiser weighs them
search, effort        that search, and how long it goes on
model, compiled       the problem as plain arrays, and the search's inner loops
"""
