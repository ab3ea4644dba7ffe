"""Where a portfolio stands against each limit of its strategy, before and after its orders."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, cast

import numpy as np
import pandas as pd

from strategies.core.strategy import Strategy
from strategies.core.window import Window
from strategies.limits.calibration import NEAR_ENOUGH
from strategies.limits.mandate import Mandate
from strategies.limits.risk_aware import RiskAware
from strategies.limits.score_limits import active_rows, relative_rows

TOLERANCE = 1e-6
"""A figure this near its bound is at it."""
BUDGET_EASED_BY = 0.1
"""A budget cannot be lifted, as it says how much risk to take. So it is widened by this share."""
_SEARCHED_TO = 0.01
"""A tax-aware rule's budget is met by a search, which stops within this share of it."""
_WIDE_OPEN = (-1e3, 1e3)
_NOW, _AFTER, _TARGET = range(3)
_ON_THE_CHOICE = ("exclude", "max_assets", "min_position", "must_hold")
"""The limits that say which assets are held, and not how much of them."""

Side = Literal["at most", "at least"]


class _Sparse(Protocol):
    """What is read of a sparse tracker, which is built on this package."""

    max_assets: int | None
    min_position: float | None
    must_hold: tuple[str, ...]

    def least_position(self, name: str) -> float: ...

    def among(self, chosen: pd.Series) -> Strategy: ...


def _as_sparse(strategy: Strategy) -> _Sparse | None:
    return cast(_Sparse, strategy) if "must_hold" in type(strategy).model_fields else None


class Standing(NamedTuple):
    """One limit, and a portfolio's figure for it. Of a range, `bound` is the end that it comes nearest."""

    key: str
    subject: str
    """The asset, group or score. For a limit on every asset, the one that is nearest to it, or furthest past it."""
    side: Side
    bound: float
    now: float
    after: float
    binds: bool
    """Whether the strategy's target is at the bound."""
    far_bound: float = np.nan
    """Of a range, its other end."""
    relief: np.ndarray | None = None
    """If the limit is broken now: by asset, how far a unit of weight that is bought takes it back toward the bound."""
    excesses: np.ndarray | None = None
    """With `relief`, for a limit on each of several assets: how far each is past it."""
    worst_assets: tuple[str, ...] = ()
    """For a limit on every asset, those whose figures `now` and `after` are, if they are not the same one."""

    def excess(self, figure: float) -> float:
        """How far a figure is past the bound, or past either end of a range; negative if it is within."""
        direction = 1.0 if self.side == "at most" else -1.0
        excess = direction * (figure - self.bound)
        past_far_end = direction * (self.far_bound - figure)
        return past_far_end if past_far_end > excess else excess

    @property
    def broken_now(self) -> bool:
        return bool(self.excess(self.now) > TOLERANCE)

    @property
    def broken_after(self) -> bool:
        return bool(self.excess(self.after) > TOLERANCE)


@dataclass(frozen=True, eq=False)
class Portfolios:
    """An account's weights over all the assets of a market, as shares of the value that targets apply to."""

    assets: pd.Index
    groups: np.ndarray | None
    eligible: np.ndarray
    """Marks the assets of the strategy's window."""
    weights: np.ndarray
    """Three rows: now, after the orders, and the target, which is NaN if there is none."""
    diagnostics: Mapping[str, float]
    """The target's."""
    forecasts: tuple[float, float]
    """The forecast tracking error now and after."""


def standings(strategy: Strategy, window: Window, portfolios: Portfolios) -> list[Standing]:
    """Every limit that the strategy has on the window's date."""
    if not isinstance(strategy, Mandate):
        return []
    reader = _Reader(strategy, window, portfolios)
    return [*reader.on_assets(), *reader.on_groups(), *reader.on_scores(), *reader.on_the_whole(), *reader.on_risk()]


def priced_by(strategy: Strategy, standing: Standing, target: pd.Series) -> Strategy:
    """The strategy whose decisions with and without a limit give its cost. Most are their own.

    One that searches for its assets keeps to those of its `target`, unless the limit bears on their choice. A search
    for each limit would take long, and its luck would pass for a cost.
    """
    tracker = _as_sparse(strategy)
    shuts_out = standing.key in ("bounds", "group_bounds") and standing.bound == standing.far_bound == 0
    if tracker is None or shuts_out or standing.key in _ON_THE_CHOICE:
        return strategy
    return tracker.among(target)


def eased(strategy: Strategy, standing: Standing) -> Strategy | None:
    """The strategy without this limit, or with this budget widened. None if the limit is not the strategy's."""
    key = standing.key
    if key not in type(strategy).model_fields:
        return None
    setting = getattr(strategy, key)
    changed: Any = None
    if key in ("max_tracking_error", "max_volatility"):
        changed = standing.bound * (1 + BUDGET_EASED_BY)
    elif key == "max_assets":
        changed = np.iinfo(np.int32).max  # Without the key, the defaults of others would change too.
    elif key == "bounds":
        changed = {name: pair for name, pair in setting.items() if name != standing.subject}
    elif isinstance(setting, dict):
        changed = setting | {standing.subject: _WIDE_OPEN}
    elif isinstance(setting, tuple):
        changed = ()
    return strategy.model_copy(update={key: changed})


def within(key: str, subject: str, figures: np.ndarray, low: float, high: float, slope: Any = None) -> Standing:
    """The standing of `figures`, which are now, after and at the target, against a range that may be open.

    `slope` is what a unit of weight in each asset adds to the figure.
    """
    now, after, target = figures.tolist()
    known = [figure for figure in (now, after, target) if figure == figure]
    is_upper = low == -np.inf or max(known) - high >= low - min(known)
    bound, far_bound = (high, low) if is_upper else (low, high)
    binds = min(abs(target - low), abs(target - high)) <= TOLERANCE
    side: Side = "at most" if is_upper else "at least"
    standing = Standing(key, subject, side, float(bound), now, after, binds, float(far_bound))
    if slope is None or not standing.broken_now:
        return standing
    return standing._replace(relief=slope * (-1.0 if now > high else 1.0))


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads a mandate's limits off one account's weights."""

    mandate: Mandate
    window: Window
    portfolios: Portfolios

    @property
    def _weights(self) -> np.ndarray:
        return self.portfolios.weights

    @cached_property
    def _index(self) -> np.ndarray:
        return self._over_all_assets(self.window.sample.index_weights())

    @cached_property
    def _excluded(self) -> np.ndarray:
        return self._marks(self.mandate.exclude)

    def _marks(self, names: Any) -> np.ndarray:
        marks = np.zeros(len(self.portfolios.assets), dtype=bool)
        marks[[self.portfolios.assets.get_loc(name) for name in names]] = True
        return marks

    def _over_all_assets(self, by_eligible: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        spread = np.full(len(self.portfolios.assets), otherwise)
        spread[self.portfolios.eligible] = by_eligible
        return spread

    def on_assets(self) -> Iterator[Standing]:
        mandate = self.mandate
        weights = self._weights
        eligible = self.portfolios.eligible
        unnamed = ~self._marks(mandate.bounds)
        if mandate.max_weight is not None:
            yield from self._on_each("max_weight", weights, unnamed, "at most", mandate.max_weight)
        if mandate.min_weight is not None:
            allowed = unnamed & eligible & ~self._excluded
            yield from self._on_each("min_weight", weights, allowed, "at least", mandate.min_weight)
        for name, (low, high) in mandate.bounds.items():
            own = self._marks([name])
            yield within("bounds", name, weights[:, own.argmax()], low, high, own)
        if mandate.max_active_weight is not None:
            active = weights - self._index
            bound = mandate.max_active_weight
            yield from self._on_each("max_active_weight", np.abs(active), ~self._excluded, "at most", bound, active)
        if mandate.exclude:
            held = np.abs(weights[:, self._excluded]).sum(axis=1)
            standing = within("exclude", "", held, -np.inf, 0.0)
            yield standing._replace(binds=standing.binds and bool((self._excluded & eligible).any()))
        if tracker := _as_sparse(mandate):
            yield from self._on_positions(tracker)

    def _on_positions(self, tracker: _Sparse) -> Iterator[Standing]:
        weights = self._weights
        if tracker.min_position is not None:
            sizes = np.where(weights == 0, np.inf, np.abs(weights))
            is_held = np.count_nonzero(np.nan_to_num(weights), axis=0) > 0
            yield from self._on_each("min_position", sizes, is_held, "at least", tracker.min_position)
        if tracker.must_hold:
            least = min(map(tracker.least_position, tracker.must_hold))
            yield from self._on_each("must_hold", weights, self._marks(tracker.must_hold), "at least", least)
        if tracker.max_assets is not None:
            counts = np.abs(np.sign(weights)).sum(axis=1)
            yield within("max_assets", "", counts, -np.inf, tracker.max_assets)

    def _on_each(
        self, key: str, figures: np.ndarray, among: np.ndarray, side: Side, bound: float, signed: Any = None
    ) -> Iterator[Standing]:
        """A limit on the figure of each asset `among` these. `signed` are figures before their signs were dropped."""
        if not among.any():
            return
        direction = 1.0 if side == "at most" else -1.0
        excesses = np.where(among, direction * (figures - bound), -np.inf)
        worst = excesses.argmax(axis=1)
        now, after, _ = figures[np.arange(3), worst].tolist()
        is_past = excesses.max(axis=1) > TOLERANCE
        # An account that is all cash has no worst asset, except by its distance from the index.
        has_worst_now = signed is not None or self._weights[_NOW].any()
        orders_break_it = is_past[_AFTER] and not is_past[_NOW]
        shown = _NOW if has_worst_now and not orders_break_it else _AFTER
        binds = bool((np.abs(excesses[_TARGET]) <= TOLERANCE).any())
        standing = Standing(key, self.portfolios.assets[worst[shown]], side, bound, now, after, binds)
        if has_worst_now and worst[_NOW] != worst[_AFTER]:
            standing = standing._replace(worst_assets=tuple(self.portfolios.assets[worst[[_NOW, _AFTER]]]))
        if standing.broken_now:
            slope = 1.0 if signed is None else np.sign(signed[_NOW])
            relief = -direction * slope * (excesses[_NOW] > TOLERANCE)
            standing = standing._replace(relief=relief, excesses=excesses[_NOW])
        yield standing

    def on_groups(self) -> Iterator[Standing]:
        if self.portfolios.groups is None or not (self.mandate.group_bounds or self.mandate.active_group_bounds):
            return
        sample = self.window.sample
        groups = self.portfolios.groups
        present = sample.shared("groups_present", lambda: {name: groups == name for name in sorted(set(groups))})
        for key in ("group_bounds", "active_group_bounds"):
            limits = getattr(self.mandate, key)
            for group, members in present.items():
                bounds = limits.get(group) or limits.get("*")
                if bounds is None or not (group in limits or (members & self.portfolios.eligible).any()):
                    continue
                centre = self._index @ members if key == "active_group_bounds" else 0.0
                low, high = bounds
                yield within(key, group, self._weights @ members - centre, low, high, members)

    def on_scores(self) -> Iterator[Standing]:
        """An asset outside the window has no score, and so counts as neutral."""
        mandate = self.mandate
        if not (mandate.active_score_bounds or mandate.relative_score_bounds):
            return
        sample = self.window.sample
        index = mandate.score_benchmark(sample)
        for name, bounds in mandate.active_score_bounds.items():
            for row in active_rows(sample, {name: bounds}, index, neutralised=mandate.neutralised):
                score = self._over_all_assets(row.coefficients)
                exposures = self._weights @ score - index @ row.coefficients
                yield within("active_score_bounds", name, exposures, *bounds, slope=score)
        for name, bounds in mandate.relative_score_bounds.items():
            for row in relative_rows(sample, {name: bounds}, index, fully_invested=True):
                ratios = self._over_all_assets(row.coefficients, otherwise=1.0)
                invested = self._weights.sum(axis=1)
                means = np.divide(self._weights @ ratios, invested, out=np.full(3, np.nan), where=invested > 0)
                if not np.isnan(means).all():
                    yield within("relative_score_bounds", name, means, *bounds, slope=ratios - means[_NOW])

    def on_the_whole(self) -> Iterator[Standing]:
        mandate = self.mandate
        weights = self._weights
        if mandate.max_leverage is not None:
            gross = np.abs(weights).sum(axis=1)
            yield within("max_leverage", "", gross, -np.inf, mandate.max_leverage, np.sign(weights[_NOW]))

        turnover = mandate.turnover_limit(self.window)
        if turnover is not None and mandate.max_turnover is not None:
            allowed = self.portfolios.eligible & ~self._excluded
            # The rule counts from the weights of its window, which are those that a withdrawal leaves.
            held = self.window.held[allowed[self.portfolios.eligible]]
            forced = abs(1 - held.sum()) if mandate.fully_invested else self.window.leaving
            moved = np.abs(weights[:, allowed] - held).sum(axis=1)
            moved[_NOW] = 0.0
            yield within("max_turnover", "", np.maximum(moved - forced, 0) / 2, -np.inf, mandate.max_turnover)

    def on_risk(self) -> Iterator[Standing]:
        """Each budget, by the figure that it limits: the risk as fitted or, where the rule goes by it, the forecast."""
        mandate = self.mandate
        diagnostics = self.portfolios.diagnostics
        by_forecast = not isinstance(mandate, RiskAware) or mandate.calibrate
        for risk, budget in mandate.budgets().items():
            at_target = diagnostics.get(f"predicted_{risk}" if by_forecast else f"fitted_{risk}", np.nan)
            if risk == "tracking_error" and by_forecast:
                now, after = self.portfolios.forecasts
            elif isinstance(mandate, RiskAware):
                now, after = self._fitted(mandate, risk, at_target)
            else:
                now = after = np.nan
            yield Standing(f"max_{risk}", "", "at most", budget, now, after, bool(at_target >= self._spent_at(budget)))

    def _spent_at(self, budget: float) -> float:
        """The least risk at which the strategy takes a budget to be spent."""
        if not isinstance(self.mandate, RiskAware):
            return budget * (1 - _SEARCHED_TO)
        return budget * NEAR_ENOUGH if self.mandate.calibrate else budget - TOLERANCE

    def _fitted(self, mandate: RiskAware, risk: str, at_target: float) -> tuple[float, float]:
        """The risk now and after by the strategy's own estimate, scaled so that its target has the figure it gave."""
        usable, _ = mandate.screen(self.window.sample)
        window = self.window.subset(usable)
        variance = mandate.tracking_variance(window) if risk == "tracking_error" else mandate.fitted_to(window)[1]
        held = self._weights[:, self.portfolios.eligible][:, usable]
        now, after, target = (np.sqrt(max(variance(row), 0.0)) if row.any() else np.nan for row in held)
        scale = at_target / target if target > 0 and at_target > 0 else np.sqrt(window.periods_per_year)
        return float(now * scale), float(after * scale)
