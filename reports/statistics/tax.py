"""Returns after tax, and what was realised."""

import numpy as np
import pandas as pd

from reports.statistics.measures import compounded
from reports.statistics.paths import Path


def owed(path: Path) -> np.ndarray:
    """The tax accrued on each date. Like the first fill's costs, the first date's counts in the first return."""
    accrued = pd.Series(path.ledger["tax_accrued"]).ffill().fillna(0).to_numpy(copy=True)
    accrued[0] = 0
    return accrued


def deferred(path: Path) -> float:
    """The further tax on selling everything on the last date."""
    if path.values[-1] == 0:
        return 0.0
    if "tax_deferred" not in path.ledger:
        return np.nan
    return float(path.ledger["tax_deferred"][-1])


def growth_after_tax(path: Path, final_tax: float = 0.0) -> np.ndarray:
    """The time-weighted value of 1 in value − tax accrued, with only the user's deposits and withdrawals as flows."""
    worth = path.values - owed(path)
    worth[-1] -= final_tax
    own_flows = path.kept_flows + path.total(("tax_paid",))
    aside = _withdrawn_share(path)[:-1]
    before = worth[:-1] + aside
    after = (worth - own_flows)[1:] + aside
    factors = np.divide(after, before, out=np.full(path.bars, np.nan), where=before > 0)
    return np.concatenate([[1.0], np.cumprod(np.maximum(factors, 0))])


def _withdrawn_share(path: Path) -> np.ndarray:
    """The accrued tax that belongs to money since withdrawn. Left with the rest, it would act as leverage."""
    accrued = owed(path)
    paid = path.total(("tax_paid",))
    flows = path.total(("flow",))

    aside = np.zeros(len(accrued))
    for row in np.flatnonzero((flows < 0) | (paid != 0)).tolist():
        # A payment settles the same share of what was set aside as of all that was owed.
        unpaid = 0.0
        if accrued[row - 1]:
            unpaid = aside[row] * (1 - np.clip(paid[row] / accrued[row - 1], 0, 1))

        withdrawn = max(-flows[row], 0.0)
        share_withdrawn = withdrawn / (path.values[row] + withdrawn) if withdrawn else 0.0
        aside[row:] = unpaid + (accrued[row] - unpaid) * share_withdrawn
    return aside


def tax_figures(path: Path, years: float) -> dict[str, float]:
    """The summary's tax columns, as far as the ledger has what they need."""
    figures = {}
    if "tax_accrued" in path.ledger:
        figures["after_tax_cagr"] = compounded(growth_after_tax(path)[-1], 1 / years)
        figures["liquidated_cagr"] = compounded(growth_after_tax(path, deferred(path))[-1], 1 / years)
    if "realised" in path.ledger:
        put_in = path.values[0] + np.maximum(path.total(("flow",))[1:], 0).sum()
        figures["net_realised"] = path.ledger["realised"].sum() / put_in
    return figures


def realised_by_year(sales: pd.DataFrame) -> pd.DataFrame:
    """Gains and allowed losses by year and term, what wash sales disallowed, and the net of gains and losses."""
    allowed = sales["gain"] + sales["disallowed"]
    sides = {"gains": allowed.clip(lower=0), "losses": allowed.clip(upper=0)}
    columns = {
        f"{term}_{side}": amounts.where(sales["term"] == term, 0.0)
        for side, amounts in sides.items()
        for term in ("short", "long")
    }
    table = pd.DataFrame(columns | {"net": allowed, "disallowed": sales["disallowed"]})
    return table.groupby(sales["date"].dt.year.rename("year")).sum()
