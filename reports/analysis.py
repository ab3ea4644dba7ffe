"""Every table of the report, worked out once and shared by the page and the exports."""

from functools import cached_property

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.long_tables import REQUIRED_COLUMNS, by_strategy
from reports.inputs.record import Record
from reports.statistics import holdings, risk, tracking
from reports.statistics.active import active_weights
from reports.statistics.factors import FactorFit, fit_factors
from reports.statistics.headline import drag_by_bar, summarise
from reports.statistics.income import income_by_year
from reports.statistics.inference import significance
from reports.statistics.ledger_columns import COSTS
from reports.statistics.measures import ratio, root_mean_square
from reports.statistics.paths import paths_of
from reports.statistics.tax import realised_by_year
from reports.statistics.trailing import trailing_returns

PREDICTION, FIT = "predicted_tracking_error", "fitted_tracking_error"


class Analysis:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.paths = paths_of(record)
        self.names = [path.name for path in self.paths.strategies]
        self.by_name = {path.name: path for path in self.paths.everything}
        self.benchmark = self.paths.benchmark.name if self.paths.benchmark else None
        self.bars = len(self.paths.dates) - 1
        self.years = self.paths.years(self.bars)
        self.usual_periods = record.periods_per_year or 0
        self.is_under_a_year = self.years < (0.99 if self.paths.calendar_time else 1)  # a year may end at a weekend
        self.window = tracking.rolling_window(self.bars, self.paths.periods)
        self.lasting = [path.name for path in self.paths.strategies if path.bars == self.bars and not path.bankrupt]
        self.baseline = record.baseline or self.benchmark or (self.lasting or self.names)[0]

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The summary and the further statistics, with a last row for the benchmark."""
        table = summarise(self.paths.everything, self.paths, self.record.gamma)
        further = []
        for path in self.paths.everything:
            row = risk.tails(path)
            row["calmar"] = ratio(table.at[path.name, "cagr"], -table.at[path.name, "max_drawdown"])
            if self.paths.benchmark and path is not self.paths.benchmark:
                row |= tracking.captures(path, self.paths.benchmark)
            if path.name in self.predictions:
                row[PREDICTION] = root_mean_square(self.predictions[path.name].to_numpy())
                row["realised_over_predicted"] = ratio(table.at[path.name, "tracking_error"], row[PREDICTION])
            if FIT in self.diagnostics.get(path.name, {}):
                row[FIT] = root_mean_square(self.diagnostics[path.name][FIT].to_numpy())
            further.append(row)
        return table.assign(**pd.DataFrame(further, index=table.index))

    @cached_property
    def growth(self) -> pd.DataFrame:
        return self.paths.frame({path.name: path.growth for path in self.paths.everything})

    @cached_property
    def estimates(self) -> significance.Estimates:
        return significance.estimates(self.paths)

    @cached_property
    def intervals(self) -> pd.DataFrame:
        return significance.intervals(self.estimates, self.record.seed)

    @cached_property
    def paired_tests(self) -> pd.DataFrame:
        return significance.paired_tests(self.estimates, self.baseline, self.benchmark, self.record.seed)

    @cached_property
    def drawdowns(self) -> dict[str, pd.DataFrame]:
        return {path.name: risk.drawdown_episodes(path.growth, self.paths.dates) for path in self.paths.everything}

    @cached_property
    def yearly(self) -> pd.DataFrame:
        return risk.calendar_returns(self.paths, monthly=False)

    @cached_property
    def tracking_difference(self) -> pd.DataFrame | None:
        return None if self.benchmark is None else self.yearly[self.names].sub(self.yearly[self.benchmark], axis=0)

    @cached_property
    def trailing(self) -> pd.DataFrame:
        return trailing_returns(self.paths)

    @cached_property
    def factors(self) -> FactorFit | str | None:
        """The regressions, or why there are none: factors that do not fit must not cost a long run its report."""
        try:
            return None if self.record.factors is None else fit_factors(self.paths, self.record.factors)
        except ReportError as error:
            return f"There is no factor regression: {error}."

    @cached_property
    def monthly(self) -> pd.DataFrame | None:
        return risk.calendar_returns(self.paths, monthly=True) if self.usual_periods >= 12 else None

    @cached_property
    def costs(self) -> pd.DataFrame:
        """The drag a year of each kind of cost that anyone paid."""
        rows = [
            [
                drag_by_bar(path, (kind,)).sum() / self.paths.years(path.bars) if path.ledger else np.nan
                for kind in COSTS
            ]
            for path in self.paths.strategies
        ]
        table = pd.DataFrame(rows, index=pd.Index(self.names, name="strategy"), columns=list(COSTS))
        return table.loc[:, table.abs().max() > 0]

    @cached_property
    def weights(self) -> dict[str, pd.DataFrame]:
        held, none = self._by_strategy("weights"), pd.DataFrame(columns=["date", "asset", "weight"])
        return {
            path.name: holdings.weight_matrix(held.get(path.name, none), path, self.paths.dates)
            for path in self.paths.strategies
            if path.name in held or ("leverage" in path.ledger and not path.ledger["leverage"].any())
        }

    @cached_property
    def latest_holdings(self) -> dict[str, pd.DataFrame]:
        return {
            name: self._with_groups(matrix.iloc[-1][matrix.iloc[-1] != 0], "weight")
            for name, matrix in self.weights.items()
        }

    @cached_property
    def contributions(self) -> dict[str, pd.DataFrame]:
        """Each asset's part of the total return. `beyond_assets` has the rest."""
        return self._by_asset("contributions")

    def beyond_assets(self, name: str) -> dict[str, float]:
        return holdings.beyond_assets(self.by_name[name], self.contributions[name]["contribution"].sum())

    @cached_property
    def diagnostics(self) -> dict[str, dict[str, pd.Series]]:
        """By strategy and name, the finite values by date."""
        return {
            name: {
                str(label): one.set_index("date")["value"].astype(float).sort_index()
                for label, one in rows[np.isfinite(rows["value"].astype(float))].groupby("name", observed=True)
            }
            for name, rows in self._by_strategy("diagnostics").items()
        }

    @cached_property
    def predictions(self) -> dict[str, pd.Series]:
        return {name: found[PREDICTION] for name, found in self.diagnostics.items() if PREDICTION in found}

    @cached_property
    def active_weights(self) -> dict[str, pd.DataFrame]:
        return active_weights(self.record, self.names)

    @cached_property
    def risk_split(self) -> dict[str, pd.DataFrame]:
        return self._by_asset("risk_split")

    @cached_property
    def attribution(self) -> dict[str, pd.DataFrame]:
        return self._summed("attribution")

    @cached_property
    def currency_returns(self) -> dict[str, pd.DataFrame]:
        return self._summed("currency_returns")

    @cached_property
    def income(self) -> dict[str, pd.DataFrame]:
        payments = self._by_strategy("income")
        return {name: income_by_year(rows, self.by_name[name], self.paths.dates) for name, rows in payments.items()}

    @cached_property
    def realised(self) -> dict[str, pd.DataFrame]:
        return {name: realised_by_year(rows) for name, rows in self._by_strategy("realised").items()}

    @cached_property
    def unrealised(self) -> dict[str, pd.Series]:
        """The gain of each open lot."""
        return {name: lots["value"] - lots["basis"] for name, lots in self._by_strategy("lots").items()}

    @cached_property
    def taxes(self) -> dict[str, pd.DataFrame]:
        return self._summed("taxes")

    @cached_property
    def findings(self) -> pd.DataFrame | None:
        """The largest first, where they have a size."""
        table = self.record.findings
        if table is None or "size" not in table.columns:
            return table
        return table.sort_values("size", ascending=False, kind="stable", ignore_index=True)

    def _summed(self, field: str) -> dict[str, pd.DataFrame]:
        """A table whose columns are `strategy`, a key and amounts, with a row for each key."""
        _, key, *amounts = REQUIRED_COLUMNS[field]
        return {
            name: rows.groupby(key, observed=True)[amounts].sum() for name, rows in self._by_strategy(field).items()
        }

    def _by_asset(self, field: str) -> dict[str, pd.DataFrame]:
        summed = self._summed(field)
        return {name: self._with_groups(rows["contribution"], "contribution") for name, rows in summed.items()}

    def _by_strategy(self, field: str) -> dict[str, pd.DataFrame]:
        return by_strategy(getattr(self.record, field), field, self.names)

    def _with_groups(self, amounts: pd.Series, name: str) -> pd.DataFrame:
        table = amounts.sort_values(ascending=False, kind="stable").rename(str).rename_axis("asset").to_frame(name)
        if self.record.groups:
            table.insert(0, "group", holdings.group_of(table.index, self.record.groups))
        return table
