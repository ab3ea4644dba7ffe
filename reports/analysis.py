"""Every table of the report, worked out once and shared by the page and the exports."""

from functools import cached_property

import numpy as np
import pandas as pd

from data_store.core import Finding
from reports.errors import ReportError
from reports.inputs.long_tables import REQUIRED_COLUMNS, by_strategy
from reports.inputs.record import Record
from reports.statistics import holdings, risk, scores, tracking
from reports.statistics.active import active_weights
from reports.statistics.factors import FactorFit, fit_factors
from reports.statistics.headline import drag_by_bar, summarise
from reports.statistics.inference import significance
from reports.statistics.ledger_columns import COSTS
from reports.statistics.measures import ratio, root_mean_square
from reports.statistics.paths import Path, paths_of
from reports.statistics.tax import realised_by_year
from reports.statistics.trailing import trailing_returns

PREDICTION = "predicted_tracking_error"
FIT = "fitted_tracking_error"
# A year of daily bars that ends at a weekend is a little short of 365.25 days.
SHORTEST_CALENDAR_YEAR = 0.99


class Analysis:
    """The figures of one record. Each is worked out when it is first asked for. The dicts are by strategy."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.paths = paths_of(record)
        self.names = [path.name for path in self.paths.strategies]
        self.by_name = {path.name: path for path in self.paths.everything}
        self.benchmark = self.paths.benchmark.name if self.paths.benchmark else None

        self.bars = len(self.paths.dates) - 1
        self.years = self.paths.years(self.bars)
        self.usual_periods = record.periods_per_year or 0
        self.is_under_a_year = self.years < (SHORTEST_CALENDAR_YEAR if self.paths.calendar_time else 1)
        self.window = tracking.rolling_window(self.bars, self.paths.periods)

        # Only the strategies that lasted the whole period are ranked and tested.
        self.lasting = [path.name for path in self.paths.strategies if self.paths.lasts(path)]
        self.baseline = record.baseline or self.benchmark or (self.lasting or self.names)[0]

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The summary and the further statistics, with a last row for the benchmark."""
        summary = summarise(self.paths.everything, self.paths, self.record.gamma)
        further = [self._further_figures(path, summary.loc[path.name]) for path in self.paths.everything]
        return summary.assign(**pd.DataFrame(further, index=summary.index))

    def _further_figures(self, path: Path, summary: pd.Series) -> dict[str, float]:
        figures = risk.tails(path)
        figures["calmar"] = ratio(summary["cagr"], -summary["max_drawdown"])
        if self.paths.benchmark and path is not self.paths.benchmark:
            figures |= tracking.captures(path, self.paths.benchmark)

        diagnostics = self.diagnostics.get(path.name, {})
        if PREDICTION in diagnostics:
            figures[PREDICTION] = root_mean_square(diagnostics[PREDICTION].to_numpy())
            figures["realised_over_predicted"] = ratio(summary["tracking_error"], figures[PREDICTION])
        if FIT in diagnostics:
            figures[FIT] = root_mean_square(diagnostics[FIT].to_numpy())
        return figures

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
        """Each year's return less the benchmark's."""
        if self.benchmark is None:
            return None
        return self.yearly[self.names].sub(self.yearly[self.benchmark], axis=0)

    @cached_property
    def trailing(self) -> pd.DataFrame:
        return trailing_returns(self.paths)

    @cached_property
    def factors(self) -> FactorFit | Finding | None:
        """The regressions, or why there are none: factors that do not fit must not cost a long run its report."""
        if self.record.factors is None:
            return None
        try:
            return fit_factors(self.paths, self.record.factors)
        except ReportError as error:
            return Finding.note("no_factor_regression", f"There is no factor regression: {error}.")

    @cached_property
    def monthly(self) -> pd.DataFrame | None:
        return risk.calendar_returns(self.paths, monthly=True) if self.usual_periods >= 12 else None

    @cached_property
    def costs(self) -> pd.DataFrame:
        """The drag a year of each kind of cost that any strategy paid."""
        table = pd.DataFrame(np.nan, index=pd.Index(self.names, name="strategy"), columns=list(COSTS))
        for path in self.paths.strategies:
            if path.ledger:
                years = self.paths.years(path.bars)
                table.loc[path.name] = [drag_by_bar(path, (kind,)).sum() / years for kind in COSTS]
        return table.loc[:, table.abs().max() > 0]

    @cached_property
    def weights(self) -> dict[str, pd.DataFrame]:
        """What was held, date by asset."""
        held = self._by_strategy("weights")
        no_rows = pd.DataFrame(columns=["date", "asset", "weight"])
        matrices = {}
        for path in self.paths.strategies:
            always_in_cash = "leverage" in path.ledger and not path.ledger["leverage"].any()
            if path.name in held or always_in_cash:
                matrices[path.name] = holdings.weight_matrix(held.get(path.name, no_rows), path, self.paths.dates)
        return matrices

    @cached_property
    def latest_holdings(self) -> dict[str, pd.DataFrame]:
        last_rows = {name: matrix.iloc[-1] for name, matrix in self.weights.items()}
        return {name: self._with_groups(row[row != 0], "weight") for name, row in last_rows.items()}

    @cached_property
    def contributions(self) -> dict[str, pd.DataFrame]:
        """Each asset's part of the total return. `beyond_assets` has the rest."""
        return self._by_asset("contributions")

    def beyond_assets(self, name: str) -> dict[str, float]:
        return holdings.beyond_assets(self.by_name[name], self.contributions[name]["contribution"].sum())

    @cached_property
    def diagnostics(self) -> dict[str, dict[str, pd.Series]]:
        """For each strategy and each of its diagnostics, the finite values by date."""
        found = {}
        for name, rows in self._by_strategy("diagnostics").items():
            finite = rows[np.isfinite(rows["value"].astype(float))]
            found[name] = {
                str(label): one.set_index("date")["value"].astype(float).sort_index()
                for label, one in finite.groupby("name", observed=True)
            }
        return found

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
    def score_history(self) -> dict[str, pd.DataFrame]:
        """The rows of each score by date, with a blank for any column that the record lacks."""
        columns = ["strategy", "date", "score", *scores.HISTORY_COLUMNS]
        return {
            name: rows.reindex(columns=columns).sort_values("date", kind="stable")
            for name, rows in self._by_strategy("score_history").items()
        }

    @cached_property
    def score_records(self) -> pd.DataFrame:
        histories = list(self.score_history.values())
        return scores.score_records(pd.concat(histories) if histories else pd.DataFrame())

    @cached_property
    def score_parts(self) -> dict[str, pd.DataFrame]:
        """Each bar's active return as the scores' part, the rest, and costs."""
        if self.benchmark is None:
            return {}
        return {
            name: scores.active_parts(rows.groupby("date")["contribution"].sum(), self.by_name[name], self.paths)
            for name, rows in self._by_strategy("score_returns").items()
        }

    @cached_property
    def score_parts_a_year(self) -> pd.DataFrame:
        """A row for each strategy, of those parts and their sum."""
        means = pd.DataFrame({name: parts.mean() for name, parts in self.score_parts.items()}).T
        table = means.rename_axis("strategy") * self.paths.periods
        return table.assign(active_return=table.sum(axis=1))

    @cached_property
    def currency_returns(self) -> dict[str, pd.DataFrame]:
        return self._summed("currency_returns")

    @cached_property
    def income(self) -> dict[str, pd.DataFrame]:
        payments = self._by_strategy("income")
        return {
            name: holdings.income_by_year(rows, self.by_name[name], self.paths.dates) for name, rows in payments.items()
        }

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
        """What the checks found in the data. The largest come first, where they have a size."""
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
        """Amounts by asset as a column called `name`, the largest first, after each asset's group if there are any."""
        table = amounts.sort_values(ascending=False, kind="stable").rename(str).rename_axis("asset").to_frame(name)
        if self.record.groups:
            table.insert(0, "group", holdings.group_of(table.index, self.record.groups))
        return table
