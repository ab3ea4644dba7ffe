"""What every strategy is made of: its input, its output, its keys and its estimates."""
