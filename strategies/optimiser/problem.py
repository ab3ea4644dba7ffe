"""The parts of an optimisation problem over weights w."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strategies.optimiser.forms import Matrix, dense, diagonal_matrix, plus, plus_diagonal

NO_WEIGHTS = "no weights meet every constraint: loosen the bounds, limits or target"


class TradingCost(NamedTuple):
    """The cost of moving from `held` to weights w: Σ rate·|w − held| + impact·|w − held|^1.5."""

    held: np.ndarray
    rate: np.ndarray
    impact: np.ndarray

    def __call__(self, weights: np.ndarray) -> float:
        traded = np.abs(weights - self.held)
        return float(self.rate @ traded + self.impact @ traded**1.5)

    def times(self, factor: float) -> "TradingCost":
        return TradingCost(self.held, factor * self.rate, factor * self.impact)

    def subset(self, places: np.ndarray) -> "TradingCost":
        return TradingCost(self.held[places], self.rate[places], self.impact[places])

    def marginal(self, weights: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """By asset, how fast the cost rises as its weight moves in `direction`, which is 1 or −1."""
        trades = weights - self.held
        steepness = self.rate + 1.5 * self.impact * np.sqrt(np.abs(trades))
        return np.where(trades * direction >= 0, steepness, -steepness)

    def worth_trading(self, wanted: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By asset, the w that minimises ½·curvature·(w − wanted)² plus the cost; and its derivative by `wanted`."""
        gap = wanted - self.held
        # Within rate / curvature of the holding, no trade pays.
        beyond = np.maximum(np.abs(gap) - self.rate / curvature, 0)
        if not self.impact.any():
            return self.held + np.copysign(beyond, gap), (beyond > 0) | (self.rate == 0)

        # The trade x solves x + drag·√x = beyond, a quadratic in √x.
        drag = 1.5 * self.impact / curvature
        tiny = np.finfo(float).tiny
        root = 2 * beyond / (drag + np.sqrt(drag**2 + 4 * beyond) + tiny)
        return self.held + np.copysign(root**2, gap), 2 * root / (2 * root + drag + tiny)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Quadratic:
    """The function w'Qw − 2q'w + constant, with Q = `matrix` positive semidefinite and q = `vector`.

    `form` is Q as it was given. For many assets that may be loadings plus a diagonal, which `matrix` multiplies out.
    An objective may also carry a `cost` of trading, which is added to it.
    """

    matrix: np.ndarray
    vector: np.ndarray
    constant: float
    cost: TradingCost | None

    def __init__(
        self, matrix: Matrix, vector: np.ndarray, constant: float = 0.0, cost: TradingCost | None = None
    ) -> None:
        self.form: Matrix
        vars(self).update(form=matrix, vector=vector, constant=constant, cost=cost)

    @property  # type: ignore[no-redef]
    def matrix(self) -> np.ndarray:
        return dense(self.form)

    def __call__(self, weights: np.ndarray) -> float:
        value = float(weights.dot(self.form @ weights - 2 * self.vector) + self.constant)
        return value if self.cost is None else value + self.cost(weights)

    def plus(self, other: "Quadratic", times: float) -> "Quadratic":
        """This plus `times` the other. At most one of them has a cost."""
        return Quadratic(
            plus(self.form, other.form, times),
            self.vector + times * other.vector,
            self.constant + times * other.constant,
            other.cost.times(times) if other.cost and times else self.cost,
        )

    def rewarding(self, mean: np.ndarray, appetite: float, cost: TradingCost | None = None) -> "Quadratic":
        """This less 2·appetite·(μ'w − `cost`)."""
        charged = cost.times(2 * appetite) if cost and appetite else self.cost
        return Quadratic(self.form, self.vector + appetite * mean, self.constant, charged)

    def pulled_toward(self, centre: np.ndarray, strength: float) -> "Quadratic":
        """This plus strength·‖w − centre‖²."""
        matrix = plus_diagonal(self.form, np.full(len(centre), strength))
        constant = self.constant + strength * float(centre @ centre)
        return Quadratic(matrix, self.vector + strength * centre, constant, self.cost)


def squared_distance(point: np.ndarray) -> Quadratic:
    """‖w − point‖², but for a constant."""
    return Quadratic(diagonal_matrix(np.ones(len(point))), point)


class Row(NamedTuple):
    """A linear limit, low ≤ coefficients'w ≤ high. It is an equality where the two are the same."""

    coefficients: np.ndarray
    low: float
    high: float


class Distance(NamedTuple):
    """The limit ‖w − centre‖₁ ≤ limit. About zero it limits leverage, and about the holdings, turnover."""

    centre: np.ndarray
    limit: float

    def excess(self, weights: np.ndarray) -> float:
        return float(np.abs(weights - self.centre).sum() - self.limit)


class Cap(NamedTuple):
    """A limit on risk, √(periods_per_year · variance(w)) ≤ annual."""

    variance: Quadratic
    annual: float
    periods_per_year: float
    name: str

    @property
    def limit(self) -> float:
        """The largest variance a bar."""
        return self.annual**2 / self.periods_per_year

    def reached(self, weights: np.ndarray) -> float:
        """The annual figure at `weights`."""
        return float(np.sqrt(max(self.variance(weights), 0) * self.periods_per_year))


@dataclass(frozen=True, eq=False)
class Constraints:
    """Everything that weights must meet. Bounds may be infinite."""

    lower: np.ndarray
    upper: np.ndarray
    rows: tuple[Row, ...] = ()
    distances: tuple[Distance, ...] = ()
    caps: tuple[Cap, ...] = ()

    def with_row(self, row: Row) -> "Constraints":
        return replace(self, rows=(*self.rows, row))

    def with_cap(self, cap: Cap) -> "Constraints":
        return replace(self, caps=(*self.caps, cap))

    @property
    def confined(self) -> bool:
        """Whether the weights cannot run off along a direction that a singular matrix calls riskless."""
        return bool(self.distances or np.isfinite(self.lower).all() or np.isfinite(self.upper).all())

    def violation(self, weights: np.ndarray) -> float:
        """By how much the worst constraint is broken; zero or less if none is."""
        excess = [np.maximum(self.lower - weights, weights - self.upper).max()]
        for coefficients, low, high in self.rows:
            total = float(coefficients.dot(weights))
            excess += [low - total, total - high]
        excess += [distance.excess(weights) for distance in self.distances]
        excess += [cap.reached(weights) - cap.annual for cap in self.caps]
        return float(max(excess))
