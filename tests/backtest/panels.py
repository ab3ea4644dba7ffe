"""Invented markets for the tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from data_store import Dataset
from strategies.catalogue import BUILT_INS


def table(start="2020-01-01", freq="B", **columns):
    """Prices by hand: table(A=[1, 2], B=[3, 4])."""
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq=freq, name="date"))


def random_prices(seed=0, bars=260, assets=5, freq="B"):
    """Stocks S0, S1, ... and the INDEX that drives them."""
    rng = np.random.default_rng(seed)
    market = rng.normal(0.0004, 0.01, bars)
    returns = market[:, None] * rng.uniform(0.6, 1.4, assets) + rng.normal(0.0002, 0.008, (bars, assets))
    prices = rng.uniform(20, 200, assets) * np.cumprod(1 + returns, axis=0)
    stocks = {f"S{number}": prices[:, number] for number in range(assets)}
    return table(freq=freq, **stocks, INDEX=1000 * np.cumprod(1 + market))


def ragged_dataset(seed=0, bars=260, assets=7):
    """Holidays, blanks, a late listing, a delisting, dividends and a split, with volumes, caps, groups and a rate."""
    rng = np.random.default_rng([seed, 1])
    prices = random_prices(seed, bars, assets)
    stocks = prices.columns[:-1]
    prices = prices.mask(rng.random(prices.shape) < 0.015)
    prices.iloc[0] = prices.bfill().iloc[0]
    prices.iloc[: rng.integers(20, bars // 2), assets - 1] = np.nan
    prices.iloc[rng.integers(bars // 2, bars - 20) :, assets - 2] = np.nan
    prices = prices[(rng.random(bars) > 0.04) | (np.arange(bars) == 0)]
    dividends = np.cumprod(np.where(rng.random((len(prices), assets)) < 0.02, 0.99, 1), axis=0)
    closes = prices[stocks] * dividends
    closes.iloc[: len(closes) // 2, 1] *= 2
    return Dataset(
        prices,
        closes=closes,
        volumes=closes * 0 + rng.integers(2_000, 40_000, closes.shape),
        rates=pd.DataFrame({"BILL": rng.uniform(0.01, 0.05, len(prices[::10]))}, prices.index[::10]),
        shares=pd.DataFrame(rng.uniform(1e6, 5e6, (len(prices[::60]), assets)), prices.index[::60], stocks),
        groups=pd.Series(["odd" if number % 2 else "even" for number in range(assets)], stocks),
    )


def changed_after(dataset, date, change):
    """The dataset with `change` applied to the rows after `date` of every dated table."""
    tables = {name: getattr(dataset, name) for name in ("prices", "closes", "volumes", "rates", "shares")}
    return replace(
        dataset, **{name: pd.concat([t[t.index <= date], change(t[t.index > date])]) for name, t in tables.items()}
    )


def cut(dataset, date):
    return changed_after(dataset, date, lambda later: later.iloc[:0])


def needed_keys(use, dataset):
    """The keys without which a built-in cannot run on `ragged_dataset`."""
    dates = dataset.prices.index[::17]
    replayed = pd.DataFrame({"S0": np.linspace(0.1, 0.9, len(dates)), "S2": 0.1}, dates)
    return {
        "fixed_weights": {"weights": {"S0": 0.7, "S1": 0.4, "S2": -0.2}},
        "replay": {"weights": replayed},
        "frontier_tracker": {"max_assets": 4},
        "enhanced_index": {"max_tracking_error": 0.08},
        "kan_zhou": {"max_leverage": 2},
    }.get(use, {})


TAX = {"short_term": 0.4, "long_term": 0.2, "outside_gains": "unlimited"}
NEEDED_SECTIONS = {"replicate": {"data": {"benchmark_weights": "cap_weighted"}}, "tax_aware": {"tax": TAX}}


def needed_sections(use, **sections):
    """These sections of a study, with what a built-in needs besides."""
    return sections | {name: sections.get(name, {}) | keys for name, keys in NEEDED_SECTIONS.get(use, {}).items()}


def every_strategy(dataset):
    """Each registered strategy that needs no other section, by its `use`, so that one added later is covered too."""
    return {use: kind(**needed_keys(use, dataset)) for use, kind in BUILT_INS.items() if use not in NEEDED_SECTIONS}


def events_of(result, kind):
    return result.events[result.events["kind"] == kind]
