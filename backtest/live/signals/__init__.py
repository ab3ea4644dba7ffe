"""From an account and a date to its signal: the decision, the orders, the findings, and then the files."""
