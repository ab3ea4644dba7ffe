"""Records for the tests and the benchmark, from a plain ledger that shares no code with the product."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from reports import Record
from reports.inputs.long_tables import REQUIRED_COLUMNS


def market(bars=600, assets=6, freq="B", seed=0):
    """Prices with one common factor, and their index."""
    rng = np.random.default_rng(seed)
    scale = {"B": 1, "W": 2.2, "ME": 4.5}[freq]
    returns = (
        scale * (0.01 * rng.standard_t(6, (bars, 1)) + 0.008 * rng.standard_normal((bars, assets))) + 5e-4 * scale**2
    )
    returns = np.vstack([np.zeros(assets), returns])
    dates = pd.date_range("1990-01-01", periods=bars + 1, freq=freq)
    prices = pd.DataFrame(50 * np.cumprod(1 + returns, axis=0), dates, [f"S{number}" for number in range(assets)])
    return prices, pd.Series(1000 * np.cumprod(1 + returns.mean(axis=1)), dates, name="Index")


def account(prices, target, every=21, rate=1e-4, fee=5e-4):
    """Hold `target` from 1,000,000, rebalancing every so many bars. Gives values, ledger, weights, contributions."""
    quotes, value, first_cost = prices.to_numpy(), 1e6, 1e6 * fee * np.abs(target).sum()
    held = (value - first_cost) * target
    cash = value - first_cost - held.sum()
    rows, kept, earned = [(value, 0, 0, 0, np.abs(target).sum(), np.count_nonzero(target))], {0: target}, 0 * target
    for bar in range(1, len(quotes)):
        if value == 0:
            rows.append((0,) * 6)
            continue
        gains, interest = held * (quotes[bar] / quotes[bar - 1] - 1), cash * rate
        held, cash, earned = held + gains, cash + interest, earned + gains / 1e6
        value, traded = max(held.sum() + cash, 0), 0
        if value and bar % every == 0:
            traded = np.abs(value * target - held).sum()
            value -= traded * fee
            held = value * target
            cash = value - held.sum()
        weights = held / value if value else 0 * held
        if value and (bar % every == 0 or bar == len(quotes) - 1):
            kept[bar] = weights
        cost = traded * fee + (first_cost if bar == 1 else 0)
        rows.append((value, interest, cost, traded, np.abs(weights).sum(), np.count_nonzero(weights)))
    ledger = pd.DataFrame(rows, prices.index, ["value", "interest", "commission", "traded", "leverage", "holdings"])
    weights = pd.DataFrame(list(kept.values()), prices.index[list(kept)], prices.columns).stack()
    return (
        ledger.pop("value"),
        ledger.rename_axis("date").reset_index(),
        weights[weights != 0].rename_axis(["date", "asset"]).reset_index(name="weight"),
        pd.DataFrame({"asset": prices.columns, "contribution": earned})[earned != 0],
    )


def full_record(prices, benchmark, targets, every=21, **fields):
    """A record with every table, for the strategies {name: weights}."""
    runs = {name: account(prices, np.asarray(target, float), every) for name, target in targets.items()}
    ledger, weights, contributions = (
        pd.concat([run[part].assign(strategy=name) for name, run in runs.items()], ignore_index=True)
        for part in (1, 2, 3)
    )
    names, dates, asset = list(targets), prices.index[::every], prices.columns[0]
    wave = 0.05 + 0.01 * np.sin(np.arange(len(dates)) / 5)
    diagnostics = [
        pd.DataFrame({"strategy": name, "date": dates, "name": label, "value": wave})
        for name in names
        for label in ("predicted_tracking_error", "delta")
    ]
    defaults = {
        "diagnostics": pd.concat(diagnostics),
        "events": pd.DataFrame(
            [
                ("", dates[0], "ineligible", asset, "too little history"),
                (names[0], dates[-1], "failed_decision", "", "infeasible"),
            ],
            columns=["strategy", "date", "kind", "asset", "detail"],
        ),
        "warning_kinds": ["failed_decision"],
        "findings": pd.DataFrame({"symbol": [asset], "date": dates[:1], "kind": "jump", "detail": "rose by 60%"}),
        "groups": {symbol: f"Sector {number % 11}" for number, symbol in enumerate(prices.columns)},
        "audit": pd.DataFrame({"strategy": names, "largest_difference": 2e-14, "detail": "replayed"}),
        "assumptions": {"Costs": "5 basis points"},
        "provenance": {"Study": "[data]\nstore = 'store'"},
    }
    values = pd.DataFrame({name: run[0] for name, run in runs.items()})
    return Record(values, benchmark, ledger=ledger, weights=weights, contributions=contributions, **defaults | fields)


def random_targets(strategies, assets, seed=0):
    rng = np.random.default_rng(seed)
    return {f"rule {number + 1}": rng.dirichlet(np.ones(assets)) for number in range(strategies)}


def simulated(rng, strategies, edge=0.0, scale=1.0, bars=300):
    """Equal strategies around a benchmark, with fat tails and serial correlation. The first may differ."""
    shocks = rng.standard_t(8, (bars + 1, strategies + 1)) * 0.75**0.5
    noise = (shocks[1:] + 0.2 * shocks[:-1]) / 1.04**0.5
    returns = 4e-4 + 0.01 * noise[:, :1] + 0.003 * noise * (np.arange(strategies + 1) > 0)
    returns[:, 1] += edge + (scale - 1) * 0.003 * noise[:, 1]
    values = pd.DataFrame(
        np.cumprod(np.vstack([np.ones(strategies + 1), 1 + returns]), axis=0),
        pd.date_range("2000-01-03", periods=bars + 1),
    )
    return Record(values, "0", periods_per_year=252)


def _crash(targets):
    prices, index = market()
    prices.iloc[100:, 0] *= 0.5
    return full_record(prices, index, targets)


WILD = [4, 0, 0, 0, 0, 0]
AWKWARD = {
    "one strategy": lambda: full_record(*market(), random_targets(1, 6)),
    "no benchmark": lambda: full_record(market()[0], None, random_targets(2, 6), diagnostics=None),
    "one series": lambda: Record(market()[1]),
    "monthly": lambda: full_record(*market(120, freq="ME"), random_targets(2, 6), every=3),
    "ten bars": lambda: full_record(*market(9), random_targets(2, 6)),
    "two bars": lambda: full_record(*market(1), random_targets(2, 6)),
    "bankrupt": lambda: _crash({"wild": WILD, "calm": [0.1] * 6}),
    "all bankrupt": lambda: _crash({"wild": WILD}),
    "all cash": lambda: full_record(*market(), {"idle": [0] * 6}, risk_free=pd.Series(1e-4, market()[1].index)),
    "the benchmark itself": lambda: Record(market()[1], market()[1]),
}


def featured_record(bars=700, assets=14):
    """A record with the tables of index weights, income, currencies and tax. Their numbers are made up."""
    prices, index = market(bars, assets)
    record = full_record(prices, index, random_targets(2, assets))
    rng, dates, symbols = np.random.default_rng(1), prices.index, prices.columns

    def rows(**columns):
        parts = [{key: make() for key, make in columns.items()} | {"strategy": name} for name in record.values]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    def numbers(count, scale, mean=0):
        return lambda: mean + scale * rng.standard_normal(count)

    days, groups, years = dates[5::20], [*set(record.groups.values()), "(cash)", "(costs)"], dates.year.unique()
    count, last = len(days), record.ledger["date"] == dates[-1]
    held_on = pd.DataFrame({"date": record.weights["date"].unique()})
    fitted = record.diagnostics.query("name == 'delta'").assign(name="fitted_tracking_error", value=0.02)
    return replace(
        record,
        ledger=record.ledger.assign(tax_accrued=np.tile(np.linspace(0, -9e3, len(dates)), 2), tax_deferred=4e4 * last),
        diagnostics=pd.concat([record.diagnostics, fitted]),
        findings=pd.concat([record.findings] * 2).assign(
            size=[np.nan, 0.02],
            effect=[None, "tracking error 2.7% without it, 4.7% with it"],
            remedy=[None, "backtest data correct S0 --void 1990-01-01"],
        ),
        caveats=["The benchmark seems to leave out dividends."],
        benchmark_weights=held_on.merge(pd.DataFrame({"asset": symbols, "weight": 1 / assets}), how="cross"),
        risk_split=rows(asset=lambda: symbols, contribution=numbers(assets, 1e-3, 1e-3)),
        attribution=rows(
            group=lambda: sorted(groups),
            **dict.fromkeys(["allocation", "selection", "interaction"], numbers(len(groups), 0.01)),
        ),
        income=rows(date=lambda: days, asset=lambda: "S0", amount=numbers(count, 99, 2e3), withheld=lambda: 300),
        currency_returns=rows(
            currency=lambda: ["EUR", "USD"], local=numbers(2, 0.1), currency_effect=lambda: [0.03, 0]
        ),
        currency="USD",
        realised=rows(
            date=lambda: days,
            asset=lambda: "S1",
            gain=numbers(count, 5e3),
            disallowed=lambda: 0.0,
            term=lambda: rng.choice(["short", "long"], count),
        ),
        lots=rows(
            asset=lambda: symbols,
            acquired=lambda: dates[0],
            shares=lambda: 10,
            **dict.fromkeys(["basis", "value"], numbers(assets, 1e4, 7e4)),
        ),
        taxes=rows(year=lambda: years, **dict.fromkeys(REQUIRED_COLUMNS["taxes"][2:], numbers(len(years), 3e3))),
        tax_assumptions={"Rates": "40.8% short-term, 23.8% long-term", "Outside gains": "unlimited"},
    )


def words(page):
    body = page[page.index("<header>") : page.index("</main>")]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", re.sub(r"</?b>", "", body))).split())


def factor_returns(dates, count=3, seed=2):
    names = ["Mkt-RF", "SMB", "HML", *(f"F{number}" for number in range(3, count))][:count]
    returns = np.random.default_rng(seed).normal(4e-4, 0.01, (len(dates), count))
    return pd.DataFrame(returns, dates, names).assign(RF=1e-4)
