"""What a run was: its resolved study and, in words, what it assumed. Plain data, fit for JSON."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from backtest.engine.caveats import MIXED_CALENDARS, mixes_calendars
from backtest.engine.plan import Plan
from backtest.events import day
from backtest.settings import Account, Costs, Schedule, Tax
from strategies.core import Custom, Strategy

_FILLS = {0: "at the decision's own close", 1: "at the close after the decision"}
_PACKAGES = ("trueweight", "numpy", "pandas", "scipy", "daqp", "clarabel", "numba", "skfolio")


def describe(plan: Plan, source: dict[str, Any], starting_units: np.ndarray) -> dict[str, Any]:
    """`source` is the study file's own account of its data and strategies; empty for a run from Python."""
    market, panel = plan.market, plan.market.panel
    study: dict[str, Any] = {name: section.model_dump(mode="json") for name, section in vars(plan.settings).items()}
    study["data"] |= {"assets": list(panel.assets[np.argsort(panel.rank)]), "frequency": market.timeline.frequency}
    study["data"] |= source.get("data", {})
    study["account"]["cash"] = plan.settings.account.starting_cash
    typed = {entry["name"]: entry for entry in source.get("strategy", ())}
    study["strategy"] = [{"name": name, **_keys(rule), **typed.get(name, {})} for name, rule in plan.strategies.items()]
    groups = {} if panel.groups is None else dict(zip(panel.assets, panel.groups, strict=True))
    return {
        "study": study,
        "snapshot": panel.dataset.snapshot,
        "packages": package_versions(),
        "seed": plan.settings.report.seed,
        "periods_per_year": market.timeline.periods_per_year,
        "benchmark": None if market.benchmark is None else market.benchmark.name,
        "starting_units": {
            name: units for name, units in zip(panel.assets, starting_units.tolist(), strict=True) if units
        },
        "jobs": {name: strategy.job for name, strategy in plan.strategies.items()},
        "groups": {asset: group for asset, group in groups.items() if group},
        "calendar_time": market.timeline.calendar_time,
        "notes": [MIXED_CALENDARS] * int(mixes_calendars(plan)),
        "assumptions": _assumptions(plan),
        "tax_assumptions": _tax(plan.settings.tax),
        "study_text": source.get("text", ""),
    }


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES}


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _keys(strategy: Strategy) -> dict[str, Any]:
    if isinstance(strategy, Custom):
        return {"use": getattr(strategy.function, "__qualname__", type(strategy.function).__name__)}
    keys = strategy.model_dump(mode="json", exclude_unset=True, fallback=repr)
    return {"use": strategy.use, **keys}


def _assumptions(plan: Plan) -> dict[str, str]:
    settings, market = plan.settings, plan.market
    days, rate = market.timeline.days, settings.data.risk_free
    window = "all history so far" if plan.window is None else f"the last {plan.window} returns"
    return {
        "Data": f"{len(market.panel.assets)} assets{', each only while in the index' * settings.data.members_only}; "
        f"{market.timeline.frequency} adjusted prices, {market.timeline.periods_per_year:g} bars a year"
        + (f", in {settings.data.currency}" if settings.data.currency else ""),
        "Benchmark": "none" if market.benchmark is None else market.benchmark.name,
        "Period": f"first decision on {day(days[plan.start])}; values and statistics run from the first fill, on "
        f"{day(days[plan.first_fill])}, to {day(days[-1])}",
        "Decisions": f"{_when(settings.schedule)}, each seeing {window}",
        "Fills": _FILLS.get(plan.lag, f"at the close {plan.lag} bars after the decision"),
        "Account": _account(settings.account),
        "Costs": _costs(settings.costs),
        "Cash": f"earns or pays the rate series {rate}"
        if isinstance(rate, str)
        else f"earns or pays {rate:.2%} a year",
    }


def _tax(tax: Tax) -> dict[str, str]:
    if not tax.applies:
        return {}
    given, outside = tax.outside_gains, "unlimited"
    if not isinstance(given, str):
        by_term = given if isinstance(given, dict) else {"long": given}
        outside = " and ".join(f"{amount:,.0f} {term}-term a year" for term, amount in by_term.items() if amount)
    return {
        "Rates": f"{tax.short_term:.1%} short-term, {tax.long_term:.1%} long-term",
        "Outside gains": outside or "none, so a net loss saves tax only on 3,000 of income a year",
        "Lots sold first": {"least_tax": "least tax", "highest_cost": "highest cost", "fifo": "oldest"}[tax.lots],
    }


def _when(schedule: Schedule) -> str:
    match schedule.rebalance:
        case int(bars):
            when = f"every {bars} bars"
        case tuple(dates):
            when = f"on {len(dates)} given dates"
        case "never":
            when = "at the start"
        case period:
            when = f"{period}" if period == "daily" else f"{period}, on the period's {schedule.on} bar"
    when += " (and on the start date)" * schedule.decide_on_start
    limits = [f"a weight drifts by {schedule.drift_band:.2%}"] if schedule.drift_band else []
    limits += [f"tracking error passes {schedule.tracking_limit:.2%}"] if schedule.tracking_limit else []
    joint = "but only if" if schedule.only_on_breach else "and whenever"
    return f"{when} {joint} {' or '.join(limits)}" if limits else when


def _account(account: Account) -> str:
    parts = {
        f"starts with {account.starting_cash:,.0f} in cash": True,
        f"{len(account.holdings)} given holdings": account.holdings,
        "whole lots" if account.lot_size else "whole shares": account.whole_shares or account.lot_size,
        "fractional shares": not (account.whole_shares or account.lot_size),
        "dividends paid in cash" + ", less withholding" * bool(account.withholding): account.dividends == "cash",
        f"no trade under {account.min_trade:,.0f}": account.min_trade,
        f"{account.cash_buffer:.2%} kept in cash": account.cash_buffer,
        f"at most {account.max_participation or 0:.2%} of a bar's volume": account.max_participation,
        "deposits or withdrawals, with time-weighted statistics": account.flows,
        f"a holding unquoted for {account.delist_after} of its trading days becomes cash": True,
        f"losing {account.delist_haircut:.0%}": account.delist_haircut,
    }
    return "; ".join(text for text, applies in parts.items() if applies)


def _costs(costs: Costs) -> str:
    spread = costs.half_spread_bps
    parts = {
        f"{costs.bps:g} basis points of traded value": costs.bps,
        f"{costs.per_share:g} a share": costs.per_share,
        f"at least {costs.minimum:g} an order": costs.minimum,
        "half-spreads by asset" if isinstance(spread, dict) else f"a half-spread of {spread:g} basis points": spread,
        f"square-root impact times {costs.impact:g}": costs.impact,
        f"{costs.short_fee:.2%} a year on shorts": costs.short_fee,
        f"{costs.borrow_spread:.2%} a year extra on borrowed cash": costs.borrow_spread,
        f"a management fee of {costs.management_fee:.2%} a year": costs.management_fee,
    }
    return "; ".join(text for text, applies in parts.items() if applies) or "none"
