"""A file of an account's values with its deposits and withdrawals."""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import data_store
from backtest.errors import StudyError
from data_store.core import Finding, read_rows
from reports.core import growth_between, in_and_out, ledger_giving, value_before_emptying

_IN = "(deposit|contribution|addition|subscription|inflow)s?"
_OUT = "(withdrawal|redemption|outflow)s?"
_FLOW_NAMES = re.compile(rf"(net|cash|external)*(flows?|{_IN}((and|or)?{_OUT})?|{_OUT})")
_OPENING_VALUE = re.compile(r"(beginning|opening|starting|start)\W*(market\W*)?(value|balance)", re.IGNORECASE)
_LARGEST_USUAL_PRICE_MOVE = 0.15
_LARGEST_MARKET_MOVE = 0.5
"""What changes a nearly empty account by more than this share is taken for late income or a fee."""


@dataclass(frozen=True, eq=False)
class AccountHistory:
    """An account's values and flows. `table` has its values under `name`, and any benchmark's. Deposits are above 0."""

    name: str
    table: pd.DataFrame
    flows: pd.Series
    note: Finding

    @cached_property
    def values(self) -> pd.Series:
        return self.table[self.name].dropna()

    @cached_property
    def growth(self) -> pd.Series:
        """The time-weighted value of 1."""
        values = self.values.to_numpy()
        dates = self.values.index
        rows = dates.searchsorted(self.flows.index)
        moved = np.bincount(rows, self.flows, len(values))
        earned_on = value_before_emptying(values, *in_and_out(moved))

        factors = np.append(1.0, values[1:] / np.where(values[:-1] > 0, values[:-1], np.nan))
        for row in np.unique(rows):
            factors[row] = growth_between(self.values.iloc[row - 1 : row + 1], self.flows[rows == row])
        for row in np.flatnonzero(earned_on[:-1]) + 1:
            gain = values[row] - values[row - 1] - moved[row]
            is_refilled = (self.flows[rows == row] > 0).any()
            if not is_refilled and abs(gain) >= _LARGEST_MARKET_MOVE * values[row - 1]:
                factors[row] = 1 + gain / earned_on[row - 1]

        is_wrong = ~(factors >= 0)
        is_wrong[1:] |= factors[:-1] == 0
        if is_wrong.any():
            raise StudyError(
                f"{self.name!r} has no return up to {dates[is_wrong.argmax()].date()}: it lost everything before, or "
                "more than everything. Check that deposits are positive and in that day's value, and blank a value "
                "that is missing"
            )
        return pd.Series(np.cumprod(factors), dates)

    @cached_property
    def tags(self) -> pd.Series:
        """A stand-in for the values, to put on a report's calendar. It moves as `growth`, and no two rows are equal.

        So each of the report's dates can be traced to its row here, though it may have been moved or filled.
        """
        tags = self.growth * (1 + 1e-9 * np.arange(len(self.growth)))
        if self.values.iloc[-1] == 0:
            tags.iloc[-1] = 0.0  # A series that ends at zero does not cut the others short.
        return tags

    def on_calendar(self, tags: pd.Series) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame]:
        """The values, the ledger and the flows for a report whose calendar has made this of the `tags`."""
        rows = pd.Index(self.tags).get_indexer(pd.Index(tags))
        values = pd.Series(self.values.to_numpy()[rows], tags.index)
        ledger = ledger_giving(values, self.growth.to_numpy()[rows]).assign(strategy=self.name)
        return values, ledger, self._dated_flows(tags.index, rows)

    def _dated_flows(self, dates: pd.DatetimeIndex, rows: np.ndarray) -> pd.DataFrame:
        """The flows on their own dates. Where a value's date was moved, its flows stay within its period."""
        periods = self.values.index[rows].searchsorted(self.flows.index)
        is_covered = (periods > 0) & (periods < len(dates))
        flows = self.flows[is_covered]
        periods = periods[is_covered]
        days = flows.index.to_numpy().clip(dates[periods - 1] + pd.Timedelta(days=1), dates[periods])
        return pd.DataFrame({"strategy": self.name, "date": days, "amount": flows.to_numpy()})


def read_account_history(
    file: Path, column: str | None, benchmark: str | None, reading: dict[str, Any]
) -> AccountHistory | None:
    """The file as an account, if it has this column of flows or, with no `column`, one that is named like flows."""
    options: dict[str, Any] = reading | {"column": None, "symbol": None, "units": None}
    try:
        rows = read_rows(file, **options)
    except data_store.DataError:
        return None
    moves = [str(name) for name, numbers in rows.items() if name == column or _is_flow(str(name), numbers)]
    if not moves or (column is not None and column not in moves):
        return None

    rows = rows.loc[:, rows.notna().any().to_numpy() | rows.columns.isin(moves)]
    account = _account_column(file, rows, moves, benchmark, reading.get("column"))
    table = _one_row_a_date(file, rows.filter([account, benchmark]))
    values = _while_funded(file, table[account].dropna())
    flows = _net_flows(rows, moves)
    flows = flows[(flows != 0) & (flows.index > values.index[0]) & (flows.index <= values.index[-1])]

    name = reading.get("symbol") or (file.stem if re.search("value|balance", account, re.I) else account)
    text = (
        f"values are from {account!r}, and {len(flows):,} deposits and withdrawals from "
        f"{' and '.join(map(repr, moves))} (--flows). Each is taken to be in its own date's value"
    )
    table = pd.concat([values.rename(name), table.loc[:, table.columns == benchmark]], axis=1, sort=True)
    return AccountHistory(name, table, flows, Finding.note("flows_read", text).about(str(file)))


def _account_column(file: Path, rows: pd.DataFrame, moves: list[str], benchmark: str | None, chosen: str | None) -> str:
    """The column of values that the flows in `moves` belong to."""
    accounts = [name for name in rows.columns if name not in (*moves, benchmark) and not _OPENING_VALUE.match(name)]
    if chosen in accounts:
        accounts = [chosen]
    if len(accounts) != 1:
        raise StudyError(
            f"{file}: {moves[0]!r} holds deposits and withdrawals, which belong to one column of values, and there are "
            f"{len(accounts)}: choose it with --column"
        )
    if rows.columns.has_duplicates:
        raise StudyError(f"{file}: two columns are named {rows.columns[rows.columns.duplicated()][0]!r}: rename one")
    return accounts[0]


def _one_row_a_date(file: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """A date may have several rows, one for each flow, but they must agree on its value."""
    days = rows.groupby(level=0)
    table = days.first()
    disputed = table.index[(days.nunique() > 1).any(axis=1)]
    if len(disputed):
        raise StudyError(f"{file}: there are two values for {disputed[0].date()}: keep the one at that day's end")
    return table


def _while_funded(file: Path, values: pd.Series) -> pd.Series:
    """The values from the first that is above zero, up to the zero with which an account ends for good."""
    values = values[(values > 0).cummax()]
    if len(values) < 2:
        raise StudyError(f"{file}: {values.name!r} needs a starting value above zero, and one more")
    return values.iloc[: np.flatnonzero(values)[-1] + 2]


def _net_flows(rows: pd.DataFrame, moves: list[str]) -> pd.Series:
    """The flows of each date. A column of withdrawals counts as negative, whichever sign it is written with."""
    signed = [-rows[name].abs() if re.match(f"(cash)?{_OUT}", _letters(name)) else rows[name] for name in moves]
    return pd.concat(signed).groupby(level=0).sum()


def _letters(name: str) -> str:
    """A column's name in small letters only, without a unit in brackets: "Net flow (USD)" is "netflow"."""
    return re.sub(r"\([^)]*\)$|[^a-z]", "", name.lower())


def _is_flow(name: str, numbers: pd.Series) -> bool:
    """Whether a column holds deposits or withdrawals, to judge by its name."""
    if not _FLOW_NAMES.fullmatch(_letters(name)):
        return False
    # FLOW is also a ticker, and a deposit account's value may be there to compare with.
    given = numbers.dropna()
    like_a_price = (
        len(given) > 2 and given.min() > 0 and 0 < given.pct_change().abs().median() < _LARGEST_USUAL_PRICE_MOVE
    )
    if like_a_price and _letters(name) in ("flow", "deposit"):
        warnings.warn(f"{name!r} moves like a price, and is read as one. If not, name it with --flows.", stacklevel=2)
        return False
    return True
