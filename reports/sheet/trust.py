"""The trust section: assumptions, findings in the data, events, the audit, and how to repeat the run."""

import re
from collections.abc import Sized

import pandas as pd

from data_store.core import Finding
from reports.analysis import Analysis
from reports.formats import formatted
from reports.inputs.dates import day
from reports.inputs.events import subjects
from reports.pages import Block, Details, Facts, Section, Table, Text
from reports.sheet.wording import counted, duration, listed, named, quoted, sentence_case
from reports.statistics.ledger_columns import FLOWS

TITLE = "Trust"
MOST_ROWS = 500
LARGEST_FINDINGS = 5
SUSPECT_DATA = "suspect_data"
# These kinds of event get their sentence from the values, which every record has.
EARLY_ENDS = {"bankrupt", "emptied"}
CLOSING_COMMAND = re.compile(r"(?<=: )(backtest [^`]+)$")
NOT_CORRECTED = "Nothing was corrected. Check a finding against another source before you run its remedy."


def section(analysis: Analysis) -> Section:
    record = analysis.record
    blocks: list[Block] = [Facts({"Basis of the statistics": basis(analysis), **record.assumptions}, "Assumptions")]
    if analysis.findings is not None:
        blocks += _data_findings(analysis.findings)
    if record.events is not None:
        blocks += _events(record.events)

    if record.audit is not None:
        blocks.append(_audit_table(record.audit))
    elif _has_trades(analysis):
        text = "Not audited: backtest run --audit replays the trades in vectorbt, an independent engine."
        blocks.append(Text(text, "note"))

    if record.provenance:
        blocks.append(Facts(record.provenance, "To repeat this run", code=True))
    return Section(TITLE, blocks, "What the figures rest on.")


def _data_findings(findings: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    if "size" in findings.columns and (findings["size"] > 0).any():
        largest = findings[findings["size"] > 0].head(LARGEST_FINDINGS).drop(columns="size")
        blocks.append(_table(largest, "Findings with the largest effect on this run", NOT_CORRECTED))
    blocks.append(_table(_grouped(findings, ["kind"], "symbol"), "Findings in the data"))
    blocks.append(_every(findings.drop(columns="size", errors="ignore"), "finding"))
    return blocks


def _events(events: pd.DataFrame) -> list[Block]:
    events = _with_blanks(events, "strategy", "asset")
    strategies = events["strategy"].replace("", "All strategies")
    events = events.assign(strategy=strategies).drop(columns="code", errors="ignore")
    counts = _grouped(events, ["strategy", "kind"], "asset")
    return [_table(counts, "What the run did on its own"), _every(events, "event")]


def _audit_table(audit: pd.DataFrame) -> Table:
    return Table(
        audit[["strategy", "largest_difference", "detail"]].set_index("strategy"),
        {"largest_difference": ".1e"},
        title="Audit",
        labels={"largest_difference": "Largest difference", "detail": "Detail"},
        definitions={"largest_difference": "The largest relative gap from vectorbt's replay of the trades."},
    )


def warnings(analysis: Analysis) -> list[str]:
    """The sentences that a reader must see before any figure. Faults in the data lead: they may explain the rest."""
    serious = _serious_events(analysis)
    sentences = [_warning(rows) for kind, rows in serious if kind == SUSPECT_DATA]
    sentences += _early_ends(analysis)
    sentences += _empty_spells(analysis)
    sentences += [_warning(rows) for kind, rows in serious if kind != SUSPECT_DATA]
    if isinstance(analysis.factors, Finding):
        sentences.append(analysis.factors.text)
    if analysis.is_under_a_year:
        period = duration(analysis, analysis.bars)
        sentences.append(f"The period is under a year ({period}), so annual figures are extrapolated.")
    return sentences


def _serious_events(analysis: Analysis) -> list[tuple[str, pd.DataFrame]]:
    """The events that warn, in groups that are about the same thing, each with its kind."""
    events = analysis.record.events
    if events is None:
        return []
    kinds = set(analysis.record.warning_kinds) - EARLY_ENDS
    serious = _with_blanks(events[events["kind"].isin(kinds)].reset_index(drop=True), "strategy", "asset")
    groups = serious.groupby(["kind", subjects(serious)], sort=False, observed=True)
    return [(kind, rows) for (kind, _), rows in groups]


def _early_ends(analysis: Analysis) -> list[str]:
    sentences = []
    for path in analysis.paths.strategies:
        if path.name not in analysis.lasting:
            fate = "went bankrupt" if path.bankrupt else "was emptied by a withdrawal"
            date = day(analysis.paths.dates[path.bars])
            sentences.append(f"{quoted(path.name)} {fate} on {date}, and is left out of the rankings.")
    return sentences


def _empty_spells(analysis: Analysis) -> list[str]:
    sentences = []
    for path in analysis.paths.strategies:
        was_empty = path.values[:-1] <= 0
        if was_empty.any():
            first = day(analysis.paths.dates[was_empty.argmax()])
            sentences.append(
                f"{quoted(path.name)} was empty on {counted(int(was_empty.sum()), 'date')}, first on {first}. It "
                "earned nothing then, which lowers its annual figures and counts against it in any comparison."
            )
    return sentences


def _warning(rows: pd.DataFrame) -> str:
    """One sentence for a group of like events: whose they are, how many, and what the first says."""
    first = rows.iloc[0]
    heading = sentence_case(str(first["kind"]))
    strategies = [name for name in rows["strategy"].unique() if name]
    if strategies:
        heading += f" in {named(strategies)}"
    if len(rows) > 1:
        heading += f", {len(rows):,} times. First"
    if pd.notna(first["date"]):
        heading += f" on {formatted(first['date'])}"
    if first["asset"]:
        heading += f" ({first['asset']})"

    # Set as code, a command is copied without the full stop.
    detail = CLOSING_COMMAND.sub(r"`\1`", str(first["detail"]).rstrip("."))
    return f"{heading}: {detail}."


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer to "Can I trust this run?"."""
    record = analysis.record
    if not _has_trades(analysis) and all(table is None for table in (record.events, record.findings, record.audit)):
        return ["Only values were given, so the trades and data behind them are not checked here."]

    counts = [_how_many(warnings(analysis), "warning")]
    if record.caveats:
        counts.append(_how_many(record.caveats, "caveat") + " on the comparison")
    counts.append(_how_many(record.events, "event"))
    counts.append(_how_many(record.findings, "finding") + " in the data")
    return [" ".join([sentence_case(listed(counts)) + ".", *_audit_verdict(analysis)])]


def _how_many(items: Sized | None, noun: str) -> str:
    if items is None or not len(items):
        return f"no {noun}s"
    return counted(len(items), noun)


def _audit_verdict(analysis: Analysis) -> list[str]:
    audit = analysis.record.audit
    if audit is None:
        return ["The ledger was not audited."]

    sentences = []
    differences = audit["largest_difference"].astype(float).dropna()
    if len(differences):
        sentences.append(f"An independent replay in vectorbt differs by at most {differences.max():.1e} of the value.")
    audited = set(audit["strategy"][audit["largest_difference"].notna()])
    unaudited = [name for name in analysis.names if name not in audited]
    if unaudited:
        sentences.append(f"Not audited: {named(unaudited)}.")
    return sentences


def _has_trades(analysis: Analysis) -> bool:
    """Whether there is anything to audit. A ledger of flows alone, as from a broker's statement, has no trades."""
    return any(path.ledger.keys() - {*FLOWS, "carried", "settled"} for path in analysis.paths.strategies)


def basis(analysis: Analysis) -> str:
    """The dates, the length of a year and the rates that the statistics rest on."""
    record = analysis.record
    paths = analysis.paths
    rate = f"{(1 + paths.risk_free).prod() ** (1 / analysis.years) - 1:.2%} a year"
    if isinstance(record.risk_free, pd.Series) and paths.risk_free.min() < paths.risk_free.max():
        rate += " on average"
    years = "Years are calendar days over 365.25. " if paths.calendar_time else ""
    return (
        f"From {day(paths.dates[0])} to {day(paths.dates[-1])}: {counted(analysis.bars, 'simple return')}, "
        f"{paths.periods:.4g} a year. {years}Risk-free rate: {rate}. Risk aversion γ: {record.gamma:g}."
    )


def _grouped(rows: pd.DataFrame, keys: list[str], subject: str) -> pd.DataFrame:
    """A row for each value of `keys`: how many rows have it, their first and last date, and an example."""

    def examples(names: pd.Series) -> str:
        distinct = [str(name) for name in names.dropna().unique() if name]
        return listed(distinct, 3) if distinct else ""

    return (
        rows.groupby(keys, sort=False, observed=True)
        .agg(
            count=("kind", "size"),
            first=("date", "min"),
            last=("date", "max"),
            assets=(subject, examples),
            example=("detail", "first"),
        )
        .reset_index()
    )


def _table(rows: pd.DataFrame, title: str, note: str = "") -> Table:
    """The rows with their kinds in words, and without any column that is wholly blank."""
    rows = rows.assign(kind=[sentence_case(str(kind)) for kind in rows["kind"]]).reset_index(drop=True)
    rows = _with_blanks(rows, "effect", "remedy")
    is_blank = rows.astype(object).eq("").all()
    rows = rows.loc[:, ~is_blank]
    return Table(rows, title=title, note=note, labels={name: sentence_case(str(name)) for name in rows.columns})


def _with_blanks(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """The rows with "" for each missing cell of these columns of text."""
    return rows.assign(**{name: rows[name].astype(object).fillna("") for name in columns if name in rows.columns})


def _every(rows: pd.DataFrame, noun: str) -> Details:
    """The full list, folded away; or as much of it as a page can hold."""
    if len(rows) <= MOST_ROWS:
        return Details(f"Every {noun} ({len(rows):,})", [_table(rows, f"{noun.title()}s")])
    # A rare kind must not be crowded out by a common one.
    rank = rows.groupby("kind", observed=True).cumcount().to_numpy()
    shown = rows.iloc[sorted(rank.argsort(kind="stable")[:MOST_ROWS])]
    note = f"The first of each kind. The exported tables have all {len(rows):,}."
    return Details(f"{MOST_ROWS} of the {len(rows):,} {noun}s", [_table(shown, f"{noun.title()}s", note)])
