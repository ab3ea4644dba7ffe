"""The contents of each stored format as plain data, and their comparison with what a release recorded."""

import datetime as dt
import json
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from data_store import Store

HERE = Path(__file__).parent
FIXTURES = HERE / "0.1/fixtures"
FIXTURES_0_2 = HERE / "0.2/fixtures"
RUN_TABLES = (
    *("values", "targets", "trades", "events", "ledger", "weights"),
    *("contributions", "diagnostics", "risk_free", "prices", "closes", "findings"),
)
RUN_TABLES_0_2 = (
    *("benchmark_weights", "attribution", "risk_split", "income", "dividends"),
    *("factors", "caveats", "currency_returns", "realised", "lots", "taxes"),
)
SWEEP_TABLES = ("table", "comparable", "walk_forward", "choices", "deflated", "resamples")
DATASET = (
    *("prices", "closes", "volumes", "rates", "shares", "undated_shares"),
    *("market_caps", "membership", "groups", "from_returns", "snapshot"),
)
DATASET_0_2 = ("dividends", "splits", "delistings", "currencies", "fx", "index_weights")
JOURNAL_TABLES = ("checks", "notices", "deliveries")
JOURNAL_TABLES_0_2 = ("signals", "trade_lists", "statements", "fills", "releases")
POLICY = ("money", "weights", "slope", "wealth", "mean", "variance", "continuous_risk", "discrete_risk", "exact")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def expected(name, release="0.1"):
    return read_json(HERE / release / "expected" / f"{name}.json")


def plain(value):
    """A value fit for JSON. A table is its columns by name, so that one more column is one more key."""
    if isinstance(value, pd.Series):
        value = value.to_frame("value")
    if isinstance(value, pd.DataFrame):
        labels = {} if isinstance(value.index, pd.RangeIndex) else {"(index)": value.index.tolist()}
        return plain(labels | {name: column.tolist() for name, column in value.items()})
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if pd.isna(value):
        return None
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return value.item() if isinstance(value, np.generic) else value


def differences(released, found, tolerance=0.0, where=""):
    """What `found` has lost or changed. It may have more keys; a list must keep its length and its order."""
    if isinstance(released, dict) and isinstance(found, dict):
        for key, each in released.items():
            if key in found:
                yield from differences(each, found[key], tolerance, f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(released, list) and isinstance(found, list):
        if len(released) != len(found):
            yield f"{where} had {len(released)} items, and has {len(found)}"
        else:
            for place, pair in enumerate(zip(released, found, strict=True)):
                yield from differences(*pair, tolerance, f"{where}/{place}")
    elif isinstance(released, float) and isinstance(found, int | float):
        if not math.isclose(released, found, rel_tol=tolerance, abs_tol=tolerance / 100):
            yield f"{where} was {released!r}, and is {found!r}"
    elif released != found:
        yield f"{where} was {released!r}, and is {found!r}"


def assert_kept(released, found, tolerance=0.0):
    """Stored numbers are compared exactly. Those that are computed again need a `tolerance` for other machines."""
    lost = list(differences(released, plain(found), tolerance))
    assert not lost, "\n".join(lost[:20])


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def snapshot_contents(folder, number, tables=DATASET):
    store = Store(folder, snapshot=number)
    dataset = store.load()
    series = {f"{row['kind']} {row['symbol']}": row for row in store.contents().to_dict("records")}
    return plain({name: getattr(dataset, name) for name in tables} | {"series": series})


def snapshot_contents_0_2(folder, number):
    corrections = plain(Store(folder, snapshot=number).corrections())
    return snapshot_contents(folder, number, DATASET + DATASET_0_2) | {"corrections": corrections}


def run_contents(result, tables=RUN_TABLES):
    return plain({"tables": {name: result.table(name) for name in tables}, "about": result.about})


def journal_rows(path, tables=JOURNAL_TABLES):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        return {
            table: [dict(row) for row in database.execute(f"SELECT * FROM {table} ORDER BY 1, 2")] for table in tables
        }


def signal_figures(signal):
    """A signal without its wording and provenance, which are free to change, and with the holdings after it."""
    found = signal.to_dict()
    kept = ("date", "status", "due", "positions", "proposed", "estimates", "outside", "lots")
    figures = {key: found[key] for key in kept if key in found}
    barred = {row["asset"]: row["until"] for row in found.get("do_not_buy", ())}
    return plain(figures | {"do_not_buy": barred, "holdings_after": signal.holdings_after})


def sweep_contents(sweep):
    return plain({name: getattr(sweep, name) for name in SWEEP_TABLES})


def tree_solutions(tree):
    policies = {"free": tree.solve(1.12), "limited": tree.solve(1.12, long_only=True, max_weight=0.7, cash=1.01)}
    solved = {name: {part: getattr(policy, part) for part in POLICY} for name, policy in policies.items()}
    return plain(solved | {"frontier": tree.frontier([1.12, 1.15])})
