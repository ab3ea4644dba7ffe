"""Tax lots, wash sales, and the tax that they come to."""
