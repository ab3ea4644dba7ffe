"""`backtest init` leads to the keys that the data allows."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.study.file import load_study
from backtest.study.starter_currencies import currency_keys
from data_store import DataFile, Dataset, Store

pytestmark = pytest.mark.usefixtures("samples")


def written():
    return Path("study.toml").read_text(encoding="utf-8")


def test_a_store_with_weights_and_sectors_gives_a_study_whose_suggestions_are_valid(command):
    kinds = {"prices.csv": "prices", "weights.csv": "index-weights", "sectors.csv": "groups"}
    Store("market").import_files([DataFile(path=path, kind=kind) for path, kind in kinds.items()])
    assert "needs an edit" not in command("init", "market")[2]
    suggested = r"^# (?=\[tax|\w+_term|dividends|withholding|active_group_bounds|calendar|cash)"
    Path("study.toml").write_text(re.sub(suggested, "", written(), flags=re.MULTILINE), encoding="utf-8")
    study = load_study("study.toml")
    study.prepare()
    assert study.settings.data.benchmark_weights == "weights"
    assert study.settings.account.dividends == "cash"
    assert study.settings.tax.applies
    assert study.strategies["tracker"].active_group_bounds == {"*": (-0.02, 0.02)}


def test_currencies_are_converted_with_rates_and_warned_of_without(command):
    assert "does not convert them" in command("init", "listings.csv")[2]
    assert "currency" not in tomllib.loads(written())["data"]
    Store("world").import_files(["listings.csv", DataFile(path="eurofxref-hist.csv", kind="fx")])
    assert "converted to CHF" in command("init", "world", "--currency", "CHF", "--force")[2]
    trades = backtest.run("study.toml").trades
    expected = {"ACME": "USD", "BANK.L": "GBp", "CURA.SW": "CHF", "DREH.DE": "EUR"}
    assert dict(zip(trades["asset"], trades["currency"], strict=True)) == expected


@pytest.mark.parametrize("names", [["ENI.MI", "UCG.MI", "INDEX"], ["BRK.B", "AAPL"], ["DE", "L", "T"]])
def test_one_market_is_not_taken_for_several_currencies(names):
    prices = pd.DataFrame(1.0, pd.bdate_range("2024-01-01", periods=3), names)
    assert currency_keys(Dataset(prices), None, pytest.fail) == []


def test_files_of_other_kinds_are_sent_to_a_store(command):
    status, _, errors = command("init", "prices.csv", "weights.csv")
    assert status == 2
    assert "--as index-weights" in errors
    assert "backtest init DIR" in errors
    assert "--as fx" in command("init", "eurofxref-hist.csv")[2]
    Store("market").import_files("index.csv")
    assert command("init", "market", "--decimal", ",", "--force")[0] == 2
