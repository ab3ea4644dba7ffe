"""An account's history: `header` finds the columns, `rows` reads the cells, and `entries` says what each row is.

`proof` holds the rows against the file's own amounts, balances and totals, and `trades` puts the result together.
"""
