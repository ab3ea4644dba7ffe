"""Faults that the command line turns into an exit status and one message."""


class StudyError(ValueError):
    """A study, or an argument of a run, cannot be used. The message names the cause and the remedy."""


class StaleDataError(RuntimeError):
    """The data is too old for a signal."""


class AuditError(RuntimeError):
    """The independent replay disagrees with the ledger."""
