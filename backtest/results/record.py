"""A run as the `reports` package takes it."""

import json
from collections.abc import Callable
from typing import Any, Protocol

import pandas as pd

import reports
from backtest.errors import StudyError
from backtest.events import WARNINGS, day
from reports.core import per_bar

# The tables that a record takes as they are.
_SHOWN = (
    "weights",
    "contributions",
    "diagnostics",
    "findings",
    "benchmark_weights",
    "risk_split",
    "attribution",
    "income",
    "currency_returns",
    "realised",
    "lots",
    "taxes",
    "score_history",
    "score_returns",
)


class Run(Protocol):
    """A run's tables by name, and what `run.json` holds."""

    @property
    def about(self) -> dict[str, Any]: ...

    def table(self, name: str) -> pd.DataFrame: ...


def with_codes(result: Run, name: str) -> pd.DataFrame:
    """The table `events` or `caveats` with a `code` column, which is blank in the folder of an earlier release."""
    codes = result.table("codes")
    own = codes.loc[codes["table"] == name, "code"].tolist()
    return result.table(name).assign(code=own or "")


def full_record(result: Run, audited: pd.DataFrame | None) -> reports.Record:
    """Everything of a run that its report shows."""
    about = result.about
    study = about["study"]
    factors = result.table("factors")
    return bare_record(
        result.table,
        about,
        **{name: result.table(name) for name in _SHOWN},
        **{key: about[key] for key in ("groups", "jobs", "assumptions", "tax_assumptions") if key in about},
        **{key: study["report"][key] for key in ("title", "baseline", "seed")},
        events=with_codes(result, "events"),
        notes=[*study["report"]["notes"], *about.get("notes", ())],
        factors=factors if len(factors) else None,
        caveats=result.table("caveats")["caveat"].tolist(),
        currency=study["data"].get("currency"),
        warning_kinds=[str(kind) for kind in WARNINGS],
        audit=audited,
        provenance=_provenance(about),
    )


def bare_record(table: Callable[[str], pd.DataFrame], about: dict[str, Any], **more: Any) -> reports.Record:
    """What the statistics need of a run, without the tables that only the report shows."""
    values = table("values")
    if len(values) < 2:
        raise StudyError(
            f"the data ends on the first fill, {day(values.index[0])}, so there is no return to report: "
            "shorten `window` or `lag`, or give more history"
        )
    return reports.Record(
        values.drop(columns="benchmark", errors="ignore"),
        values["benchmark"].rename(about["benchmark"]) if "benchmark" in values else None,
        periods_per_year=None if about.get("calendar_time") else about["periods_per_year"],
        risk_free=per_bar(table("risk_free")["risk_free"]),
        gamma=about["study"]["report"]["gamma"],
        ledger=_tax_apart(table("ledger")),
        **more,
    )


def _tax_apart(ledger: pd.DataFrame) -> pd.DataFrame:
    """The ledger with tax payments taken out of `flow`, which in a record is the user's own money alone."""
    if "tax_paid" not in ledger:
        return ledger
    return ledger.assign(flow=ledger["flow"] + ledger["tax_paid"])


def _provenance(about: dict[str, Any]) -> dict[str, str]:
    snapshot = "" if about["snapshot"] is None else f"store snapshot {about['snapshot']}; "
    return {
        "Data": f"{snapshot}SHA-256 of the aligned prices {about['prices_sha256']}",
        "Packages": ", ".join(f"{name} {version}" for name, version in about["packages"].items()),
        "Seed": str(about["seed"]),
        "Study": about["study_text"] or json.dumps(about["study"], ensure_ascii=False),
    }
