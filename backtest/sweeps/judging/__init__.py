"""Which point is best, and how much of that is hindsight."""
