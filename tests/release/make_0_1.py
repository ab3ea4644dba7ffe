"""Write the folder `0.1` from invented data, with the code of release 0.1.0 (commit 9cc82fc). See `making`."""

import contextlib
import datetime as dt
import json
import os
from pathlib import Path
from unittest import mock

import pandas as pd

import backtest
from data_store import Store
from strategies import Tree
from tests.release import contents, making, surface
from tests.release.making import command, invented_prices, record, write

RUN_STUDY = """\
[data]
store = "store"
benchmark = "INDEX"
assets = ["ASH", "BIRCH", "CEDAR"]
risk_free = "BILL"

[schedule]
window = 10
rebalance = "weekly"

[account]
cash = 100000
whole_shares = true
max_participation = 0.025
flows = [{ amount = 5000, date = 2024-02-01 }]

[costs]
bps = 5
half_spread_bps = 2
management_fee = 0.005

[report]
title = "Invented trees"
notes = ["All data is invented."]

[[strategy]]
name = "tracker"
use = "min_tracking_error"

[[strategy]]
name = "1/N"
use = "equal_weight"
"""
LIVE_STUDY = """\
[data]
store = "store"
benchmark = "INDEX"

[schedule]
window = 15
rebalance = "monthly"

[costs]
bps = 5

[[strategy]]
name = "even"
use = "equal_weight"

[live]
calendar = "XNYS"
"""
SWEEP_STUDY = """\
[data]
files = [{ path = "prices.csv", as = "prices", date_order = "ymd" }]
benchmark = "INDEX"

[schedule]
window = 40
rebalance = "monthly"

[costs]
bps = 5

[[strategy]]
name = "tracker"
use = "min_tracking_error"

[sweep]
subsets = 1
subset_size = 2

[sweep.vary]
window = { from = 20, to = 40, steps = 2, log = true }
max_weight = [0.6, "unset"]
"""


def make_store():
    prices = invented_prices(pd.bdate_range("2024-01-02", periods=32), seed=1)
    prices.iloc[3:9, 2] = prices.iloc[3, 2]  # A stale run, for the run's findings.
    days, store = prices.index, Store("store")
    bars = prices.iloc[:30].rename_axis(columns="symbol").stack().rename("adj close").reset_index()
    bars["close"], bars["volume"] = (bars["adj close"] * 1.02).round(2), 50_000 + 100 * bars.index
    fund = pd.DataFrame({"FUND": prices["ASH"].pct_change().round(4)}).dropna()
    imports = [
        ("bars", bars.to_csv(index=False), {}),
        ("fund", fund.to_csv(), {"kind": "returns", "units": "fraction"}),
        ("bill", "date,BILL\n2024-01-02,5.25\n2024-02-01,5.0\n", {"kind": "rate", "units": "percent"}),
        ("counts", "date,ASH,BIRCH\n2024-01-02,9000000,2000000\n2024-02-01,9100000,2000000\n", {"kind": "shares"}),
        ("count", "symbol,shares\nCEDAR,800000\n", {"kind": "shares"}),
        ("caps", "date,ASH,BIRCH\n2024-01-02,360000000,150000000\n2024-02-01,365000000,\n", {"kind": "market-cap"}),
        ("members", "symbol,start,end\nASH,2020-01-01,\nCEDAR,2021-06-01,2024-02-01\n", {"kind": "membership"}),
        ("sectors", "symbol,sector\nASH,Broadleaf\nBIRCH,Broadleaf\nCEDAR,Conífera\n", {"kind": "groups"}),
        ("update", prices.iloc[27:].to_csv(), {}),
        ("correction", f"date,BIRCH\n{days[12].date()},{prices.iloc[12, 1] + 0.25:.2f}\n", {"update": "restate"}),
    ]
    for name, text, options in imports:
        write(f"{name}.csv", text)
        assert store.import_files(f"{name}.csv", **options).changed
    store.prune(keep=3, pinned=[1, 4])
    tables = contents.read_json(Path("store/manifest.json"))["snapshots"][-1]["tables"]
    assert len(tables) == 10 and len(tables["prices"]) == 3, "every kind of table, and prices with two patches"
    history = store.snapshots()
    snapshots = {number: contents.snapshot_contents("store", number) for number in history["snapshot"]}
    record("store", {"history": history, "snapshots": snapshots})


def make_run():
    write("run.toml", RUN_STUDY)
    result = backtest.run("run.toml")
    result.audit()
    result.save("run")
    result = backtest.load("run")
    record("run", contents.run_contents(result) | {"summary": result.summary, "audit": result.record.audit})


def make_journal():
    """Two studies in one journal, with signals that are ready, missed, late and held."""
    from backtest.live import clock
    from backtest.live.scheduler import notify, recording
    from backtest.market.calendar import session_closes

    sessions = session_closes("XNYS", dt.date(2023, 12, 1), dt.date(2024, 4, 30)).loc["2023-12-01":"2024-04-30"].index
    prices, notice = invented_prices(sessions, seed=2), recording.Notice
    write("live/model.toml", LIVE_STUDY)
    write("live/account.toml", LIVE_STUDY + 'holdings = "positions.csv"\n')
    write("live/positions.csv", "symbol,shares\nASH,100.5\nBIRCH,300\nOAK,12\nCASH,20000\n")

    def elsewhere(about, kind, title, body):
        return notice(about, kind, title, body.replace(str(Path.cwd()), "/srv/fund"))

    for day, addresses in (("2024-02-01", "stand-in"), ("2024-02-02", "stand-in"), ("2024-04-02", "")):
        Store("live/store").import_frame(prices.loc[:day])
        with (
            mock.patch.object(clock, "utc_now", return_value=dt.datetime.fromisoformat(f"{day}T23:00Z")),
            mock.patch.object(notify, "_senders", return_value={1: mock.MagicMock()}),
            mock.patch.object(recording, "Notice", elsewhere),
            mock.patch.dict(os.environ, TRUEWEIGHT_NOTIFY=addresses),
            contextlib.chdir("live"),
        ):
            command("schedule", "model.toml", "account.toml", "--once")
    entries = {name: json.loads(command("journal", f"live/{name}.toml", "--json")) for name in ("model", "account")}
    record("journal", {"entries": entries, "rows": contents.journal_rows("live/signals/journal.sqlite")})


def make_sweep():
    write("sweep/study.toml", SWEEP_STUDY)
    invented_prices(pd.bdate_range("2023-01-02", periods=200), seed=3).to_csv("sweep/prices.csv")
    with contextlib.chdir("sweep"):
        sweep = backtest.sweep("study.toml", "out", workers=1)
    record("sweep", contents.sweep_contents(sweep))


def make_tree():
    last = {"mean": [1.08, 1.03], "covariance": [[0.03, 0.001], [0.001, 0.0025]]}
    spread = {"branch_covariance": [[0.004, 0.0002], [0.0002, 0.0005]]}
    nodes = [
        {"parent": None, "probability": 1.0},
        {"parent": 0, "probability": 0.4, "gross_return": [0.92, 1.05], **spread},
        {"parent": 0, "probability": 0.6, "gross_return": [1.18, 1.01], **spread},
        {"parent": 1, "probability": 0.1, "gross_return": [0.85, 1.06], **spread, **last},
        {"parent": 1, "probability": 0.3, "gross_return": [1.12, 1.02], **spread, **last},
        {"parent": 2, "probability": 0.35, "gross_return": [0.97, 1.04], **spread, **last},
        {"parent": 2, "probability": 0.25, "gross_return": [1.21, 1.0], **spread, **last},
    ]
    Tree(nodes, assets=["stocks", "bonds"]).save("tree.json")
    tree = Tree.load("tree.json")
    record("tree", {"assets": list(tree.assets), "nodes": tree.nodes, "solutions": contents.tree_solutions(tree)})


def make_surface():
    made = surface.examples(Path())
    record("surface", making.public_surface(made) | {"columns": surface.columns(made)})


if __name__ == "__main__":
    steps = make_store, make_run, make_journal, make_sweep, make_tree, make_surface
    making.write_release("0.1", steps, kept=("store", "run", "live", "sweep", "tree.json"))
