"""An account's history, read in steps.

`header` finds the columns. `rows` reads their cells, by way of `words` and `figures`. `entries` says what each row is,
and `proof` holds it against the file's own amounts. `findings` checks balances and totals and words the doubts, and
`trades` puts the result together.
"""
