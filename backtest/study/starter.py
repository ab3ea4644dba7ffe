"""A first, commented study for a user's own files or store."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backtest.engine.planning import DEFAULT_WINDOW
from backtest.errors import StudyError
from backtest.market.timeline import days_of
from backtest.study.starter_currencies import currency_keys
from backtest.study.toml_text import toml_value
from data_store import Dataset
from data_store.core import PER_YEAR, regular_frequency
from strategies.core import nearest

_INDEX_NAME = re.compile(
    r"\^.+|index|benchmark|.+ index|spx|s&?p ?500|ftse ?(mib|100)|dax|ibex ?35|ibov(espa)?|ndx|nikkei ?225",
    re.IGNORECASE,
)

_TEMPLATE = """\
# Run this with: backtest run {name}
# Paths are relative to this file, and every rate is an annual fraction (0.02 is 2%).

[data]
{source}
{benchmark}
# assets = [{assets}]  # default: every price series except the benchmark
risk_free = 0.0  # what cash earns: an annual rate, or the name of a rate series{rate}
{frequency}{more_data}

[schedule]
window = {window}  # returns that a decision sees; or "expanding"
rebalance = "{rebalance}"  # daily, weekly, monthly, quarterly, yearly, a number of bars, or a list of dates
# start = {start}  # no decision before this date
# calendar = "XNYS"  # the exchange whose holidays say when the next rebalance falls

[account]
# cash = 1_000_000  # what the simulated account starts with
whole_shares = false  # a signal's orders are in whole shares either way
rounding = "risk"  # choose whole shares together, so that a small account still follows its target{dividends}

[costs]
bps = 5  # commission on traded value

# [tax]  # US rules, lot by lot; `use = "tax_aware"` then harvests losses
# short_term = 0.408
# long_term = 0.238

[live]
dividend_days = 30  # how long a real account's dividend is owed to it before orders may spend it

# `backtest strategies` lists the built-in strategies, and `backtest strategies NAME` the keys of one.
[[strategy]]
{first}

[[strategy]]
{second}
{third}"""

_DIVIDENDS = """
# dividends = "cash"  # hold real shares at the data's raw closes, and receive dividends in cash
# withholding = 0.15  # the share of each that is withheld"""

_ENHANCED = """
# [[strategy]]
# use = "enhanced_index"
# max_tracking_error = 0.03
# calibrate = true  # the budget is on the forecast, and not on the optimiser's own fit
"""


def guess_benchmark(dataset: Dataset) -> str | None:
    """The one series that is named like an index, if there is just one."""
    likely = [name for name in dataset.prices if _INDEX_NAME.fullmatch(name)]
    return likely[0] if len(likely) == 1 and dataset.prices.shape[1] > 1 else None


def starter_study(
    path: Path,
    files: Sequence[Path],
    options: Mapping[str, Any],
    dataset: Dataset,
    benchmark: str | None,
    tell: Callable[[str], None],
) -> str:
    """The text of a study, to be saved at `path`, that runs as it is. `tell` hears of what has to be checked."""
    prices = dataset.prices
    if prices.empty:
        raise StudyError("the files hold no prices or returns: give at least one that does")
    if benchmark is not None and benchmark not in prices:
        raise StudyError(f"--benchmark: there is no series '{benchmark}'; {nearest(benchmark, prices)}")
    assets = [name for name in prices if name != benchmark]
    tracks = bool(benchmark or dataset.index_weights)

    frequencies = {regular_frequency(days_of(prices[name].dropna())) or "daily" for name in prices}
    frequency = min(frequencies, key=PER_YEAR.__getitem__)
    if len(frequencies) > 1:
        frequency_key = f'frequency = "{frequency}"  # the coarsest of the files'
    else:
        frequency_key = '# frequency = "monthly"  # take each period\'s last price'

    # The history that the benchmark shares with the assets sets the window and the schedule.
    shared = prices.dropna(subset=[benchmark] if benchmark else None, how="all").dropna(subset=assets, how="all")
    years = (shared.index[-1] - shared.index[0]).days / 365 if len(shared) else 0
    bars = min(len(shared), round(years * PER_YEAR[frequency]))

    more_data = currency_keys(dataset, options.get("currency"), tell)
    if not dataset.membership.empty:
        more_data.append("# members_only = true  # hold only the index members of each date")

    return _TEMPLATE.format(
        name=path.name,
        source=_source_key(dataset, files, path.parent, options),
        benchmark="\n".join(_benchmark_keys(dataset, benchmark)),
        assets=", ".join(toml_value(name) for name in assets[:3]),
        rate="" if dataset.rates.empty else f", such as {toml_value(dataset.rates.columns[0])}",
        frequency=frequency_key,
        more_data="".join(f"\n{line}" for line in more_data),
        window=int(np.clip(bars // 3, 2, DEFAULT_WINDOW[frequency])),
        rebalance=_rebalance(dataset, frequency, bars, years),
        start=prices.index[len(prices) // 2].date(),
        dividends="" if dataset.closes.empty else _DIVIDENDS,
        first="\n".join(_plain_strategy(dataset)),
        second="\n".join(_optimised_strategy(dataset, len(assets), tracks)),
        third=_ENHANCED if tracks else "",
    )


def _source_key(dataset: Dataset, files: Sequence[Path], folder: Path, options: Mapping[str, Any]) -> str:
    if dataset.snapshot is not None:
        return f"store = {_file_entry(files[0], folder, {})}"
    entries = ", ".join(_file_entry(file, folder, options) for file in files)
    return f"files = [{entries}]"


def _rebalance(dataset: Dataset, frequency: str, bars: int, years: float) -> str:
    """A period short enough that the history has several rebalances."""
    if dataset.index_weights and years > 3:
        return "quarterly"
    if frequency != "daily" or bars > 90:
        return "monthly"
    return "weekly" if bars > 20 else "daily"


def _benchmark_keys(dataset: Dataset, benchmark: str | None) -> list[str]:
    has_caps = not (dataset.market_caps.empty and dataset.shares.empty and dataset.undated_shares.empty)
    if benchmark:
        lines = [f"benchmark = {toml_value(benchmark)}"]
    elif dataset.index_weights:
        lines = ['# benchmark = "..."  # the index\'s own series; by default the return of its weights']
    elif has_caps:
        lines = ['# benchmark = "cap_weighted"  # the assets by market cap; or the series to track']
    else:
        lines = ['# benchmark = "..."  # the series to track']

    for number, name in enumerate(dataset.index_weights):
        line = f"benchmark_weights = {toml_value(name)}  # an index's published weights"
        lines.append(line if number == 0 else f"# {line}")
    return lines


def _plain_strategy(dataset: Dataset) -> list[str]:
    if dataset.index_weights:
        return ['name = "whole index"', 'use = "replicate"']
    return ['name = "1/N"', 'use = "equal_weight"']


def _optimised_strategy(dataset: Dataset, assets: int, tracks: bool) -> list[str]:
    if tracks:
        lines = ['name = "tracker"', 'use = "min_tracking_error"']
    else:
        lines = ['name = "least variance"', 'use = "min_variance"']
    lines += ["long_only = true", "# max_weight = 0.10"]

    if tracks and assets > 3:
        limit = f"max_assets = {min(50, assets // 2)}"
        # With the index's weights and no limit, the tracker would be the whole index again.
        lines.append(limit if dataset.index_weights else f"# {limit}")
    if not dataset.groups.empty and dataset.index_weights:
        lines.append('# active_group_bounds = { "*" = [-0.02, 0.02] }  # each group within 2 points of the index')
    elif not dataset.groups.empty:
        lines.append('# group_bounds = { "*" = [0, 0.4] }  # no group over 40%')
    return lines


def _file_entry(file: Path, folder: Path, options: Mapping[str, Any]) -> str:
    """A file as a study in `folder` names it, with the reader's options if there are any."""
    file = file.resolve()
    folder = folder.resolve()
    # A relative path lets a study move with its data, which is of no use where they share only the root.
    if file.parts[:2] == folder.parts[:2]:
        file = Path(os.path.relpath(file, folder))
    if not options:
        return toml_value(file.as_posix())
    return toml_value({"path": file.as_posix(), **options})
