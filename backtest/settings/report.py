"""The `[report]` section."""

from pydantic import Field

from backtest.settings.section import Section


class Report(Section):
    """What the report says beyond the results."""

    title: str = "Strategy comparison"
    """Its heading."""
    notes: tuple[str, ...] = ()
    """Sentences for its first screen, such as the data's credit and caveats."""
    baseline: str | None = None
    """The strategy that the others are tested against. By default the benchmark."""
    gamma: float = Field(3.0, gt=0)
    """Risk aversion, for the certainty equivalent."""
    seed: int = Field(0, ge=0)
    """Seeds the bootstrap."""
    factors: str | None = None
    """A file of factor returns to regress on, such as Kenneth French's."""
