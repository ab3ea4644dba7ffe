"""Questions about a study that are not a backtest: frontiers and estimation risk."""
