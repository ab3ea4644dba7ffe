"""The journal on disk: its entries, its schema and migrations, and all the SQL."""
