"""What is kept of a finished run."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from backtest.engine.event_loop import EventLoop
from backtest.events import Kind
from backtest.results.execute import collect
from backtest.results.result import Result
from backtest.sweeps.dates import ChoiceDates
from backtest.sweeps.runs import WHOLE, Resample
from reports.core import FROM_LEDGER, SUMMARY, TRADING_COSTS, Path, Paths, summarise, turnover_by_date

OK = "ok"
FAILED = "failed"
STATISTICS = tuple(SUMMARY)


def _undefined() -> np.ndarray:
    return np.full(len(STATISTICS), np.nan)


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Score:
    """A run's statistics and, on the whole data, what a walk-forward choice needs."""

    status: str
    """"ok", "failed", or how it stopped early: "bankrupt" or "emptied"."""
    detail: str
    """Why it failed, or its warnings, one a line."""
    reported: np.ndarray = field(default_factory=_nothing)
    """The columns of the run's summary. Some statistics come only with flows, index weights or tax."""
    figures: np.ndarray = field(default_factory=_undefined)
    """That summary's row. Here and below, figures are in the order of `STATISTICS`."""
    comparable: np.ndarray = field(default_factory=_undefined)
    """The figures on the dates that all points have. They differ where the run has bars that others lack."""
    growth: np.ndarray = field(default_factory=_nothing)
    """The time-weighted value of 1 on the common dates."""
    periods: float = np.nan
    """How many of those there are in a year, as the run counts."""
    calendar_time: bool = False
    """Whether the run's year is 365.25 days, and not `periods` dates."""
    so_far: np.ndarray = field(default_factory=_nothing)
    """The comparable figures as they stood on the date of each choice; NaN once the account has stopped."""
    held: np.ndarray = field(default_factory=_nothing)
    """The weights, by asset in `assets`, when each choice takes effect."""
    assets: np.ndarray = field(default_factory=_nothing)
    turned: np.ndarray = field(default_factory=_nothing)
    """The one-way turnover up to each of those dates, and up to the last date."""
    cost_rates: np.ndarray = field(default_factory=_nothing)
    """Trading costs over the value traded, up to each of those dates."""


def score_of(loop: EventLoop, resample: Resample, choices: ChoiceDates) -> Score:
    """Measure a finished run: at its end and, on the whole data, at each walk-forward choice."""
    plan = loop.plan
    gamma = plan.settings.report.gamma
    tables = collect(plan, [loop])
    paths = tables.paths
    path = paths.strategies[0]
    days = plan.market.timeline.days[plan.first_fill :]

    def rows(dates: np.ndarray) -> np.ndarray:
        """The row of the value path for each date; its last, for a date after the account stopped."""
        return np.minimum(np.searchsorted(days, dates), path.bars)

    made = rows(choices.made) if resample.name == WHOLE else np.empty(0, dtype=int)
    ends = np.append(made[made < path.bars], path.bars)
    summaries = _summaries(paths, ends, gamma)
    own = _figures(summaries)

    common = np.unique(rows(resample.days))
    periods = paths.periods * ((len(common) - 1) / common[-1])  # Fewer than its own where frequencies differ.
    comparable = _comparable(own, replace(paths, periods=periods), common, ends, gamma)

    endings = [str(event.kind) for event in loop.events if event.kind in (Kind.BANKRUPT, Kind.EMPTIED)]
    score = Score(
        status=endings[0] if endings else OK,
        detail="\n".join(Result(tables).warnings()),
        reported=summaries.columns.to_numpy(dtype=str),
        figures=own[-1],
        comparable=comparable[-1],
    )
    if resample.name != WHOLE:
        return score

    switches = rows(choices.effective)
    assets = plan.market.panel.assets
    held = np.array([_weights(loop, plan.first_fill + row) for row in switches.tolist()]).reshape(-1, len(assets))
    ever_held = held.any(axis=0)
    choices_after_stop = len(made) + 1 - len(ends)
    return replace(
        score,
        growth=path.growth[rows(resample.days)],
        periods=periods,
        calendar_time=paths.calendar_time,
        so_far=np.pad(comparable[:-1], ((0, choices_after_stop), (0, 0)), constant_values=np.nan),
        held=held[:, ever_held],
        assets=assets[ever_held].to_numpy(dtype=str),
        turned=np.cumsum(turnover_by_date(path))[[*switches, -1]],
        cost_rates=_cost_rates(loop, path)[switches],
    )


def _figures(summaries: pd.DataFrame) -> np.ndarray:
    return summaries.reindex(columns=list(STATISTICS)).to_numpy()


def _summaries(paths: Paths, ends: np.ndarray, gamma: float) -> pd.DataFrame:
    """The summary of a run, had it ended on each of these rows."""
    path = paths.strategies[0]

    def until(row: int) -> Path:
        ledger = {name: column[: row + 1] for name, column in path.ledger.items()}
        values = path.values[: row + 1]
        growth = path.growth[: row + 1]
        return replace(path, values=values, returns=path.returns[:row], growth=growth, ledger=ledger)

    return summarise(tuple(map(until, ends)), paths, gamma)


def _comparable(own: np.ndarray, paths: Paths, rows: np.ndarray, ends: np.ndarray, gamma: float) -> np.ndarray:
    """The figures of the value path on `rows` alone: a monthly tracking error cannot be ranked against a daily one."""
    if len(rows) == rows[-1] + 1:
        return own

    def thinned(path: Path) -> Path:
        growth = path.growth[rows]
        return Path(path.name, growth, growth[1:] / growth[:-1] - 1, growth, {})

    cash = np.cumprod(np.concatenate([[1.0], 1 + paths.risk_free]))[rows]
    common = replace(
        paths,
        dates=paths.dates[rows],
        risk_free=cash[1:] / cash[:-1] - 1,
        strategies=(thinned(paths.strategies[0]),),
        benchmark=paths.benchmark and thinned(paths.benchmark),
    )
    summaries = _summaries(common, np.searchsorted(rows, ends), gamma)
    # What takes more than values to work out stays as the run has it.
    return np.where([name in FROM_LEDGER or name not in summaries for name in STATISTICS], own, _figures(summaries))


def _weights(loop: EventLoop, bar: int) -> np.ndarray:
    ledger = loop.ledger
    held = ledger.past_holdings(np.array([bar]))[0]
    value = ledger.rows["value"][bar - ledger.first]
    return held / value if value > 0 else np.zeros(len(held))


def _cost_rates(loop: EventLoop, path: Path) -> np.ndarray:
    """For each date, the trading costs so far over the value traded so far."""
    traded = path.total(("traded",))
    if loop.ledger.fills and not loop.ledger.starting_units.any():
        first = loop.ledger.fills[0]  # The ledger's `traded` leaves the first purchase out, but not its cost.
        traded[first.bar - loop.ledger.first] += np.abs(first.shares * first.price).sum()
    paid = np.cumsum(path.total(TRADING_COSTS))
    traded = np.cumsum(traded)
    return np.divide(paid, traded, out=np.zeros(len(paid)), where=traded > 0)
