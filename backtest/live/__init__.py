"""Live signals: the backtest's own decision on the latest date, as orders."""
