"""Wide universes beside release 0.1.0, whose code is taken from git."""

from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import pandas as pd

from benchmarks.isolated import Job, Outcome, outcome, run_isolated
from benchmarks.markets import factor_panel, factor_prices
from benchmarks.measure import Row, released_code

DECISIONS = 6


def rows() -> Iterator[Row]:
    with released_code("0.1") as release:
        yield from monthly(release)
        yield few_of_many(release)


def monthly(release: Path) -> Iterator[Row]:
    for work, assets, strategy, keys, target in (
        ("enhanced index, factor covariance", 3000, "EnhancedIndex", {"covariance": "factor"}, 10),
        ("long-only tracker", 3000, "MinTrackingError", {}, 4),
        ("long-only scenario tree", 500, "ScenarioTree", {"long_only": True}, 5),
    ):
        job = Job(factor_prices(756 + 21 * DECISIONS, assets), [(strategy, keys)], {"window": 756, "rebalance": 21})
        ours, theirs = run_isolated(job), run_isolated(job, release)
        ratio, now, before = theirs.seconds / ours.seconds, ours.seconds / DECISIONS, theirs.seconds / DECISIONS
        measured = f"{ratio:.1f} times faster ({now:.2f} s a decision, from {before:.2f} s)"
        agreement = gap(ours, theirs)
        if strategy == "ScenarioTree":
            agreement = f"{gap(ours, whole_tree(job))} of the whole program's; {agreement} of the release's"
        yield Row(f"{assets:,} assets, window 756: {work}", measured, f"{target} times", ratio >= target, agreement)


def whole_tree(job: Job) -> Outcome:
    """With no working set. That is the release's way, but the release stops its solver at fewer digits."""
    with mock.patch("strategies.tree.program._MANY_ASSETS", job.prices.shape[1]):
        return outcome(job)


def few_of_many(release: Path) -> Row:
    prices = factor_panel(3000, pd.bdate_range("2000", periods=505 + 261 * 20), 252)
    job = Job(prices, [("MinTrackingError", {"max_assets": 100})], {"window": 504, "rebalance": "quarterly"})
    ours, theirs = run_isolated(job), run_isolated(job, release)
    return Row(
        "100 of 3,000 assets, 20 daily years, quarterly",
        f"{ours.seconds:.0f} s and {ours.gigabytes:.1f} GB, from {theirs.seconds:.0f} s and {theirs.gigabytes:.1f} GB",
        "60 s, 4 GB",
        ours.seconds <= 60 and ours.gigabytes < 4,
        gap(ours, theirs),
    )


def gap(ours: Outcome, theirs: Outcome) -> str:
    assert ours.targets.index.equals(theirs.targets.index), "the two decided on different dates"
    return f"weights within {ours.targets.sub(theirs.targets, fill_value=0).abs().max(axis=None):.0e}"
