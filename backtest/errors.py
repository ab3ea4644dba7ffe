"""Faults that the command line turns into an exit status and one message."""


class StudyError(ValueError):
    """A study, or an argument of a run, cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> import backtest
    >>> backtest.run("missing.toml")
    Traceback (most recent call last):
    backtest.errors.StudyError: missing.toml: no such study file. `backtest init FILE...` writes one for your data
    """


class StaleDataError(RuntimeError):
    """The data is too old for a signal.

    Examples
    --------
    >>> import backtest
    >>> try:
    ...     backtest.signal("sample.toml", as_of="2025-06-02")
    ... except backtest.StaleDataError:
    ...     print("import the latest prices first")
    import the latest prices first
    """


class AuditError(RuntimeError):
    """The independent replay disagrees with the ledger.

    Examples
    --------
    >>> import backtest
    >>> def is_confirmed(result):
    ...     try:
    ...         result.audit()
    ...     except backtest.AuditError:
    ...         return False
    ...     return True
    >>> is_confirmed(backtest.run("sample.toml"))
    True
    """
