"""Small studies on invented prices."""

import pandas as pd

import backtest
from tests.backtest.panels import random_prices

PRICES = random_prices(seed=3, bars=700, assets=6)
TRACKER = 'name = "t"\nuse = "min_tracking_error"'


def write_study(folder, strategy=TRACKER, sweep="", schedule="window = 60", prices=PRICES, **files):
    """A study in `folder`. Each further keyword is the text of a Python file beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    prices.to_parquet(folder / "prices.parquet")
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    text = (
        f'[data]\nfiles = ["prices.parquet"]\nbenchmark = "INDEX"\nrisk_free = 0.02\n[schedule]\n{schedule}\n'
        f"[costs]\nbps = 10\n[[strategy]]\n{strategy}\n[sweep]\n{sweep}\n"
    )
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def serial(study, out=None, **keys):
    return backtest.sweep(study, out, workers=1, **keys)


def plain_run(row, strategy, prices=PRICES, **keys):
    """A row of a sweep's table, as a run of its own."""
    dates = {"start": row["start"], "end": row["end"], "decide_on_start": bool(row["decide_on_start"])}
    keys = {"benchmark": "INDEX", "risk_free": 0.02, "cost_bps": 10, "window": 60, **dates, **keys}
    return backtest.run(prices, {"t": strategy}, **keys)


def assert_same_figures(row, result):
    expected = result.summary.iloc[0]
    pd.testing.assert_series_equal(
        row[expected.index].astype(float), expected, check_names=False, rtol=1e-9, atol=1e-12
    )
