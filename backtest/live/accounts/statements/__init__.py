"""A client's statement: the record of an account or a household, its figures for a period, and their page."""
