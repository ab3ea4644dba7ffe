"""How closely a real account's shares and money are counted."""

DUST = 1e-9
"""Fewer shares than this are none."""
CENT = 0.01
HALF_A_CENT = 0.005
"""Less money than this is none, once a broker has rounded it."""


def tidy(shares: float) -> float:
    """A count of shares without the noise of floating point, but with every digit that a broker shows."""
    return float(f"{shares:.12g}") if abs(shares) >= DUST else 0.0


def whole_if_possible(shares: float) -> int | float:
    return int(shares) if float(shares).is_integer() else shares
