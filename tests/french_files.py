"""Invented monthly returns, and files of them in the layout of Kenneth French's."""

import numpy as np
import pandas as pd

INDUSTRIES = "10_Industry_Portfolios.csv"
FACTORS = "F-F_Research_Data_Factors.csv"
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal([0.004, 0.008, 0.012, 0.016], 0.05, (270, 4)).round(4),
    pd.date_range("1990-01-31", periods=270, freq="ME", name="date"),
    ["Food", "Cars", "Oil", "Chips"],
)
RATES = pd.Series(np.linspace(0.001, 0.004, 270).round(4), RETURNS.index)


def write_french_files(folder):
    _write(folder / INDUSTRIES, RETURNS)
    _write(folder / FACTORS, RETURNS.set_axis(["Mkt-RF", "SMB", "HML", "RF"], axis=1).assign(RF=RATES))


def _write(path, table):
    def block(rows, stamp):
        lines = (date.strftime(stamp) + "".join(f",{100 * cell:7.2f}" for cell in row) for date, row in rows.iterrows())
        return "\n".join(["," + ",".join(rows.columns), *lines])

    monthly = block(table, "%Y%m")
    annual = block(table.resample("YE").sum(), "  %Y")
    path.write_text(f"Invented figures.\n\n  Monthly\n{monthly}\n\n  Annual\n{annual}\n\nThe end\n", encoding="utf-8")
