"""Merging the tables that are lists, such as groups, membership spells, index weights, scores and actions."""

import numpy as np
import pandas as pd

from data_store.declared import Declared, declared_rows, declared_table
from data_store.errors import counted, listed
from data_store.updating.changes import MOST_LINES, Merged, Restated, count_line

_SAME_ACTION = pd.Timedelta(days=366)
"""A company does not do the same thing twice within this time, so another date is a correction."""


def merge_by_symbol(name: str, old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """Merge a table that has one value for each symbol."""
    before = dict(old.itertuples(index=False))
    after = dict(new.itertuples(index=False))
    added = len(after.keys() - before.keys())
    changed = [symbol for symbol in after if symbol in before and before[symbol] != after[symbol]]
    if not added and not changed:
        return

    table = pd.DataFrame(list((before | after).items()), columns=new.columns)
    merged.change(name, table, count_line(name, added, added, len(changed)))
    for symbol in changed[:MOST_LINES]:
        merged.restated.append(Restated(name, symbol, None, before[symbol], after[symbol]))


def merge_spells(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """Merge membership: an incoming spell takes the place of the held spells of its symbol that it overlaps."""
    pairs = old.reset_index().merge(new, on="symbol", suffixes=("", "_new"))
    apart = (pairs["end"] <= pairs["start_new"]) | (pairs["end_new"] <= pairs["start"])
    replaced = pairs.loc[~apart | (pairs["start"] == pairs["start_new"]), "index"].unique()
    table = pd.concat([old.drop(index=replaced), new]).sort_values(["symbol", "start"], ignore_index=True)
    if table.equals(old):
        return

    gone = old.merge(table, how="left", indicator=True).query("_merge == 'left_only'")
    added = len(table) - len(old) + len(gone)
    summary = f"membership: {counted(added, 'spell')} added"
    if len(gone):
        summary += f", replacing spells of {listed(gone['symbol'].unique())}"
    merged.change("membership", table, summary)


def continuing(old: pd.DataFrame, new: pd.DataFrame, unknown: pd.DataFrame) -> pd.DataFrame:
    """The incoming spells, with the held starts of those that began before their file did.

    `unknown` has the `symbol` of each, the file's first `date`, and whether it gave the `whole` index for that date.
    """
    if unknown.empty:
        return new
    since = unknown["date"].iloc[0]
    is_whole_index = unknown["whole"].iloc[0]
    running = old[(old["start"] < since) & ~(old["end"] < since)].drop_duplicates("symbol", keep="last")

    held_starts = new["symbol"].map(running.set_index("symbol")["start"].to_dict()).astype("datetime64[us]")
    began_before = new["symbol"].isin(unknown["symbol"]) & (new["start"] <= since) & held_starts.notna()
    continued = new.assign(start=new["start"].mask(began_before, held_starts))

    has_left = ~running["symbol"].isin(unknown["symbol"]) & is_whole_index
    return pd.concat([continued, running[has_left].assign(end=since)], ignore_index=True)


def merge_index_weights(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """Merge index weights: a date's incoming weights take the place of all that their set held for that date."""
    day = ["set", "date"]
    incoming_days = new[day].drop_duplicates()
    is_replaced = pd.MultiIndex.from_frame(old[day]).isin(pd.MultiIndex.from_frame(incoming_days))
    replaced_days = old.loc[is_replaced, day].drop_duplicates()

    if "announced" in old or "announced" in new:
        old, new = _with_announcements(old, new)
    pairs = new.merge(old[is_replaced], how="outer", on=[*day, "symbol"], suffixes=("", "_old"))
    pairs = pairs.merge(replaced_days).fillna({"weight": 0.0, "weight_old": 0.0})
    is_reweighted = ~np.isclose(pairs["weight"], pairs["weight_old"], rtol=1e-12, atol=0)
    is_redated = np.zeros(len(pairs), dtype=bool)
    if "announced" in new:
        is_redated = (pairs["announced"].notna() & (pairs["announced"] != pairs["announced_old"])).to_numpy()
    changed = pairs[is_reweighted | is_redated].drop_duplicates(day)
    added = len(incoming_days) - len(replaced_days)
    if not added and changed.empty:
        return

    table = pd.concat([old[~is_replaced], new], ignore_index=True)
    merged.change("index_weights", table, f"index weights: {counted(added, 'date')} added, {len(changed):,} restated")
    reweighted = pairs[is_reweighted].drop_duplicates(day)
    for row in reweighted[:MOST_LINES].itertuples():
        merged.restated.append(Restated("index_weights", row.symbol, row.date, row.weight_old, row.weight))


def _with_announcements(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables with an `announced` column. Incoming weights that have none keep that of those which they replace."""
    blank = pd.Series(dtype="datetime64[us]")
    old = old.assign(announced=old.get("announced", blank))
    new = new.assign(announced=new.get("announced", blank))
    held = old.groupby(["set", "date"])["announced"].max()
    inherited = held.reindex(pd.MultiIndex.from_frame(new[["set", "date"]])).set_axis(new.index)
    return old, new.assign(announced=new["announced"].fillna(inherited))


def merge_scores(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """Merge scores: an incoming figure takes the place of the one held for its score, date and symbol."""
    same_dates = old[old["date"].isin(new["date"].unique())].reset_index(names="row")
    pairs = new.merge(same_dates, how="left", on=["score", "date", "symbol"], suffixes=("", "_old"))
    is_added = pairs["value_old"].isna()
    is_restated = ~is_added & ~np.isclose(pairs["value"], pairs["value_old"], rtol=1e-12, atol=0)
    if not (is_added | is_restated).any():
        return

    restated = pairs[is_restated]
    kept = old.drop(index=restated["row"].astype(int))
    table = pd.concat([kept, pairs.loc[is_added | is_restated, new.columns]], ignore_index=True)
    merged.change("scores", table, f"scores: {counted(is_added.sum(), 'figure')} added, {len(restated):,} restated")
    for row in restated[:MOST_LINES].itertuples():
        old_figure = f"{row.score} {row.value_old}"
        merged.restated.append(Restated("scores", row.symbol, row.date, old_figure, f"{row.score} {row.value}"))


def merge_declared(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """Merge declared actions: an incoming row takes the place of the held ones that it corrects."""
    held = declared_rows(old)
    incoming = declared_rows(new)
    fresh = [row for row in incoming if row not in held]
    if not fresh:
        return

    kept = []
    correcting = set()
    for row in held:
        corrections = [] if row in incoming else [other for other in fresh if _corrects(other, row)]
        if corrections:
            correcting.add(corrections[0])
            merged.restated.append(Restated("actions", row.symbol, None, row, corrections[0]))
        else:
            kept.append(row)
    summary = f"actions: {len(fresh) - len(correcting):,} added, {len(correcting):,} restated"
    merged.change("actions", declared_table([*kept, *fresh]), summary)


def _corrects(new: Declared, old: Declared) -> bool:
    if new.symbol != old.symbol or abs(new.date - old.date) > _SAME_ACTION:
        return False
    return new.date == old.date or new.new_symbol == old.new_symbol or (new.ends_symbol and old.ends_symbol)


def latest_tickers(securities: pd.DataFrame) -> pd.DataFrame:
    """One row for each `identifier`: its last date, and its last ticker that is not blank."""
    tickers = securities["ticker"].mask(securities["ticker"] == "")
    in_order = securities.assign(ticker=tickers).sort_values("last", kind="stable")
    return in_order.groupby("identifier", as_index=False).last().fillna({"ticker": ""})


def merge_identifiers(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    table = latest_tickers(pd.concat([old, new]))
    if not table.equals(latest_tickers(old)):
        merged.tables["identifiers"] = table
