"""The figures: pure functions of a record, with no HTML."""
