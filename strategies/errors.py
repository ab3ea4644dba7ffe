"""What can go wrong in a strategy."""


class StrategyError(ValueError):
    """A strategy cannot be built, or cannot decide. The message names the cause and the remedy.

    Examples
    --------
    >>> from strategies import EqualWeight
    >>> EqualWeight(max_wieght=0.1)
    Traceback (most recent call last):
    strategies.errors.StrategyError: unknown key 'max_wieght'; did you mean 'max_weight'?
    """


class InfeasibleError(StrategyError):
    """No weights meet every constraint."""
