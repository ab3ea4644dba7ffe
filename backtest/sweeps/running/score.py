"""What is kept of a finished run."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from backtest.engine.portfolio import Portfolio
from backtest.events import Kind
from backtest.results.execute import collect
from backtest.results.result import bare_record
from backtest.sweeps.design.dates import Choices
from backtest.sweeps.design.layout import WHOLE, Resample
from reports.catalogue import SUMMARY
from reports.statistics.headline import summarise, turnover_by_date
from reports.statistics.paths import TRADING_COSTS, Path, Paths, paths_of

OK, FAILED = "ok", "failed"
STATISTICS = tuple(SUMMARY)


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Score:
    """A run's statistics and, on the whole data, what a walk-forward choice needs."""

    status: str
    """"ok", "failed", or how it stopped early: "bankrupt" or "emptied"."""
    detail: str
    """Why it failed, or its warnings, one a line."""
    figures: np.ndarray = field(default_factory=lambda: np.full(len(STATISTICS), np.nan))
    growth: np.ndarray = field(default_factory=_nothing)
    """The time-weighted value of 1 on the common dates."""
    so_far: np.ndarray = field(default_factory=_nothing)
    """The figures as they stood on the date of each choice; NaN once the account has stopped."""
    held: np.ndarray = field(default_factory=_nothing)
    """The weights, by asset in `assets`, when each choice takes effect."""
    assets: np.ndarray = field(default_factory=_nothing)
    turned: np.ndarray = field(default_factory=_nothing)
    """The one-way turnover up to each of those dates, and up to the last date."""
    cost_rates: np.ndarray = field(default_factory=_nothing)
    """Trading costs over the value traded, up to each of those dates."""


def score_of(portfolio: Portfolio, resample: Resample, choices: Choices) -> Score:
    plan = portfolio.plan
    result = collect(plan, [portfolio])
    paths, gamma = paths_of(bare_record(result)), plan.settings.report.gamma
    path, days = paths.strategies[0], plan.market.timeline.days[plan.first_fill :]
    endings = [str(event.kind) for event in portfolio.events if event.kind in (Kind.BANKRUPT, Kind.EMPTIED)]
    score = Score(endings[0] if endings else OK, "\n".join(result.warnings()), _figures(paths, gamma))
    if resample.name != WHOLE:
        return score

    def rows(dates: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(days, dates), path.bars)

    so_far = [
        _figures(_until(paths, row), gamma) if row < path.bars else np.full(len(STATISTICS), np.nan)
        for row in rows(choices.made)
    ]
    switches = rows(choices.effective)
    held = np.array([_weights(portfolio, plan.first_fill + row) for row in switches.tolist()])
    held = held.reshape(len(switches), len(plan.market.panel.assets))
    return replace(
        score,
        growth=path.growth[rows(resample.days)],
        so_far=np.array(so_far).reshape(-1, len(STATISTICS)),
        held=held[:, held.any(axis=0)],
        assets=plan.market.panel.assets[held.any(axis=0)].to_numpy(dtype=str),
        turned=np.cumsum(turnover_by_date(path))[[*switches, -1]],
        cost_rates=_cost_rates(portfolio, path)[switches],
    )


def _figures(paths: Paths, gamma: float) -> np.ndarray:
    table = summarise(paths.strategies, paths, gamma)
    found = dict(zip(table.columns, table.to_numpy()[0], strict=True))
    return np.array([found.get(name, np.nan) for name in STATISTICS])


def _until(paths: Paths, row: int) -> Paths:
    """The paths of a run that ended on that row."""

    def cut(path: Path) -> Path:
        ledger = {name: column[: row + 1] for name, column in path.ledger.items()}
        return Path(path.name, path.values[: row + 1], path.returns[:row], path.growth[: row + 1], ledger)

    dates, benchmark = pd.DatetimeIndex(paths.dates[: row + 1]), paths.benchmark and cut(paths.benchmark)
    return Paths(dates, paths.periods, paths.risk_free[:row], (cut(paths.strategies[0]),), benchmark)


def _weights(portfolio: Portfolio, bar: int) -> np.ndarray:
    book = portfolio.book
    units, value = (
        book.positions[max(each for each in book.positions if each <= bar)],
        book.rows["value"][bar - book.first],
    )
    return units * book.prices[bar] / value if value > 0 else np.zeros(len(units))


def _cost_rates(portfolio: Portfolio, path: Path) -> np.ndarray:
    traded = path.total(("traded",))
    if portfolio.book.fills and not portfolio.book.starting_units.any():
        first = portfolio.book.fills[0]  # The ledger's `traded` leaves the first purchase out, but not its cost.
        traded[first.bar - portfolio.book.first] += np.abs(first.shares * first.price).sum()
    paid, traded = np.cumsum(path.total(TRADING_COSTS)), np.cumsum(traded)
    return np.divide(paid, traded, out=np.zeros(len(paid)), where=traded > 0)
