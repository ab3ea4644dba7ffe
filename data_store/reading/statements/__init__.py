"""What brokers and funds export: positions, tax lots and trades, in files of one table or of many."""
