"""The public scenario tree."""

import json
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from strategies.core.schema import Schema, nearest
from strategies.errors import InfeasibleError, StrategyError
from strategies.tree.limits import NodeLimits
from strategies.tree.nodes import Node, read_nodes, write_nodes
from strategies.tree.policy import CASH, Policy
from strategies.tree.problem import Problem, reaches
from strategies.tree.scenarios import Scenarios

FORMAT_VERSION = 1


class _Terms(Schema):
    """The keywords that `Tree.solve` and `Tree.frontier` share."""

    cash: float | None = None
    long_only: bool = False
    min_weight: float | None = None
    max_weight: float | None = Field(None, gt=0)
    max_leverage: float | None = Field(None, gt=0)
    cost_bps: float = Field(0.0, ge=0, le=1000)
    holdings: Mapping[Any, float] | pd.Series | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.cash is not None and self.cash < 0.5:
            raise ValueError(f"cash is a gross return a period: write {1 + self.cash:g} for {self.cash:.2%}")
        if self.long_only and (self.min_weight or 0.0) < 0:
            raise ValueError(f"a min_weight of {self.min_weight:g} allows shorts: drop it, or drop `long_only`")
        if self.holdings is not None and not self.cost_bps:
            raise ValueError("`holdings` only affect the cost of the first trade: give `cost_bps` too, or drop them")
        return self

    def limits(self, assets: pd.Index) -> NodeLimits:
        held = pd.Series({} if self.holdings is None else self.holdings, dtype=float)
        for name, weight in held.items():
            if name not in assets:
                raise StrategyError(f"holdings: '{name}' is not one of the assets; {nearest(name, assets)}")
            if not np.isfinite(weight):
                raise StrategyError(f"holdings: the weight of '{name}' is {weight}: give a number")

        floor = 0.0 if self.long_only else -np.inf
        if self.min_weight is not None:
            floor = self.min_weight
        return NodeLimits(
            lower=np.full(len(assets), floor),
            upper=np.full(len(assets), self.max_weight or np.inf),
            held=held.reindex(assets, fill_value=0.0).to_numpy(),
            leverage=self.max_leverage or np.inf,
            cost=self.cost_bps / 1e4,
        )


class Tree:
    """A scenario tree of any depth and branching, on which to minimise the variance of final wealth.

    Parameters
    ----------
    nodes
        Mappings, numbered from 0 in the order given. The root comes first. Every other node has the number of an
        earlier `parent`, an unconditional `probability` and the `gross_return` of each asset on the way to it, with
        an optional `branch_covariance` of those returns. A leaf also has the gross `mean` and the `covariance` of
        one last period.
    assets
        Names for the columns; by default their numbers.

    Examples
    --------
    >>> from strategies import Tree
    >>> last = {"mean": [1.08, 1.03], "covariance": [[0.03, 0.001], [0.001, 0.0025]]}
    >>> branches = [{"parent": 0, "probability": 0.5, "gross_return": each, **last} for each in ([0.9, 1.05], [1.3, 1])]
    >>> policy = Tree([{"parent": None, "probability": 1.0}, *branches], ["stocks", "bonds"]).solve(1.10)
    >>> round(float(policy.weights.iloc[0].sum()), 6)
    1.0
    """

    def __init__(self, nodes: Sequence[Node], assets: Iterable[str] | None = None) -> None:
        self._scenarios = read_nodes(nodes)
        self._assets = _names(assets, self._scenarios.width)

    @classmethod
    def _from_arrays(cls, scenarios: Scenarios, assets: pd.Index) -> Self:
        tree = cls.__new__(cls)
        tree._scenarios = scenarios
        tree._assets = assets
        return tree

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a JSON object with `nodes` and, optionally, `assets`. Its other keys are left alone."""
        try:
            saved = json.loads(Path(path).read_text(encoding="utf-8-sig"))
            if not isinstance(saved, dict) or "nodes" not in saved:
                raise StrategyError('expected an object with the key "nodes"')
            version = saved.get("version", FORMAT_VERSION)
            if version != FORMAT_VERSION:
                raise StrategyError(
                    f"it has format version {version!r}, and this release reads {FORMAT_VERSION}: upgrade trueweight"
                )
            return cls(saved["nodes"], saved.get("assets"))
        except OSError as error:
            raise StrategyError(f"{path}: {error.strerror}: check the path") from None
        except (json.JSONDecodeError, UnicodeDecodeError) as error:
            raise StrategyError(f"{path}: not JSON in UTF-8: {error}") from None
        except StrategyError as error:
            raise StrategyError(f"{path}: {error}") from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON that `load` reads back exactly."""
        saved = {"version": FORMAT_VERSION, "assets": self._assets.tolist(), "nodes": self.nodes}
        Path(path).write_text(json.dumps(saved), encoding="utf-8")

    @property
    def assets(self) -> pd.Index:
        return self._assets

    @property
    def nodes(self) -> list[dict[str, Any]]:
        """A copy of the nodes, as the constructor takes them."""
        return write_nodes(self._scenarios)

    def solve(self, target: float | None = None, *, exactly: bool = False, **terms: Any) -> Policy:
        """The policy of least variance whose mean final wealth, from a start of one, is at least `target`.

        Parameters
        ----------
        target
            Such as 1.2. None gives the least-risk point.
        exactly
            Meet the target even where a higher mean would have less risk.
        **terms
            `cash`, the gross return a period of a riskless asset; `long_only`, `min_weight`, `max_weight` and
            `max_leverage`, which hold for the risky assets at every node; `cost_bps` on traded money, with the
            `holdings` (weights by asset) that the root trades from.
        """
        if target is None and exactly:
            raise StrategyError("`exactly` needs a target")
        target = None if target is None else float(_targets([target])[0])
        policy = self._problem(terms).solve(target, exactly)
        if not reaches(policy, target, exactly):
            raise InfeasibleError(f"a mean of {target:g} is out of reach: the nearest within it is {policy.mean:.8g}")
        return policy

    def frontier(self, targets: Iterable[float], **terms: Any) -> pd.DataFrame:
        """The efficient frontier: `mean`, `variance`, `continuous_risk` and `discrete_risk` of final wealth.

        The first row is the least-risk point, and each target above it adds one. If some are out of reach, the last
        row is the highest mean within reach. `terms` are those of `solve`.
        """
        return self._problem(terms).frontier(_targets(targets))

    def _problem(self, keys: dict[str, Any]) -> Problem:
        terms = _Terms(**keys)
        if terms.cash is not None and CASH in self._assets:
            raise StrategyError(f"an asset is already named '{CASH}': rename it, or drop `cash`")
        scenarios = self._scenarios if terms.cash is None else self._scenarios.with_cash(terms.cash)
        return Problem(scenarios, self._assets, terms.limits(self._assets))

    def __len__(self) -> int:
        return self._scenarios.size

    def __repr__(self) -> str:
        return f"Tree({len(self)} nodes, {self._scenarios.depth.max()} periods, {len(self._assets)} assets)"


def _names(assets: Iterable[str] | None, width: int) -> pd.Index:
    if assets is None:
        return pd.RangeIndex(width)
    names = pd.Index(list(assets) if isinstance(assets, Iterable) and not isinstance(assets, str) else [assets])
    if len(names) != width or names.has_duplicates:
        raise StrategyError(f"the nodes have {width} assets, so `assets` needs {width} different names")
    return names


def _targets(targets: Iterable[float]) -> np.ndarray:
    try:
        values = np.fromiter(targets, dtype=float)
    except (TypeError, ValueError):
        raise StrategyError("a target is one number, and the targets of a frontier are a list of them") from None
    wrong = ~np.isfinite(values) | (values < 0.5)
    if wrong.any():
        raise StrategyError(
            f"a target of {values[wrong][0]:g} is not a mean final wealth from a start of 1: write 1.2 for 20% more"
        )
    return values
