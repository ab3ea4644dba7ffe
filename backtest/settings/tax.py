"""The `[tax]` section."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from backtest.settings.section import Section
from strategies.core import AnnualRate

Term = Literal["short", "long"]
ByTerm = float | dict[Term, float]
"""Money by term. A bare amount is long-term."""
_EVERY_YEAR = "*"


def short_and_long(amounts: ByTerm) -> tuple[float, float]:
    if isinstance(amounts, dict):
        return amounts.get("short", 0.0), amounts.get("long", 0.0)
    return 0.0, amounts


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
    outside_gains: ByTerm | dict[str, ByTerm] | Literal["unlimited"] = 0.0
    """Gains realised elsewhere each year: money (long-term), `{ short, long }`, these by year, or "unlimited"."""
    carry_forward: ByTerm = 0.0
    """Losses brought into the first year from earlier ones: `{ short, long }`, or money (long-term)."""
    ordinary_dividends: tuple[str, ...] = ()
    """Assets whose dividends are never qualified, such as bond funds and REITs."""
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

    @property
    def is_sheltered(self) -> bool:
        """Whether the account pays no tax, as a retirement account does not."""
        return not any(self.rates)

    @property
    def outside_gains_by_year(self) -> dict[str, ByTerm]:
        """`outside_gains` by year, with "*" for every other year. Empty if they are unlimited."""
        given: Any = self.outside_gains
        if given == "unlimited":
            return {}
        is_by_year = isinstance(given, dict) and not given.keys() <= {"short", "long"}
        return given if is_by_year else {_EVERY_YEAR: given}

    def outside_gains_in(self, year: int) -> tuple[float, float]:
        """The short-term and the long-term gains made elsewhere in one year."""
        by_year = self.outside_gains_by_year
        return short_and_long(by_year.get(str(year), by_year.get(_EVERY_YEAR, 0.0)))

    @property
    def losses_brought(self) -> tuple[float, float]:
        """The short-term and the long-term `carry_forward`, as negative gains. A loss may be typed with either sign."""
        short, long = short_and_long(self.carry_forward)
        return -abs(short), -abs(long)

    @field_validator("outside_gains", mode="before")
    @classmethod
    def _terms_or_years(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.keys() <= {"short", "long"}:
            return given
        by_year = {str(year): amounts for year, amounts in given.items()}
        for year, amounts in by_year.items():
            if year != _EVERY_YEAR and not (len(year) == 4 and year.isascii() and year.isdigit()):
                raise ValueError(
                    f"'{year}' is no year: write {{ short = 1_000, long = 5_000 }} for every year, "
                    "or { 2024 = 5_000, 2025 = { short = 1_000 } } for some"
                )
            _check_terms(amounts)
        return by_year

    @field_validator("carry_forward", mode="before")
    @classmethod
    def _terms(cls, given: Any) -> Any:
        _check_terms(given)
        return given

    @model_validator(mode="after")
    def _has_rates(self) -> Self:
        if (self.short_term is None or self.long_term is None) and self.model_dump(exclude_defaults=True):
            raise ValueError("give both `short_term` and `long_term`, such as 0.408 and 0.238")
        names = [name for group in self.identical for name in group]
        if len(set(names)) < len(names):
            raise ValueError("identical: an asset is listed twice; join its groups into one")
        return self


def _check_terms(amounts: Any) -> None:
    has_other_keys = isinstance(amounts, Mapping) and not amounts.keys() <= {"short", "long"}
    if has_other_keys or isinstance(amounts, str):
        raise ValueError(f"give money, or money by term as in {{ short = 1_000, long = 5_000 }}, not {amounts!r}")
