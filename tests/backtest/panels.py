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


def with_raw_closes(closes, dividends=None, splits=None):
    """A dataset of these closes and actions, with the adjusted prices that they make."""
    dividends, splits = (pd.DataFrame(each).reindex_like(closes).astype(float) for each in (dividends, splits))
    growth = splits.fillna(1) * (closes + dividends.fillna(0)) / closes.ffill().shift()
    prices = growth.fillna(1).cumprod().where(closes.notna())
    prices *= closes.ffill().iloc[-1] / prices.ffill().iloc[-1]
    return Dataset(prices, closes=closes, dividends=dividends, splits=splits)


def actions(*rows):
    """A table of declared actions, from rows that may stop short."""
    columns = ["date", "symbol", "kind", "new_symbol", "ratio", "cash", "taxable"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows], columns=columns)


def eventful_dataset(seed=0):
    """A year with dividends, two splits, a rename, a spin-off, three kinds of merger and a delisting."""
    names = ["OLD", "SPLITS", "PARENT", "CHILD", "BUYER", "BOOT", "TAXED", "CASHED", "FAILS"]
    closes = random_prices(seed, assets=len(names)).drop(columns="INDEX").set_axis(names, axis=1)
    days = closes.index
    splits = pd.DataFrame({"SPLITS": [1.5, 0.333333]}, days[[75, 200]])
    closes["SPLITS"] /= splits["SPLITS"].reindex(days, fill_value=1).cumprod()
    closes["CHILD"] *= 0.5 * closes["PARENT"].iloc[100] / closes["CHILD"].iloc[100]
    closes.loc[: days[99], "PARENT"] *= 1.2
    closes.loc[: days[99], "CHILD"] = np.nan
    closes["NEW"] = closes["OLD"][days[50] :]
    for name, end in {"OLD": 50, "BOOT": 120, "TAXED": 140, "CASHED": 160, "FAILS": 181}.items():
        closes.loc[days[end] :, name] = np.nan
    closes = closes.round(2)

    dividends = (0.005 * closes[["OLD", "NEW", "SPLITS", "BUYER", "PARENT"]].iloc[30::45]).round(2).reindex(days)
    dividends.loc[days[100], "PARENT"] = 0.4 * closes["CHILD"].iloc[100]
    last = closes.ffill().iloc[-1]

    def for_buyer(row, name, share):
        return round(share * last[name] / closes["BUYER"].iloc[row], 4), round((1 - share) * last[name], 2)

    declared = actions(
        (days[50], "OLD", "rename", "NEW"),
        (days[100], "PARENT", "spin_off", "CHILD", 0.4),
        (days[120], "BOOT", "merger", "BUYER", *for_buyer(120, "BOOT", 0.8)),
        (days[140], "TAXED", "merger", "BUYER", *for_buyer(140, "TAXED", 0.5), True),
        (days[160], "CASHED", "merger", "", 0, round(1.01 * last["CASHED"], 2)),
    )
    delistings = pd.Series({"FAILS": days[180]})
    return replace(with_raw_closes(closes, dividends, splits), actions=declared, delistings=delistings)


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
