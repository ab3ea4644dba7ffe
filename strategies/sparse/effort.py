"""How hard a search tries. Everything is a count, never a time, so that results repeat on a busy machine."""

from dataclasses import dataclass, replace

_ARITHMETIC_PER_ASSET = 12_000_000
_QUICK_SHARE = 1 / 25


@dataclass(frozen=True)
class Effort:
    """The limits on one search's work. `level` is the user's `effort`.

    A search that is not `thorough` refines holdings under a turnover penalty. That penalty leaves one clear optimum
    near the holdings, so little searching is needed.
    """

    level: float = 1.0
    seed: int = 0
    thorough: bool = True

    def times(self, share: float) -> "Effort":
        return replace(self, level=self.level * share)

    def allowance(self, assets: int) -> int:
        """Roughly, the multiplications that the search may spend."""
        share = 1 if self.thorough else _QUICK_SHARE
        return int(self.level * share * _ARITHMETIC_PER_ASSET * max(assets, 250))

    def patience(self, assets: int) -> int:
        """How many steps a walk may take with no new best."""
        return min(80 if self.thorough else 20, assets)

    def kicks(self, assets: int) -> float:
        """How many kicks in a row may fail before it starts afresh."""
        return min(60 if self.thorough else 8, assets / 8 + 2) * min(1, 3 * self.level)

    @property
    def agreeing(self) -> float:
        """How many fresh starts must find the same best for the search to end early."""
        return self.level * (8 if self.thorough else 2)

    @property
    def confirmations(self) -> int:
        """The most subsets of one search that go to the optimiser."""
        return 3 + int(self.level * (60 if self.thorough else 6))

    @property
    def price_rounds(self) -> int:
        """Under a variance cap, the most searches for its price."""
        return 8 if self.thorough else 4

    @property
    def tolerance(self) -> float:
        """Under a variance cap, the gain not worth another search, as a share of the cap."""
        return 0.0 if self.thorough else 0.02
