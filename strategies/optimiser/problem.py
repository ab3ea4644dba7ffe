"""The parts of an optimisation problem over weights w."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strategies.optimiser.forms import Matrix, dense, diagonal_matrix, plus, plus_diagonal

NO_WEIGHTS = "no weights meet every constraint: loosen the bounds, limits or target"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Quadratic:
    """The function w'Qw − 2q'w + constant, with Q = `matrix` positive semidefinite and q = `vector`.

    `form` is Q as it was given. For many assets that may be loadings plus a diagonal, which `matrix` multiplies out.
    """

    matrix: np.ndarray
    vector: np.ndarray
    constant: float

    def __init__(self, matrix: Matrix, vector: np.ndarray, constant: float = 0.0) -> None:
        self.form: Matrix
        vars(self).update(form=matrix, vector=vector, constant=constant)

    @property  # type: ignore[no-redef]
    def matrix(self) -> np.ndarray:
        return dense(self.form)

    def __call__(self, weights: np.ndarray) -> float:
        return float(weights.dot(self.form @ weights - 2 * self.vector) + self.constant)

    def plus(self, other: "Quadratic", times: float) -> "Quadratic":
        """This plus `times` the other."""
        return Quadratic(
            plus(self.form, other.form, times),
            self.vector + times * other.vector,
            self.constant + times * other.constant,
        )

    def rewarding(self, mean: np.ndarray, appetite: float) -> "Quadratic":
        """This less 2·appetite·μ'w."""
        return Quadratic(self.form, self.vector + appetite * mean, self.constant)

    def pulled_toward(self, centre: np.ndarray, strength: float) -> "Quadratic":
        """This plus strength·‖w − centre‖²."""
        matrix = plus_diagonal(self.form, np.full(len(centre), strength))
        return Quadratic(matrix, self.vector + strength * centre, self.constant + strength * float(centre @ centre))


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
