"""`backtest.propose`: what it would cost a prospect in tax to move toward the index, in several choices."""

import datetime as dt
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import StudyError
from backtest.live.accounts.exports import File, HoldingsLike, paths_of, read_exports
from backtest.live.accounts.plain import plain
from backtest.live.signals import proposal_page
from backtest.live.signals.by_hand import following, occasion_of
from backtest.live.signals.choices import FEWEST_CHOICES, Choice, find_choices
from backtest.live.signals.holds import Hold
from backtest.live.signals.prospect import Prospect
from backtest.live.signals.signal import Signal
from backtest.output import write_files
from backtest.results.about import tax_assumptions
from backtest.settings import as_of_date
from backtest.study.file import load_study
from data_store.core import Finding, Severity, counted, listed

FORMAT_VERSION = 1
_LARGEST_SALES = 8
_ABOUT_SIZE = (Hold.LARGE_TURNOVER, Hold.LARGE_ORDER, Hold.LARGE_TAX)
"""Findings that only say how large a move is, which the choices show."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The choices that one account has on one date, each a balance of tax now against tracking error.

    Attributes
    ----------
    choices
        From least tax to most, numbered from 1: the `tax` and the net `gain` in money, the annual `tracking_error`
        afterwards, the one-way `turnover`, and the trading `cost`.
    value, unrealised, tracking_error
        The account as it is: its value, the net gain in the lots that can be sold, and its tracking error.
    sales
        By choice, its largest sales: `asset`, `shares`, `proceeds` and `gain`.
    lines
        By choice, the lines to paste into the study to adopt it.
    findings
        What the signals behind it warn of, each with a `code`, a `severity` and a `text`.
    """

    account: str
    date: dt.date
    value: float
    unrealised: float
    tracking_error: float
    choices: pd.DataFrame
    sales: Mapping[int, pd.DataFrame]
    lines: Mapping[int, str]
    findings: tuple[Finding, ...]
    assumptions: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        facts = ("account", "date", "value", "unrealised", "tracking_error")
        choices = [
            {"choice": number, **figures, "largest_sales": self.sales[number], "lines": self.lines[number]}
            for number, figures in self.choices.to_dict("index").items()
        ]
        content = {name: getattr(self, name) for name in facts} | {"choices": choices, "findings": self.findings}
        return {"format_version": FORMAT_VERSION, **plain(content)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `proposal.json` and `proposal.html`, whose path is returned."""
        return write_files(folder, {"proposal.json": self.to_json(), "proposal.html": proposal_page.page(**vars(self))})

    def __repr__(self) -> str:
        return f"<Proposal for {self.account!r} on {self.date}: {counted(len(self.choices), 'choice')}>"


def propose(
    study: str | os.PathLike[str],
    holdings: HoldingsLike,
    as_of: dt.date | str | None = None,
    *,
    strategy: str | None = None,
    account: str | None = None,
    trades: File | Sequence[File] = (),
) -> Proposal:
    """The ways to move a prospect's account toward a study's index, from realising no net gain to a full move.

    Each choice is the signal that the account would get from the tax-aware rule. Nothing is recorded.

    Parameters
    ----------
    study
        The path of a study file that has a benchmark and `[tax]`.
    holdings
        A file of the prospect's lots with their costs, or `data_store.Holdings`.
    as_of
        Cut the data at this date. By default the last trading day that has closed.
    strategy
        The strategy whose limits apply. By default that of `[live]`, or the only one.
    account
        The account to take from a file of several; or a name for the only one.
    trades
        Files of recent trades, a spouse's or a retirement account's too, to keep out of wash sales.

    Raises
    ------
    StudyError, data_store.DataError
        If the study has no tax, a lot has no cost, or the files cannot be used.

    Examples
    --------
    >>> import backtest
    >>> with open("sample.toml", "a") as study:
    ...     _ = study.write("[tax]\\nshort_term = 0.408\\nlong_term = 0.238\\n")
    >>> proposal = backtest.propose("sample.toml", "clients.csv", "2024-07-01", account="client25")
    >>> proposal.choices["tracking_error"].is_monotonic_decreasing
    True
    """
    loaded = following(load_study(study), strategy)
    exports = read_exports(holdings).only(account)
    if len(exports.names) > 1:
        raise StudyError(f"a proposal is for one account: choose from {listed(exports.names)} with --account")
    exports.require_lone_account_readable()

    prospect = Prospect(occasion_of(loaded, as_of_date(as_of)), exports, paths_of(trades))
    choices = dict(enumerate(find_choices(prospect.signal, prospect.aversion), start=1))
    first = choices[1].signal
    held = first.positions[first.positions["shares"] != 0]
    return Proposal(
        account=prospect.name,
        date=first.date,
        value=first.estimates["value"],
        unrealised=float(held["shares"] @ held["price"]) - prospect.cost_of(held["asset"].tolist()),
        tracking_error=first.estimates["tracking_error_before"],
        choices=pd.DataFrame([_figures(each) for each in choices.values()], pd.Index(choices, name="choice")),
        sales={number: _largest_sales(each.signal) for number, each in choices.items()},
        lines={number: prospect.lines(each.keys) for number, each in choices.items()},
        findings=tuple(_findings([each.signal for each in choices.values()])),
        assumptions=tax_assumptions(prospect.tax),
    )


def _figures(choice: Choice) -> dict[str, float]:
    estimates = choice.signal.estimates
    return {
        "tax": choice.tax,
        "gain": choice.gain,
        "tracking_error": choice.tracking_error,
        "turnover": estimates["turnover"],
        "cost": estimates["cost"],
    }


def _largest_sales(signal: Signal) -> pd.DataFrame:
    assert signal.lots is not None
    lots = signal.lots.assign(gain=signal.lots["gain"] + signal.lots["disallowed"])
    by_asset = lots.groupby("asset")[["shares", "proceeds", "gain"]].sum()
    return by_asset.nlargest(_LARGEST_SALES, "proceeds").reset_index()


def _findings(signals: Sequence[Signal]) -> list[Finding]:
    """The signals' findings, with the choices that each is about unless those are all. No hold binds here."""
    by_text: dict[str, dict[int, list[Finding]]] = {}
    for number, signal in enumerate(signals, start=1):
        for finding in signal.findings:
            if finding.code not in _ABOUT_SIZE:
                by_text.setdefault(finding.text, {}).setdefault(number, []).append(finding)

    found = []
    for by_choice in by_text.values():
        # One text may be about other symbols in each choice. The last choice trades the most of them.
        for finding in by_choice[max(by_choice)]:
            shown = Finding.warning(finding.code, finding.message) if finding.severity == Severity.HOLD else finding
            if len(by_choice) < len(signals):
                shown = shown.about(f"choice {listed(by_choice, len(signals))}")
            found.append(shown)
    if len(signals) < FEWEST_CHOICES:
        text = f"the account leaves only {counted(len(signals), 'choice')}: any other is worse on tax or on tracking"
        found.append(Finding.note("few_choices", text))
    return found
