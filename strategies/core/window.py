"""The window: what a strategy may know when it decides."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from strategies.core.lots import Lots
from strategies.errors import StrategyError
from strategies.optimiser import TradingCost
from strategies.risk.estimators import CovarianceEstimator
from strategies.risk.sample import Sample
from strategies.scores.history import LatestScores, MarketScores, ScoreHistory


@dataclass(frozen=True, eq=False, repr=False)
class Window:
    """History up to the close of `date`, and one account's position. Read-only.

    The engine makes windows; `Window.from_returns` makes one by hand. Returns and rates are simple and per bar.
    `sample`, `held` and `leaving` are the array form that the built-in strategies work on.

    Examples
    --------
    >>> import pandas as pd
    >>> from strategies import MinVariance, Window
    >>> returns = pd.DataFrame({"A": [0.02, -0.02, 0.02, -0.02], "B": [0.01, 0.01, -0.01, -0.01]})
    >>> window = Window.from_returns(returns.set_axis(pd.bdate_range("2024-01-02", periods=4)))
    >>> MinVariance()(window).round(2).to_dict()
    {'A': 0.2, 'B': 0.8}
    """

    sample: Sample
    held: np.ndarray
    leaving: float = 0.0
    """The gross weight held in assets that are no longer eligible, and will be sold."""
    wealth: float = 1.0
    """What one unit of the starting value has grown to, deposits and withdrawals aside."""
    start: pd.Timestamp | None = None
    """The date of the run's first decision."""
    tax: Lots | None = None
    """The array form of `lots` and `blocked`."""
    costs: TradingCost | None = None
    """What trading from `held` would cost, as a share of value. It is given to rules that count costs."""

    @classmethod
    def from_returns(
        cls,
        returns: pd.DataFrame,
        *,
        benchmark: pd.Series | None = None,
        risk_free: float = 0.0,
        market_caps: pd.Series | None = None,
        groups: pd.Series | None = None,
        holdings: pd.Series | None = None,
        periods_per_year: float = 252,
        interval: float = 21,
        benchmark_weights: pd.Series | None = None,
        scores: pd.DataFrame | None = None,
    ) -> "Window":
        """A window over `returns`, date by asset. `risk_free` is annual; `interval` is bars between rebalances.

        `benchmark_weights` are the index's on the last date. They are scaled to sum to one over these assets, and stand
        in for a `benchmark` that is not given. `scores` are those of the last date, asset by score.
        """
        rank = np.argsort(returns.columns.astype(str).to_numpy(), kind="stable")
        assets = returns.columns[rank]
        values = np.ascontiguousarray(returns.to_numpy(dtype=float)[:, rank])

        index = None if benchmark is None else benchmark.reindex(returns.index).to_numpy(dtype=float)
        weights = None if benchmark_weights is None else _index_weights(benchmark_weights, assets)
        if index is None and weights is not None:
            index = values @ weights
        if not np.isfinite(values).all() or (index is not None and not np.isfinite(index).all()):
            raise StrategyError("the returns or the benchmark have blanks: drop those dates or assets first")

        rate = (1 + risk_free) ** (1 / periods_per_year) - 1
        sample = Sample(
            date=pd.Timestamp(returns.index[-1]),
            dates=returns.index.to_numpy(),
            assets=assets,
            rank=rank,
            returns=values,
            benchmark=index,
            risk_free=np.full(len(values), rate),
            next_risk_free=rate,
            market_caps=None if market_caps is None else pd.Series(market_caps).reindex(assets).to_numpy(dtype=float),
            groups=None if groups is None else pd.Series(groups).reindex(assets).fillna("").to_numpy(dtype=object),
            periods_per_year=periods_per_year,
            interval=interval,
            benchmark_weights=weights,
            scores=_score_history(scores, assets, returns.index, values, periods_per_year),
        )

        position = pd.Series({} if holdings is None else holdings, dtype=float)
        leaving = float(position.drop(assets, errors="ignore").abs().sum())
        return cls(sample, position.reindex(assets, fill_value=0.0).to_numpy(), leaving, start=sample.date)

    @property
    def date(self) -> pd.Timestamp:
        return self.sample.date

    @property
    def periods_per_year(self) -> float:
        return self.sample.periods_per_year

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Date by eligible asset."""
        order = self._order
        return pd.DataFrame(self.sample.returns[:, order], self._dates, self.sample.assets[order], copy=False)

    @cached_property
    def benchmark(self) -> pd.Series | None:
        return None if self.sample.benchmark is None else pd.Series(self.sample.benchmark, self._dates, copy=True)

    @cached_property
    def benchmark_weights(self) -> pd.Series | None:
        """The index's weights on `date`, by eligible asset."""
        return None if self.sample.benchmark_weights is None else self.by_asset(self.sample.benchmark_weights)

    @cached_property
    def risk_free(self) -> pd.Series:
        return pd.Series(self.sample.risk_free, self._dates, copy=True)

    @cached_property
    def market_caps(self) -> pd.Series | None:
        """The caps known on `date`; NaN where there is none."""
        return None if self.sample.market_caps is None else self.by_asset(self.sample.market_caps)

    @cached_property
    def groups(self) -> pd.Series | None:
        return None if self.sample.groups is None else self.by_asset(self.sample.groups)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The raw scores known on `date`, asset by score, with NaN where there is none. The built-in ones come last."""
        history = self.sample.whole.scores
        columns = {}
        if history is not None:
            columns = {name: self.by_asset(history.today(name)[self.sample.places]) for name in history.names}
        return pd.DataFrame(columns, self.sample.assets[self._order])

    @cached_property
    def holdings(self) -> pd.Series:
        """Today's drifted weights, as shares of the value that targets apply to."""
        return self.by_asset(self.held)

    @cached_property
    def lots(self) -> pd.DataFrame | None:
        """The open tax lots, or None in a study without tax.

        The columns are `asset`, `acquired`, `held_since`, `shares`, `basis`, `value`, `weight` and `term`; the `gain`
        and `tax` on each unit of money sold; and `washes`, true where a recent purchase would disallow the loss.
        """
        return None if self.tax is None else self.tax.table.copy()

    @property
    def blocked(self) -> list[str]:
        """The assets whose purchase would wash a recent loss."""
        return [] if self.tax is None else self.sample.assets[self.tax.blocked].tolist()

    @cached_property
    def mean(self) -> pd.Series:
        return self.by_asset(self.sample.mean())

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The sample covariance, with divisor T − 1."""
        names = self.sample.assets[self._order]
        matrix = self.sample.covariance(CovarianceEstimator())
        return pd.DataFrame(matrix[np.ix_(self._order, self._order)], names, names)

    @property
    def first_purchase(self) -> bool:
        """Whether the account is all in cash, so that turnover limits do not apply."""
        return not (self.leaving or self.held.any())

    def by_asset(self, values: np.ndarray) -> pd.Series:
        """Label an array over `sample.assets`, in the order of the user's columns."""
        return pd.Series(values[self._order], self.sample.assets[self._order])

    def subset(self, keep: np.ndarray) -> "Window":
        """The window in which only the assets marked in `keep` are eligible."""
        if keep.all():
            return self
        leaving = self.leaving + float(np.abs(self.held[~keep]).sum())
        return replace(
            self,
            sample=self.sample.subset(keep),
            held=self.held[keep],
            leaving=leaving,
            tax=self.tax and self.tax.subset(keep),
            costs=self.costs and self.costs.subset(keep),
        )

    @cached_property
    def _order(self) -> np.ndarray:
        """The places of the assets, in the order of the user's columns."""
        return np.argsort(self.sample.rank)

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.sample.dates, name="date", copy=True)

    def __repr__(self) -> str:
        bars, assets = self.sample.returns.shape
        return f"Window({self.date:%Y-%m-%d}, {bars} returns of {assets} assets)"


def _score_history(
    table: pd.DataFrame | None, assets: pd.Index, dates: pd.Index, returns: np.ndarray, periods_per_year: float
) -> ScoreHistory:
    """The scores of a window that is made by hand. Its returns stand in for prices."""
    last = len(returns)
    given = LatestScores(pd.DataFrame(table).reindex(assets), last)
    prices = np.cumprod(np.vstack([np.ones(len(assets)), 1 + returns]), axis=0)
    # The date of the first price is not known, so it shares that of the first return.
    days = dates[:1].append(dates).to_numpy()
    return ScoreHistory(MarketScores(given, days, prices, periods_per_year), last, slice(None))


def _index_weights(given: pd.Series, assets: pd.Index) -> np.ndarray:
    weights = pd.Series(given, dtype=float).reindex(assets).fillna(0.0).to_numpy()
    if not (0 < weights.sum() < np.inf and weights.min() >= 0):
        raise StrategyError("benchmark_weights must give some of these assets a positive weight, and none a negative")
    return weights / weights.sum()
