"""`backtest.frontier`: what each strategy's choice of assets gives up against the whole universe."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.analysis.frontier_curves import BY_SIZE, SHRINKAGE, Moments, least_tracking_error, tracking_by_size
from backtest.analysis.frontier_result import INDEX, UNIVERSE, Frontier
from backtest.analysis.tree_frontier import tree_sections
from backtest.engine.decision import Position, decide
from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.events import day
from backtest.settings import as_of_date
from backtest.study.arguments import Strategies
from backtest.study.file import faults_in
from backtest.study.from_python import StudyOrPrices, also_like_run, study_of
from backtest.study.source import reader_findings
from data_store.core import Finding
from reports import pages
from strategies import MinTrackingError, ScenarioTree, StrategyError, Window
from strategies.analysis import SparseTracker
from strategies.core import Sample, Target

_POINTS = 61
_PREDICTED = ["predicted_volatility", "predicted_tracking_error"]
Purchase = tuple[Sample, Target]
"""What a strategy would buy from cash, over the assets that are on offer to it."""


@also_like_run
def frontier(
    study: StudyOrPrices,
    as_of: dt.date | str | None = None,
    *,
    strategies: Strategies | None = None,
    **keys: object,
) -> Frontier:
    """The frontiers of the assets that each strategy of a study would buy from cash.

    Call it with a study file, or as `backtest.run` is called: `frontier(prices, strategies, benchmark=...)`.

    Parameters
    ----------
    study
        The path of a study file; or prices, as `backtest.run` takes them.
    as_of
        A date. The window ends on the last bar up to it; by default on the last of all.
    strategies, keys
        With prices, what `backtest.run` takes.

    Examples
    --------
    >>> import backtest
    >>> found = backtest.frontier("sample.toml", as_of="2024-06-28")
    >>> int(found.portfolios.loc["tracker", "assets"])
    6
    """
    date = as_of_date(as_of)
    loaded = study_of(study, strategies, keys)
    plan = loaded.prepare()
    with faults_in(loaded.path):
        if UNIVERSE in plan.strategies:
            raise StudyError(f"the name '{UNIVERSE}' stands for the whole universe here: rename that strategy")
        window = plan.window_on(date)
        if len(window.sample.returns) < 2:
            raise StudyError("a frontier needs at least 2 returns: lengthen `window`")
        chosen, decision_notes = _decisions(plan, window)

    sample = window.sample
    portfolios = _portfolios(sample, chosen)
    weights = {name: _holdings(purchase) for name, purchase in chosen.items()}
    subsets = {name: sample.assets.isin(held.index) for name, held in weights.items()}
    subsets[UNIVERSE] = np.ones(len(sample.assets), bool)
    curves, curvatures, curve_notes = _curves(sample, subsets, _means(sample, portfolios["mean"]))
    portfolios["curvature"] = pd.Series(curvatures, dtype=float)
    sections, trees = _trees(plan, window, chosen)

    findings = reader_findings(plan.market.panel.dataset.notes)
    findings += [*decision_notes, *curve_notes]
    findings += [Finding.note("study_note", text) for text in loaded.settings.report.notes]
    heading = (
        f"{day(sample.date)}: {len(sample.assets):,} assets, {len(sample.returns):,} returns from "
        f"{day(sample.dates[0])}. Figures are annual, and only the predicted ones allow for the fit."
    )
    return Frontier(
        date=sample.date,
        portfolios=portfolios,
        curves=curves,
        weights=pd.concat(weights, names=["strategy", "asset"]).rename("weight").reset_index(),
        by_size=_by_size(plan, window),
        trees=trees,
        heading=heading,
        findings=tuple(findings),
        _tree_sections=tuple(sections),
    )


def _decisions(plan: Plan, window: Window) -> tuple[dict[str, Purchase], list[Finding]]:
    """What each strategy would buy from cash on the window's date, and what it had to say."""
    bar = plan.market.timeline.bar_until(window.date)
    chosen = {}
    findings = []
    for name, strategy in plan.strategies.items():
        eligible, sample = plan.sample(bar, strategy)
        decision = decide(plan, strategy, bar, (eligible, sample), Position(np.zeros(len(eligible)), 1.0))
        if decision.weights is None:
            text = f"“{name}” cannot decide on {day(sample.date)}: {decision.failure}."
            findings.append(Finding.warning("cannot_decide", text))
            continue

        chosen[name] = sample, Target(decision.weights[eligible], decision.diagnostics)
        for note in decision.notes:
            text = f"{note.asset}: {note.detail}." if note.asset else f"{note.detail}."
            findings.append(Finding.note(note.code or note.kind, text).about(f"“{name}”"))

    if not chosen:
        raise StudyError(" ".join(finding.message for finding in findings))
    return chosen, findings


def _holdings(purchase: Purchase) -> pd.Series:
    """The weights that are not zero, by asset."""
    sample, target = purchase
    weights = Window(sample, np.zeros(len(sample.assets))).by_asset(target.weights)
    return weights[weights != 0]


def _portfolios(sample: Sample, chosen: Mapping[str, Purchase]) -> pd.DataFrame:
    """The figures of each purchase, held at constant weights over the window; then the universe and the benchmark."""
    series = {
        name: own.returns @ target.weights + (1 - target.weights.sum()) * own.risk_free
        for name, (own, target) in chosen.items()
    }
    series[UNIVERSE] = np.full(len(sample.returns), np.nan)
    if sample.benchmark is not None:
        series[INDEX] = sample.benchmark
    returns = pd.DataFrame(series)

    periods = sample.periods_per_year
    counts = {name: np.count_nonzero(target.weights) for name, (_, target) in chosen.items()}
    columns = {
        "assets": pd.Series(counts | {UNIVERSE: len(sample.assets)}, dtype="Int64"),
        "mean": returns.mean() * periods,
        "volatility": returns.std() * np.sqrt(periods),
        "tracking_error": returns.sub(returns.get(INDEX, np.nan), axis=0).std() * np.sqrt(periods),
    }
    for column in _PREDICTED:
        columns[column] = pd.Series(
            {name: target.diagnostics.get(column) for name, (_, target) in chosen.items()}, dtype=float
        )
    return pd.DataFrame(columns, index=returns.columns).rename_axis("strategy")


def _means(sample: Sample, reached: pd.Series) -> np.ndarray:
    """Annual means that span the portfolios, with a margin on either side."""
    margin = max(float(sample.mean().std()) * sample.periods_per_year, 0.01)
    return np.linspace(reached.min() - margin, reached.max() + margin, _POINTS)


def _curves(
    sample: Sample, subsets: Mapping[str, np.ndarray], means: np.ndarray
) -> tuple[pd.DataFrame, dict[str, float], list[Finding]]:
    """The frontiers of each subset of the assets at `means`, their curvatures, and notes on them."""
    frames = []
    curvatures = {}
    notes = []
    for name, marked in subsets.items():
        members = np.flatnonzero(marked & sample.moving())
        moments = Moments.of(sample, members) if len(members) > 1 else None
        if moments is None or not np.isfinite(moments.curvature):
            text = f"“{name}” has no frontier, which takes two risky assets with different means."
            notes.append(Finding.note("no_frontier", text))
            continue

        frames.append(moments.curves(means, sample.periods_per_year).assign(strategy=name))
        curvatures[name] = moments.curvature
        if moments.shrinkage:
            text = (
                f"“{name}”: the sample covariance of these {len(members):,} assets is singular, so their frontiers use "
                f"one shrunk by {SHRINKAGE:.0%} toward its diagonal, and may cross the others."
            )
            notes.append(Finding.note("frontier_shrunk", text))

    curves = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    columns = ["strategy", "frontier", "mean", "volatility", "tracking_error", *_PREDICTED]
    return curves.reindex(columns=columns), curvatures, notes


def _by_size(plan: Plan, window: Window) -> pd.DataFrame:
    """Tracking error against K for each tracker, or for a plain one. Trackers with the same limits share the work."""
    columns = ["strategy", *BY_SIZE]
    if window.sample.benchmark is None:
        return pd.DataFrame(columns=columns)
    trackers = {name: each for name, each in plan.strategies.items() if isinstance(each, SparseTracker)}
    found: dict[str, pd.DataFrame] = {}
    frames = []
    for name, tracker in (trackers or {MinTrackingError.use: MinTrackingError()}).items():
        limits = f"{least_tracking_error(tracker, len(plan.market.panel.assets))!r} {tracker.max_assets}"
        if limits not in found:
            found[limits] = tracking_by_size(tracker, window)
        frames.append(found[limits].assign(strategy=name))
    return pd.concat(frames, ignore_index=True)[columns]


def _trees(
    plan: Plan, window: Window, chosen: Mapping[str, Purchase]
) -> tuple[list[pages.Section], dict[str, pd.DataFrame]]:
    """The page's sections for the scenario trees, and their tables, each with the rows of every tree."""
    sections: list[pages.Section] = []
    tables: dict[str, dict[str, pd.DataFrame]] = {}
    for name in chosen:
        strategy = plan.strategies[name]
        if not isinstance(strategy, ScenarioTree):
            continue
        try:
            own_sections, own_tables = tree_sections(name, strategy, window)
        except StrategyError as error:
            raise StudyError(f"strategy '{name}': {error}") from None
        sections += own_sections
        for title, table in own_tables.items():
            tables.setdefault(title, {})[name] = table

    stacked = {title: pd.concat(parts, names=["strategy"]).reset_index("strategy") for title, parts in tables.items()}
    return sections, {title: table.reset_index(drop=True) for title, table in stacked.items()}
