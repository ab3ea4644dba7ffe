"""`backtest.run`: a backtest from Python, with a study's keys as keywords."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, Never, TypeAlias

import pandas as pd

from backtest.engine.planning import make_plan, market_for, named_strategies
from backtest.errors import StudyError
from backtest.results.execute import execute
from backtest.results.result import Result
from backtest.settings import Period
from backtest.study.arguments import KEYWORDS, Strategies, by_name, by_section, settings_of
from backtest.study.file import load_study
from backtest.study.frames import as_dataset
from data_store import Dataset, Holdings, Store

Day: TypeAlias = dt.date | str


def run(
    prices: pd.DataFrame | pd.Series | Store | Dataset | str | os.PathLike[str],
    strategies: Strategies | None = None,
    *,
    benchmark: str | Mapping[str, float] | pd.Series | pd.DataFrame | None = None,
    benchmark_weights: str | pd.DataFrame | None = None,
    assets: Collection[str] | None = None,
    risk_free: float | str | pd.Series | None = None,
    frequency: Period | None = None,
    periods_per_year: float | None = None,
    stamps: Literal["day", "period"] | None = None,
    members_only: bool | None = None,
    currency: str | None = None,
    currencies: Mapping[str, str] | pd.Series | None = None,
    aliases: Mapping[str, str] | None = None,
    fx: pd.DataFrame | pd.Series | None = None,
    market_caps: pd.DataFrame | None = None,
    groups: Mapping[str, str] | pd.Series | None = None,
    scores: pd.DataFrame | Mapping[str, pd.DataFrame] | str | os.PathLike[str] | None = None,
    score_lag: int | None = None,
    window: int | Literal["expanding"] | None = None,
    min_window: int | None = None,
    rebalance: Period | Literal["never"] | int | Collection[Day] | None = None,
    on: Literal["first", "last"] | None = None,
    lag: int | None = None,
    start: Day | None = None,
    decide_on_start: bool | None = None,
    end: Day | None = None,
    calendar: str | None = None,
    drift_band: float | None = None,
    tracking_limit: float | None = None,
    only_on_breach: bool | None = None,
    cash: float | None = None,
    holdings: Mapping[str, float] | pd.Series | Holdings | str | os.PathLike[str] | None = None,
    opening_lots: Sequence[Mapping[str, Any]] | None = None,
    whole_shares: bool | None = None,
    lot_size: float | Mapping[str, float] | None = None,
    rounding: Literal["nearest", "risk"] | None = None,
    min_trade: float | None = None,
    cash_buffer: float | None = None,
    max_participation: float | None = None,
    flows: Sequence[Mapping[str, Any]] | None = None,
    delist_after: int | None = None,
    delist_haircut: float | None = None,
    dividends: Literal["reinvest", "cash"] | None = None,
    withholding: float | Mapping[str, float] | None = None,
    spin_off_above: float | None = None,
    distributions: Sequence[Mapping[str, Any]] | None = None,
    cost_bps: float | None = None,
    costs: Mapping[str, float | Mapping[str, float]] | None = None,
    tax: Mapping[str, Any] | None = None,
    title: str | None = None,
    notes: Sequence[str] | None = None,
    baseline: str | None = None,
    factors: str | None = None,
    gamma: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    **unknown: Never,
) -> Result:
    """Backtest strategies on price history.

    The keywords are the keys of a study's sections, which docs/study.md explains. None leaves a key at its default.

    Parameters
    ----------
    prices
        Adjusted prices as a DataFrame, date by symbol; or a `data_store.Store` or `Dataset`. Or, with no other
        argument but `workers`, the path of a study file.
    strategies
        Strategies by name: built-ins, skfolio optimisers, or any callable from a `Window` to weights. One strategy,
        or a list, is named for you.
    benchmark, assets, risk_free, frequency, periods_per_year, stamps, members_only
        `[data]`. `benchmark` may also be a Series of prices, and `risk_free` a Series of annual rates.
    benchmark_weights
        The index's weights, date by symbol; or the name of a set in the store.
    currency, currencies, fx
        The account's currency; each series' own; and exchange rates, date by pair, `EURUSD` being dollars a euro.
    aliases
        The symbol in `prices` for each symbol of `holdings` that a broker spells differently.
    market_caps, groups
        Market values, date by symbol; and each symbol's group.
    scores, score_lag
        A table or file of `date`, `symbol` and a column for each score, or a table of date by symbol for each score's
        name; and the days after its date from which a figure is known.
    window, min_window, rebalance, on, lag, start, decide_on_start, end, calendar
        `[schedule]`: the history that a decision sees, when it is made, and when it fills.
    drift_band, tracking_limit, only_on_breach
        `[schedule]`: rebalancing on a breach.
    cash, holdings, opening_lots, flows
        `[account]`: what it starts with, and its deposits and withdrawals. `holdings` may be a file, with lots.
    whole_shares, lot_size, rounding, min_trade, cash_buffer, max_participation, delist_after, delist_haircut
        `[account]`: how it may trade.
    dividends, withholding, spin_off_above, distributions
        `[account]`: with `dividends="cash"` it holds real shares, for which `prices` must be a store or a dataset.
    cost_bps, costs
        A commission on traded value, in basis points; or a dict of `[costs]` keys.
    tax
        A dict of `[tax]` keys, such as `{"short_term": 0.408, "long_term": 0.238}`.
    title, notes, baseline, factors, gamma, seed
        `[report]`.
    workers
        The number of cores to use; by default, all that this process may. No result depends on it.
    **unknown
        Refused, with the nearest keyword.

    Raises
    ------
    StudyError
        If an argument cannot be used, or a strategy never makes a decision.

    Examples
    --------
    >>> import pandas as pd
    >>> import backtest
    >>> from strategies import FixedWeights
    >>> days = pd.bdate_range("2024-03-04", periods=3)
    >>> prices = pd.DataFrame({"A": [100, 110, 120], "B": [50, 50, 45]}, days)
    >>> result = backtest.run(prices, {"60/40": FixedWeights({"A": 0.6, "B": 0.4})}, cash=1000, lag=0)
    >>> result.values["60/40"].round(2).tolist()
    [1000.0, 1060.0, 1080.0]
    """
    given = locals() | unknown
    keys = {key: given[key] for key in (*KEYWORDS, *unknown) if given[key] is not None}
    if isinstance(prices, str | os.PathLike):
        if strategies is not None or keys:
            raise StudyError("a study file takes no other arguments: for a store, pass data_store.Store(path)")
        return load_study(prices).run(workers=workers)
    dataset, keys = as_dataset(prices, keys)
    settings = settings_of(by_section(keys))
    rules = named_strategies(by_name(strategies))
    return execute(make_plan(market_for(dataset, settings, rules.values()), rules, settings), workers=workers)
