"""`backtest.estimation_risk`: how much history optimising needs before it beats 1/N."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from backtest.analysis.estimation_risk_result import RIVAL, EstimationRisk
from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.events import day
from backtest.settings import Section
from backtest.study.arguments import Strategies
from backtest.study.file import Study, faults_in
from backtest.study.from_python import StudyOrPrices, also_like_run, is_path, study_of
from backtest.study.source import reader_findings
from data_store.core import Finding, counted, listed
from strategies import EqualWeight, KanZhou, StrategyError
from strategies.analysis import (
    IDEAL,
    RISKLESS,
    Estimates,
    Truth,
    excess_estimates,
    expected_utility,
    history_needed,
    risky,
    shortest_window,
)
from strategies.core import Sample

_YEARS = (1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_DEFAULT_WINDOWS = 10
# Up to T = N + 8 a rule's utility has no variance, so its simulated mean would have no standard error.
_SPARE_RETURNS = 9


class _Options(Section):
    gamma: float = Field(gt=0)
    windows: tuple[int, ...] | None = Field(min_length=1)
    draws: int = Field(ge=100, le=1_000_000)
    seed: int = Field(ge=0)


@also_like_run
def estimation_risk(
    study: StudyOrPrices,
    *,
    strategies: Strategies | None = None,
    gamma: float | None = None,
    windows: Sequence[int] | None = None,
    draws: int = 10_000,
    seed: int = 0,
    **keys: object,
) -> EstimationRisk:
    """Take a study's data as the true moments, and find what each rule can expect from a sample of them.

    Call it with a study file, or as `backtest.run` is called: `estimation_risk(prices, risk_free=0.02)`.

    Parameters
    ----------
    study
        The path of a study file; or prices, as `backtest.run` takes them.
    strategies, keys
        With prices, what `backtest.run` takes. No strategy is needed.
    gamma
        Risk aversion. By default that of the study's first `kan_zhou` strategy, or else of its `[report]`.
    windows
        Sample sizes, in returns. By default ten, from a year or so upward.
    draws, seed
        Simulated samples of each size, for the rules that have no formula, and their seed.

    Examples
    --------
    >>> import backtest
    >>> found = backtest.estimation_risk("sample.toml", windows=[252, 1260], draws=200)
    >>> found.utility["window"].unique().tolist()
    [252, 1260]
    """
    if strategies is None and not is_path(study):
        strategies = EqualWeight()
    loaded = study_of(study, strategies, keys)
    if gamma is None:
        gamma = _risk_aversion(loaded)
    options = _Options(gamma=gamma, windows=windows, draws=draws, seed=seed)

    plan, findings = _plan(loaded)
    with faults_in(loaded.path):
        whole = plan.whole_history().sample
        sample = whole.subset(risky(whole))
        moments = _true_moments(sample)
    anchors, cap_notes = _anchors(sample, plan)
    truth = Truth.of(moments.mean, moments.covariance, anchors)

    periods = sample.periods_per_year
    sizes = _windows(options.windows, truth.assets, periods)
    table = expected_utility(truth, sizes, options.gamma, options.draws, options.seed)
    table[["utility", "standard_error"]] *= periods
    table.insert(2, "years", table["window"] / periods)
    needed = history_needed(table, RIVAL).drop([*anchors, *IDEAL])
    break_even = pd.DataFrame({"window": needed.astype("Int64"), "years": needed / periods})

    heading = (
        f"{truth.assets} assets; true moments from {moments.shape.bars:,} returns, {day(sample.dates[0])} to "
        f"{day(sample.date)}; γ = {options.gamma:g}; {options.draws:,} draws a window, seed {options.seed}"
    )
    findings += [_optimism(moments, periods), *cap_notes]
    for name in whole.assets.difference(sample.assets):
        findings.append(Finding.note("riskless_asset", f"'{name}' is left out: {RISKLESS}."))
    findings += [Finding.note("study_note", text) for text in loaded.settings.report.notes]
    return EstimationRisk(table, break_even, _answer(break_even, table), heading, tuple(findings))


def _plan(study: Study) -> tuple[Plan, list[Finding]]:
    """The plan of the study's assets; if it names none and they share too little history, of those that share most."""
    dataset = study.dataset()
    findings = reader_findings(dataset.notes)
    # A strategy whose window is too short must not stop the question of what window would do.
    study = replace(study, strategies={name: EqualWeight() for name in study.strategies})
    plan = study.prepare(dataset)

    panel = plan.market.panel
    data = study.sections["data"]
    kept = _sharing_history(panel.quoted[plan.market.origin :])
    if data.assets is not None or kept.all():
        return plan, findings

    text = (
        f"Left out, as the assets share too little history otherwise: {counted(int((~kept).sum()), 'asset')} "
        f"({listed(panel.assets[~kept])}). To choose for yourself, list `assets` under [data]."
    )
    findings.append(Finding.note("short_histories", text))
    fewer = data.model_copy(update={"assets": tuple(panel.assets[kept])})
    return replace(study, sections={**study.sections, "data": fewer}).prepare(dataset), findings


def _sharing_history(quoted: np.ndarray) -> np.ndarray:
    """Marks all assets, if their common span is long enough; otherwise the set with the most returns in common."""
    firsts = quoted.argmax(axis=0)
    lasts = len(quoted) - 1 - quoted[::-1].argmax(axis=0)
    lasts[~quoted.any(axis=0)] = -1
    best = np.ones(len(firsts), dtype=bool)
    if lasts.min() - firsts.max() >= shortest_window(len(firsts)):
        return best

    most_returns = 0
    for first, last in itertools.product(np.unique(firsts), np.unique(lasts)):
        covering = (firsts <= first) & (lasts >= last)
        size = int(covering.sum())
        bars = last - first
        if size >= 2 and bars >= shortest_window(size) and size * bars > most_returns:
            best = covering
            most_returns = size * bars
    return best


def _risk_aversion(study: Study) -> float:
    own = (strategy.gamma for strategy in study.strategies.values() if isinstance(strategy, KanZhou))
    return next(own, study.settings.report.gamma)


def _true_moments(sample: Sample) -> Estimates:
    bars, size = sample.returns.shape
    if size < 2:
        raise StudyError("estimation risk needs at least 2 assets whose returns vary: add to `assets`")
    if bars < shortest_window(size):
        raise StudyError(
            f"the {size} assets have only {bars} returns in common, from {day(sample.dates[0])}, and need "
            f"{shortest_window(size)}: leave those with a short history out of `assets`"
        )
    try:
        return excess_estimates(sample)
    except StrategyError as error:
        raise StudyError(f"{error} from `assets`") from None


def _anchors(sample: Sample, plan: Plan) -> tuple[dict[str, np.ndarray], list[Finding]]:
    """The portfolios that the rules are mixed with, and what a reader should know of the cap weights."""
    anchors = {RIVAL: np.full(len(sample.assets), 1 / len(sample.assets))}
    if sample.market_caps is None or not np.nansum(sample.market_caps) > 0:
        text = "The data has no market caps, so cap weights and the six rules mixed with them are left out."
        return anchors, [Finding.note("no_market_caps", text)]

    anchors["cap_weight"] = sample.cap_weights()
    caveats = plan.market.panel.cap_caveats(plan.market.timeline.bar_until(sample.date))
    parts = [f"Cap weights are those of {day(sample.date)}", *(caveat.detail for caveat in caveats)]
    notes = [Finding.note("cap_weights_date", "; ".join(parts) + ".")]
    for name in sample.assets[anchors["cap_weight"] == 0]:
        notes.append(Finding.note("no_market_cap", f"'{name}' has no market cap, so no cap weight."))
    return anchors, notes


def _windows(asked: Sequence[int] | None, assets: int, periods: float) -> list[int]:
    """The sample sizes to simulate, in returns."""
    least = assets + _SPARE_RETURNS
    if asked is None:
        usual = [round(years * periods) for years in _YEARS]
        return [bars for bars in usual if bars >= least][:_DEFAULT_WINDOWS]
    if min(asked) < least:
        raise StudyError(f"a window of {min(asked)} is too short to simulate {assets} assets: use at least {least}")
    return sorted(set(asked))


def _optimism(moments: Estimates, periods: float) -> Finding:
    taken = math.sqrt(moments.squared_sharpe * periods)
    fair = math.sqrt(moments.adjusted_sharpe * periods)
    return Finding.note(
        "sharpe_optimistic",
        f"The best Sharpe ratio in the data, {taken:.2f}, is taken as true. Part of it is luck: less its bias it is "
        f"{fair:.2f}, so optimising is likely to need more history than shown.",
    )


def _answer(break_even: pd.DataFrame, table: pd.DataFrame) -> str:
    """The answer in words: the rule that gets ahead of 1/N soonest or, of several, the one furthest ahead."""
    years = table.groupby("window")["years"].first()
    longest = f"even with {years.index[-1]:,} returns, the longest window tried"
    ahead = table.merge(break_even[["window"]].dropna().reset_index())
    if ahead.empty:
        return f"No rule beats 1/N {longest}."
    leader = ahead.sort_values(["window", "utility"], ascending=[True, False]).iloc[0]
    plug_in = break_even["window"]["plug_in"]
    plain = f"falls short {longest}" if pd.isna(plug_in) else f"needs {_bracket(years, plug_in)}"
    return (
        f"The first rule to beat 1/N is “{leader['rule']}”, with {_bracket(years, leader['window'])}. "
        f"Plain mean-variance (“plug_in”) {plain}."
    )


def _bracket(years: pd.Series, enough: int) -> str:
    """The history needed, in words. It lies between the window that was `enough` and the one tried before it."""
    ends = years[years.index <= enough].iloc[-2:]
    in_years = " to ".join(f"{end:.4g}" for end in ends)
    in_bars = " to ".join(f"{end:,}" for end in ends.index)
    unit = "year" if in_years == "1" else "years"
    text = f"{in_years} {unit} of history ({in_bars} returns)"
    return f"at most {text}" if len(ends) == 1 else text
