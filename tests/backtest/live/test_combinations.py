"""Each strategy at each frequency, on ragged data with costs and whole shares, through to its orders."""

import numpy as np
import pytest

import backtest
from data_store import Store
from strategies.catalogue import BUILT_INS
from tests.backtest.live.studies import codes, write_study
from tests.backtest.panels import cut, needed_keys, needed_sections, ragged_dataset, random_prices

BARS = {"daily": 110, "weekly": 260, "monthly": 900}


@pytest.mark.parametrize("frequency", BARS)
@pytest.mark.parametrize("use", BUILT_INS)
def test_a_signal_has_the_backtests_targets_and_orders_that_can_be_paid(tmp_path, feed, use, frequency):
    whole = feed.dataset = ragged_dataset(5, bars=BARS[frequency])
    keys = needed_keys(use, whole)
    if use == "replay":
        keys["weights"].to_csv(tmp_path / "weights.csv")
        keys["weights"] = "weights.csv"
    study = write_study(
        tmp_path,
        {"use": use, **keys},
        **needed_sections(use, data={"frequency": frequency, "risk_free": "BILL"}),
        schedule={"window": 30},
        account={"whole_shares": True},
        costs={"bps": 10, "per_share": 0.01},
    )
    result = backtest.run(study)
    assert np.isfinite(result.values).all(axis=None)
    assert result.trades["cost"].sum() > 0
    date = result.targets["date"].max()
    targets = result.targets[result.targets["date"] == date].set_index("asset")["weight"]
    feed.dataset = cut(whole, date)
    for holdings in (None, {"S0": 100, "CASH": 500_000}):
        signal = backtest.signal(study, date, holdings)
        assert (signal.status, signal.date) == ("ready", date.date())
        if holdings is None:  # Turnover control makes the targets depend on what is held.
            assert signal.targets.sub(targets, fill_value=0).abs().max() <= 1e-10
        assert (signal.orders["shares"] % 1 == 0).all()
        assert signal.estimates["cash_after"] >= 0 or targets.sum() > 1 + 1e-9


@pytest.mark.parametrize("source", ["store", "files"])
def test_no_order_is_given_at_the_made_up_price_of_a_series_of_returns(tmp_path, source):
    prices = random_prices(bars=70, assets=2)
    prices[["S0", "INDEX"]].to_csv(tmp_path / "prices.csv")
    prices[["S1"]].pct_change().dropna().to_csv(tmp_path / "returns.csv")
    Store(tmp_path / "store").import_files(tmp_path / "prices.csv")
    Store(tmp_path / "store").import_files(tmp_path / "returns.csv", kind="returns")
    files = {"store": None, "files": ["prices.csv", {"path": "returns.csv", "as": "returns"}]}
    study = write_study(tmp_path, data=files if source == "files" else {})
    signal = backtest.signal(study, "2020-04-01", {"S0": 10, "CASH": 100_000})
    assert (signal.status, len(signal.orders), signal.targets.tolist()) == ("held", 0, [0.5, 0.5])
    assert (codes(signal, "hold"), "S1" in signal.review[0]) == (["no_share_prices"], True)
    with pytest.raises(backtest.StudyError, match="S1 cannot be valued"):
        backtest.signal(study, "2020-04-01", {"S1": 10, "CASH": 100_000})


def test_an_account_too_small_for_whole_shares_is_told_so(tmp_path, feed):
    feed.dataset = ragged_dataset(bars=110)
    small, large = (
        backtest.signal(write_study(tmp_path), "2020-04-01", {"CASH": cash}, force=True) for cash in (1, 1e6)
    )
    assert "off_target" in codes(small)
    assert "off_target" not in codes(large)
