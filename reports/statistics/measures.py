"""The statistics, as functions of arrays. Undefined is NaN, never 0 or infinity."""

import numpy as np

# Returns are ratios of rounded values, so a difference under this is rounding and not performance.
ROUNDING = 1e-12


def ratio(top: float, bottom: float) -> float:
    """top / bottom, or NaN unless the bottom is above zero."""
    return float(top / bottom) if bottom > 0 else np.nan


def denoised(differences: np.ndarray, below: float = ROUNDING) -> np.ndarray:
    """The differences, with those that are only rounding set to zero."""
    return np.where(np.abs(differences) < below, 0.0, differences)


def deviation(returns: np.ndarray) -> float:
    """The standard deviation with divisor n − 1."""
    if len(returns) < 2:
        return np.nan
    spread = float(returns.std(ddof=1))
    return spread if spread > ROUNDING else 0.0


def compounded(growth: float, times: float) -> float:
    """The return of so many `times` this growth: growth^times − 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        rate = float(np.float64(growth) ** times - 1)
    return rate if growth >= 0 and np.isfinite(rate) else np.nan


def drawdowns(growth: np.ndarray) -> np.ndarray:
    """The fall from the peak on each date: X / running maximum − 1, the starting value included."""
    return denoised(growth / np.maximum.accumulate(growth) - 1)


def sharpe(excess: np.ndarray, periods: float) -> float:
    """mean / standard deviation · √P. On active returns this is the information ratio."""
    return ratio(excess.mean() * np.sqrt(periods), deviation(excess))


def sortino(excess: np.ndarray, periods: float) -> float:
    """mean / √mean(min(excess, 0)²) · √P (Sortino and Price 1994)."""
    if len(excess) < 2:
        return np.nan
    return ratio(excess.mean() * np.sqrt(periods), root_mean_square(np.minimum(denoised(excess), 0)))


def root_mean_square(numbers: np.ndarray) -> float:
    return float(np.sqrt(np.mean(numbers**2)))


def covariance(first: np.ndarray, second: np.ndarray) -> float:
    return ratio(float((first - first.mean()) @ (second - second.mean())), len(first) - 1)


def relative_value(growth: np.ndarray, benchmark_growth: np.ndarray) -> np.ndarray:
    """The lead over the benchmark on each date: X / Y − 1. Rounding builds up along a path, hence the wider margin."""
    return denoised(growth / benchmark_growth[: len(growth)] - 1, 100 * ROUNDING)


def money_weighted_return(years: np.ndarray, payments: np.ndarray) -> float:
    """The annual rate i with Σ payment·(1 + i)^(years left) = 0; of several, the one nearest to zero.

    `payments` are the investor's: negative going in, positive coming out, the final value included.
    """
    years = years[payments != 0]
    payments = payments[payments != 0]
    if not (payments > 0).any():
        return -1.0

    def is_positive(log_rate: float) -> bool:
        """Whether the payments' present value is above zero. It is scaled, so that it cannot overflow."""
        exponents = -log_rate * years
        return bool(payments @ np.exp(exponents - exponents.max()) > 0)

    grid = np.sinh(np.linspace(-4, 4, 401) ** 3 / 16)  # finest near zero, where real rates lie
    signs = np.array([is_positive(log_rate) for log_rate in grid])
    crossings = np.flatnonzero(signs[1:] != signs[:-1])
    if not len(crossings):
        return np.nan

    # Bisect the crossing that is nearest to zero.
    nearest = crossings[np.abs(grid[crossings]).argmin()]
    low, high = grid[nearest : nearest + 2]
    for _ in range(60):
        middle = (low + high) / 2
        if is_positive(middle) == signs[nearest]:
            low = middle
        else:
            high = middle
    return float(np.expm1(low))
