"""A file of an account's values with its deposits and withdrawals."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import data_store
from backtest.errors import StudyError
from data_store.core import Finding, read_rows

_IN = "(deposit|contribution|addition|subscription|inflow)s?"
_OUT = "(withdrawal|redemption|outflow)s?"
_FLOW_NAMES = re.compile(rf"(net|cash|external)*(flows?|{_IN}((and|or)?{_OUT})?|{_OUT})")
_OPENING_VALUE = re.compile(r"(beginning|opening|starting|start)\W*(market\W*)?(value|balance)", re.IGNORECASE)
_LARGEST_USUAL_PRICE_MOVE = 0.15


@dataclass(frozen=True, eq=False)
class AccountHistory:
    """An account's values and flows. `table` has its values under `name`, and any benchmark's. Deposits are above 0."""

    name: str
    table: pd.DataFrame
    flows: pd.Series
    note: Finding

    @property
    def growth(self) -> pd.Series:
        """The time-weighted value of 1. A flow between two values counts by the days it was there (Modified Dietz)."""
        values = self.table[self.name].dropna()
        ends = values.index.searchsorted(self.flows.index)
        share = (values.index[ends] - self.flows.index) / (values.index[ends] - values.index[ends - 1])
        moved, invested = (np.bincount(ends, each, len(values))[1:] for each in (self.flows, self.flows * share))
        before, after = values.to_numpy()[:-1], values.to_numpy()[1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = 1 + (after - before - moved) / (before + invested)
        for date in values.index[1:][~((before > 0) & (before + invested > 0) & (factors >= 0))]:
            raise StudyError(
                f"{self.name!r} has no return up to {date.date()}: it was empty, or lost more than everything. "
                "Check that deposits are positive and in that day's value, or end the file where the account is emptied"
            )
        return pd.Series(np.cumprod(np.r_[1, factors]), values.index)

    def ledger(self, values: pd.Series, growth: pd.Series) -> pd.DataFrame:
        """The flows on a report's dates. One between two dates arrives on the later, with what it earned until then."""
        flows = (values - values.shift() * growth / growth.shift()).fillna(0)
        flows = flows.where(flows.abs() > 1e-10 * values.max(), 0)
        return pd.DataFrame({"strategy": self.name, "date": values.index, "flow": flows.to_numpy()})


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
    """The values from the first that is above zero. An emptied account ends with its first zero."""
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
