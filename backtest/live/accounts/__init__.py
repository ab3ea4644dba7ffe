"""Real accounts: where each comes from, the book that its entries add up to, and its performance."""
