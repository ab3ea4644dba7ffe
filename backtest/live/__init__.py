"""Live signals: the backtest's own decision on the latest date, as orders for real accounts.

Each part imports only those below it:

    scheduler   when to run, and whom to tell
    signals     an account and a date → decision → orders → findings → Signal; then its files and pages
    accounts    entries → the book on a date; reconciliation; performance
    journal     the entries on disk: schema, migrations, and all the SQL
"""
