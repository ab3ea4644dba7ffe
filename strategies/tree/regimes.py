"""Market regimes found in a window of returns, and the tree that they span. Nothing here is random."""

from dataclasses import dataclass

import numpy as np

from strategies.tree.scenarios import Scenarios

# Shrinkage, as the number of imagined observations that show no difference between regimes.
_PRIOR_STAGES = 10
_PRIOR_BARS = 60
# A trending window could otherwise put all of the market's variance between the regimes, and none within them.
_MOST_BETWEEN = 0.8


@dataclass(frozen=True, eq=False)
class Regimes:
    """K regimes, from the market's worst to its best, and the returns over one stage in each."""

    chances: np.ndarray
    transitions: np.ndarray
    """Row k holds the chances of the next stage's regimes after regime k."""
    gross: np.ndarray
    covariances: np.ndarray

    def mixtures(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of chances, the mean and the covariance of a stage whose regime is not known."""
        means = chances @ self.gross
        gaps = self.gross - means[:, None, :]
        between = (chances[:, :, None] * gaps).swapaxes(1, 2) @ gaps
        return means, np.tensordot(chances, self.covariances, 1) + between


def find_regimes(returns: np.ndarray, gross: np.ndarray, covariance: np.ndarray, bars: float, count: int) -> Regimes:
    """Split a stage of `bars` bars, whose returns have the mean `gross` and the covariance Σ, into `count` regimes.

    The market e is the equally weighted mix of the assets. Every run of a stage's length in `returns` is ranked by
    the market's return, and the ranks are cut into equal groups. If a group's return lies z_k standard deviations
    from the mean, its regime has

        R_k = gross + z_k·Σe/√(e'Σe),    C_k = P S_k P',    P = I − (1 − √(1 − Σπ_k z_k²))·Σee'/e'Σe

    S_k is the covariance of the group's bars, scaled to the stage and shrunk toward Σ. P takes out the variance that
    now lies between the regimes, so that their mixture has exactly the mean `gross` and the covariance Σ. Means
    differ only through the market because a window holds too few stages to tell more. It needs two returns a regime.
    """
    centred = returns - returns.mean(axis=0)
    market = centred.mean(axis=1)
    stage = max(round(bars), 1)
    run = min(stage, len(returns) // (2 * count))
    moves = np.convolve(market, np.ones(run), "valid")
    ranks = np.argsort(np.argsort(moves, kind="stable"), kind="stable")
    members = np.eye(count)[ranks * count // len(moves)]
    # A bar belongs to the regimes of the runs that cover it, in equal parts.
    shares = np.column_stack([np.convolve(column, np.ones(run)) for column in members.T])
    shares /= shares.sum(axis=1, keepdims=True)
    chances = shares.mean(axis=0)

    exposure = covariance.mean(axis=1)
    market_variance = exposure.mean()
    within = _within(centred, shares, covariance)
    transitions = _transitions(members, stage, chances)
    if market_variance <= 1e-12 * covariance.diagonal().mean() or not market.any():
        return Regimes(chances, transitions, np.tile(gross, (count, 1)), within)  # The assets cancel each other.
    scores = _scores(moves @ members / members.sum(axis=0) / (market.std() * np.sqrt(run)), chances)
    kept = np.eye(len(gross)) - (1 - np.sqrt(1 - chances @ scores**2)) * exposure[:, None] / exposure.sum()
    means = gross + np.outer(scores, exposure / np.sqrt(market_variance))
    return Regimes(chances, transitions, means, kept @ within @ kept.T)


def count_nodes(branches: int, stages: int, periods: int) -> int:
    """The size of the tree that `grow` gives."""
    return sum(branches**depth for depth in range(stages)) + branches ** (stages - 1) * (periods - stages)


def grow(regimes: Regimes, stages: int, periods: int) -> Scenarios:
    """A tree of `periods` stages. It branches after each of the first `stages` − 1, and then runs straight on.

    The root's branches have the regimes' own chances, and later ones depend on the regime before. A stage that does
    not branch is the mixture of the regimes that may follow.
    """
    count, width = regimes.gross.shape

    # By depth: each point's parent, its probability, and the kind of branch that leads to it.
    parent = [np.array([-1])]
    probability = [np.ones(1)]
    kind = [np.zeros(1, dtype=int)]
    # By kind of branch: first the regimes, and then the mixtures of each stage that does not branch.
    gross = [regimes.gross]
    covariances = [regimes.covariances]

    outlooks = regimes.chances[None]  # By state, the chances of the next stage's regimes.
    state = np.zeros(1, dtype=int)
    first = 0
    for depth in range(periods):
        level = first + np.arange(len(state))
        first += len(state)
        if depth < stages - 1:
            parent.append(np.repeat(level, count))
            probability.append((probability[-1][:, None] * outlooks[state]).ravel())
            outlooks = regimes.transitions
            state = np.tile(np.arange(count), len(state))
            kind.append(state)
        else:
            parent.append(level)
            probability.append(probability[-1])
            kind.append(sum(map(len, gross)) + state)
            means, spreads = regimes.mixtures(outlooks)
            gross.append(means)
            covariances.append(spreads)
            outlooks = outlooks @ regimes.transitions

    kinds = np.concatenate(kind)
    returns = np.vstack([np.ones(width), np.concatenate(gross)[kinds[1:]]])
    return Scenarios(
        first, np.concatenate(parent), np.concatenate(probability), returns, kinds, np.concatenate(covariances)
    )


def _scores(moves: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """z_k: each regime's market move less their mean, scaled down if they would take too much of the variance."""
    scores = moves - chances @ moves
    return scores * np.sqrt(_MOST_BETWEEN / max(chances @ scores**2, _MOST_BETWEEN))


def _transitions(members: np.ndarray, stage: int, chances: np.ndarray) -> np.ndarray:
    """How often each regime followed each other, shrunk toward the regimes' own chances."""
    # Runs overlap, so `stage` pairs of them are worth one observation.
    seen = members[:-stage].T @ members[stage:] / stage + _PRIOR_STAGES * chances
    return seen / seen.sum(axis=1, keepdims=True)


def _within(centred: np.ndarray, shares: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """S_k: Σ plus a part of what sets the regime's bars apart, after mapping the bars' own covariance onto Σ."""
    bars, size = centred.shape
    mapped = centred @ _power(centred.T @ centred / bars, -0.5) @ _power(covariance, 0.5)
    tilts = (shares / shares.sum(axis=0) - 1 / bars).T
    each = bars / shares.shape[1]
    return covariance + each / (each + size + _PRIOR_BARS) * ((tilts[:, None, :] * mapped.T) @ mapped)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """A power of a positive semidefinite matrix, over its range."""
    sizes, vectors = np.linalg.eigh(matrix)
    kept = sizes > 1e-12 * sizes[-1]
    return (vectors[:, kept] * sizes[kept] ** exponent) @ vectors[:, kept].T
