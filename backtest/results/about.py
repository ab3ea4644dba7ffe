"""What a run was: its resolved study and, in words, what it assumed. Plain data, fit for JSON."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from backtest.engine.caveats import MIXED_CALENDARS, mixes_calendars
from backtest.engine.plan import Plan
from backtest.events import day
from backtest.market.market import Market
from backtest.market.scores import LIFE_DAYS
from backtest.settings import Account, Costs, Schedule, Tax
from backtest.settings.tax import short_and_long
from data_store.core import Finding, counted, listed
from strategies.core import Custom, Strategy

_FILLS = {0: "at the decision's own close", 1: "at the close after the decision"}
_LOT_ORDERS = {"least_tax": "least tax", "highest_cost": "highest cost", "fifo": "oldest"}
_PACKAGES = ("trueweight", "numpy", "pandas", "scipy", "daqp", "clarabel", "numba", "skfolio")


def describe(plan: Plan, source: dict[str, Any], starting_units: np.ndarray) -> dict[str, Any]:
    """What `run.json` says of a run.

    `source` is the study file's own account of its data and strategies. It is empty for a run from Python.
    """
    market = plan.market
    panel = market.panel
    units = dict(zip(panel.assets, starting_units.tolist(), strict=True))
    groups = {} if panel.groups is None else dict(zip(panel.assets, panel.groups, strict=True))
    return {
        "study": _resolved_study(plan, source),
        "snapshot": panel.dataset.snapshot,
        "packages": package_versions(),
        "seed": plan.settings.report.seed,
        "periods_per_year": market.timeline.periods_per_year,
        "benchmark": None if market.benchmark is None else market.benchmark.name,
        "starting_units": {asset: count for asset, count in units.items() if count},
        "jobs": {name: strategy.job for name, strategy in plan.strategies.items()},
        "groups": {asset: group for asset, group in groups.items() if group},
        "calendar_time": market.timeline.calendar_time,
        "notes": [Finding.note("mixed_calendars", MIXED_CALENDARS)] if mixes_calendars(plan) else [],
        "assumptions": _assumptions(plan),
        "tax_assumptions": tax_assumptions(plan.settings.tax),
        "study_text": source.get("text", ""),
    }


def _resolved_study(plan: Plan, source: dict[str, Any]) -> dict[str, Any]:
    """Every key of the study, with the defaults and what the data decided filled in."""
    panel = plan.market.panel
    study: dict[str, Any] = {name: section.model_dump(mode="json") for name, section in vars(plan.settings).items()}
    study["data"]["assets"] = list(panel.assets[np.argsort(panel.rank)])
    study["data"]["frequency"] = plan.market.timeline.frequency
    study["data"] |= source.get("data", {})
    study["account"]["cash"] = plan.settings.account.starting_cash

    typed = {entry["name"]: entry for entry in source.get("strategy", ())}
    study["strategy"] = [{"name": name, **_keys(rule), **typed.get(name, {})} for name, rule in plan.strategies.items()]
    return study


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
    """What the run assumed, in words, by subject."""
    settings = plan.settings
    market = plan.market
    days = market.timeline.days
    window = "all history so far" if plan.window is None else f"the last {plan.window} returns"
    rate = settings.data.risk_free
    interest = f"the rate series {rate}" if isinstance(rate, str) else f"{rate:.2%} a year"
    return {
        "Data": _data(market, settings.data.members_only, settings.data.currency),
        "Benchmark": "none" if market.benchmark is None else market.benchmark.name,
        "Period": f"first decision on {day(days[plan.start])}; values and statistics run from the first fill, on "
        f"{day(days[plan.first_fill])}, to {day(days[-1])}",
        "Decisions": f"{_when(settings.schedule)}, each seeing {window}",
        "Fills": _FILLS.get(plan.lag, f"at the close {plan.lag} bars after the decision"),
        "Account": _account(settings.account),
        "Costs": _costs(settings.costs),
        "Cash": f"earns or pays {interest}",
        **_scores(market, settings.data.score_lag),
    }


def _scores(market: Market, lag: int) -> dict[str, str]:
    if not market.scores.names:
        return {}
    known = f"{counted(lag, 'day')} after its date" if lag else "at the close of its date"
    return {"Scores": f"{listed(market.scores.names, 12)}; a figure is known {known}, and for {LIFE_DAYS} days at most"}


def _data(market: Market, members_only: bool, currency: str | None) -> str:
    text = f"{len(market.panel.assets)} assets"
    if members_only:
        text += ", each only while in the index"
    text += f"; {market.timeline.frequency} adjusted prices, {market.timeline.periods_per_year:g} bars a year"
    if currency:
        text += f", in {currency}"
    return text


def tax_assumptions(tax: Tax) -> dict[str, str]:
    """What the tax figures assume, in words, by subject."""
    if not tax.applies:
        return {}
    assumed = {
        "Rates": f"{tax.short_term:.1%} short-term, {tax.long_term:.1%} long-term",
        "Outside gains": _outside_gains(tax),
        "Lots sold first": _LOT_ORDERS[tax.lots],
    }
    short, long = tax.losses_brought
    if short or long:
        assumed["Losses brought forward"] = " and ".join(_by_term((-short, -long)))
    if tax.ordinary_dividends:
        assumed["Dividends never qualified"] = ", ".join(tax.ordinary_dividends)
    return assumed


def _outside_gains(tax: Tax) -> str:
    if tax.outside_gains == "unlimited":
        return "unlimited"
    by_year = tax.outside_gains_by_year
    every_year = "a year" if len(by_year) == 1 else "in each other year"
    amounts = []
    for year, gains in by_year.items():
        when = every_year if year == "*" else f"in {year}"
        amounts += [f"{amount} {when}" for amount in _by_term(short_and_long(gains))]
    return " and ".join(amounts) or "none, so a net loss saves tax only on 3,000 of income a year"


def _by_term(amounts: tuple[float, float]) -> list[str]:
    return [f"{amount:,.0f} {term}-term" for term, amount in zip(("short", "long"), amounts, strict=True) if amount]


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
    if schedule.decide_on_start:
        when += " (and on the start date)"

    breaches = []
    if schedule.drift_band:
        breaches.append(f"a weight drifts by {schedule.drift_band:.2%}")
    if schedule.tracking_limit:
        breaches.append(f"tracking error passes {schedule.tracking_limit:.2%}")
    if not breaches:
        return when
    joint = "but only if" if schedule.only_on_breach else "and whenever"
    return f"{when} {joint} {' or '.join(breaches)}"


def _account(account: Account) -> str:
    parts = [f"starts with {account.starting_cash:,.0f} in cash"]
    if account.holdings:
        parts.append(f"{len(account.holdings)} given holdings")

    if account.lot_size:
        parts.append("whole lots")
    elif account.whole_shares:
        parts.append("whole shares")
    else:
        parts.append("fractional shares")
    if account.rounds_by_risk and (account.lot_size or account.whole_shares):
        parts[-1] += ", chosen by risk"

    if account.dividends == "cash":
        parts.append("dividends paid in cash, less withholding" if account.withholding else "dividends paid in cash")
    if account.min_trade:
        parts.append(f"no trade under {account.min_trade:,.0f}")
    if account.cash_buffer:
        parts.append(f"{account.cash_buffer:.2%} kept in cash")
    if account.max_participation:
        parts.append(f"at most {account.max_participation:.2%} of a bar's volume")
    if account.flows:
        parts.append("deposits or withdrawals, with time-weighted statistics")
    parts.append(f"a holding unquoted for {account.delist_after} of its trading days becomes cash")
    if account.delist_haircut:
        parts.append(f"losing {account.delist_haircut:.0%}")
    return "; ".join(parts)


def _costs(costs: Costs) -> str:
    parts = []
    if costs.bps:
        parts.append(f"{costs.bps:g} basis points of traded value")
    if costs.per_share:
        parts.append(f"{costs.per_share:g} a share")
    if costs.minimum:
        parts.append(f"at least {costs.minimum:g} an order")
    spread = costs.half_spread_bps
    if spread:
        parts.append(
            "half-spreads by asset" if isinstance(spread, dict) else f"a half-spread of {spread:g} basis points"
        )
    if costs.impact:
        parts.append(f"square-root impact times {costs.impact:g}")
    if costs.short_fee:
        parts.append(f"{costs.short_fee:.2%} a year on shorts")
    if costs.borrow_spread:
        parts.append(f"{costs.borrow_spread:.2%} a year extra on borrowed cash")
    if costs.management_fee:
        parts.append(f"a management fee of {costs.management_fee:.2%} a year")
    return "; ".join(parts) or "none"
