"""What single cells mean: dates, numbers, symbols and column names."""
