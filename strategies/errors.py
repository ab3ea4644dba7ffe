"""What can go wrong in a strategy."""


class StrategyError(ValueError):
    """A strategy cannot be built, or cannot decide. The message names the cause and the remedy."""


class InfeasibleError(StrategyError):
    """No weights meet every constraint."""
