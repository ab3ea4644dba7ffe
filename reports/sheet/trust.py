"""Can I trust this run? Assumptions, data findings, events, the audit and how to repeat it."""

import re

import pandas as pd

from reports.analysis import Analysis
from reports.formats import formatted
from reports.inputs.dates import day
from reports.inputs.events import wordings
from reports.pages import Block, Details, Facts, Section, Table, Text
from reports.sheet.wording import counted, duration, listed, named, quoted, sentence_case

TITLE = "Trust"
MOST_ROWS, LARGEST_FINDINGS = 500, 5
NOT_CORRECTED = "Nothing was corrected. Check a finding against another source before you run its remedy."


def section(analysis: Analysis) -> Section:
    record = analysis.record
    blocks: list[Block] = [Facts({"Basis of the statistics": basis(analysis), **record.assumptions}, "Assumptions")]
    if (findings := analysis.findings) is not None:
        if "size" in findings.columns and (findings["size"] > 0).any():
            largest = findings[findings["size"] > 0].head(LARGEST_FINDINGS).drop(columns="size")
            blocks.append(_table(largest, "Findings with the largest effect on this run", NOT_CORRECTED))
        blocks.append(_table(_grouped(findings, ["kind"], "symbol"), "Findings in the data"))
        blocks.append(_every(findings.drop(columns="size", errors="ignore"), "finding"))
    if record.events is not None:
        events = record.events.assign(strategy=record.events["strategy"].astype(object).replace("", "All strategies"))
        blocks += [
            _table(_grouped(events, ["strategy", "kind"], "asset"), "What the run did on its own"),
            _every(events, "event"),
        ]
    if record.audit is not None:
        blocks.append(
            Table(
                record.audit[["strategy", "largest_difference", "detail"]].set_index("strategy"),
                {"largest_difference": ".1e"},
                title="Audit",
                labels={"largest_difference": "Largest difference", "detail": "Detail"},
                definitions={"largest_difference": "The largest relative gap from vectorbt's replay of the trades."},
            )
        )
    elif _has_trades(analysis):
        blocks.append(
            Text("Not audited: backtest run --audit replays the trades in vectorbt, an independent engine.", "note")
        )
    if record.provenance:
        blocks.append(Facts(record.provenance, "To repeat this run", code=True))
    return Section(TITLE, blocks, "What the figures rest on.")


def warnings(analysis: Analysis) -> list[str]:
    """What a reader must know before any figure."""
    record, dates, found = analysis.record, analysis.paths.dates, []
    for path in analysis.paths.strategies:
        if path.name not in analysis.lasting:
            fate = "went bankrupt" if path.bankrupt else "was emptied by a withdrawal"
            found.append(f"{quoted(path.name)} {fate} on {day(dates[path.bars])}, and is left out of the rankings.")
    if record.events is not None:
        # An early end has its sentence above, told from the values.
        serious = record.events[record.events["kind"].isin(set(record.warning_kinds) - {"bankrupt", "emptied"})]
        serious = serious.reset_index(drop=True)
        alike = serious.groupby(["kind", wordings(serious)], sort=False, observed=True)
        # Faults in the data come first: they may explain all the rest.
        suspect = [_warning(rows) for (kind, _), rows in alike if kind == "suspect_data"]
        found = [*suspect, *found, *(_warning(rows) for (kind, _), rows in alike if kind != "suspect_data")]
    if isinstance(analysis.factors, str):
        found.append(analysis.factors)
    if analysis.is_under_a_year:
        found.append(
            f"The period is under a year ({duration(analysis, analysis.bars)}), so annual figures are extrapolated."
        )
    return found


def _warning(rows: pd.DataFrame) -> str:
    first, who = rows.iloc[0], [name for name in rows["strategy"].unique() if name]
    scope = f" in {named(who)}" if who else ""
    when = f", {len(rows):,} times. First" if len(rows) > 1 else ""
    when += f" on {formatted(first['date'])}" if pd.notna(first["date"]) else ""
    when += f" ({first['asset']})" if first["asset"] else ""
    # Set as code, a command is copied without the full stop.
    detail = re.sub(r"(?<=: )(backtest [^`]+)$", r"`\1`", str(first["detail"]).rstrip("."))
    return f"{sentence_case(str(first['kind']))}{scope}{when}: {detail}."


def answer(analysis: Analysis) -> list[str]:
    record = analysis.record
    if not _has_trades(analysis) and all(table is None for table in (record.events, record.findings, record.audit)):
        return ["Only values were given, so the trades and data behind them are not checked here."]
    counts = [
        counted(len(warnings(analysis)), "warning"),
        *([counted(len(record.caveats), "caveat") + " on the comparison"] if record.caveats else []),
        counted(0 if record.events is None else len(record.events), "event"),
        counted(0 if record.findings is None else len(record.findings), "finding") + " in the data",
    ]
    text = (
        sentence_case(listed([count.replace("0 ", "no ", 1) if count[0] == "0" else count for count in counts])) + ". "
    )
    if record.audit is None:
        return [text + "The ledger was not audited."]
    differences = record.audit["largest_difference"].astype(float)
    if differences.notna().any():
        text += f"An independent replay in vectorbt differs by at most {differences.max():.1e} of the value. "
    if unchecked := [name for name in analysis.names if name not in set(record.audit["strategy"][differences.notna()])]:
        text += f"Not audited: {named(unchecked)}."
    return [text.strip()]


def _has_trades(analysis: Analysis) -> bool:
    """A ledger of flows alone, as from a statement, has nothing to audit."""
    return any(path.ledger.keys() - {"flow"} for path in analysis.paths.strategies)


def basis(analysis: Analysis) -> str:
    record, paths = analysis.record, analysis.paths
    rate = f"{(1 + paths.risk_free).prod() ** (1 / analysis.years) - 1:.2%} a year"
    if isinstance(record.risk_free, pd.Series) and paths.risk_free.min() < paths.risk_free.max():
        rate += " on average"
    years = "Years are calendar days over 365.25. " if paths.calendar_time else ""
    return (
        f"From {day(paths.dates[0])} to {day(paths.dates[-1])}: {counted(analysis.bars, 'simple return')}, "
        f"{paths.periods:.4g} a year. {years}Risk-free rate: {rate}. Risk aversion γ: {record.gamma:g}."
    )


def _grouped(rows: pd.DataFrame, keys: list[str], subject: str) -> pd.DataFrame:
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
    rows = rows.assign(kind=[sentence_case(str(kind)) for kind in rows["kind"]]).reset_index(drop=True)
    rows = rows.assign(**{name: rows[name].astype(object).fillna("") for name in ("effect", "remedy") if name in rows})
    rows = rows.loc[:, ~rows.astype(object).eq("").all()]
    return Table(rows, title=title, note=note, labels={name: sentence_case(str(name)) for name in rows.columns})


def _every(rows: pd.DataFrame, noun: str) -> Details:
    if len(rows) <= MOST_ROWS:
        return Details(f"Every {noun} ({len(rows):,})", [_table(rows, f"{noun.title()}s")])
    # A rare kind must not be crowded out by a common one.
    rank = rows.groupby("kind", observed=True).cumcount().to_numpy()
    shown = rows.iloc[sorted(rank.argsort(kind="stable")[:MOST_ROWS])]
    note = f"The first of each kind. The exported tables have all {len(rows):,}."
    return Details(f"{MOST_ROWS} of the {len(rows):,} {noun}s", [_table(shown, f"{noun.title()}s", note)])
