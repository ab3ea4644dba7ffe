"""Merging the tables that are lists: values by symbol, membership spells, index weights and identifiers."""

import numpy as np
import pandas as pd

from data_store.errors import counted, listed
from data_store.updating.changes import MOST_LINES, Merged, Restated, count_line


def merge_by_symbol(name: str, old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    before, after = (dict(frame.itertuples(index=False)) for frame in (old, new))
    changed = [symbol for symbol in after if before.get(symbol, after[symbol]) != after[symbol]]
    if (added := len(after.keys() - before.keys())) or changed:
        merged.tables[name] = pd.DataFrame(list((before | after).items()), columns=new.columns)
        merged.counts.append(count_line(name, added, added, len(changed)))
        merged.restated += [Restated(name, s, None, before[s], after[s]) for s in changed[:MOST_LINES]]


def merge_spells(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """An incoming spell takes the place of the held spells of its symbol that it overlaps."""
    pairs = old.reset_index().merge(new, on="symbol", suffixes=("", "_new"))
    apart = (pairs["end"] <= pairs["start_new"]) | (pairs["end_new"] <= pairs["start"])
    replaced = pairs.loc[~apart | (pairs["start"] == pairs["start_new"]), "index"].unique()
    table = pd.concat([old.drop(index=replaced), new]).sort_values(["symbol", "start"], ignore_index=True)
    if not table.equals(old):
        gone = old.merge(table, how="left", indicator=True).query("_merge == 'left_only'")
        fresh = len(table) - len(old) + len(gone)
        merged.tables["membership"] = table
        replacing = f", replacing spells of {listed(gone['symbol'].unique())}" if len(gone) else ""
        merged.counts.append(f"membership: {counted(fresh, 'spell')} added{replacing}")


def merge_index_weights(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    """A date's weights are a whole: the incoming ones take the place of all that their set held for that date."""
    day = ["set", "date"]
    again = pd.MultiIndex.from_frame(old[day]).isin(pd.MultiIndex.from_frame(new[day].drop_duplicates()))
    pairs = new.merge(old[again], how="outer", on=[*day, "symbol"], suffixes=("", "_old"))
    pairs = pairs.merge(old.loc[again, day].drop_duplicates()).fillna({"weight": 0.0, "weight_old": 0.0})
    changed = pairs[~np.isclose(pairs["weight"], pairs["weight_old"], rtol=1e-12, atol=0)].drop_duplicates(day)
    added = len(new.drop_duplicates(day)) - len(pairs.drop_duplicates(day))
    if added or len(changed):
        merged.tables["index_weights"] = pd.concat([old[~again], new], ignore_index=True)
        merged.counts.append(f"index weights: {counted(added, 'date')} added, {len(changed):,} restated")
        for row in changed[:MOST_LINES].itertuples():
            merged.restated.append(Restated("index_weights", row.symbol, row.date, row.weight_old, row.weight))


def latest_tickers(securities: pd.DataFrame) -> pd.DataFrame:
    """One row for each `identifier`: its last date, and its last ticker that is not blank."""
    ordered = securities.assign(ticker=securities["ticker"].mask(securities["ticker"] == "")).sort_values(
        "last", kind="stable"
    )
    return ordered.groupby("identifier", as_index=False).last().fillna({"ticker": ""})


def merge_identifiers(old: pd.DataFrame, new: pd.DataFrame, merged: Merged) -> None:
    if not (table := latest_tickers(pd.concat([old, new]))).equals(latest_tickers(old)):
        merged.tables["identifiers"] = table


def continuing(old: pd.DataFrame, new: pd.DataFrame, unknown: pd.DataFrame) -> pd.DataFrame:
    """The incoming spells, with the held starts of those that began before their file did.

    `unknown` has the `symbol` of each, the file's first `date`, and whether it gave the `whole` index for that date.
    """
    if unknown.empty:
        return new
    since = unknown["date"].iloc[0]
    running = old[(old["start"] < since) & ~(old["end"] < since)].drop_duplicates("symbol", keep="last")
    starts = new["symbol"].map(running.set_index("symbol")["start"].to_dict()).astype("datetime64[us]")
    began_before = new["symbol"].isin(unknown["symbol"]) & (new["start"] <= since) & starts.notna()
    gone = running[~running["symbol"].isin(unknown["symbol"]) & unknown["whole"].iloc[0]].assign(end=since)
    return pd.concat([new.assign(start=new["start"].mask(began_before, starts)), gone], ignore_index=True)
