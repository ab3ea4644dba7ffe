"""How a signal's limits and risk are shown: as a table of text, and as a section of its page."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from backtest.live.signals.limits import COSTS, Limit
from backtest.live.signals.risk import NO_GROUP, Risk
from reports import pages
from reports.core import largest_active_positions
from reports.pages import formatted
from strategies.limits import Standing

_FORMATS = {
    "max_assets": ",.0f",
    "max_gains": ",.2f",
    "max_leverage": ".2f",
    "active_score_bounds": "+.3f",
    "relative_score_bounds": ".3f",
    "active_group_bounds": "+.2%",
}
_COST_WORDS = dict(zip(COSTS, ("tracking error", "volatility", "return lost"), strict=True))
_MOST_HOLDINGS = 12


def limits_table(limits: Sequence[Limit], *, has_orders: bool) -> pd.DataFrame:
    """The limits as text, each in its own unit: first those that are broken, and then those that bind."""

    def urgency(limit: Limit) -> tuple[bool, ...]:
        standing = limit.standing
        return not standing.broken_after, not standing.broken_now, not standing.binds

    table = pd.DataFrame([_row(limit, has_orders) for limit in sorted(limits, key=urgency)]).set_index("limit")
    return table if table["costs"].str.len().any() else table.drop(columns="costs")


def broken_limits(by_account: Mapping[str, Sequence[Limit]]) -> pd.DataFrame:
    """The limits that each of several accounts is outside of, before or after its orders."""
    rows = [
        {"account": name, **_row(limit, has_orders=True)}
        for name, limits in by_account.items()
        for limit in limits
        if limit.standing.broken_now or limit.standing.broken_after
    ]
    return pd.DataFrame(rows).drop(columns="costs").set_index("account") if rows else pd.DataFrame()


def _row(limit: Limit, has_orders: bool) -> dict[str, str]:
    standing = limit.standing
    spec = _FORMATS.get(standing.key, ".2%")
    row = {"limit": _name(standing), "state": _state(limit, has_orders), "bound": _bound(standing, spec)}
    if has_orders:
        row["before_trading"] = formatted(standing.now, spec)
        row["after_trading"] = formatted(standing.after, spec)
    else:
        row["now"] = formatted(standing.now, spec)
    row["costs"] = ", ".join(f"{_COST_WORDS[name]} {cost:+.3%}" for name, cost in (limit.costs or {}).items())
    return row


def _name(standing: Standing) -> str:
    if standing.worst_assets:
        before, after = standing.worst_assets
        return f"{standing.key} {before}, then {after}"
    is_of_no_group = standing.key.endswith("group_bounds") and not standing.subject
    return f"{standing.key} {NO_GROUP if is_of_no_group else standing.subject}".rstrip()


def _bound(standing: Standing, spec: str) -> str:
    if math.isfinite(standing.far_bound):
        low, high = sorted((standing.bound, standing.far_bound))
        return f"{formatted(low, spec)} to {formatted(high, spec)}"
    return f"{standing.side} {formatted(standing.bound, spec)}"


def _state(limit: Limit, has_orders: bool) -> str:
    standing = limit.standing
    words = []
    if has_orders and limit.is_past_by_rounding:
        words.append("past by rounding")
    elif standing.broken_after:
        words.append("BROKEN")
    elif standing.broken_now:
        words.append("mended")
    if standing.binds:
        words.append("binds")
    return ", ".join(words) or "within"


def risk_sections(risk: Risk, positions: pd.DataFrame, *, has_orders: bool) -> list[pages.Section]:
    """The section on risk, if there is a forecast."""
    if not risk.splits:
        return []
    tables = [_parts(risk, label, has_orders) for label in ("group", "score", "asset") if label in risk.splits]
    blocks: list[pages.Block] = [*tables]
    active = risk.by_holding.set_index("asset")["active_after"].dropna()
    if len(active):
        weights = positions.set_index("asset")["after"]
        blocks.append(largest_active_positions(weights, active, "after trading" if has_orders else "now"))
    intro = "The annual tracking error to expect, in parts that add up to it. A negative part lowers the risk."
    return [pages.Section("Risk", blocks, intro)]


def _parts(risk: Risk, label: str, has_orders: bool) -> pages.Table:
    table = risk.table(label, _MOST_HOLDINGS if label == "asset" else None).set_index(label).dropna(axis=1, how="all")
    active = "Exposure" if label == "score" else "Active weight"
    if has_orders:
        labels = {
            "active_before": f"{active} before trading",
            "active_after": f"{active} after",
            "before": "Risk before trading",
            "after": "Risk after",
        }
    else:
        table = table.drop(columns=["active_before", "before"], errors="ignore")
        labels = {"active_after": active, "after": "Risk"}
    formats = dict.fromkeys(("active_before", "active_after"), "+.3f" if label == "score" else "+.2%")
    formats |= dict.fromkeys(("before", "after"), ".3%")
    title = f"By {'holding' if label == 'asset' else label}"
    total = f"In all ({risk.before:.3%} before)" if has_orders else "In all"
    return pages.Table(table, formats, title=title, labels=labels, totals={total: risk.after})
