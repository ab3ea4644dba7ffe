"""The `[tax]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from backtest.settings.section import Section
from strategies.core import AnnualRate


class Tax(Section):
    """US tax on a long-only account, lot by lot. It applies once the two rates are given."""

    short_term: AnnualRate | None = Field(None, ge=0)
    """The rate on gains of a year or less, on interest, and on dividends that are not qualified."""
    long_term: AnnualRate | None = Field(None, ge=0)
    """The rate on longer gains and qualified dividends."""
    lots: Literal["least_tax", "highest_cost", "fifo"] = "least_tax"
    """Which lots a sale takes first."""
    broker_lots: Literal["fifo", "highest_cost", "least_tax"] = "fifo"
    """The lots that the broker takes for a real sale that names none."""
    outside_gains: float | dict[Literal["short", "long"], float] | Literal["unlimited"] = 0.0
    """Gains that you realise elsewhere each year: money (long-term), `{ short, long }`, or "unlimited"."""
    identical: tuple[tuple[str, ...], ...] = ()
    """Groups of assets that wash each other's losses, such as two share classes."""
    carried_loss_value: float = Field(0.5, ge=0, le=1)
    """What a loss that is only carried forward is worth to a tax-aware rule, as a share of the long-term rate."""

    @property
    def applies(self) -> bool:
        return self.long_term is not None

    @property
    def rates(self) -> tuple[float, float]:
        """Short-term, then long-term."""
        return self.short_term or 0.0, self.long_term or 0.0

    @model_validator(mode="after")
    def _has_rates(self) -> Self:
        if (self.short_term is None or self.long_term is None) and self.model_dump(exclude_defaults=True):
            raise ValueError("give both `short_term` and `long_term`, such as 0.408 and 0.238")
        names = [name for group in self.identical for name in group]
        if len(set(names)) < len(names):
            raise ValueError("identical: an asset is listed twice; join its groups into one")
        return self
