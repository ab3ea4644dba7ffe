"""A first, commented study for a user's own files."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backtest.engine.planning import DEFAULT_WINDOW
from backtest.errors import StudyError
from backtest.market.timeline import days_of, frequency_of
from data_store import Dataset
from data_store.core import PER_YEAR
from strategies.core import nearest

_INDEX_NAME = re.compile(
    r"\^.+|index|benchmark|.+ index|spx|s&?p ?500|ftse ?(mib|100)|dax|ibex ?35|ibov(espa)?|ndx|nikkei ?225",
    re.IGNORECASE,
)

_TEMPLATE = """\
# Run this with: backtest run {name}
# Paths are relative to this file, and every rate is an annual fraction (0.02 is 2%).

[data]
files = [{files}]
{benchmark}
# assets = [{assets}]  # default: every price series except the benchmark
risk_free = 0.0  # what cash earns: an annual rate, or the name of a rate series
{frequency}

[schedule]
window = {window}  # returns that a decision sees; or "expanding"
rebalance = "{rebalance}"  # daily, weekly, monthly, quarterly, yearly, a number of bars, or a list of dates
# start = {start}  # no decision before this date

[account]
cash = 1_000_000
whole_shares = false

[costs]
bps = 5  # commission on traded value

# `backtest strategies` lists the built-in strategies, and `backtest strategies NAME` the keys of one.
[[strategy]]
name = "1/N"
use = "equal_weight"

[[strategy]]
{second}
{third}"""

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
    path: Path, files: Sequence[Path], options: Mapping[str, Any], dataset: Dataset, benchmark: str | None
) -> str:
    """The text of a study, to be saved at `path`, that runs as it is."""
    prices = dataset.prices
    if prices.empty:
        raise StudyError("the files hold no prices or returns: give at least one that does")
    if benchmark is not None and benchmark not in prices:
        raise StudyError(f"--benchmark: there is no series '{benchmark}'; {nearest(benchmark, prices)}")
    found = {frequency_of(days_of(prices[name].dropna())) or "daily" for name in prices}
    frequency = min(found, key=PER_YEAR.__getitem__)
    assets = [name for name in prices if name != benchmark]
    shared = prices.dropna(subset=[benchmark] if benchmark else None, how="all").dropna(subset=assets, how="all")
    years = (shared.index[-1] - shared.index[0]).days / 365 if len(shared) else 0
    bars = min(len(shared), round(years * PER_YEAR[frequency]))
    resample = f'frequency = "{frequency}"  # the coarsest of the files'
    second = ("tracker", "min_tracking_error") if benchmark else ("least variance", "min_variance")
    return _TEMPLATE.format(
        name=path.name,
        files=", ".join(_file_entry(file, path.parent, options) for file in files),
        benchmark=f"benchmark = {_toml(benchmark)}" if benchmark else '# benchmark = "..."  # the series to track',
        assets=", ".join(_toml(name) for name in assets[:3]),
        frequency=resample if len(found) > 1 else '# frequency = "monthly"  # take each period\'s last price',
        window=int(np.clip(bars // 3, 2, DEFAULT_WINDOW[frequency])),
        rebalance="monthly" if bars > 90 or frequency != "daily" else "weekly" if bars > 20 else "daily",
        start=prices.index[len(prices) // 2].date(),
        second=f'name = "{second[0]}"\nuse = "{second[1]}"\nlong_only = true\n# max_weight = 0.10',
        third=_ENHANCED if benchmark else "",
    )


def _file_entry(file: Path, folder: Path, options: Mapping[str, Any]) -> str:
    try:
        place = Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        place = file.resolve().as_posix()
    keys = ", ".join(f"{key} = {_toml(value)}" for key, value in {"path": place, **options}.items())
    return f"{{ {keys} }}" if options else _toml(place)


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False, default=str)
