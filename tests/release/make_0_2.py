"""Write the folder `0.2` from invented data, with the code of release 0.2.0 (commit 71b7a93). See `making`."""

import contextlib
import datetime as dt
import json
import os
import shutil
from pathlib import Path
from unittest import mock

import pandas as pd

import backtest
from data_store import Store
from tests.release import contents, making, surface
from tests.release.making import ASSETS, command, invented_prices, record, write

RUN_STUDY = """\
[data]
store = "store"
benchmark_weights = "index"
assets = ["ASH", "BIRCH", "CEDAR"]
risk_free = "BILL"
currency = "USD"

[schedule]
window = 10
rebalance = "weekly"

[account]
holdings = "lots.csv"
whole_shares = true
dividends = "cash"
withholding = 0.15

[costs]
bps = 5

[tax]
short_term = 0.4
long_term = 0.2
outside_gains = 5000

[report]
title = "Taxed trees"

[[strategy]]
name = "replica"
use = "replicate"
"""
RUN_LOTS = """\
symbol,shares,acquired,cost
ASH,300,2022-03-01,9000
BIRCH,400,2023-11-01,36000
CEDAR,50,2021-06-01,4000
CASH,2500,,
"""
CLIENTS_STUDY = """\
[data]
store = "store"
benchmark = "INDEX"

[schedule]
window = 15
rebalance = "monthly"

[account]
dividends = "cash"
withholding = 0.15

[costs]
bps = 5

[tax]
short_term = 0.4
long_term = 0.2
outside_gains = "unlimited"

[[strategy]]
name = "even"
use = "equal_weight"

[live]
calendar = "XNYS"

[live.accounts.dan]
deposit = 3000
"""
CLIENTS = """\
account,symbol,shares,acquired,cost,as_of
ann,ASH,200,2021-03-01,5000,2024-02-01
ann,ASH,300,2023-10-02,16500,2024-02-01
ann,BIRCH,31,2022-05-02,2000,2024-02-01
ann,CASH,1000,,,2024-02-01
bob,CEDAR,100,2020-07-01,9000,2024-02-01
bob,OAK,12,2020-07-01,600,2024-02-01
bob,CASH,4000,,,2024-02-01
cat,CASH,9000,,,2024-02-01
dan,BIRCH,80,2023-01-03,5200,2024-02-01
dan,CASH,100,,,2024-02-01
"""


def bars(adjusted, dividends, splits):
    """A vendor's long table. The actions are (date, symbol, amount), and the raw closes follow from them."""
    closes = adjusted.copy()
    paid = adjusted * 0
    ratios = paid + 1
    for date, symbol, ratio in splits:
        closes.loc[date:, symbol] /= ratio
        ratios.loc[date, symbol] = ratio
    for date, symbol, amount in dividends:
        closes.loc[date:, symbol] *= 1 - amount / closes.loc[date, symbol]
        paid.loc[date, symbol] = amount
    fields = {"close": closes.round(2), "dividend": paid, "split": ratios, "volume": paid + 50_000}
    return pd.DataFrame({name: table.rename_axis(columns="symbol").stack() for name, table in fields.items()})


def make_store():
    prices = invented_prices(pd.bdate_range("2024-01-02", periods=32), seed=4)
    home = bars(prices[["ASH", "BIRCH"]], [("2024-01-25", "ASH", 0.4)], [("2024-02-01", "BIRCH", 2)])
    fx = pd.DataFrame({"EURUSD": (prices["INDEX"] / 900).round(4)})
    crsp = "PERMNO,date,TICKER,PRC,RET,DLRET\n10001,20240102,ELM,20,0,\n10001,20240103,ELM,21,0.05,\n"
    crsp += "10001,20240104,ELM,21,0,-0.3\n"
    imports = [
        ("home", home.to_csv(), {"currency": "USD"}),
        ("abroad", bars(prices[["CEDAR"]], [("2024-02-06", "CEDAR", 1.1)], []).to_csv(), {"currency": "EUR"}),
        ("fx", fx.to_csv(), {"kind": "fx"}),
        ("crsp", crsp, {}),
        ("unsplit", "date,PINE\n2024-01-02,80\n2024-01-03,81\n2024-01-04,40\n2024-01-05,41\n", {}),
        ("fund", "date,FUND\n2024-01-03,0.5%\n2024-01-04,-0.25%\n2024-01-05,1%\n", {"kind": "returns"}),
        ("bill", "date,BILL\n2024-01-02,5.25%\n2024-02-01,5.0%\n", {"kind": "rate"}),
        ("counts", "date,ASH,BIRCH\n2024-01-02,9000000,2000000\n2024-02-01,9100000,4000000\n", {"kind": "shares"}),
        ("count", "symbol,shares\nCEDAR,800000\n", {"kind": "shares"}),
        ("caps", "date,ASH,BIRCH\n2024-01-02,360000000,150000000\n2024-02-01,365000000,\n", {"kind": "market-cap"}),
        ("members", "symbol,start,end\nASH,2020-01-01,\nELM,2021-06-01,2024-01-05\n", {"kind": "membership"}),
        ("sectors", "symbol,sector\nASH,Broadleaf\nBIRCH,Broadleaf\nCEDAR,Conífera\n", {"kind": "groups"}),
        ("index", "date,ASH,BIRCH,CEDAR\n2024-01-02,50,30,20\n2024-01-31,35,40,25\n", {"kind": "index-weights"}),
    ]
    store = Store("store")
    for name, text, options in imports:
        write(f"{name}.csv", text)
        assert store.import_files(f"{name}.csv", **options).changed
    store.correct("2024-01-10", "ASH", reason="a bad tick")
    store.correct("2024-01-04", "PINE", split=2, reason="a split that the vendor missed")
    store.prune(keep=1, pinned=[13])

    manifest = contents.read_json(Path("store/manifest.json"))
    assert manifest["format"] == 2
    assert len(manifest["snapshots"][-1]["tables"]) == 18, "every kind of table"
    history = store.snapshots()
    snapshots = {number: contents.snapshot_contents_0_2("store", number) for number in history["snapshot"]}
    record("store", {"history": history, "snapshots": snapshots})


def make_run():
    write("run.toml", RUN_STUDY)
    write("lots.csv", RUN_LOTS)
    backtest.run("run.toml").save("run")
    result = backtest.load("run")
    for name in ("realised", "lots", "taxes", "income", "attribution", "currency_returns"):
        assert len(result.table(name)), name
    tables = contents.RUN_TABLES + contents.RUN_TABLES_0_2
    record("run", contents.run_contents(result, tables) | {"summary": result.summary})


@contextlib.contextmanager
def evening_of(day, history):
    """With the clock at that day's evening, and the store filled up to it."""
    from backtest.live import clock

    write("bars.csv", history.loc[:day].to_csv())
    Store("store").import_files("bars.csv")
    Path("bars.csv").unlink()
    with mock.patch.object(clock, "utc_now", return_value=dt.datetime.fromisoformat(f"{day}T23:00Z")):
        yield


def write_fills(orders):
    """Ann's and Dan's orders are filled, Bob's in half, and Cat's never. Ann also takes out some money."""
    rows = ["date,account,symbol,shares,price,fees,id"]
    for number, order in enumerate(orders[orders["account"] != "cat"].itertuples()):
        shares = order.shares // 2 if order.account == "bob" else order.shares
        rows.append(f"2024-02-02,{order.account},{order.asset},{shares:g},{order.price + 0.02:.2f},1,T{number}")
    rows += ["2024-02-02,dan,CASH,3000,,,", "2024-02-12,ann,CASH,-10,,,"]
    write("fills.csv", "\n".join(rows) + "\n")


def write_export(day):
    """Ann's agrees with her book but for some interest. Bob has sold 5 shares that no fill shows."""
    accounts = backtest.signal("clients.toml", day).accounts
    ann = accounts["ann"].holdings_after
    ann.loc[ann["symbol"] == "CASH", "shares"] += 1.25
    bob = accounts["bob"].holdings_after
    bob.loc[bob["symbol"] == "CEDAR", "shares"] -= 5
    both = pd.concat({"ann": ann, "bob": bob}, names=["account", None]).droplevel(1)
    write("export.csv", both.round(2).to_csv())


def make_journal():
    """Four clients' books, with a dividend and a split, a released hold, and a run of the scheduler that holds two."""
    from backtest.live.scheduler import recording
    from backtest.market.calendar import session_closes

    sessions = session_closes("XNYS", dt.date(2024, 1, 1), dt.date(2024, 4, 30)).loc["2024-01-01":"2024-04-30"].index
    prices = invented_prices(sessions, seed=5)[[*ASSETS, "INDEX"]]
    history = bars(prices, [("2024-02-08", "ASH", 0.4), ("2024-03-12", "CEDAR", 1)], [("2024-03-14", "BIRCH", 2)])
    write("live/clients.toml", CLIENTS_STUDY)
    write("live/clients.csv", CLIENTS)
    notice = recording.Notice

    def elsewhere(about, kind, title, body):
        return notice(about, kind, title, body.replace(str(Path.cwd()), "/srv/adviser"))

    with contextlib.chdir("live"), mock.patch.dict(os.environ, TRUEWEIGHT_NOTIFY=""):
        with evening_of("2024-02-01", history):
            orders = backtest.signal("clients.toml", "2024-02-01", "clients.csv").allocations
        with evening_of("2024-02-15", history):
            write_fills(orders)
            command("fills", "clients.toml", "fills.csv")
            write_export("2024-02-15")
            assert backtest.signal("clients.toml", "2024-02-15", "export.csv").accounts["bob"].status == "held"
            command("release", "clients.toml", "--account", "bob", "--by", "desk", "--reason", "sold by phone")
        with evening_of("2024-03-01", history), mock.patch.object(recording, "Notice", elsewhere):
            command("schedule", "clients.toml", "--once")
        with evening_of("2024-04-01", history):
            Store("store").prune(keep=1)

    # Asking for a signal adds to the journal, so the answers come from a copy.
    signals = {}
    for day in ("2024-02-09", "2024-02-20", "2024-03-20", "2024-04-01"):
        study = shutil.copytree("live", f"live-{day}") / Path("clients.toml")
        accounts = backtest.signal(study, day).accounts
        signals[day] = {name: contents.signal_figures(signal) for name, signal in accounts.items()}
    entries = json.loads(command("journal", "live/clients.toml", "--json"))
    rows = contents.journal_rows("live/signals/journal.sqlite", contents.JOURNAL_TABLES + contents.JOURNAL_TABLES_0_2)
    del rows["signals"]  # They are the entries.
    record("journal", {"entries": entries, "rows": rows, "signals": signals})


def make_surface():
    earlier = shutil.copytree(contents.FIXTURES, Path("0.1"))
    own = Path("0.2")
    for name in ("store", "live"):
        shutil.copytree(name, own / name)
    for name in ("run.toml", "lots.csv"):
        shutil.copy(name, own)
    made = surface.examples(earlier) | surface.examples_0_2(own)
    found = making.public_surface(made) | {"columns": surface.columns(made)}

    known = contents.expected("surface", "0.1")
    added = {"imports": [path for path in found.pop("imports") if path not in known["imports"]]}
    for part, entries in found.items():
        added[part] = {name: entry for name, entry in entries.items() if entry != known[part].get(name)}
    record("surface", added | {"taxed_columns": surface.columns_0_2(made, own)})


if __name__ == "__main__":
    steps = make_store, make_run, make_journal, make_surface
    making.write_release("0.2", steps, kept=("store", "run", "run.toml", "lots.csv", "live"))
