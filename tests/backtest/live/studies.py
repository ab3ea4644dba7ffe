"""Study files, stand-in data and a webhook for the tests of live signals."""

import datetime as dt
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import exchange_calendars
import pandas as pd

from backtest.study.file import Study
from data_store import Dataset
from tests.backtest.panels import random_prices, table


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, default=str)


def write_study(folder, strategy=None, name="study.toml", **sections):
    """A study of the store in `folder`; by default 1/N, monthly, against INDEX."""
    sections["data"] = {"store": "store", "benchmark": "INDEX", **sections.get("data", {})}
    sections["schedule"] = {"window": 20, **sections.get("schedule", {})}
    sections["[strategy]"] = {"name": "rule", **(strategy or {"use": "equal_weight"})}
    lines = []
    for section, keys in sections.items():
        lines += [f"[{section}]", *(f"{key} = {toml(value)}" for key, value in keys.items() if value is not None)]
    (folder / name).write_text("\n".join(lines), encoding="utf-8")
    return folder / name


class Feed:
    """Stands in for every study's store, which is slow to fill hundreds of times."""

    def __init__(self, monkeypatch):
        self.dataset = None
        monkeypatch.setattr(Study, "dataset", lambda study: self.dataset)


def new_york_prices(first, last, seed=0, assets=4):
    """Random prices on the exchange's sessions, and their closing times."""
    closes = exchange_calendars.get_calendar("XNYS").closes[first:last]
    days = pd.DatetimeIndex(closes.index.to_numpy().astype("M8[us]"), name="date")
    return random_prices(seed, len(days), assets).set_axis(days), closes


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


@contextmanager
def webhook():
    """A server on loopback. `received` holds what it accepted; it refuses the paths in `down`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            refused = self.path in server.down
            if not refused:
                server.received.append({**body, "path": self.path})
            self.send_response(500 if refused else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.received, server.down = [], set()
    server.address = f"json://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def flat(**prices):
    """Prices that never move, from 2020-01-01 to 2020-03-03."""
    return Dataset(table(**{name: [price] * 45 for name, price in {**prices, "INDEX": 1}.items()}))


def orders_of(signal):
    return list(zip(signal.orders["asset"], signal.orders["shares"], strict=True))


def csv(name, *lines):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def with_actions(closes, splits=(), dividends=()):
    """A dataset from unsplit `closes`, and actions as (day, symbol, amount)."""
    raw, adjusted = closes.copy(), closes.copy()
    tables = {
        kind: pd.DataFrame(index=closes.index, columns=closes.columns, dtype=float) for kind in ("splits", "dividends")
    }
    for day, symbol, ratio in splits:
        raw.loc[day:, symbol] /= ratio
        tables["splits"].loc[day, symbol] = ratio
    for day, symbol, amount in dividends:
        adjusted.loc[day:, symbol] *= 1 + amount / raw.loc[day, symbol]
        tables["dividends"].loc[day, symbol] = amount
    return Dataset(adjusted, closes=raw, **tables)


def codes(signal, severity=("hold", "warning")):
    """The codes of a signal's findings: by default of its holds and warnings."""
    return [finding.code for finding in signal.findings if finding.severity in severity]
