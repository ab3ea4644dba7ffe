"""The size of a large report, the time to make it, and how often its paired test is wrong."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import reports
from benchmarks.measure import Row, timed
from reports.analysis import Analysis
from tests.reports.examples import full_record, market, random_targets, simulated

STRATEGIES, BARS = 25, 33 * 252
MOST_MEGABYTES, MOST_SECONDS = 12, 10
MOST_FACTSHEET_KILOBYTES = 300
TRIALS = 1000


def rows() -> Iterator[Row]:
    yield from _size_and_time()
    yield from _false_findings()


def _false_findings() -> Iterator[Row]:
    for strategies, bars in ((2, 60), (2, 1260), (8, 1260)):
        rng, found = np.random.default_rng(0), []
        for trial in range(TRIALS):
            record = replace(simulated(rng, strategies, bars=bars), baseline="1", seed=trial)
            found.append(Analysis(record).paired_tests.groupby("measure")["p_value"].min() <= 0.05)
        rates = pd.concat(found, axis=1).mean(axis=1)
        yield Row(
            f"any false finding among {strategies} equal strategies, {bars} bars, {TRIALS} trials",
            ", ".join(f"{measure} {rate:.1%}" for measure, rate in rates.items()),
            "about 5%: 2.5% to 7.5%",
            bool(rates.between(0.025, 0.075).all()),
        )


def _size_and_time() -> Iterator[Row]:
    for assets in (20, 500):
        record = full_record(*market(BARS, assets), random_targets(STRATEGIES, assets))
        seconds, page = timed(lambda record=record: reports.render(record), repeats=2)
        megabytes = len(page.encode()) / 1e6
        work = f"report of {STRATEGIES} strategies, 33 daily years, {assets} assets"
        yield Row(f"{work}: size", f"{megabytes:.1f} MB", f"at most {MOST_MEGABYTES} MB", megabytes <= MOST_MEGABYTES)
        yield Row(f"{work}: time", f"{seconds:.1f} s", f"under {MOST_SECONDS} s", seconds < MOST_SECONDS)
    kilobytes, most = len(reports.render(record, brief=True).encode()) / 1e3, MOST_FACTSHEET_KILOBYTES
    yield Row(f"{work}: size of the factsheet", f"{kilobytes:.0f} kB", f"under {most} kB", kilobytes < most)
